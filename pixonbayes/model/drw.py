"""The damped random walk, with covariance σ² exp(−|Δt| / τ), seen through noise.

The walk is Markov, so its precision is tridiagonal and every operation here is linear in the
number of epochs.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg.lapack import dpttrf, dpttrs

from pixonbayes._runtime.arrays import Array
from pixonbayes.model.curves import LEVEL_PRIOR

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
