"""The damped random walk given the continuum's data, free to vary or held at its mean."""

from dataclasses import replace

import numpy as np
from scipy.linalg.lapack import dpttrf, dpttrs

from pixonbayes._plumbing.arrays import Array
from pixonbayes.model.continuum.gaussian import Continuum, TimeGrid, condition
from pixonbayes.model.curves import ScaledCurves
from pixonbayes.model.drw import RandomWalk

# How far a held continuum may stray, in units of its spread: far less than any error bar.
_HOLD = 1e-6


def drw_continuum(curve: ScaledCurves, walk: RandomWalk, times: TimeGrid) -> Continuum:
    """Return the walk on `times`, given data that may fall anywhere between the nodes.

    Between two nodes the walk wanders from the straight line that joins them. That wander is
    Markov and pinned at both nodes, and it counts as noise shared by the epochs of the cell.
    """
    to_epochs = times.interpolation(curve.time)
    position = to_epochs.fraction * times.step
    same_cell = np.diff(to_epochs.cell) == 0
    gap_before, gap_after = position.copy(), times.step - position
    gap_before[1:][same_cell] = gap_after[:-1][same_cell] = np.diff(curve.time)[same_cell]
    (before, _), (after, between) = walk.links(gap_before), walk.links(gap_after)
    weight = 1 / (curve.variance[0] + walk.scatter**2)
    pivots, multipliers, _ = dpttrf(
        walk.sigma**-2 + before + after + weight, between[:-1] * same_cell
    )

    def weigh(values: Array) -> Array:
        weighted = values * weight
        return weighted - weight * dpttrs(pivots, multipliers, weighted.T)[0].T

    return condition(walk, times, np.ones(1), to_epochs, curve, weigh)[0]


def fixed_continuum(curve: ScaledCurves, walk: RandomWalk, times: TimeGrid) -> Continuum:
    """Hold the walk at its mean from the first epoch to the last.

    Outside them it stays free. The line's first epochs echo times before the campaign, and a
    guess that was held there would bias the lag.
    """
    free = drw_continuum(curve, walk, times)
    held = (times.time >= curve.time[0]) & (times.time <= curve.time[-1])
    precision = free.precision.copy()
    precision[held, 0] += _HOLD**-2
    return replace(free, precision=precision, levels=np.where(held, 0.0, free.levels))
