"""The interpolated cross-correlation centroid, with FR/RSS errors.

Gaskell & Peterson (1987) give the method, and Peterson et al. (1998, 2004) the centroid and the
errors by flux randomisation and random subset selection.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pixonbayes._plumbing.arrays import Array, frozen
from pixonbayes.data.light_curve import LightCurve

# The customary fraction of the peak above which the centroid is taken.
THRESHOLD = 0.8
# The lag step is half the finer cadence, within these counts of steps in the window.
_STEPS_PER_CADENCE = 2
_WINDOW_STEPS = (30, 60)
# A peak is followed past either end of the window by up to this many widths of the window.
_MARGIN = 2
# Fewer pairs than this correlate well by chance.
_MIN_PAIRS = 5
# Draws are worked in batches of about this many values, which bounds the memory.
_BATCH_VALUES = 60_000


@dataclass(frozen=True, eq=False)
class CrossCorrelation:
    """Lags are in days, observed frame, and positive when the line follows the continuum.

    Attributes:
        centroid: The centroid of the data's own correlation; NaN if it has no closed peak.
        r_max: The largest correlation coefficient within the window.
        draws: The centroids of the FR/RSS realisations, without those that have none.
    """

    centroid: float
    r_max: float
    draws: Array


class _Realisations(NamedTuple):
    """Versions of one curve on shared epochs. The last two have shape (epochs, versions)."""

    time: Array
    flux: Array  # interpolated at the epochs that a version leaves out
    used: Array  # 1 at the epochs that it keeps, else 0


def cross_correlate(
    continuum: LightCurve,
    line: LightCurve,
    lags: tuple[float, float],
    rng: np.random.Generator,
    *,
    draws: int = 500,
) -> CrossCorrelation:
    """Cross-correlate two curves, interpolating each in turn and averaging the coefficients.

    The peak is sought within `lags`. The run of lags around it with r ≥ 0.8 r_max gives the
    centroid, and may reach past either end of the window by twice the window's width.
    """
    grid, inside = _lag_grid(continuum, line, lags)
    curves = [_standardise(curve, continuum.time[0]) for curve in (continuum, line)]
    originals = [_Realisations(t, f[:, None], np.ones((len(t), 1))) for t, f, _ in curves]
    centroid, r_max = _centroids(originals[0], originals[1], grid, inside)

    batch = max(1, _BATCH_VALUES // max(len(continuum), len(line)))
    sampled = [np.empty(0)]
    for done in range(0, draws, batch):
        first, second = (_resample(*curve, min(batch, draws - done), rng) for curve in curves)
        sampled.append(_centroids(first, second, grid, inside)[0])
    found = np.concatenate(sampled)
    return CrossCorrelation(float(centroid[0]), float(r_max[0]), frozen(found[np.isfinite(found)]))


def _lag_grid(
    continuum: LightCurve, line: LightCurve, lags: tuple[float, float]
) -> tuple[Array, slice]:
    """Return lags over the window and its margins, and the slice of them that is the window."""
    low, high = lags
    cadence = min(np.median(np.diff(np.unique(curve.time))) for curve in (continuum, line))
    steps = int(np.clip(round(_STEPS_PER_CADENCE * (high - low) / cadence), *_WINDOW_STEPS))
    margin = _MARGIN * steps
    grid = low + (high - low) / steps * np.arange(-margin, steps + margin + 1)
    return grid, slice(margin, margin + steps + 1)


def _standardise(curve: LightCurve, origin: float) -> tuple[Array, Array, Array]:
    """Return time from `origin`, and flux and error of order one, with repeated epochs averaged."""
    scale = np.ptp(curve.flux)
    # Rounding removes the noise that a distant zero of time leaves in the last digits.
    time, epoch = np.unique(np.round(curve.time - origin, 7), return_inverse=True)
    weight = (scale / curve.error) ** 2
    total = np.bincount(epoch, weight)
    flux = np.bincount(epoch, weight * (curve.flux - curve.flux.mean()) / scale) / total
    return time, flux, total**-0.5


def _resample(
    time: Array, flux: Array, error: Array, count: int, rng: np.random.Generator
) -> _Realisations:
    """Draw epochs with replacement; one drawn n times gets noise of σ/√n."""
    size = len(time)
    picks = rng.integers(size, size=(count, size)) + size * np.arange(count)[:, None]
    repeats = np.bincount(picks.ravel(), minlength=count * size).reshape(count, size)
    noisy = flux + error / np.sqrt(np.maximum(repeats, 1)) * rng.standard_normal((count, size))
    used = repeats > 0
    # Filling the gaps linearly leaves each interpolant as it is, and lets all share one grid.
    filled = [np.interp(time, time[keep], row[keep]) for row, keep in zip(noisy, used, strict=True)]
    return _Realisations(time, np.array(filled).T.copy(), used.T.astype(float, order="C"))


def _correlate(sampled: _Realisations, interpolated: _Realisations, shifts: Array) -> Array:
    """Return r, shape (shifts, versions), of `sampled` at t with `interpolated` at t + shift."""
    knots = interpolated.time
    first = knots[interpolated.used.argmax(axis=0)]
    last = knots[::-1][interpolated.used[::-1].argmax(axis=0)]
    rise = np.diff(interpolated.flux, axis=0, append=0.0)
    positions = np.arange(len(knots))

    sums = np.zeros((6, len(shifts), sampled.flux.shape[1]))
    for index, shift in enumerate(shifts):
        time = np.round(sampled.time + shift, 7)
        span = slice(np.searchsorted(time, knots[0]), np.searchsorted(time, knots[-1], "right"))
        fraction, left = np.modf(np.interp(time[span], knots, positions))
        left = left.astype(int)
        used = sampled.used[span] * ((time[span, None] >= first) & (time[span, None] <= last))
        x = sampled.flux[span] * used
        y = rise[left]
        y *= fraction[:, None]
        y += interpolated.flux[left]
        y *= used
        sums[:3, index] = used.sum(axis=0), x.sum(axis=0), y.sum(axis=0)
        sums[3:, index] = [np.einsum("ij,ij->j", a, b) for a, b in ((x, x), (y, y), (x, y))]

    n, x, y, xx, yy, xy = sums
    with np.errstate(divide="ignore", invalid="ignore"):
        r = (n * xy - x * y) / np.sqrt((n * xx - x**2) * (n * yy - y**2))
    return np.where((n >= _MIN_PAIRS) & np.isfinite(r), r, np.nan)


def _centroids(
    continuum: _Realisations, line: _Realisations, grid: Array, inside: slice
) -> tuple[Array, Array]:
    """Return each version's centroid and peak coefficient, NaN where there is none."""
    r = np.full((len(grid), line.flux.shape[1]), np.nan)

    def fill(part: slice) -> None:
        lags = grid[part]
        r[part] = (_correlate(continuum, line, lags) + _correlate(line, continuum, -lags)) / 2

    fill(inside)
    peak = inside.start + np.nan_to_num(r[inside], nan=-np.inf).argmax(axis=0)
    versions = np.arange(r.shape[1])
    r_max = r[peak, versions]
    level = np.where(r_max > 0, THRESHOLD * r_max, np.nan)

    # Lags outside the window are worked out only as far as some version's peak reaches.
    low, high, stride = inside.start, inside.stop, max(1, inside.start // 20)
    while low > 0 and np.any(_run_around(peak, r >= level)[low]):
        low, edge = max(0, low - stride), low
        fill(slice(low, edge))
    while high < len(grid) and np.any(_run_around(peak, r >= level)[high - 1]):
        edge, high = high, min(len(grid), high + stride)
        fill(slice(edge, high))

    run = _run_around(peak, r >= level)
    return _centroid_of_run(grid, r, run, level), r_max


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
