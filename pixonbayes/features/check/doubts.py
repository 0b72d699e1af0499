"""Whether a lag depends on a choice by more than chance would make it."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.special import bdtr

from pixonbayes._runtime.messages import Notice
from pixonbayes.features.check.lag_change import LagChange
from pixonbayes.output.quantities import Interval, facing_errors, rounded
from pixonbayes.output.verdict import DECISIVE, echo_in_doubt, ln_b

# The fit that is checked, and for a line of a joint fit, that line alone.
AS_FITTED, ALONE = "as fitted", "fitted alone"


@dataclass(frozen=True)
class Variant:
    """The lags under one choice, in days.

    Attributes:
        lags: The `centroid` and `half_response`, and a map's `blue_minus_red`.
        counterpart: For a part of the campaign, the name of the other part.
        same_data: Whether it keeps all the data of the fit that it is held against.
    """

    name: str
    lags: Mapping[str, Interval]
    ln_bayes_factor_echo: float | None
    counterpart: str | None = None
    same_data: bool = True

    @property
    def centroid(self) -> Interval:
        return self.lags["centroid"]

    def summary(self) -> dict[str, Any]:
        return {
            "name": self.name,
            **{name: lag.as_dict() for name, lag in self.lags.items()},
            "ln_bayes_factor_echo": self.ln_bayes_factor_echo,
        }


def false_alarm(
    ln_bayes_factors: Sequence[float], failed: int, threshold: float, own: float | None
) -> dict[str, Any]:
    """Count the lines with no echo that reach the `threshold`, and the fit's `own` ln B."""
    found = np.array(ln_bayes_factors, float)
    return {
        "trials": len(found) + failed,
        "passed": int((found >= threshold).sum()),
        "as_high": None if own is None else int((found >= own).sum()),
        "failed": failed,
        "ln_bayes_factors": found.tolist(),
    }


def recovery(pairs: Sequence[tuple[float, Interval]], failed: int) -> dict[str, Any]:
    """Hold each true centroid against its fit. One that failed lies in no interval."""
    errors = np.array([fit.value - truth for truth, fit in pairs])

    def inside(level: int) -> int:
        bounds = ((truth, fit.as_dict()) for truth, fit in pairs)
        return sum(one[f"lower{level}"] <= truth <= one[f"upper{level}"] for truth, one in bounds)

    return {
        "trials": len(pairs) + failed,
        "inside95": inside(95),
        "inside68": inside(68),
        "failed": failed,
        "bias": float(errors.mean()) if pairs else None,
        "bias_error": float(errors.std(ddof=1) / len(pairs) ** 0.5) if len(pairs) > 1 else None,
        "rms_error": float(np.sqrt(np.mean(errors**2))) if pairs else None,
    }


# A lag is fragile if a choice moves it by this many σ. Two parts of a campaign scatter further, and
# several of their lags are compared.
FRAGILE, PARTS_DIFFER = 2.0, 2.5
# It is fragile too if a choice that keeps all the data makes its 68% interval this much wider, and
# takes the median out of the first interval.
WIDENED = 2.5
# The share of lines with no echo that may reach a fit's own ln B. One of them may always be luck.
_FALSE_ALARMS = 0.05
# Too few intervals hold the truth if chance would give as few less often than this.
_UNLIKELY = 0.01
NAMES = {
    "centroid": "centroid",
    "half_response": "half-response lag",
    "blue_minus_red": "blue minus red",
}


class Shift(NamedTuple):
    """How far one `lag` of `variant` lies from that of `other`, in σ."""

    variant: Variant
    other: Variant
    lag: str
    sigmas: float

    @property
    def moved(self) -> bool:
        return abs(self.sigmas) > (PARTS_DIFFER if self.variant.counterpart else FRAGILE)

    @property
    def growth(self) -> float:
        """The ratio of the 68% intervals' widths; 1 if fewer data would explain a wider one."""
        own, other = (_width(one.lags[self.lag]) for one in (self.variant, self.other))
        return (
            own / other
            if other and self.variant.same_data and not self.variant.counterpart
            else 1.0
        )

    @property
    def fragile(self) -> bool:
        first, median = self.other.lags[self.lag], self.variant.lags[self.lag].value
        inside = (first.lower68 or 0) <= median <= (first.upper68 or 0)
        return self.moved or (self.growth > WIDENED and not inside)

    @property
    def severity(self) -> tuple[bool, float]:
        """A key that sorts the fragile shifts last, and the larger ones later."""
        return self.fragile, max(abs(self.sigmas) / FRAGILE, self.growth / WIDENED * self.fragile)

    def of(self, lag: str) -> "Shift":
        """Return the shift of another lag between the same two fits."""
        return _shift(self.variant, self.other, lag)


def shifts(fit: Variant, variants: Sequence[Variant]) -> dict[str, Shift]:
    """Return each variant's largest shift: from its counterpart if it has one, or else from `fit`.

    Two parts of a campaign are independent, so their errors add in quadrature. Other variants
    share their data with the fit, and chance parts them by less than the larger error.
    """
    named, found = {one.name: one for one in variants}, {}
    for one in variants:
        if other := named.get(one.counterpart) if one.counterpart else fit:
            own = (
                _shift(one, other, lag)
                for lag in one.lags
                if lag in other.lags and (other is not fit or lag != "half_response")
            )
            found[one.name] = max(own, key=lambda shift: shift.severity)
    return found


def _shift(variant: Variant, other: Variant, lag: str) -> Shift:
    ours, theirs = variant.lags[lag], other.lags[lag]
    errors = facing_errors(ours, theirs)
    error = math.hypot(*errors) if variant.counterpart else max(errors)
    return Shift(variant, other, lag, (ours.value - theirs.value) / (error or 1))


def _width(lag: Interval) -> float:
    return (lag.upper68 or 0) - (lag.lower68 or 0)


def fragile(found: Mapping[str, Shift]) -> list[Shift]:
    """Return the shifts that chance does not explain, the largest first, and each pair once."""
    pairs = {
        frozenset([one.variant.name, one.other.name]): one for one in reversed([*found.values()])
    }
    once = (shift for shift in pairs.values() if shift.fragile)
    return sorted(once, key=lambda shift: shift.severity, reverse=True)


def jumped(found: Mapping[str, Shift], change: LagChange | None) -> LagChange | None:
    """Return a jump that is established, unless the parts show as much by themselves."""
    shown = any(shift.variant.counterpart for shift in fragile(found))
    return change if change and change.ln_bayes_factor >= DECISIVE and not shown else None


def doubts(
    fit: Variant,
    found: Mapping[str, Shift],
    change: LagChange | None,
    false_alarm: Mapping[str, Any],
    recovery: Mapping[str, Any],
) -> Iterator[Notice]:
    for shift in fragile(found):
        variant, other, lag, sigmas = shift
        values = f"{variant.lags[lag].value:.3g} d", f"{other.lags[lag].value:.3g} d"
        if variant.counterpart:
            words = (
                f"is {values[0]} in the {variant.name} of the campaign and {values[1]} in the "
                f"{other.name}, {abs(sigmas):.1f}σ apart. One Ψ does not describe it all: quote "
                "both parts, or fit shorter spans with --time-range or --seasons."
            )
        elif not shift.moved:
            words = (
                f"goes from {rounded(other.lags[lag])} d to {rounded(variant.lags[lag])} d in the "
                f"variant '{variant.name}', an interval {shift.growth:.1f} times as wide. So its "
                "error rests on that choice. Report both, or say why one choice is right."
            )
        else:
            words = (
                f"moves from {values[1]} to {values[0]}, or {abs(sigmas):.1f}σ, in the variant "
                f"'{variant.name}'. Report both, or say why one choice is right."
            )
        yield Notice("fragile", f"The {NAMES[lag]} {words}")
    if jump := jumped(found, change):
        yield Notice(
            "fragile",
            f"Fitted together, the first half of the campaign has a lag near {jump.first:.3g} d "
            f"and the second half {jump.second:.3g} d (ln B = {ln_b(jump.ln_bayes_factor)} "
            "against a steady lag). One Ψ does not describe it all: quote the centroid only as an "
            "average.",
        )

    as_high, trials = false_alarm["as_high"] or 0, false_alarm["trials"]
    if not echo_in_doubt(fit.ln_bayes_factor_echo) and as_high > max(1, _FALSE_ALARMS * trials):
        yield Notice(
            "no-echo",
            f"The echo is not established: {as_high} of {trials} lines with no echo reach this "
            f"fit's ln B of {ln_b(fit.ln_bayes_factor_echo)} on the same epochs. Doubt the lags.",
        )
    inside, trials = recovery["inside95"], recovery["trials"]
    if trials and bdtr(inside, trials, 0.95) < _UNLIKELY:
        yield Notice(
            "poor-recovery",
            f"Only {inside} of {trials} simulated echoes have their true centroid in the 95% "
            "interval, so the fit's own may be too narrow. Quote their rms error beside it.",
        )
