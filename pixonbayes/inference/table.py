"""Values tabulated on a grid of the noise's parameters, and read between its knots."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pixonbayes._plumbing.arrays import Array
from pixonbayes._plumbing.compiled import compiled


class Table(NamedTuple):
    """Axis k has the knots `knots[k, :counts[k]]`. `values` has each point's row, in C order."""

    knots: Array
    counts: Array
    values: Array

    @classmethod
    def of(cls, axes: Sequence[Array], values: Array) -> "Table":
        counts = np.array([len(axis) for axis in axes])
        knots = np.array([np.pad(axis, (0, counts.max() - len(axis))) for axis in axes])
        return cls(knots, counts, np.ascontiguousarray(values.reshape(counts.prod(), -1)))

    def at(self, points: Array) -> Array:
        """Interpolate linearly along every axis, at points of shape (..., n_axes)."""
        rows = np.ascontiguousarray(points.reshape(-1, points.shape[-1]))
        found = np.zeros((len(rows), self.values.shape[1]))
        _interpolate(*self, rows, found)
        return found.reshape(*points.shape[:-1], -1)


@compiled
def _interpolate(knots: Array, counts: Array, values: Array, points: Array, found: Array) -> None:
    """Add to `found` the corners of each point's cell, weighted by their nearness."""
    for row in range(len(points)):
        for corner in range(1 << len(counts)):
            weight, place = 1.0, 0
            for axis in range(len(counts)):
                cell = 0
                while cell < counts[axis] - 2 and points[row, axis] > knots[axis, cell + 1]:
                    cell += 1
                low, high = knots[axis, cell], knots[axis, cell + 1]
                fraction, upper = (points[row, axis] - low) / (high - low), (corner >> axis) & 1
                weight *= fraction if upper else 1 - fraction
                place = place * counts[axis] + cell + upper
            for column in range(values.shape[1]):
                found[row, column] += weight * values[place, column]
