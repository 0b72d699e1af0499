"""Gibbs sampling: each line given the continuum, and then the continuum given the lines.

Given the continuum, the lines are independent and each likelihood is exactly Gaussian in the
image. So nothing here is approximated, and no walker can stick where an approximation fails.
The continuum's draw is overrelaxed (Adler 1981), which nearly doubles the progress of a step.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from math import exp

import numpy as np

from pixonbayes._runtime.arrays import Array, single
from pixonbayes._runtime.compiled import compiled
from pixonbayes.inference.sampling import tuning
from pixonbayes.inference.sampling.kernel import ImageMove, Step, accepts
from pixonbayes.inference.sampling.moves import move_for
from pixonbayes.model.given_continuum import Epochs, GivenContinuum, log_likelihood
from pixonbayes.model.noise import NoiseParameters, reflected
from pixonbayes.model.posterior import Density, Walkers


@dataclass(frozen=True, eq=False)
class Gibbs:
    """A `Transition` for light curves, from the walkers' `curve`. `moves` update the images."""

    posterior: Density
    moves: Sequence[ImageMove]

    @classmethod
    def about(cls, posterior: Density, walkers: Walkers) -> "Gibbs":
        return cls(posterior, [move_for(line) for line in posterior.lines]).fitted_to(walkers)

    def fitted_to(self, walkers: Walkers) -> "Gibbs":
        """Suit the moves to these typical walkers."""
        moves = []
        for line, (u, noise) in enumerate(zip(*self.posterior.split(walkers.coords), strict=True)):
            move, target = self._move(line, self._given(line, walkers.curve), noise.values.copy())
            moves.append(move.fitted_to(np.ones_like(target), u))
        return replace(self, moves=moves)

    def tuned(self, step: Step, rate: float) -> "Gibbs":
        pairs = zip(self.moves, step.chances, strict=True)
        return replace(self, moves=[move.tuned(chance, rate) for move, chance in pairs])

    def step(self, current: Walkers, rng: np.random.Generator) -> Step:
        posterior, lines = self.posterior, zip(*self.posterior.split(current.coords), strict=True)
        swept = [self._sweep(k, *own, current.curve, rng) for k, own in enumerate(lines)]
        us, noises, accepted, chances = zip(*swept, strict=True)
        drawn = redrawn(posterior, current, posterior.join(us, noises), rng)
        return Step(drawn, np.mean(accepted, axis=0), chances)

    @cached_property
    def _epochs(self) -> list[Epochs]:
        return [Epochs.of(line.echo) for line in self.posterior.lines]

    @cached_property
    def _smoothings(self) -> list[Array]:
        """Each line's Kᵀ. Seven figures in the modes leave χ² right to far less than 1."""
        return [single(self.posterior.image(k).pixons.matrix).T for k in range(len(self.moves))]

    def _given(self, line: int, curve: Array) -> GivenContinuum:
        return GivenContinuum(self.posterior.lines[line].echo, self._epochs[line], curve)

    def _move(self, line: int, given: GivenContinuum, noise: Array) -> tuple[ImageMove, Array]:
        """Return the line's move, and the whitened data y in its ln L = −|A x − y|² / 2."""
        root, target = given.quadratic(noise)
        return self.moves[line].on(self._smoothings[line] @ root.astype(np.float32)), target

    def _sweep(
        self, line: int, u: Array, noise: NoiseParameters, curve: Array, rng: np.random.Generator
    ) -> tuple[Array, NoiseParameters, Array, float]:
        """Alternate θ and the image. Also returns the share of rounds accepted, and `chances`."""
        (echo, prior), given = self.posterior.lines[line], self._given(line, curve)
        psi, values, accepted, chances = prior.psi(u), noise.values.copy(), [], []
        entropy = prior.entropy(psi)
        walk_noise(values, given.residual(psi), given.errors, given.epochs, echo.noise.ranges, rng)
        for _ in range(self.moves[line].rounds):
            move, target = self._move(line, given, values)
            moved, chance = move(u, np.ones_like(target), target, 1.0, rng)
            new_entropy = prior.entropy(new_psi := prior.psi(moved))
            accepted.append(taken := accepts(new_entropy - entropy, rng))
            u, psi[taken] = np.where(taken[:, None], moved, u), new_psi[taken]
            entropy[taken] = new_entropy[taken]
            walk_noise(
                values, given.residual(psi), given.errors, given.epochs, echo.noise.ranges, rng
            )
            chances.append(chance)
        return u, replace(noise, values=values), np.mean(accepted, 0), sum(chances) / len(chances)


def redrawn(
    posterior: Density, current: Walkers, states: Array, rng: np.random.Generator
) -> Walkers:
    """Draw the continuum for `states`, which were updated given the `current` walkers' curve."""
    drawn = posterior.complete(states, rng)
    # The sweeps are reversible under the Gaussian continuum. A pixon one also has an entropy.
    refused = ~accepts(drawn.continuum_entropy - current.continuum_entropy, rng)
    if refused.any():
        again = posterior.complete(posterior.states(current), rng)
        drawn = drawn.where(refused, current._replace(curve=again.curve))
    mean, turn = drawn.mean_curve, tuning.OVERRELAXATION
    curve = mean + turn * (current.curve - mean) + (1 - turn**2) ** 0.5 * (drawn.curve - mean)
    return drawn._replace(curve=curve)


@compiled
def walk_noise(
    values: Array,
    residuals: Array,
    errors: Array,
    epochs: Epochs,
    ranges: Array,
    rng: np.random.Generator,
) -> None:
    """Take Metropolis steps in θ, in place, each along one parameter."""
    count = residuals.shape[2]
    work = np.empty(residuals.shape[1:]), np.empty(count), np.empty((count, count))
    for row in range(len(values)):
        noise, columns = values[row], residuals[row]
        now = log_likelihood(epochs, noise, errors[row], columns, *work)
        for _ in range(tuning.NOISE_STEPS):
            k = int(rng.random() * len(noise))
            size, was = ranges[2, k] * exp(rng.uniform(*tuning.NOISE_STEP_SIZES)), noise[k]
            noise[k] = reflected(was + size * rng.standard_normal(), ranges, k)
            new = log_likelihood(epochs, noise, errors[row], columns, *work)
            if new - now - ranges[3, k] * (noise[k] - was) > -rng.standard_exponential():
                now = new
            else:
                noise[k] = was
