"""Reading a series of spectra from a file, a list of files, a table or arrays."""

import os
import re
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from pixonbayes._runtime.arrays import Array
from pixonbayes._runtime.folders import user_path
from pixonbayes._runtime.messages import InputError, Notice, excerpt, listing
from pixonbayes._runtime.options import Option
from pixonbayes.data.clocks import MJD
from pixonbayes.data.reading import MAX_ROWS, Reading, as_floats, unit_name, unit_of
from pixonbayes.data.spectra import SPEED_OF_LIGHT, Spectra, on_one_grid
from pixonbayes.io import sdss
from pixonbayes.io.columns.groups import IN_MEMORY, Grouping, check_merges
from pixonbayes.io.formats import dialects
from pixonbayes.io.formats.programs import parse_brains
from pixonbayes.io.headings import ratio, split_unit
from pixonbayes.io.measurements import measure
from pixonbayes.io.reader import is_path, load_table, located, parse_lines
from pixonbayes.io.table import RawColumn, RawTable, check_size

_FILE_NAME = re.compile(r".*\w\.[A-Za-z]\w{0,4}")
_AXES = ("velocity", "wavelength")
_ANGSTROMS = ("", "a", "aa", "å", "ang", "angstrom", "angstroms")
_KM_PER_S_IN = {"": 1.0, "km/s": 1.0, "kms-1": 1.0, "kms^-1": 1.0, "m/s": 1e-3}


class RawSpectra(NamedTuple):
    """A series of spectra as its source gives them: each on its own bins, and none checked.

    Attributes:
        axis, flux, error: A row for each time. One row of `axis` may serve all.
        groupings: With a label for each time.
        files: Each spectrum's own file, if it has one.
    """

    name: str
    time: Any
    axis: Any
    flux: Any
    error: Any
    in_wavelength: bool
    notices: tuple[Notice, ...] = ()
    axis_unit: str = ""
    time_origin: float | None = None
    reading: Reading | None = None
    groupings: tuple[Grouping, ...] = ()
    files: tuple[str, ...] = ()

    def in_angstroms(self) -> float:
        """Return the Ångströms in the unit of the wavelengths, which is 1 if they have none."""
        unit = self.axis_unit
        if not (factor := 1.0 if unit.lower() in _ANGSTROMS else ratio(unit, "Angstrom")):
            raise InputError(f"{self.name}: give wavelengths in Å or nm, not '{excerpt(unit)}'.")
        return factor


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
    found = read_raw_spectra(source, in_wavelength=line_centre is not None)
    name, selectors = found.name, located(source, "")[2]
    if isinstance(found.flux, _Ragged):
        found = _on_one_grid(found)
    axis, notices = found.axis, found.notices
    if found.in_wavelength:
        if line_centre is not None:
            unit = "Angstrom" if found.axis_unit.lower() in _ANGSTROMS else found.axis_unit
            if unit_of(line_centre) is not None and not found.axis_unit:
                message = f"{name}: its wavelengths have no unit, and were taken to be in Å."
                notices += (Notice("units-unclear", message),)
            line_centre = Option("", float, unit=unit).checked("line_centre", line_centre)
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


def read_raw_spectra(source: Any, *, in_wavelength: bool = True) -> RawSpectra:
    """Read what `read_spectra` reads. `in_wavelength` says what an array without a unit holds."""
    if isinstance(source, Spectra):
        arrays = source.time, source.velocity, source.flux, source.error
        return RawSpectra(source.name, *arrays, False, source.notices, "", source.time_origin)
    source, name, selectors = located(source, IN_MEMORY["spectra"])
    if is_path(source) and user_path(source).is_dir():
        return _from_sdss(Path(source), name)
    if isinstance(source, tuple | list):
        if len(source) != 4:
            raise InputError(
                f"{name}: give four arrays: time, velocity or wavelength, flux and error."
            )
        time, axis, flux, error = source
        if unit := unit_name(axis):
            in_wavelength = ratio(unit, "km/s") is None
        return RawSpectra(name, time, axis, flux, error, in_wavelength, axis_unit=unit)

    def parse(lines: list[str], name: str) -> RawTable:
        return (
            parse_brains(lines, name)
            or _parse_file_list(lines, Path(source), name)
            or parse_lines(lines, name)
        )

    table, selectors = load_table(source, name, selectors, parse, MAX_ROWS)
    if not (table.packed and table.columns[0].name == "#"):
        return _from_long_table(table, selectors)
    shape = (len(np.unique(np.asarray(table.blocks))), -1)
    time, axis, flux, error = (table.numbers(one).reshape(shape) for one in table.columns)
    kept = int(np.sum(error >= 0))
    reading = Reading(format="brains", time="#", flux="2", error="3", rows=error.size, kept=kept)
    return RawSpectra(name, time[:, 0], axis, flux, error, True, reading=reading)


class _Ragged(list[Array]):
    """The rows of a long table's spectra, which may differ in length."""


def _from_sdss(folder: Path, name: str) -> RawSpectra:
    coadds, notices = sdss.read_sdss_folder(folder, name)
    time, files, *arrays = list(zip(*coadds, strict=True))[:5]
    axis, flux, error = map(_Ragged, arrays)
    kept = sum(int(np.isfinite(one).sum()) for one in error)
    columns = {"time": "MJD", "flux": "flux", "error": "ivar", "unit": sdss.UNIT}
    reading = Reading(format="sdss", rows=sum(map(len, flux)), kept=kept, **columns)  # type: ignore[arg-type]
    return RawSpectra(
        name, np.array(time), axis, flux, error, True, notices, "Angstrom", MJD, reading, (), files
    )


def _on_one_grid(found: RawSpectra) -> RawSpectra:
    if (repeated := np.flatnonzero(np.diff(found.time) == 0)).size:
        raise InputError(
            f"{found.name}: {listing(list(found.files[repeated[0] :][:2]))} have the same time. "
            "Give each spectrum its own, or let extract average them."
        )
    epochs = [np.array(one) for one in zip(found.axis, found.flux, found.error, strict=True)]
    grid, flux, error, notices = on_one_grid(found.time, epochs, found.name)
    if not notices and (absent := flux.size - sum(map(len, found.flux))):
        message = f"{found.name}: {absent} bins have no row at some epoch, and were masked there."
        notices = (Notice("bins-masked", message),)
    return found._replace(axis=grid, flux=flux, error=error, notices=(*found.notices, *notices))


def _from_long_table(table: RawTable, selectors: list[str]) -> RawSpectra:
    """Read the rows as those of a light curve are read, and arrange them by spectrum and bin."""
    column, table = _take_axis(table)
    # Blank lines divide the epochs here, and not telescopes.
    found = measure(replace(table, blocks=None), selectors, of_spectra=True)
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
    # The files of one night may share a date.
    files = np.zeros(table.n_rows, int) if table.files is None else table.files.astype(str)
    file_numbers = np.unique(files, return_inverse=True)[1]
    rows = rows[np.lexsort([axis[rows], file_numbers[rows], time[rows]])]
    is_new = (np.diff(time[rows]) != 0) | (np.diff(file_numbers[rows]) != 0)
    if (repeated := rows[1:][~is_new & (np.diff(axis[rows]) == 0)]).size:
        labels = [one.names for one in found.groupings if len(one.names) > 1]
        pick = f", or pick one of {listing(labels[0])} as PATH@NAME" if labels else ""
        raise InputError(
            f"{table.name}, {table.place(repeated.min())}: this time and bin appear twice. "
            f"Give each spectrum its own time, or average them{pick}."
        )
    points = np.full((3, table.n_rows), np.nan)
    points[0], points[1:, found.rows] = axis, (found.flux, found.error)
    starts = np.append(0, np.flatnonzero(is_new) + 1)
    axes, flux, error = (_Ragged(np.split(one[rows], starts[1:])) for one in points)

    # Each spectrum takes the labels of one of its rows, unless they divide its bins.
    epoch = np.zeros(table.n_rows, dtype=int)
    epoch[rows] = np.append(0, np.cumsum(is_new))
    epoch, one_row = epoch[found.rows], np.zeros(len(starts), dtype=int)
    one_row[epoch] = np.arange(len(epoch))
    groupings = tuple(
        one.among(one_row)
        for one in found.groupings
        if all(one.labels == one.labels[one_row[epoch]])
    )
    return RawSpectra(
        table.name,
        time[rows[starts]],
        axes,
        flux,
        error,
        in_wavelength,
        tuple(found.notices),
        column.unit,
        found.times.origin,
        found.reading,
        groupings,
        () if table.files is None else tuple(table.files[rows[starts]]),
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
    if not (factor := _KM_PER_S_IN.get(unit.lower().replace(" ", "")) or ratio(unit, "km/s")):
        raise InputError(f"{name}: give velocities in km/s, not '{excerpt(unit)}'.")
    return factor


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


def _parse_file_list(lines: list[str], source: Path, name: str) -> RawTable | None:
    """Return the listed files as one table, with the list's columns first; None for other text."""
    content = dialects.content_lines(lines)
    delimiter = next((one for one in "\t;," if content and one in content[-1][1]), dialects.SPACES)
    folder = user_path(source).parent
    last = [dialects.split_line(line, delimiter) for _, line in content[-2:]]
    # A long table may name its files too, but each of them on many rows.
    named = [
        index for index, pair in enumerate(zip(*last, strict=False)) if _are_files(pair, folder)
    ]
    if len(last) < 2 or not named or not 0 < dialects.count_values(last[-1]) < 4:
        return None
    split = {number: dialects.split_line(line, delimiter) for number, line in content}
    rows = {number: cells for number, cells in split.items() if dialects.count_values(cells)}
    width = len(last[-1])
    for number in (number for number, cells in rows.items() if len(cells) != width):
        raise InputError(f"{name}, line {number}: give one file and its date, as on the last line.")
    files = [cells[named[0]] for cells in rows.values()]
    nights, count = [], 0
    for file in files:
        nights.append(load_table(folder / file, f"{name}: {excerpt(file, 200)}")[0])
        check_size(count := count + nights[-1].n_rows, len(nights[-1].columns), name)
        if _headings(nights[-1]) != _headings(nights[0]):
            raise InputError(
                f"{name}: {excerpt(files[0], 200)} and {excerpt(file, 200)} differ in their "
                "columns or units. Give every night the same."
            )
    above = lines[: min(rows) - 1]
    headings = dialects.find_header(
        above, delimiter, range(width, width + 1), numbered=False, least=1
    )[1]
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
