"""What a relation needs from each row of a batch's table: the redshift, and one more quantity."""

import re
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from pixonbayes._runtime.messages import InputError, excerpt
from pixonbayes._runtime.workers import Failure, attempt
from pixonbayes.io.object_table import ObjectRow, spelt

# No logarithm is this large, and any luminosity is.
_LARGEST = 1e7
# Catalogues write such as 0 or −999 for no value. One counts as that if it is so many times further
# from the median than nine rows in ten are.
_PLACEHOLDER, _FAR = re.compile(r"-?(0|1|9+)(\.9*)?"), 4.0


class Catalogued(NamedTuple):
    redshift: float
    x: float
    x_error: float


def read_catalogue(
    entries: Sequence[ObjectRow], against: str, errors: str | None, redshift: float | None
) -> tuple[str | None, dict[str, Catalogued | Failure]]:
    """Return the column of errors that was used, if any, and each row's values by its name."""
    usual = [spelt(name) for name in (f"{against}_error", f"{against}_err", f"e_{against}")]
    errors = errors or next((name for name in entries[0].others if spelt(name) in usual), None)
    rows = {one.name: attempt(partial(_row, one, against, errors, redshift)) for one in entries}
    x = {name: row.x for name, row in rows.items() if isinstance(row, Catalogued)}
    if not x:
        return errors, rows
    if np.median(np.abs(list(x.values()))) > _LARGEST:
        raise InputError(
            f"{entries[0].table}: {excerpt(against)} reaches {max(x.values(), key=abs):.3g}. The "
            "relation is a straight line against the column as it stands, so give its logarithm."
        )
    suspects = {name for name, value in x.items() if _PLACEHOLDER.fullmatch(f"{value:.10g}")}
    others = [value for name, value in x.items() if name not in suspects]
    if len(others) > len(suspects):
        middle = np.median(others)
        reach = _FAR * np.quantile(np.abs(np.subtract(others, middle)), 0.9)
        for entry in entries:
            if entry.name in suspects and abs(x[entry.name] - middle) > reach:
                reason = f"{against} is {x[entry.name]:g}, which seems to stand for no value."
                rows[entry.name] = Failure(str(entry.refusal(reason)))
    return errors, rows


def _row(entry: ObjectRow, against: str, errors: str | None, default: float | None) -> Catalogued:
    redshift, x = entry.number("redshift"), entry.number(against)
    redshift = default if redshift is None else redshift
    if redshift is None or x is None:
        raise entry.refusal(f"{against if x is None else 'redshift'} is empty. Give a number.")
    error = (entry.number(errors) if errors else None) or 0.0
    if error < 0:
        raise entry.refusal(f"{errors} is {error:g}. Give a 1σ error, or leave it empty.")
    return Catalogued(redshift, x, error)
