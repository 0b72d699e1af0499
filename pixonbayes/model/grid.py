"""The pixels of Ψ, and the nodes of the pseudo-image."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pixonbayes._plumbing.arrays import Array

# The sampler holds one dense matrix over the nodes; this keeps a product with it cheap.
# Past this count, as in most velocity-delay maps, nodes are sparser than pixels.
MAX_NODES = 900


@dataclass(frozen=True)
class Grid:
    """`n_lags` even lags from `low` to `high` days, in each of `n_channels` velocity bins.

    A light curve is the case of one channel. Images are flattened with lag running fastest.
    """

    low: float
    high: float
    n_lags: int
    n_channels: int = 1

    @property
    def step(self) -> float:
        return (self.high - self.low) / (self.n_lags - 1)

    @property
    def lags(self) -> Array:
        return np.linspace(self.low, self.high, self.n_lags)

    @property
    def shape(self) -> tuple[int, int]:
        return self.n_channels, self.n_lags

    @property
    def size(self) -> int:
        return self.n_channels * self.n_lags

    @cached_property
    def quadrature(self) -> Array:
        """The share of a step that each lag stands for: a half at either end."""
        return np.concatenate([[0.5], np.ones(self.n_lags - 2), [0.5]])

    @cached_property
    def nodes(self) -> tuple[Array, Array]:
        """Where the pseudo-image lives along each axis, in pixels: every pixel, if they fit."""
        counts = np.array(self.shape)
        while counts.prod() > MAX_NODES:
            counts[counts.argmax()] -= 1
        channels, lags = (
            np.linspace(0, n - 1, count) for n, count in zip(self.shape, counts, strict=True)
        )
        return channels, lags

    @cached_property
    def nearest_node(self) -> Array:
        """For each pixel, the index of the node that stands for it."""
        channel, lag = (
            np.abs(np.arange(n)[:, None] - nodes).argmin(axis=1)
            for n, nodes in zip(self.shape, self.nodes, strict=True)
        )
        return (channel[:, None] * len(self.nodes[1]) + lag).ravel()
