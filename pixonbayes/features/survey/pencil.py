"""Normal densities whose covariance is one matrix plus a multiple of another.

Householder reflections make that other matrix tridiagonal once (Golub & Van Loan, section 8.3).
Each multiple then costs a time that is linear in the size, in place of a Cholesky factorisation.
Many such problems are solved side by side along the last axis, so that the loops vectorise.
"""

import numpy as np

from pixonbayes._runtime.arrays import Array
from pixonbayes._runtime.compiled import compiled, inner

# Pivots are multiplied together, and moved into a logarithm before they could overflow.
_PIVOTS_AT_ONCE, _LARGE = 8, 1e150


@compiled
def quadratic_forms(
    data: Array, means: Array, covariances: Array, gains: Array, base: Array, scales: Array
) -> Array:
    """Return χ² and d, where −2 ln N(data; g · mean, V) = χ² + ln d + ln |2π s² diag(base)|.

    V = s² diag(base) + g² covariance, for each scale s and gain g. `data` and `base` have shape
    (n,), `means` (n, m), `covariances` (n, n, m), and the result (2, len(scales), len(gains), m).
    """
    size, count = means.shape
    unit = 1 / np.sqrt(base)
    matrix, vectors = np.empty((size, size, count)), np.empty((2, size, count))
    for i in range(size):
        for m in range(count):
            vectors[0, i, m], vectors[1, i, m] = data[i] * unit[i], means[i, m] * unit[i]
        for j in range(i + 1):
            for m in range(count):
                matrix[i, j, m] = covariances[i, j, m] * unit[i] * unit[j]
    beside, found = np.zeros((size, count)), np.empty((2, len(scales), len(gains), count))
    inverse, residual = np.empty(count), np.empty(count)
    _tridiagonalise(matrix, vectors, beside, np.empty((size + 2, count)))
    for s in range(len(scales)):
        for g in range(len(gains)):
            # In units of the scale, every pivot is at least 1.
            shrink, gain = 1 / scales[s], gains[g] / scales[s]
            chi2, product = found[0, s, g], found[1, s, g]
            for m in range(count):
                inverse[m], residual[m], product[m], chi2[m] = 0.0, 0.0, 1.0, 0.0
            for i in range(size):
                own, link, value, mean = matrix[i, i], beside[i], vectors[0, i], vectors[1, i]
                for m in range(count):
                    coupling = gain * gain * link[m]
                    multiplier = coupling * inverse[m]
                    pivot = max(1 + gain * gain * own[m] - multiplier * coupling, 1.0)
                    residual[m] = shrink * value[m] - gain * mean[m] - multiplier * residual[m]
                    inverse[m] = 1 / pivot
                    product[m] *= pivot
                    chi2[m] += residual[m] * residual[m] * inverse[m]
                for m in range(count if i % _PIVOTS_AT_ONCE == _PIVOTS_AT_ONCE - 1 else 0):
                    if product[m] > _LARGE:
                        chi2[m], product[m] = chi2[m] + np.log(product[m]), 1.0
    return found


@inner
def _tridiagonalise(matrix: Array, vectors: Array, beside: Array, work: Array) -> None:
    """Reflect the lower triangle of symmetric matrices, and `vectors` with them, in place.

    The diagonal is left in `matrix`. Row i of `beside` joins rows i − 1 and i.
    """
    size, count = vectors.shape[1:]
    pushed, dot, weight = work[:size], work[size], work[size + 1]
    for last in range(size - 1, 0, -1):
        normal = matrix[last]
        _dots(normal, normal, last, dot)
        for m in range(count):
            beside[last, m] = -np.copysign(np.sqrt(dot[m]), normal[last - 1, m])
            half = dot[m] - normal[last - 1, m] * beside[last, m]
            weight[m] = 1 / half if half > 1e-200 else 0.0
            normal[last - 1, m] -= beside[last, m]
        for i in range(last):
            for m in range(count):
                pushed[i, m] = matrix[i, i, m] * normal[i, m]
            for j in range(i):
                for m in range(count):
                    pushed[i, m] += matrix[i, j, m] * normal[j, m]
                for m in range(count):
                    pushed[j, m] += matrix[i, j, m] * normal[i, m]
        _dots(pushed, normal, last, dot)
        for i in range(last):
            for m in range(count):
                pushed[i, m] = weight[m] * (pushed[i, m] - weight[m] * dot[m] / 2 * normal[i, m])
            for j in range(i + 1):
                for m in range(count):
                    matrix[i, j, m] -= normal[i, m] * pushed[j, m] + pushed[i, m] * normal[j, m]
        for k in range(len(vectors)):
            _dots(vectors[k], normal, last, dot)
            for i in range(last):
                for m in range(count):
                    vectors[k, i, m] -= weight[m] * dot[m] * normal[i, m]


@inner
def _dots(first: Array, second: Array, length: int, out: Array) -> None:
    out[:] = 0.0
    for i in range(length):
        for m in range(len(out)):
            out[m] += first[i, m] * second[i, m]
