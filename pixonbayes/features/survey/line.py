"""A line with no echo, and how much more probable an echo makes it.

line = background + gain × echo + drift + noise

The background is projected out. The drift and the errors have the priors of a fit, except that
errors may also be too large, and are summed over on a grid. The white variance is that of the most
probable extra scatter, times a scale², so that one factorisation serves every scale and gain.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from pixonbayes._runtime.arrays import Array
from pixonbayes.features.survey.pencil import quadratic_forms
from pixonbayes.model.curves import ScaledCurves
from pixonbayes.model.drift import ROUGHNESS, TIMESCALE
from pixonbayes.model.drw import NoisyWalk, RandomWalk

# The cost grows as the cube of the epochs, so more than these are averaged, and the echo with them.
MOST_EPOCHS = 120
# The inflation η is the ln of the true errors over the stated ones. Its prior falls as e^(−η)
# above zero, as in a fit, and this many times faster below, where it ends at errors of a half.
_FALL_BELOW, LEAST_INFLATION = 3.0, -0.7
# The drift's timescale takes the two points of Gauss's rule, as shares of its range in ln.
_TIMESCALES = 0.5 + np.array([-0.5, 0.5]) / np.sqrt(3)
# The grids' steps in η and in ln roughness, times √epochs: under twice their posterior's σ.
_INFLATION_STEP, _ROUGHNESS_STEP = 1.25, 4.4
# A drift that adds less than this share to the variance in every direction is not resolved.
_UNSEEN = 0.3
# Noise is left out if even a perfect echo would make it this much less probable, in ln, than none.
_HOPELESS = 4.0


class _Noise(NamedTuple):
    """The variances scale² × base, in some basis, with the ln prior weight of each scale."""

    base: Array
    scales: Array
    log_weights: Array

    @property
    def ceiling(self) -> Array:
        """ln of the weight times the likelihood of a perfect fit, less a constant."""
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
class Line:
    """A line, with its extra `scatter` and its mean flux `level` in units of its spread.

    The epochs that are marked in `aside` are left out.
    """

    curve: ScaledCurves
    aside: Array
    scatter: float
    level: float
    trend: int
    drift: bool

    @cached_property
    def rows(self) -> Array:
        """The combinations of epochs that hold no background, and have unit white noise."""
        time, weight = self.curve.time, 1 / (self.curve.variance[0] + self.scatter**2)
        owner = np.full(len(time), -1)
        owner[~self.aside] = _bins(time[~self.aside])
        averages = (owner == np.arange(owner.max() + 1)[:, None]) * weight
        averages /= np.sqrt(averages.sum(axis=1, keepdims=True))
        powers = np.polynomial.legendre.legvander(
            2 * (time - time[0]) / np.ptp(time) - 1, self.trend
        )
        rows = np.linalg.qr(averages @ powers, "complete")[0][:, self.trend + 1 :].T @ averages
        terms = rows @ self.curve.terms.T
        return np.linalg.solve(np.linalg.cholesky(np.eye(len(rows)) + terms @ terms.T), rows)

    def ln_ratios(self, means: Array, covariances: Array, gains: Array) -> Array:
        """Return ln L − ln L(no echo), by echo and gain. The echoes are those of `rows`."""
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
        """The noises that matter, by the basis in which they are diagonal; and ln L(no echo)."""
        data, grids = self.rows @ self.curve.flux[0], list(self._grids())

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
                    if (hopeful := noise.ceiling > alone - _HOPELESS).any()
                ],
            )
            for basis, noises in grids
        ]
        return kept, float(alone)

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


def _bins(time: Array) -> Array:
    """Number the epochs' bins: each its own, or else the shortest that are few enough."""
    if len(time) <= MOST_EPOCHS:
        return np.arange(len(time))
    length = np.ptp(time) / MOST_EPOCHS / 64
    while True:
        cells, owner = np.unique((time - time[0]) // length, return_inverse=True)
        if len(cells) <= MOST_EPOCHS:
            return owner
        length *= 1.1
