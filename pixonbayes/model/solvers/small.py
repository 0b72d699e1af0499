"""Dense algebra on matrices so small that a call of LAPACK would cost more than the sums."""

from math import sqrt

import numpy as np

from pixonbayes._runtime.arrays import Array
from pixonbayes._runtime.compiled import compiled, inner

# A pivot this far below the largest is rounding.
_ROUNDING = 1e-13


@inner
def add_rows(target: Array, rows: Array, first: int, times: Array, count: int, start: int) -> None:
    """Add times[:count] @ rows[first : first + count] to `target`, from its entry `start` on.

    Four rows at once vectorise well.
    """
    for k in range(0, count, 4):
        last, at = first + count - 1, first + k
        a, b, c, d = (
            rows[at],
            rows[min(at + 1, last)],
            rows[min(at + 2, last)],
            rows[min(at + 3, last)],
        )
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
