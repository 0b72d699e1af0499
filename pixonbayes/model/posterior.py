"""The posterior with the pixon map fixed.

    p ∝ exp(−(χ² − 2S) / 2) · N(ξ; 0, 1) · p(x) · p(noise) · p(background)

The Gaussian normalisation is kept, since the noise's parameters vary.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pixonbayes._plumbing.arrays import Array
from pixonbayes.model import banded
from pixonbayes.model.conditional import batches, given
from pixonbayes.model.echo import Echo, Hidden
from pixonbayes.model.entropy import entropy
from pixonbayes.model.layers import Layers
from pixonbayes.model.noise import NoiseParameters
from pixonbayes.model.prior import ImagePrior


class Parameters(NamedTuple):
    """All that emcee samples, with a row for each walker. `Hidden` explains the last three."""

    log_image: Array
    noise: NoiseParameters
    linear: Array
    shared: Array
    xi_s: Array

    def pack(self) -> Array:
        return np.hstack([self.log_image, self.noise.values, self.linear, self.shared, self.xi_s])


@dataclass(frozen=True, eq=False)
class Posterior:
    echo: Echo
    pixons: Layers
    prior: ImagePrior

    def unpack(self, coords: Array) -> Parameters:
        noise = self.echo.noise
        sizes = [len(self.prior.weights), len(noise.priors), self.echo.n_linear, noise.n_shared]
        log_image, values, linear, shared, xi_s = np.split(coords, np.cumsum(sizes), axis=-1)
        return Parameters(log_image, noise.parameters(values), linear, shared, xi_s)

    def psi(self, log_image: Array) -> Array:
        return np.exp(log_image) @ self.pixons.matrix.T

    def latent(self, xi_s: Array) -> Array:
        return banded.solve_upper(self.echo.continuum.factor, xi_s)

    def hidden(self, point: Parameters) -> Hidden:
        return Hidden(self.latent(point.xi_s), point.shared, point.linear)

    def entropy(self, psi: Array, curve: Array) -> Array:
        """Return S, summed over the transfer function and the continuum's `curve`."""
        return entropy(psi, self.pixons.entropy_weight) + self.echo.continuum.entropy(curve)

    def log_prob(self, coords: Array) -> Array:
        """Return the log posterior, up to a constant, of each row of packed `Parameters`."""
        echo, point = self.echo, self.unpack(coords)
        psi, hidden = self.psi(point.log_image), self.hidden(point)
        return (
            echo.log_likelihood(psi, point.noise, hidden)
            + self.entropy(psi, echo.curve(hidden))
            - ((point.xi_s**2).sum(axis=1) + (point.linear**2).sum(axis=1)) / 2
            + echo.noise.log_density(point.shared, point.noise)
            + self.prior.log_density(point.log_image)
            + echo.noise.log_prior(point.noise)
        )

    def complete(
        self, log_image: Array, noise: NoiseParameters, rng: np.random.Generator
    ) -> tuple[Parameters, Array]:
        """Draw all that is hidden from its Gaussian conditional, for each row of ln x and `noise`.

        Also returns each draw's log weight: the marginal likelihood of (x, noise), times e^S.
        """
        echo, psi = self.echo, self.psi(log_image)
        pieces = []
        for rows in batches(echo, len(psi)):
            solved = given(echo, psi[rows], noise[rows])
            pieces.append((*solved.draw(rng), solved.log_likelihood))
        latent, shared, linear, log_likelihood = map(np.concatenate, zip(*pieces, strict=True))
        xi_s = banded.multiply_upper(echo.continuum.factor, latent)
        log_weight = log_likelihood + self.entropy(psi, echo.curve(Hidden(latent, shared, linear)))
        return Parameters(log_image, noise, linear, shared, xi_s), log_weight
