"""The echo linearised about one ψ, which makes its χ² a quadratic in ψ alone.

Here χ² stands for −2 ln p(line | ψ), with the continuum and the background integrated out.
Minimising over ξ instead would trade a weaker continuum for a stronger response, and overstate Ψ.
"""

from dataclasses import dataclass

import numpy as np

from pixonbayes._plumbing.arrays import Array
from pixonbayes.model import banded
from pixonbayes.model.echo import Conditional, Echo

# The slope of the log-determinant is a trace, taken over this many fixed probing vectors.
PROBES = 32


@dataclass(frozen=True, eq=False)
class Expansion:
    """χ²(ψ + Δ) ≈ chi2 − 2 pull·Δ + Δᵀ G Δ, with the continuum and background following ψ.

    G is block diagonal over channels (`blocks`), less the part JᵀJ that the shared continuum
    and the background can absorb (`absorbed` is Jᵀ). It is never formed over all pixels.
    """

    psi: Array
    inflation: float
    latent: Array
    linear: Array
    chi2: float
    pull: Array
    blocks: Array
    absorbed: Array

    def curvature_times(self, change: Array) -> Array:
        """Return G Δ for Δ of shape (n_pixels,)."""
        direct = self.blocks @ change.reshape(len(self.blocks), -1, 1)
        return direct.ravel() - self.absorbed @ (change @ self.absorbed)

    def gradient(self, psi: Array) -> Array:
        """Return ∂χ²/∂ψ at any ψ."""
        return 2 * (self.curvature_times(psi - self.psi) - self.pull)

    def through(self, smoothing: Array) -> "Quadratic":
        """Return the same χ² as a function of the pseudo-image x, for ψ = K x."""
        direct = self.blocks @ smoothing.reshape(len(self.blocks), -1, smoothing.shape[1])
        absorbed = self.absorbed.T @ smoothing
        gram = smoothing.T @ direct.reshape(smoothing.shape) - absorbed.T @ absorbed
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


def expand(echo: Echo, psi: Array, inflation: float) -> Expansion:
    """Expand χ² about ψ and the most probable continuum and background that go with it."""
    given = echo.given(psi[None], np.array([inflation]))
    latent, linear = _mode(given)
    weights = given.weights[0]
    design = echo.design(echo.continuum.curve(latent, linear[0]))
    weighted = design * weights[:, None]
    residual = echo.line.flux - echo.predict(psi, latent, linear)

    on_latent = banded.convolve(echo.to_epochs.transpose(weighted), given.taps[0][:, None])
    on_columns = weighted @ given.columns[0, :, :-1].swapaxes(1, 2)
    on_background = on_columns[:, :, None, 1:] * np.eye(len(weights))[:, None, :, None]
    on_linear = np.hstack([on_columns[..., 0].reshape(-1, 1), on_background.reshape(len(psi), -1)])
    return Expansion(
        psi=psi,
        inflation=inflation,
        latent=latent,
        linear=linear,
        chi2=-2 * float(given.log_likelihood[0]),
        pull=(weighted @ residual[..., None]).ravel() - _volume_slope(given, psi),
        blocks=weighted @ design.T,
        absorbed=given.whiten(on_latent.reshape(len(psi), -1), on_linear),
    )


def _mode(given: Conditional) -> tuple[Array, Array]:
    """Return the most probable (s, linear).

    The continuum's entropy is so weak beside its data that one Newton step accounts for it.
    """
    echo, continuum = given.echo, given.echo.continuum
    latent, linear = given.colour(np.zeros((1, 1, continuum.n_latent + echo.n_linear)))
    force = continuum.entropy_gradient(continuum.curve(latent[0], linear[0, :, 0])[0])
    on_linear = banded.pad(np.array([[force @ continuum.level]]), 0, echo.n_linear - 1)
    shift = given.whiten(banded.convolve(force[None], continuum.smoothing), on_linear)
    latent, linear = given.colour(shift[None])
    return latent[0, 0], linear[0, 0]


def _volume_slope(given: Conditional, psi: Array) -> Array:
    """Return the slope in ψ of half the likelihood's log-determinant.

    It equals the mean slope of half the misfit that the continuum's remaining scatter causes.
    """
    echo, continuum = given.echo, given.echo.continuum
    size = continuum.n_latent + echo.n_linear
    # The probes are the same on every call, so nothing here depends on a seed.
    probes = np.random.default_rng(0).choice([-1.0, 1.0], (1, PROBES, size))
    latent, linear = (
        part[0, 1:] - part[0, 0] for part in given.colour(np.insert(probes, 0, 0, axis=1))
    )
    scatter = (continuum.curve(latent, linear[:, 0]) - continuum.mean)[:, None]
    change = echo.to_epochs(banded.correlate(scatter, echo.taps(psi)))
    change += echo.coefficients(linear) @ echo.background
    slope = banded.correlate(scatter, echo.to_epochs.transpose(change * given.weights[0]))
    return (slope.mean(axis=0)[:, ::-1] * echo.grid.quadrature).ravel()
