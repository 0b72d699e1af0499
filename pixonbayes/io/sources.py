"""From a path or a container to a table, by content and never by file extension."""

import os
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from pixonbayes._runtime.messages import InputError, Notice, excerpt, listing
from pixonbayes.data.reading import MAX_LIGHT_CURVE_LINES
from pixonbayes.io.files import decode_lines, read_bytes
from pixonbayes.io.formats.astropy_tables import (
    Parts,
    parse_described_text,
    parse_fits,
    parse_votable,
)
from pixonbayes.io.formats.containers import table_from_container
from pixonbayes.io.formats.delimited import parse_text_table
from pixonbayes.io.formats.optional import parse_parquet, parse_spreadsheet
from pixonbayes.io.formats.programs import brains_shape, parse_packed, parse_qdp
from pixonbayes.io.formats.records import parse_json
from pixonbayes.io.table import RawTable

# Only so many of a file's extensions or sheets are looked at.
_MOST_TABLES = 200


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


def load_table(
    source: Any,
    name: str,
    selectors: Sequence[str] = (),
    parse: Callable[[list[str], str], RawTable] | None = None,
    max_lines: int = MAX_LIGHT_CURVE_LINES,
) -> tuple[RawTable, list[str]]:
    """Return the table in a file or a container, and the selectors that did not pick it.

    `parse` finds the table in plain text or in a sheet; by default, as a table of measurements.
    """
    if isinstance(source, tuple):
        if len(source) != 3:
            raise InputError(f"{name}: give three arrays: time, flux and error.")
        source = dict(zip(("time", "flux", "error"), source, strict=True))
    if not is_path(source):
        return table_from_container(source, name), list(selectors)
    content = read_bytes(Path(source), name)
    if parts := (
        parse_fits(content, name)
        or parse_votable(content, name)
        or parse_spreadsheet(content, name, max_lines, parse or parse_text_table)
    ):
        return _picked(parts, name, list(selectors))
    if not (table := parse_parquet(content, name) or parse_json(content, name)):
        lines = decode_lines(content, name, max_lines)
        table = parse_described_text(lines, name) or (parse or parse_lines)(lines, name)
    return table, list(selectors)


def parse_lines(lines: list[str], name: str) -> RawTable:
    """Return the measurements in the lines of a text file."""
    if brains_shape(lines):
        raise InputError(f"{name} holds spectra in BRAINS's format, not a light curve. Use fit2d.")
    return parse_qdp(lines, name) or parse_packed(lines, name) or parse_text_table(lines, name)


def _picked(parts: Parts, name: str, selectors: list[str]) -> tuple[RawTable, list[str]]:
    """Return the extension or sheet that a selector names or numbers; or the first, with a note."""
    tables, failures = [], []
    for title, read in parts[:_MOST_TABLES]:
        try:
            tables.append((title, read()))
        except InputError as failure:
            if title.casefold() in map(str.casefold, selectors):
                raise
            failures.append(failure)
    if not tables:
        raise failures[0]
    curves = [one for one in tables if _holds_measurements(one[1])] or tables[:1]
    title, first = curves[0]
    for selector in (one for one in selectors if not _selects_within(first, one)):
        found = [table for title, table in tables if title.casefold() == selector.casefold()]
        if len(curves) > 1 and selector.isdecimal():
            found = found or [table for _, table in curves[int(selector) - 1 : int(selector)]]
        if found:
            return found[0], [one for one in selectors if one is not selector]
    titles = [title or str(number) for number, (title, _) in enumerate(curves, start=1)]
    if len(curves) > 1:
        message = (
            f"{name} holds {len(curves)} tables: {listing(titles)}. '{excerpt(titles[0])}' was "
            f"read. To read another, name it, as in PATH@{excerpt(titles[1])}."
        )
        first = replace(first, notices=(*first.notices, Notice("first-table", message)))
    return first, selectors


def _holds_measurements(table: RawTable) -> bool:
    """Tell a light curve from a table of good times, of energy channels, or of notes."""
    roles = [column.role for column in table.columns if column.is_numeric]
    is_timed = "time" in roles and bool({"error", "flux", "magnitude", ""} & set(roles))
    return len(roles) >= 3 and (
        is_timed or (set(roles[:2]) <= {"", "flux"} and roles[2] in ("", "error"))
    )


def _selects_within(table: RawTable, selector: str) -> bool:
    """Tell whether a selector is a column's name, or a label or a position among labelled rows."""
    for column in table.columns:
        labels = set(column.labels()) if column.role in ("band", "site", "object") else set()
        is_position = len(labels) > 1 and selector.isdecimal()
        if selector in labels or is_position or column.name.casefold() == selector.casefold():
            return True
    return False
