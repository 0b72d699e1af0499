"""What a relation needs from each row of its table, and the reasons to doubt a relation.

One wild value can decide a straight line by itself. So a row whose value cannot be right is left
out, and one whose value is merely far from the rest is kept, with a doubt. Both are named.
"""

import re
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from itertools import compress, islice
from typing import NamedTuple

import numpy as np

from pixonbayes._runtime.arrays import Array
from pixonbayes._runtime.messages import InputError, Notice, excerpt, listing
from pixonbayes._runtime.workers import Failure, attempt, parted
from pixonbayes.features.survey.population import SLOPE_PRIOR, RelationFit
from pixonbayes.inference.diagnostics import MAIN_RHAT
from pixonbayes.io.object_table import ObjectRow, spelt
from pixonbayes.output.verdict import DECISIVE, echo_in_doubt, ln_b, not_converged

# No logarithm is this large, and any luminosity is.
_LARGEST = 1e7
# Catalogues write such as 0 or −999 for no value. One counts as that if it is so many times further
# from the median than nine rows in ten are.
_PLACEHOLDER, _FAR = re.compile(r"-?(0|1|9+)(\.9*)?"), 4.0
# How far from the median a value is left out, and how far it is doubted. Each pair holds a multiple
# of the median distance, and a least distance, which spares a narrow sample's true extremes.
_WILD, _DOUBTED = (25.0, 5.0), (6.0, 2.5)
# The same for log₁₀(1 + redshift), by which a lag is moved.
_DOUBTED_REDSHIFT = (5.0, 0.3)
# An error is left out if it is over all three: twice the column's spread, five times the median
# error, and 0.5.
_WILD_ERROR = np.array([2.0, 5.0, 0.5])
# A pivot is refused if it is this many times the column's largest value, and over the second.
_FURTHEST_PIVOT = (3.0, 10.0)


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
    usable = parted(rows)[0]
    if not usable:
        return errors, rows
    x, x_error = np.array([(row.x, row.x_error) for row in usable.values()]).T
    if np.median(np.abs(x)) > _LARGEST:
        raise InputError(
            f"{entries[0].table}: {excerpt(against)} reaches {max(x, key=abs):.3g}. The "
            "relation is a straight line against the column as it stands, so give its logarithm."
        )
    reasons = {}
    for k in np.flatnonzero(_remote(x, *_WILD)):
        reasons[k] = f"{against} is {x[k]:g}, but typically {np.median(x):.4g}. Correct it."
    for k in np.flatnonzero(_placeholders(x)):
        reasons[k] = f"{against} is {x[k]:g}, which seems to stand for no value."
    sound = np.delete(x, list(reasons))
    largest = max(_WILD_ERROR * np.array([sound.std(), np.median(x_error), 1]))
    for k in np.flatnonzero(x_error > largest):
        reasons.setdefault(k, f"{errors} is {x_error[k]:g}, far above the rest. Correct it.")
    names, by_name = list(usable), {entry.name: entry for entry in entries}
    for k, reason in reasons.items():
        rows[names[k]] = Failure(str(by_name[names[k]].refusal(reason)))
    return errors, rows


def check_pivot(pivot: float | None, against: str, x: Array) -> None:
    """Refuse a pivot that is not in the column's units, such as 1e44 for a logarithm."""
    factor, least = _FURTHEST_PIVOT
    if pivot is not None and abs(pivot) > max(factor * np.abs(x).max(), least):
        raise InputError(
            f"The pivot cannot be {pivot:g}, since {excerpt(against)} runs from {x.min():.4g} to "
            f"{x.max():.4g}. Give it as the column does, such as {np.median(x):.3g}."
        )


def of_catalogue(
    against: str, rows: Mapping[str, Catalogued], slope_held: bool
) -> Iterator[Notice]:
    """Name the values, among those that were used, that may decide the relation by themselves."""
    redshift, x, x_error = np.array(list(rows.values())).T
    columns = [
        (against, x, _remote(x, *_DOUBTED)),
        ("redshift", redshift, _remote(np.log10(1 + redshift), *_DOUBTED_REDSHIFT)),
    ]
    for heading, values, far in columns:
        if far.any():
            named = [
                f"{name} ({one:g})" for name, one in compress(zip(rows, values, strict=True), far)
            ]
            yield Notice(
                "catalogue-outlier",
                f"The {heading} of {listing(named)} lies far from the typical "
                f"{np.median(values):.4g}, and may sway the relation. Check it, or remove the row.",
            )
    if not slope_held and np.mean(x_error**2) > x.var():
        yield Notice(
            "catalogue-outlier",
            f"The errors of {against}, up to {x_error.max():g} for {list(rows)[x_error.argmax()]}, "
            f"exceed its whole spread of {x.std():.2g}, so the slope cannot be trusted. Check "
            "that they are 1σ errors in the column's own units.",
        )


def _remote(values: Array, factor: float, least: float) -> Array:
    """Mark values that lie `factor` times the median distance from the median, and `least`."""
    distances = np.abs(values - np.median(values))
    return distances > max(factor * np.median(distances), least)


def _placeholders(x: Array) -> Array:
    """Mark the values, such as 0 or −999, that seem to stand for no value."""
    suspect = np.array([bool(_PLACEHOLDER.fullmatch(f"{value:.10g}")) for value in x])
    if 2 * suspect.sum() >= len(x):
        return np.zeros(len(x), bool)
    distances = np.abs(x - np.median(x[~suspect]))
    return suspect & (distances > _FAR * np.quantile(distances[~suspect], 0.9))


def _row(entry: ObjectRow, against: str, errors: str | None, default: float | None) -> Catalogued:
    redshift, x = entry.number("redshift"), entry.number(against)
    redshift = default if redshift is None else redshift
    if redshift is None or x is None:
        raise entry.refusal(f"{against if x is None else 'redshift'} is empty. Give a number.")
    error = (entry.number(errors) if errors else None) or 0.0
    if error < 0:
        raise entry.refusal(f"{errors} is {error:g}. Give a 1σ error, or leave it empty.")
    return Catalogued(redshift, x, error)


# ln B must pass the highest of the mismatched surveys' by this many of their standard deviations.
_SIGMAS = 3.0
# The share of the predicted lags that may lie beyond either end of what the campaign shows.
MOST_UNSEEN = 0.25
# With this share of the lags too long, the lines echo mostly what was never observed.
_MOSTLY = 0.5
# In σ: how far one object may move the relation.
_LARGEST_PULL = 1.0
# The slope is the prior's if its posterior is more than this share as wide.
_AS_THE_PRIOR = 0.6
# A warning names at most so many objects, and says why for so many of those that failed.
_NAMES_SHOWN, _REASONS = 8, 3


def threshold(mismatched: Sequence[float]) -> float:
    """Return the ln B that establishes a relation, given that of each mismatched survey."""
    spread = float(np.std(mismatched, ddof=1)) if len(mismatched) > 1 else 0.0
    return max(DECISIVE, max(mismatched, default=0) + max(DECISIVE, _SIGMAS * spread))


def _why_not_established(evidence: float, mismatched: Sequence[float], too_long: float) -> str:
    if echo_in_doubt(evidence):
        return "lines that do not echo explain the survey about as well or better"
    if too_long > _MOSTLY:
        return (
            f"{too_long:.0%} of its lags are over half the campaign, where any smooth variation of "
            "a line passes for the echo of a continuum that was never observed"
        )
    if evidence < (needed := threshold(mismatched)):
        return f"mismatched pairs reach {ln_b(max(mismatched))}, so it would take {ln_b(needed)}"
    return ""


def of_relation(
    found: RelationFit, mismatched: Sequence[float], names: Sequence[str]
) -> Iterator[Notice]:
    evidence = found.evidence.ln_z
    remedy = "Raise --max-steps, and look for several peaks in the corner plot."
    yield from not_converged(found.diagnostics, f"{MAIN_RHAT}", remedy)
    if cause := _why_not_established(evidence, mismatched, found.unseen[1]):
        message = (
            f"The relation is not established (ln B = {ln_b(evidence)}): {cause}. Do not quote it."
        )
        yield Notice("no-echo", message)
        return
    remedies = (
        "shorter than the cadence can resolve. Look for continuum light in the line's fluxes",
        "longer than half the campaign. Look for trends that the curves share, with --trend 1",
    )
    for share, remedy in zip(found.unseen, remedies, strict=True):
        if share > MOST_UNSEEN:
            yield Notice(
                "window-edge",
                f"The relation is an extrapolation: it makes {share:.0%} of the lags {remedy}.",
            )
    if echo_in_doubt(found.without_leaders):
        yield Notice(
            "fragile",
            f"A few objects decide the verdict: without {_some([names[k] for k in found.leaders])},"
            f" ln B falls from {ln_b(evidence)} to {ln_b(found.without_leaders)}. Inspect their "
            "curves.",
        )
    if pulling := [names[k] for k in np.flatnonzero(found.pulls > _LARGEST_PULL).tolist()]:
        yield Notice(
            "fragile",
            f"Leaving out one object moves the relation by as much as {found.pulls.max():.1f}σ: "
            f"{_some(pulling)}. Check their rows of the table, and their curves.",
        )


def of_column(against: str, x: Array, pivot: float, slopes: Array | None) -> Iterator[Notice]:
    """Judge the pivot and the slope. `slopes` are its draws, or None if it was held."""
    if slopes is None:
        return
    if not x.min() <= pivot <= x.max():
        yield Notice(
            "pivot-outside",
            f"The pivot, {pivot:g}, is outside the range of {against}, {x.min():.4g} to "
            f"{x.max():.4g}. The intercept is best known near {np.median(x):.4g}.",
        )
    if slopes.std() * x.std() > _AS_THE_PRIOR * SLOPE_PRIOR:
        yield Notice("slope-unknown", "The data hardly narrow the slope's prior. Try --slope.")


def of_objects(
    notices: Mapping[str, Sequence[Notice]], failures: Mapping[str, str]
) -> Iterator[Notice]:
    """Say each kind of thing once, with the first object's message for an example."""
    if failures:
        reasons = (
            f"For {excerpt(name)}: {why}" for name, why in islice(failures.items(), _REASONS)
        )
        yield Notice(
            "fit-failed",
            f"{len(failures)} of {len(notices) + len(failures)} objects were left out: "
            f"{_some(list(failures))}. objects.csv says why. {' '.join(reasons)}",
        )
    by_code: dict[str, dict[str, str]] = {}
    for name, own in notices.items():
        for notice in own:
            by_code.setdefault(notice.code, {}).setdefault(name, notice.message)
    for code, messages in by_code.items():
        example = next(iter(messages.values()))
        yield Notice(code, f"In {len(messages)} of {len(notices)} objects. For example, {example}")


def _some(names: list[str]) -> str:
    return listing(names, _NAMES_SHOWN)
