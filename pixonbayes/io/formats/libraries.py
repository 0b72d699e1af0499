"""The formats that a library parses.

Astropy reads FITS, VOTable, ECSV, IPAC and AAS tables. Parquet and Excel need the optional PyArrow
and openpyxl. JSON holds the records of brokers and MAST, and the alerts of ZTF and Rubin.
"""

import io
import json
import re
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from datetime import date
from functools import partial
from itertools import islice, takewhile
from typing import Any

import numpy as np

from pixonbayes._runtime.messages import InputError, excerpt
from pixonbayes.data.clocks import JD, MJD
from pixonbayes.data.reading import MAX_COLUMNS, MAX_FILE_BYTES
from pixonbayes.io.files import ZIP_SIGNATURE, check_bytes
from pixonbayes.io.formats.containers import table_from_container
from pixonbayes.io.headings import days_per
from pixonbayes.io.table import LONGEST_CELL, RawColumn, RawTable, check_size

_VOTABLE = re.compile(rb"<(\w+:)?VOTABLE\b")
_EXTERNAL_STREAM = re.compile(rb"<(\w+:)?STREAM\b[^<>]*\bhref\s*=")
_ORIGINS = {"MJD-origin": MJD, "JD-origin": JD}
_PADDING = b"\xef\xbb\xbf \r\n\t"

# The tables of one file: each one's title, and the function that reads it.
Parts = list[tuple[str, Callable[[], RawTable]]]


@contextmanager
def read_by(library: str, kind: str, name: str, extra: str = "") -> Iterator[None]:
    """Surround a library's use, so that its failure, or its `extra`'s absence, gets one message."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # Mostly about units and styles outside a standard.
            yield
    except InputError:
        raise
    except Exception as error:  # None of them has one class for a damaged file.
        if extra and isinstance(error, ImportError):
            raise InputError(
                f"{name} is {kind}, which needs the extra pixonbayes[{extra}]: "
                f"pip install {library}"
            ) from None
        raise InputError(
            f"{name} looks like {kind}, but {library} cannot read it: {excerpt(str(error), 200)}. "
            "Check that the file is complete."
        ) from error


def parse_fits(content: bytes, name: str) -> Parts:
    """Return the tables of a FITS file, or none for any other file."""
    if not content.startswith(b"SIMPLE  ="):
        return []
    from astropy.io import fits
    from astropy.table import Table

    def read(unit: Any) -> RawTable:
        with read_by("astropy", "a FITS table", name):
            check_size(unit.header["NAXIS2"], unit.header["TFIELDS"], name)
            return table_from_container(Table.read(unit), name, {**units[0].header, **unit.header})

    with read_by("astropy", "a FITS table", name):
        units = fits.open(io.BytesIO(content), disable_image_compression=True)
        tables = [unit for unit in units if isinstance(unit, fits.BinTableHDU | fits.TableHDU)]
    if not tables:
        raise InputError(f"{name} is a FITS file with no table. Give a light curve.")
    return [(unit.name, partial(read, unit)) for unit in tables]


def parse_votable(content: bytes, name: str) -> Parts:
    """Return the tables of a VOTable, or none for any other file."""
    if not (content[:200].lstrip(_PADDING).startswith(b"<") and _VOTABLE.search(content[:20_000])):
        return []
    if _EXTERNAL_STREAM.search(content):
        raise InputError(
            f"{name} is a VOTable whose rows lie elsewhere. Download it with its data."
        )
    check_size(content.count(b"<TR>"), 1, name)
    from astropy.io import votable

    def read(element: Any) -> RawTable:
        with read_by("astropy", "a VOTable", name):
            table = table_from_container(element.to_table(use_names_over_ids=True), name)
            systems = {system.ID: system.timeorigin for system in document.iter_timesys()}
            origins = {field.name: systems.get(field.ref) for field in element.fields}
            columns = (_from_origin(column, origins.get(column.name)) for column in table.columns)
            return replace(table, columns=tuple(columns))

    with read_by("astropy", "a VOTable", name):
        document = votable.parse(io.BytesIO(content.lstrip(_PADDING)), verify="ignore")
    if not (tables := [one for one in document.iter_tables() if len(one.array)]):
        raise InputError(f"{name} is a VOTable with no rows. Check the query that made it.")
    return [(one.name or "", partial(read, one)) for one in tables]


def _from_origin(column: RawColumn, timeorigin: Any) -> RawColumn:
    """Return times in days from the Julian date that their TIMESYS states, whatever their unit."""
    if timeorigin is None or column.origin or not (step := days_per(column.unit or "d")):
        return column
    return column.in_days(step, 0.0, float(_ORIGINS.get(timeorigin, timeorigin)))


def parse_described_text(lines: list[str], name: str) -> RawTable | None:
    """Return an ECSV, machine-readable or IPAC table, or None for any other text."""
    if lines[0].startswith("# %ECSV"):
        return read_with_astropy(lines, "ascii.ecsv", "an ECSV table", name)
    if any(line[:30].lower().startswith("byte-by-byte description") for line in lines):
        content = [line for line in lines if line.strip()]
        table = read_with_astropy(content, "ascii.mrt", "a machine-readable table", name)
        notes = (line for line in content if line.startswith("Note") and "JD" in line)
        return replace(table, preamble=tuple(notes))
    return _parse_ipac(lines, name)


def _parse_ipac(lines: list[str], name: str) -> RawTable | None:
    """Return a table under one to four lines of names, types, units and nulls between bars."""
    rows = {n: one for n, one in enumerate(lines, 1) if one.strip() and one[0] not in "\\#"}
    head = list(takewhile(lambda line: line.startswith("|"), rows.values()))
    body = dict(islice(rows.items(), len(head), None))
    # Markdown's tables and their kin have bars in the rows too.
    if not 1 <= len(head) <= 4 or not body or "|" in next(iter(body.values())):
        return None
    cells = [line.strip().strip("|").split("|") for line in head]
    check_size(len(body), len(cells[0]), name)
    bars = [index for index, character in enumerate(head[0]) if character == "|"]
    # Astropy would silently lose the digits under a bar, so a moved row is divided at its spaces.
    moved = [n for n, line in body.items() if any(line[bar : bar + 1].strip() for bar in bars)]
    if moved or len(bars) != len(cells[0]) + 1 or len({len(one.rstrip()) for one in head}) > 1:
        for number in (n for n, line in body.items() if len(line.split()) != len(cells[0])):
            raise InputError(
                f"{name}, line {number} does not have {len(cells[0])} values between the bars of "
                "the header. Write null for a missing value."
            )
        cells += [line.split() for line in body.values()]
        width = max(len(cell) for row in cells for cell in row)
        padded = ["|".join(["", *(cell.rjust(width) for cell in row), ""]) for row in cells]
        head, body = padded[: len(head)], dict(zip(body, padded[len(head) :], strict=True))
    source = [*head, *(line.replace("|", " ") for line in body.values())]
    table = read_with_astropy(source, "ascii.ipac", "an IPAC table", name, guess=False)
    return replace(table, lines=np.array(list(body)))


def read_with_astropy(
    source: Any, file_format: str, kind: str, name: str, **options: Any
) -> RawTable:
    """Return a table in one of Astropy's formats. `kind` names that format in messages."""
    from astropy.table import Table

    with read_by("astropy", kind, name):
        table = Table.read(source, format=file_format, **options)
    return table_from_container(table, name)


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
            lines[number] = "\t".join(_cell_text(row.get(index, "")) for index in filled)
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


def _cell_text(cell: Any) -> str:
    if isinstance(cell, date):
        return cell.isoformat()
    text = " ".join(str(cell)[:LONGEST_CELL].replace('"', "").split())
    # In quotes, no part of a cell is taken for a comment.
    is_name = text[:1].isalpha() or re.fullmatch(r"#\d{1,3}", text)
    return f'"{text}"' if is_name and ("#" in text or "%" in text) else text


_START = re.compile(rb'(\xef\xbb\xbf)?\s*(\[\s*\{|\{\s*")')
# Where ALeRCE, Lasair and most other services put the rows.
_ROW_KEYS = ("detections", "candidates", "data")
# Where an alert holds its epochs, as a record or a list of them. A later one overrules an earlier
# of the same epoch, so Rubin's forced photometry comes last. Lasair's names end in List.
_EPOCH_KEYS = (
    *("prv_candidates", "candidate"),
    *("prvDiaSources", "diaSource", "diaSources", "diaSourcesList"),
    *("prvDiaForcedSources", "diaForcedSources", "diaForcedSourcesList"),
)
_OBJECT_KEYS = ("objectId", "diaObjectId")
_SAME_EPOCH = (*_OBJECT_KEYS, "jd", "field", "midpointMjdTai", "midPointTai", "band", "filterName")


def parse_json(content: bytes, name: str) -> RawTable | None:
    """Return a list of records or a mapping of columns, or None for any other file."""
    if not _START.match(content):
        return None
    try:
        document = json.loads(content)
    except (ValueError, RecursionError) as error:
        raise InputError(
            f"{name} looks like JSON, but cannot be read: {excerpt(str(error), 200)}. "
            "Check that the file is complete."
        ) from error
    return table_from_records(document, name)


def table_from_records(document: Any, name: str) -> RawTable:
    """Return the table in a list of records or alerts, or in a mapping that holds one."""
    if not (columns := _columns(document, name)):
        raise InputError(f"{name} is JSON, but not a table. Give a list with one record an epoch.")
    return table_from_container(
        {key: list(map(str, cells)) for key, cells in columns.items()}, name
    )


def _columns(document: Any, name: str) -> dict[str, list[Any]]:
    match document:
        case dict() if _is_alert(document):
            return _columns([document], name)
        case [dict() as first, *_] if _is_alert(first):
            return _columns(_epochs_of_alerts(document), name)
        case [*records] if all(isinstance(record, dict) for record in records):
            keys = dict.fromkeys(key for record in records for key in record)
            check_size(len(records), len(keys), name)
            return {key: [record.get(key) for record in records] for key in keys}
        case {"info": [*info], "data": [*rows]} if all(isinstance(row, list) for row in rows):
            headings = [str(one.get("name")) for one in info if isinstance(one, dict)]
            return _columns([dict(zip(headings, row, strict=False)) for row in rows], name)
        case dict():
            for key in _ROW_KEYS:
                if isinstance(document.get(key), list):
                    return _columns(document[key], name)
            return {key: cells for key, cells in document.items() if isinstance(cells, list)}
    return {}


def _is_alert(record: dict[str, Any]) -> bool:
    return any(isinstance(record.get(key), dict | list) for key in _EPOCH_KEYS[1:])


def _epochs_of_alerts(packets: list[Any]) -> list[dict[str, Any]]:
    """Return each epoch once, though every packet repeats the earlier ones."""
    epochs: dict[tuple[str, ...], dict[str, Any]] = {}
    for key in _EPOCH_KEYS:
        for packet in (one for one in packets if isinstance(one, dict)):
            owner = {name: packet[name] for name in _OBJECT_KEYS if name in packet}
            part = packet.get(key)
            records = part if isinstance(part, list) else [part]
            for epoch in (one for one in records if isinstance(one, dict)):
                known = owner | {name: one for name, one in epoch.items() if one is not None}
                same = tuple(str(known.get(name)) for name in _SAME_EPOCH)
                epochs[same] = dict.fromkeys(epoch) | epochs.get(same, {}) | known
    return list(epochs.values())
