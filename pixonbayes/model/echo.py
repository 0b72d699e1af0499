"""The line as an echo of the continuum, and its likelihood.

    line(t) = background(t) + Σ_j ψ_j q_j c(t − τ_j) + noise

Here ψ = Ψ · step in the model's units, flattened over channels and lags, and q is the grid's
quadrature. The noise variance is error² + (e^{2η} − 1) · typical error², so the *inflation* η ≥ 0
is the log of the factor by which extra scatter widens a typical error bar.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pixonbayes._plumbing.arrays import Array
from pixonbayes.model import banded
from pixonbayes.model.continuum.gaussian import Continuum
from pixonbayes.model.curves import LEVEL_PRIOR, Interpolation, ScaledCurves
from pixonbayes.model.grid import Grid

# Banded matrices are built for several walkers at once, up to this many values in all.
_BATCH_VALUES = 150_000


def trend_columns(time: Array, epochs: Array, order: int) -> Array:
    """Return Legendre polynomials over the span of `epochs`, of shape (order + 1, len(time))."""
    scaled = 2 * (time - epochs[0]) / np.ptp(epochs) - 1
    return np.polynomial.legendre.legvander(scaled, order).T


class Echo:
    """The line's data, the continuum that drives it, and a background of order `trend`."""

    def __init__(self, line: ScaledCurves, continuum: Continuum, grid: Grid, trend: int) -> None:
        self.line, self.continuum, self.grid, self.trend = line, continuum, grid, trend
        times = continuum.times
        self.echo_time = times.time[: times.size - grid.n_lags + 1] + grid.high
        self.to_epochs = Interpolation(
            (line.time - self.echo_time[0]) / grid.step, len(self.echo_time)
        )
        self.background = self.background_at(line.time)
        self.mean_design = self.design(continuum.mean)
        self.level_design = self.design(continuum.level)
        self.typical_variance = line.typical_variance
        self.seen = line.seen
        self.n_points = int(self.seen.sum())
        self.n_linear = 1 + grid.n_channels * (trend + 1)

    def background_at(self, time: Array) -> Array:
        """Return the background's columns, scaled so that its coefficients are N(0, 1)."""
        return LEVEL_PRIOR * trend_columns(time, self.line.time, self.trend)

    def design(self, curve: Array) -> Array:
        """Return D, of shape (..., n_lags, n_epochs), such that ψ D is the echo of `curve`."""
        lagged = banded.windows(curve, len(self.echo_time))[..., ::-1, :]
        return self.to_epochs(lagged) * self.grid.quadrature[:, None]

    def images(self, psi: Array) -> Array:
        return psi.reshape(*psi.shape[:-1], *self.grid.shape)

    def taps(self, psi: Array) -> Array:
        """Return each channel's filter from the continuum to its echo at `echo_time`."""
        return (self.images(psi) * self.grid.quadrature)[..., ::-1]

    def variance(self, inflation: Array) -> Array:
        """Return variances of shape (..., n_channels, n_epochs); infinite where masked."""
        return self.line.variance + np.expm1(2 * inflation)[..., None, None] * self.typical_variance

    def log_normalisation(self, weights: Array) -> Array:
        return 0.5 * np.log(np.where(self.seen, weights / (2 * np.pi), 1.0)).sum(axis=(-2, -1))

    def coefficients(self, linear: Array) -> Array:
        """Pick the background, by channel, from `linear` = (ξ_q, background coefficients)."""
        return linear[..., 1:].reshape(*linear.shape[:-1], self.grid.n_channels, -1)

    def predict(self, psi: Array, latent: Array, linear: Array) -> Array:
        """Return the model line at its epochs, of shape (..., n_channels, n_epochs)."""
        curve = self.continuum.curve(latent, linear[..., 0])
        echo = banded.correlate(curve[..., None, :], self.taps(psi))
        return self.to_epochs(echo) + self.coefficients(linear) @ self.background

    def log_likelihood(self, psi: Array, inflation: Array, latent: Array, linear: Array) -> Array:
        """Return ln p(line | everything)."""
        weights = 1 / self.variance(inflation)
        chi2 = ((self.line.flux - self.predict(psi, latent, linear)) ** 2 * weights).sum(
            axis=(-2, -1)
        )
        return self.log_normalisation(weights) - chi2 / 2

    def batches(self, count: int) -> list[slice]:
        """Split `count` rows into as many at a time as `given` can work on within the cache."""
        rows = max(1, _BATCH_VALUES // (self.continuum.n_latent * self.grid.n_lags))
        return [slice(start, start + rows) for start in range(0, count, rows)]

    def given(self, psi: Array, inflation: Array) -> "Conditional":
        """Solve for the continuum and background at each row of `psi` and `inflation`."""
        continuum, n_channels, n_terms = self.continuum, self.grid.n_channels, self.trend + 1
        weights = 1 / self.variance(inflation)
        taps = self.taps(psi)
        taps = banded.correlate(
            banded.pad(taps, *[len(continuum.smoothing) - 1] * 2), continuum.smoothing
        )
        fraction = self.to_epochs.fraction
        diagonal, beside = self.to_epochs.sandwich(weights * (1 - fraction), weights * fraction)
        band = banded.sandwich(diagonal[:, 0], beside[:, 0], taps[:, 0])
        for channel in range(1, n_channels):
            band += banded.sandwich(diagonal[:, channel], beside[:, channel], taps[:, channel])
        band[..., : continuum.precision.shape[1]] += continuum.precision
        factors = [banded.cholesky(one) for one in band]

        # Each channel's columns: the echo of the mean level, the background, the residual.
        columns = np.empty((len(psi), n_channels, n_terms + 2, len(fraction)))
        columns[:, :, 0] = self.images(psi) @ self.level_design
        columns[:, :, 1:-1] = self.background
        columns[:, :, -1] = self.line.flux - self.images(psi) @ self.mean_design
        weighted = columns * weights[:, :, None]
        pulls = banded.convolve(self.to_epochs.transpose(weighted), taps[:, :, None])
        pulls = self._placement.T @ pulls.reshape(len(psi), -1, continuum.n_latent)
        coupling = np.stack(list(map(banded.solve_lower, factors, pulls)))
        inner = (weighted @ columns.swapaxes(2, 3)) @ self._placement.reshape(
            n_channels, n_terms + 2, -1
        )
        inner = self._placement.T @ inner.reshape(len(psi), -1, self.n_linear + 1)
        # The unit added to the residual's own entry keeps a perfect fit factorisable.
        inner += np.eye(self.n_linear + 1) - coupling @ coupling.swapaxes(1, 2)
        return Conditional(
            self, weights, taps, columns, factors, coupling, np.linalg.cholesky(inner)
        )

    @cached_property
    def _placement(self) -> Array:
        """Map each channel's columns onto (ξ_q, every background coefficient, residual)."""
        own = 1 + np.arange(self.n_linear - 1).reshape(self.grid.n_channels, -1)
        places = np.pad(own, ((0, 0), (1, 1)), constant_values=(0, self.n_linear))
        return np.eye(self.n_linear + 1)[places.ravel()]


@dataclass(frozen=True, eq=False)
class Conditional:
    """The Gaussian posterior of s, ξ_q and the background, for each of several ψ and η.

    Its precision is banded in s with a narrow dense border. The Cholesky factor has the blocks
    `factors`, `coupling` and `border`; the last row of the latter two holds the residual.
    """

    echo: Echo
    weights: Array
    taps: Array
    columns: Array
    factors: list[Array]
    coupling: Array
    border: Array

    @property
    def chi2(self) -> Array:
        """The least value of χ² + ξ·ξ, with the background's weak prior."""
        return self.border[:, -1, -1] ** 2 - 1

    @cached_property
    def log_likelihood(self) -> Array:
        """ln p(line | ψ, η), with the continuum and the background integrated out."""
        volume = np.log([factor[:, 0] for factor in self.factors]).sum(axis=1)
        volume += np.log(np.diagonal(self.border, axis1=1, axis2=2)[:, :-1]).sum(axis=1)
        volume -= banded.half_log_determinant(self.echo.continuum.factor)
        return self.echo.log_normalisation(self.weights) - volume - self.chi2 / 2

    def colour(self, noise: Array) -> tuple[Array, Array]:
        """Turn standard normal `noise` into draws of (s, linear); zeros give the mean.

        `noise` has shape (n_rows, n_draws, n_latent + n_linear).
        """
        for_latent, for_linear = np.split(noise, [self.echo.continuum.n_latent], axis=-1)
        upper = self.border[:, :-1, :-1].swapaxes(1, 2)
        target = self.border[:, -1:, :-1] + for_linear
        linear = np.linalg.solve(upper, target.swapaxes(1, 2)).swapaxes(1, 2)
        target = self.coupling[:, -1:] - linear @ self.coupling[:, :-1] + for_latent
        return np.stack(list(map(banded.solve_upper, self.factors, target))), linear

    def whiten(self, on_latent: Array, on_linear: Array) -> Array:
        """Apply the inverse of the first row's Cholesky factor to rows of forces on (s, linear)."""
        latent = banded.solve_lower(self.factors[0], on_latent)
        remainder = on_linear - latent @ self.coupling[0, :-1].T
        return np.hstack([latent, np.linalg.solve(self.border[0, :-1, :-1], remainder.T).T])

    def draw(self, rng: np.random.Generator) -> tuple[Array, Array]:
        """Return one draw of (s, linear) for each row."""
        size = self.echo.continuum.n_latent + self.echo.n_linear
        latent, linear = self.colour(rng.standard_normal((len(self.factors), 1, size)))
        return latent[:, 0], linear[:, 0]
