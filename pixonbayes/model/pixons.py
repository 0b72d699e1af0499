"""The pixon map: a size for each pixel, and the smoothing Ψ = K x that follows from it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pixonbayes.arrays import Array
from pixonbayes.model.bases import kernel, size_of
from pixonbayes.model.grid import Grid

# Where nodes are sparser than pixels, a pixon narrower than this many node spacings would
# show the lattice in Ψ.
_NARROWEST_IN_SPACINGS = 1.5


@dataclass(frozen=True, eq=False)
class PixonMap:
    """Pixons of one basis, with a `width` for each pixel of the grid.

    The width is the kernel's area over its height, in lag pixels, so equal widths smooth about
    equally in every basis. In velocity a pixon spans the same share of the grid as in lag.
    """

    grid: Grid
    basis: str
    width: Array

    def scaled(self, factor: float | Array) -> "PixonMap":
        return PixonMap(self.grid, self.basis, self.width * factor)

    @property
    def size(self) -> Array:
        """The paper's δ along lag for each pixel, in days."""
        return size_of(self.basis, self._width_along(1)) * self.grid.step

    def _width_along(self, axis: int) -> Array:
        n_pixels, n_nodes = self.grid.shape[axis], len(self.grid.nodes[axis])
        width = self.width * n_pixels / self.grid.n_lags
        if n_nodes < n_pixels:
            return np.maximum(width, _NARROWEST_IN_SPACINGS * n_pixels / n_nodes)
        return width

    def _kernels(self, positions: tuple[Array, ...]) -> list[Array]:
        """Each pixel's unit-height kernel at `positions`, for the two axes apart."""
        centres = np.indices(self.grid.shape).reshape(2, -1, 1)
        return [
            kernel(self.basis, positions[axis] - centres[axis], self._width_along(axis)[:, None])
            for axis in range(2)
        ]

    @cached_property
    def _footprints(self) -> list[Array]:
        return self._kernels(tuple(np.arange(n) for n in self.grid.shape))

    @cached_property
    def matrix(self) -> Array:
        """K, of shape (n_pixels, n_nodes); each row sums to 1."""
        channel, lag = (k / k.sum(axis=1, keepdims=True) for k in self._kernels(self.grid.nodes))
        return (channel[:, :, None] * lag[:, None, :]).reshape(self.grid.size, -1)

    @cached_property
    def density(self) -> Array:
        """The pixon density f: the share of a pixon that each pixel holds."""
        channel, lag = self._footprints
        return 1 / (channel.sum(axis=1) * lag.sum(axis=1))

    @property
    def lag_density(self) -> Array:
        """The density counted along lag alone, which for a light curve is f itself."""
        return 1 / self._footprints[1].sum(axis=1)

    @property
    def n_pixon(self) -> float:
        return float(self.density.sum())

    @property
    def entropy_weight(self) -> float:
        """α = ln n_pixon / ln n_pixel."""
        return float(np.log(self.n_pixon) / np.log(self.grid.size))

    def pool(self, values: Array) -> Array:
        """Average a value for each pixel over each pixon's footprint."""
        channel, lag = self._footprints
        return ((channel @ values.reshape(self.grid.shape)) * lag).sum(axis=1) * self.density
