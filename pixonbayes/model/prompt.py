"""Prompt light: a share of the continuum that reaches the line's flux without echoing.

    prompt(t) = Σ_k (centre_k + spread_k · ζ_k) · (kernel_k ∗ c)(t),    ζ standard normal

The first kernel has no delay, and its coefficient is the share. A real band's own continuum lags
a little and is smoothed, so each other kernel moves light from zero lag to a short delay.

The part in `centre` joins the echo's filter, and so carries the continuum's uncertainty. The small
part in ζ takes c as the continuum's mean, which makes it a linear term like the background. So
the prompt light is integrated out, and stays apart from Ψ's prior, entropy and statistics.
"""

from dataclasses import dataclass

import numpy as np

from pixonbayes._runtime.arrays import Array
from pixonbayes.model.grid import Grid

# The mean delays of the other kernels, as shares of the longest lag. Each is a gamma law of this
# shape. An echo within about twice the longer one cannot be told from prompt light.
_DELAYS, _SHAPE = (1 / 80, 1 / 30), 4


@dataclass(frozen=True, eq=False)
class Prompt:
    """`kernels`, of shape (n_terms, n_lags), are in the units of ψ.

    `filtered` is the mean continuum through each of them, at the echo's even times.
    """

    kernels: Array
    filtered: Array
    centre: Array
    spread: Array

    @property
    def curves(self) -> Array:
        """What a unit of each ζ adds."""
        return self.spread[:, None] * self.filtered

    def response(self, zeta: Array | float = 0.0) -> Array:
        """Return what the prompt light adds to ψ."""
        return (self.centre + self.spread * zeta) @ self.kernels


def kernels_on(grid: Grid) -> Array:
    """Return the kernels, with each delay shared between its two nearest lags."""
    x = np.linspace(0, 4, 400)
    gamma = x ** (_SHAPE - 1) * np.exp(-_SHAPE * x)
    delays = grid.high * np.outer([0, *_DELAYS], x)
    shares = np.maximum(1 - np.abs(delays[:, None] - grid.lags[:, None]) / grid.step, 0)
    kernels = shares @ gamma / gamma.sum() / grid.quadrature
    kernels[1:] -= kernels[0]
    return kernels
