"""A table as Astropy holds it, with units and with every number in full."""

import io
import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from pixonbayes._runtime.messages import InputError
from pixonbayes.output.intervals import QUANTILES, Interval
from pixonbayes.output.report.columns import columns_of
from pixonbayes.output.report.content import Cell, Measured, Table, UpperLimit


class NoAstropy(InputError):
    """The extra is not installed."""


@contextmanager
def needs_astropy() -> Iterator[None]:
    """Surround the import."""
    try:
        yield
    except ImportError:
        raise NoAstropy(
            "Tables in Astropy, ECSV and LaTeX need the extra pixonbayes[astropy]: "
            "pip install astropy"
        ) from None


def to_astropy(table: Table) -> Any:
    """An interval gets the columns NAME, NAME_lower68 and so on; a measured value, NAME_error."""
    with needs_astropy():
        from astropy import table as astropy

    made = astropy.Table(meta={"caption": table.caption, "notes": list(table.notes)})
    for name, column in columns_of(table).items():
        parts = [_parts(row.get(name)) for row in table.rows]
        for part in dict.fromkeys(part for one in parts for part in one):
            values = [one.get(part, False if part == _LIMIT else None) for one in parts]
            blank = type(next(one for one in values if one is not None))()
            filled = np.array([blank if one is None else one for one in values])
            about = {
                "unit": (part != _LIMIT and column.unit) or None,
                "description": column.heading + _PARTS[part],
            }
            missing = [one is None for one in values]
            made[f"{name}_{part}" if part else name] = (
                astropy.MaskedColumn(filled, mask=missing, **about)
                if any(missing)
                else astropy.Column(filled, **about)
            )
    return made


def to_ecsv(table: Table) -> str:
    text = io.StringIO()
    to_astropy(table).write(text, format="ascii.ecsv")
    lines = text.getvalue().replace("\r\n", "\n").split("\n")
    header = next(n for n, line in enumerate(lines) if not line.startswith("#"))
    # A row whose name starts with # would be read back as a comment.
    rows = (re.sub(r"^#\S*", r'"\g<0>"', line) for line in lines[header:])
    return "\n".join([*lines[:header], *rows])


_LIMIT = "is_upper_limit"
_PARTS = {"": "", "error": ": its 1 sigma error", _LIMIT: ": quote only its upper end"} | {
    bound: f": the {bound[:5]} end of its {bound[5:]}% interval"
    for bound in QUANTILES
    if bound != "median"
}


def _parts(cell: Cell) -> dict[str, Any]:
    if isinstance(cell, UpperLimit):
        return _parts(cell.interval) | {_LIMIT: True}
    if isinstance(cell, Interval):
        return {"": cell.value} | {k: v for k, v in cell.as_dict().items() if k in _PARTS}
    if isinstance(cell, Measured):
        return {"": cell.value, "error": cell.error}
    return {} if cell is None else {"": cell}
