"""Reading a light curve from a file or a table. A file's content decides its format."""

import os
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeVar

from pixonbayes._runtime.calls import public_call
from pixonbayes._runtime.messages import InputError, Notice, excerpt, listing
from pixonbayes._runtime.options import Option
from pixonbayes.data.light_curve import LightCurve, RawCurve
from pixonbayes.data.reading import MAX_LIGHT_CURVE_LINES
from pixonbayes.io.archives import WrongFormatError, archives_named, identify
from pixonbayes.io.columns.groups import IN_MEMORY, check_merges, telescope_labels
from pixonbayes.io.files import decode_lines, read_bytes
from pixonbayes.io.formats import libraries
from pixonbayes.io.formats.containers import table_from_container
from pixonbayes.io.formats.delimited import parse_text_table
from pixonbayes.io.formats.libraries import Parts
from pixonbayes.io.formats.programs import brains_shape, parse_packed, parse_qdp
from pixonbayes.io.measurements import measure
from pixonbayes.io.table import RawTable

# The options of reading, which commands and a batch's table take by the same names.
READING = ("columns", "magnitudes", "format", "keep_flagged")
_KEEP_FLAGGED = Option("keep the rows that the archive marks as bad", bool)


Read = TypeVar("Read")


@public_call
def read_light_curve(
    source: Any,
    *,
    columns: Sequence[str | int] | None = None,
    magnitudes: bool | None = None,
    format: str | None = None,
    keep_flagged: bool = False,
    calibrate: bool = False,
) -> LightCurve:
    """Read one light curve. docs/input.md lists the formats.

    Args:
        source: A path, a pandas frame, an Astropy table, an array with one row an epoch, or a
            tuple (time, flux, error). "PATH@NAME" picks one curve from a file by its label, its
            column's name, or its position from 1.
        columns: Names, or positions from 1, of the time, the flux, the error and optionally
            the labels. By default they are found by name, or else by order.
        magnitudes: Whether the values are magnitudes, to be converted to flux. By default the
            column's name or unit decides.
        calibrate: The telescopes are yet to be intercalibrated, so let them disagree.
        format: The archive that the source came from, such as "ztf", or "table" for none. By
            default it is recognised from the header.
        keep_flagged: Keep the rows that the archive marks as bad.

    Raises:
        InputError: If the source is unreadable or ambiguous, or is not a usable curve.

    Example:
        >>> import pixonbayes as pb
        >>> _ = pb.simulate(span=100, cadence=(1, 2), regular=True).save("practice")
        >>> curve = pb.read_light_curve("practice/line.txt")
        >>> curve.time[:3].tolist()
        [0.0, 2.0, 4.0]
    """
    epochs = read_epochs(source, columns, magnitudes, format, keep_flagged, calibrate)
    return source if isinstance(source, LightCurve) else LightCurve(**vars(epochs))


def read_light_curves(sources: Sequence[Any], **reading: Any) -> list[LightCurve]:
    """Read the curves of one fit, with the options of `read_light_curve`."""
    return read_each(read_light_curve, sources, **reading)


def read_each(
    read: Callable[..., Read], sources: Sequence[Any], *, format: str | None = None, **reading: Any
) -> list[Read]:
    """Read several sources. `format` applies to those with its columns: at least one."""
    found, misfits = [], []
    for source in sources:
        try:
            found.append(read(source, format=format, **reading))
        except WrongFormatError as misfit:
            misfits.append(misfit)
            if len(misfits) == sum(not isinstance(one, LightCurve) for one in sources):
                raise misfits[0] from None
            found.append(read(source, format=None, **reading))
    return found


def read_epochs(
    source: Any,
    columns: Sequence[str | int] | None,
    magnitudes: bool | None,
    format: str | None,
    keep_flagged: bool,
    calibrate: bool,
) -> RawCurve:
    """Read as `read_light_curve` does, without asking for enough epochs."""
    archives = archives_named(format)
    keep_flagged = _KEEP_FLAGGED.checked("keep_flagged", keep_flagged)
    if isinstance(source, LightCurve):
        return source
    source, name, selectors = located(source, IN_MEMORY["curve"])
    table, selectors = load_table(source, name, selectors)
    table, archive, survey = identify(table, archives)
    found = measure(table, selectors, survey, columns, magnitudes, keep_flagged=keep_flagged)
    time, groupings = found.times.days[found.rows], found.groupings
    compared = [one for one in groupings if not calibrate or one.may_be_bands]
    notices = check_merges((time, found.flux, found.error), compared, name, selectors)
    # The blocks of a packed file are its curves, not telescopes.
    telescopes = telescope_labels(groupings[1:] if table.packed else groupings)
    reading, notices = replace(found.reading, format=archive), [*found.notices, *notices]
    about = name, tuple(notices), found.times.origin, reading
    return RawCurve(time, found.flux, found.error, *about, telescopes)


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
        libraries.parse_fits(content, name)
        or libraries.parse_votable(content, name)
        or libraries.parse_spreadsheet(content, name, max_lines, parse or parse_text_table)
    ):
        return _picked(parts, name, list(selectors))
    if not (table := libraries.parse_parquet(content, name) or libraries.parse_json(content, name)):
        lines = decode_lines(content, name, max_lines)
        table = libraries.parse_described_text(lines, name) or (parse or parse_lines)(lines, name)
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
