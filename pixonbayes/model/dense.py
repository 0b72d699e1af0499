"""The likelihood of a short light curve from its full covariance, with all else integrated out.

For ψ multiplied by a `scale`, the line is normal with

    mean = scale · ψ D(mean continuum),
    covariance = scale² · (T P⁻¹ Tᵀ + levelsᵀ levels) + backgroundᵀ background + drift + white,

where T takes the continuum to its echo, and P is the continuum's tridiagonal precision. Shared
errors add slope · (y − c), which brings in the covariance of c with itself and with its echo.

The cost grows as the cube of the epochs, but for a few dozen it is far below that of the banded
system. Once the echo's moments are known, each further scale or θ takes one small Cholesky factor.
"""

from math import exp, log, sqrt
from typing import NamedTuple

import numpy as np

from pixonbayes._runtime.arrays import Array
from pixonbayes._runtime.compiled import compiled, inner
from pixonbayes.model.echo import Echo
from pixonbayes.model.given_continuum import Epochs, add_rows, eliminate, is_plain, noise_levels
from pixonbayes.model.solvers import banded


class Dense(NamedTuple):
    """What does not depend on ψ. `factor` is P's, and `steady` the background's covariance.

    `lagged` holds D of the mean continuum and then of each level, with the lags first. The last
    five are empty unless errors are shared: the regression's `gain`; y less the mean continuum; the
    covariance of c at the epochs, and the levels there; and the taps of an instant response.
    """

    epochs: Epochs
    flux: Array
    steady: Array
    lagged: Array
    quadrature: Array
    cell: Array
    fraction: Array
    factor: Array
    gain: Array
    error: Array
    own: Array
    levels: Array
    instant: Array

    @staticmethod
    def covers(echo: Echo) -> bool:
        return is_plain(echo) and not echo.prompt and len(echo.continuum.smoothing) == 1

    @classmethod
    def of(cls, echo: Echo) -> "Dense":
        lagged = np.hstack([echo.lagged_mean, *echo.lagged_levels])
        arrays = (
            echo.line.flux[0], echo.background.T @ echo.background, lagged, echo.grid.quadrature,
            echo.to_epochs.cell, echo.to_epochs.fraction, echo.continuum.factor, *_shared(echo),
        )  # fmt: skip
        return cls(Epochs.of(echo), *(np.array(one, order="C") for one in arrays))

    def echoes(self, psi: Array) -> tuple[Array, Array, Array]:
        """Return for each row of ψ the echo's mean, its covariance, and that of c with it.

        The second is right only on and above its diagonal.
        """
        curves = (psi @ self.lagged).reshape(len(psi), -1, len(self.flux))
        covariance = np.einsum("rki,rkj->rij", curves[:, 1:], curves[:, 1:])
        across = np.einsum("ki,rkj->rij", self.levels, curves[:, 1:, : len(self.gain)])
        _add_continuum(self, (psi * self.quadrature)[:, ::-1].copy(), covariance, across)
        return curves[:, 0].copy(), covariance, across

    def log_likelihood(self, psi: Array, noise: Array) -> Array:
        """Return ln L, less a constant, for each row of ψ and θ."""
        return _each(self, *self.echoes(psi), np.ascontiguousarray(noise))


def _shared(echo: Echo) -> tuple[Array, ...]:
    """Return the last five fields of `Dense`."""
    if not (regression := echo.noise.regression):
        return np.zeros(0), np.zeros(0), np.zeros((0, 0)), np.zeros((echo.n_levels, 0)), np.zeros(0)
    picking = banded.convolve(echo.to_epochs.transpose(np.eye(len(echo.line.time))), echo.instant)
    levels, error = echo.instant_levels, regression.flux - echo.instant_mean
    own = banded.solve(echo.continuum.factor, picking) @ picking.T + levels.T @ levels
    return regression.gain, error, own, levels, echo.instant


@compiled
def _add_continuum(dense: Dense, taps: Array, covariances: Array, across: Array) -> None:
    """Add T P⁻¹ Tᵀ to `covariances`, and to `across` the same with instant taps on the left.

    `solved` starts as Tᵀ, whose columns are solved for side by side. With P = L Lᵀ for a bidiagonal
    L, that is one pass down the nodes and one pass back.
    """
    factor, cell, count, n_taps = dense.factor, dense.cell, len(dense.cell), taps.shape[1]
    rows, solved = np.empty((count, n_taps + 1)), np.empty((len(factor) + 1, count))
    weights, links = factor[:, 0] ** -2, -factor[:, 1] / factor[:, 0]
    for index in range(len(taps)):
        (lit,) = np.nonzero(taps[index])
        if not len(lit):
            continue
        solved[:], first, width = 0.0, lit[0], lit[-1] - lit[0] + 1
        for i in range(count):
            rows[i, 0], later = 0.0, dense.fraction[i]
            for k in range(width):
                rows[i, k] += (1 - later) * taps[index, first + k]
                rows[i, k + 1] = later * taps[index, first + k]
            for k in range(width + 1):
                solved[cell[i] + first + k, i] = rows[i, k]
        for node in range(cell[0] + first, len(factor) - 1):
            here, ahead, link = solved[node], solved[node + 1], links[node]
            for i in range(count):
                ahead[i] += link * here[i]
        for node in range(len(factor) - 1, cell[0] - 1, -1):
            here, ahead, link, weight = solved[node], solved[node + 1], links[node], weights[node]
            for i in range(count):
                here[i] = weight * here[i] + link * ahead[i]
        for i in range(count):
            add_rows(covariances[index, i], solved, cell[i] + first, rows[i], width + 1, i // 8 * 8)
        for tap in np.nonzero(dense.instant)[0]:
            for i in range(count):
                rows[i, 1] = dense.instant[tap] * dense.fraction[i]
                rows[i, 0] = dense.instant[tap] - rows[i, 1]
                add_rows(across[index, i], solved, cell[i] + tap, rows[i], 2, 0)


@inner
def work_shape(count: int) -> tuple[int, int]:
    """Return the shape of the array `work` for `count` epochs, with rows padded to vectors."""
    return count + 3, count // 8 * 8 + 8


@inner
def dense_log_likelihood(
    dense: Dense, mean: Array, covariance: Array, across: Array, scale: float, noise: Array,
    work: Array,
) -> float:  # fmt: skip
    """Return ln L, less a constant.

    The first rows of `work` become the Cholesky factor, each followed by its whitened residual.
    """
    epochs, count = dense.epochs, len(mean)
    extra, amplitude, timescale = noise_levels(epochs, noise)
    drift, slope, found = work[count], work[count + 2], 0.0
    for i in range(len(across)):
        slope[i] = noise[1] * sqrt(epochs.variance[i] + extra) * dense.gain[i]
    # From the last epoch back, so that the drift's covariance with later ones is one product.
    for i in range(count - 1, -1, -1):
        row, kept = work[i], exp(-epochs.gap[min(i + 1, count - 1)] / timescale)
        start, stop, drift[i] = np.uint64(i), np.uint64(count), amplitude**2
        for j in range(start + np.uint64(1), stop):
            drift[j] *= kept
        for j in range(start, stop):
            row[j] = scale * scale * covariance[i, j] + dense.steady[i, j] + drift[j]
        row[i] += epochs.variance[i] + extra
        row[count] = dense.flux[i] - scale * mean[i]
        if len(across):
            for j in range(start, stop):
                row[j] += slope[j] * (slope[i] * dense.own[i, j] - scale * across[j, i])
                row[j] -= slope[i] * scale * across[i, j]
            row[i] -= (epochs.variance[i] + extra) * noise[1] ** 2 * epochs.share[i]
            row[count] -= slope[i] * dense.error[i]
    for i in range(count):
        work[i, i // 8 * 8 : i] = 0.0
        found -= log(eliminate(work, i, i, work[count + 1], i // 8 * 8)) + work[i, count] ** 2 / 2
    return found


@compiled
def _each(dense: Dense, means: Array, covariances: Array, across: Array, noise: Array) -> Array:
    found, work = np.empty(len(means)), np.zeros(work_shape(means.shape[1]))
    for row in range(len(means)):
        found[row] = dense_log_likelihood(
            dense, means[row], covariances[row], across[row], 1.0, noise[row], work
        )
    return found
