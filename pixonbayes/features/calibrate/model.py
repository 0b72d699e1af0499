"""One light curve, seen by several telescopes that disagree.

Telescope k reports

    flux = scale_k · (f(t) + shift_k) + noise,    of variance error² + scatter_k²,

where f is a damped random walk about an unknown level. Telescope 0, the anchor, has scale 1 and
no shift. The level and the shifts are linear, and are integrated out.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pixonbayes._runtime.arrays import Array
from pixonbayes.model.curves import LEVEL_PRIOR
from pixonbayes.model.drw import NoisyWalk, WalkPrior

# The prior on ln scatter: its centre as a share of the telescope's median error, and its spread.
_TYPICAL_SCATTER, _SCATTER_SPREAD = 0.5, 1.0
# The step of the walk's two numerical derivatives, in prior standard deviations.
_STEP = 1e-2


class Point(NamedTuple):
    """The model at one value of its parameters. The first two have a value for each telescope."""

    ln_scale: Array
    scatter: Array
    flux: Array  # each epoch's flux over its scale
    variance: Array  # and that one's white variance


@dataclass(frozen=True, eq=False)
class Telescopes:
    """The posterior of the parameters that are not linear.

    They are (ln σ_d, ln τ_d, each ln scatter, each ln scale but the anchor's), counted in prior
    standard deviations from the priors' centres.

    Attributes:
        time, flux, variance: The epochs, with flux of about zero mean and unit spread.
        owner: The index of each epoch's telescope.
        scale_prior: The prior spread of ln scale, for each telescope but the anchor.
        shift_prior: The prior spread of a shift.
    """

    time: Array
    flux: Array
    variance: Array
    owner: Array
    scale_prior: Array
    shift_prior: float

    @property
    def count(self) -> int:
        return len(self.scale_prior) + 1

    @property
    def size(self) -> int:
        return 2 * self.count + 1

    @cached_property
    def members(self) -> Array:
        """Marks each telescope's epochs, in the shape (count, n_epochs)."""
        return self.owner == np.arange(self.count)[:, None]

    @cached_property
    def _walk_prior(self) -> WalkPrior:
        return WalkPrior.for_curve(self.time, self.variance)

    @cached_property
    def _typical_error(self) -> Array:
        return np.sqrt([np.median(self.variance[own]) for own in self.members])

    @cached_property
    def _columns(self) -> Array:
        return np.vstack(
            [np.ones(len(self.time)), self.members[1:] * self.shift_prior / LEVEL_PRIOR]
        )

    def at(self, standard: Array) -> Point:
        of_scatter, of_scale = np.split(standard[2:], [self.count])
        ln_scale = np.append(0.0, self.scale_prior * of_scale)
        scatter = _TYPICAL_SCATTER * self._typical_error * np.exp(_SCATTER_SPREAD * of_scatter)
        scale = np.exp(ln_scale)[self.owner]
        variance = (self.variance + scatter[self.owner] ** 2) / scale**2
        return Point(ln_scale, scatter, self.flux / scale, variance)

    def covariance(self, standard: Array, point: Point, *, shifts: bool = True) -> NoisyWalk:
        """Return C, the covariance of `point.flux`; or that of the walk and the noise alone."""
        walk = replace(self._walk_prior.walk(np.append(standard[:2], 0)), scatter=0.0)
        columns = self._columns if shifts else self._columns[:1]
        return NoisyWalk(walk, self.time, point.variance, columns)

    def log_density(self, standard: Array) -> tuple[float, Array]:
        """Return ln(likelihood × prior), up to a constant, and its gradient.

        The likelihood is N(point.flux; 0, C) / Π scale. Without that Jacobian, any scale would
        gain by growing. With pull = C⁻¹ point.flux, its logarithm has the slope −pull in
        point.flux, and (pull² − diag C⁻¹) / 2 in point.variance.
        """
        point = self.at(standard)
        covariance = self.covariance(standard, point)
        value = covariance.log_likelihood(point.flux) - point.ln_scale[self.owner].sum()

        pull = covariance.inverse_times(point.flux)
        by_variance = pull**2 - covariance.inverse_diagonal()
        by_scatter = self.members @ by_variance * (point.scatter / np.exp(point.ln_scale)) ** 2
        by_scale = self.members[1:] @ (pull * point.flux - by_variance * point.variance - 1)
        by_walk = [
            self.covariance(standard + step, point).log_likelihood(point.flux)
            - self.covariance(standard - step, point).log_likelihood(point.flux)
            for step in _STEP * np.eye(2, self.size)
        ]
        slopes = [np.divide(by_walk, 2 * _STEP), by_scatter * _SCATTER_SPREAD]
        gradient = np.concatenate([*slopes, by_scale * self.scale_prior])
        return float(value - standard @ standard / 2), gradient - standard

    def shifts(self, standard: Array) -> Array:
        """Return each telescope's most probable shift, given the other parameters."""
        point = self.at(standard)
        pull = self.covariance(standard, point).inverse_times(point.flux)
        return np.append(0.0, self.shift_prior**2 * (self.members[1:] @ pull))

    def shift_covariance(self, standard: Array) -> Array:
        """Return the covariance of the shifts but the anchor's, given the other parameters."""
        covariance = self.covariance(standard, self.at(standard))
        return self.shift_prior**2 * covariance.coefficient_covariance()[1:, 1:]
