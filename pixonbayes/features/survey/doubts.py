"""Reasons to doubt a survey's relation."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import islice

import numpy as np

from pixonbayes._runtime.arrays import Array
from pixonbayes._runtime.messages import Notice, excerpt, listing
from pixonbayes.features.survey.population import SLOPE_PRIOR, RelationFit
from pixonbayes.inference.diagnostics import MAIN_RHAT
from pixonbayes.output.verdict import DECISIVE, echo_in_doubt, ln_b, not_converged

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
