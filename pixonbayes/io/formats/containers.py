"""Tables from pandas frames, Astropy tables and NumPy arrays, with FITS's keywords of time."""

import re
from collections.abc import Mapping
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np

from pixonbayes._runtime.messages import InputError, Notice, excerpt
from pixonbayes.data.clocks import JD, MJD, is_plausible
from pixonbayes.data.reading import MAX_COLUMNS, are_dates, as_floats, resolution, unit_name
from pixonbayes.io.headings import days_in, days_per, is_julian, role_of, split_unit
from pixonbayes.io.table import RawColumn, RawTable, check_size, parse_cell

# The names that these libraries give to columns that have none.
_AUTOMATIC_NAME = re.compile(r"(col|f)?\d|Unnamed: \d+")


def table_from_container(
    source: Any, name: str, header: Mapping[str, Any] | None = None
) -> RawTable:
    """Return the columns of a frame, a table, a mapping, or a structured or 2-D array.

    Times follow the keywords of a FITS `header`, or those that an Astropy table has kept of one.
    """
    named = _named_columns(source, name)
    check_size(max((len(values) for _, values in named), default=0), len(named), name)
    if len({len(values) for _, values in named}) != 1:
        raise InputError(f"{name} needs columns of equal length for time, flux and error.")
    named = [
        part for heading, values in named for part in _fields(heading, _summed(heading, values))
    ]
    named, positions = _unnested(named, name)
    columns = tuple(_column(heading, values, name) for heading, values in named)
    table = RawTable(name, columns, blocks=positions, packed=positions is not None)
    if not hasattr(source, "colnames"):
        return table
    return with_fits_times(table, header or source.meta, source.colnames, edited=not header)


def _summed(heading: str, values: Any) -> Any:
    """Add up a time in two parts, which is how FITS keeps its precision."""
    is_pair = np.shape(values)[1:] == (2,) and getattr(values, "dtype", None) in (">f8", "<f8")
    is_time = role_of(heading) == "time" or unit_name(values) == "d"
    return values[:, 0] + values[:, 1] if is_pair and is_time else values


def _first_filled(values: Any) -> Any:
    """Return the first cell that is neither None, NaN nor an empty list."""
    if getattr(getattr(values, "dtype", None), "kind", "O") != "O" and np.ndim(values) == 1:
        return None
    return next((one for one in values if hasattr(one, "__len__") and len(one)), None)


def _fields(heading: str, values: Any) -> list[tuple[str, Any]]:
    """Divide a column of records, or of lists of records, into a column for each field."""
    first: Any = _first_filled(values) if not hasattr(values, "jd1") else None
    is_list = isinstance(first, list | np.ndarray)
    if not isinstance(record := first[0] if is_list else first, dict):
        return [(heading, values)]

    def field(cell: Any, key: str) -> Any:
        if isinstance(cell, list | np.ndarray):
            return np.array([(one or {}).get(key) for one in cell])
        return cell.get(key) if isinstance(cell, dict) else None

    return [
        (f"{heading}.{key}", np.fromiter((field(cell, key) for cell in values), dtype=object))
        for key in record
    ]


def _unnested(named: list[tuple[str, Any]], name: str) -> tuple[list[tuple[str, Any]], Any]:
    """Give each point a row, where a row's cells are arrays over epochs, wavelengths or bands.

    For bands, also return each new row's position in its arrays, from 1; otherwise None.
    """
    arrays = {
        heading: [np.ma.array(cell if np.ndim(cell) else []) for cell in values]
        for heading, values in named
        if not hasattr(values, "jd1") and isinstance(_first_filled(values), list | np.ndarray)
    }
    roles = {heading: role_of(heading.rpartition(".")[2]) for heading, _ in named}
    axes = [one for one in arrays if roles[one] in ("time", "wavelength", "velocity")]
    if "time" not in roles.values():
        axes += [one for one, values in named if one in arrays and np.ndim(values) == 1]
    fluxes = [one for one, role in roles.items() if role in ("flux", "magnitude")]
    # Beside a plain column of fluxes, arrays run over something else, such as apertures.
    over_bands = not axes and bool(fluxes) and set(fluxes) <= set(arrays)
    axes = fluxes if over_bands else axes
    counts = [len(cell) for cell in arrays[axes[0]]] if axes else []
    nested = {one: cells for one, cells in arrays.items() if list(map(len, cells)) == counts}
    nested = nested if len(nested) >= 3 - over_bands else {}
    # An object's mean flux, or its first date, must not be taken for its light curve's.
    outdone = {roles[one] for one in nested} & {"time", "flux", "magnitude", "error"}
    outdone |= {"flux", "magnitude"} if outdone & {"flux", "magnitude"} else set()
    named = [
        (one, values)
        for one, values in named
        if one in nested or (one not in arrays and roles[one] not in outdone)
    ]
    if not nested:
        return named, None
    check_size(sum(counts), len(named), name)
    unnested = []
    for heading, values in named:
        if cells := nested.get(heading):
            flat: Any = np.ma.concatenate([cell for cell in cells if len(cell)])
        else:
            plain = values if hasattr(values, "jd1") else np.asarray(values)
            flat = plain[np.repeat(np.arange(len(counts)), counts)]
        # A record's own name, as in epochs.flux, must not decide its fields' roles.
        title = heading.rpartition(".")[2] if role_of(heading.rpartition(".")[0]) else heading
        unnested.append((f"{title} [{unit}]" if (unit := unit_name(values)) else title, flat))
    positions = np.array([str(n + 1) for count in counts for n in range(count)], dtype=object)
    return unnested, positions if over_bands else None


def _named_columns(source: Any, name: str) -> list[tuple[str, Any]]:
    if hasattr(source, "colnames"):
        named = [(heading, source[heading]) for heading in source.colnames]
    elif hasattr(source, "iloc") and source.ndim == 2:
        named = list(source.items())
        if source.index.name is not None or source.index.dtype.kind == "M":
            named.insert(0, (source.index.name or "time", source.index))
    elif isinstance(source, dict):
        named = list(source.items())
    elif isinstance(source, np.ndarray) and source.dtype.names:
        named = [(heading, source[heading]) for heading in source.dtype.names]
    elif isinstance(source, np.ndarray) and source.ndim == 2:
        named = [("", values) for values in source.T[: MAX_COLUMNS + 1]]
    else:
        raise InputError(
            f"Cannot read a table from this {type(source).__name__}. Give a path, a pandas frame, "
            "an Astropy table, or an array with one row an epoch."
        )
    for heading, values in named:
        if not hasattr(values, "shape") and not isinstance(values, list | tuple):
            raise InputError(f"{name}: '{heading}' is not a column. Give an array for each name.")
    depths = (1, 2) if hasattr(source, "colnames") else (1,)
    return [(str(heading), values) for heading, values in named if np.ndim(values) in depths]


def _column(heading: str, values: Any, source: str) -> RawColumn:
    name, unit = split_unit("" if _AUTOMATIC_NAME.fullmatch(heading) else heading)
    column = _bare_column(name, unit_name(values) or unit, values, f"{source}: column {heading}")
    description = getattr(getattr(values, "info", None), "description", None)
    return replace(column, description=description) if isinstance(description, str) else column


def _bare_column(name: str, unit: str, values: Any, title: str) -> RawColumn:
    kind = getattr(getattr(values, "dtype", None), "kind", "O")
    if not hasattr(values, "jd1") and kind not in "fiumM":
        return RawColumn.from_cells(name, unit, [_text(cell) for cell in values])
    numbers = as_floats(values, title)
    if hasattr(values, "jd1") or kind in "mM":
        return RawColumn.from_numbers(name, "d", numbers, MJD if are_dates(values) else None)
    column = replace(RawColumn.from_numbers(name, unit, numbers), resolution=resolution(values))
    if kind in "iu" and np.any(np.abs(numbers) >= 2**53):
        # An object's number may have more digits than a float holds.
        return replace(column, cells=[_text(cell) for cell in values])
    return column


def _text(cell: Any) -> str:
    return (cell.decode(errors="replace") if isinstance(cell, bytes) else str(cell)).strip()


_TIME_SCALES = ("TIME", "UTC", "UT1", "TAI", "TT", "TDB", "TCB", "TCG", "GPS", "LOCAL")
_IN_WORDS = ("TCTYP", "TCUNI", "TIMEUNIT", "DATEREF")
_NUMBER = re.compile(r" *[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)? *")
_OF_A_COLUMN = ("TCTYP", "TCUNI", "TCRVL", "TCDLT", "TCRPX")


def with_fits_times(
    table: RawTable, keywords: Mapping[str, Any], headings: list[str], *, edited: bool = False
) -> RawTable:
    """Return the table with its times in days, and as MJD where the keywords tell how:

        MJDREF + TIMEOFFS + TCRVL + TCDLT (value − TCRPX) + (0.5 − TIMEPIXR) TIMEDEL

    `headings` are the source's columns, by whose order keywords are numbered. If it may have been
    `edited` since its header was written, times with no unit that are already dates stay so.
    """
    # A keyword may be left blank, and a table's metadata may hold anything.
    keywords = {
        key: value
        for key, value in keywords.items()
        if isinstance(value, Real) or (isinstance(value, str) and _is_valid(str(key), value))
    }
    own = {
        heading: {key: keywords[f"{key}{n}"] for key in _OF_A_COLUMN if f"{key}{n}" in keywords}
        for n, heading in enumerate(headings, start=1)
    }
    reference, columns, notices = _reference(keywords), list(table.columns), []
    times = [
        column
        for column in table.columns
        if column.role == "time" or own.get(column.name, {}).get("TCTYP") in _TIME_SCALES
    ]
    for column in (one for one in times if one.origin is None):
        axis, index = own.get(column.name, {}), columns.index(column)
        is_scaled = bool(set(axis) & {"TCRVL", "TCDLT"})
        unit = (is_scaled and axis.get("TCUNI")) or column.unit or axis.get("TCUNI", "")
        if "TCTYP" not in axis and not is_scaled and is_julian(f"{column.name} {unit}"):
            if len(times) == 1:  # It counts from its own origin, but may mark the bins' starts.
                columns[index] = replace(
                    column, numbers=column.numbers + _to_middle(table, keywords)
                )
            continue
        if edited and not unit and any(is_plausible(column.numbers, one) for one in (JD, MJD)):
            continue
        unit = unit or str(keywords.get("TIMEUNIT", ""))
        if not unit and reference not in (None, 0, -MJD):
            unit = "s"
            message = (
                f"{table.name}: column {excerpt(column.name)} has no unit, and was read as "
                "seconds, which is the default of FITS. If it is not, set TIMEUNIT."
            )
            notices.append(Notice("units-unclear", message))
        columns[index] = _in_days(table, replace(column, unit=unit), {**keywords, **axis})
    return replace(table, columns=tuple(columns), notices=(*table.notices, *notices))


def _is_valid(key: str, text: str) -> bool:
    return key.startswith(_IN_WORDS) or bool(_NUMBER.fullmatch(text))


def _in_days(table: RawTable, column: RawColumn, keywords: Mapping[str, Any]) -> RawColumn:
    if (step := days_per(column.unit or "d")) is None:
        return column
    scale = float(keywords.get("TCDLT", 1.0))
    start = step * (float(keywords.get("TCRVL", 0.0)) - scale * float(keywords.get("TCRPX", 0.0)))
    if zero := _value(keywords, "TIMEZERO", "TIMEZER"):  # OGIP's, in the unit of the times.
        start += zero * (days_in(str(keywords.get("TIMEUNIT"))) or step)
    elif offset := _value(keywords, "TIMEOFFS"):
        start += offset * _header_step(table, keywords)
    start, reference = start + _to_middle(table, keywords), _reference(keywords)
    if reference is None and scale == 1 and not np.any(start):
        return column  # Its heading may yet tell its unit or origin.
    elapsed = column.in_days(step * scale, start, None)
    if reference is not None and is_plausible(elapsed.numbers + reference, MJD):
        return elapsed.in_days(1.0, reference, MJD)
    return elapsed


def _to_middle(table: RawTable, keywords: Mapping[str, Any]) -> Any:
    """Return the days from each time to the middle of its bin. TIMEDEL may be a column."""
    if not (share := 0.5 - float(keywords.get("TIMEPIXR", 0.5))):
        return 0.0
    for column in (one for one in table.columns if one.name.upper() == "TIMEDEL"):
        return share * column.numbers * (days_in(column.unit) or _header_step(table, keywords))
    return share * float(keywords.get("TIMEDEL", 0.0)) * _header_step(table, keywords)


def _header_step(table: RawTable, keywords: Mapping[str, Any]) -> float:
    """Return the days in the unit of the header's own durations."""
    unit = str(keywords.get("TIMEUNIT") or "s")
    if (step := days_per(unit)) is None:
        raise InputError(f"{table.name}: TIMEUNIT cannot be '{excerpt(unit)}'. Set it to s or d.")
    return step


def _reference(keywords: Mapping[str, Any]) -> float | None:
    """Return the MJD from which the file counts."""
    if (reference := _value(keywords, "MJDREF", "MJDREF")) is not None:
        return reference
    for key in ("JDREF", "BJDREF"):
        if (reference := _value(keywords, key, key)) is not None:
            return reference - MJD
    return parse_cell(str(keywords["DATEREF"])) if keywords.get("DATEREF") else None


def _value(keywords: Mapping[str, Any], key: str, stem: str = "") -> float | None:
    """Return a keyword's number, which may be split into an integer and a fraction."""
    if stem and f"{stem}I" in keywords:
        return float(keywords[f"{stem}I"]) + float(keywords.get(f"{stem}F", 0.0))
    return float(keywords[key]) if key in keywords else None
