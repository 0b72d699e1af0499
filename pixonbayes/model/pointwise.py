"""Each line epoch's distribution given all the others, with all that is hidden integrated out.

Given ψ and the noise's parameters the line is Gaussian, so nothing need be refitted (Sundararajan
& Keerthi 2001). Let `fitted` and `uncertainty` be the model's posterior mean and variance at an
epoch, given all the epochs, and let `white` be its white variance. Without that epoch,

    mean = flux − (flux − fitted) / kept,    variance = white + uncertainty / kept,

where kept = 1 − uncertainty / white. In the notation of `conditional`, with t the epoch's row
of T, uncertainty = tᵀ A⁻¹ t, plus what the `linear` values add.

The same holds for the sum of an epoch's channels, whose rows and white variances add. What is then
given includes the rest of that spectrum: each channel less its white variance's share of the sum.
"""

from typing import NamedTuple

import numpy as np

from pixonbayes._runtime.arrays import Array
from pixonbayes.model.conditional import batches, given
from pixonbayes.model.echo import Echo
from pixonbayes.model.noise import NoiseParameters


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

    Both have the shape (n_rows, n_channels, n_epochs), for rows of `psi` and `noise`. Any channels
    that `over` marks at each epoch are summed into one.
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
    mean, variance = (
        _summed(echo.line.flux, over) - residual,
        uncertainty + _white(echo, noise, over),
    )
    return LeftOut(mean[:, 0], variance[:, 0])


def _summed(values: Array, over: Array | None) -> Array:
    return values if over is None else values.sum(axis=-2, where=over, keepdims=True)


def _white(echo: Echo, noise: NoiseParameters, over: Array | None) -> Array:
    with np.errstate(divide="ignore"):
        return _summed(1 / echo.noise.weights(noise), over)
