"""Results as they are printed."""

import math
from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np

from pixonbayes._plumbing.labels import excerpt, listing
from pixonbayes._plumbing.messages import Notice
from pixonbayes.results import correlation
from pixonbayes.results.intervals import Interval
from pixonbayes.results.verdict import DECISIVE, echo_in_doubt

if TYPE_CHECKING:
    from pixonbayes.results.comparison import Comparison
    from pixonbayes.results.result import Result
    from pixonbayes.results.result_set import ResultSet


def aligned(rows: Sequence[Sequence[str]]) -> str:
    """Lay out cells, with the first column to the left and the others to the right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join(
        "  ".join([first.ljust(widths[0]), *map(str.rjust, rest, widths[1:])]).rstrip()
        for first, *rest in rows
    )


def _cells(interval: Interval) -> list[str]:
    """Return best fit, median and both intervals, to two figures of the 68% half-width or more."""
    low, high = interval.lower68, interval.upper68
    size = max(abs(value) for value in interval.as_dict().values()) or 1.0
    resolution = (
        (high - low) / 2 if low is not None and high is not None and high > low else size / 30
    )
    decimals = 1 - math.floor(math.log10(resolution))
    if 1e-3 <= size < 1e5:
        spec = f".{max(decimals, 0)}f"
    else:
        spec = f".{max(decimals + math.floor(math.log10(size)), 1)}e"
    best = format(interval.best_fit, spec)
    if interval.median is None:
        return [best, "", "", ""]
    wide = f"{interval.lower95:{spec}} to {interval.upper95:{spec}}"
    return [best, format(interval.median, spec), f"{low:{spec}} to {high:{spec}}", wide]


def _interval_table(title: str, rows: Mapping[str, Interval], sampled: bool) -> list[list[str]]:
    table = [[title, "best fit", "median", "68% interval", "95% interval"]]
    table += [[name, *_cells(interval)] for name, interval in rows.items()]
    return [cells if sampled else cells[:2] for cells in table]


def _codes(warnings: Sequence[Notice]) -> str:
    """List the codes, as in "no-echo, window-edge (doubts); outliers (note)"."""
    codes: dict[str, list[str]] = {}
    for code, severity in {notice.code: notice.severity for notice in warnings}.items():
        codes.setdefault(severity, []).append(code)
    groups = (f"{', '.join(own)} ({kind}{'s' * (len(own) > 1)})" for kind, own in codes.items())
    return "; ".join(groups) or "none"


def _ln_b(result: "Result | Comparison") -> str:
    if result.ln_bayes_factor_echo is None:
        return ""
    return f"{result.ln_bayes_factor_echo:.1f} +/- {result.ln_bayes_factor_echo_error:.1f}"


def _no_echo(result: "Result | Comparison") -> list[str]:
    if not echo_in_doubt(result.ln_bayes_factor_echo):
        return []
    return [f"No echo is established: ln B = {_ln_b(result)}, under {DECISIVE:g}. Doubt the lags."]


def no_echo_among(ln_bayes_factors: Mapping[str, float | None]) -> list[str]:
    """Return the line that heads a table of several fits, if any of them has no sure echo."""
    labels = [label for label, ln_b in ln_bayes_factors.items() if echo_in_doubt(ln_b)]
    if not labels:
        return []
    return [f"No echo is established for {listing(labels, 6)}: ln B is under {DECISIVE:g}."]


def _echo(result: "Result") -> list[str]:
    if not _ln_b(result) or _no_echo(result):
        return []
    return [f"An echo is favoured: ln B = {_ln_b(result)}."]


def _drift(result: "Result") -> list[str]:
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


def _references(result: "Result") -> list[str]:
    named = [f"{excerpt(one.reference)} for the {role}" for role, one in result.calibration.items()]
    return [f"The reference telescope is {' and '.join(named)}."] if named else []


def _readings(*fits: "Result") -> list[str]:
    """Return a line for each source of these fits, with the columns and rows that were read."""
    curves = (curve for fit in fits for curve in (fit.continuum, fit._fitted))
    return list(dict.fromkeys(f"Read {one.name}: {one.reading}." for one in curves if one.reading))


def describe_fit(result: "Result") -> str:
    settings, lags, diagnostics = result.settings, result.lags, result.diagnostics
    chain = "Posterior not sampled."
    if diagnostics:
        chain = (
            f"{'Converged' if diagnostics.converged else 'NOT CONVERGED'}: smallest effective "
            f"sample {diagnostics._least_ess:.0f}, largest R-hat {diagnostics.max_rhat:.3f}."
        )
    rows = {name.replace("_", "-"): interval for name, interval in result._rows().items()}
    return "\n".join(
        [
            *_no_echo(result),
            f"{result._fitted.name} against {result.continuum.name}",
            *_readings(result),
            f"Lags {lags[0]:.4g} to {lags[-1]:.4g} d in steps of {lags[1] - lags[0]:.4g} d; "
            f"{settings.basis} pixons from a starting size of {settings.start_size:.3g} d.",
            "",
            aligned(_interval_table("", rows, bool(result.draws))),
            "",
            *_echo(result),
            *_drift(result),
            f"Line chi2 {result.chi2:.1f} for {result._counted.sum()} points, "
            f"with {result.n_pixon:.1f} pixons.",
            f"Cross-correlation: {correlation.in_words(result.cross_correlation)}.",
            chain,
            f"Warnings: {_codes(result.warnings)}.",
        ]
    )


def describe_comparison(comparison: "Comparison") -> str:
    best = max(one.ln_z for one in comparison.evidence.values())
    rows = [
        ["basis", "ln Z", "from best", "weight", "n_pixon", "chi2", "centroid (d)", "68% interval"]
    ]
    for basis, fit in comparison.fits.items():
        evidence = comparison.evidence[basis]
        rows.append(
            [
                basis,
                f"{evidence.ln_z:.2f} +/- {evidence.ln_z_error:.2f}",
                f"{evidence.ln_z - best:.2f}",
                f"{comparison.weights[basis]:.2f}",
                f"{fit.n_pixon:.1f}",
                f"{fit.chi2:.1f}",
                *_cells(fit.lag["centroid"])[slice(1, 3) if fit.draws else slice(2)],
            ]
        )
    rows += [[basis, "failed", *[""] * 6] for basis in comparison.failures]
    no_echo, sampled = comparison.no_echo, bool(comparison.average.draws)
    title = "averaged over bases" if sampled else "leading basis"
    lags = {f"{name.replace('_', '-')} (d)": lag for name, lag in comparison.average.lag.items()}
    return "\n".join(
        [
            *_no_echo(comparison),
            aligned(rows),
            "",
            comparison.verdict,
            "Each ln Z is conditional on a pixon map chosen from the same data.",
            f"{comparison._echo_verdict}: ln B = {comparison.ln_bayes_factor_echo:.1f} against no "
            f"echo, which has ln Z = {no_echo.ln_z:.2f} +/- {no_echo.ln_z_error:.2f}.",
            "",
            aligned(_interval_table(title, lags, sampled)),
            "",
            *_references(comparison.average),
            *_readings(*comparison.fits.values()),
            f"Warnings: {_codes(comparison.warnings)}.",
        ]
    )


def describe_set(results: "ResultSet") -> str:
    centroids = {label: fit.lag["centroid"] for label, fit in results.items()}
    table = _interval_table("centroid (d)", centroids, any(fit.draws for fit in results.values()))
    tested = any(map(_ln_b, results.values()))
    table[0] += ["half-response", "cross-correlation", *["ln B"] * tested, "warnings"]
    for cells, fit in zip(table[1:], results.values(), strict=True):
        iccf = fit._iccf_centroid
        cells += [
            f"{fit.lag['half_response'].value:.2f}",
            f"{iccf.best_fit:.2f}" if iccf else "none",
            *[_ln_b(fit)] * tested,
        ]
        cells.append(_codes(fit.warnings))
    lines = no_echo_among({label: fit.ln_bayes_factor_echo for label, fit in results.items()})
    lines += [
        f"{line}  {cells[-1]}"
        for line, cells in zip(
            aligned([cells[:-1] for cells in table]).split("\n"), table, strict=True
        )
    ]
    lines += [f"{label}: failed" for label in results.failures]
    lines += [f"{label}: {words}" for label, fit in results.items() for words in _references(fit)]
    lines += _readings(*results.values())
    if results.disc_lag is not None:
        lines.append(
            f"\nThin disc: lag = {results.disc_lag:.3g} d x "
            f"((wavelength / {results.wavelengths['continuum']:g})^(4/3) - 1)."
        )
    return "\n".join([*lines, *_joint(results)])


def _joint(results: "ResultSet") -> list[str]:
    """Return tables of the disc's law, and of the steps in lag from each line to the next."""
    lines = []
    if disc := results.disc:
        rows = {"lag (d) at exponent 4/3": disc.lag}
        if disc.free_lag and disc.exponent:
            rows |= {"lag (d) at a free exponent": disc.free_lag, "exponent": disc.exponent}
        lines += [
            aligned(_interval_table("disc", rows, sampled=True)),
            f"At 4/3, chi2 is {disc.chi2:.1f} for {disc.degrees_of_freedom} degrees of freedom.",
            *["The data do not bound a free exponent, nor the lag that goes with it."]
            * disc._unbounded,
        ]
    steps = {
        f"{second} less {first}": results.lag_differences[first, second]
        for group in results._groups
        for first, second in pairwise(group)
    }
    if steps:
        lines += ["", aligned(_interval_table("fitted jointly (d)", steps, sampled=True))]
    return lines
