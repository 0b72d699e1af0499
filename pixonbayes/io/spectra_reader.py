"""Reading a series of spectra from a file, a list of files, a table or arrays."""

import os
import re
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from pixonbayes._runtime.arrays import Array
from pixonbayes._runtime.folders import user_path
from pixonbayes._runtime.labels import excerpt, listing
from pixonbayes._runtime.messages import InputError, Notice
from pixonbayes.data.reading import MAX_ROWS, Reading
from pixonbayes.data.spectra import Spectra, on_one_grid
from pixonbayes.data.values import as_floats, unit_name, unit_of
from pixonbayes.io.columns.groups import IN_MEMORY, Grouping
from pixonbayes.io.columns.merges import check_merges
from pixonbayes.io.files import decode_lines, read_bytes
from pixonbayes.io.formats.containers import table_from_container
from pixonbayes.io.formats.dialects import (
    SPACES,
    content_lines,
    count_values,
    find_header,
    split_line,
)
from pixonbayes.io.formats.programs import parse_brains
from pixonbayes.io.headings import ratio, split_unit
from pixonbayes.io.measurements import measure
from pixonbayes.io.sources import is_path, load_table, located, parse_container, parse_lines
from pixonbayes.io.table import RawColumn, RawTable, check_size

SPEED_OF_LIGHT = 299_792.458  # km/s
_AXES = ("velocity", "wavelength")
_ANGSTROMS = ("", "a", "aa", "å", "ang", "angstrom", "angstroms")
_KM_PER_S_IN = {"": 1.0, "km/s": 1.0, "kms-1": 1.0, "kms^-1": 1.0, "m/s": 1e-3}


class _Unchecked(NamedTuple):
    time: Any
    axis: Any
    flux: Any
    error: Any
    in_wavelength: bool
    notices: tuple[Notice, ...] = ()
    axis_unit: str = ""
    time_origin: float | None = None
    reading: Reading | None = None
    groupings: tuple[Grouping, ...] = ()  # with a label for each epoch


def read_spectra(source: Any, *, line_centre: Any = None, redshift: float | None = None) -> Spectra:
    """Read a series of spectra. docs/input.md lists the formats.

    Args:
        source: A file in BRAINS's format; a file, frame or table with the columns time, velocity
            (km/s) or wavelength, flux and error; a list of files with their dates; or a tuple of
            four arrays, whose second is wavelength if `line_centre` is given.
        line_centre: The line's rest wavelength λ₀, in the unit of the observed wavelengths λ,
            or as an Astropy quantity. Wavelengths without a unit are then taken to be in Å.
        redshift: z, which gives the velocity v = c (λ / (λ₀ (1 + z)) − 1).

    Raises:
        InputError: If the source is unreadable or ambiguous, or is not a usable series.
    """
    if isinstance(source, Spectra):
        return source
    source, name, selectors = located(source, IN_MEMORY["spectra"])
    if is_path(source):
        found = _from_file(source, selectors, name)
    elif not isinstance(source, tuple | list):
        found = _from_long_table(table_from_container(source, name), selectors)
    elif len(source) == 4:
        time, axis, flux, error = source
        found = _Unchecked(
            time, axis, flux, error, line_centre is not None, axis_unit=unit_name(axis)
        )
    else:
        raise InputError(f"{name}: give four arrays: time, velocity or wavelength, flux and error.")

    axis, notices = found.axis, found.notices
    if found.in_wavelength:
        if unit_of(line_centre) is not None:
            line_centre, assumed = _in_unit(line_centre, found.axis_unit, name)
            notices += assumed
        axis = _velocity(as_floats(axis, f"{name}: wavelength"), line_centre, redshift, name)
    spectra = Spectra(
        found.time,
        axis,
        found.flux,
        found.error,
        name=name,
        notices=notices,
        time_origin=found.time_origin,
        reading=found.reading,
    )
    if not found.groupings:
        return spectra
    total, kept = spectra.total(), np.isin(found.time, spectra.time)
    groupings = [one.among(kept) for one in found.groupings]
    doubts = check_merges((total.time, total.flux, total.error), groupings, name, selectors)
    return spectra._replace(notices=(*spectra.notices, *doubts))


def _in_unit(line_centre: Any, unit: str, name: str) -> tuple[float, tuple[Notice, ...]]:
    """Return a quantity as a number in the unit of the wavelengths, and any assumption made."""
    target = "Angstrom" if unit.lower() in _ANGSTROMS else unit
    factor = ratio(unit_name(line_centre), target)
    if factor is None or np.ndim(line_centre):
        raise InputError(
            f"{name}: line_centre {line_centre} cannot be given in '{excerpt(target)}'. Give one "
            "length, or a plain number in the unit of the wavelengths."
        )
    message = f"{name}: its wavelengths have no unit, and were taken to be in Å."
    return float(line_centre.value) * factor, () if unit else (Notice("units-unclear", message),)


def _from_file(path: str, selectors: list[str], name: str) -> _Unchecked:
    content = read_bytes(Path(path), name)
    if table := parse_container(content, name, MAX_ROWS):
        return _from_long_table(table, selectors)
    lines = decode_lines(content, name)
    if arrays := parse_brains(lines, name):
        cells = np.size(arrays[2])
        reading = Reading(
            format="brains",
            time="#",
            flux="2",
            error="3",
            rows=cells,
            kept=int(np.sum(arrays[3] >= 0)),
        )
        return _Unchecked(*arrays, in_wavelength=True, reading=reading)
    table = parse_file_list(lines, Path(path), name, load_table) or parse_lines(lines, name)
    return _from_long_table(table, selectors)


def _from_long_table(table: RawTable, selectors: list[str]) -> _Unchecked:
    """Read the rows as those of a light curve are read, and arrange them by epoch and bin."""
    column, table = _take_axis(table)
    # Blank lines divide the epochs here, and not telescopes.
    found = measure(replace(table, blocks=None), selectors, negative_masks=True)
    axis, time = table.numbers(column, found.selected), found.times.days
    in_wavelength = column.role == "wavelength"
    if not in_wavelength:
        axis = axis * _km_per_s(column.unit, table.name)
    elif column.name.lower() == "loglam":
        axis = 10**axis
    if (unplaced := np.flatnonzero(found.selected & ~np.isfinite(time + axis))).size:
        raise InputError(
            f"{table.name}, {table.place(unplaced[0])}: the time or the bin is missing. "
            "Correct the row or remove it."
        )
    rows = np.flatnonzero(found.selected)
    rows = rows[np.lexsort([axis[rows], time[rows]])]
    if (repeated := rows[1:][(np.diff(time[rows]) == 0) & (np.diff(axis[rows]) == 0)]).size:
        labels = [one.names for one in found.groupings if len(one.names) > 1]
        pick = f", or pick one of {listing(labels[0])} as PATH@NAME" if labels else ""
        raise InputError(
            f"{table.name}, {table.place(repeated.min())}: this time and bin appear twice. "
            f"Give each spectrum its own time, or average them{pick}."
        )
    points = np.full((3, table.n_rows), np.nan)
    points[0], points[1:, found.rows] = axis, (found.flux, found.error)
    times, starts = np.unique(time[rows], return_index=True)
    epochs = np.split(points[:, rows], starts[1:], axis=1)
    grid, flux, error, resampled = on_one_grid(times, epochs, table.name)
    notices = (*found.notices, *resampled)
    if not resampled and (absent := flux.size - len(rows)):
        message = f"{table.name}: {absent} bins have no row at some epoch, and were masked there."
        notices += (Notice("bins-masked", message),)

    # Each epoch takes the labels of one of its rows, unless they divide its bins.
    epoch = np.searchsorted(times, time[found.rows])
    one_row = np.zeros(len(times), dtype=int)
    one_row[epoch] = np.arange(len(epoch))
    groupings = tuple(
        one.among(one_row)
        for one in found.groupings
        if all(one.labels == one.labels[one_row[epoch]])
    )
    origin, reading = found.times.origin, found.reading
    return _Unchecked(
        times, grid, flux, error, in_wavelength, notices, column.unit, origin, reading, groupings
    )


def _take_axis(table: RawTable) -> tuple[RawColumn, RawTable]:
    """Return the column of velocities or wavelengths, and the table without it or its kin."""
    table = _with_headings(table)
    axes = [one for one in table.columns if one.is_numeric and one.role in _AXES]
    best = [one for one in axes if one.role == "velocity"] or axes
    if len(best) != 1:
        raise InputError(
            f"{table.name}: spectra need BRAINS's format, a list of files with their dates, or a "
            "header with one each of time, velocity (or wavelength), flux and error. Its columns "
            f"are {listing([table.title(column) for column in table.columns])}. To name them, "
            "start the file with a line such as '# time wavelength flux error', in their order."
        )
    return best[0], replace(table, columns=tuple(one for one in table.columns if one not in axes))


def _with_headings(table: RawTable) -> RawTable:
    """Name the columns of spectra without a header, where their values leave no doubt."""
    bare = [column for column in table.columns if not column.name]
    if table.files is not None and len(bare) >= 3:
        names = [_axis_name(bare[0]), "flux", "error"]
    elif len(bare) == len(table.columns) == 4:
        names = [_axis_name(column) for column in bare[:2]]
        if sorted(names) != sorted(_AXES):
            return table  # Days and Ångströms can look alike.
        names = [name.replace("wavelength", "time") for name in names] + ["flux", "error"]
    else:
        return table
    named = {one: replace(one, name=name) for one, name in zip(bare, names, strict=False)}
    message = (
        f"{table.name}: columns without a header were taken as {', '.join(names)}. If that is "
        "wrong, name them in a first line."
    )
    return replace(
        table,
        columns=tuple(named.get(column, column) for column in table.columns),
        notices=(*table.notices, Notice("columns-assumed", message)),
    )


def _axis_name(column: RawColumn) -> str:
    """Only a velocity runs to a hundred or more on both sides of zero."""
    low, high = np.fmin.reduce(column.numbers), np.fmax.reduce(column.numbers)
    return "velocity" if min(-low, high) >= 100 else "wavelength"


def _km_per_s(unit: str, name: str) -> float:
    try:
        return _KM_PER_S_IN[unit.lower().replace(" ", "")]
    except KeyError:
        raise InputError(f"{name}: give velocities in km/s, not '{excerpt(unit)}'.") from None


def _velocity(
    wavelength: Array, line_centre: float | None, redshift: float | None, name: str
) -> Array:
    if line_centre is None:
        raise InputError(
            f"{name} is in wavelength, so it needs the line's rest wavelength in the same unit: "
            "give --line-centre, and --redshift unless the line is at rest."
        )
    centre = line_centre * (1 + (redshift or 0.0))
    known = wavelength[np.isfinite(wavelength)]
    if known.size and not (centre > 0 and known.min() <= centre <= known.max()):
        raise InputError(
            f"{name}: the line's observed centre, {centre:g}, is outside the wavelengths, "
            f"{known.min():g} to {known.max():g}. Check --line-centre, its unit, and --redshift."
        )
    return SPEED_OF_LIGHT * (wavelength / centre - 1)


_FILE_NAME = re.compile(r".*\w\.[A-Za-z]\w{0,4}")


def parse_file_list(
    lines: list[str], source: Path, name: str, load: Callable[[Path, str], RawTable]
) -> RawTable | None:
    """Return the listed files as one table, with the list's columns first; None for other text."""
    content = content_lines(lines)
    delimiter = next((one for one in "\t;," if content and one in content[-1][1]), SPACES)
    folder = user_path(source).parent
    last = [split_line(line, delimiter) for _, line in content[-2:]]
    # A long table may name its files too, but each of them on many rows.
    named = [
        index for index, pair in enumerate(zip(*last, strict=False)) if _are_files(pair, folder)
    ]
    if len(last) < 2 or not named or not 0 < count_values(last[-1]) < 4:
        return None
    split = {number: split_line(line, delimiter) for number, line in content}
    rows = {number: cells for number, cells in split.items() if count_values(cells)}
    width = len(last[-1])
    for number in (number for number, cells in rows.items() if len(cells) != width):
        raise InputError(f"{name}, line {number}: give one file and its date, as on the last line.")
    files = [cells[named[0]] for cells in rows.values()]
    nights, count = [], 0
    for file in files:
        nights.append(load(folder / file, f"{name}: {excerpt(file, 200)}"))
        check_size(count := count + nights[-1].n_rows, len(nights[-1].columns), name)
        if _headings(nights[-1]) != _headings(nights[0]):
            raise InputError(
                f"{name}: {excerpt(files[0], 200)} and {excerpt(file, 200)} differ in their "
                "columns or units. Give every night the same."
            )
    above = lines[: min(rows) - 1]
    headings = find_header(above, delimiter, range(width, width + 1), numbered=False, least=1)[1]
    sizes = [night.n_rows for night in nights]
    listed = [
        RawColumn.from_cells(*split_unit(heading), cells)
        for heading, *cells in zip(headings or [""] * width, *rows.values(), strict=True)
    ]
    del listed[named[0]]
    if not any(column.role == "time" for column in listed):
        first = next(n for n, column in enumerate(listed) if column.is_numeric)
        listed[first] = replace(listed[first], name="time")
    each_row = np.repeat(np.arange(len(nights)), sizes)
    # Whatever else the list holds must not be taken for part of a spectrum.
    kept = [one for one in listed if one.role in ("time", "site", "object") or not one.is_numeric]
    joined = zip(*(night.columns for night in nights), strict=True)
    places = [np.arange(one.n_rows) + 1 if one.lines is None else one.lines for one in nights]
    return RawTable(
        name,
        (*(_joined([column], each_row) for column in kept), *map(_joined, map(list, joined))),
        lines=np.concatenate(places),
        files=np.array(files, dtype=object)[each_row],
    )


def _are_files(cells: tuple[str, ...], folder: Path) -> bool:
    # Unlike Path.is_file, os.path answers False for a name that the system rejects.
    return len(set(cells)) > 1 and all(
        os.path.isfile(folder / cell) or _FILE_NAME.fullmatch(cell)  # noqa: PTH113
        for cell in cells
    )


def _headings(table: RawTable) -> list[tuple[str, str]]:
    return [(column.name.lower(), column.unit) for column in table.columns]


def _joined(parts: list[RawColumn], rows: np.ndarray | slice = slice(None)) -> RawColumn:
    """Return these rows of the columns, laid end to end."""
    numbers, is_text, cells = (
        np.concatenate(one)[rows]
        for one in zip(
            *((part.numbers, part.is_text, part.labels()) for part in parts), strict=True
        )
    )
    return replace(parts[0], numbers=numbers, is_text=is_text, cells=cells.tolist())
