"""Errors that a line shares with the continuum, where both come from the same spectra.

Let the two errors of one epoch, of sizes σ_line and σ_continuum, have the correlation ρ. Given the
continuum's own residual there, y − c, the line is

    line = echo + slope · (y − c) + noise of variance σ_line² (1 − ρ² share),
    slope = ρ σ_line gain,    gain = σ_continuum / s²,    share = σ_continuum² / s².

s² is the variance of y − c. It exceeds σ_continuum² by the walk's wander between two nodes of the
model's grid. The continuum's own likelihood is unchanged, so it is still fitted alone.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pixonbayes._runtime.arrays import Array
from pixonbayes.model.continuum import TimeGrid
from pixonbayes.model.curves import ScaledCurves
from pixonbayes.model.drw import RandomWalk

# The prior on ρ is uniform within this of zero. A subtracted continuum gives a negative one.
MOST_CORRELATION = 0.99
# Two epochs are one if they are within this many days, which allows for rounded dates, and within
# this share of the continuum's median spacing, which makes a match by chance rare.
_SAME_DAYS, _SAME_SHARE = 0.01, 0.05
# The curves share epochs if at least this share of the line's are matched, and at least so many.
_LEAST_SHARE, _FEWEST = 0.75, 8


def partners(continuum_time: Array, line_time: Array) -> Array | None:
    """Return for each epoch of the line the index of the same epoch of the continuum, or −1.

    Both times are sorted. Returns None if the curves do not share their epochs.
    """
    near = min(_SAME_DAYS, _SAME_SHARE * float(np.median(np.diff(np.unique(continuum_time)))))
    first = np.searchsorted(continuum_time, line_time - near)
    after = np.searchsorted(continuum_time, line_time + near, side="right")
    found, free = np.full(len(line_time), -1), 0
    for epoch in np.flatnonzero(first < after):
        if (index := max(first[epoch], free)) < after[epoch]:
            found[epoch], free = index, index + 1
    return found if (found >= 0).sum() >= max(_FEWEST, _LEAST_SHARE * len(found)) else None


class Regression(NamedTuple):
    """y, gain and share at each epoch of the line. The last two are 0 where nothing is shared."""

    flux: Array
    gain: Array
    share: Array


@dataclass(frozen=True, eq=False)
class SharedErrors:
    """The scaled `continuum`, its `walk`, and the `partners` of the line's epochs."""

    continuum: ScaledCurves
    walk: RandomWalk
    partners: Array

    def regression(self, line: ScaledCurves, times: TimeGrid) -> Regression:
        """Points that are set aside, in either curve, share nothing."""
        curve, index = self.continuum, self.partners
        white = curve.variance[0, index] + self.walk.scatter**2
        wander = self.walk.wander(times.step, times.interpolation(curve.time[index]).fraction)
        share = (
            white / (white + wander) * ((index >= 0) & curve.counted[0, index] & line.counted[0])
        )
        return Regression((curve.flux[0] - curve.shift)[index], share / np.sqrt(white), share)
