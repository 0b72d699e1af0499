"""Tables from pandas frames, Astropy tables and NumPy arrays, without importing the first two."""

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
    named = _unnested([(heading, _summed(heading, values)) for heading, values in named], name)
    table = RawTable(name, tuple(_column(heading, values, name) for heading, values in named))
    if not hasattr(source, "colnames"):
        return table
    return with_fits_times(table, header or source.meta, source.colnames, edited=not header)


def _summed(heading: str, values: Any) -> Any:
    """Add up a time in two parts, which is how FITS keeps its precision."""
    is_pair = np.shape(values)[1:] == (2,) and getattr(values, "dtype", None) in (">f8", "<f8")
    is_time = role_of(heading) == "time" or unit_name(values) == "d"
    return values[:, 0] + values[:, 1] if is_pair and is_time else values


def _unnested(named: list[tuple[str, Any]], name: str) -> list[tuple[str, Any]]:
    """Give each point a row, where a row's cells are arrays over the epochs or over a spectrum."""
    arrays = {
        heading: [np.ma.atleast_1d(cell) for cell in values]
        for heading, values in named
        if len(values) and isinstance(first := next(iter(values)), np.ndarray) and first.ndim
    }
    # Arrays beside a plain column of times run over something else, such as apertures.
    axes = [one for one in arrays if role_of(one) in ("time", "wavelength", "velocity")]
    if not any(role_of(heading) == "time" for heading, _ in named):
        axes += [one for one, values in named if one in arrays and np.ndim(values) == 1]
    counts = [len(cell) for cell in arrays[axes[0]]] if axes else []
    nested = {one: cells for one, cells in arrays.items() if list(map(len, cells)) == counts}
    nested = nested if len(nested) >= 3 else {}
    named = [(one, values) for one, values in named if one in nested or one not in arrays]
    if not nested:
        return named
    check_size(sum(counts), len(named), name)
    unnested = []
    for heading, values in named:
        cells = nested.get(heading)
        flat = np.ma.concatenate(cells) if cells else np.repeat(np.asarray(values), counts)
        unnested.append((f"{heading} [{unit}]" if (unit := unit_name(values)) else heading, flat))
    return unnested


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
    unit = unit_name(values) or unit
    kind = getattr(getattr(values, "dtype", None), "kind", "O")
    if not hasattr(values, "jd1") and kind not in "fiumM":
        return RawColumn.from_cells(name, unit, [_text(cell) for cell in values])
    numbers = as_floats(values, f"{source}: column {heading}")
    if hasattr(values, "jd1") or kind in "mM":
        return RawColumn.from_numbers(name, "d", numbers, MJD if are_dates(values) else None)
    column = replace(RawColumn.from_numbers(name, unit, numbers), resolution=resolution(values))
    if kind in "iu" and np.any(np.abs(numbers) >= 2**53):
        # An object's number may have more digits than a float holds.
        return replace(column, cells=[_text(cell) for cell in values])
    return column


def _text(cell: Any) -> str:
    return (cell.decode(errors="replace") if isinstance(cell, bytes) else str(cell)).strip()
