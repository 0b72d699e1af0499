"""FITS, VOTable, ECSV, IPAC and AAS machine-readable tables, read through Astropy."""

import io
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from itertools import pairwise, takewhile
from typing import Any

import numpy as np

from pixonbayes._runtime.labels import excerpt
from pixonbayes._runtime.messages import InputError, Notice
from pixonbayes.data.clocks import JD, MJD
from pixonbayes.io.formats.containers import table_from_container
from pixonbayes.io.headings import days_per
from pixonbayes.io.table import RawColumn, RawTable, check_size

_LIBRARIES = {"astropy": "astropy", "parquet": "pyarrow", "xlsx": "openpyxl"}


@contextmanager
def through_extra(extra: str, kind: str, name: str) -> Iterator[None]:
    """Surround a library's import and use, so that its absence or its failure gets one message."""
    library = _LIBRARIES[extra]
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # Mostly about units and styles outside a standard.
            yield
    except ImportError:
        raise InputError(
            f"{name} is {kind}, which needs the extra pixonbayes[{extra}]: pip install {library}"
        ) from None
    except InputError:
        raise
    except Exception as error:  # None of them has one class for a damaged file.
        raise InputError(
            f"{name} looks like {kind}, but {library} cannot read it: {excerpt(str(error), 200)}. "
            "Check that the file is complete."
        ) from error


_VOTABLE = re.compile(rb"<(\w+:)?VOTABLE\b")
_EXTERNAL_STREAM = re.compile(rb"<(\w+:)?STREAM\b[^<>]*\bhref\s*=")
_ORIGINS = {"MJD-origin": MJD, "JD-origin": JD}


def parse_fits(content: bytes, name: str) -> RawTable | None:
    """Return the first table of a FITS file, or None for any other file."""
    if not content.startswith(b"SIMPLE  ="):
        return None
    with through_extra("astropy", "a FITS table", name):
        from astropy.io import fits
        from astropy.table import Table

        with fits.open(io.BytesIO(content), disable_image_compression=True) as units:
            tables = [unit for unit in units if isinstance(unit, fits.BinTableHDU | fits.TableHDU)]
            if not tables:
                raise InputError(f"{name} is a FITS file with no table. Give a light curve.")
            header = tables[0].header
            check_size(header["NAXIS2"], header["TFIELDS"], name)
            keywords = {**units[0].header, **header}
            return table_from_container(Table.read(tables[0]), name, keywords)


def parse_votable(content: bytes, name: str) -> RawTable | None:
    """Return the first table of a VOTable, or None for any other file."""
    if not (
        content[:200].lstrip(b"\xef\xbb\xbf \r\n\t").startswith(b"<")
        and _VOTABLE.search(content[:20_000])
    ):
        return None
    if _EXTERNAL_STREAM.search(content):
        raise InputError(
            f"{name} is a VOTable whose rows lie elsewhere. Download it with its data."
        )
    check_size(content.count(b"<TR>"), 1, name)
    with through_extra("astropy", "a VOTable", name):
        from astropy.io import votable

        document = votable.parse(
            io.BytesIO(content.lstrip(b"\xef\xbb\xbf \r\n\t")), verify="ignore"
        )
        tables = [one for one in document.iter_tables() if len(one.array)]
        if not tables:
            raise InputError(f"{name} is a VOTable with no rows. Check the query that made it.")
        table = table_from_container(tables[0].to_table(use_names_over_ids=True), name)
        systems = {system.ID: system.timeorigin for system in document.iter_timesys()}
        origins = {field.name: systems.get(field.ref) for field in tables[0].fields}
        columns = [_from_origin(column, origins.get(column.name)) for column in table.columns]
    message = f"{name} holds {len(tables)} tables, and the first was read. Save another alone."
    notices = (Notice("first-table", message),) * (len(tables) > 1)
    return replace(table, columns=tuple(columns), notices=notices)


def parse_described_text(lines: list[str], name: str) -> RawTable | None:
    """Return an ECSV or machine-readable table, or None for any other text."""
    if lines[0].startswith("# %ECSV"):
        return read_with_astropy(lines, "ascii.ecsv", "an ECSV table", name)
    if any(line[:30].lower().startswith("byte-by-byte description") for line in lines):
        content = [line for line in lines if line.strip()]
        return read_with_astropy(content, "ascii.mrt", "a machine-readable table", name)
    return None


def read_with_astropy(
    source: Any, file_format: str, kind: str, name: str, **options: Any
) -> RawTable:
    """Return a table in one of Astropy's formats. `kind` names that format in messages."""
    with through_extra("astropy", kind, name):
        from astropy.table import Table

        table = Table.read(source, format=file_format, **options)
    return table_from_container(table, name)


def _from_origin(column: RawColumn, timeorigin: Any) -> RawColumn:
    """Return times in days from the Julian date that their TIMESYS states, whatever their unit."""
    if timeorigin is None or column.origin or not (step := days_per(column.unit or "d")):
        return column
    return column.in_days(step, 0.0, float(_ORIGINS.get(timeorigin, timeorigin)))


def parse_ipac(lines: list[str], name: str) -> RawTable | None:
    """Return an IPAC table, or None for any other text."""
    content = [
        (number, line)
        for number, line in enumerate(lines, start=1)
        if line.strip() and not line.startswith(("\\", "#"))
    ]
    head = [line.rstrip() for _, line in takewhile(lambda one: one[1].startswith("|"), content)]
    body = content[len(head) :]
    # Markdown's tables and their kin have bars in the rows too.
    if not 1 <= len(head) <= 4 or not body or "|" in body[0][1]:
        return None
    headings, _, units, nulls = (
        [cell.strip(" -") if row < 3 else cell.strip() for cell in line.strip("|").split("|")]
        for row, line in enumerate(head + [""] * (4 - len(head)))
    )
    check_size(len(body), len(headings), name)
    bars = [index for index, character in enumerate(head[0]) if character == "|"]
    rows = [_cells(line, bars, len(headings), f"{name}, line {number}") for number, line in body]
    blank = [""] * len(headings)
    columns = tuple(
        RawColumn.from_cells(heading, unit, ["" if cell == null else cell for cell in cells])
        for heading, unit, null, *cells in zip(
            headings, units + blank, nulls + blank, *rows, strict=False
        )
    )
    return RawTable(name, columns, lines=np.array([number for number, _ in body]))


def _cells(line: str, bars: list[int], count: int, place: str) -> list[str]:
    """Divide a row under the bars, or at its spaces if it has been moved from under them."""
    if len(bars) == count + 1 and not any(line[bar : bar + 1].strip() for bar in bars):
        return [line[start:stop].strip() for start, stop in pairwise(bars)]
    if len(cells := line.split()) != count:
        raise InputError(
            f"{place} has {len(cells)} values for {count} columns, and they are not between the "
            "bars of the header. Write null for a missing value."
        )
    return cells
