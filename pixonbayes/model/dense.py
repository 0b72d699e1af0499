"""The likelihood of a short light curve from its full covariance, with all else integrated out.

For ψ multiplied by a `scale`, the line is normal with

    mean = scale · ψ D(mean continuum),
    covariance = scale² · (T P⁻¹ Tᵀ + levelsᵀ levels) + backgroundᵀ background + drift + white,

where T takes the continuum to its echo, and P is the continuum's tridiagonal precision. The cost
grows as the cube of the epochs, but for a few dozen it is far below that of the banded system.
Once the first term is known, each further scale or θ takes only one small Cholesky factor.
"""

from math import exp, log
from typing import NamedTuple

import numpy as np

from pixonbayes._runtime.arrays import Array
from pixonbayes._runtime.compiled import compiled, inner
from pixonbayes.model.echo import Echo
from pixonbayes.model.given_continuum import Epochs, is_plain, noise_levels
from pixonbayes.model.solvers.small import add_rows, eliminate


class Dense(NamedTuple):
    """What does not depend on ψ. `factor` is P's, and `steady` the background's covariance.

    `lagged` holds D of the mean continuum and then of each level, with the lags first.
    """

    epochs: Epochs
    flux: Array
    steady: Array
    lagged: Array
    quadrature: Array
    cell: Array
    fraction: Array
    factor: Array

    @staticmethod
    def covers(echo: Echo) -> bool:
        return is_plain(echo) and not echo.prompt and len(echo.continuum.smoothing) == 1

    @classmethod
    def of(cls, echo: Echo) -> "Dense":
        lagged = np.hstack([echo.lagged_mean, *echo.lagged_levels])
        arrays = (
            echo.line.flux[0], echo.background.T @ echo.background, lagged, echo.grid.quadrature,
            echo.to_epochs.cell, echo.to_epochs.fraction, echo.continuum.factor,
        )  # fmt: skip
        return cls(Epochs.of(echo), *(np.array(one, order="C") for one in arrays))

    def echoes(self, psi: Array) -> tuple[Array, Array]:
        """Return the echo's mean and its covariance, for each row of ψ."""
        curves = (psi @ self.lagged).reshape(len(psi), -1, len(self.flux))
        covariance = curves[:, 1:].swapaxes(1, 2) @ curves[:, 1:]
        _add_continuum(self, (psi * self.quadrature)[:, ::-1].copy(), covariance)
        return curves[:, 0].copy(), covariance

    def log_likelihood(self, psi: Array, noise: Array) -> Array:
        """Return ln L, less a constant, for each row of ψ and θ."""
        return _each(self, *self.echoes(psi), np.ascontiguousarray(noise))


@compiled
def _add_continuum(dense: Dense, taps: Array, covariances: Array) -> None:
    """Add T P⁻¹ Tᵀ. `solved` starts as Tᵀ, whose columns are solved for side by side.

    With P = L Lᵀ for a bidiagonal L, that is one pass down the nodes and one pass back.
    """
    factor, cell, count, n_taps = dense.factor, dense.cell, len(dense.cell), taps.shape[1]
    rows, solved = np.empty((count, n_taps + 1)), np.empty((len(factor) + 1, count))
    weights, links = factor[:, 0] ** -2, -factor[:, 1] / factor[:, 0]
    for index in range(len(taps)):
        solved[:] = 0.0
        for i in range(count):
            rows[i, 0], later = 0.0, dense.fraction[i]
            for k in range(n_taps):
                rows[i, k] += (1 - later) * taps[index, k]
                rows[i, k + 1] = later * taps[index, k]
            for k in range(n_taps + 1):
                solved[cell[i] + k, i] = rows[i, k]
        for node in range(len(factor) - 1):
            here, ahead, link = solved[node], solved[node + 1], links[node]
            for i in range(count):
                ahead[i] += link * here[i]
        for node in range(len(factor) - 1, -1, -1):
            here, ahead, link, weight = solved[node], solved[node + 1], links[node], weights[node]
            for i in range(count):
                here[i] = weight * here[i] + link * ahead[i]
        for i in range(count):
            add_rows(covariances[index, i], solved, cell[i], rows[i], n_taps + 1)


@inner
def work_shape(count: int) -> tuple[int, int]:
    """Return the shape of the array `work` for `count` epochs, with rows padded to vectors."""
    return count + 2, count // 8 * 8 + 8


@inner
def log_likelihood(
    dense: Dense, mean: Array, covariance: Array, scale: float, noise: Array, work: Array
) -> float:
    """Return ln L, less a constant.

    The first rows of `work` become the Cholesky factor, each followed by its whitened residual.
    """
    epochs, count = dense.epochs, len(mean)
    extra, amplitude, timescale = noise_levels(epochs, noise)
    drift, found = work[count], 0.0
    # From the last epoch back, so that the drift's covariance with later ones is one product.
    for i in range(count - 1, -1, -1):
        row, kept = work[i], exp(-epochs.gap[min(i + 1, count - 1)] / timescale)
        for j in range(count):
            drift[j] = kept * drift[j] if j > i else amplitude**2
            row[j] = scale * scale * covariance[i, j] + dense.steady[i, j] + drift[j]
        row[i] += epochs.variance[i] + extra
        row[count] = dense.flux[i] - scale * mean[i]
    for i in range(count):
        found -= log(eliminate(work, i, i, work[count + 1])) + work[i, count] ** 2 / 2
    return found


@compiled
def _each(dense: Dense, means: Array, covariances: Array, noise: Array) -> Array:
    found, work = np.empty(len(means)), np.zeros(work_shape(means.shape[1]))
    for row in range(len(means)):
        found[row] = log_likelihood(dense, means[row], covariances[row], 1.0, noise[row], work)
    return found
