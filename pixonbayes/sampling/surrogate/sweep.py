"""The moves on the surrogate, composed into one reversible update of a line's state."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pixonbayes._plumbing.arrays import Array
from pixonbayes.model.posterior import Posterior
from pixonbayes.sampling import tuning
from pixonbayes.sampling.moves.image import ImageMove
from pixonbayes.sampling.surrogate.likelihood import Surrogate
from pixonbayes.sampling.surrogate.noise import NoiseMove


@dataclass(frozen=True, eq=False)
class Sweep:
    """Leaves the priors × surrogate^power unchanged, for a `posterior` of one line."""

    posterior: Posterior
    surrogate: Surrogate
    move: ImageMove
    power: float = 1.0

    @classmethod
    def about(
        cls, posterior: Posterior, move: ImageMove, states: Array, rng: np.random.Generator
    ) -> "Sweep":
        """Build the surrogate about the mean image and the mean θ of these states."""
        ((echo, prior),), ((u,), (noise,)) = posterior.lines, posterior.split(states)
        images, centre = prior.image(u), replace(noise, values=noise.values.mean(axis=0))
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
            aim = gain * self.surrogate.origin + offset
            u, chance = self.move(u, root * gain, root * aim, wanted / rounds, rng)
            noise, gain, offset = self._redraw(self._projected(u), noise, self.power, rng)
            chances.append(chance)
        return self.posterior.join([u], [noise]), sum(chances) / rounds

    @cached_property
    def _redraw(self) -> NoiseMove:
        return NoiseMove(self.posterior.lines[0].echo.noise, self.surrogate)

    def _projected(self, u: Array) -> Array:
        """Return (x − x₀) @ modes."""
        return self.posterior.lines[0].prior.image(u) @ self.surrogate.modes - self.surrogate.origin
