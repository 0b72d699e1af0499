"""What a continuum predicts of its echo, for a response of one compact shape at each lag.

The response ψ is log-normal, with that lag as its mean. With the walk's covariance k, the
continuum's epochs s and covariance C, and the line's epochs t, the echo is normal with

    mean = cross C⁻¹ flux,                   cross[i, m] = Σ_u ψ(u) k(t_i − u − s_m),
    covariance = own − cross C⁻¹ crossᵀ,     own[i, j] = Σ_u Σ_v ψ(u) ψ(v) k(t_i − u − t_j + v).
"""

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from scipy.special import ndtr, ndtri

from pixonbayes._runtime.arrays import Array
from pixonbayes._runtime.compiled import compiled
from pixonbayes.model.curves import LEVEL_PRIOR, ScaledCurves
from pixonbayes.model.drw import NoisyWalk, RandomWalk

# The response is this many even spikes, which leave out this share of each tail.
_SPIKES, _TAIL = 128, 2e-4
# Lags are taken in groups whose largest array has about this many numbers, and stays in the cache.
_AT_ONCE = 40_000


@cache
def response(width: float) -> tuple[Array, Array]:
    """Return even delays and their weights, with a mean of 1 and a standard deviation `width`."""
    sigma = np.sqrt(np.log1p(width**2))
    first, last = np.exp(sigma * ndtri([_TAIL, 1 - _TAIL]))
    edges = np.linspace(first, last, _SPIKES + 1)
    weights, delays = np.diff(ndtr(np.log(edges) / sigma)), (edges[1:] + edges[:-1]) / 2
    return delays / np.average(delays, weights=weights), weights / weights.sum()


@dataclass(frozen=True, eq=False)
class Driver:
    """A continuum with its walk. `level` is its mean flux, in units of its spread.

    One that is not `observed` varies in the same way, but has nothing to do with these fluxes.
    """

    curve: ScaledCurves
    walk: RandomWalk
    level: float
    observed: bool = True

    @cached_property
    def _covariance(self) -> NoisyWalk:
        curve = self.curve
        columns = np.vstack([np.ones(len(curve.time)), curve.terms / LEVEL_PRIOR])
        return NoisyWalk(self.walk, curve.time, curve.variance[0], columns)

    def echoes(self, time: Array, rows: Array, lags: Array, width: float) -> tuple[Array, Array]:
        """Return the mean and covariance of `rows` @ echo(time), for each lag.

        Each of `rows` must sum to zero, so that the continuum's level drops out.
        """
        (delays, weights), walk = response(width), self.walk
        step, differences = delays[1] - delays[0], np.correlate(weights, weights, "full")
        size = len(time) * max(len(time), len(self.curve.time))
        means, covariances = [], []
        for some in np.array_split(lags, min(len(lags), 1 + len(lags) * size // _AT_ONCE)):
            scale = 1 / walk.timescale
            steps = step * some * scale
            own = _smoothed(time * scale, time * scale, (1 - _SPIKES) * steps, steps, differences)
            mean, covariance = np.zeros((len(some), len(rows))), walk.sigma**2 * rows @ own @ rows.T
            if self.observed:
                firsts = delays[0] * some * scale
                cross = _smoothed(time * scale, self.curve.time * scale, firsts, steps, weights)
                cross = walk.sigma**2 * rows @ cross
                pulled = self._covariance.inverse_times(cross.reshape(-1, cross.shape[-1]))
                pulled = pulled.reshape(cross.shape)
                mean = pulled @ self.curve.flux[0]
                covariance -= pulled @ cross.swapaxes(1, 2)
            means.append(mean)
            covariances.append(covariance)
        return np.concatenate(means), np.concatenate(covariances)


@compiled
def _smoothed(later: Array, earlier: Array, firsts: Array, steps: Array, weights: Array) -> Array:
    """Return Σ_k weights[k] exp(−|later_i − earlier_j − first − k · step|) for each lag.

    The spikes on either side of a point act as one, at the nearest of them.
    """
    count = len(weights)
    found = np.empty((len(steps), len(later), len(earlier)))
    before, after = np.empty(count), np.empty(count)
    for lag in range(len(steps)):
        step, kept = steps[lag], np.exp(-steps[lag])
        before[0], after[-1] = weights[0], weights[-1]
        for k in range(1, count):
            before[k] = weights[k] + kept * before[k - 1]
            after[-1 - k] = weights[-1 - k] + kept * after[-k]
        for i in range(len(later)):
            for j in range(len(earlier)):
                gap = later[i] - earlier[j] - firsts[lag]
                if gap <= 0:
                    found[lag, i, j] = after[0] * np.exp(gap)
                    continue
                k = int(min(gap / step, count - 1))
                value = before[k] * np.exp(k * step - gap)
                if k < count - 1:
                    value += after[k + 1] * np.exp(gap - (k + 1) * step)
                found[lag, i, j] = value
    return found
