"""What a sweep asks of a move of the image. Each kind of prior has one."""

from typing import Protocol, Self

import numpy as np

from pixonbayes._plumbing.arrays import Array
from pixonbayes.model.echo import Echo
from pixonbayes.sampling import tuning


class ImageMove(Protocol):
    """A reversible update of u under p(u) · exp(−|gain · (x @ modes) − aim|² / 2).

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
        self, u: Array, gain: Array, aim: Array, length: float, rng: np.random.Generator
    ) -> tuple[Array, float]:
        """Take this `length` of a round. Also returns the chance that it is tuned by."""


def proposals_in_a_round(echo: Echo, least: int) -> int:
    return max(least, echo.design.size * echo.design.width**2 // tuning.PRODUCTS)
