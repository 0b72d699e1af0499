"""One step of surrogate-transition Metropolis (Liu 2001, section 9.4.3).

A sweep that is reversible under prior × surrogate makes the proposal. It is accepted by the
ratio of the target to that density, which is where the exact likelihood and the entropy enter.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from pixonbayes._plumbing.arrays import Array
from pixonbayes.model.posterior import Walkers
from pixonbayes.sampling import tuning
from pixonbayes.sampling.kernel import Step, accepts
from pixonbayes.sampling.surrogate.sweep import Sweep


@dataclass(frozen=True, eq=False)
class SurrogateTransition:
    """A `Transition` that leaves prior × e^S × surrogate × exp(counted(excess)) unchanged.

    The *excess* is ln of the exact likelihood over the surrogate.

    Attributes:
        exactness: The share of the excess that is counted: 1 gives the exact posterior.
        floor: An excess below this counts in full, whatever the exactness. No false peak of the
            surrogate can then hold a walker.
        length: How much of a whole sweep a proposal takes.
        short_rate: The share of steps that are far shorter. In its tails the surrogate falls short
            of the exact likelihood, and a walker there would refuse nearly every other step.
    """

    sweep: Sweep
    exactness: float
    floor: float = -np.inf
    length: float = 1.0
    short_rate: float = 0.0

    def excess(self, walkers: Walkers) -> Array:
        return walkers.log_likelihood - self.sweep.log_likelihood(walkers.coords)

    def uncounted(self, walkers: Walkers) -> Array:
        """Return the log weight that would make each walker an exact draw."""
        return self._uncounted(self.excess(walkers))

    def chance(self, draws: Sequence[Walkers]) -> float:
        """Estimate the share of steps that would be accepted, from exact draws of the posterior.

        With w = e^−excess, that is the mean of min(w, w′) over pairs of draws, over the mean of w.
        """
        excess = np.hstack(list(map(self.excess, draws)))
        weights = np.exp(excess.min() - excess)
        return float(np.minimum.outer(weights, weights).mean() / weights.mean())

    def step(self, current: Walkers, rng: np.random.Generator) -> Step:
        length = self.length * (tuning.SHORT if rng.random() < self.short_rate else 1)
        states, chance = self.sweep(current.coords, length, rng)
        proposed = self.sweep.posterior.complete(states, rng)
        accepted = accepts(self._log_weight(proposed) - self._log_weight(current), rng)
        return Step(current.where(accepted, proposed), accepted, [chance])

    def tuned(self, step: Step, rate: float) -> "SurrogateTransition":
        return replace(self, sweep=self.sweep.tuned(step.chances[0], rate))

    def _uncounted(self, excess: Array) -> Array:
        return (1 - self.exactness) * np.fmax(excess, self.floor)

    def _log_weight(self, walkers: Walkers) -> Array:
        excess = self.excess(walkers)
        return walkers.entropy + excess - self._uncounted(excess)
