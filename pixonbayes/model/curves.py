"""Light curves in the model's own units, and their place on its time grid."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from pixonbayes._runtime.arrays import Array

# Scaled values are rounded far below any error bar, so that a change of units or of the zero
# of time gives the very same numbers, and with them the very same chain.
_TIME_DECIMALS = 6
_FLUX_DECIMALS = 9
# The model's units make the spread 1. Smaller errors than this would overflow double precision
# in the normal equations.
_SMALLEST_ERROR = 1e-4
# The error of a point that is set aside, in units of the spread or of its own distance.
_SET_ASIDE = 100.0

# The prior spread of a mean level or a trend coefficient, in units of the curve's spread.
LEVEL_PRIOR = 5.0


class Terms(NamedTuple):
    """A curve's flux errs by (θ − centre) @ columns, where θ is standard normal.

    This is what a correction leaves uncertain. `columns` has shape (n_terms, n_epochs).
    """

    columns: Array
    centre: Array


def set_aside(flux: Array, variance: Array, aside: Array | bool) -> Array:
    """Return variances that are too large for the points `aside` to have a say."""
    return np.where(aside, (_SET_ASIDE * (1 + np.abs(flux))) ** 2, variance)


@dataclass(frozen=True, eq=False)
class ScaledCurves:
    """Curves on shared epochs, each less its mean, all divided by their common spread.

    `time` is in days from `origin`. `flux` and `variance` have shape (n_channels, n_epochs);
    a masked point has infinite variance. `stated` is the variance before any point is set aside.
    `terms` are the columns of any `Terms`. So that their coefficients are θ itself,
    `shift` = centre @ columns has been added to `flux`.
    """

    time: Array
    flux: Array
    variance: Array
    origin: float
    offset: Array
    spread: float
    terms: Array
    shift: Array
    stated: Array

    @classmethod
    def of(
        cls,
        time: Array,
        flux: Array,
        error: Array,
        origin: float,
        aside: Array | bool = False,
        terms: Terms | None = None,
    ) -> "ScaledCurves":
        """Scale `flux` and `error` of shape (n_epochs,) or (n_epochs, n_channels).

        Points marked in `aside`, of the scaled shape, have no say in the units or in a fit.
        """
        flux, error = (np.reshape(values, (len(time), -1)).T for values in (flux, error))
        counted = np.isfinite(error) & np.logical_not(aside)
        offset = flux.mean(axis=1, where=counted)
        centred = np.where(np.isfinite(error), flux - offset[:, None], 0.0)
        # A curve may be constant but for the points that are set aside.
        spread = float(centred.std(axis=1, where=counted).sum() or error.min())
        flux = np.round(centred / spread, _FLUX_DECIMALS)
        error = np.maximum(np.round(error / spread, _FLUX_DECIMALS), _SMALLEST_ERROR)
        columns, centre = terms or (np.zeros((0, len(time))), np.zeros(0))
        time, shift = np.round(time - origin, _TIME_DECIMALS), centre @ columns / spread
        stated, columns = error**2, columns / spread
        whole = cls(time, flux + shift, stated, origin, offset, spread, columns, shift, stated)
        return whole.without(aside)

    def without(self, aside: Array | bool) -> "ScaledCurves":
        """Set just these points aside, and keep the units."""
        return replace(self, variance=set_aside(self.flux, self.stated, aside))

    def rescaled(self, level: float, size: float) -> "ScaledCurves":
        """Return the same curves as (flux − level) / size."""
        return replace(
            self,
            flux=(self.flux - level) / size,
            offset=self.offset + level * self.spread,
            spread=self.spread * size,
            **{name: getattr(self, name) / size for name in ("terms", "shift")},
            **{name: getattr(self, name) / size**2 for name in ("variance", "stated")},
        )

    def best_terms(self, model: Array, variance: Array) -> Array:
        """Return what the terms most probably add to `model`, for a curve of one channel."""
        weighted = self.terms / variance
        precision = np.eye(len(self.terms)) + weighted @ self.terms.T
        return np.linalg.solve(precision, weighted @ (self.flux[0] - model)) @ self.terms

    def summed(self) -> "ScaledCurves":
        """Return the sum of the channels, in the same units.

        Where some are masked or set aside, the others stand for them by their `shares`.
        """
        counted = self.counted | (self.seen & ~self.counted.any(axis=0))
        present = (self.shares * counted).sum(axis=0)
        variance = self.variance.sum(axis=0, where=counted, keepdims=True) / present**2
        return replace(
            self,
            flux=self.flux.sum(axis=0, where=counted, keepdims=True) / present,
            variance=variance,
            stated=variance,
            offset=self.offset.sum(keepdims=True),
        )

    @property
    def seen(self) -> Array:
        return np.isfinite(self.variance)

    @property
    def counted(self) -> Array:
        """Marks the points that are neither masked nor set aside."""
        return self.seen & (self.variance == self.stated)

    @property
    def shares(self) -> Array:
        """Each channel's share of the spread, of shape (n_channels, 1)."""
        spreads = self.flux.std(axis=1, where=self.counted, keepdims=True) + np.finfo(float).tiny
        return spreads / spreads.sum()

    @property
    def typical_variance(self) -> Array:
        """Each channel's median variance, of shape (n_channels, 1)."""
        return np.array([[np.median(row[np.isfinite(row)])] for row in self.variance])


class Interpolation:
    """I, the linear interpolation from `size` even nodes to `position`, counted in steps."""

    def __init__(self, position: Array, size: int) -> None:
        self.size = size
        self.cell = np.clip(np.floor(position).astype(int), 0, size - 2)
        self.fraction = position - self.cell
        self._to_cells = csr_array(
            (np.ones(len(position)), (self.cell, np.arange(len(position)))), (size, len(position))
        )

    def __call__(self, nodes: Array) -> Array:
        """Return I applied along the last axis."""
        left, right = nodes[..., self.cell], nodes[..., self.cell + 1]
        return left + self.fraction * (right - left)

    def _sum_by_cell(self, values: Array) -> Array:
        rows = values.reshape(-1, values.shape[-1])
        return (self._to_cells @ rows.T).T.reshape(*values.shape[:-1], self.size)

    def transpose(self, values: Array) -> Array:
        """Return Iᵀ applied along the last axis."""
        total, right = self._sum_by_cell(np.stack([values, values * self.fraction]))
        total -= right
        total[..., 1:] += right[..., :-1]
        return total

    def sandwich(self, weighted_left: Array, weighted_right: Array) -> tuple[Array, Array]:
        """Return the two diagonals of Iᵀ W I, given W (1 − fraction) and W fraction.

        W may couple points that share a cell.
        """
        left, right = 1 - self.fraction, self.fraction
        diagonal, upper, beside = self._sum_by_cell(
            np.stack([left * weighted_left, right * weighted_right, left * weighted_right])
        )
        diagonal[..., 1:] += upper[..., :-1]
        return diagonal, beside
