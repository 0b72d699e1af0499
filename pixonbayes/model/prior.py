"""Priors on the pseudo-image."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import gammaln

from pixonbayes._plumbing.arrays import Array
from pixonbayes.model.pixons import PixonMap

# The spread of ln(total response) about the value at which the line varies as much as observed.
TOTAL_SPREAD = 1.5
# The Dirichlet weight of a pixon of average brightness, and the share of that weight which a
# pixon keeps where the best fit finds nothing. Both were set by examples/studies/calibration.py.
_PIXON_WEIGHT = 0.12
_EMPTY_SHARE = 0.2


def _pixon_weights(pixons: PixonMap, best_fit: Array) -> Array:
    """Weigh pixons, not pixels, so that the answer does not depend on the lag step.

    Equal weights would claim that there is response at every lag of the window. Noise cannot
    make it negative, so it adds up in the empty lags and draws the centroid to their middle.
    """
    brightness = _EMPTY_SHARE + (1 - _EMPTY_SHARE) * best_fit / best_fit.mean()
    return _PIXON_WEIGHT * pixons.density * brightness


# Each pixel's Dirichlet weight, from the map to be sampled and the best-fitting ψ.
WEIGHTS: dict[str, Callable[[PixonMap, Array], Array]] = {
    "pixon": _pixon_weights,
    "flat": lambda pixons, _: np.ones(pixons.grid.size),
}


@dataclass(frozen=True, eq=False)
class ImagePrior:
    """The total Σx is log-normal about `total`, and the shape x / Σx is Dirichlet(`weights`)."""

    weights: Array
    total: float

    @classmethod
    def named(cls, name: str, pixons: PixonMap, best_fit: Array) -> "ImagePrior":
        weights = np.bincount(pixons.grid.nearest_node, WEIGHTS[name](pixons, best_fit))
        return cls(weights, len(weights) / pixons.grid.size)

    @cached_property
    def _log_volume(self) -> float:
        dirichlet = gammaln(self.weights).sum() - gammaln(self.weights.sum())
        return float(dirichlet + np.log(TOTAL_SPREAD * np.sqrt(2 * np.pi)))

    def log_density(self, log_image: Array) -> Array:
        """Return the density of ln x."""
        log_total = np.log(np.exp(log_image).sum(axis=-1))
        concentration = self.weights.sum()
        shape = log_image @ self.weights - concentration * log_total
        standard = (log_total - np.log(self.total)) / TOTAL_SPREAD
        return shape - 0.5 * standard**2 - self._log_volume

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        """Return draws of ln x, which stay finite where x itself would underflow."""
        size = (count, len(self.weights))
        logs = np.log(rng.gamma(self.weights + 1, size=size))
        logs -= rng.exponential(size=size) / self.weights
        logs -= np.logaddexp.reduce(logs, axis=1, keepdims=True)
        return logs + rng.normal(np.log(self.total), TOTAL_SPREAD, (count, 1))
