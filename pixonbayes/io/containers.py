"""Tables from pandas frames, Astropy tables and NumPy arrays, without importing the first two."""

import re
from typing import Any

import numpy as np

from pixonbayes._plumbing.messages import InputError
from pixonbayes.data.limits import MAX_COLUMNS, MAX_ROWS
from pixonbayes.data.values import as_floats, unit_of
from pixonbayes.io.column_names import split_unit
from pixonbayes.io.table import Column, Table

# The names that these libraries give to columns that have none.
_AUTOMATIC_NAME = re.compile(r"(col|f)?\d|Unnamed: \d+")


def table_from_container(source: Any, name: str) -> Table:
    """Return the columns of a frame, a table, a mapping, or a structured or 2-D array."""
    named = _named_columns(source, name)
    if len(named) > MAX_COLUMNS or any(len(values) > MAX_ROWS for _, values in named):
        raise InputError(
            f"{name} is over the limit of {MAX_ROWS:,} rows or {MAX_COLUMNS:,} columns. "
            "Give one row an epoch, and bin the data if need be."
        )
    if len({len(values) for _, values in named}) != 1:
        raise InputError(f"{name} needs columns of equal length for time, flux and error.")
    return Table(name, tuple(_column(str(heading), values, name) for heading, values in named))


def _named_columns(source: Any, name: str) -> list[tuple[Any, Any]]:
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
    return [(heading, values) for heading, values in named if np.ndim(values) == 1]


def _column(heading: str, values: Any, source: str) -> Column:
    name, unit = split_unit("" if _AUTOMATIC_NAME.fullmatch(heading) else heading)
    unit = str(unit_of(values) or unit)
    if hasattr(values, "jd1") or getattr(getattr(values, "dtype", None), "kind", "O") in "fiumM":
        return Column.from_numbers(name, unit, as_floats(values, f"{source}: column {heading}"))
    return Column.from_cells(name, unit, [_text(cell) for cell in values])


def _text(cell: Any) -> str:
    return (cell.decode(errors="replace") if isinstance(cell, bytes) else str(cell)).strip()
