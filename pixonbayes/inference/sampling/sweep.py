"""Surrogate-transition Metropolis (Liu 2001, section 9.4.3).

A sweep over the image and the noise, which is reversible under prior × surrogate, makes the
proposal. It is accepted by the ratio of the posterior to that density, which is where the exact
likelihood and the entropy enter.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from math import exp, inf, log

import numpy as np

from pixonbayes._runtime.arrays import Array
from pixonbayes._runtime.compiled import compiled
from pixonbayes.inference.sampling import tuning
from pixonbayes.inference.sampling.kernel import ImageMove, Step, accepts
from pixonbayes.inference.sampling.surrogate import (
    LookupTable,
    Surrogate,
    centre_of,
    groups_of,
    is_map,
    read_tables,
)
from pixonbayes.model.noise import Noise, NoiseParameters, reflected
from pixonbayes.model.posterior import Density, Walkers


class NoiseMove:
    """Chooses among the present θ and a cloud of candidates, by their density (Tjelmeland 2004).

    The cloud's centre is drawn about θ as the candidates are about the centre. All of them are
    then exchangeable, which makes the choice reversible. Steps reflect off the prior's bounds.
    One group of parameters moves at a time, and a group's chance goes with its size.
    """

    def __init__(self, model: Noise, surrogate: Surrogate) -> None:
        groups = groups_of(model)
        self._ranges = []
        self._tables = (surrogate.level, surrogate.shapes)
        for group in groups:
            ranges = model.ranges.copy()
            ranges[2] *= np.isin(np.arange(len(model.priors)), group)
            self._ranges += [ranges] * len(group)
        redraws = tuning.MAP_REDRAWS if is_map(model) else tuning.GROUP_REDRAWS
        self._count = redraws if len(groups) > 1 else 1

    def __call__(
        self, projected: Array, noise: NoiseParameters, power: float, rng: np.random.Generator
    ) -> tuple[NoiseParameters, Array, Array]:
        """Return θ, and the gain and the offset that go with it."""
        values, read = noise.values.copy(), np.empty((2, *projected.shape))
        for _ in range(self._count):
            ranges = self._ranges[int(rng.random() * len(self._ranges))]
            _redraw(values, read, *self._tables, projected, ranges, float(power), rng)
        return NoiseParameters(noise.names, values), read[0], read[1]


@compiled
def _redraw(
    values: Array, read: Array, levels: Sequence[LookupTable], shapes: Sequence[LookupTable],
    projected: Array, ranges: Array, power: float, rng: np.random.Generator,
) -> None:  # fmt: skip
    (count, n_parameters), n_modes = values.shape, projected.shape[1]
    spread, centre, point = np.empty(n_parameters), np.empty(n_parameters), np.empty(n_parameters)
    found, corners = np.empty(3 * n_modes), np.empty((2, 1 << n_parameters))
    for row in range(count):
        for k in range(n_parameters):
            spread[k] = ranges[2, k] * exp(rng.uniform(tuning.NARROWEST_CLOUD, tuning.WIDEST_CLOUD))
            centre[k], point[k] = values[row, k] + spread[k] * rng.standard_normal(), values[row, k]
        best = -inf
        for _ in range(tuning.CANDIDATES + 1):
            density = read_tables(levels, shapes, point, found, corners)
            for mode in range(n_modes):
                moved = found[mode] * projected[row, mode]
                density += moved * (found[n_modes + mode] - moved / 2)
            # The largest, once Gumbel noise is added, is a draw by density.
            density = power * density - log(-log(rng.random()))
            for k in range(n_parameters):
                density -= ranges[3, k] * point[k]
            if not density <= best:
                best = density
                for k in range(n_parameters):
                    values[row, k] = point[k]
                for mode in range(n_modes):
                    read[0, row, mode], read[1, row, mode] = found[mode], found[n_modes + mode]
            for k in range(n_parameters):
                point[k] = reflected(centre[k] + spread[k] * rng.standard_normal(), ranges, k)


@dataclass(frozen=True, eq=False)
class Sweep:
    """Leaves the priors × surrogate^power unchanged, for a `posterior` of one line."""

    posterior: Density
    surrogate: Surrogate
    move: ImageMove
    power: float = 1.0

    @classmethod
    def about(
        cls, posterior: Density, move: ImageMove, states: Array, rng: np.random.Generator
    ) -> "Sweep":
        """Build the surrogate about the mean image and a central θ of these states."""
        echo, prior = posterior.lines[0].echo, posterior.image()
        (u,), (noise,) = posterior.split(states)
        images, centre = prior.image(u), centre_of(echo.noise, noise.values)
        others = rng.permutation(images)[: min(echo.grid.n_channels // 2, tuning.MOST_PAIRS)]
        surrogate = Surrogate.about(echo, prior.pixons.matrix, images.mean(axis=0), centre, others)
        return cls(posterior, surrogate, move.on(surrogate.modes)).fitted_to(states)

    def fitted_to(self, states: Array) -> "Sweep":
        """Suit the move to these typical states."""
        (u,), (noise,) = self.posterior.split(states)
        gain = self.power**0.5 * self.surrogate.read(noise.values)[1]
        return replace(self, move=self.move.fitted_to(gain, u))

    def tuned(self, chance: float, rate: float) -> "Sweep":
        return replace(self, move=self.move.tuned(chance, rate))

    def log_likelihood(self, states: Array) -> Array:
        """Return ln surrogate^power."""
        (u,), (noise,) = self.posterior.split(states)
        level, gain, offset = self.surrogate.read(noise.values)
        moved = gain * self._projected(u)
        return self.power * (level + (moved * (offset - moved / 2)).sum(axis=1))

    def __call__(
        self, states: Array, length: float, rng: np.random.Generator
    ) -> tuple[Array, float]:
        """Take this `length` of a sweep. Also returns the mean of what the move is tuned by.

        Every update is reversible, and their order is its own reverse. So the whole is reversible,
        as the exact correction that follows it requires.
        """
        (u,), (noise,) = self.posterior.split(states)
        wanted, root, chances = length * self.move.rounds, self.power**0.5, []
        rounds = int(np.ceil(wanted))
        noise, gain, offset = self._redraw(self._projected(u), noise, self.power, rng)
        for _ in range(rounds):
            target = gain * self.surrogate.origin + offset
            u, chance = self.move(u, root * gain, root * target, wanted / rounds, rng)
            noise, gain, offset = self._redraw(self._projected(u), noise, self.power, rng)
            chances.append(chance)
        return self.posterior.join([u], [noise]), sum(chances) / rounds

    @cached_property
    def _redraw(self) -> NoiseMove:
        return NoiseMove(self.posterior.lines[0].echo.noise, self.surrogate)

    def _projected(self, u: Array) -> Array:
        """Return (x − x₀) @ modes."""
        return self.posterior.image().image(u) @ self.surrogate.modes - self.surrogate.origin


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
