"""A line's widths as intervals, and bins of velocity that each hold the same rms flux."""

import math
from typing import NamedTuple

import numpy as np

from pixonbayes._plumbing.arrays import Array, cell_edges
from pixonbayes.analysis.widths.profiles import WIDTHS, Profiles
from pixonbayes.results.values.intervals import Interval

# This share of the rms flux is left out at each end. Beyond it a map holds little but its prior.
_WING = 0.01


class VelocityBin(NamedTuple):
    """From `low` to `high` km/s, with half its rms flux below `velocity`; `centroid` is in days."""

    low: float
    velocity: float
    high: float
    centroid: Interval


def intervals_of(profiles: Profiles) -> dict[str, Interval]:
    found = {name: Interval.of(one[0], one[None, 1:]) for name, one in profiles.widths.items()}
    return {name: found.get(name, Interval(math.nan)) for name in WIDTHS}


def equal_flux(profiles: Profiles, count: int) -> list[tuple[float, float, float]]:
    """Return the (low, middle, high) velocities of each bin; none if the line does not vary."""
    edges = cell_edges(profiles.velocity)
    running = np.append(0, np.cumsum(profiles.rms * np.diff(edges)))
    if not running[-1] > 0:
        return []
    # Noise can make the running sum fall. Mending it from each end in turn favours neither.
    rising = np.maximum.accumulate(running) + np.minimum.accumulate(running[::-1])[::-1]
    shares = np.linspace(_WING, 1 - _WING, 2 * count + 1)
    marks = np.interp(shares * running[-1], rising / 2, edges).tolist()
    return list(zip(marks[:-1:2], marks[1::2], marks[2::2], strict=True))


def shares_within(velocity: Array, low: float, high: float) -> Array:
    """Return how much of each of a map's own bins lies from `low` to `high`."""
    edges = cell_edges(velocity)
    return np.diff(np.clip(edges, low, high)) / np.diff(edges)
