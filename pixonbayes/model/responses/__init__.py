"""What every kind of response offers: a family of transfer functions, with a prior on it."""

from abc import ABC, abstractmethod

import numpy as np

from pixonbayes._runtime.arrays import Array

# The prior's standard deviation of ln(total response). Its centre is the total at which the line
# varies as much as was observed.
TOTAL_SPREAD = 1.5


class Response(ABC):
    """A density over coordinates u, each value of which gives one ψ. Methods take rows of u.

    The likelihood, the posterior density and the chain know a response by these methods alone.
    """

    @property
    @abstractmethod
    def names(self) -> list[str]:
        """The names of the coordinates."""

    @abstractmethod
    def psi(self, u: Array) -> Array:
        """Return ψ in the model's units, flattened over the grid's channels and lags."""

    def log_density(self, u: Array) -> Array:
        """Return ln p(u), which is −∞ outside the prior. By default u is standard normal."""
        return log_prior(u)

    @abstractmethod
    def draw(self, count: int, rng: np.random.Generator) -> tuple[Array, Array]:
        """Return draws of u, and the log weights that make them draws from the prior."""

    @abstractmethod
    def described(self, u: Array, psi_unit: float) -> dict[str, Array]:
        """Return what users see of u besides Ψ, by name. `psi_unit` turns ψ into their Ψ."""

    def entropy(self, psi: Array) -> Array:
        """Return S, of which the posterior has the further factor e^S."""
        return np.zeros(psi.shape[:-1])


def log_prior(u: Array) -> Array:
    """Return ln p of each row of u, whose coordinates are independent and standard normal."""
    return -((u**2).sum(axis=-1) + u.shape[-1] * np.log(2 * np.pi)) / 2
