"""Values tabulated on a grid of the noise's parameters, and read between its knots."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from pixonbayes._plumbing.arrays import Array
from pixonbayes._plumbing.compiled import inner


class LookupTable(NamedTuple):
    """Axis k runs over parameter `axes[k]`, and has the knots `knots[k, :counts[k]]`.

    `values` has each point's row, in C order.
    """

    axes: Array
    knots: Array
    counts: Array
    values: Array

    @classmethod
    def of(cls, knots: Mapping[int, Array], values: Array) -> "LookupTable":
        counts = np.array([len(one) for one in knots.values()])
        padded = np.array([np.pad(one, (0, counts.max() - len(one))) for one in knots.values()])
        rows = np.ascontiguousarray(values.reshape(counts.prod(), -1))
        return cls(np.array(list(knots)), padded, counts, rows)

    def at(self, point: Array) -> Array:
        found = np.empty(self.values.shape[1])
        look_up((self,), point, found, np.empty((2, 1 << len(point))))
        return found

    def plus(self, row: Array) -> "LookupTable":
        return self._replace(values=self.values + row)


def lattice(knots: Sequence[Array]) -> Array:
    """Return every combination of the axes' knots, as rows in C order."""
    return np.column_stack([grid.ravel() for grid in np.meshgrid(*knots, indexing="ij")])


def additive(tables: Sequence[LookupTable], centre: Array) -> tuple[LookupTable, ...]:
    """Turn slices through `centre` into terms: all but the first keep only their change from it."""
    return tables[0], *(table.plus(-table.at(centre)) for table in tables[1:])


@inner
def look_up(tables: Sequence[LookupTable], point: Array, found: Array, corners: Array) -> None:
    """Fill `found` with the sum of the tables, each interpolated linearly along every axis.

    `corners` is work space, for the weight and the place of each corner of a cell.
    """
    weights, places = corners[0], corners[1]
    for column in range(len(found)):
        found[column] = 0.0
    for table in tables:
        # Each axis in turn splits every corner so far in two.
        weights[0], places[0], knots = 1.0, 0, table.knots
        for axis in range(len(table.axes)):
            cell, value, count = 0, point[table.axes[axis]], table.counts[axis]
            while cell < count - 2 and value > knots[axis, cell + 1]:
                cell += 1
            upper = (value - knots[axis, cell]) / (knots[axis, cell + 1] - knots[axis, cell])
            for corner in range(1 << axis):
                twin, weight, place = corner + (1 << axis), weights[corner], places[corner]
                weights[corner], places[corner] = weight * (1 - upper), place * count + cell
                weights[twin], places[twin] = weight * upper, place * count + cell + 1
        values = table.values
        for corner in range(1 << len(table.axes)):
            weight, place = weights[corner], int(places[corner])
            for column in range(len(found)):
                found[column] += weight * values[place, column]
