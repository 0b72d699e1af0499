"""FITS, ECSV and AAS machine-readable tables, read through Astropy."""

import io
import warnings
from typing import Any

from pixonbayes._plumbing.labels import excerpt
from pixonbayes._plumbing.messages import InputError
from pixonbayes.io.containers import table_from_container
from pixonbayes.io.table import Table


def parse_fits(content: bytes, name: str) -> Table | None:
    """Return the first table of a FITS file, or None for any other file."""
    if not content.startswith(b"SIMPLE  ="):
        return None
    return _read(io.BytesIO(content), "fits", "a FITS table", name)


def parse_described_text(lines: list[str], name: str) -> Table | None:
    """Return an ECSV or machine-readable table, or None for any other text."""
    if lines[0].startswith("# %ECSV"):
        return _read(lines, "ascii.ecsv", "an ECSV table", name)
    if any(line.lower().startswith("byte-by-byte description") for line in lines):
        content = [line for line in lines if line.strip()]
        return _read(content, "ascii.mrt", "a machine-readable table", name)
    return None


def _read(source: Any, file_format: str, kind: str, name: str) -> Table:
    try:
        from astropy.table import Table as AstropyTable
    except ImportError:
        raise InputError(f"{name} is {kind}, which needs Astropy: pip install astropy") from None
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # Mostly about units outside Astropy's standard.
            table = AstropyTable.read(source, format=file_format)
    except Exception as error:  # Astropy has no one class for a damaged file.
        raise InputError(
            f"{name} looks like {kind}, but Astropy cannot read it: {excerpt(str(error), 200)}. "
            "Check that the file is complete."
        ) from error
    return table_from_container(table, name)
