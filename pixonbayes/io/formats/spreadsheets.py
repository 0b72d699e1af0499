"""Excel workbooks, read through openpyxl."""

import io
from dataclasses import replace
from datetime import date
from itertools import islice
from typing import Any

from pixonbayes._runtime.labels import excerpt
from pixonbayes._runtime.messages import InputError, Notice
from pixonbayes.data.limits import MAX_COLUMNS
from pixonbayes.io.files import ZIP_SIGNATURE, check_bytes
from pixonbayes.io.formats.extras import through_extra
from pixonbayes.io.table import LONGEST_CELL, Table, check_size
from pixonbayes.io.text.delimited import parse_text_table

_ROWS_IN_A_SHEET = 2**20


def parse_spreadsheet(content: bytes, name: str, max_lines: int) -> Table | None:
    """Return the first sheet with numbers in it, or None for any other file.

    The sheet is read as text with tabs, so titles, notes and units are found as in any table.
    """
    if not content.startswith(ZIP_SIGNATURE):
        return None
    with through_extra("xlsx", "a spreadsheet", name):
        from openpyxl import load_workbook

        book = load_workbook(io.BytesIO(content), read_only=True, data_only=True)
        sheets = book.worksheets
        for sheet in sheets:
            rows = _filled_cells(sheet, name, max_lines)
            if any(isinstance(cell, int | float) for row in rows.values() for cell in row.values()):
                break
    filled = sorted({index for row in rows.values() for index in row})
    check_size(len(rows), len(filled), name)
    lines, size = [""] * (max(rows, default=0) + 1), 0
    for number, row in rows.items():
        lines[number] = "\t".join(_text(row.get(index, "")) for index in filled)
        check_bytes(size := size + len(lines[number]), name)
    message = (
        f"{name} has {len(sheets)} sheets, and '{excerpt(sheet.title)}' was read. To read another, "
        "save it alone."
    )
    notices = (Notice("first-table", message),) * (len(sheets) > 1)
    return replace(parse_text_table(lines, name), notices=notices)


def _filled_cells(sheet: Any, name: str, max_lines: int) -> dict[int, dict[int, Any]]:
    """Return the cells that hold a value, by row and column. Many more may be merely formatted."""
    sheet.reset_dimensions()  # What a sheet declares is often wrong.
    rows = {}
    for number, row in enumerate(islice(sheet.iter_rows(values_only=True), _ROWS_IN_A_SHEET)):
        first = row[: MAX_COLUMNS + 1]
        if first.count(None) < len(first) and (
            cells := {n: cell for n, cell in enumerate(first) if not _is_blank(cell)}
        ):
            rows[number] = cells
        if len(rows) > max_lines:
            raise InputError(f"{name} has more rows than the limit of {max_lines:,}. Bin the data.")
    return rows


def _is_blank(cell: Any) -> bool:
    return cell is None or (isinstance(cell, str) and (not cell or cell.isspace()))


def _text(cell: Any) -> str:
    if isinstance(cell, date):
        return cell.isoformat()
    text = " ".join(str(cell)[:LONGEST_CELL].replace('"', "").split())
    # In quotes, no part of a cell is taken for a comment.
    return f'"{text}"' if text[:1].isalpha() and ("#" in text or "%" in text) else text
