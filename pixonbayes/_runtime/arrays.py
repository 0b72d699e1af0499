"""The array type, read-only copies, the edges of cells, and quick products with large matrices."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array = NDArray[Any]

_LARGE = 100_000


def frozen(values: ArrayLike) -> Array:
    """Return a copy that cannot be written to."""
    copy = np.array(values)
    copy.setflags(write=False)
    return copy


def rounded(values: Array, bits: int) -> Array:
    """Keep so many significant bits. The rest are noise that would not compress when saved."""
    mantissa, exponent = np.frexp(values)
    return np.ldexp(np.round(mantissa * 2.0**bits), exponent - bits)


def cell_edges(centres: Array) -> Array:
    """Return the edges of cells that meet halfway between their centres."""
    middles = (centres[1:] + centres[:-1]) / 2
    return np.concatenate([[2 * centres[0] - middles[0]], middles, [2 * centres[-1] - middles[-1]]])


def times(rows: Array, matrix: Array) -> Array:
    """Return `rows @ matrix`, for one matrix or for a stack with one for each row."""
    return rows @ matrix if matrix.ndim == 2 else (rows[..., None, :] @ matrix)[..., 0, :]


def multiplier(matrix: Array) -> Callable[[Array], Array]:
    """Return a function for `times`, in single precision if the matrix is large.

    A product with a matrix that overflows the cache is limited by reading it, so half the bytes
    take half the time. Use this only where six figures are enough.
    """
    if matrix.ndim > 2:
        return partial(times, matrix=matrix)
    if matrix.size < _LARGE:
        return partial(_product, matrix)
    return partial(_product, single(matrix))


def single(matrix: Array) -> Array:
    """Return `matrix` in single precision, with zero for entries so small as to be slow."""
    return np.where(np.abs(matrix) > 1e-12 * np.abs(matrix).max(), matrix, 0).astype(np.float32)


def _product(matrix: Array, rows: Array) -> Array:
    return rows.astype(matrix.dtype, copy=False).dot(matrix).astype(float, copy=False)
