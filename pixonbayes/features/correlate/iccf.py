"""The interpolated cross-correlation centroid, with FR/RSS errors.

Gaskell & Peterson (1987) give the method, and Peterson et al. (1998, 2004) the centroid and the
errors by flux randomisation and random subset selection. As there, a correlation gives no lag if
its peak is not significant, or lies at an end of the lags that were searched.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import betainc

from pixonbayes._runtime.arrays import Array, frozen
from pixonbayes._runtime.compiled import compiled, inner
from pixonbayes._runtime.messages import InputError
from pixonbayes.data.epochs import cadence
from pixonbayes.data.light_curve import LightCurve
from pixonbayes.data.reading import MIN_EPOCHS
from pixonbayes.inference.window import on_round_steps

# Days within which two times are the same.
SAME_TIME = 1e-7
# Running totals serve for more epochs than this between two knots. Fewer are quicker one by one.
_FEW = 4
# Between knots closer than this share of the span, the totals' rounding would swamp the slope.
_SHORTEST = 1e-4


@compiled
def shifted_sums(time: Array, flux: Array, knots: Array, values: Array, shifts: Array) -> Array:
    """Pair x = `flux` at `time` with y = `values` interpolated from `knots` to time + shift.

    `flux` and `values` have a row for each version of the curves, and are NaN at epochs that it
    leaves out. Returns n, Σx, Σy, Σx², Σy² and Σxy, of shape (6, shifts, versions).

    Between two knots y = level + slope × t. So the epochs between them enter the sums only through
    Σ1, Σt, Σt², Σx, Σxt and Σx², which are differences of running totals. A shift then costs about
    as many operations as the sparser curve has epochs, however dense the other is.
    """
    sums = np.zeros((6, len(shifts), len(flux)))
    t, x, totals = np.empty(len(time)), np.empty(len(time)), np.zeros((len(time) + 1, 5))
    u, v = np.empty(len(knots)), np.empty(len(knots))
    shortest = _SHORTEST * max(abs(time[0]), abs(time[-1]))
    for version in range(len(flux)):
        count, last = _kept(time, flux[version], t, x), _kept(knots, values[version], u, v) - 1
        for i in range(count):
            for column, term in enumerate((t[i], t[i] * t[i], x[i], x[i] * t[i], x[i] * x[i])):
                totals[i + 1, column] = totals[i, column] + term
        for index in range(len(shifts) if last > 0 else 0):
            shift = shifts[index]
            i = start = _first_from(t, 0, count, u[0] - shift - SAME_TIME / 2)
            stop = _first_from(t, start, count, u[last] - shift + SAME_TIME / 2)
            right, sy, syy, sxy = 1, 0.0, 0.0, 0.0
            while i < stop:
                right = _first_from(u, right, last, t[i] + shift)
                slope = (v[right] - v[right - 1]) / (u[right] - u[right - 1])
                end = u[right] - shift
                if i + _FEW < stop and t[i + _FEW] < end and u[right] - u[right - 1] > shortest:
                    j, level = _first_from(t, i + _FEW, stop, end), v[right] - slope * end
                    st, stt = totals[j, 0] - totals[i, 0], totals[j, 1] - totals[i, 1]
                    sx, sxt = totals[j, 2] - totals[i, 2], totals[j, 3] - totals[i, 3]
                    sy += (j - i) * level + slope * st
                    syy += (j - i) * level * level + slope * (2 * level * st + slope * stt)
                    sxy += level * sx + slope * sxt
                    i = j
                else:
                    y = v[right] + slope * (t[i] - end)
                    sy, syy, sxy, i = sy + y, syy + y * y, sxy + x[i] * y, i + 1
            sx, sxx = totals[stop, 2] - totals[start, 2], totals[stop, 4] - totals[start, 4]
            for row, total in enumerate((float(stop - start), sx, sy, sxx, syy, sxy)):
                sums[row, index, version] = total
    return sums


@inner
def _kept(time: Array, flux: Array, kept_time: Array, kept_flux: Array) -> int:
    """Copy the epochs that have a flux, and count them."""
    count = 0
    for i in range(len(time)):
        kept_time[count], kept_flux[count] = time[i], flux[i]
        count += flux[i] == flux[i]
    return count


@inner
def _first_from(ascending: Array, low: int, stop: int, bound: float) -> int:
    """Return the first index from `low` whose value reaches `bound`, or else `stop`.

    Strides double until they pass it, so an answer that is near is found at once.
    """
    high, stride = low, 1
    while high < stop and ascending[high] < bound:
        low, high, stride = high + 1, min(high + stride, stop), 2 * stride
    while low < high:
        middle = (low + high) // 2
        if ascending[middle] < bound:
            low = middle + 1
        else:
            high = middle
    return low


# The customary fraction of the peak above which the centroid is taken.
THRESHOLD = 0.8
# A peak must be significant at the customary 95%.
_CHANCE = 0.05
# Below this chance by Student's test, a peak need not be compared with those of shuffled fluxes.
_CERTAIN = 1e-9
_SHUFFLES = 200
# The lag step is half the finer cadence, within these counts of steps in the window.
_STEPS_PER_CADENCE = 2
_WINDOW_STEPS = (30, 60)
# The peak's own lag needs finer steps than the centroid does.
FINE_STEPS = (120, 400)
# The fewest and the most steps of an autocorrelation.
_OWN_STEPS = (100, 2000)
# A peak is followed past either end of the window by up to this many widths of the window.
_MARGIN = 2
# Fewer pairs than this correlate well by chance.
_MIN_PAIRS = 5
# Draws are worked in batches of about this many values, which bounds the memory.
_BATCH_VALUES = 60_000

# In a fit's values, this leads the names of those that belong to the detrended curves.
DETRENDED = "detrended_"
# Curves that were not detrended keep, under this name, the centroid that they would then give.
WITHOUT_SLOPES = "centroid_without_slopes"
# Why a correlation may give no lag, in the order that they are tested.
FAILURES = {
    "weak": "its peak is not significant",
    "edge": "it still rises at an end of the lag window",
    "open": f"it never falls to {THRESHOLD} of its peak",
}


@dataclass(frozen=True, eq=False)
class CrossCorrelation:
    """Lags are in days, observed frame, and positive when the line follows the continuum.

    Attributes:
        lags, r: The data's own correlation coefficient, NaN where the curves hardly overlap.
        r_max: Its largest value among the lags searched.
        centroid: Its centroid; NaN if there is a `failure`.
        failure: A key of `FAILURES`, or "".
        draws: The centroids of the FR/RSS realisations, without those that failed.
        failed_share: The share of realisations that failed; NaN if none was made.
        peak, peak_draws: The lag of `r_max`, and those of the same realisations.
    """

    lags: Array
    r: Array
    r_max: float
    centroid: float
    failure: str
    draws: Array
    failed_share: float
    peak: float
    peak_draws: Array


class _Peaks(NamedTuple):
    """The correlation of each version of the curves; `r` has shape (lags, versions)."""

    r: Array
    r_max: Array
    by_chance: Array
    centroid: Array
    peak: Array
    failure: Array


class _Realisations(NamedTuple):
    """Versions of one curve, of shape (versions, epochs). An epoch that is left out is NaN."""

    time: Array
    flux: Array


def cross_correlate(
    continuum: LightCurve,
    line: LightCurve,
    lags: tuple[float, float],
    rng: np.random.Generator,
    *,
    draws: int = 500,
    steps: tuple[int, int] = _WINDOW_STEPS,
) -> CrossCorrelation:
    """Cross-correlate two curves, interpolating each in turn and averaging the coefficients.

    The peak is sought within `lags`. The run of lags around it with r ≥ 0.8 r_max gives the
    centroid, and may reach past either end of the window by twice the window's width.
    `steps` gives the fewest and the most steps in the window.

    Each peak must pass Student's test. Pure noise often does, at the best of many lags, so the
    data's own peak must also be higher than those of shuffled fluxes.
    """
    grid, inside = _lag_grid(continuum, line, lags, steps)
    curves = [_standardise(curve, continuum.time[0]) for curve in (continuum, line)]
    first, second = (_Realisations(t, f[None]) for t, f, _ in curves)
    own = _peaks(first, second, grid, inside)
    doubtful = _CERTAIN < own.by_chance[0] < _CHANCE
    if doubtful and own.r_max[0] <= _reached_by_noise(first, second, grid[inside]):
        nothing = np.array([np.nan])
        own = own._replace(centroid=nothing, peak=nothing, failure=np.array(["weak"]))

    batch = max(1, _BATCH_VALUES // max(len(continuum), len(line)))
    sampled = [np.empty((2, 0))]
    for done in range(0, 0 if own.failure[0] else draws, batch):
        first, second = (_resample(*curve, min(batch, draws - done), rng) for curve in curves)
        more = _peaks(first, second, grid, inside)
        sampled.append(np.array([more.centroid, more.peak]))
    found, peaks = np.hstack(sampled)
    shown = np.isfinite(own.r[:, 0])
    shown[inside] = True
    return CrossCorrelation(
        lags=frozen(grid[shown]),
        r=frozen(own.r[shown, 0]),
        r_max=float(own.r_max[0]),
        centroid=float(own.centroid[0]),
        failure=str(own.failure[0]),
        draws=frozen(found[np.isfinite(found)]),
        failed_share=float(np.isnan(found).mean()) if found.size else np.nan,
        peak=float(own.peak[0]),
        peak_draws=frozen(peaks[np.isfinite(found)]),
    )


def plain_and_detrended(
    continuum: LightCurve,
    line: LightCurve,
    lags: tuple[float, float],
    rng: np.random.Generator,
    *,
    draws: int,
    trend: int,
) -> dict[str, Array]:
    """Return the fields of the curves' `CrossCorrelation`, and of the detrended curves' too."""
    found = dict(vars(cross_correlate(continuum, line, lags, rng, draws=draws)))
    if trend and trend <= min(map(_highest_order, (continuum, line))):
        first, second = detrended(continuum, trend), detrended(line, trend)
        more = vars(cross_correlate(first, second, lags, rng, draws=draws))
        found |= {DETRENDED + name: one for name, one in more.items()}
    elif draws:
        found |= without_slopes(continuum, line, lags)
    return {name: frozen(one) for name, one in found.items()}


def without_slopes(
    continuum: LightCurve,
    line: LightCurve,
    lags: tuple[float, float],
    steps: tuple[int, int] = _WINDOW_STEPS,
) -> dict[str, float]:
    """Return the centroid once a straight line is taken from each curve, under its saved name."""
    if min(map(_highest_order, (continuum, line))) < 1:
        return {}
    level = detrended(continuum, 1), detrended(line, 1)
    found = cross_correlate(*level, lags, np.random.default_rng(0), draws=0, steps=steps)
    return {WITHOUT_SLOPES: found.centroid}


def autocorrelation(curve: LightCurve, step: float) -> dict[str, Array]:
    """Return the curve's interpolated correlation `r` with itself, on `lags` to half its span."""
    time, flux, _ = _standardise(curve, curve.time[0])
    lags = np.linspace(0, time[-1] / 2, int(np.clip(time[-1] / 2 / step, *_OWN_STEPS)) + 1)
    itself = _Realisations(time, flux[None])
    return {"lags": frozen(lags), "r": frozen(_both_ways(itself, itself, lags)[0][:, 0])}


def detrended(curve: LightCurve, order: int) -> LightCurve:
    """Take out the least-squares polynomial (Welsh 1999), and keep the mean.

    Epochs weigh alike, as they do in the correlation: the scatter about a trend is mostly the
    source's own.
    """
    if not order:
        return curve
    if order > _highest_order(curve):
        raise InputError(
            f"{curve.name} has too few epochs for a trend of order {order}. Lower the order."
        )
    trend = np.polynomial.Legendre.fit(curve.time, curve.flux, order)(curve.time)
    return curve._replace(flux=curve.flux - trend + curve.flux.mean())


def _highest_order(curve: LightCurve) -> int:
    return len(np.unique(curve.time)) - MIN_EPOCHS


def _lag_grid(
    continuum: LightCurve, line: LightCurve, lags: tuple[float, float], limits: tuple[int, int]
) -> tuple[Array, slice]:
    """Return lags over the window and its margins, and the slice of them that is searched.

    That is the window and one step each side, so that a true peak on an end of it still counts.
    """
    low, high = lags
    finer = min(np.median(np.diff(np.unique(curve.time))) for curve in (continuum, line))
    steps = int(np.clip(round(_STEPS_PER_CADENCE * (high - low) / finer), *limits))
    margin = _MARGIN * steps
    grid = low + (high - low) / steps * np.arange(-margin, steps + margin + 1)
    return grid, slice(margin - 1, margin + steps + 2)


def _reached_by_noise(first: _Realisations, second: _Realisations, lags: Array) -> float:
    """Return the r_max that is passed with `_CHANCE` when one curve's fluxes are shuffled."""
    # The verdict on the data should not depend on the seed.
    rng = np.random.default_rng(0)
    copies = [one._replace(flux=one.flux.repeat(_SHUFFLES, 0)) for one in (first, second)]
    reached = []
    for noise in range(2):
        pair = copies.copy()
        pair[noise] = pair[noise]._replace(flux=rng.permuted(pair[noise].flux, axis=1))
        r = np.nan_to_num(_both_ways(pair[0], pair[1], lags)[0])
        reached.append(np.quantile(r.max(axis=0), 1 - _CHANCE, method="higher"))
    return max(reached)


def _standardise(curve: LightCurve, origin: float) -> tuple[Array, Array, Array]:
    """Return time from `origin`, and flux and error of order one, with repeated epochs averaged."""
    scale = np.ptp(curve.flux)
    # Rounding removes the noise that a distant zero of time leaves in the last digits.
    time, epoch = np.unique(np.round((curve.time - origin) / SAME_TIME), return_inverse=True)
    weight = (scale / curve.error) ** 2
    total = np.bincount(epoch, weight)
    flux = np.bincount(epoch, weight * (curve.flux - curve.flux.mean()) / scale) / total
    return time * SAME_TIME, flux, total**-0.5


def _resample(
    time: Array, flux: Array, error: Array, count: int, rng: np.random.Generator
) -> _Realisations:
    """Draw epochs with replacement; one drawn n times gets noise of σ/√n."""
    size = len(time)
    picks = rng.integers(size, size=(count, size)) + size * np.arange(count)[:, None]
    repeats = np.bincount(picks.ravel(), minlength=count * size).reshape(count, size)
    noisy = flux + error / np.sqrt(np.maximum(repeats, 1)) * rng.standard_normal((count, size))
    return _Realisations(time, np.where(repeats > 0, noisy, np.nan))


def _correlate(
    sampled: _Realisations, interpolated: _Realisations, shifts: Array
) -> tuple[Array, Array]:
    """Return r of `sampled` at t with `interpolated` at t + shift, and the number of pairs.

    Both have shape (shifts, versions).
    """
    n, x, y, xx, yy, xy = shifted_sums(*sampled, *interpolated, np.array(shifts, float))
    with np.errstate(divide="ignore", invalid="ignore"):
        r = (n * xy - x * y) / np.sqrt((n * xx - x**2) * (n * yy - y**2))
    return np.where((n >= _MIN_PAIRS) & np.isfinite(r), r, np.nan), n


def _both_ways(continuum: _Realisations, line: _Realisations, lags: Array) -> tuple[Array, Array]:
    """Return the mean r from interpolating each curve in turn, and the fewer pairs of the two."""
    forward, n_forward = _correlate(continuum, line, lags)
    backward, n_backward = _correlate(line, continuum, -lags)
    return (forward + backward) / 2, np.minimum(n_forward, n_backward)


def _peaks(continuum: _Realisations, line: _Realisations, grid: Array, inside: slice) -> _Peaks:
    """Find each version's peak, and its centroid or the reason that it has none."""
    r = np.full((len(grid), len(line.flux)), np.nan)
    pairs = np.zeros_like(r)

    def fill(part: slice) -> None:
        r[part], pairs[part] = _both_ways(continuum, line, grid[part])

    fill(inside)
    peak = inside.start + np.nan_to_num(r[inside], nan=-np.inf).argmax(axis=0)
    versions = np.arange(r.shape[1])
    r_max = r[peak, versions]
    # Student's test of a correlation coefficient, as an incomplete beta function.
    by_chance = betainc(pairs[peak, versions] / 2 - 1, 0.5, np.maximum(1 - r_max**2, 0))
    weak = ~((r_max > 0) & (by_chance < _CHANCE))
    at_edge = (peak == inside.start) | (peak == inside.stop - 1)
    level = np.where(weak | at_edge, np.nan, THRESHOLD * r_max)

    # Lags outside the window are worked out only as far as some version's peak reaches.
    low, high, stride = inside.start, inside.stop, max(1, inside.start // 20)
    while low > 0 and np.any(_run_around(peak, r >= level)[low]):
        low, edge = max(0, low - stride), low
        fill(slice(low, edge))
    while high < len(grid) and np.any(_run_around(peak, r >= level)[high - 1]):
        edge, high = high, min(len(grid), high + stride)
        fill(slice(edge, high))

    centroid = _centroid_of_run(grid, r, _run_around(peak, r >= level), level)
    failure = np.select([weak, at_edge, np.isnan(centroid)], list(FAILURES), "")
    summit = np.where(np.isnan(centroid), np.nan, _summit(grid, r, peak))
    return _Peaks(r, r_max, by_chance, centroid, summit, failure)


def _summit(grid: Array, r: Array, peak: Array) -> Array:
    """Return the top of the parabola through each highest r and its two neighbours."""
    before, top, after = (r[peak + side, np.arange(r.shape[1])] for side in (-1, 0, 1))
    with np.errstate(divide="ignore", invalid="ignore"):
        offset = np.nan_to_num((after - before) / (2 * top - before - after) / 2)
    return grid[peak] + offset.clip(-0.5, 0.5) * (grid[1] - grid[0])


def _centroid_of_run(grid: Array, r: Array, run: Array, level: Array) -> Array:
    """Return ∫τ r dτ / ∫r dτ over each run, or NaN if r is unknown just past either end."""
    versions = np.arange(r.shape[1])
    weight = np.where(run, r, 0.0)
    padded = np.pad(r, ((1, 1), (0, 0)), constant_values=np.nan)
    ends = run.argmax(axis=0), len(grid) - 1 - run[::-1].argmax(axis=0)
    for end, outward in zip(ends, (-1, 1), strict=True):
        # Ending where r crosses the level, between two lags, frees the result from the grid.
        last, beyond = r[end, versions], padded[1 + end + outward, versions]
        weight[end, versions] += ((last - level) / (last - beyond) - 0.5) * level
    return grid @ weight / weight.sum(axis=0)


def _run_around(peak: Array, above: Array) -> Array:
    """Return the mask of the unbroken run of `above` that holds each column's peak."""
    breaks = np.cumsum(~above, axis=0)
    return above & (breaks == breaks[peak, np.arange(above.shape[1])])


# Response at longer lags than this share of the campaign cannot be told from a slow drift.
_SPAN_SHARE = 1 / 4
# With a clear correlation the window need only reach this many times its lag, or cadences.
_CLEAR_CORRELATION = 0.5
_LAG_MULTIPLE = 5
_CADENCE_MULTIPLE = 40


def default_window(
    continuum: LightCurve, line: LightCurve, prompt: bool = False
) -> tuple[float, float]:
    """Return a quarter of the line's span, or less if the lag is clearly much shorter.

    Negative lags are included if the correlation's lag is within two visits of zero. With
    `prompt` light that lag is always near zero, and says nothing of the echo's.
    """
    high, spacing = _SPAN_SHARE * float(np.ptp(line.time)), cadence(line.time)
    if prompt:
        return on_round_steps(0.0, high, line)
    found = cross_correlate(continuum, line, (-high / 4, high), np.random.default_rng(0), draws=0)
    low = 0.0
    if found.r_max > _CLEAR_CORRELATION and np.isfinite(found.centroid):
        high = min(high, max(_LAG_MULTIPLE * abs(found.centroid), _CADENCE_MULTIPLE * spacing))
        if found.centroid < 2 * spacing:
            low = min(-high / 4, 2 * found.centroid)
    return on_round_steps(low, high, line)
