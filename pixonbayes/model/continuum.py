"""The damped random walk, and the models of the continuum that are built on it.

The walk has the covariance σ² exp(−|Δt| / τ). It is Markov, so its precision is tridiagonal and
every operation is linear in the number of epochs. Each model is a Gaussian process, given the
continuum's own data.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg.lapack import dpttrf, dpttrs

from pixonbayes._runtime.arrays import Array
from pixonbayes.model.curves import LEVEL_PRIOR, Interpolation, ScaledCurves
from pixonbayes.model.grid import Grid
from pixonbayes.model.responses.pixons import entropy, entropy_with_gradient, kernel, size_of
from pixonbayes.model.solvers import banded

# Repeated epochs are held this many damping times apart, which keeps the precision finite.
_CLOSEST = 1e-9

# One walk's parameter, or a column of them.
Scale = float | Array


def _links(sigma: Scale, timescale: Scale, gaps: Array) -> tuple[Array, Array, Array]:
    """Return what each gap adds to the precision at its ends and between them, and its variance."""
    lost = -np.expm1(-np.maximum(gaps / timescale, _CLOSEST))
    variance = lost * (2 - lost) * sigma**2
    between = (lost - 1) / variance
    return (lost - 1) * between, between, variance


def walk_precision(sigma: Scale, timescale: Scale, time: Array) -> tuple[Array, Array, Array]:
    """Return the precision at sorted times: its diagonal, off-diagonal and log-determinant."""
    ends, between, variance = _links(sigma, timescale, time[1:] - time[:-1])
    diagonal = np.zeros((*ends.shape[:-1], len(time))) + sigma**-2
    first = np.log(diagonal[..., 0])
    diagonal[..., 1:] += ends
    diagonal[..., :-1] += ends
    return diagonal, between, first - np.log(variance).sum(axis=-1)


@dataclass(frozen=True)
class RandomWalk:
    """σ_d and the extra scatter in units of the curve's spread, and τ_d in days."""

    sigma: float
    timescale: float
    scatter: float

    def links(self, gaps: Array) -> tuple[Array, Array]:
        """Return what each gap adds to the precision: at its two ends, and between them."""
        return _links(self.sigma, self.timescale, gaps)[:2]

    def wander(self, step: float, fraction: Array) -> Array:
        """Return the variance about a straight line, `fraction` of the way across a short step."""
        return 2 * self.sigma**2 * step / self.timescale * fraction * (1 - fraction)

    def precision(self, time: Array) -> tuple[Array, Array]:
        return walk_precision(self.sigma, self.timescale, time)[:2]


class NoisyWalk:
    """The covariance C = walk + noise + level of one curve, factorised.

    `columns`, of shape (n_terms, n_epochs), are the linear terms that are integrated out.
    """

    def __init__(self, walk: RandomWalk, time: Array, variance: Array, columns: Array) -> None:
        self._weight = 1 / (variance + walk.scatter**2)
        diagonal, between, of_walk = walk_precision(walk.sigma, walk.timescale, time)
        self._pivots, self._multipliers, _ = dpttrf(diagonal + self._weight, between)
        self._diagonal, self._between = diagonal + self._weight, between
        self._columns = self._weigh(LEVEL_PRIOR * columns)
        self._inner = np.eye(len(columns)) + self._columns @ (LEVEL_PRIOR * columns).T
        self._log_determinant = (
            np.log(self._pivots / self._weight).sum() - of_walk + np.linalg.slogdet(self._inner)[1]
        )

    def _weigh(self, values: Array) -> Array:
        weighted = values * self._weight
        return weighted - self._weight * dpttrs(self._pivots, self._multipliers, weighted.T)[0].T

    def inverse_times(self, flux: Array) -> Array:
        """Return C⁻¹ applied to a vector, or to each row of a matrix."""
        coefficients = np.linalg.solve(self._inner, self._columns @ flux.T).T
        return self._weigh(flux) - coefficients @ self._columns

    def log_likelihood(self, flux: Array) -> float:
        chi2 = flux @ self.inverse_times(flux)
        return float(-0.5 * (chi2 + self._log_determinant + len(flux) * np.log(2 * np.pi)))

    def coefficient_covariance(self) -> Array:
        """Return the posterior covariance of the linear terms, in units of their priors."""
        return np.linalg.inv(self._inner)

    def left_out(self, flux: Array) -> tuple[Array, Array]:
        """Return each flux less what all the others predict, and the prediction's variance."""
        uncertainty = self._uncertainty()
        kept = 1 - self._weight * uncertainty
        return self.inverse_times(flux) / (self._weight * kept), uncertainty / kept

    def inverse_diagonal(self) -> Array:
        return self._weight * (1 - self._weight * self._uncertainty())

    def _uncertainty(self) -> Array:
        """Return the variance of the walk plus the linear terms at each epoch, given them all."""
        backward = dpttrf(self._diagonal[::-1], self._between[::-1])[0][::-1]
        columns = self._columns / self._weight
        of_terms = (columns * np.linalg.solve(self._inner, columns)).sum(axis=0)
        return 1 / (self._pivots + backward - self._diagonal) + of_terms


@dataclass(frozen=True, eq=False)
class WalkPrior:
    """Weak normal priors on (ln σ_d, ln τ_d, ln scatter), scaled to the curve at hand."""

    centre: Array
    spread: Array

    @classmethod
    def for_curve(cls, time: Array, variance: Array) -> "WalkPrior":
        centre = [1.0, np.ptp(time) / 4, 0.3 * np.sqrt(np.median(variance))]
        return cls(np.log(centre), np.array([1.0, 1.5, 1.5]))

    def walk(self, standard: Array) -> RandomWalk:
        """Return the walk at a point given in prior standard deviations from the centre."""
        return RandomWalk(*map(float, np.exp(self.centre + self.spread * standard)))


@dataclass(frozen=True)
class TimeGrid:
    """Even times, one lag step apart, in days from the curves' origin."""

    start: float
    step: float
    size: int

    @classmethod
    def covering(cls, continuum_time: Array, line_time: Array, grid: Grid) -> "TimeGrid":
        """Span the continuum's epochs and every time that the line can echo."""
        first_echoed = line_time[0] - grid.high
        lead = max(0, np.ceil((first_echoed - continuum_time[0]) / grid.step))
        start = first_echoed - lead * grid.step
        stop = max(continuum_time[-1], line_time[-1] - grid.low)
        return cls(float(start), grid.step, int((stop - start) / grid.step) + 2)

    @property
    def time(self) -> Array:
        return self.start + self.step * np.arange(self.size)

    def interpolation(self, time: Array) -> Interpolation:
        return Interpolation((time - self.start) / self.step, self.size)


@dataclass(frozen=True, eq=False)
class Continuum:
    """c = mean + smoothing ∗ s + ξ_q @ levels on `times`, where s has the banded `precision`.

    ξ_q has one entry for the mean level, and one for each of the curve's own linear terms.
    With precision = L Lᵀ, ξ_s = Lᵀ s and ξ_q are standard normal. Where `entropy_weight` is
    not zero, the density has the further factor e^S.
    """

    times: TimeGrid
    mean: Array
    levels: Array
    smoothing: Array
    precision: Array
    entropy_weight: float = 0.0

    @cached_property
    def factor(self) -> Array:
        return banded.cholesky(self.precision)

    @cached_property
    def volume(self) -> float:
        """Half the log-determinant of the precision."""
        return banded.half_log_determinant(self.factor)

    @property
    def n_latent(self) -> int:
        return len(self.precision)

    def curve(self, latent: Array, xi_q: Array) -> Array:
        """Return c for s of shape (..., n_latent) and ξ_q of shape (..., len(levels))."""
        return self.mean + banded.correlate(latent, self.smoothing) + xi_q @ self.levels

    def _brightness(self, curve: Array) -> Array:
        # Entropy needs a positive image, and must not depend on the zero of flux. So
        # brightness is counted from LEVEL_PRIOR spreads below the mean, with a soft floor.
        return np.logaddexp(0, curve + LEVEL_PRIOR)

    def entropy(self, curve: Array) -> Array:
        if not self.entropy_weight:
            return np.zeros(curve.shape[:-1])
        return entropy(self._brightness(curve), self.entropy_weight)

    def entropy_gradient(self, curve: Array) -> Array:
        brightness = self._brightness(curve)
        return -entropy_with_gradient(brightness, self.entropy_weight)[1] * np.expm1(-brightness)


def condition(
    walk: RandomWalk,
    times: TimeGrid,
    smoothing: Array,
    to_epochs: Interpolation,
    curve: ScaledCurves,
    weigh: Callable[[Array], Array],
) -> tuple[Continuum, float]:
    """Condition a smoothed walk, plus a mean level and the terms of `curve`, on its flux.

    `weigh` applies the inverse covariance of the data about the interpolated grid. Returns the
    continuum, and −2 ln p(flux) less the terms that depend on that covariance alone.
    """
    n_latent = times.size + len(smoothing) - 1
    prior = np.zeros((n_latent, 2))
    prior[:, 0], prior[:-1, 1] = walk.precision(times.step * np.arange(n_latent))
    diagonals = to_epochs.sandwich(weigh(1 - to_epochs.fraction), weigh(to_epochs.fraction))
    precision = banded.sandwich(*diagonals, smoothing)
    precision[:, :2] += prior
    factor = banded.cholesky(precision)

    curves = np.vstack([np.full(len(curve.time), LEVEL_PRIOR), curve.terms, curve.flux])
    weighted = weigh(curves)
    pulls = banded.convolve(to_epochs.transpose(weighted), smoothing)
    absorbed = banded.solve(factor, pulls)
    inner = curves @ weighted.T - pulls @ absorbed.T
    # The coefficients of the level and the terms have the precision root rootᵀ, and are
    # root⁻ᵀ (best + ξ_q). Each takes from the walk what that would have absorbed of its column,
    # and the level alone is itself a part of the continuum.
    root = np.linalg.cholesky(inner[:-1, :-1] + np.eye(len(curves) - 1))
    best = np.linalg.solve(root, inner[:-1, -1])
    followed = banded.correlate(absorbed, smoothing)
    levels = np.linalg.solve(root, LEVEL_PRIOR * np.eye(len(root), 1) - followed[:-1])
    continuum = Continuum(times, followed[-1] + best @ levels, levels, smoothing, precision)
    volume = banded.half_log_determinant(factor) - banded.half_log_determinant(
        banded.cholesky(prior)
    )
    volume += np.log(np.diag(root)).sum() - np.log(LEVEL_PRIOR)
    return continuum, float(inner[-1, -1] - best @ best + 2 * volume)


# How far a held continuum may stray, in units of its spread: far less than any error bar.
_HOLD = 1e-6


def drw_continuum(curve: ScaledCurves, walk: RandomWalk, times: TimeGrid) -> Continuum:
    """Return the walk on `times`, given data that may fall anywhere between the nodes.

    Between two nodes the walk wanders from the straight line that joins them. That wander is
    Markov and pinned at both nodes, and it counts as noise shared by the epochs of the cell.
    """
    to_epochs = times.interpolation(curve.time)
    position = to_epochs.fraction * times.step
    same_cell = np.diff(to_epochs.cell) == 0
    gap_before, gap_after = position.copy(), times.step - position
    gap_before[1:][same_cell] = gap_after[:-1][same_cell] = np.diff(curve.time)[same_cell]
    (before, _), (after, between) = walk.links(gap_before), walk.links(gap_after)
    weight = 1 / (curve.variance[0] + walk.scatter**2)
    pivots, multipliers, _ = dpttrf(
        walk.sigma**-2 + before + after + weight, between[:-1] * same_cell
    )

    def weigh(values: Array) -> Array:
        weighted = values * weight
        return weighted - weight * dpttrs(pivots, multipliers, weighted.T)[0].T

    return condition(walk, times, np.ones(1), to_epochs, curve, weigh)[0]


def fixed_continuum(curve: ScaledCurves, walk: RandomWalk, times: TimeGrid) -> Continuum:
    """Hold the walk at its mean from the first epoch to the last.

    Outside them it stays free. The line's first epochs echo times before the campaign, and a
    guess that was held there would bias the lag.
    """
    free = drw_continuum(curve, walk, times)
    held = (times.time >= curve.time[0]) & (times.time <= curve.time[-1])
    precision = free.precision.copy()
    precision[held, 0] += _HOLD**-2
    return replace(free, precision=precision, levels=np.where(held, 0.0, free.levels))


# Widths to try, in steps of the grid; the narrowest does not smooth at all.
_WIDTHS = 0.4 * 1.25 ** np.arange(18)
# A wider pixon is allowed while it worsens −2 ln p(continuum) by less than this: 2σ.
_ALLOWANCE = 4.0


def pixon_continuum(curve: ScaledCurves, walk: RandomWalk, times: TimeGrid) -> Continuum:
    """Return a walk that is smoothed by the widest Gaussian pixon that the data allow."""
    to_epochs = times.interpolation(curve.time)
    # Variations faster than the grid have no place in a smooth continuum, so they are noise.
    wander = walk.wander(times.step, to_epochs.fraction)
    weight = 1 / (curve.variance[0] + walk.scatter**2 + wander)
    best = np.inf
    for width in _WIDTHS:
        reach = int(size_of("gaussian", width) + 0.5)
        taps = kernel("gaussian", np.arange(-reach, reach + 1), width)
        continuum, deviance = condition(
            walk, times, taps / taps.sum(), to_epochs, curve, lambda values: values * weight
        )
        if deviance > best + _ALLOWANCE:
            break
        best = min(best, deviance)
        n_pixon = max(1.0, times.size / taps.sum())
        chosen = replace(continuum, entropy_weight=float(np.log(n_pixon) / np.log(times.size)))
    return chosen


MODELS: dict[str, Callable[[ScaledCurves, RandomWalk, TimeGrid], Continuum]] = {
    "drw": drw_continuum,
    "pixon": pixon_continuum,
    "fixed": fixed_continuum,
}
