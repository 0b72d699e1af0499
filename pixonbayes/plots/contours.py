"""Where the contours of a corner plot go.

The method is that of the `corner` package (Foreman-Mackey 2016), which the tests compare with.
Importing that loads ArviZ, and takes longer than drawing all of a fit's figures.
"""

import numpy as np

from pixonbayes._plumbing.arrays import Array

Limits = tuple[float, float]

_CELLS = 24
# The Gaussian's standard deviation, in cells.
_SMOOTHING = 1.0


def smoothed_density(x: Array, y: Array, limits: tuple[Limits, Limits]) -> tuple[Array, ...]:
    """Return the cells' centres across and up, and their shares of the draws, as (up, across)."""
    counts, *edges = np.histogram2d(x, y, _CELLS, limits)
    cell = np.arange(_CELLS)
    # Each cell has a mirror image beyond either end, so that draws piled at a bound stay there.
    images = np.array([cell, -1 - cell, 2 * _CELLS - 1 - cell])[:, None]
    kernel = np.exp(-0.5 * ((cell[:, None] - images) / _SMOOTHING) ** 2).sum(axis=0)
    density = kernel @ counts.T @ kernel
    across, up = ((one[1:] + one[:-1]) / 2 for one in edges)
    return across, up, density / density.sum()


def height_enclosing(density: Array, share: float) -> float:
    """Return the height above which the cells hold this share of the whole."""
    falling = np.sort(density, axis=None)[::-1]
    return float(np.interp(share, np.cumsum(falling), falling))
