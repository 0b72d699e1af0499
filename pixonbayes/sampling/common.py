"""Moving every line by the same lag, or multiplying every response by the same factor.

The lines cannot tell this from the opposite change of the continuum, so only the continuum's own
epochs resist it. Where those are few, Gibbs sampling makes such a change very slowly.
"""

from dataclasses import dataclass

import numpy as np

from pixonbayes._plumbing.arrays import Array
from pixonbayes.model.posterior import Posterior, Walkers
from pixonbayes.sampling import tuning
from pixonbayes.sampling.kernel import Step, accepts


@dataclass(frozen=True, eq=False)
class CommonMove:
    """A `Transition`: one Metropolis step of either kind, with the continuum integrated out."""

    posterior: Posterior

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


def all_moved(posterior: Posterior, states: Array, kind: str, steps: Array) -> tuple[Array, Array]:
    """Apply the priors' method `kind` to every line. Also returns ln of the priors' odds."""
    us, noises = posterior.split(states)
    pairs = [
        getattr(prior, kind)(u, steps) for (_, prior), u in zip(posterior.lines, us, strict=True)
    ]
    moved, odds = zip(*pairs, strict=True)
    return posterior.join(moved, noises), np.sum(odds, axis=0)


def best_shifts(posterior: Posterior, states: Array) -> Array:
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
