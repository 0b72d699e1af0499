"""Every figure of a result, by name: each finds the numbers, and has `plots` draw them.

This module loads Matplotlib, so import it only when a figure is wanted.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from pixonbayes._plumbing.arrays import Array
from pixonbayes._plumbing.messages import InputError
from pixonbayes.inference.cross_correlation import THRESHOLD
from pixonbayes.plots import chains, cross_correlation, evidence, fit, maps, sets, telescopes, text
from pixonbayes.plots.style import BAND_COLOURS, house_style
from pixonbayes.plots.values import Bands, Basis, Curve, Lag, Transfer
from pixonbayes.results import correlation
from pixonbayes.results.calibration import Calibration
from pixonbayes.results.checks import thinly_covered
from pixonbayes.results.comparison import Comparison
from pixonbayes.results.map_result import MapResult
from pixonbayes.results.quantities import MAIN, choose, estimate
from pixonbayes.results.reconstruction import Reconstruction
from pixonbayes.results.result import Result
from pixonbayes.results.result_set import ResultSet
from pixonbayes.results.saved import Saved
from pixonbayes.results.verdict import DECISIVE, echo_in_doubt


def draw(name: str, result: Saved, **options: Any) -> Figure:
    """Draw a figure in the house style, under any caution about the fits behind it."""
    with house_style():
        figure = FIGURES[name](result, **options)
        text.caution(figure, [*_no_echo(result), *_unconverged(result)])
    return figure


def _no_echo(result: Saved) -> Iterator[str]:
    if isinstance(result, Result | Comparison) and echo_in_doubt(result.ln_bayes_factor_echo):
        yield f"No echo is established: ln B = {result.ln_bayes_factor_echo:.1f}"
    elif isinstance(result, ResultSet):
        labels = [key for key, one in result.items() if echo_in_doubt(one.ln_bayes_factor_echo)]
        if labels:
            yield f"No echo is established: {text.some_of(labels, len(result))}"


def _unconverged(result: Saved) -> Iterator[str]:
    if isinstance(result, Result) and (found := result.diagnostics) and not found.converged:
        yield f"Not converged: R-hat {found.max_rhat:.3f}, effective sample {found.min_ess:.0f}"
    elif isinstance(result, ResultSet | Comparison):
        chains_of = {label: one.diagnostics for label, one in result.fits.items()}
        if labels := [label for label, one in chains_of.items() if one and not one.converged]:
            yield f"Not converged: {text.some_of(labels, len(chains_of))}"


def _overview(result: Result) -> Figure:
    curves = _curve(result.continuum), _curve(result.line)
    return fit.overview(*curves, _transfer(result), robust=result.settings.robust)


def _bands(result: Result, truth: tuple[Array, Array] | None = None) -> Figure:
    pair = None if truth is None else _checked(truth)
    return fit.bands(_transfer(result), result.best.pixon_size, pair)


def _corner(result: Result, quantities: Sequence[str] | None = None) -> Figure:
    return chains.corner(choose(result, MAIN if quantities is None else quantities))


def _trace(result: Result) -> Figure:
    drift = [f"drift_{name}" for name in result.drift or ()]
    return chains.trace(choose(result, [*MAIN, *drift]))


def _cross_correlation(result: Result) -> Figure:
    found, centroid = result.cross_correlation, result._iccf_centroid
    if "r" not in found:
        raise InputError("This result was saved without its cross-correlation curve. Fit again.")
    return cross_correlation.cross_correlation(
        found["lags"],
        found["r"],
        found["draws"],
        centroid=estimate(centroid) if centroid else None,
        level=THRESHOLD * float(found["r_max"]),
        words=correlation.in_words(found),
    )


def _calibration(result: Result | Calibration) -> Figure:
    found = result.calibration.values() if isinstance(result, Result) else [result]
    if not found:
        raise InputError("This fit intercalibrated no telescopes. Fit with calibrate=True.")
    return telescopes.calibration(
        telescopes.Change(one.observed, one.curve, one.reference) for one in found
    )


def _evidence(comparison: Comparison) -> Figure:
    best = max(one.ln_z for one in comparison.evidence.values())
    bases = [
        Basis(
            name=name,
            difference=comparison.evidence[name].ln_z - best,
            error=comparison.evidence[name].ln_z_error,
            weight=weight,
            transfer=_transfer(comparison.fits[name]),
        )
        for name, weight in comparison.weights.items()
    ]
    return evidence.evidence(
        bases,
        decisive=DECISIVE,
        echo_verdict=comparison._echo_verdict,
        ln_b=comparison.ln_bayes_factor_echo,
        failed=len(comparison.failures),
    )


def _lag_by_time(results: ResultSet) -> Figure:
    return sets.lag_by_time(_lags(results), failed=len(results.failures))


def _lag_by_wavelength(results: ResultSet) -> Figure:
    if (disc_lag := results.disc_lag) is None:
        raise InputError("These fits have no wavelengths. Give `wavelengths` to fit_many.")
    wavelengths = results.wavelengths
    grid = np.linspace(0.95 * min(wavelengths.values()), 1.05 * max(wavelengths.values()), 200)
    law = grid, disc_lag * results._disc_shape(grid)
    return sets.lag_by_wavelength(
        _lags(results), wavelengths, disc_lag, law, failed=len(results.failures)
    )


def _map(result: MapResult) -> Figure:
    response = result.lag_by_velocity["response"]
    return maps.velocity_delay_map(result.velocity, result.map, response, _transfer(result))


def _signal_to_noise(result: MapResult) -> Figure:
    error = result.map_error
    ratio = result.map / np.where(error > 0, error, np.nan)
    return maps.signal_to_noise(result.velocity, result.lags, ratio)


def _lag_by_velocity(result: MapResult) -> Figure:
    difference = result.blue_minus_red
    return maps.lag_by_velocity(
        result.lag_by_velocity, result.mean_spectrum, estimate(difference) if difference else None
    )


def _spectra(result: MapResult) -> Figure:
    seen, mean = result.spectra, result.mean_spectrum
    return maps.spectra(
        seen.time,
        result.velocity,
        data=seen.flux - mean,
        model=seen.predicted - mean,
        residuals=seen.residuals,
        masked=~np.isfinite(seen.error),
    )


FIGURES: dict[str, Callable[..., Figure]] = {
    "overview": _overview,
    "bands": _bands,
    "corner": _corner,
    "trace": _trace,
    "cross_correlation": _cross_correlation,
    "calibration": _calibration,
    "evidence": _evidence,
    "lag_by_time": _lag_by_time,
    "lag_by_wavelength": _lag_by_wavelength,
    "map": _map,
    "signal_to_noise": _signal_to_noise,
    "lag_by_velocity": _lag_by_velocity,
    "spectra": _spectra,
}


def _by_level(bounds: Mapping[str, Array]) -> Bands:
    return {n: (bounds[f"lower{n}"], bounds[f"upper{n}"]) for n in BAND_COLOURS if bounds}


def _curve(curve: Reconstruction) -> Curve:
    return Curve(
        name=curve.name,
        time=curve.time,
        flux=curve.flux,
        error=curve.total_error,
        residuals=curve.residuals,
        outlier=curve.outlier,
        labels=curve.labels,
        model_time=curve.model_time,
        model=curve.model,
        bands=_by_level(curve.bands),
        drift=curve.drift,
        drift_bands=_by_level(curve.drift_bands),
    )


def _transfer(result: Result) -> Transfer:
    levels = BAND_COLOURS if result.draws else ()
    return Transfer(
        lags=result.lags,
        best_fit=result.best_fit,
        median=result.median if result.draws else None,
        bands={level: result.band(level / 100) for level in levels},
        thin=thinly_covered(result.overlap),
        centroid=estimate(result.lag["centroid"]),
    )


def _lags(results: ResultSet) -> list[Lag]:
    return [
        Lag(
            line=results.lines[label],
            span=(one.line.time[0], one.line.time[-1]),
            centroid=estimate(one.lag["centroid"]),
            cross_correlation=estimate(iccf) if (iccf := one._iccf_centroid) else None,
        )
        for label, one in results.items()
    ]


def _checked(truth: tuple[Array, Array]) -> Array:
    message = "truth must be (lags, psi): two arrays of numbers, of the same length."
    try:
        pair = np.asarray(truth, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(message) from error
    if pair.ndim != 2 or len(pair) != 2:
        raise InputError(message)
    return pair
