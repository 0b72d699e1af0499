"""Reasons to doubt a fit, each in plain words with a remedy."""

from collections.abc import Iterable, Iterator

import numpy as np
from scipy.ndimage import gaussian_filter1d

from pixonbayes._runtime.arrays import Array
from pixonbayes._runtime.messages import Notice
from pixonbayes.data.clocks import YEAR
from pixonbayes.features.correlate import values as correlation
from pixonbayes.features.fit.values import FitValues
from pixonbayes.inference.diagnostics import MAIN_RHAT, PIXEL_RHAT
from pixonbayes.output.quantities import facing_errors
from pixonbayes.output.verdict import echo_in_doubt, no_echo, not_converged, trend_only

# Response is piled at zero lag if this share of it lies within so many steps.
_PILED, _NEAR_STEPS = 0.3, 1.6
# A second peak rises to this many times the lowest point before it, and has this share from there.
_RISE, _SECOND_SHARE = 1.4, 0.04


def prompt_light(lags: Array, shares: Array) -> Iterator[Notice]:
    """Suggest the prompt term, given each lag's share of the response."""
    near = np.abs(lags) <= _NEAR_STEPS * (lags[1] - lags[0])
    later = shares[~near & (lags > 0)]
    if shares[near].sum() < _PILED or not len(later):
        return
    smooth = gaussian_filter1d(later, 1)
    risen = smooth > _RISE * np.minimum.accumulate(smooth)
    if risen.any() and later[smooth[: risen.argmax()].argmin() :].sum() > _SECOND_SHARE:
        yield Notice(
            "prompt-light",
            f"{shares[near].sum():.0%} of the response lies at zero lag, and there is a second "
            "peak. If you want the lag of an emission line whose flux also holds continuum, fit "
            "with --prompt. For the lag between two continuum bands, leave the fit as it is.",
        )


# The most, in σ, by which sampling the linearised likelihood may move a result unremarked.
_LARGEST_SHIFT = 0.5
# Response is piled at an edge if the outer twentieth of the window holds this share of it.
_EDGE_SHARE = 0.05
# However broad Ψ is, it is cut off if that twentieth has this share of its peak height. A best
# fit often has a false bump there, and needs the second.
_EDGE_HEIGHT, _BEST_EDGE_HEIGHT = 0.2, 0.5
# Fewer steps than this from the window's start to the half-response lag resolve nothing.
_FEWEST_STEPS = 1.5
# The centroid has drifted if faint response far from the bulk moves it by this share of the
# bulk's own lag or spread, whichever is larger.
_DRIFT = 0.18
# The bulk reaches this many times its spread, which takes in nearly all of an exponential tail.
_BULK_REACH = 5
# Two methods differ if they lie this many σ apart. A σ is at least this share of a lag step.
_FAR, _LEAST_ERROR = 3.0, 1 / 3
# Errors are suspect when the extra scatter more than doubles them.
_MUCH_INFLATED = 2.0
# Residuals are suspect at this many standard deviations from what noise gives.
_SIGNIFICANT = 3.5
# The window's width should be at most this share of the time that the line was observed.
_LONGEST_WINDOW = 1 / 3
# Lags are thinly covered below this share of the best overlap; response there is suspect
# above the second share of the total.
_THIN_OVERLAP = 0.5
_THIN_SHARE = 0.15
# The errors' correlation is clearly not zero if under this share of draws have the other sign.
_CLEARLY = 0.005
# With a smaller overlap than this at every lag, the two curves can hardly be compared.
_LEAST_OVERLAP = 1 / 3
# A trough is suspected if it raises ln L by this much.
_TROUGH_GAIN = 4.0
# An echo must lower N ln(sum of squares) by this much more than its pixons could by chance.
_LEAST_GAIN = 10.0
# Days. Half a day is over 2% of a shorter lag than this, and a quarter of a smaller error.
_SHORT_LAG, _SMALL_ERROR = 25.0, 2.0


def thinly_covered(overlap: Array) -> Array:
    """Mark lags at which gaps hide most of the continuum that the line would echo."""
    return overlap < _THIN_OVERLAP * overlap.max()


def doubts(result: FitValues) -> Iterator[Notice]:
    of_lags = _chain, _echo, _negative, _edges, _drift, _lags, _trend, _window
    of_points = _residuals, _inflated, _overstated, _outliers, _shared
    # The correlation measures any prompt light, and not the echo. Through that light the continuum
    # also follows each of the line's points, which lowers χ².
    skipped = (_lags, _trend, _overstated) if result.settings.prompt else ()
    for check in (*of_lags, *of_points, _prompt_light):
        if check not in skipped and not (
            result._signed and check in (_drift, _lags, _prompt_light)
        ):
            yield from check(result)


def bearing_on(result: FitValues, notices: Iterable[Notice]) -> list[Notice]:
    """Return the input's notices, less one about half a day where that is nothing to the lag."""
    lag = result._leading["centroid"]
    error = np.std(result._leading_draws["centroid"]) if result.draws else np.inf
    return bearing_on_lag(lag.value, float(error), notices)


def bearing_on_lag(lag: float, error: float, notices: Iterable[Notice]) -> list[Notice]:
    matters = abs(lag) < _SHORT_LAG or error < _SMALL_ERROR
    return [notice for notice in notices if matters or notice.code != "origin-assumed"]


def _mean_psi(result: FitValues) -> Array:
    """The size of the posterior mean, or else of the best fit."""
    return np.abs(result.draws["psi"].mean(axis=(0, 1)) if result.draws else result.best_fit)


def _shares(result: FitValues) -> Array:
    """Each lag's share of the response."""
    psi = _mean_psi(result)
    psi[[0, -1]] /= 2
    return psi / psi.sum()


def _blame_drift(result: FitValues) -> str:
    """Return a sentence to add, if the model has no drift, to what a drift would explain."""
    advice = " A slow drift of the line can cause this: fit with --drift auto."
    return advice if result.settings.drift == "none" else ""


def _blame_seasons(result: FitValues) -> str:
    """Return a sentence to add, for a light curve of several years, where one lag may not fit."""
    several = result._fitted is result.line and np.ptp(result.line.time) > YEAR
    return " The lag may change over the years: fit --seasons apart." if several else ""


def _chain(result: FitValues) -> Iterator[Notice]:
    found = result.diagnostics
    wanted = f"{MAIN_RHAT} on centroid and response, {PIXEL_RHAT} on pixels"
    yield from not_converged(
        found,
        wanted,
        f"Raise --max-steps.{_blame_seasons(result)}",
        result.settings.effective_draws,
    )
    if found and found.linearisation_shift > _LARGEST_SHIFT:
        yield Notice(
            "linearised",
            "The linearised likelihood is a poor guide here: the exact one would move a lag or the "
            f"response by about {found.linearisation_shift:.1f}σ. Use --likelihood exact.",
        )


def _echo(result: FitValues) -> Iterator[Notice]:
    if result.ln_bayes_factor_echo is not None:
        yield from no_echo(result.ln_bayes_factor_echo)
        yield from trend_only(result.ln_bayes_factor_echo, result.ln_bayes_factor_with_trend)
        return
    line = result.line
    weight, light = ~line.outlier / line.total_error, line._prompt_at_epochs
    trend = np.polynomial.Legendre.fit(
        line.time, line.flux - light, result.settings.trend, w=weight
    )
    plain, fitted = (
        (((line.flux - model) * weight) ** 2).sum()
        for model in (light + trend(line.time), line.predicted)
    )
    count = float(result.best.get("n_pixon", len(result.shape)))
    freedom = np.sqrt(count) if result._fitted is not line else count
    if len(line.time) * np.log(plain / fitted) < _LEAST_GAIN + freedom:
        yield Notice(
            "weak-echo",
            "The echo explains hardly more of the line than the background alone, so the lags "
            "mostly reflect the window and the prior. A sampled fit tests for an echo.",
        )


def _negative(result: FitValues) -> Iterator[Notice]:
    found = result._trough
    if found and found["gain"] > _TROUGH_GAIN and not echo_in_doubt(result.ln_bayes_factor_echo):
        yield Notice(
            "negative-response",
            f"The line seems to respond negatively near {found['lag']:.3g} d: a trough there, of "
            f"{found['depth']:.0%} of the response, raises ln L by {found['gain']:.1f}. This Ψ "
            "cannot go below zero, so its bands and lags may be wrong. Fit with --shape trough.",
        )


def _edges(result: FitValues) -> Iterator[Notice]:
    shares, psi, lags = _shares(result), _mean_psi(result), result.lags
    reach = max(2, round(len(lags) / 20))
    bright = psi.max() * (_EDGE_HEIGHT if result.draws else _BEST_EDGE_HEIGHT)
    start, end = (
        shares[outer].sum() > _EDGE_SHARE or psi[outer].mean() > bright
        for outer in (slice(reach), slice(-reach, None))
    )
    early = result._leading["half_response"].value - lags[0] < _FEWEST_STEPS * (lags[1] - lags[0])
    # A response may truly be at full height at zero lag, so that edge is judged more leniently.
    piled = {lags[0]: early if lags[0] == 0 else start, lags[-1]: end}
    for edge in (lag for lag, suspect in piled.items() if suspect):
        remedy = (
            "Allow negative lags, or use a finer --step."
            if edge == 0
            else f"Widen --lags.{_blame_drift(result)}"
        )
        yield Notice(
            "window-edge",
            f"Response is piled at the window's edge, {edge:.4g} d, and may go beyond it. {remedy}",
        )


def _drift(result: FitValues) -> Iterator[Notice]:
    shares, lags = _shares(result), result.lags
    running = np.cumsum(shares)
    middle = result.lag["half_response"].value
    # The narrower flank measures the bulk, since stray response widens only the other.
    flanks = np.abs(np.interp([0.16, 0.84], running - shares / 2, lags) - middle)
    spread = max(flanks.min(), lags[1] - lags[0])
    smooth = np.convolve(shares, np.ones(5))[2:-2]
    bulk = (np.abs(lags - middle) < _BULK_REACH * spread) | (smooth > smooth.max() / 4)
    centroid, of_bulk = shares @ lags, np.average(lags, weights=shares * bulk)
    if abs(centroid - of_bulk) > _DRIFT * max(abs(of_bulk), spread):
        reported = result.lag["centroid"].value
        yield Notice(
            "centroid-drift",
            f"Weak response at distant lags drags the centroid to {reported:.3g} d, from "
            f"{of_bulk:.3g} d for the main peak; the half-response lag is {middle:.3g} d. Quote "
            f"that too.{_blame_drift(result)}",
        )


def _lags(result: FitValues) -> Iterator[Notice]:
    """Cross-correlation weighs the core of Ψ, so it should lie between its peak and centroid."""
    iccf = correlation.centroid(result._detrended_correlation or result.cross_correlation)
    if not (iccf and result.draws) or echo_in_doubt(result.ln_bayes_factor_echo):
        return
    ours = [result.lag[name] for name in ("peak", "half_response", "centroid")]
    gaps = np.array([(iccf.value - one.value) for one in ours])
    errors = [
        max(np.hypot(*facing_errors(iccf, one)), _LEAST_ERROR * np.diff(result.lags)[0])
        for one in ours
    ]
    if abs(np.sign(gaps).sum()) == len(ours) and np.all(np.abs(gaps) > _FAR * np.array(errors)):
        yield Notice(
            "lags-differ",
            f"Cross-correlation gives {iccf.value:.3g} d, and the fit a centroid of "
            f"{ours[-1].value:.3g} d. Neither their errors nor the skew of Ψ explain that. Slow "
            "variation may pull the first, and the window the second: run `pixonbayes check`, and "
            "quote both.",
        )


def _trend(result: FitValues) -> Iterator[Notice]:
    if not echo_in_doubt(result.ln_bayes_factor_echo):
        remedy = "Try `correlate --detrend 1`, or fit with --trend 1"
        yield from correlation.trend_moves_lag(result.cross_correlation, remedy)


def _window(result: FitValues) -> Iterator[Notice]:
    width, span = np.ptp(result.lags), np.ptp(result.line.time)
    if width > _LONGEST_WINDOW * span:
        yield Notice(
            "window-too-long",
            f"The lag window is {width:.4g} d wide, but the line was observed for {span:.4g} d,"
            f" so long lags are poorly tested. Keep --lags within {_LONGEST_WINDOW * span:.3g} d.",
        )
    yield from low_overlap(result.overlap, _shares(result))


def low_overlap(overlap: Array, shares: Array) -> Iterator[Notice]:
    """Judge the `overlap` of the curves at each lag, given that lag's share of the response."""
    if (best := overlap.max()) < _LEAST_OVERLAP:
        yield Notice(
            "weak-echo",
            "The curves hardly overlap, and any smooth line passes for the echo of a continuum "
            "that was not observed. Doubt ln B and the lags.",
        )
    if best < _THIN_OVERLAP:
        yield Notice(
            "low-overlap",
            f"At no lag do more than {best:.0%} of the line's epochs echo an observed continuum, "
            "so the fit had to guess most of it. Choose a --time-range that both curves cover.",
        )
    if (share := shares[thinly_covered(overlap)].sum()) > _THIN_SHARE:
        yield Notice(
            "low-overlap",
            f"{share:.0%} of the response lies at lags where gaps leave little overlap between the "
            "curves (shaded in the figure), and false peaks gather there. Check it against a fit "
            "whose window leaves those lags out.",
        )


def _excess(mean_square: float, count: int) -> float:
    """Return how many σ a χ² a point lies above 1 (Wilson & Hilferty 1931)."""
    return float((np.cbrt(mean_square) - 1) * np.sqrt(4.5 * count))


def _residuals(result: FitValues) -> Iterator[Notice]:
    # A line that is no simple echo can be matched by bending the continuum, so check both.
    line = "line" if result._fitted is result.line else "summed line"
    for role, curve in ((line, result.line), ("continuum", result.continuum)):
        residuals = curve.residuals[~curve.outlier]
        mean_square = (residuals**2).mean()
        if curve is result.continuum:
            # Epochs within one step of the model share the walk's wander there, and count as one.
            steps = np.searchsorted(curve.model_time, curve.time[~curve.outlier])
            counts = np.bincount(steps)
            residuals = np.bincount(steps, residuals)[counts > 0] / counts[counts > 0]
        if _excess(mean_square, len(residuals)) > _SIGNIFICANT:
            yield Notice(
                "poor-fit",
                f"The {role}'s chi2 is {mean_square:.2f} a point even with extra scatter, so the "
                "line is not a simple echo. Look at the overview; try other --lags."
                + _blame_seasons(result)
                + _blame_drift(result),
            )
        r = residuals[1:] @ residuals[:-1] / (residuals @ residuals)
        if r * np.sqrt(len(residuals)) > _SIGNIFICANT:
            yield Notice(
                "correlated-residuals",
                f"Neighbouring residuals of the {role} are correlated (r = {r:.2f}), so "
                "the model misses something and the intervals are too narrow. Try other --lags, or "
                f"a finer --step.{_blame_seasons(result)}{_blame_drift(result)}",
            )


def _inflated(result: FitValues) -> Iterator[Notice]:
    # The continuum's total error includes its wander within a step, which is no fault.
    own = np.hypot(result.continuum.error, result.best.continuum_scatter)
    for curve, total in ((result.continuum, own), (result._fitted, result._fitted.total_error)):
        seen = np.isfinite(curve.error)
        factor = np.median(total[seen] / curve.error[seen])
        if factor > _MUCH_INFLATED:
            yield Notice(
                "errors-inflated",
                f"The errors of {curve.name} had to grow {factor:.1f}-fold to match its scatter. "
                "The intervals allow for this if the excess is white noise. Check the errors and "
                "the calibration.",
            )


def _overstated(result: FitValues) -> Iterator[Notice]:
    count = result._counted.sum()
    share = result.chi2 / count
    if share < _MUCH_INFLATED**-2 and _excess(share, count) < -_SIGNIFICANT:
        yield Notice(
            "errors-too-large",
            f"The line's chi2 is only {share:.2f} a point, so the errors of {result._fitted.name} "
            "seem overstated or correlated, and the intervals may be too wide. Check the errors.",
        )


def _outliers(result: FitValues) -> Iterator[Notice]:
    for curve in (result.continuum, result._fitted):
        if curve.outlier.any():
            times = np.unique(curve.time[np.nonzero(curve.outlier)[0]])
            shown = ", ".join(f"{time:.10g}" for time in times[:5]) + (" ..." * (len(times) > 5))
            action = (
                "They were set aside."
                if result.settings.robust
                else "They were fitted like the rest; --robust sets them aside."
            )
            yield Notice(
                "outliers",
                f"{curve.name} has outliers at {len(times)} of {len(curve.time)} epochs: {shown}. "
                + action,
            )


def _shared(result: FitValues) -> Iterator[Notice]:
    if "error_correlation" in result.draws:
        yield from shared_errors(result.draws["error_correlation"])


def shared_errors(draws: Array) -> Iterator[Notice]:
    """Note a correlation of the two curves' errors that is clearly not zero."""
    if min((draws > 0).mean(), (draws < 0).mean()) < _CLEARLY:
        yield Notice(
            "shared-errors",
            f"The two curves' errors have a correlation of {np.median(draws):.2f}, as when both "
            "come from the same spectra. The model allows for that; cross-correlation does not, "
            "and may peak falsely at zero lag.",
        )


def _prompt_light(result: FitValues) -> Iterator[Notice]:
    """Between continuum bands the response near zero lag is the signal, and must stay in Ψ."""
    if result._is_band and result.settings.prompt:
        yield Notice(
            "prompt-in-bands",
            "--prompt takes the shortest lags out of Ψ, and between continuum bands those are the "
            "disc's. These lags and the disc's size are then too large. Fit without --prompt.",
        )
    elif result._fitted is result.line and not (result._is_band or result.settings.prompt):
        yield from prompt_light(result.lags, _shares(result))
