"""Bringing spectra whose bins differ a little to one grid."""

from collections.abc import Sequence

import numpy as np

from pixonbayes._runtime.arrays import Array
from pixonbayes._runtime.messages import InputError, Notice
from pixonbayes.data.limits import MAX_CELLS, MIN_EPOCHS

# Bins are the same if they differ by less than this share of their width, as by rounding.
_SAME = 0.01
# The most by which an epoch's bins may be wider or narrower than the grid's, as a factor.
_WIDTHS = 1.5
# The least share of the grid that an epoch must reach.
_OVERLAP = 0.5


def on_one_grid(
    time: Array, epochs: Sequence[Array], name: str
) -> tuple[Array, Array, Array, tuple[Notice, ...]]:
    """Return the grid, the flux and error by epoch and bin, and a notice if any were resampled.

    Each of `epochs` has three rows: its bins' places, fluxes and errors. The grid is the middle
    one of those with most bins. What an epoch does not cover is NaN.
    """
    epochs = [one[:, np.argsort(one[0])] for one in epochs]
    most = max(one.shape[1] for one in epochs)
    if len(epochs) * most > MAX_CELLS:
        raise InputError(f"{name} is over the limit of {MAX_CELLS:,} cells. Bin the data.")
    fullest = [index for index, one in enumerate(epochs) if one.shape[1] == most]
    chosen = sorted(fullest, key=lambda index: epochs[index][0].mean())[len(fullest) // 2]
    grid = epochs[chosen][0]
    cube, moved = np.full((2, len(epochs), most), np.nan), 0
    for index, (places, *values) in enumerate(epochs):
        position = np.interp(places, grid, np.arange(most), left=-1, right=-1)
        nearest = np.where(places > grid[-1], most - 1, position.round().clip(0)).astype(int)
        width = np.gradient(grid)[nearest] if most > 1 else 0.0
        if np.all(np.abs(places - grid[nearest]) <= _SAME * width):
            cube[:, index, nearest] = values
            continue
        inside = np.mean((grid >= places[0]) & (grid <= places[-1]))
        if inside < _OVERLAP or not 1 / _WIDTHS < _step(places) / _step(grid) < _WIDTHS:
            raise InputError(
                f"{name}: the epochs at times {time[chosen]:.10g} and {time[index]:.10g} are on "
                "very different grids. Resample all spectra to one grid, and mark absent bins "
                "with NaN or a negative error."
            )
        cube[:, index], moved = _interpolated(grid, places, np.array(values)), moved + 1
    if not moved:
        return grid, cube[0], cube[1], ()
    covered = np.flatnonzero(np.isfinite(cube[1]).sum(axis=0) >= min(MIN_EPOCHS, len(epochs)))
    kept = slice(covered[0], covered[-1] + 1) if covered.size else slice(None)
    message = (
        f"{name}: {moved} of {len(epochs)} epochs were interpolated linearly to the bins of the "
        f"one at time {time[chosen]:.10g}."
    )
    return grid[kept], cube[0, :, kept], cube[1, :, kept], (Notice("spectra-resampled", message),)


def _step(places: Array) -> float:
    return float(np.median(np.diff(places))) if len(places) > 1 else np.inf


def _interpolated(grid: Array, places: Array, values: Array) -> Array:
    """Return flux and error on `grid`, from the two nearest bins if both are sound.

    Errors are interpolated as they stand. A mean of two bins is less noisy than either, but its
    neighbours then share that noise, so a sum over bins is no better known than before.
    """
    values = np.where(np.isfinite(values).all(axis=0) & (values[1] >= 0), values, np.nan)
    left = (np.searchsorted(places, grid) - 1).clip(0, len(places) - 2)
    gap = np.diff(places)[left]
    fraction = (grid - places[left]) / gap
    shares = np.array([fraction, fraction.clip(0, 1)])
    found = values[:, left] + shares * (values[:, left + 1] - values[:, left])
    # An end bin reaches half its width beyond its centre, and nothing reaches across a hole.
    is_covered = (np.abs(fraction - 0.5) <= 1) & (gap < _WIDTHS * np.gradient(grid))
    return np.where(is_covered, found, np.nan)
