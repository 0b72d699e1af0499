"""A scan's line whose errors are correlated with the continuum's, at the epochs that they share.

With correlation ρ and the noise's scale s, the two curves' errors have the covariance
ρ s `coupling`. Let y be the continuum's fluxes and C their covariance. Given y, and with
γ = gain / s, the line is normal with

    mean = s (γ · the echo's mean + ρ offset),                offset = coupling C⁻¹ y,
    covariance = s² M,                                        known = coupling C⁻¹ couplingᵀ,
    M = base − ρ² known − γ ρ (link + linkᵀ) + γ² · the echo's covariance.

M is factorised for a few γ, and interpolation serves every scale and gain. That is done at a few ρ,
and a spline gives the rest. With no echo γ is zero, and every ρ is worked out.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import compress

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.special import log_softmax, logsumexp, softmax

from pixonbayes._runtime.arrays import Array
from pixonbayes.features.survey.line import HOPELESS, Echoes, ScannedLine
from pixonbayes.model.noise import MOST_CORRELATION

# ρ is summed over cells that are even in artanh ρ, in which its posterior has a nearly fixed width.
_EDGES = np.linspace(-1, 1, 76) * np.arctanh(MOST_CORRELATION)
_RHO = np.tanh((_EDGES[1:] + _EDGES[:-1]) / 2)
CORRELATION_EDGES = np.tanh(_EDGES)
# An echo is first worked out at these quantiles of ρ's posterior with no echo.
_FIRST = (0.02, 0.25, 0.75, 0.98)
# Values are then added, in so many rounds at most, until they span the echo's own posterior. These
# are the quantiles at which a value is added, and between them the two that must be spanned.
_MOST_ROUNDS, _SPANNED = 4, (0.02, 0.08, 0.5, 0.92, 0.98)
# The step in ln γ is this many times √(1 − ρ²), which is how sharply M can dip, within the bounds.
_STEP, _STEPS = 2.0, (0.6, 1.1)
# This fills the corner of a bordered matrix, and keeps it positive definite.
_CORNER = 1e100
# Rounding can take a χ² to zero.
_TINY = 1e-12


@dataclass(frozen=True, eq=False)
class SharedLine(ScannedLine):
    """`coupling` has a row for each of `rows`, and a column for each epoch of the continuum."""

    coupling: Array
    offset: Array
    known: Array

    def ln_ratios(self, echoes: Echoes, gains: Array) -> Array:
        return logsumexp(self.by_correlation(echoes, gains), axis=0)

    def by_correlation(self, echoes: Echoes, gains: Array) -> Array:
        """Return each cell of ρ's term of `ln_ratios`, in the shape (ρ, echo, gain)."""
        alone, every = self._no_echo, np.arange(len(_RHO))
        ratios: dict[int, Array] = {}
        wanted = set(np.clip(_cells_at(alone, _FIRST) + np.array([-1, 0, 0, 1]), 0, every[-1]))
        for _ in range(_MOST_ROUNDS):
            ratios |= {k: self._with_echo(echoes, gains, k) - alone[k] for k in wanted}
            cells = sorted(ratios)
            posterior = alone + CubicSpline(cells, [logsumexp(ratios[k]) for k in cells])(every)
            lowest, low, middle, high, highest = _cells_at(posterior, _SPANNED)
            lacking = low < cells[0], not any(low <= k <= high for k in cells), high > cells[-1]
            if not (wanted := set(compress((lowest, middle, highest), lacking)) - set(cells)):
                break
        # An echo's ratio to no echo changes more slowly with ρ than either does.
        spline = CubicSpline(cells, [ratios[k] for k in cells])
        return spline(every.clip(cells[0], cells[-1])) + log_softmax(alone)[:, None, None]

    @cached_property
    def _no_echo(self) -> Array:
        """ln(prior × likelihood) in each cell of ρ, with no echo."""
        terms = []
        for basis, bases, scales, weights in self._noise_grids():
            known = basis.T @ self.known @ basis
            vectors = np.array([self.rows @ self.curve.flux[0], self.offset]) @ basis
            factors = [_factorised(-(rho**2) * known[None], bases, vectors) for rho in _RHO]
            gram, log_volume = map(np.concatenate, zip(*factors, strict=True))
            sizes = np.stack(np.broadcast_arrays(1 / scales, -_RHO[:, None]), axis=-1)
            chi2 = np.einsum("rsi,rnij,rsj->rns", sizes, gram, sizes)
            terms.append(logsumexp(weights - log_volume[..., None] - chi2 / 2, axis=(1, 2)))
        return logsumexp(terms, axis=0) + np.log(np.diff(CORRELATION_EDGES))

    def _with_echo(self, echoes: Echoes, gains: Array, cell: int) -> Array:
        """Return ln(prior × likelihood) in one cell of ρ, of shape (echo, gain)."""
        rho, terms = _RHO[cell], []
        step = np.clip(_STEP * np.sqrt(1 - rho**2), *_STEPS)
        # Even a perfect echo gains no more than this from the shared errors.
        headroom = -np.linalg.slogdet(np.eye(len(self.known)) - rho**2 * self.known)[1] / 2
        least = min(logsumexp(self._no_echo), self._no_echo[cell]) - HOPELESS - headroom
        for basis, bases, scales, weights in self._noise_grids():
            hopeful = weights - np.log(bases).sum(axis=1, keepdims=True) / 2 > least
            if not hopeful.any():
                continue
            of_noise, of_scale = hopeful.any(axis=1), hopeful.any(axis=0)
            bases, scales = bases[of_noise], scales[of_scale]
            weights = weights[np.ix_(of_noise, of_scale)]
            wanted = gains / scales[:, None]
            first, last = np.log([wanted.min(), wanted.max()])
            logs = np.linspace(first, last, int((last - first) / step) + 2)
            powers = np.exp(logs)[:, None] ** np.arange(3) * [-(rho**2), -rho, 1]
            known, factors = basis.T @ self.known @ basis, []
            for mean, covariance, link in zip(*echoes, strict=True):
                parts = [known, *(basis.T @ one @ basis for one in (link + link.T, covariance))]
                vectors = np.array([self.rows @ self.curve.flux[0], mean, self.offset]) @ basis
                factors.append(_factorised(np.tensordot(powers, parts, 1), bases, vectors))
            gram, log_volume = map(np.array, zip(*factors, strict=True))
            spline = CubicSpline(logs, np.eye(len(logs)))(np.log(wanted))
            sizes = np.stack(np.broadcast_arrays(1 / scales[:, None], -wanted, -rho), axis=-1)
            # The mean is exact, and only M's γ is interpolated: in ln χ², which changes gently.
            chi2 = np.tensordot(gram, sizes[..., None] * sizes[..., None, :], ([3, 4], [2, 3]))
            chi2 = np.exp(np.einsum("eknsg,sgk->ensg", np.log(np.maximum(chi2, _TINY)), spline))
            ln_l = weights[..., None] - np.tensordot(log_volume, spline, (1, 2)) - chi2 / 2
            terms.append(logsumexp(ln_l, axis=(1, 2)))
        return logsumexp(terms, axis=0) + np.log(np.diff(CORRELATION_EDGES)[cell])

    def _noise_grids(self) -> Iterator[tuple[Array, Array, Array, Array]]:
        """Yield each basis with its drifts' bases, the scales, and ln(prior / scale^n) of both."""
        for basis, noises in self.grids:
            scales, weights = noises[0].scales, np.array([one.log_weights for one in noises])
            bases = np.array([one.base for one in noises])
            yield basis, bases, scales, weights - len(basis) * np.log(scales)


def _cells_at(log_posterior: Array, levels: tuple[float, ...]) -> Array:
    """Return the cells of ρ that hold these quantiles."""
    return np.searchsorted(np.cumsum(softmax(log_posterior)), levels)


def _factorised(matrices: Array, bases: Array, vectors: Array) -> tuple[Array, Array]:
    """Return vectors M⁻¹ vectorsᵀ and ln √|M|, for M = each of `matrices` + each diag(base).

    The Cholesky factor of M, bordered by the vectors, holds them whitened in its last rows.
    """
    size, count = matrices.shape[-1], len(vectors)
    bordered = np.zeros((len(matrices), len(bases), size + count, size + count))
    bordered[..., :size, :size], bordered[..., size:, :size] = matrices[:, None], vectors
    diagonals = np.einsum("...ii->...i", bordered)
    diagonals += np.pad(bases, ((0, 0), (0, count)), constant_values=_CORNER)
    root = np.linalg.cholesky(bordered)
    white, pivots = root[..., size:, :size], root.diagonal(0, -2, -1)[..., :size]
    return white @ white.swapaxes(-1, -2), np.log(pivots).sum(axis=-1)
