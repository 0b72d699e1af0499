"""Cholesky factors of a band that Markov processes are coupled to, by fronts (Irons 1970).

The unknowns are the continuum's latent values s, and then every process's knots. A knot meets
s[cell : cell + bandwidth], the next knot of its own process, and other processes' knots at its
epochs. It is eliminated just before s[cell]. Each pivot then meets only its *front*: `bandwidth`
values of s, and the next knot of each process. So the cost is linear in the campaign's length, and
hardly grows with the number of processes.

A matrix, or its factor, has a row for each pivot in turn:

    diagonal | one entry for each process's next knot | s[start : start + bandwidth] | zeros

In a matrix, a pivot of s has its diagonal among the values of s instead.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from pixonbayes._runtime.arrays import Array
from pixonbayes._runtime.compiled import compiled, inner

# Zeros after each row, into which `add_products` may read.
_PADDING = 12
# More than this would push each other out of the cache.
_VECTORS_AT_ONCE = 12


class Fronts(NamedTuple):
    """For each pivot: its `unknown`, its `start` in s, its `process` (−1 for s), and the unknown
    that is next in each process, `ahead`. `row` is the inverse of `unknown`."""

    n_latent: int
    bandwidth: int
    unknown: Array
    start: Array
    process: Array
    ahead: Array
    row: Array

    @classmethod
    def of(cls, n_latent: int, bandwidth: int, knots: Sequence[Array]) -> "Fronts":
        """Each process's `knots` are two rows: the cell of each, and its last epoch."""
        cell, turn = np.hstack([[np.arange(n_latent), np.full(n_latent, np.inf)], *knots])
        counts = [n_latent, *(one.shape[1] for one in knots)]
        unknown = np.lexsort([turn, cell])
        process = np.repeat(np.arange(-1, len(knots)), counts)[unknown]
        ends = np.cumsum(counts)
        done = np.cumsum(process[:, None] == np.arange(len(knots)), axis=0)
        # Past a process's last knot its entries are zero, so any unknown will do.
        ahead = np.minimum(ends[:-1] + done, ends[1:] - 1)
        start = cell[unknown].astype(int)
        return cls(n_latent, bandwidth, unknown, start, process, ahead, np.argsort(unknown))

    @property
    def lead(self) -> int:
        """The column at which a row's values of s begin."""
        return 1 + self.ahead.shape[1]

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.unknown), self.lead + self.bandwidth + _PADDING

    def factorise(self, matrices: Array) -> "Factors":
        """Overwrite each of `matrices` with its factor."""
        _factorise(matrices, self.bandwidth, self.start, self.process)
        if not (matrices[..., 0] > 0).all():
            raise np.linalg.LinAlgError("a precision matrix is not positive definite")
        return Factors(self, matrices)


@dataclass(frozen=True, eq=False)
class Factors:
    """Several L, each with L Lᵀ = M. Vectors have the shape (n_factors, n_vectors, n_unknowns)."""

    fronts: Fronts
    rows: Array

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def half_log_determinant(self) -> Array:
        return np.log(self.rows[..., 0]).sum(axis=1)

    def solve(self, vectors: Array, *, transposed: bool = False) -> Array:
        """Apply L⁻¹, or L⁻ᵀ. With fewer rows of `vectors`, the first factors serve."""
        solved, fronts = np.array(vectors, float, order="C"), self.fronts
        _solve(self.rows, solved, transposed, *fronts[:4], fronts.ahead)
        return solved

    def solve_in_fronts(self, at: Array, vectors: Array) -> Array:
        """Return M⁻¹ t, on the unknowns of t alone, for vectors t that each lie in one front.

        `vectors[:, :, k]` hold each process's first knot from pivot `at[k]` on, and then the values
        of s from that pivot's start. `at` must not fall.
        """
        solved, fronts = np.array(vectors, float, order="C"), self.fronts
        _solve_in_fronts(self.rows, fronts.bandwidth, fronts.start, fronts.process, at, solved)
        return solved


@inner
def _term(rows: Array, row: int, last: int, offset: Any, node: int, sign: float) -> Any:
    place = np.uint64(offset[min(row, last)] + node)
    return place, sign * rows[place] if row <= last else 0.0


@inner
def add_products(
    target: Array, at: int, rows: Array, offset: Array, start: Array,
    first: int, last: int, node: int, bandwidth: int, sign: float,
) -> None:  # fmt: skip
    """Add sign · Σ r[node] · r[node:] to target[at:], over the rows r from `first` to `last`.

    Both arrays are flat, and r[node] is rows[offset[r] + node]. Nearly all the time of a
    factorisation goes here. Eight rows at once, with unsigned indices, is what vectorises well.
    """
    into = np.uint64(at)
    for row in range(first, last + 1, 8):
        a, times_a = _term(rows, row, last, offset, node, sign)
        b, times_b = _term(rows, row + 1, last, offset, node, sign)
        c, times_c = _term(rows, row + 2, last, offset, node, sign)
        d, times_d = _term(rows, row + 3, last, offset, node, sign)
        e, times_e = _term(rows, row + 4, last, offset, node, sign)
        f, times_f = _term(rows, row + 5, last, offset, node, sign)
        g, times_g = _term(rows, row + 6, last, offset, node, sign)
        h, times_h = _term(rows, row + 7, last, offset, node, sign)
        for k in range(np.uint64((start[min(row + 7, last)] + bandwidth - node + 3) // 4 * 4)):
            target[into + k] += (
                times_a * rows[a + k] + times_b * rows[b + k]
                + times_c * rows[c + k] + times_d * rows[d + k]
                + times_e * rows[e + k] + times_f * rows[f + k]
                + times_g * rows[g + k] + times_h * rows[h + k]
            )  # fmt: skip


@inner
def add_scaled(target: Array, at: int, source: Array, begin: int, count: int, times: float) -> None:
    """Add times · source[begin : begin + count] to target[at:]."""
    into, out_of = np.uint64(at), np.uint64(begin)
    for k in range(np.uint64(count)):
        target[into + k] += times * source[out_of + k]


@compiled
def _factorise(matrices: Array, bandwidth: int, start: Array, process: Array) -> None:
    """Elimination adds `fill` between the next knots and s, and `among` between those knots."""
    count, size, width = matrices.shape
    n_processes = width - _PADDING - bandwidth - 1
    lead, length = 1 + n_processes, start[-1] + bandwidth
    offset = np.empty(size, np.int64)
    for pivot in range(size):
        offset[pivot] = pivot * width + lead - start[pivot]
    for index in range(count):
        rows, first = matrices[index].reshape(size * width), 0
        fill, among = np.zeros(n_processes * length), np.zeros(n_processes * n_processes)
        for pivot in range(size):
            head, node, own = pivot * width, start[pivot], process[pivot]
            if own < 0:
                while start[first] + bandwidth <= node:
                    first += 1
                add_products(
                    rows, head + lead, rows, offset, start, first, pivot - 1, node, bandwidth, -1.0
                )
                rows[head], rows[head + lead] = rows[head + lead], 0.0
                for other in range(n_processes):
                    rows[head + 1 + other] = fill[other * length + node]
            else:
                add_scaled(rows, head + lead, fill, own * length + node, bandwidth, 1.0)
                for k in range(bandwidth):
                    fill[own * length + node + k] = 0.0
                for other in range(n_processes):
                    entry = head if other == own else head + 1 + other
                    rows[entry] += among[own * n_processes + other]
                    among[own * n_processes + other] = among[other * n_processes + own] = 0.0
            scale, begin = 1 / np.sqrt(rows[head]), np.uint64(head)
            for k in range(np.uint64(lead + bandwidth)):
                rows[begin + k] *= scale
            for other in range(n_processes):
                times = -rows[head + 1 + other]
                add_scaled(fill, other * length + node, rows, head + lead, bandwidth, times)
                for k in range(n_processes):
                    among[other * n_processes + k] += times * rows[head + 1 + k]


@compiled
def _solve(
    factors: Array, vectors: Array, transposed: bool,
    n_latent: int, bandwidth: int, unknown: Array, start: Array, ahead: Array,
) -> None:  # fmt: skip
    count, n_vectors, size = vectors.shape
    width, lead = factors.shape[2], 1 + ahead.shape[1]
    n_batches = -(-n_vectors // _VECTORS_AT_ONCE)
    for batch in range(count * n_batches):
        index, first = batch // n_batches, batch % n_batches * _VECTORS_AT_ONCE
        rows = factors[index].reshape(size * width)
        values = vectors[index, first : first + _VECTORS_AT_ONCE].reshape(-1)
        for turn in range(size):
            pivot = size - 1 - turn if transposed else turn
            head, node = pivot * width, start[pivot]
            length, scale = min(bandwidth, n_latent - node), 1 / rows[head]
            for base in range(0, len(values), size):
                value = values[base + unknown[pivot]]
                if transposed:
                    left, right = np.uint64(head + lead), np.uint64(base + node)
                    for k in range(np.uint64(length)):
                        value -= rows[left + k] * values[right + k]
                    for other in range(lead - 1):
                        value -= rows[head + 1 + other] * values[base + ahead[pivot, other]]
                elif value:
                    add_scaled(values, base + node, rows, head + lead, length, -value * scale)
                    for other in range(lead - 1):
                        values[base + ahead[pivot, other]] -= rows[head + 1 + other] * value * scale
                values[base + unknown[pivot]] = value * scale


@inner
def _multiply(matrix: Array, vector: Array, product: Array) -> None:
    for i in range(len(vector)):
        total = 0.0
        for k in range(len(vector)):
            total += matrix[i, k] * vector[k]
        product[i] = total


@compiled
def _solve_in_fronts(
    factors: Array, bandwidth: int, start: Array, process: Array, at: Array, vectors: Array
) -> None:
    """Carry Z = M⁻¹ on the front back from the end (Takahashi, Fagan & Chin 1973).

    With a pivot's `column` of L over its diagonal d, Z[pivot, front] = −Z column, and
    Z[pivot, pivot] = 1 / d² + columnᵀ Z column. The values of s take their `places` in Z in a ring.
    """
    count, n_vectors, _, side = vectors.shape
    n_processes = side - bandwidth
    column, product, places = np.zeros(side), np.zeros(side), np.empty(side, np.uint64)
    for index in range(count):
        inverse, due = np.zeros((side, side)), len(at) - 1
        for pivot in range(len(start) - 1, -1, -1):
            row, turn = factors[index, pivot], start[pivot] % bandwidth
            for k in range(side):
                turned = k + turn if k + turn < side else k + turn - bandwidth
                places[k] = k if k < n_processes else turned
                column[places[k]] = row[1 + k] / row[0]
            _multiply(inverse, column, product)
            own, variance = n_processes + turn if process[pivot] < 0 else process[pivot], 0.0
            for k in range(side):
                inverse[own, k] = inverse[k, own] = -product[k]
                variance += column[k] * product[k]
            inverse[own, own] = variance + 1 / (row[0] * row[0])
            while due >= 0 and at[due] == pivot:
                for vector in range(n_vectors):
                    for k in range(side):
                        column[places[k]] = vectors[index, vector, due, k]
                    _multiply(inverse, column, product)
                    for k in range(side):
                        vectors[index, vector, due, k] = product[places[k]]
                due -= 1
