"""The echo linearised about one ψ, which makes its χ² a quadratic in ψ alone.

Here χ² stands for −2 ln p(line | ψ), with all that is hidden integrated out.
Minimising over ξ instead would trade a weaker continuum for a stronger response, and overstate Ψ.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pixonbayes._runtime.arrays import Array
from pixonbayes.model.conditional import Conditional, given
from pixonbayes.model.echo import Echo, Hidden
from pixonbayes.model.noise import NoiseParameters
from pixonbayes.model.solvers import banded


@dataclass(frozen=True, eq=False)
class Expansion:
    """χ²(ψ + Δ) ≈ chi2 − 2 pull·Δ + Δᵀ G Δ, with the hidden values following ψ.

    G is block diagonal over channels (`blocks`), less the part JᵀJ that the continuum, the
    drift and the background can absorb (`absorbed` is Jᵀ). It is never formed over all pixels.
    `misfit` and `misfit_pull` are `chi2` and `pull` without the likelihood's normalisation.
    `weighted` is the lagged continuum times each channel's weights.
    """

    psi: Array
    noise: NoiseParameters
    hidden: Hidden
    chi2: float
    misfit_pull: Array
    blocks: Array
    pull: Array
    misfit: float
    solved: Conditional
    weighted: Array

    @cached_property
    def absorbed(self) -> Array:
        return self.solved.whiten(*self._forces())

    def _forces(self) -> tuple[Array, Array]:
        """Return how each pixel pulls on the field values, and on the linear ones."""
        echo, equations, weighted = self.solved.echo, self.solved.equations, self.weighted
        on_field = echo.design.forces(equations.filters, weighted[None])
        on_columns = weighted @ equations.columns[0, :, :-1].swapaxes(1, 2)
        on_levels, on_own = np.split(on_columns, [echo.n_levels], axis=-1)
        on_background = on_own[:, :, None] * np.eye(len(weighted))[:, None, :, None]
        on_field, *on_linear = (
            one.reshape(len(self.psi), -1) for one in (on_field, on_levels, on_background)
        )
        return on_field, np.hstack(on_linear)

    def curvature_times(self, change: Array) -> Array:
        """Return G Δ for Δ of shape (n_pixels,)."""
        direct = self.blocks @ change.reshape(len(self.blocks), -1, 1)
        return direct.ravel() - self.absorbed @ (change @ self.absorbed)

    def curvature_along(self, changes: Array) -> Array:
        """Return Δᵀ G Δ for each column Δ of `changes`."""
        direct = self.blocks @ changes.reshape(len(self.blocks), -1, changes.shape[1])
        absorbed = self.solved.whiten(*(changes.T @ one for one in self._forces()))
        return (changes * direct.reshape(changes.shape)).sum(axis=0) - (absorbed**2).sum(axis=1)

    def gradient(self, psi: Array) -> Array:
        """Return ∂χ²/∂ψ at any ψ."""
        return 2 * (self.curvature_times(psi - self.psi) - self.pull)

    def gram(self, changes: Array) -> Array:
        """Return Δᵀ G Δ′ for each pair of columns of `changes`."""
        direct = self.blocks @ changes.reshape(len(self.blocks), -1, changes.shape[1])
        absorbed = self.absorbed.T @ changes
        return changes.T @ direct.reshape(changes.shape) - absorbed.T @ absorbed

    def through(self, smoothing: Array) -> "Quadratic":
        """Return the same χ² as a function of the pseudo-image x, for ψ = K x."""
        gram = self.gram(smoothing)
        pull = self.pull + self.curvature_times(self.psi)
        return Quadratic(gram, pull @ smoothing, self.chi2 + self.psi @ (self.pull + pull))


@dataclass(frozen=True, eq=False)
class Quadratic:
    """χ²(x) = constant − 2 pull·x + xᵀ gram x."""

    gram: Array
    pull: Array
    constant: float

    def __call__(self, image: Array) -> Array:
        return self.constant + ((image @ self.gram - 2 * self.pull) * image).sum(axis=-1)


def expand(echo: Echo, psi: Array, noise: NoiseParameters) -> Expansion:
    """Expand χ² about ψ and the most probable hidden values that go with it."""
    solved = given(echo, psi[None], noise[None])
    mean, moves = (Hidden(*(part[0] for part in one)) for one in solved.along_linear())
    equations, hidden = solved.equations, _mode(solved, mean)
    weights = equations.weights[0]
    design = echo.lagged(echo.curve(hidden))
    weighted = design * weights[:, None]
    residual = echo.residual(psi, noise, hidden)
    misfit_pull = (weighted @ residual[..., None]).ravel()
    return Expansion(
        psi=psi,
        noise=noise,
        hidden=hidden,
        chi2=-2 * float(solved.log_likelihood[0]),
        misfit_pull=misfit_pull,
        pull=misfit_pull - _volume_slope(solved, psi, noise, moves),
        misfit=float(solved.chi2[0]),
        blocks=weighted @ design.T,
        solved=solved,
        weighted=weighted,
    )


def _mode(solved: Conditional, mean: Hidden) -> Hidden:
    """Return the most probable hidden values.

    The continuum's entropy is so weak beside its data that one Newton step accounts for it.
    """
    echo, continuum = solved.echo, solved.echo.continuum
    if not continuum.entropy_weight:
        return mean
    force = continuum.entropy_gradient(echo.curve(mean))
    on_linear = banded.pad(force[None] @ continuum.levels.T, 0, echo.n_linear - echo.n_levels)
    on_latent = banded.convolve(force[None], continuum.smoothing)
    shift = solved.whiten(
        banded.pad(on_latent, 0, echo.design.size - continuum.n_latent), on_linear
    )
    return Hidden(*(part[0, 0] for part in solved.colour(shift[None])))


def _volume_slope(solved: Conditional, psi: Array, noise: NoiseParameters, moves: Hidden) -> Array:
    """Return the slope in ψ of half the likelihood's log-determinant.

    It is Σ weight · cov(the lagged continuum, the model line) over the epochs. One part comes from
    the field values' own scatter, and one from the `moves` that go with that of `linear`.
    """
    echo, (weights,) = solved.echo, solved.equations.weights
    covariance = echo.design.scatter(solved.factors, solved.equations.filters)[1][0]
    slope = banded.correlate((weights[:, None] @ covariance)[:, 0], echo.continuum.smoothing)
    curves, lines = echo.changes(psi, noise, moves)
    from_linear = np.tensordot(lines * weights, echo.lagged(curves), ((0, 2), (0, 2)))
    return (slope[:, ::-1] * echo.grid.quadrature + from_linear).ravel()
