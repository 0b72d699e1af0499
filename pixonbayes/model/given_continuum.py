"""The likelihood of a light curve if the continuum c is known.

The line is then linear in ψ, and what remains is white noise, the drift and the background:

    flux = ψ D(c) + β @ background + drift + white noise,    β standard normal.

The drift is Markov, so a Kalman filter whitens any column of values in one pass over the epochs
(Kalman 1960). With the *columns* (background, D, flux) whitened, their Gram matrix is that of an
ordinary least-squares problem, and eliminating the background from it integrates β out. Errors that
are shared with the continuum are known too, and come off the flux.
"""

from dataclasses import dataclass
from functools import cached_property
from math import exp, log, sqrt
from typing import NamedTuple

import numpy as np

from pixonbayes._runtime.arrays import Array
from pixonbayes._runtime.compiled import compiled, inner
from pixonbayes.model.echo import Echo
from pixonbayes.model.processes import Drift, walk_of


def is_plain(echo: Echo) -> bool:
    """Whether this module covers the line: one channel, with no process but the drift."""
    return echo.grid.n_channels == 1 and echo.redundancy == 1 and set(echo.processes) <= {Drift}


class Epochs(NamedTuple):
    """Each epoch's stated `variance`, and the `gap` since the drift's last knot, in spans.

    `share` is that of the `Regression` on the continuum's errors, and is empty if there is none.
    """

    variance: Array
    typical_variance: float
    gap: Array
    share: Array

    @classmethod
    def of(cls, echo: Echo) -> "Epochs":
        time, noise = echo.line.time, echo.noise
        knots = noise.processes[0].time[noise.processes[0].knot] if noise.processes else time
        gap = np.diff(knots, prepend=knots[0]) / np.ptp(time)
        share = noise.regression.share if noise.regression else np.zeros(0)
        return cls(echo.line.variance[0].copy(), noise.typical_variance.item(), gap, share)


@dataclass(frozen=True, eq=False)
class GivenContinuum:
    """One line, with a continuum for each row of `curve`. θ is η, any ρ, and any drift's two."""

    echo: Echo
    epochs: Epochs
    curve: Array

    @cached_property
    def _columns(self) -> Array:
        """Of shape (n_rows, n_epochs, n_columns). The flux has lost the prompt light's echo."""
        echo, count = self.echo, len(self.echo.background)
        columns = np.empty((len(self.curve), len(echo.line.time), count + echo.grid.n_lags + 1))
        columns[..., :count], columns[..., -1] = echo.background.T, echo.line.flux[0]
        columns[..., count:-1] = echo.lagged(self.curve).swapaxes(1, 2)
        if echo.prompt:
            columns[..., -1] -= columns[..., count:-1] @ echo.prompt.response()
        return columns

    @cached_property
    def errors(self) -> Array:
        """For each row, the continuum's residuals times their gain; empty if nothing is shared."""
        if not (regression := self.echo.noise.regression):
            return np.zeros((len(self.curve), 0))
        errors = regression.gain * (regression.flux - self.echo.at_zero_lag(self.curve))
        return np.ascontiguousarray(errors)

    def residual(self, psi: Array) -> Array:
        """Return the columns (background, flux − ψ D), as `log_likelihood` takes them."""
        count = len(self.echo.background)
        echoed = self._columns[..., count:-1] @ psi[..., None]
        return np.concatenate([self._columns[..., :count], self._columns[..., -1:] - echoed], -1)

    def quadratic(self, noise: Array) -> tuple[Array, Array]:
        """Return (root, target) for each row of θ, with −2 ln L = |ψ @ root − target|² + const."""
        whitened, count = np.empty_like(self._columns), len(self.echo.background)
        _whiten_rows(self.epochs, noise, self.errors, self._columns, whitened)
        gram = whitened.swapaxes(1, 2) @ whitened
        gram[:, :count, :count] += np.eye(count)
        factor = np.zeros_like(gram)
        # With fewer epochs than lags the rank is low, which shortens every sum over the modes.
        rank = pivoted_factors(gram, count, factor)
        return factor[:, count:rank, count:-1].swapaxes(1, 2), factor[:, count:rank, -1]


@inner
def noise_levels(epochs: Epochs, noise: Array) -> tuple[float, float, float]:
    """Return the extra white variance, and the drift's amplitude and its timescale in spans."""
    amplitude, timescale = walk_of(noise[-2], noise[-1]) if len(noise) > 2 else (0.0, 1.0)
    return (exp(2 * noise[0]) - 1) * epochs.typical_variance, amplitude, timescale


@inner
def _whiten(
    epochs: Epochs, noise: Array, errors: Array, columns: Array, whitened: Array, drift: Array
) -> float:
    """Turn each column into its innovations, of unit variance. Returns −Σ ln of their spreads.

    `drift` is each column's estimate of the drift so far, and `uncertainty` is its variance.
    """
    extra, amplitude, timescale = noise_levels(epochs, noise)
    uncertainty, found, product = amplitude**2, 0.0, 1.0
    for column in range(len(drift)):
        drift[column] = 0.0
    for epoch in range(len(columns)):
        kept = exp(-epochs.gap[epoch] / timescale)
        uncertainty = amplitude**2 + kept * kept * (uncertainty - amplitude**2)
        weight, shared = 1 / (uncertainty + epochs.variance[epoch] + extra), 0.0
        if len(errors):
            slope = noise[1] * sqrt(epochs.variance[epoch] + extra)
            weight /= 1 - weight * slope * slope * epochs.share[epoch]
            shared = slope * errors[epoch]
        scale, gain = sqrt(weight), uncertainty * weight
        for column in range(len(drift)):
            innovation = columns[epoch, column] - kept * drift[column]
            drift[column] = kept * drift[column] + gain * innovation
            whitened[epoch, column] = scale * innovation
        drift[-1] -= gain * shared
        whitened[epoch, -1] -= scale * shared
        uncertainty, product = uncertainty * (1 - gain), product * scale
        # One logarithm serves many epochs, and so few cannot overflow.
        if epoch % 16 == 15:
            found, product = found + log(product), 1.0
    return found + log(product)


@inner
def log_likelihood(
    epochs: Epochs, noise: Array, errors: Array, columns: Array,
    whitened: Array, drift: Array, gram: Array,
) -> float:  # fmt: skip
    """Return ln L, less a constant, from one row of `residual`. The last three are work space."""
    found, last = _whiten(epochs, noise, errors, columns, whitened, drift), len(gram) - 1
    for i in range(last + 1):
        for j in range(i + 1):
            total = 1.0 if i == j < last else 0.0
            for epoch in range(len(whitened)):
                total += whitened[epoch, i] * whitened[epoch, j]
            for k in range(j):
                total -= gram[i, k] * gram[j, k] / gram[k, k]
            gram[i, j] = total
        found -= (log(gram[i, i]) if i < last else gram[i, i]) / 2
    return found


@compiled
def _whiten_rows(
    epochs: Epochs, noise: Array, errors: Array, columns: Array, whitened: Array
) -> None:
    drift = np.empty(columns.shape[2])
    for row in range(len(columns)):
        _whiten(epochs, noise[row], errors[row], columns[row], whitened[row], drift)


# The matrices below are so small that a call of LAPACK would cost more than the sums.

# A pivot this far below the largest is rounding.
_ROUNDING = 1e-13


@inner
def add_rows(target: Array, rows: Array, first: int, times: Array, count: int, start: int) -> None:
    """Add times[:count] @ rows[first : first + count] to `target`, from its entry `start` on.

    Four rows at once vectorise well.
    """
    for k in range(0, count, 4):
        last, at = first + count - 1, first + k
        a = rows[at]
        b = rows[min(at + 1, last)]
        c = rows[min(at + 2, last)]
        d = rows[min(at + 3, last)]
        times_a, times_b = times[k], times[k + 1] if k + 1 < count else 0.0
        times_c = times[k + 2] if k + 2 < count else 0.0
        times_d = times[k + 3] if k + 3 < count else 0.0
        for j in range(np.uint64(start), np.uint64(len(target))):
            target[j] += times_a * a[j] + times_b * b[j] + times_c * c[j] + times_d * d[j]


@inner
def eliminate(factor: Array, rank: int, pivot: int, times: Array, start: int) -> float:
    """Make factor[rank], which holds the matrix's row `pivot`, that row of a Cholesky factor.

    Returns its diagonal entry. `times` is work space. Entries before `start` are not wanted.
    """
    row = factor[rank]
    for earlier in range(rank):
        times[earlier] = -factor[earlier, pivot]
    add_rows(row, factor, 0, times, rank, start)
    diagonal = sqrt(row[pivot])
    scale = 1 / diagonal
    for k in range(np.uint64(start), np.uint64(len(row))):
        row[k] *= scale
    return diagonal


@compiled
def pivoted_factors(grams: Array, leading: int, factors: Array) -> int:
    """Fill `factors` with R, for Rᵀ R = gram but in the last entry. Returns the highest rank.

    The `leading` columns are eliminated first and in order, and the last is never a pivot.
    """
    size, highest = grams.shape[1], leading + 1
    left, times = np.empty(size), np.empty(size)
    for index in range(len(grams)):
        gram, factor, least = grams[index], factors[index], 0.0
        for k in range(size - 1):
            left[k] = gram[k, k]
            least = max(least, _ROUNDING * left[k] * (k >= leading))
        for rank in range(size - 1):
            pivot = rank
            if rank >= leading:
                for k in range(size - 1):
                    pivot = k if left[k] > left[pivot] else pivot
                if left[pivot] <= least:
                    break
            for k in range(size):
                factor[rank, k] = gram[pivot, k]
            eliminate(factor, rank, pivot, times, 0)
            for k in range(size - 1):
                left[k] -= factor[rank, k] ** 2
            left[pivot], highest = 0.0, max(highest, rank + 1)
    return highest
