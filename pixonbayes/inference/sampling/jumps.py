"""Transitions with the continuum integrated out, which cross where Gibbs steps cannot.

Where the line echoes times at which the continuum was not seen, a drawn continuum bends to follow
the line, and holds Ψ where it is. `CollapsedMove` crosses between aliases a year apart, and between
an echo and a drift that explain a short line equally well.

Several lines cannot tell a common shift in lag, or a common factor in response, from the opposite
change of the continuum. Where the continuum's own epochs are few, `CommonMove` makes those changes.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from math import exp

import numpy as np

from pixonbayes._runtime.arrays import Array
from pixonbayes._runtime.compiled import compiled
from pixonbayes.inference.sampling import tuning
from pixonbayes.inference.sampling.kernel import Either, Step, Transition, accepts
from pixonbayes.model.dense import Dense, dense_log_likelihood, work_shape
from pixonbayes.model.noise import reflected
from pixonbayes.model.posterior import Density, Walkers
from pixonbayes.model.responses import TOTAL_SPREAD


@dataclass(frozen=True, eq=False)
class CommonMove:
    """A `Transition`: one Metropolis step of either kind, with the continuum integrated out."""

    posterior: Density

    def step(self, current: Walkers, rng: np.random.Generator) -> Step:
        states, posterior = self.posterior.states(current), self.posterior
        kind, sizes = ("shifted", tuning.SHIFTS)
        if rng.random() >= tuning.SHIFT_SHARE:
            kind, sizes = "rescaled", tuning.COMMON_RESCALINGS
        steps = rng.choice([-1, 1], len(states)) * np.exp(rng.uniform(*sizes, len(states)))
        moved, odds = all_moved(posterior, states, kind, steps)
        proposed = posterior.complete(moved, rng)
        accepted = accepts(odds + proposed.log_weight - current.log_weight, rng)
        return Step(current.where(accepted, proposed), accepted)


def all_moved(posterior: Density, states: Array, kind: str, steps: Array) -> tuple[Array, Array]:
    """Apply the priors' method `kind` to every line. Also returns ln of the priors' odds."""
    us, noises = posterior.split(states)
    pairs = [
        getattr(prior, kind)(u, steps) for (_, prior), u in zip(posterior.lines, us, strict=True)
    ]
    moved, odds = zip(*pairs, strict=True)
    return posterior.join(moved, noises), np.sum(odds, axis=0)


def best_shifts(posterior: Density, states: Array) -> Array:
    """Return the shift of each state that the posterior favours, or 0 where that is unclear.

    Lines that agree with each other can sit together on a plateau, far from their best lags.
    """
    furthest = posterior.lines[0].echo.grid.n_lags // 2
    steps = np.arange(-furthest, furthest + 1)
    gain = np.empty((len(states), len(steps)))
    for row, state in enumerate(states):
        moved, odds = all_moved(posterior, np.tile(state, (len(steps), 1)), "shifted", steps)
        gain[row] = posterior.complete(moved, None).log_weight + odds
    worthwhile = gain.max(axis=1) - gain[:, furthest] > tuning.WORTHWHILE_SHIFT
    return steps[gain.argmax(axis=1)] * worthwhile


@dataclass(frozen=True, eq=False)
class CollapsedMove:
    """A `Transition`: a draw among shifts in lag, and then steps in the total response and θ.

    Either part alone is reversible.
    """

    posterior: Density
    shifts: bool = True
    walks: bool = True

    @cached_property
    def _dense(self) -> Dense:
        return Dense.of(self.posterior.lines[0].echo)

    def step(self, current: Walkers, rng: np.random.Generator) -> Step:
        echo, prior = self.posterior.lines[0].echo, self.posterior.image()
        (u,), (noise,) = self.posterior.split(current.coords)
        u, values = self._shifted(u, noise.values, rng) if self.shifts else u, noise.values.copy()
        if self.walks:
            echoes, total = self._dense.echoes(prior.psi(u)), prior.log_total(u)
            steps = _walk(self._dense, *echoes, total, values, echo.noise.ranges, rng)
            u = prior.rescaled(u, steps)[0]
        states = self.posterior.join([u], [replace(noise, values=values)])
        return Step(self.posterior.complete(states, rng), np.ones(len(u)))

    def reversible(self) -> Transition:
        return Either(replace(self, walks=False), replace(self, shifts=False), 0.5)

    def _shifted(self, u: Array, noise: Array, rng: np.random.Generator) -> Array:
        """Draw among evenly spaced shifts. The present lag is any one of them by equal chance."""
        echo, prior = self.posterior.lines[0].echo, self.posterior.image()
        count = tuning.CANDIDATE_SHIFTS
        spacing = rng.integers(1, -(-echo.grid.n_lags // count) + 1, (len(u), 1))
        steps = spacing * (np.arange(count) - rng.integers(count, size=(len(u), 1)))
        moved, odds = prior.shifted(u.repeat(count, axis=0), steps.ravel())
        psi = prior.psi(moved)
        odds += self._dense.log_likelihood(psi, noise.repeat(count, axis=0)) + prior.entropy(psi)
        # The largest, once Gumbel noise is added, is a draw by density.
        odds = np.fmax(odds, -np.inf).reshape(steps.shape) + rng.gumbel(size=steps.shape)
        return moved[count * np.arange(len(u)) + odds.argmax(axis=1)]


@compiled
def _walk(
    dense: Dense, means: Array, covariances: Array, across: Array, log_totals: Array,
    values: Array, ranges: Array, rng: np.random.Generator,
) -> Array:  # fmt: skip
    """Take Metropolis steps in θ, in place, and in ln of a scale for ψ, which is returned."""
    scales, work = np.zeros(len(means)), np.zeros(work_shape(means.shape[1]))
    for row in range(len(means)):
        mean, covariance, noise = means[row], covariances[row], values[row]
        now = dense_log_likelihood(dense, mean, covariance, across[row], 1.0, noise, work)
        for _ in range(tuning.COLLAPSED_STEPS):
            k, scale = int(rng.random() * len(noise)), scales[row]
            step, was = exp(rng.uniform(*tuning.NOISE_STEP_SIZES)) * rng.standard_normal(), noise[k]
            if rng.random() < tuning.RESCALING_SHARE:
                scale += tuning.RESCALING_SIZE * step
            else:
                noise[k] = reflected(was + ranges[2, k] * step, ranges, k)
            new = dense_log_likelihood(
                dense, mean, covariance, across[row], exp(scale), noise, work
            )
            before, after = log_totals[row] + scales[row], log_totals[row] + scale
            odds = (before**2 - after**2) / (2 * TOTAL_SPREAD**2) - ranges[3, k] * (noise[k] - was)
            if new - now + odds > -rng.standard_exponential():
                now, scales[row] = new, scale
            else:
                noise[k] = was
    return scales
