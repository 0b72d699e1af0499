"""One fit as it is printed, and the lines about it that other results print too."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from pixonbayes._runtime.labels import listing
from pixonbayes._runtime.messages import Notice
from pixonbayes.data.light_curve import LightCurve
from pixonbayes.features.correlate import values as correlation
from pixonbayes.features.fit.values import FitValues, Reconstruction, curves_of
from pixonbayes.inference.diagnostics import Diagnostics
from pixonbayes.output.intervals import Interval
from pixonbayes.output.text import aligned, codes, interval_table
from pixonbayes.output.verdict import DECISIVE, echo_in_doubt


def ln_b(value: float | None, error: float | None) -> str:
    return "" if value is None else f"{value:.1f} +/- {error:.1f}"


def no_echo(value: float | None, error: float | None) -> list[str]:
    """Return the line that heads a result, if its ln B establishes no echo."""
    words = f"ln B = {ln_b(value, error)}, under {DECISIVE:g}"
    return [f"No echo is established: {words}. Doubt the lags."] if echo_in_doubt(value) else []


def no_echo_among(ln_bayes_factors: Mapping[str, float | None]) -> list[str]:
    """Return the line that heads a table of several fits, if any of them has no sure echo."""
    labels = [label for label, one in ln_bayes_factors.items() if echo_in_doubt(one)]
    if not labels:
        return []
    return [f"No echo is established for {listing(labels, 6)}: ln B is under {DECISIVE:g}."]


def _echo(value: float | None, error: float | None) -> list[str]:
    favoured = value is not None and not echo_in_doubt(value)
    return [f"An echo is favoured: ln B = {ln_b(value, error)}."] if favoured else []


def _drift(result: FitValues) -> list[str]:
    def spelt(interval: Interval, unit: str) -> str:
        value, low, high = (
            np.format_float_positional(number or 0, 2, fractional=False, trim="-")
            for number in (interval.value, interval.lower68, interval.upper68)
        )
        return f"{value}{unit}" + f" (68%: {low} to {high})" * bool(result.draws)

    if not (drift := result.drift):
        return []
    amplitude, timescale = spelt(drift["amplitude"], ""), spelt(drift["timescale"], " d")
    return [f"Line's own drift: {amplitude} of its spread, over {timescale}."]


def _correlations(result: FitValues) -> list[str]:
    both = {
        "Cross-correlation": result.cross_correlation,
        "With both curves detrended": result._detrended_correlation,
    }
    return [f"{name}: {correlation.in_words(found)}." for name, found in both.items() if found]


def readings(curves: Iterable[Reconstruction | LightCurve]) -> list[str]:
    """Return a line for each source of these curves, with the columns and rows that were read."""
    return list(dict.fromkeys(f"Read {one.name}: {one.reading}." for one in curves if one.reading))


def convergence(found: Diagnostics | None) -> str:
    if found is None:
        return "Posterior not sampled."
    return (
        f"{'Converged' if found.converged else 'NOT CONVERGED'}: smallest effective sample "
        f"{found._least_ess:.0f}, largest R-hat {found.max_rhat:.3f}."
    )


def describe(result: FitValues, rows: Mapping[str, Interval], warnings: Sequence[Notice]) -> str:
    settings, lags = result.settings, result.lags
    rows = {name.replace("_", "-"): interval for name, interval in rows.items()}
    table = interval_table("", rows, bool(result.draws))
    for row in table:
        if result._unresolved and row[0].endswith("width (d)"):
            row[2:] = ["unresolved", *(f"under {cell.split()[-1]}" for cell in row[3:])]
    verdict = result.ln_bayes_factor_echo, result.ln_bayes_factor_echo_error
    return "\n".join(
        [
            *no_echo(*verdict),
            f"{result._fitted.name} against {result.continuum.name}",
            *readings(curves_of([result])),
            f"Lags {lags[0]:.4g} to {lags[-1]:.4g} d in steps of {lags[1] - lags[0]:.4g} d; "
            f"{settings.basis} pixons from a starting size of {settings.start_size:.3g} d.",
            "",
            aligned(table),
            "",
            *_echo(*verdict),
            *_drift(result),
            f"Line chi2 {result.chi2:.1f} for {result._counted.sum()} points, "
            f"with {result.n_pixon:.1f} pixons.",
            *_correlations(result),
            convergence(result.diagnostics),
            f"Warnings: {codes(warnings)}.",
        ]
    )
