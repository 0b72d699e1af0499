"""The pixels of Ψ, the nodes of the pseudo-image, and the statistics of a Ψ on its lags."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pixonbayes._runtime.arrays import Array

LAG_STATISTICS = ("centroid", "half_response", "peak", "width")


def lag_statistics(lags: Array, psi: Array) -> dict[str, Array]:
    """Return the four lag statistics in days, and the total `response`, over the last axis."""
    step = lags[1] - lags[0]
    running = np.cumsum((psi[..., 1:] + psi[..., :-1]) * (step / 2), axis=-1)
    response = running[..., -1]
    share = psi * step / response[..., None]
    share[..., [0, -1]] /= 2
    centroid = share @ lags
    return {
        "centroid": centroid,
        "half_response": lags[0] + step * _middle(running),
        "peak": lags[0] + step * _summit(psi),
        "width": np.sqrt((share * (lags - centroid[..., None]) ** 2).sum(axis=-1)),
        "response": response,
    }


def _at(values: Array, index: Array) -> Array:
    return np.take_along_axis(values, index[..., None], axis=-1)[..., 0]


def _middle(running: Array) -> Array:
    """Return where the running integral reaches half its end value, in steps."""
    half = running[..., -1] / 2
    cell = (running < half[..., None]).sum(axis=-1)
    before = np.where(cell > 0, _at(running, cell - 1), 0)
    return cell + (half - before) / (_at(running, cell) - before)


def _summit(psi: Array) -> Array:
    """Return the top of the parabola through the highest pixel and its neighbours, in steps."""
    top = psi.argmax(axis=-1)
    inner = np.clip(top, 1, psi.shape[-1] - 2)
    left, middle, right = (_at(psi, inner + offset) for offset in (-1, 0, 1))
    bend = np.maximum(2 * middle - left - right, np.finfo(float).tiny)
    return top + np.where(top == inner, right - left, 0) / (2 * bend)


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
