"""How often a campaign visits its object."""

import numpy as np

from pixonbayes._runtime.arrays import Array

# Epochs closer than this many days are one visit, unless the whole campaign is that dense.
_VISIT = 0.3


def cadence(time: Array) -> float:
    """Return the median time between visits."""
    gaps = np.diff(np.unique(np.round(time - time[0], 6)))
    visits = gaps[gaps > _VISIT]
    return float(np.median(visits if len(visits) >= 10 else gaps))
