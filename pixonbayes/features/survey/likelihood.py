"""One object's likelihood over lag, width and responsivity, against that of no echo.

Responsivity is the line's fractional change over the continuum's. Lag and responsivity are cut into
cells that are even in the logarithm, and the same for every object.

The response ψ is log-normal, with the lag as its mean. With the walk's covariance k, the
continuum's epochs s and covariance C, and the line's epochs t, the echo is normal with

    mean = cross C⁻¹ flux,                   cross[i, m] = Σ_u ψ(u) k(t_i − u − s_m),
    covariance = own − cross C⁻¹ crossᵀ,     own[i, j] = Σ_u Σ_v ψ(u) ψ(v) k(t_i − u − t_j + v).
"""

from dataclasses import dataclass, fields
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.special import logsumexp, ndtr, ndtri, softmax

from pixonbayes._runtime.arrays import Array
from pixonbayes._runtime.compiled import compiled
from pixonbayes._runtime.records import record
from pixonbayes.data.epochs import cadence
from pixonbayes.features.survey.line import Echoes, ScannedLine
from pixonbayes.features.survey.shared_errors import SharedLine
from pixonbayes.model.continuum import NoisyWalk, RandomWalk
from pixonbayes.model.curves import LEVEL_PRIOR, ScaledCurves
from pixonbayes.output.quantities import QUANTILES, Interval

# The response is drawn as this many evenly spaced spikes.
_SPIKES = 128
# The share of the response that the spikes leave out at either end.
_TAIL = 2e-4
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
class ScannedContinuum:
    """A continuum with its walk. `level` is its mean flux, in units of its spread.

    If it is not `observed`, it stands for another continuum, which varies in the same way but
    has nothing to do with these fluxes.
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

    def sharing_with(self, line: ScannedLine, index: Array) -> SharedLine:
        """Return the line with shared errors. `index` gives each epoch's partner here, or −1."""
        curve = self.curve
        shared = np.flatnonzero((index >= 0) & curve.counted[0, index])
        ours = curve.variance[0] + self.walk.scatter**2
        theirs = line.curve.variance[0] + line.scatter**2
        coupling = np.zeros((len(line.rows), len(curve.time)))
        coupling[:, index[shared]] = (line.rows * np.sqrt(theirs * ours[index]))[:, shared]
        pulled = self._covariance.inverse_times(coupling)
        own = {one.name: getattr(line, one.name) for one in fields(line)}
        offset, known = pulled @ curve.flux[0], pulled @ coupling.T
        return SharedLine(**own, coupling=coupling, offset=offset, known=known)

    def echoes(self, line: ScannedLine, lags: Array, width: float) -> Echoes:
        """Predict the echo at each lag. The line's `rows` sum to zero, so no level stays."""
        time, rows = line.curve.time + (line.curve.origin - self.curve.origin), line.rows
        coupling = (
            line.coupling if isinstance(line, SharedLine) else np.zeros((0, len(self.curve.time)))
        )
        (delays, weights), walk = response(width), self.walk
        step, differences = delays[1] - delays[0], np.correlate(weights, weights, "full")
        size = len(time) * max(len(time), len(self.curve.time))
        found = []
        for some in np.array_split(lags, min(len(lags), 1 + len(lags) * size // _AT_ONCE)):
            scale = 1 / walk.timescale
            steps = step * some * scale
            own = _smoothed(time * scale, time * scale, (1 - _SPIKES) * steps, steps, differences)
            mean, covariance = np.zeros((len(some), len(rows))), walk.sigma**2 * rows @ own @ rows.T
            link = np.zeros((*mean.shape, len(coupling)))
            if self.observed:
                firsts = delays[0] * some * scale
                cross = _smoothed(time * scale, self.curve.time * scale, firsts, steps, weights)
                cross = walk.sigma**2 * rows @ cross
                pulled = self._covariance.inverse_times(cross.reshape(-1, cross.shape[-1]))
                pulled = pulled.reshape(cross.shape)
                mean, link = pulled @ self.curve.flux[0], pulled @ coupling.T
                covariance -= pulled @ cross.swapaxes(1, 2)
            found.append((mean, covariance, link))
        return Echoes(*map(np.concatenate, zip(*found, strict=True)))


@compiled
def _smoothed(later: Array, earlier: Array, firsts: Array, steps: Array, weights: Array) -> Array:
    """Return Σ_k weights[k] exp(−|later_i − earlier_j − first − k · step|) for each lag.

    All the spikes on one side of a time decay alike, so running sums (`before` and `after`) let
    them act as one spike, at the place of the nearest.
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


# The cells' widths in dex. The narrowest response is about two lag cells wide.
LAG_STEP, RESPONSIVITY_STEP = 1 / 15, 0.15
LOG_RESPONSIVITIES = RESPONSIVITY_STEP * np.arange(-11, 6)
# The response's standard deviation over its mean lag. One width for all would bias that mean: by
# a quarter, if a narrow shape is fitted to the long tail of a thick disc of clouds.
WIDTHS = 0.5 * 1.8 ** np.arange(-1.0, 2.0)
# The shortest lag is the larger of these shares: of the continuum's cadence, and of the longest.
_OF_CADENCE, _OF_LONGEST = 0.3, 1 / 2000
# ln L is computed in every other lag cell, and splines give the rest. A peak is sharp if its second
# difference is over `_SHARP`, and each cell is then divided into `_PARTS`.
_SHARP, _PARTS = 4.0, 5
# A peak is too pointed for a spline if its second difference is over `_POINTED` for each epoch.
# ln L is then computed in every part of a cell that lies within `_FAR_BELOW` of the peak.
_POINTED, _FAR_BELOW = 1.0, 12.0


@record("likelihood")
@dataclass(frozen=True, eq=False)
class Likelihood:
    """ln L − ln L(no echo), as `values` of shape (lag, width, responsivity).

    Each cell of lag and of responsivity is divided into `parts` entries. The first cell's centre
    is at log₁₀(lag in days) = `first` × `LAG_STEP`.
    """

    first: int
    parts: int
    values: Array

    @property
    def log_lags(self) -> Array:
        """log₁₀ of each row's lag, in observed days."""
        cells = self.first + np.arange(len(self.values) // self.parts)
        return _divided(LAG_STEP * cells, self.parts)

    @property
    def log_responsivities(self) -> Array:
        return _divided(LOG_RESPONSIVITIES, self.parts)

    @cached_property
    def cells(self) -> Array:
        """ln of the mean likelihood in each cell."""
        if self.parts == 1:
            return self.values
        blocks = self.values.reshape(
            -1, self.parts, len(WIDTHS), len(LOG_RESPONSIVITIES), self.parts
        )
        peak = blocks.max(axis=(1, 4), keepdims=True)
        return peak.squeeze((1, 4)) + np.log(np.exp(blocks - peak).mean(axis=(1, 4)))

    def over_widths(self) -> Array:
        """Return ln of the mean likelihood over the widths, of shape (lag, responsivity)."""
        return np.logaddexp.reduce(self.values.astype(float), axis=1) - np.log(len(WIDTHS))


def _divided(centres: Array, parts: int) -> Array:
    offsets = (np.arange(parts) + 0.5) / parts - 0.5
    return (centres[:, None] + (centres[1] - centres[0]) * offsets).ravel()


def lag_cells(continuum: ScannedContinuum, line: ScannedLine) -> range:
    """Return an odd count of cells, from a lag as good as none to one that no epoch can show."""
    start = continuum.curve.origin + continuum.curve.time[0]
    longest = line.curve.origin + line.curve.time[-1] - start
    shortest = max(_OF_CADENCE * cadence(continuum.curve.time), _OF_LONGEST * longest)
    ends = np.log10([min(shortest, longest / 30), longest]) / LAG_STEP
    first, last = np.round(ends).astype(int).tolist()
    return range(first + (last - first) % 2, last + 1)


def _candidates(
    continuum: ScannedContinuum, line: ScannedLine, lags: Array, log_responsivities: Array
) -> tuple[Echoes, Array]:
    """Return the echoes of every width and lag, in that order, and each responsivity's gain."""
    echoes = [continuum.echoes(line, lags, width) for width in WIDTHS]
    gains = 10**log_responsivities * line.level / continuum.level
    return Echoes(*map(np.concatenate, zip(*echoes, strict=True))), gains


def tabulate(continuum: ScannedContinuum, line: ScannedLine, cells: range) -> Likelihood:
    """Return the likelihood in these lag cells."""

    def at(log_lags: Array, log_responsivities: Array) -> Array:
        found = line.ln_ratios(*_candidates(continuum, line, 10**log_lags, log_responsivities))
        return found.reshape(len(WIDTHS), len(log_lags), -1).swapaxes(0, 1)

    centres = LAG_STEP * np.array(cells)
    nodes = at(centres[::2], LOG_RESPONSIVITIES)
    if not np.isfinite(nodes).all():
        raise np.linalg.LinAlgError("the likelihood is not finite")
    best = nodes.max(axis=1)
    row, column = np.unravel_index(best.argmax(), best.shape)
    around = np.pad(best, 1, "reflect")[row : row + 3, column : column + 3]
    bend = 2 * around[1, 1] - min(around[1, ::2].sum(), around[::2, 1].sum())
    parts = _PARTS if bend > _SHARP and best.max() > 0 else 1
    lags, responsivities = _divided(centres, parts), _divided(LOG_RESPONSIVITIES, parts)
    values = CubicSpline(LOG_RESPONSIVITIES, nodes, axis=2)(responsivities) if parts > 1 else nodes
    values = CubicSpline(centres[::2], values)(lags)
    if parts > 1 and bend > _POINTED * len(line.rows):
        high = centres[::2][best.max(axis=1) > best.max() - _FAR_BELOW]
        near = np.abs(lags[:, None] - high).min(axis=1) < 2 * LAG_STEP
        near |= values.max(axis=(1, 2)) > best.max() - _FAR_BELOW
        values[near] = at(lags[near], responsivities)
    # Single precision halves a large survey's files and memory.
    return Likelihood(cells[0], parts, values.astype(np.float32))


# For an object alone, the responsivity's prior is log-normal: its median, and its spread in dex.
_TYPICAL_RESPONSIVITY, _LEEWAY = 0.6, 0.4
# The errors' correlation is averaged over this many quantiles of the lag.
_LAGS = 5


class Marginal(NamedTuple):
    """The posterior probability of each cell of one axis. `logs` are their centres' log₁₀."""

    logs: Array
    probability: Array

    @property
    def mode(self) -> float:
        return float(10 ** self.logs[self.probability.argmax()])

    def quantiles(self, levels: list[float]) -> Array:
        half = (self.logs[1] - self.logs[0]) / 2
        edges = np.append(self.logs[0] - half, self.logs + half)
        below = np.cumsum(np.append(0, self.probability))
        return 10 ** np.interp(levels, below / below[-1], edges)


class Alone(NamedTuple):
    """What one object's scan says by itself, with no relation.

    `by_lag` is ln L averaged over responsivity, and `ln_bayes_factor` is averaged over lag too.
    """

    lag: Marginal
    responsivity: Marginal
    by_lag: Array
    ln_bayes_factor: float


def alone(likelihood: Likelihood) -> Alone:
    """Return the posterior under a prior that is even in the logarithm of the lag."""
    lags, responsivities = likelihood.log_lags, likelihood.log_responsivities
    prior = _log_prior(responsivities)
    weighted = likelihood.over_widths() + prior - logsumexp(prior)
    by_lag = logsumexp(weighted, axis=1)
    posterior = np.exp(weighted - (total := logsumexp(by_lag)))
    return Alone(
        Marginal(lags, posterior.sum(axis=1)),
        Marginal(responsivities, posterior.sum(axis=0)),
        by_lag,
        float(total - np.log(len(lags))),
    )


def _log_prior(log_responsivities: Array) -> Array:
    return -(((log_responsivities - np.log10(_TYPICAL_RESPONSIVITY)) / _LEEWAY) ** 2) / 2


def correlations(continuum: ScannedContinuum, line: SharedLine, likelihood: Likelihood) -> Array:
    """Return the posterior probability of each cell of the errors' correlation, given an echo."""
    lags = alone(likelihood).lag.quantiles(((np.arange(_LAGS) + 0.5) / _LAGS).tolist())
    responsivities = likelihood.log_responsivities
    terms = line.by_correlation(*_candidates(continuum, line, lags, responsivities))
    terms = terms.reshape(len(terms), len(WIDTHS), len(lags), -1) + _log_prior(responsivities)
    return softmax(logsumexp(terms, axis=(1, 3)), axis=0).mean(axis=1)


def interval_of(marginal: Marginal) -> Interval:
    return Interval(marginal.mode, *marginal.quantiles(list(QUANTILES.values())).tolist())
