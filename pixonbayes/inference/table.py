"""Values tabulated on a grid of the noise's parameters, and read between its knots."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from pixonbayes._plumbing.arrays import Array
from pixonbayes._plumbing.compiled import compiled


class Table(NamedTuple):
    """Axis k runs over parameter `axes[k]`, and has the knots `knots[k, :counts[k]]`.

    `values` has each point's row, in C order.
    """

    axes: Array
    knots: Array
    counts: Array
    values: Array

    @classmethod
    def of(cls, knots: Mapping[int, Array], values: Array) -> "Table":
        counts = np.array([len(one) for one in knots.values()])
        padded = np.array([np.pad(one, (0, counts.max() - len(one))) for one in knots.values()])
        rows = np.ascontiguousarray(values.reshape(counts.prod(), -1))
        return cls(np.array(list(knots)), padded, counts, rows)

    def at(self, points: Array) -> Array:
        return look_up([self], points)

    def plus(self, row: Array) -> "Table":
        return self._replace(values=self.values + row)


def look_up(tables: Sequence[Table], points: Array) -> Array:
    """Sum the tables, each interpolated linearly, at points of shape (..., n_parameters)."""
    rows = np.ascontiguousarray(points.reshape(-1, points.shape[-1]))
    found = np.zeros((len(rows), tables[0].values.shape[1]))
    for table in tables:
        _interpolate(*table, rows, found)
    return found.reshape(*points.shape[:-1], -1)


def additive(tables: Sequence[Table], centre: Array) -> list[Table]:
    """Turn slices through `centre` into terms: all but the first keep only their change from it."""
    return [tables[0], *(table.plus(-table.at(centre)) for table in tables[1:])]


@compiled
def _interpolate(
    axes: Array, knots: Array, counts: Array, values: Array, points: Array, found: Array
) -> None:
    """Add to `found` the corners of each point's cell, weighted by their nearness."""
    cells, fractions = np.empty(len(axes), np.int64), np.empty(len(axes))
    for row in range(len(points)):
        for axis in range(len(axes)):
            cell, point = 0, points[row, axes[axis]]
            while cell < counts[axis] - 2 and point > knots[axis, cell + 1]:
                cell += 1
            low, high = knots[axis, cell], knots[axis, cell + 1]
            cells[axis], fractions[axis] = cell, (point - low) / (high - low)
        for corner in range(1 << len(axes)):
            weight, place = 1.0, 0
            for axis in range(len(axes)):
                upper = (corner >> axis) & 1
                weight *= fractions[axis] if upper else 1 - fractions[axis]
                place = place * counts[axis] + cells[axis] + upper
            for column in range(values.shape[1]):
                found[row, column] += weight * values[place, column]
