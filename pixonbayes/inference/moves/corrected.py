"""Propose on the surrogate, then accept by the exact likelihood (Christen & Fox 2005)."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from pixonbayes._plumbing.arrays import Array
from pixonbayes.inference.moves.sweep import Sweep
from pixonbayes.model.noise import NoiseParameters
from pixonbayes.model.posterior import Parameters

# In its far tails the surrogate falls short of the exact likelihood, and a walker there would
# refuse nearly every proposal. So some steps are made on the surrogate raised to a power in this
# range, which has heavier tails.
_FLATTEST, _LEAST_FLAT = 0.3, 0.7
# Where that cannot work, they go this share of the way instead.
_SHORT = 0.05
# Each spare takes this share of the steps, up to the second in all, and is flattened a little.
_SPARE_SHARE, _MOST_SPARE_SHARE, _SPARE_POWER = 0.15, 0.45, 0.85


def cautious_power(rng: np.random.Generator) -> float:
    """Draw the power of the surrogate for a step that is to free a walker from its tails."""
    return rng.uniform(_FLATTEST, _LEAST_FLAT)


@dataclass(frozen=True)
class Pace:
    """How a step is taken.

    Attributes:
        exactness: The power of the exact likelihood's ratio to the surrogate in the target.
        reach: How much of a whole sweep a proposal takes.
        caution: The share of steps that are made to free a walker from the surrogate's tails.
        spares: Sweeps on other surrogates, built where walkers stuck.
    """

    exactness: float
    reach: float = 1.0
    caution: float = 0.0
    spares: tuple[Sweep, ...] = ()

    def choose(self, sweep: Sweep, rng: np.random.Generator) -> tuple[Sweep, float, float]:
        """Return the sweep that makes the next proposal, its power and its reach."""
        if self.spares and rng.random() < min(_SPARE_SHARE * len(self.spares), _MOST_SPARE_SHARE):
            return self.spares[rng.integers(len(self.spares))], _SPARE_POWER, self.reach
        if rng.random() >= self.caution:
            return sweep, 1.0, self.reach
        # Trajectories serve images of so many dimensions that a flatter proposal would never land.
        if sweep.hamiltonian:
            return sweep, 1.0, _SHORT * self.reach
        return sweep, cautious_power(rng), self.reach


@dataclass(frozen=True, eq=False)
class Walkers:
    """A state for each row. `excess` is ln of exact likelihood × e^S, over the surrogate."""

    log_image: Array
    noise: NoiseParameters
    excess: Array

    @classmethod
    def weighed(
        cls, sweep: Sweep, log_image: Array, noise: NoiseParameters, rng: np.random.Generator
    ) -> tuple["Walkers", Parameters]:
        """Compute the excess, and draw all that is hidden along the way."""
        point, log_weight = sweep.posterior.complete(log_image, noise, rng)
        excess = log_weight - sweep.surrogate.log_likelihood(log_image, noise)
        return cls(log_image, noise, excess), point

    def __getitem__(self, rows: Any) -> "Walkers":
        return Walkers(self.log_image[rows], self.noise[rows], self.excess[rows])

    def where(self, chosen: Array, other: "Walkers") -> "Walkers":
        """Take the chosen rows from `other`."""
        values = np.where(chosen[:, None], other.noise.values, self.noise.values)
        return Walkers(
            np.where(chosen[:, None], other.log_image, self.log_image),
            NoiseParameters(self.noise.names, values),
            np.where(chosen, other.excess, self.excess),
        )


@dataclass(frozen=True, eq=False)
class Step:
    """The new walkers, the whole proposal, who accepted it, and the trajectories' own chance."""

    walkers: Walkers
    proposal: Parameters
    accepted: Array
    chance: float


def corrected_step(sweep: Sweep, current: Walkers, pace: Pace, rng: np.random.Generator) -> Step:
    """Leave prior × surrogate × exp(exactness · excess) unchanged."""
    chosen, power, reach = pace.choose(sweep, rng)
    log_image, noise, chance = chosen(current.log_image, current.noise, power, reach, rng)
    proposed, point = Walkers.weighed(sweep, log_image, noise, rng)

    def log_weight(walkers: Walkers) -> Array:
        """Return ln of the target over the density that the proposal keeps."""
        state, weight = (walkers.log_image, walkers.noise), pace.exactness * walkers.excess
        if chosen is sweep and power == 1:
            return weight
        usual = sweep.surrogate.log_likelihood(*state)
        return weight + usual - power * chosen.surrogate.log_likelihood(*state)

    loss = log_weight(current) - log_weight(proposed)
    accepted = rng.exponential(size=len(log_image)) > loss
    return Step(current.where(accepted, proposed), point, accepted, chance)
