"""FITS, VOTable, ECSV and AAS machine-readable tables, read through Astropy."""

import io
import re
from dataclasses import replace
from typing import Any

from pixonbayes._runtime.messages import InputError, Notice
from pixonbayes.data.clocks import JD, MJD
from pixonbayes.io.formats.containers import table_from_container
from pixonbayes.io.formats.extras import through_extra
from pixonbayes.io.table import Column, Table, check_size
from pixonbayes.io.units import days_per

_VOTABLE = re.compile(rb"<(\w+:)?VOTABLE\b")
_EXTERNAL_STREAM = re.compile(rb"<(\w+:)?STREAM\b[^<>]*\bhref\s*=")
_ORIGINS = {"MJD-origin": MJD, "JD-origin": JD}


def parse_fits(content: bytes, name: str) -> Table | None:
    """Return the first table of a FITS file, or None for any other file."""
    if not content.startswith(b"SIMPLE  ="):
        return None
    with through_extra("astropy", "a FITS table", name):
        from astropy.io import fits
        from astropy.table import Table as AstropyTable

        with fits.open(io.BytesIO(content), disable_image_compression=True) as units:
            tables = [unit for unit in units if isinstance(unit, fits.BinTableHDU | fits.TableHDU)]
            if not tables:
                raise InputError(f"{name} is a FITS file with no table. Give a light curve.")
            header = tables[0].header
            check_size(header["NAXIS2"], header["TFIELDS"], name)
            keywords = {**units[0].header, **header}
            return table_from_container(AstropyTable.read(tables[0]), name, keywords)


def parse_votable(content: bytes, name: str) -> Table | None:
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


def parse_described_text(lines: list[str], name: str) -> Table | None:
    """Return an ECSV or machine-readable table, or None for any other text."""
    if lines[0].startswith("# %ECSV"):
        return read_with_astropy(lines, "ascii.ecsv", "an ECSV table", name)
    if any(line[:30].lower().startswith("byte-by-byte description") for line in lines):
        content = [line for line in lines if line.strip()]
        return read_with_astropy(content, "ascii.mrt", "a machine-readable table", name)
    return None


def read_with_astropy(source: Any, file_format: str, kind: str, name: str, **options: Any) -> Table:
    """Return a table in one of Astropy's formats. `kind` names that format in messages."""
    with through_extra("astropy", kind, name):
        from astropy.table import Table as AstropyTable

        table = AstropyTable.read(source, format=file_format, **options)
    return table_from_container(table, name)


def _from_origin(column: Column, timeorigin: Any) -> Column:
    """Return times in days from the Julian date that their TIMESYS states, whatever their unit."""
    if timeorigin is None or column.origin or not (step := days_per(column.unit or "d")):
        return column
    return column.in_days(step, 0.0, float(_ORIGINS.get(timeorigin, timeorigin)))
