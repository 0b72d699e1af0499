"""Banded linear algebra, which keeps time and memory linear in the campaign's length.

A symmetric or lower-triangular matrix M is held as `band[i, d] = M[i + d, i]`.
"""

import numpy as np
from scipy.linalg.lapack import dpbtrf, dpbtrs, dtbtrs

from pixonbayes._runtime.arrays import Array


def cholesky(band: Array) -> Array:
    """Return L with L Lᵀ = M."""
    factor, failed = dpbtrf(band.T, lower=1)
    if failed:
        raise np.linalg.LinAlgError("a banded precision matrix is not positive definite")
    return factor.T


def solve_upper(factor: Array, values: Array) -> Array:
    """Return L⁻ᵀ applied to a vector, or to each row of a matrix."""
    return dtbtrs(factor.T, values.T, uplo="L", trans="T")[0].T


def solve(factor: Array, values: Array) -> Array:
    """Return M⁻¹ applied to a vector, or to each row of a matrix."""
    return dpbtrs(factor.T, values.T, lower=1)[0].T


def multiply_upper(factor: Array, values: Array) -> Array:
    """Return Lᵀ applied along the last axis."""
    reach = factor.shape[1]
    return np.einsum("...id,id->...i", windows(pad(values, 0, reach - 1), reach), factor)


def half_log_determinant(factor: Array) -> float:
    return float(np.log(factor[:, 0]).sum())


def pad(values: Array, before: int, after: int) -> Array:
    """Add zeros along the last axis."""
    size = values.shape[-1]
    padded = np.zeros((*values.shape[:-1], before + size + after))
    padded[..., before : before + size] = values
    return padded


def windows(values: Array, length: int) -> Array:
    """View the last axis as overlapping windows: `result[..., i, l] = values[..., i + l]`."""
    # This is sliding_window_view without its checks, which cost more than the sums that follow.
    values = np.ascontiguousarray(values, float)
    shape = (*values.shape[:-1], values.shape[-1] - length + 1, length)
    return np.ndarray(shape, float, values, 0, (*values.strides, values.strides[-1]))


def correlate(values: Array, taps: Array) -> Array:
    """Return T values, where (T u)[m] = Σ taps[l] u[m + l]."""
    return np.einsum("...ml,...l->...m", windows(values, taps.shape[-1]), taps)


def convolve(values: Array, taps: Array) -> Array:
    """Return Tᵀ values, the full convolution along the last axis."""
    size = values.shape[-1] + taps.shape[-1] - 1
    length = 64 * -(-size // 64)
    return np.fft.irfft(np.fft.rfft(values, length) * np.fft.rfft(taps, length), length)[..., :size]


def sandwich(diagonal: Array, beside: Array, taps: Array) -> Array:
    """Return the band of Tᵀ Λ T for a tridiagonal Λ, broadcast over leading axes.

    `beside[m]` is Λ[m, m + 1], with a last entry of zero.
    """
    n_taps = taps.shape[-1]
    padded = pad(taps, 1, n_taps + 1)
    shifted = windows(padded, n_taps + 1)
    now, before = shifted[..., :0:-1, :], shifted[..., -2::-1, :]
    products = np.concatenate(
        [now[..., :1] * now, before[..., :1] * now + now[..., :1] * before], axis=-2
    )
    weights = np.concatenate(
        [windows(pad(part, n_taps, n_taps - 1), n_taps + 1) for part in (diagonal, beside)], axis=-1
    )
    return weights @ products
