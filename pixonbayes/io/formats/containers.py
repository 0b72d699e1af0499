"""Tables from pandas frames, Astropy tables and NumPy arrays."""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from pixonbayes._runtime.messages import InputError
from pixonbayes.data.clocks import MJD
from pixonbayes.data.reading import MAX_COLUMNS
from pixonbayes.data.values import are_dates, as_floats, resolution, unit_name
from pixonbayes.io.formats.fits_times import with_fits_times
from pixonbayes.io.headings import role_of, split_unit
from pixonbayes.io.table import RawColumn, RawTable, check_size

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
