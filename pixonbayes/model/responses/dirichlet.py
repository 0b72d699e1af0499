"""Priors that give every node of the pseudo-image a brightness of its own. Here u = ln x, and

p(u) ∝ Π x^weights · factor(x @ moments).

The factor makes the shape x / Σx Dirichlet and Σx log-normal, and may favour a compact Ψ.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.special import gammaln

from pixonbayes._runtime.arrays import Array
from pixonbayes._runtime.compiled import inner
from pixonbayes.model.responses import TOTAL_SPREAD
from pixonbayes.model.responses.pixons import Layers, PixonImage, PixonMap, log_total_factor

# A node with less than this share of the typical total does not touch the likelihood.
_FAINT = 1e-4


@dataclass(frozen=True)
class Dirichlet:
    """The hyperparameters.

    Attributes:
        layers: Each layer's fraction of the optimal sizes, and the weight of one of its pixons.
            With more weight on the coarsest, narrow responses leave their bands.
        pixon_weight: That weight, where there is only one layer.
        empty_share: The share of its weight that a pixon keeps where the best fit finds nothing.
            Equal weights would claim response at every lag of the window. Noise cannot make it
            negative, so it adds up in the empty lags and draws the centroid to their middle.
            A small share uses the data twice, though, and makes the intervals too narrow.
        falloff: Weights fall as this power of the lag, which is unknown by orders of magnitude.
        level_within: They level off within this share of the window from zero.
        compactness: The density falls as this power of width² + finest², where width is Ψ's own.
            Without it, spikes scattered over the window outweigh the same spikes together.
        finest: In units of the time between the line's visits.
        by_pixel: Give every pixel a weight of 1, in place of all the above.
    """

    layers: tuple[tuple[float, float], ...] = ((1.0, 0.28), (0.4, 0.1), (0.16, 0.035))
    pixon_weight: float = 0.12
    empty_share: float = 1.0
    falloff: float = 0.0
    level_within: float = 0.1
    compactness: float = 0.0
    finest: float = 0.35
    by_pixel: bool = False

    def on(
        self, optimal: PixonMap, refine: float | None, best_fit: Array, cadence: float
    ) -> "DirichletPrior":
        chosen = dict(self.layers) if refine is None else {refine: self.pixon_weight}
        layers, grid = Layers.of(optimal, chosen), optimal.grid
        # Pixons are weighed and not pixels, so that the answer does not depend on the lag step.
        weights = np.array([one.density for one in layers.maps]) * np.c_[list(chosen.values())]
        weights *= self.empty_share + (1 - self.empty_share) * best_fit / best_fit.mean()
        lags = np.tile(np.abs(grid.lags), grid.n_channels)
        falling = weights * (lags + self.level_within * (grid.high - grid.low)) ** -self.falloff
        weights = falling * (weights.sum(axis=1) / falling.sum(axis=1))[:, None]
        by_node = [np.bincount(grid.nearest_node, None if self.by_pixel else w) for w in weights]
        return DirichletPrior(
            layers, 1.0 * np.hstack(by_node), self.compactness, self.finest * cadence
        )


class FactorConstants(NamedTuple):
    """The constants of `log_factor`."""

    concentration: float
    log_typical: float
    compactness: float


@inner
def log_factor(total: Any, area: Any, first: Any, second: Any, constants: FactorConstants) -> Any:
    """Return ln factor, given Σx, and Ψ's area and its moments of τ and of τ² + finest²."""
    centroid = first / area
    of_total = log_total_factor(total, constants.concentration, constants.log_typical)
    return of_total - constants.compactness * np.log(second / area - centroid * centroid)


@dataclass(frozen=True, eq=False)
class DirichletPrior(PixonImage):
    """The density is normalised but for the factor for compactness. `finest` is in days."""

    pixons: Layers
    weights: Array
    compactness: float
    finest: float

    @cached_property
    def moments(self) -> Array:
        """Turns x into the first four arguments of `log_factor`, with lags in units of `finest`."""
        grid = self.pixons.grid
        lags = (grid.lags - grid.lags.mean()) / self.finest
        powers = np.tile(grid.quadrature * [lags**0, lags, lags**2 + 1], grid.n_channels)
        return np.ascontiguousarray(np.insert((powers @ self.pixons.matrix).T, 0, 1, axis=1))

    @cached_property
    def constants(self) -> FactorConstants:
        log_typical = float(np.log(self.pixons.n_nodes / self.pixons.grid.size))
        return FactorConstants(float(self.weights.sum()), log_typical, float(self.compactness))

    @cached_property
    def _log_volume(self) -> float:
        dirichlet = gammaln(self.weights).sum() - gammaln(self.weights.sum())
        return float(dirichlet + np.log(TOTAL_SPREAD * np.sqrt(2 * np.pi)))

    @property
    def names(self) -> list[str]:
        places = np.ndindex(len(self.pixons.maps), self.pixons.n_nodes)
        return [f"ln_x[{layer},{node}]" for layer, node in places]

    def image(self, u: Array) -> Array:
        return np.exp(u)

    def log_density(self, u: Array) -> Array:
        total, area, first, second = np.moveaxis(np.exp(u) @ self.moments, -1, 0)
        factor = log_factor(total, area, first, second, self.constants)
        return u @ self.weights + factor - self._log_volume

    def factor_gradient(self, image: Array) -> Array:
        """Return ∂ ln factor / ∂x, for each row of x."""
        total, area, first, second = (image @ self.moments).T
        centroid, square = first / area, second / area
        by_total = (self.constants.log_typical - np.log(total)) / TOTAL_SPREAD**2
        by_width = -self.compactness / (area * (square - centroid**2))
        slopes = [
            (by_total - self.constants.concentration) / total,
            by_width * (2 * centroid**2 - square),
            by_width * -2 * centroid,
            by_width,
        ]
        return np.transpose(slopes) @ self.moments.T

    def draw(self, count: int, rng: np.random.Generator) -> tuple[Array, Array]:
        """The weights are the factor for compactness. u stays finite where x would underflow."""
        size = (count, len(self.weights))
        u = np.log(rng.standard_gamma(self.weights + 1, size=size))
        u -= rng.standard_exponential(size=size) / self.weights
        u -= u.max(axis=1, keepdims=True)
        total, area, first, second = (np.exp(u) @ self.moments).T
        u += (rng.normal(self.constants.log_typical, TOTAL_SPREAD, count) - np.log(total))[:, None]
        return u, -self.compactness * np.log(second / area - (first / area) ** 2)

    def near(self, psi: Array) -> Array:
        nodes, n_layers = self.pixons.grid.nearest_node, len(self.pixons.maps)
        image = np.bincount(nodes, psi) / np.bincount(nodes)
        return np.tile(np.log((image + 1e-3 * image.mean()) / n_layers), n_layers)

    def log_total(self, u: Array) -> Array:
        return np.log(np.exp(u).sum(axis=-1)) - self.constants.log_typical

    def rescaled(self, u: Array, step: Array) -> tuple[Array, Array]:
        moved = u + step[:, None]
        return moved, self.log_density(moved) - self.log_density(u)

    def shifted(self, u: Array, steps: Array) -> tuple[Array, Array]:
        """Roll each layer by whole nodes, at least one unless `steps` is zero.

        A faint node keeps its place in the prior's tail: weight · (u − faint) stays the same.
        """
        nodes, n_nodes = np.arange(u.shape[1]), self.pixons.n_nodes
        whole = (np.sign(steps) * np.ceil(np.abs(steps))).astype(int)[:, None]
        source = nodes - nodes % n_nodes + (nodes - whole) % n_nodes
        taken = np.take_along_axis(u, source, axis=1)
        faint = np.log(_FAINT) + self.constants.log_typical
        stretch = np.where(taken < faint, self.weights[source] / self.weights, 1)
        moved = faint + stretch * (taken - faint)
        return moved, self.log_density(moved) - self.log_density(u) + np.log(stretch).sum(axis=1)
