"""FITS, VOTable, ECSV, IPAC and AAS machine-readable tables, read through Astropy."""

import io
import re
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from itertools import islice, takewhile
from typing import Any

import numpy as np

from pixonbayes._runtime.messages import InputError, excerpt
from pixonbayes.data.clocks import JD, MJD
from pixonbayes.io.formats.containers import table_from_container
from pixonbayes.io.headings import days_per
from pixonbayes.io.table import RawColumn, RawTable, check_size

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
