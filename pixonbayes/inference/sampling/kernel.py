"""One step of the chain: a fixed mixture of transitions, each of which keeps the posterior."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol, Self

import numpy as np

from pixonbayes._runtime.arrays import Array
from pixonbayes.inference.sampling import tuning
from pixonbayes.model.echo import Echo
from pixonbayes.model.posterior import Density, Walkers


class ImageMove(Protocol):
    """A reversible update of u under p(u) · exp(−|gain · (x @ modes) − target|² / 2).

    Every argument has a row for each walker.
    """

    @property
    def rounds(self) -> int:
        """How many calls make a sweep."""

    @property
    def uses_trajectories(self) -> bool: ...

    def on(self, modes: Array) -> Self:
        """Return the move on `modes` of shape (n_nodes, n_modes), or with those of each walker."""

    def fitted_to(self, gain: Array, u: Array) -> Self:
        """Suit the move to typical draws of u, and their gains."""

    def tuned(self, chance: float, rate: float) -> Self:
        """Adapt to the `chance` that a call returned; `rate` scales the change."""

    def __call__(
        self, u: Array, gain: Array, target: Array, length: float, rng: np.random.Generator
    ) -> tuple[Array, float]:
        """Take this `length` of a round. Also returns the chance that it is tuned by."""


def proposals_in_a_round(echo: Echo, least: int) -> int:
    return max(least, echo.design.size * echo.design.width**2 // tuning.PRODUCTS)


class Step(NamedTuple):
    """The new `walkers`, and the share of its proposals that each has `accepted`.

    `chances` are what the lines' moves returned, to be tuned by.
    """

    walkers: Walkers
    accepted: Array
    chances: Sequence[float] = ()


class Transition(Protocol):
    def step(self, current: Walkers, rng: np.random.Generator) -> Step: ...


def accepts(log_ratio: Array, rng: np.random.Generator) -> Array:
    """Metropolis's rule. NaN is refused."""
    return rng.standard_exponential(len(log_ratio)) > -log_ratio


@dataclass(frozen=True, eq=False)
class Either:
    """A `Transition` that is the `second` for this `share` of the steps, and else the `first`."""

    first: Transition
    second: Transition
    share: float

    def step(self, current: Walkers, rng: np.random.Generator) -> Step:
        return (self.second if rng.random() < self.share else self.first).step(current, rng)


def _none_uncounted(walkers: Walkers) -> Array:
    return np.zeros(len(walkers.coords))


@dataclass(frozen=True, eq=False)
class Kernel:
    """A step is so many `repeats` of the `main` transition, and a `jump` follows a share of them.

    A step of the transition that is `reversible` keeps detailed balance too, as a sequence does
    not. If the likelihood is linearised, `uncounted` gives the log weights of exact draws.
    """

    posterior: Density
    main: Transition
    reversible: Transition
    jump: Transition | None = None
    jump_rate: float = 0.0
    repeats: int = 1
    uncounted: Callable[[Walkers], Array] = _none_uncounted

    def step(self, walkers: Walkers, rng: np.random.Generator) -> Step:
        accepted = []
        for _ in range(self.repeats):
            walkers, share, _ = self.main.step(walkers, rng)
            accepted.append(share)
            if self.jump and rng.random() < self.jump_rate:
                walkers = self.jump.step(walkers, rng).walkers
        return Step(walkers, np.mean(accepted, axis=0))

    def run(self, walkers: Walkers, count: int, rng: np.random.Generator) -> list[Walkers]:
        """Return the walkers after each of so many steps."""
        return [walkers := self.step(walkers, rng).walkers for _ in range(count)]
