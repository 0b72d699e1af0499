"""The posterior with the pixon map fixed.

    p ∝ exp(−(χ² − 2S) / 2) · N(ξ; 0, 1) · p(x) · p(η) · p(background)

The Gaussian normalisation is kept, since the extra scatter varies.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pixonbayes._plumbing.arrays import Array
from pixonbayes.model import banded
from pixonbayes.model.echo import Echo
from pixonbayes.model.entropy import entropy
from pixonbayes.model.pixons import PixonMap
from pixonbayes.model.prior import ImagePrior, inflation_log_density, largest_inflation


class Parameters(NamedTuple):
    """One row for each walker: ln x, η, (ξ_q, background coefficients) and ξ_s."""

    log_image: Array
    inflation: Array
    linear: Array
    xi_s: Array

    def pack(self) -> Array:
        return np.column_stack(self)


@dataclass(frozen=True, eq=False)
class Posterior:
    echo: Echo
    pixons: PixonMap
    prior: ImagePrior

    @cached_property
    def largest_inflation(self) -> float:
        return largest_inflation(self.echo)

    def unpack(self, coords: Array) -> Parameters:
        stops = np.cumsum([len(self.prior.weights), 1, self.echo.n_linear])
        log_image, inflation, linear, xi_s = np.split(coords, stops, axis=-1)
        return Parameters(log_image, inflation[..., 0], linear, xi_s)

    def psi(self, log_image: Array) -> Array:
        return np.exp(log_image) @ self.pixons.matrix.T

    def latent(self, xi_s: Array) -> Array:
        return banded.solve_upper(self.echo.continuum.factor, xi_s)

    def entropy(self, psi: Array, latent: Array, xi_q: Array) -> Array:
        """Return S, summed over the transfer function and the continuum."""
        continuum = self.echo.continuum
        of_continuum = continuum.entropy(continuum.curve(latent, xi_q))
        return entropy(psi, self.pixons.entropy_weight) + of_continuum

    def log_prob(self, coords: Array) -> Array:
        """Return the log posterior, up to a constant, of each row of packed `Parameters`."""
        point = self.unpack(coords)
        psi, latent = self.psi(point.log_image), self.latent(point.xi_s)
        return (
            self.echo.log_likelihood(psi, point.inflation, latent, point.linear)
            + self.entropy(psi, latent, point.linear[:, 0])
            - ((point.xi_s**2).sum(axis=1) + (point.linear**2).sum(axis=1)) / 2
            + self.prior.log_density(point.log_image)
            + inflation_log_density(point.inflation, self.largest_inflation)
        )

    def complete(
        self, log_image: Array, inflation: Array, rng: np.random.Generator
    ) -> tuple[Parameters, Array]:
        """Draw ξ and the background from their Gaussian conditional, for each row of (ln x, η).

        Also returns each draw's log weight: the marginal likelihood of (x, η), times e^S.
        """
        psi = self.psi(log_image)
        pieces = []
        for rows in self.echo.batches(len(psi)):
            given = self.echo.given(psi[rows], inflation[rows])
            pieces.append((*given.draw(rng), given.log_likelihood))
        latent, linear, log_likelihood = map(np.concatenate, zip(*pieces, strict=True))
        xi_s = banded.multiply_upper(self.echo.continuum.factor, latent)
        log_weight = log_likelihood + self.entropy(psi, latent, linear[:, 0])
        return Parameters(log_image, inflation, linear, xi_s), log_weight
