"""The free-form response: pixons, their map of sizes, the smoothing Ψ = K x, and the entropy."""

from abc import abstractmethod
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import Any, Protocol

import numpy as np

from pixonbayes._runtime.arrays import Array, rounded
from pixonbayes._runtime.compiled import inner
from pixonbayes.model.grid import Grid
from pixonbayes.model.responses import TOTAL_SPREAD, Response

_GAUSSIAN_EDGE = np.exp(-4.5)

# Each basis is a profile of unit height on u = |offset| / size, and is zero beyond u = 1.
PROFILES: dict[str, Callable[[Array], Array]] = {
    "paraboloid": lambda u: 1 - u**2,
    "gaussian": lambda u: np.exp(-4.5 * u**2),
    "modified-gaussian": lambda u: (np.exp(-4.5 * u**2) - _GAUSSIAN_EDGE) / (1 - _GAUSSIAN_EDGE),
    "lorentzian": lambda u: 1 / (1 + 9 * u**2),
    "wendland": lambda u: (1 - u) ** 4 * (4 * u + 1),
    "triangle": lambda u: 1 - u,
    "top-hat": np.ones_like,
}


@cache
def _integral(basis: str) -> tuple[Array, Array]:
    """Tabulate the profile's running integral over -1 ≤ u ≤ 1."""
    edges = np.linspace(-1, 1, 4001)
    heights = PROFILES[basis](np.abs(edges[1:] + edges[:-1]) / 2)
    return edges, np.concatenate([[0], np.cumsum(heights * np.diff(edges))])


def size_of(basis: str, width: Array) -> Array:
    """Return the size δ (the half-extent) of pixons whose area over height is `width`."""
    return width / _integral(basis)[1][-1]


def kernel(basis: str, offset: Array, width: Array) -> Array:
    """Return the unit-height kernel at `offset` from its centre; both arguments are in pixels.

    The profile is averaged over each pixel, so that even the top hat changes smoothly with size.
    """
    edges, integral = _integral(basis)
    size = size_of(basis, width)

    def area(centre: Array | float) -> Array:
        upper = np.interp((centre + 0.5) / size, edges, integral)
        return upper - np.interp((centre - 0.5) / size, edges, integral)

    return area(offset) / area(0.0)


# Keeps ln p finite in empty pixels, and changes S by less than rounding does.
_SMALLEST_SHARE = 1e-18


def entropy(image: Array, weight: float) -> Array:
    """Return S = −α Σ p ln p over the last axis, where p = image / Σ image and `weight` is α."""
    share = image / image.sum(axis=-1, keepdims=True)
    return -weight * (share * np.log(share + _SMALLEST_SHARE)).sum(axis=-1)


def entropy_with_gradient(image: Array, weight: float) -> tuple[float, Array]:
    """Return S of one image and ∂S/∂image, with the total differentiated too."""
    total = image.sum()
    log_share = np.log(image / total + _SMALLEST_SHARE)
    mean_log = image @ log_share / total
    return -weight * mean_log, (mean_log - log_share) * (weight / total)


# Where nodes are sparser than pixels, a pixon narrower than this many node spacings would
# show the lattice in Ψ.
_NARROWEST_IN_SPACINGS = 1.5


@dataclass(frozen=True, eq=False)
class PixonMap:
    """Pixons of one basis, with a `width` along velocity and along lag for each pixel.

    `width` has shape (2, n_pixels). It is the kernel's area over its height, in pixels, so equal
    widths smooth about equally in every basis. A pixon leans by `tilt` lags for each velocity bin,
    which leaves its area as it was.
    """

    grid: Grid
    basis: str
    width: Array
    tilt: Array | float = 0.0

    @classmethod
    def uniform(cls, grid: Grid, basis: str, width: float, tilt: Array | float = 0.0) -> "PixonMap":
        """Return pixons `width` lags wide, which span the same share of the grid in velocity."""
        widths = width * (np.array(grid.shape) / grid.n_lags)
        return cls(grid, basis, np.repeat(widths[:, None], grid.size, axis=1), tilt)

    def scaled(self, factor: float | Array) -> "PixonMap":
        return replace(self, width=self.width * factor)

    @property
    def size(self) -> Array:
        """The paper's δ for each pixel, of shape (2, n_pixels): in bins, and in days."""
        sizes = size_of(self.basis, np.stack([self._width_along(axis) for axis in range(2)]))
        return sizes * np.array([[1], [self.grid.step]])

    def _width_along(self, axis: int) -> Array:
        n_pixels, n_nodes = self.grid.shape[axis], len(self.grid.nodes[axis])
        if n_nodes < n_pixels:
            return np.maximum(self.width[axis], _NARROWEST_IN_SPACINGS * n_pixels / n_nodes)
        return self.width[axis]

    @cached_property
    def _centres(self) -> Array:
        return np.indices(self.grid.shape, float).reshape(2, -1, 1)

    @cached_property
    def _footprints(self) -> list[Array]:
        """Each pixel's upright kernel of unit height, for the two axes apart."""
        return [
            kernel(self.basis, np.arange(n) - self._centres[axis], self._width_along(axis)[:, None])
            for axis, n in enumerate(self.grid.shape)
        ]

    @cached_property
    def matrix(self) -> Array:
        """K, of shape (n_pixels, n_nodes); each row sums to 1."""
        grid, (channels, lags) = self.grid, self.grid.nodes

        def shares(offset: Array, width: Array) -> Array:
            heights = kernel(self.basis, offset, width[:, None])
            return heights / heights.sum(axis=1, keepdims=True)

        across = channels - self._centres[0]
        weight = shares(across, self._width_along(0))
        middle = np.clip(self._centres[1] + np.reshape(self.tilt, (-1, 1)) * across, 0, lags[-1])
        reached = np.nonzero(weight)
        along = shares(lags - middle[reached][:, None], self._width_along(1)[reached[0]])
        matrix = np.zeros((*weight.shape, len(lags)))
        matrix[reached] = weight[reached][:, None] * along
        return matrix.reshape(grid.size, -1)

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


@dataclass(frozen=True, eq=False)
class Layers:
    """The maps on which the posterior is sampled: Ψ = Σ K(fraction · δ) x, the coarsest first.

    The optimal map δ is the coarsest that the data allow, so alone it would exclude sharper
    responses that fit as well. One finer map with a sparse prior turns a smooth Ψ into lumps. With
    layers, a smooth response stays smooth and a sharp one can be sharp. The pseudo-image holds the
    layers' nodes end to end.
    """

    maps: tuple[PixonMap, ...]

    @classmethod
    def of(cls, optimal: PixonMap, fractions: Iterable[float]) -> "Layers":
        return cls(tuple(map(optimal.scaled, fractions)))

    @property
    def grid(self) -> Grid:
        return self.maps[0].grid

    @cached_property
    def matrix(self) -> Array:
        """K, of shape (n_pixels, n_layers · n_nodes)."""
        return np.hstack([one.matrix for one in self.maps])

    @cached_property
    def areas(self) -> Array:
        """The total response that a unit of x gives, at each node."""
        return np.tile(self.grid.quadrature, self.grid.n_channels) @ self.matrix

    @property
    def n_nodes(self) -> int:
        """How many nodes one layer has."""
        return self.maps[0].matrix.shape[1]

    @cached_property
    def entropy_weight(self) -> float:
        return self.maps[0].entropy_weight

    def flattened(self, image: Array) -> Array:
        """Sum a pseudo-image over its layers, along the last axis."""
        return image.reshape(*image.shape[:-1], len(self.maps), -1).sum(axis=-2)


@inner
def log_total_factor(total: Any, concentration: float, log_typical: float) -> Any:
    """Return what makes Π part^weight a Dirichlet shape times a log-normal `total`.

    That is a density over the parts' logarithms. `concentration` is the sum of the weights.
    """
    standard = (np.log(total) - log_typical) / TOTAL_SPREAD
    return -concentration * np.log(total) - standard * standard / 2


class PixonImage(Response):
    """The coordinates u give x, and with it ψ = K x. Each prior on x is a subclass."""

    pixons: Layers

    @abstractmethod
    def image(self, u: Array) -> Array:
        """Return x, with the layers' nodes end to end."""

    @abstractmethod
    def near(self, psi: Array) -> Array:
        """Return one u whose ψ resembles `psi`."""

    @abstractmethod
    def log_total(self, u: Array) -> Array:
        """Return ln of x's total over its typical one. Its prior is normal, of `TOTAL_SPREAD`."""

    @abstractmethod
    def rescaled(self, u: Array, step: Array) -> tuple[Array, Array]:
        """Multiply x by e^step. Also returns ln of the prior's part in a Metropolis ratio."""

    @abstractmethod
    def shifted(self, u: Array, steps: Array) -> tuple[Array, Array]:
        """Move x later by so many lag steps. Also returns the same part of the ratio."""

    def psi(self, u: Array) -> Array:
        return self.image(u) @ self.pixons.matrix.T

    def described(self, u: Array, psi_unit: float) -> dict[str, Array]:
        return {"pseudo_image": rounded(self.pixons.flattened(self.image(u)) * psi_unit, bits=24)}

    def entropy(self, psi: Array) -> Array:
        return entropy(psi, self.pixons.entropy_weight)


class Hyperparameters(Protocol):
    """The constants of a named prior."""

    def on(
        self, optimal: PixonMap, refine: float | None, best_fit: Array, cadence: float
    ) -> PixonImage:
        """Return the prior on layers of the `optimal` map, or on one at `refine` times its sizes.

        `best_fit` is ψ, and `cadence` the time between the line's visits.
        """
