"""From a path or a container to a table, by content and never by file extension."""

import os
from pathlib import Path
from typing import Any

from pixonbayes._runtime.messages import InputError
from pixonbayes.data.reading import MAX_LIGHT_CURVE_LINES
from pixonbayes.io.files import decode_lines, read_bytes
from pixonbayes.io.formats.astropy_tables import (
    parse_described_text,
    parse_fits,
    parse_ipac,
    parse_votable,
)
from pixonbayes.io.formats.containers import table_from_container
from pixonbayes.io.formats.delimited import parse_text_table
from pixonbayes.io.formats.optional import parse_parquet, parse_spreadsheet
from pixonbayes.io.formats.programs import brains_shape, parse_packed, parse_qdp
from pixonbayes.io.formats.records import parse_json
from pixonbayes.io.table import RawTable


def is_path(source: Any) -> bool:
    """Tell whether `source` names a file."""
    return isinstance(source, str | os.PathLike)


def located(source: Any, in_memory: str) -> tuple[Any, str, list[str]]:
    """Return the file or container, its name in messages, and each NAME of PATH@NAME@NAME.

    A file or folder with @ in its own name is left whole.
    """
    if not is_path(source):
        return source, in_memory, []
    name = os.fspath(source)
    cuts = [index for index, character in enumerate(name) if character == "@"]
    for cut in (len(name), *reversed(cuts)):
        # Unlike Path.exists, this answers False for a name that the system rejects.
        if os.path.exists(os.path.expanduser(name[:cut])):  # noqa: PTH110, PTH111
            return name[:cut], name, [one for one in name[cut:].split("@") if one]
    return name, name, []


def load_table(source: Any, name: str) -> RawTable:
    """Return the table of light curves in a file or a container."""
    if isinstance(source, tuple):
        if len(source) != 3:
            raise InputError(f"{name}: give three arrays: time, flux and error.")
        source = dict(zip(("time", "flux", "error"), source, strict=True))
    if not is_path(source):
        return table_from_container(source, name)
    content = read_bytes(Path(source), name)
    return parse_container(content, name, MAX_LIGHT_CURVE_LINES) or parse_lines(
        decode_lines(content, name, MAX_LIGHT_CURVE_LINES), name
    )


def parse_container(content: bytes, name: str, max_lines: int) -> RawTable | None:
    """Return the table in a file that is not read line by line, or None for any other file."""
    return (
        parse_fits(content, name)
        or parse_parquet(content, name)
        or parse_spreadsheet(content, name, max_lines)
        or parse_votable(content, name)
        or parse_json(content, name)
    )


def parse_lines(lines: list[str], name: str) -> RawTable:
    """Return the table in the lines of a text file."""
    if brains_shape(lines):
        raise InputError(f"{name} holds spectra in BRAINS's format, not a light curve. Use fit2d.")
    return (
        parse_described_text(lines, name)
        or parse_ipac(lines, name)
        or parse_qdp(lines, name)
        or parse_packed(lines, name)
        or parse_text_table(lines, name)
    )
