"""A cheap stand-in for the marginal likelihood. It only proposes; the exact one decides."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.interpolate import CubicSpline

from pixonbayes.arrays import Array
from pixonbayes.model.echo import Echo
from pixonbayes.model.entropy import entropy_with_gradient
from pixonbayes.model.expansion import Quadratic, expand
from pixonbayes.model.posterior import Posterior
from pixonbayes.model.prior import inflation_cdf

_CONTINUUM_DRAWS = 48
# The likelihood is computed at this many values of η, and interpolated onto this many cells.
_EXACT_NODES = 12
_CELLS = 160
# The misfit falls as e^(−2η) where the line's noise rules, and not at all where the continuum's
# does. This share of the first suits real campaigns; it affects only the acceptance rate.
_LINE_NOISE_SHARE = 0.8


@dataclass(frozen=True, eq=False)
class Surrogate:
    """ln L(x, η) ≈ level(η) − stiffness(η) · misfit(x) / 2, where misfit is zero at `centre`.

    The two functions of η are constant on cells between `edges`, which are fine near the peak.
    """

    centre: Array
    misfit: Quadratic
    edges: Array
    level: Array
    stiffness: Array
    cell_prior: Array

    @classmethod
    def about(
        cls, posterior: Posterior, image: Array, inflation: float, rng: np.random.Generator
    ) -> "Surrogate":
        echo, pixons = posterior.echo, posterior.pixons
        psi = pixons.matrix @ image
        expansion = expand(echo, psi, inflation)

        entropy, entropy_slope = entropy_with_gradient(psi, pixons.entropy_weight)
        pull = expansion.pull + entropy_slope - _volume_slope(echo, psi, inflation, rng)
        misfit = replace(expansion, chi2=0.0, pull=pull).through(pixons.matrix)

        largest, width = posterior.largest_inflation, 1 / np.sqrt(echo.n_points)
        ends = np.arcsinh((np.array([0, largest]) - inflation) / width)
        nodes, edges = (
            np.clip(inflation + width * np.sinh(np.linspace(*ends, count)), 0, largest)
            for count in (_EXACT_NODES, _CELLS + 1)
        )
        exact = np.concatenate([echo.given(psi[None], node[None]).log_likelihood for node in nodes])
        middles = (edges[1:] + edges[:-1]) / 2
        return cls(
            centre=image,
            misfit=misfit,
            edges=edges,
            level=CubicSpline(nodes, exact + entropy)(middles),
            stiffness=np.exp(-2 * _LINE_NOISE_SHARE * (middles - inflation)),
            cell_prior=np.diff(inflation_cdf(edges, largest)),
        )

    def cell(self, inflation: Array) -> Array:
        return np.searchsorted(self.edges[1:-1], inflation)

    def log_likelihood(self, log_image: Array, inflation: Array) -> Array:
        cell = self.cell(inflation)
        return self.level[cell] - self.stiffness[cell] * self.misfit(np.exp(log_image)) / 2

    def draw_inflation(self, log_image: Array, power: float, rng: np.random.Generator) -> Array:
        """Draw η given x, under the prior times the surrogate raised to `power`."""
        misfit = self.misfit(np.exp(log_image))[:, None]
        log_mass = power * (self.level - self.stiffness * misfit / 2)
        mass = np.cumsum(self.cell_prior * np.exp(log_mass - log_mass.max(axis=1)[:, None]), axis=1)
        which, where = rng.random((2, len(mass)))
        cell = (mass < which[:, None] * mass[:, -1:]).sum(axis=1)
        low, high = self.edges[cell], self.edges[cell + 1]
        return low - np.log1p(where * np.expm1(low - high))


def _volume_slope(echo: Echo, psi: Array, inflation: float, rng: np.random.Generator) -> Array:
    """Estimate the slope in ψ of half the likelihood's log-determinant.

    It is the mean slope of χ²/2 due to the scatter of the continuum about its most probable
    course, which a few draws measure well enough.
    """
    given = echo.given(psi[None], np.array([inflation]))
    noise = rng.standard_normal((1, _CONTINUUM_DRAWS, echo.continuum.n_latent + echo.n_linear))
    means = given.colour(np.zeros_like(noise[:, :1]))
    departures = (
        draws[0] - mean[0] for draws, mean in zip(given.colour(noise), means, strict=True)
    )
    slope = np.zeros(echo.grid.shape)
    for latent, linear in zip(*departures, strict=True):
        design = echo.design(echo.continuum.curve(latent, linear[0]) - echo.continuum.mean)
        change = echo.images(psi) @ design + echo.coefficients(linear) @ echo.background
        slope += (change * given.weights[0]) @ design.T
    return slope.ravel() / _CONTINUUM_DRAWS
