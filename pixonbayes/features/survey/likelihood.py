"""One object's ln L over lag, width and responsivity, less that of no echo.

Responsivity is the line's fractional change over the continuum's. Lag and responsivity are cut into
cells that are even in the logarithm, and the same for every object.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.interpolate import CubicSpline

from pixonbayes._runtime.arrays import Array
from pixonbayes._runtime.records import record
from pixonbayes.data.epochs import cadence
from pixonbayes.features.survey.echoes import Driver
from pixonbayes.features.survey.line import Line

# The cells' widths in dex. The narrowest response is about two lag cells wide.
LAG_STEP, RESPONSIVITY_STEP = 1 / 15, 0.15
LOG_RESPONSIVITIES = RESPONSIVITY_STEP * np.arange(-11, 6)
# The response's standard deviation over its mean lag. One width for all would bias that mean: by
# a quarter, if a narrow shape is fitted to the long tail of a thick disc of clouds.
WIDTHS = 0.5 * 1.8 ** np.arange(-1.0, 2.0)
# The shortest lag is this share of the continuum's cadence, or of the longest if that is more.
_OF_CADENCE, _OF_LONGEST = 0.3, 1 / 2000
# ln L is computed in every other lag cell, and splines give the rest. If its second difference at
# the peak is over `_SHARP`, the cells are divided in `_PARTS`. If that is also over this much for
# each epoch, the peak is too pointed for a spline, and is computed down to `_FAR_BELOW`.
_PARTS, _SHARP, _POINTED, _FAR_BELOW = 5, 4.0, 1.0, 12.0


@record("likelihood")
@dataclass(frozen=True, eq=False)
class Likelihood:
    """`values` has shape (lag, width, responsivity), with `parts` entries for each cell.

    The first lag cell is number `first`.
    """

    first: int
    parts: int
    values: Array

    @property
    def log_lags(self) -> Array:
        """log₁₀ of each row's lag, in observed days."""
        cells = self.first + np.arange(len(self.values) // self.parts)
        return _divided(LAG_STEP * cells, self.parts)

    @property
    def log_responsivities(self) -> Array:
        return _divided(LOG_RESPONSIVITIES, self.parts)

    @cached_property
    def cells(self) -> Array:
        """ln of the mean likelihood in each cell."""
        if self.parts == 1:
            return self.values
        blocks = self.values.reshape(
            -1, self.parts, len(WIDTHS), len(LOG_RESPONSIVITIES), self.parts
        )
        peak = blocks.max(axis=(1, 4), keepdims=True)
        return peak.squeeze((1, 4)) + np.log(np.exp(blocks - peak).mean(axis=(1, 4)))

    def over_widths(self) -> Array:
        """Return ln of the mean likelihood over the widths, of shape (lag, responsivity)."""
        return np.logaddexp.reduce(self.values.astype(float), axis=1) - np.log(len(WIDTHS))


def _divided(centres: Array, parts: int) -> Array:
    offsets = (np.arange(parts) + 0.5) / parts - 0.5
    return (centres[:, None] + (centres[1] - centres[0]) * offsets).ravel()


def lag_cells(driver: Driver, line: Line) -> range:
    """Return an odd count of cells, from a lag as good as none to one that no epoch can show."""
    start = driver.curve.origin + driver.curve.time[0]
    longest = line.curve.origin + line.curve.time[-1] - start
    shortest = max(_OF_CADENCE * cadence(driver.curve.time), _OF_LONGEST * longest)
    ends = np.log10([min(shortest, longest / 30), longest]) / LAG_STEP
    first, last = np.round(ends).astype(int).tolist()
    return range(first + (last - first) % 2, last + 1)


def tabulate(driver: Driver, line: Line, cells: range) -> Likelihood:
    """Return the likelihood in these lag cells."""
    time = line.curve.time + (line.curve.origin - driver.curve.origin)

    def at(log_lags: Array, log_responsivities: Array) -> Array:
        gains = 10**log_responsivities * line.level / driver.level
        echoes = [driver.echoes(time, line.rows, 10**log_lags, width) for width in WIDTHS]
        means, covariances = map(np.concatenate, zip(*echoes, strict=True))
        found = line.ln_ratios(means, covariances, gains)
        return found.reshape(len(WIDTHS), len(log_lags), -1).swapaxes(0, 1)

    centres = LAG_STEP * np.array(cells)
    nodes = at(centres[::2], LOG_RESPONSIVITIES)
    if not np.isfinite(nodes).all():
        raise np.linalg.LinAlgError("the likelihood is not finite")
    best = nodes.max(axis=1)
    row, column = np.unravel_index(best.argmax(), best.shape)
    around = np.pad(best, 1, "reflect")[row : row + 3, column : column + 3]
    bend = 2 * around[1, 1] - min(around[1, ::2].sum(), around[::2, 1].sum())
    parts = _PARTS if bend > _SHARP and best.max() > 0 else 1
    lags, responsivities = _divided(centres, parts), _divided(LOG_RESPONSIVITIES, parts)
    values = CubicSpline(LOG_RESPONSIVITIES, nodes, axis=2)(responsivities) if parts > 1 else nodes
    values = CubicSpline(centres[::2], values)(lags)
    if parts > 1 and bend > _POINTED * len(line.rows):
        high = centres[::2][best.max(axis=1) > best.max() - _FAR_BELOW]
        near = np.abs(lags[:, None] - high).min(axis=1) < 2 * LAG_STEP
        near |= values.max(axis=(1, 2)) > best.max() - _FAR_BELOW
        values[near] = at(lags[near], responsivities)
    # Single precision halves a large survey's files and memory.
    return Likelihood(cells[0], parts, values.astype(np.float32))
