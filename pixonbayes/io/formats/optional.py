"""The formats whose libraries are optional: Parquet (PyArrow) and Excel (openpyxl)."""

import io
import re
from collections.abc import Callable
from datetime import date
from functools import partial
from itertools import islice
from typing import Any

import numpy as np

from pixonbayes._runtime.messages import InputError
from pixonbayes.data.reading import MAX_COLUMNS, MAX_FILE_BYTES
from pixonbayes.io.files import ZIP_SIGNATURE, check_bytes
from pixonbayes.io.formats.astropy_tables import Parts, read_by, read_with_astropy
from pixonbayes.io.formats.containers import table_from_container
from pixonbayes.io.formats.records import table_from_records
from pixonbayes.io.table import LONGEST_CELL, RawTable, check_size


def parse_parquet(content: bytes, name: str) -> RawTable | None:
    """Return the table in a Parquet file, or None for any other file."""
    if not content.startswith(b"PAR1"):
        return None
    with read_by("pyarrow", "a Parquet file", name, "parquet"):
        from pyarrow import parquet

        file = parquet.ParquetFile(io.BytesIO(content))
        needed, skipped = _columns_to_read(content, file.metadata, name)
        if b"table_meta_yaml" in (file.schema_arrow.metadata or {}):
            kind = "a Parquet file with Astropy's units"
            return read_with_astropy(
                io.BytesIO(content), "parquet", kind, name, exclude_names=skipped or None
            )
        source = file.read(needed, use_threads=False)
        if any(heading.startswith("prv") for heading in source.column_names):  # Alerts' histories.
            return table_from_records(source.to_pylist(), name)
        source = source.flatten()
        columns = {heading: _values(source[heading]) for heading in source.column_names}
    columns.pop("__index_level_0__", None)
    return table_from_container(columns, name)


def _columns_to_read(content: bytes, metadata: Any, name: str) -> tuple[list[str], list[str]]:
    """Return the columns to read, if they are within the limits, and those of long text.

    A file stores a repeated value once, so its own sizes do not tell what it unpacks to.
    """
    check_size(metadata.num_rows, 1, name)
    check_size(1, metadata.num_columns, name)
    groups = [metadata.row_group(n) for n in range(metadata.num_row_groups)]
    needed, skipped, size, longest = [], [], 0, 0
    for number in range(metadata.num_columns):
        column, chunks = metadata.schema.column(number), [one.column(number) for one in groups]
        width = column.length or 0
        if column.physical_type == "BYTE_ARRAY" and chunks:
            width = _longest_text(content, column.path, chunks, name)
        if width > LONGEST_CELL:
            skipped.append(column.path)
            continue
        count = sum(chunk.num_values for chunk in chunks)  # A cell may be an array.
        size += max(sum(chunk.total_uncompressed_size for chunk in chunks), count * width)
        longest = max(longest, count)
        needed.append(column.path)
    check_size(longest, len(needed), name)
    check_bytes(size, name)
    return needed, skipped


def _longest_text(content: bytes, path: str, chunks: list[Any], name: str) -> int:
    """Return the length of a column's longest text, or of the first that is too long."""
    from pyarrow import compute, parquet, types

    count = sum(chunk.num_values for chunk in chunks)
    stored = sum(chunk.total_uncompressed_size for chunk in chunks)
    if stored > 2 * LONGEST_CELL * count + 1000 * len(chunks):
        return stored
    check_size(count, 1, name)
    # PyArrow leaves repeats packed unless they are stored as differences. No text is longer than
    # all that is stored, so a few rows at a time are then safe.
    is_delta = any("DELTA" in encoding for chunk in chunks for encoding in chunk.encodings)
    file = parquet.ParquetFile(io.BytesIO(content), read_dictionary=None if is_delta else [path])
    longest = 0
    for batch in file.iter_batches(max(1, MAX_FILE_BYTES // max(stored, 1000)), columns=[path]):
        values = batch.column(0)
        while types.is_nested(values.type):
            values = values.field(0) if types.is_struct(values.type) else values.flatten()
        values = values.dictionary if types.is_dictionary(values.type) else values
        if not types.is_decimal(values.type):
            longest = max(longest, compute.max(compute.binary_length(values)).as_py() or 0)
        if longest > LONGEST_CELL:
            break
    return longest


def _values(column: Any) -> Any:
    from pyarrow import types

    if types.is_dictionary(column.type) or (types.is_integer(column.type) and column.null_count):
        return np.array(column.to_pylist(), dtype=object)
    return column.to_numpy()


_ROWS_IN_A_SHEET = 2**20


def parse_spreadsheet(
    content: bytes, name: str, max_lines: int, parse: Callable[[list[str], str], RawTable]
) -> Parts:
    """Return the sheets of a workbook, or none for any other file.

    A sheet goes to `parse` as text with tabs, so titles, notes and units are found as in any table.
    """
    if not content.startswith(ZIP_SIGNATURE):
        return []

    def read(sheet: Any) -> RawTable:
        with read_by("openpyxl", "a spreadsheet", name):
            rows = _filled_cells(sheet, name, max_lines)
        filled = sorted({index for row in rows.values() for index in row})
        check_size(len(rows), len(filled), name)
        lines, size = [""] * (max(rows, default=0) + 1), 0
        for number, row in rows.items():
            lines[number] = "\t".join(_text(row.get(index, "")) for index in filled)
            check_bytes(size := size + len(lines[number]), name)
        return parse(lines, name)

    with read_by("openpyxl", "a spreadsheet", name, "xlsx"):
        from openpyxl import load_workbook

        book = load_workbook(io.BytesIO(content), read_only=True, data_only=True)
        return [(sheet.title, partial(read, sheet)) for sheet in book.worksheets]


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
    is_name = text[:1].isalpha() or re.fullmatch(r"#\d{1,3}", text)
    return f'"{text}"' if is_name and ("#" in text or "%" in text) else text
