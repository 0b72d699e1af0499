"""A line in a scan, and how much more probable an echo makes it than no echo.

    line = background + gain × echo + drift + noise

The background is projected out. The drift and the size of the noise have the priors of a fit,
except that the stated errors may also be too large, and are summed over on a grid. The noise's
variance is that of the stated errors and the most probable extra scatter, times a scale².

The line's covariance is then scale² × one matrix + gain² × another. Householder reflections make
the second tridiagonal once (Golub & Van Loan, section 8.3). Each scale and gain then costs a time
that is linear in the number of epochs, in place of a Cholesky factorisation.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from pixonbayes._runtime.arrays import Array
from pixonbayes._runtime.compiled import compiled, inner
from pixonbayes.model.continuum import NoisyWalk, RandomWalk
from pixonbayes.model.curves import ScaledCurves
from pixonbayes.model.processes import ROUGHNESS, TIMESCALE

# The cost grows as the cube of the epochs. A longer line, and its model, are averaged in bins.
# Errors that it shares with the continuum make each epoch dearer, so it then has fewer bins.
MOST_EPOCHS, MOST_SHARED_EPOCHS = 120, 80
# The inflation η is the ln of the true errors over the stated ones. Its prior falls as e^(−η)
# above zero, as in a fit, and this many times faster below, where it ends at errors of a half.
_FALL_BELOW, LEAST_INFLATION = 3.0, -0.7
# The drift's timescale takes the two points of Gauss's rule, as shares of its range in ln.
_TIMESCALES = 0.5 + np.array([-0.5, 0.5]) / np.sqrt(3)
# The grids' steps in η and in ln roughness, times √epochs: under twice their posterior's σ.
_INFLATION_STEP, _ROUGHNESS_STEP = 1.25, 4.4
# A drift that adds less than this share to the variance in every direction is not resolved.
_UNSEEN = 0.3
# A point of the noise's grid is skipped if even a perfect echo would leave its ln L this far below
# that of no echo.
HOPELESS = 4.0


class Echoes(NamedTuple):
    """The mean and covariance of `rows` @ echo, for each of several lags, given the continuum.

    `links` are cross C⁻¹ couplingᵀ, which only a line that shares the continuum's errors needs.
    """

    means: Array
    covariances: Array
    links: Array


class _Noise(NamedTuple):
    """One size of drift. In the drift's eigenvectors, drift + noise has variance scale² × base.

    `log_weights` holds ln of the prior probability of this drift with each of the `scales`.
    """

    base: Array
    scales: Array
    log_weights: Array

    @property
    def ceiling(self) -> Array:
        """ln(prior × likelihood) of each scale if the model fitted perfectly, plus a constant."""
        return self.log_weights - len(self.base) * np.log(self.scales) - np.log(self.base).sum() / 2


def rough_walk(curve: ScaledCurves) -> RandomWalk:
    """Return the drift and scatter that best describe a line alone, among a few of each."""
    time, variance, typical = curve.time, curve.variance[0], float(curve.typical_variance[0, 0])
    timescale, level = float(np.ptp(time)) * np.sqrt(np.prod(TIMESCALE)), np.ones((1, len(time)))

    def walk(inflation: float, amplitude: float) -> RandomWalk:
        return RandomWalk(amplitude, timescale, float(np.sqrt(np.expm1(2 * inflation) * typical)))

    def log_density(point: tuple[float, float]) -> float:
        covariance = NoisyWalk(walk(*point), time, variance, level)
        return covariance.log_likelihood(curve.flux[0]) - point[0]

    inflations = np.linspace(0, 1, 6) ** 1.5 * np.log1p(1 / typical) / 2
    return walk(*max(((a, b) for a in inflations for b in (0.1, 0.4, 0.8, 1.5)), key=log_density))


@dataclass(frozen=True, eq=False)
class ScannedLine:
    """A line, with its extra `scatter` and its mean flux `level` in units of its spread.

    The epochs that are marked in `aside` are left out.
    """

    curve: ScaledCurves
    aside: Array
    scatter: float
    level: float
    trend: int
    drift: bool
    most_epochs: int

    @cached_property
    def rows(self) -> Array:
        """A matrix whose rows combine the epochs so that no background is left, and unit noise."""
        time, weight = self.curve.time, 1 / (self.curve.variance[0] + self.scatter**2)
        owner = np.full(len(time), -1)
        owner[~self.aside] = _bins(time[~self.aside], self.most_epochs)
        averages = (owner == np.arange(owner.max() + 1)[:, None]) * weight
        averages /= np.sqrt(averages.sum(axis=1, keepdims=True))
        powers = np.polynomial.legendre.legvander(
            2 * (time - time[0]) / np.ptp(time) - 1, self.trend
        )
        rows = np.linalg.qr(averages @ powers, "complete")[0][:, self.trend + 1 :].T @ averages
        terms = rows @ self.curve.terms.T
        return np.linalg.solve(np.linalg.cholesky(np.eye(len(rows)) + terms @ terms.T), rows)

    def ln_ratios(self, echoes: Echoes, gains: Array) -> Array:
        """Return ln L − ln L(no echo), of shape (echo, gain)."""
        means, covariances, _ = echoes
        data, total = self.rows @ self.curve.flux[0], np.full((len(gains), len(means)), -np.inf)
        for basis, noises in self._noises[0]:
            turned = (
                (means @ basis).T.copy(),
                np.moveaxis(basis.T @ covariances @ basis, 0, 2).copy(),
            )
            for noise in noises:
                chi2, excess = quadratic_forms(
                    data @ basis, *turned, gains, noise.base, noise.scales
                )
                terms = noise.ceiling[:, None, None] - (chi2 + np.log(excess)) / 2
                peak = np.maximum(terms.max(axis=0), total)
                summed = np.exp(np.maximum(terms - peak, -100)).sum(axis=0) + np.exp(total - peak)
                total = peak + np.log(summed)
        return total.T - self._noises[1]

    @cached_property
    def _noises(self) -> tuple[list[tuple[Array, list[_Noise]]], float]:
        """The part of `grids` that an echo could make probable, and ln L(no echo)."""
        data, grids = self.rows @ self.curve.flux[0], self.grids

        alone = logsumexp(
            [
                noise.ceiling - ((data @ basis) ** 2 / noise.base).sum() / noise.scales**2 / 2
                for basis, noises in grids
                for noise in noises
            ]
        )
        kept = [
            (
                basis,
                [
                    _Noise(noise.base, noise.scales[hopeful], noise.log_weights[hopeful])
                    for noise in noises
                    if (hopeful := noise.ceiling > alone - HOPELESS).any()
                ],
            )
            for basis, noises in grids
        ]
        return kept, float(alone)

    @cached_property
    def grids(self) -> list[tuple[Array, list[_Noise]]]:
        return list(self._grids())

    def _grids(self) -> Iterator[tuple[Array, list[_Noise]]]:
        """Yield, for each timescale of the drift, its eigenvectors and the grid of noises."""
        rows, time, typical = self.rows, self.curve.time, float(self.curve.typical_variance[0, 0])
        size, step = len(rows), _INFLATION_STEP / np.sqrt(max(len(rows), 12))
        largest = np.log1p(9 / typical) / 2
        edges = step * np.arange(np.floor(LEAST_INFLATION / step), np.ceil(largest / step) + 1)
        edges = np.clip(edges, LEAST_INFLATION, largest)
        below = np.where(edges < 0, np.expm1(_FALL_BELOW * edges) / _FALL_BELOW, -np.expm1(-edges))
        shares = np.diff(below)
        scales = np.exp((edges[1:] + edges[:-1]) / 2) / np.sqrt(1 + self.scatter**2 / typical)
        if not self.drift:
            yield np.eye(size), [_Noise(np.ones(size), scales, np.log(shares))]
            return
        # The drift is tabulated over the scale, so each scale shifts the bounds of its prior.
        low, high = np.log(ROUGHNESS)[:, None] - np.log(scales)
        step = _ROUGHNESS_STEP / np.sqrt(max(size, 20))
        apart = np.abs(time[:, None] - time) / np.ptp(time)
        for timescale in np.exp(np.interp(_TIMESCALES, (0, 1), np.log(TIMESCALE))):
            drift = timescale * rows @ np.exp(-apart / timescale) @ rows.T
            values, basis = np.linalg.eigh(drift)
            unseen = np.log(_UNSEEN / max(values[-1], 1e-300)) / 2
            first = np.clip(unseen, low.min() + step, high.max())
            edges = np.arange(first - step, high.max() + step, step)
            middles, edges[0] = edges[:-1] + step / 2, -np.inf
            # One cell takes all drifts that are too small to tell apart, at their mean variance.
            depth = 2 * max(first - low.mean(), step)
            middles[0] = first + np.log(-np.expm1(-depth) / depth) / 2
            weights = np.diff(np.clip(edges[:, None], low, high), axis=0) / (high - low)
            with np.errstate(divide="ignore"):
                log_weights = np.log(weights * shares / len(_TIMESCALES))
            bases = 1 + np.exp(2 * middles)[:, None] * np.maximum(values, 0)
            yield basis, [_Noise(b, scales, w) for b, w in zip(bases, log_weights, strict=True)]


def _bins(time: Array, most: int) -> Array:
    """Return each epoch's bin. Bins are as short as they can be, with `most` in all."""
    if len(time) <= most:
        return np.arange(len(time))
    length = np.ptp(time) / most / 64
    while True:
        cells, owner = np.unique((time - time[0]) // length, return_inverse=True)
        if len(cells) <= most:
            return owner
        length *= 1.1


# Pivots are multiplied together, and moved into a logarithm before they could overflow.
_PIVOTS_AT_ONCE, _LARGE = 8, 1e150


@compiled
def quadratic_forms(
    data: Array, means: Array, covariances: Array, gains: Array, base: Array, scales: Array
) -> Array:
    """Return χ² and d, where −2 ln N(data; g · mean, V) = χ² + ln d + ln |2π s² diag(base)|.

    V = s² diag(base) + g² covariance, for each scale s and gain g. `data` and `base` have shape
    (n,), `means` (n, m), `covariances` (n, n, m), and the result (2, len(scales), len(gains), m).
    The m problems lie along the last axis, so that the loops vectorise.
    """
    size, count = means.shape
    unit = 1 / np.sqrt(base)
    matrix, vectors = np.empty((size, size, count)), np.empty((2, size, count))
    for i in range(size):
        for m in range(count):
            vectors[0, i, m], vectors[1, i, m] = data[i] * unit[i], means[i, m] * unit[i]
        for j in range(i + 1):
            for m in range(count):
                matrix[i, j, m] = covariances[i, j, m] * unit[i] * unit[j]
    beside, found = np.zeros((size, count)), np.empty((2, len(scales), len(gains), count))
    inverse, residual = np.empty(count), np.empty(count)
    _tridiagonalise(matrix, vectors, beside, np.empty((size + 2, count)))
    for s in range(len(scales)):
        for g in range(len(gains)):
            # In units of the scale, every pivot is at least 1.
            shrink, gain = 1 / scales[s], gains[g] / scales[s]
            chi2, product = found[0, s, g], found[1, s, g]
            for m in range(count):
                inverse[m], residual[m], product[m], chi2[m] = 0.0, 0.0, 1.0, 0.0
            for i in range(size):
                own, link, value, mean = matrix[i, i], beside[i], vectors[0, i], vectors[1, i]
                for m in range(count):
                    coupling = gain * gain * link[m]
                    multiplier = coupling * inverse[m]
                    pivot = max(1 + gain * gain * own[m] - multiplier * coupling, 1.0)
                    residual[m] = shrink * value[m] - gain * mean[m] - multiplier * residual[m]
                    inverse[m] = 1 / pivot
                    product[m] *= pivot
                    chi2[m] += residual[m] * residual[m] * inverse[m]
                for m in range(count if i % _PIVOTS_AT_ONCE == _PIVOTS_AT_ONCE - 1 else 0):
                    if product[m] > _LARGE:
                        chi2[m], product[m] = chi2[m] + np.log(product[m]), 1.0
    return found


@inner
def _tridiagonalise(matrix: Array, vectors: Array, beside: Array, work: Array) -> None:
    """Reflect the lower triangle of symmetric matrices, and `vectors` with them, in place.

    The diagonal is left in `matrix`. Row i of `beside` joins rows i − 1 and i.
    """
    size, count = vectors.shape[1:]
    pushed, dot, weight = work[:size], work[size], work[size + 1]
    for last in range(size - 1, 0, -1):
        normal = matrix[last]
        _dots(normal, normal, last, dot)
        for m in range(count):
            beside[last, m] = -np.copysign(np.sqrt(dot[m]), normal[last - 1, m])
            half = dot[m] - normal[last - 1, m] * beside[last, m]
            weight[m] = 1 / half if half > 1e-200 else 0.0
            normal[last - 1, m] -= beside[last, m]
        for i in range(last):
            for m in range(count):
                pushed[i, m] = matrix[i, i, m] * normal[i, m]
            for j in range(i):
                for m in range(count):
                    pushed[i, m] += matrix[i, j, m] * normal[j, m]
                for m in range(count):
                    pushed[j, m] += matrix[i, j, m] * normal[i, m]
        _dots(pushed, normal, last, dot)
        for i in range(last):
            for m in range(count):
                pushed[i, m] = weight[m] * (pushed[i, m] - weight[m] * dot[m] / 2 * normal[i, m])
            for j in range(i + 1):
                for m in range(count):
                    matrix[i, j, m] -= normal[i, m] * pushed[j, m] + pushed[i, m] * normal[j, m]
        for k in range(len(vectors)):
            _dots(vectors[k], normal, last, dot)
            for i in range(last):
                for m in range(count):
                    vectors[k, i, m] -= weight[m] * dot[m] * normal[i, m]


@inner
def _dots(first: Array, second: Array, length: int, out: Array) -> None:
    out[:] = 0.0
    for i in range(length):
        for m in range(len(out)):
            out[m] += first[i, m] * second[i, m]
