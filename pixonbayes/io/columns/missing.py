"""Numbers that stand for no measurement."""

import numpy as np

from pixonbayes._runtime.arrays import Array

# Nines, as catalogues write them: 9.99, 99, 99.9, 999.99, 9999 and so on, of either sign.
_NINES = [
    float("9" * whole + "." + "9" * decimals)
    for whole in range(1, 8)
    for decimals in range(7)
    if whole > 1 or decimals > 1
]


def is_missing(values: Array) -> Array:
    """Return the mask of values that are NaN, infinite, or a placeholder such as −99.

    A run of nines is a placeholder only if it could not be one of the other values: it is
    negative among positive ones, or lies far outside their range.
    """
    missing = ~np.isfinite(values)
    # The tolerance admits nines that were stored in single precision.
    nines = np.zeros(values.shape, dtype=bool)
    for candidate in _NINES:
        nines |= np.abs(np.abs(values) - candidate) < 1e-7 * candidate
    others = values[~missing & ~nines]
    if not others.size:
        return missing | (nines & (values < 0))
    low, high = float(others.min()), float(others.max())
    margin = max(high - low, abs(high) / 2)
    floor = max(low - margin, 0.0) if low >= 0 else low - margin
    return missing | (nines & ((values < floor) | (values > high + margin)))
