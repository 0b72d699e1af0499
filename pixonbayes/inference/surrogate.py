"""A cheap stand-in for the marginal likelihood. It only proposes; the exact one decides."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.interpolate import CubicSpline

from pixonbayes._plumbing.arrays import Array
from pixonbayes.model.conditional import given
from pixonbayes.model.entropy import entropy_with_gradient
from pixonbayes.model.expansion import Quadratic, expand
from pixonbayes.model.posterior import Posterior

# The likelihood is computed at this many values of η, and interpolated onto this many cells.
_EXACT_NODES = 16
_CELLS = 160
# The interpolated likelihood stays under its highest computed value plus this.
_HEADROOM = 5.0
# The most that the surrogate can gain through the entropy.
_ENTROPY_GAIN = 2.0
# The misfit falls as e^(−2η) where the line's noise rules, and not at all where the continuum's
# does. This share of the first suits real campaigns; it affects only the acceptance rate.
_LINE_NOISE_SHARE = 0.8


@dataclass(frozen=True, eq=False)
class Surrogate:
    """ln L(x, η) ≈ level(η) − stiffness(η) · misfit(x) / 2, where misfit is zero at one image.

    The two functions of η are constant on cells between `edges`, which are fine near the peak.
    """

    misfit: Quadratic
    edges: Array
    level: Array
    stiffness: Array
    cell_prior: Array

    @classmethod
    def about(
        cls, posterior: Posterior, image: Array, inflation: float, others: Array | None = None
    ) -> "Surrogate":
        """Expand about `image`. Given `others`, typical images, match the mean slope over them."""
        echo, pixons = posterior.echo, posterior.pixons
        psi = pixons.matrix @ image
        expansion = expand(echo, psi, echo.noise.parameters(np.array([inflation])))
        pull = expansion.pull
        if others is not None and len(others):
            # In mirrored pairs the curvature cancels, and leaves the slope that skewness adds.
            pairs = np.concatenate([others, 2 * image - others]) @ pixons.matrix.T
            pull = np.mean([expand(echo, one, expansion.noise).pull for one in pairs], axis=0)
        entropy, entropy_slope = entropy_with_gradient(psi, pixons.entropy_weight)
        pull = pull + entropy_slope
        misfit = replace(expansion, chi2=0.0, pull=pull).through(pixons.matrix)
        # S is bounded but its tangent is not; this bends it back where the data do not.
        tangent = entropy_slope @ pixons.matrix
        misfit = replace(
            misfit, gram=misfit.gram + np.outer(tangent, tangent) / (2 * _ENTROPY_GAIN)
        )

        largest, width = echo.noise.priors[0].high, 1 / np.sqrt(echo.noise.n_points)
        first, last = np.arcsinh((np.array([0, largest]) - inflation) / width)
        knots, steps = (np.linspace(first, last, count) for count in (_EXACT_NODES, 2 * _CELLS + 1))
        nodes, bounds = (
            np.clip(inflation + width * np.sinh(u), 0, largest) for u in (knots, steps)
        )
        edges, middles = bounds[::2], bounds[1::2]
        exact = np.concatenate(
            [
                given(echo, psi[None], echo.noise.parameters(node[None, None])).log_likelihood
                for node in nodes
            ]
        )
        # The likelihood can fall by millions, and a spline through that would ring near the peak.
        ceiling = exact.max() + _HEADROOM
        level = ceiling - np.exp(CubicSpline(knots, np.log(ceiling - exact))(steps[1::2]))
        return cls(
            misfit=misfit,
            edges=edges,
            level=level + entropy,
            stiffness=np.exp(-2 * _LINE_NOISE_SHARE * (middles - inflation)),
            cell_prior=np.diff(np.expm1(-edges) / np.expm1(-largest)),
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
