"""Moves of one short light curve, with the continuum integrated out by dense algebra.

Where the line echoes times at which the continuum was not seen, a drawn continuum bends to follow
the line, and holds Ψ where it is. These moves cross between aliases a year apart, and between an
echo and a drift that explain the line equally well.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from math import exp

import numpy as np

from pixonbayes._plumbing.arrays import Array
from pixonbayes._plumbing.compiled import compiled
from pixonbayes.model.dense import Dense, log_likelihood, work_shape
from pixonbayes.model.image.prior import TOTAL_SPREAD
from pixonbayes.model.noise import reflected
from pixonbayes.model.posterior import Posterior, Walkers
from pixonbayes.sampling import tuning
from pixonbayes.sampling.kernel import Step


@dataclass(frozen=True, eq=False)
class CollapsedMove:
    """A `Transition`: a draw among shifts in lag, and then steps in the total response and θ."""

    posterior: Posterior

    @cached_property
    def _dense(self) -> Dense:
        return Dense.of(self.posterior.lines[0].echo)

    def step(self, current: Walkers, rng: np.random.Generator) -> Step:
        ((echo, prior),), ((u,), (noise,)) = (
            self.posterior.lines,
            self.posterior.split(current.coords),
        )
        u, values = self._shifted(u, noise.values, rng), noise.values.copy()
        echoes, total = self._dense.echoes(prior.psi(u)), prior.log_total(u)
        steps = _walk(self._dense, *echoes, total, values, echo.noise.ranges, rng)
        states = self.posterior.join([prior.rescaled(u, steps)[0]], [replace(noise, values=values)])
        return Step(self.posterior.complete(states, rng), np.ones(len(u)))

    def _shifted(self, u: Array, noise: Array, rng: np.random.Generator) -> Array:
        """Draw from a comb of shifts, of which the present lag is any tooth by equal chance."""
        (echo, prior), teeth = self.posterior.lines[0], tuning.TEETH
        spacing = rng.integers(1, -(-echo.grid.n_lags // teeth) + 1, (len(u), 1))
        steps = spacing * (np.arange(teeth) - rng.integers(teeth, size=(len(u), 1)))
        moved, odds = prior.shifted(u.repeat(teeth, axis=0), steps.ravel())
        psi = prior.psi(moved)
        odds += self._dense.log_likelihood(psi, noise.repeat(teeth, axis=0)) + prior.entropy(psi)
        # The largest, once Gumbel noise is added, is a draw by density.
        odds = np.fmax(odds, -np.inf).reshape(steps.shape) + rng.gumbel(size=steps.shape)
        return moved[teeth * np.arange(len(u)) + odds.argmax(axis=1)]


@compiled
def _walk(
    dense: Dense, means: Array, covariances: Array, log_totals: Array, values: Array,
    ranges: Array, rng: np.random.Generator,
) -> Array:  # fmt: skip
    """Take Metropolis steps in θ, in place, and in ln of a scale for ψ, which is returned."""
    scales, work = np.zeros(len(means)), np.zeros(work_shape(means.shape[1]))
    for row in range(len(means)):
        mean, covariance, noise = means[row], covariances[row], values[row]
        now = log_likelihood(dense, mean, covariance, 1.0, noise, work)
        for _ in range(tuning.COLLAPSED_STEPS):
            k, scale = int(rng.random() * len(noise)), scales[row]
            step, was = exp(rng.uniform(*tuning.NOISE_STEP_SIZES)) * rng.standard_normal(), noise[k]
            if rng.random() < tuning.RESCALING_SHARE:
                scale += tuning.RESCALING_SIZE * step
            else:
                noise[k] = reflected(was + ranges[2, k] * step, ranges, k)
            new = log_likelihood(dense, mean, covariance, exp(scale), noise, work)
            before, after = log_totals[row] + scales[row], log_totals[row] + scale
            odds = (before**2 - after**2) / (2 * TOTAL_SPREAD**2) - ranges[3, k] * (noise[k] - was)
            if new - now + odds > -rng.standard_exponential():
                now, scales[row] = new, scale
            else:
                noise[k] = was
    return scales
