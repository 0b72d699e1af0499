"""The Gaussian posterior of all that is hidden, given ψ and the noise's parameters.

Write the line's residual about the echo of the mean continuum as

    residual = T field + columnsᵀ linear + white noise,    with weights W,

where `field` holds the continuum's s and the noise's shared values, under a sparse prior
precision P, and `linear` is standard normal. The posterior precision of (field, linear) is

    [[A, B], [Bᵀ, C]],    A = P + Tᵀ W T,    B = Tᵀ W columnsᵀ,    C = 1 + columns W columnsᵀ.

The residual is carried as one more column, so one factorisation also gives the mean and χ².
"""

from dataclasses import dataclass
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np

from pixonbayes._runtime.arrays import Array
from pixonbayes.model.design import Filters
from pixonbayes.model.echo import Echo, Hidden
from pixonbayes.model.noise import NoiseParameters
from pixonbayes.model.solvers.frontal import Factors

# Banded matrices are built for several walkers at once, up to this many values in all.
_BATCH_VALUES = 150_000


def batches(echo: Echo, count: int) -> list[slice]:
    """Split `count` rows into as many at a time as `given` can work on within the cache."""
    rows = max(1, _BATCH_VALUES // (echo.continuum.n_latent * echo.grid.n_lags))
    return [slice(start, start + rows) for start in range(0, count, rows)]


def given(echo: Echo, psi: Array, noise: NoiseParameters) -> "Conditional":
    """Solve for all that is hidden, at each row of `psi` and `noise`."""
    return NormalEquations.of(echo, psi, noise).solve(noise, keep=False)


@dataclass(frozen=True, eq=False)
class NormalEquations:
    """What the data add, for each row: `bands` is A less the prior of the shared values,
    `pulls` is Bᵀ, and `inner` is C − 1. Of the noise's parameters, only η and ρ have entered."""

    echo: Echo
    weights: Array
    filters: Filters
    columns: Array
    bands: Array
    pulls: Array
    inner: Array

    @classmethod
    def of(
        cls, echo: Echo, psi: Array, noise: NoiseParameters, onto: Array | None = None
    ) -> "NormalEquations":
        """`onto`, if given, are bands to which this line's part is added in place."""
        weights = echo.noise.weights(noise)
        filters = Filters(echo.on_latent(echo.taps(psi)), echo.noise.slopes(noise))
        bands = echo.design.band(filters, weights, onto)
        columns = _columns(echo, psi, filters.slopes)
        weighted = columns * weights[:, :, None]
        placement = _placement(*columns.shape[1:3], echo.n_levels)
        pulls = echo.design.forces(filters, weighted)
        pulls = placement.T @ pulls.reshape(len(psi), -1, echo.design.size)
        inner = (weighted @ columns.swapaxes(2, 3)) @ placement.reshape(*columns.shape[1:3], -1)
        inner = placement.T @ inner.reshape(len(psi), -1, echo.n_linear + 1)
        return cls(echo, weights, filters, columns, bands, pulls, inner)

    def solve(self, noise: NoiseParameters, keep: bool = True) -> "Conditional":
        """Factorise for each row of `noise`: in place, or else a copy of the one row to `keep`."""
        bands = self.bands.repeat(len(noise.values), axis=0) if keep else self.bands
        factors, log_determinant = self.echo.design.factorise(bands, noise)
        pulls = np.broadcast_to(self.pulls, (len(factors), *self.pulls.shape[1:]))
        return Conditional(factors, *eliminate(factors, pulls, self.inner), self, log_determinant)


def _columns(echo: Echo, psi: Array, slopes: Array) -> Array:
    """Return each channel's columns: the echo of each level, the background, the residual."""
    images, levels = echo.responses(psi), echo.n_levels
    columns = np.empty((*images.shape[:2], levels + len(echo.background) + 1, len(echo.line.time)))
    columns[:, :, :levels] = (images[:, None] @ echo.lagged_levels).swapaxes(1, 2)
    columns[:, :, levels:-1] = echo.background
    columns[:, :, -1] = echo.line.flux - images @ echo.lagged_mean
    if regression := echo.noise.regression:
        columns[:, 0, :levels] -= slopes[:, None] * echo.instant_levels
        columns[:, 0, -1] -= slopes * (regression.flux - echo.instant_mean)
    return columns


@cache
def _placement(n_channels: int, n_columns: int, n_levels: int) -> Array:
    """Map each channel's columns onto (ξ_q, every background coefficient, residual)."""
    own = n_levels + np.arange(n_channels * (n_columns - n_levels - 1)).reshape(n_channels, -1)
    last = n_levels + own.size
    return np.eye(last + 1)[[place for row in own for place in (*range(n_levels), *row, last)]]


def eliminate(factors: Factors, pulls: Array, inner: Array) -> tuple[Array, Array]:
    """Return the rest of the Cholesky factor, given the `factors` L of A = L Lᵀ.

    coupling = L⁻¹ B, and border is the Cholesky factor of C − couplingᵀ coupling.
    """
    coupling = factors.solve(pulls)
    # The unit added to the residual's own entry keeps a perfect fit factorisable.
    inner = inner + (np.eye(inner.shape[-1]) - coupling @ coupling.swapaxes(1, 2))
    return coupling, np.linalg.cholesky(inner)


@dataclass(frozen=True, eq=False)
class Factorised:
    """The posterior of (field, linear), for each of several rows.

    The Cholesky factor has the blocks `factors`, `coupling` and `border`; the last row of the
    latter two holds the residual.
    """

    factors: Factors
    coupling: Array
    border: Array

    @property
    def size(self) -> int:
        """How many hidden values there are."""
        return sum(self.coupling.shape[1:]) - 1

    @property
    def chi2(self) -> Array:
        """The least value of χ² plus the hidden values' own prior terms."""
        return self.border[:, -1, -1] ** 2 - 1

    @cached_property
    def volume(self) -> Array:
        """Half the log-determinant of the precision."""
        volume = self.factors.half_log_determinant
        return volume + np.log(np.diagonal(self.border, axis1=1, axis2=2)[:, :-1]).sum(axis=1)

    def values(self, standard: Array) -> tuple[Array, Array]:
        """Turn standard normal values of shape (n_rows, n_draws, size) into (field, linear).

        Zeros give the mean.
        """
        for_field, for_linear = np.split(standard, [self.coupling.shape[2]], axis=-1)
        upper = self.border[:, :-1, :-1].swapaxes(1, 2)
        target = self.border[:, -1:, :-1] + for_linear
        linear = np.linalg.solve(upper, target.swapaxes(1, 2)).swapaxes(1, 2)
        target = self.coupling[:, -1:] - linear @ self.coupling[:, :-1] + for_field
        return self.factors.solve(target, transposed=True), linear

    def whiten(self, on_field: Array, on_linear: Array) -> Array:
        """Apply the inverse of the first row's Cholesky factor to rows of forces."""
        field = self.factors.solve(on_field[None])[0]
        remainder = on_linear - field @ self.coupling[0, :-1].T
        return np.hstack([field, np.linalg.solve(self.border[0, :-1, :-1], remainder.T).T])


@dataclass(frozen=True, eq=False)
class Conditional(Factorised):
    """That posterior for one echo. `log_determinant` is of the shared values' prior precision."""

    equations: NormalEquations
    log_determinant: Array

    @property
    def echo(self) -> Echo:
        return self.equations.echo

    @cached_property
    def log_likelihood(self) -> Array:
        """ln p(line | ψ, noise), with all that is hidden integrated out."""
        prior = self.echo.continuum.volume + self.log_determinant / 2
        normalisation = self.echo.noise.log_normalisation(self.equations.weights)
        return normalisation - (self.volume - prior) - self.chi2 / 2

    def colour(self, standard: Array) -> Hidden:
        """Return `values`, with the field split."""
        field, linear = self.values(standard)
        return Hidden(*self.echo.design.split(field), linear)

    def along_linear(self) -> tuple[Hidden, Hidden]:
        """Return the mean, and how it moves with each independent part of `linear`'s scatter."""
        count = self.echo.n_linear
        steps = np.eye(count + 1, self.size, self.size - count - 1)
        steps[0] = 0
        found = self.colour(np.broadcast_to(steps, (len(self.factors), *steps.shape)))
        return Hidden(*(one[:, 0] for one in found)), Hidden(
            *(one[:, 1:] - one[:, :1] for one in found)
        )


class LeftOut(NamedTuple):
    """A normal distribution for each row and epoch, in the model's units."""

    mean: Array
    variance: Array

    def log_density(self, flux: Array) -> Array:
        return -((flux - self.mean) ** 2 / self.variance + np.log(2 * np.pi * self.variance)) / 2


def left_out(
    echo: Echo, psi: Array, noise: NoiseParameters, over: Array | None = None
) -> tuple[Array, Array]:
    """Return each flux less what the others predict, and the prediction's variance.

    Given ψ and the noise's parameters the line is Gaussian, so nothing need be refitted
    (Sundararajan & Keerthi 2001). Let `fitted` and `uncertainty` be the model's posterior mean and
    variance at an epoch, given all the epochs, and let `white` be its white variance. Without that
    epoch,

        mean = flux − (flux − fitted) / kept,    variance = white + uncertainty / kept,

    where kept = 1 − uncertainty / white. With t the epoch's row of T, uncertainty = tᵀ A⁻¹ t, plus
    what the `linear` values add.

    Both results have the shape (n_rows, n_channels, n_epochs). Any channels that `over` marks at
    each epoch are summed into one, so that their rows and white variances add. What is then given
    includes the rest of that spectrum: each channel less its white variance's share of the sum.
    """
    pieces = []
    for rows in batches(echo, len(psi)):
        solved = given(echo, psi[rows], noise[rows])
        mean, moves = solved.along_linear()
        residual = _summed(echo.residual(psi[rows], noise[rows], mean), over)
        uncertainty = echo.design.scatter(solved.factors, solved.equations.filters, over)[0]
        changes = echo.changes(psi[rows, None], noise[rows, None], moves)[1]
        uncertainty += (_summed(changes, over) ** 2).sum(axis=1)
        kept = np.maximum(1 - uncertainty / _white(echo, noise[rows], over), np.finfo(float).eps)
        pieces.append((residual / kept, uncertainty / kept))
    residual, uncertainty = map(np.concatenate, zip(*pieces, strict=True))
    return residual, uncertainty


def leave_one_out(echo: Echo, psi: Array, noise: NoiseParameters, over: Array) -> LeftOut:
    """Predict each epoch's sum of the channels that `over` marks, for rows of `psi` and `noise`."""
    residual, uncertainty = left_out(echo, psi, noise, over)
    mean = _summed(echo.line.flux, over) - residual
    variance = uncertainty + _white(echo, noise, over)
    return LeftOut(mean[:, 0], variance[:, 0])


def _summed(values: Array, over: Array | None) -> Array:
    return values if over is None else values.sum(axis=-2, where=over, keepdims=True)


def _white(echo: Echo, noise: NoiseParameters, over: Array | None) -> Array:
    with np.errstate(divide="ignore"):
        return _summed(1 / echo.noise.weights(noise), over)
