"""A check as it is printed, and the sentence that says what to quote."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

from pixonbayes.features.check.doubts import NAMES, Shift, Variant, fragile, jumped
from pixonbayes.features.check.lag_change import LagChange
from pixonbayes.output.text import aligned, with_bounds
from pixonbayes.output.verdict import DECISIVE

_NO_LAG = ("no-echo", "trend-only")


def table(fit: Variant, variants: Sequence[Variant], shifts: Mapping[str, Shift]) -> str:
    lags = list(fit.lags)
    rows = [["", *(f"{NAMES[lag]} (d)" for lag in lags), "ln B", "shift", ""]]
    for one in (fit, *variants):
        ln_b, shift = one.ln_bayes_factor_echo, shifts.get(one.name)
        rows.append(
            [
                one.name,
                *(with_bounds(one.lags[lag]) if lag in one.lags else "" for lag in lags),
                "" if ln_b is None else f"{ln_b:.1f}",
                f"{shift.sigmas:+z.1f}" if shift else "",
                "fragile" if shift and shift.fragile else "",
            ]
        )
    key = "Errors are 68%. A shift is in sigma: from the fit, or for a half from the other half."
    return f"{aligned(rows)}\n{key}"


def trials(false_alarm: Mapping[str, Any], recovery: Mapping[str, Any]) -> list[str]:
    if not (count := false_alarm["trials"]):
        return []
    own = "" if false_alarm["as_high"] is None else f", and {false_alarm['as_high']} the fit's own"
    bias = ""
    if recovery["bias_error"] is not None:
        bias = (
            f"\n  Their bias is {recovery['bias']:+.2g} +/- {recovery['bias_error']:.2g} d, and "
            f"their rms error {recovery['rms_error']:.2g} d."
        )
    lost = [
        f" {one['failed']} could not be fitted." * bool(one["failed"])
        for one in (false_alarm, recovery)
    ]
    return [
        f"False alarms: of {count} lines with no echo, {false_alarm['passed']} reach ln B "
        f"{DECISIVE:g}{own}.{lost[0]}",
        f"Recovery: of {count} echoes, {recovery['inside95']} have the true centroid in the 95% "
        f"interval, and {recovery['inside68']} in the 68%.{lost[1]}{bias}",
    ]


def together(change: LagChange | None) -> list[str]:
    if change is None:
        return []
    return [f"Halves fitted together: ln B = {change.ln_bayes_factor:.1f} for a jump in the lag."]


def advice(
    fit: Variant, shifts: Mapping[str, Shift], change: LagChange | None, doubts: Collection[str]
) -> str:
    """Say what to quote, given the codes of the fit's and the check's `doubts`."""
    if reasons := [code for code in _NO_LAG if code in doubts]:
        return f"Quote no lag: the echo is not established ({', '.join(reasons)})."
    words = f"Quote a centroid of {with_bounds(fit.centroid)} d (68%, observed frame)"
    moved = fragile(shifts)
    alike = [one.variant.centroid.value for one in shifts.values() if not one.variant.counterpart]
    if parts := [shift for shift in moved if shift.variant.counterpart]:
        first, second, lag, _ = parts[0]
        words += (
            f" only as an average, since the {NAMES[lag]} is {with_bounds(first.lags[lag])} d in "
            f"the {first.name} and {with_bounds(second.lags[lag])} d in the {second.name}"
        )
    elif jump := jumped(shifts, change):
        words += (
            f" only as an average, since the lag goes from about {jump.first:.3g} d in the first "
            f"half to {jump.second:.3g} d in the second"
        )
    elif moved:
        variant, _, lag, _ = moved[0]
        words += (
            f", and say that the variant '{variant.name}' gives a {NAMES[lag]} of "
            f"{with_bounds(variant.lags[lag])} d"
        )
    elif alike:
        words += f"; {len(alike)} other choices give {min(alike):.3g} to {max(alike):.3g} d"
    if others := [code for code in dict.fromkeys(doubts) if code != "fragile"]:
        return f"First settle the fit's doubts ({', '.join(others)}). Then q{words[1:]}."
    return f"{words}."
