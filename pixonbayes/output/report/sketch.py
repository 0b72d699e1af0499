"""Ψ as a few SVG points, so small that a page can hold thousands."""

from dataclasses import dataclass

import numpy as np

from pixonbayes._runtime.arrays import Array
from pixonbayes.output.figures.values import Transfer

# The size of its box, which templates/parts.html also has.
_WIDTH, _HEIGHT = 480, 120
_MOST_POINTS = 81


@dataclass(frozen=True)
class Sketch:
    """The median (or else the best fit) and its 68% band, from lag `low` to `high`."""

    line: str
    band: str
    low: float
    high: float

    @classmethod
    def of(cls, transfer: Transfer) -> "Sketch":
        middle = transfer.best_fit if transfer.median is None else transfer.median
        lower, upper = transfer.bands.get(68, (middle, middle))
        top, count = upper.max() or 1, len(middle)
        # Each point stands for the highest of its run of lags, so that no narrow peak is lost.
        starts = np.unique(np.linspace(0, count - 1, min(count, _MOST_POINTS)).astype(int))

        def points(psi: Array) -> list[str]:
            heights = _HEIGHT * (1 - np.maximum.reduceat(psi, starts) / top)
            pairs = zip(_WIDTH * starts / (count - 1), heights, strict=True)
            return [f"{x:.0f},{y:.0f}" for x, y in pairs]

        band = [*points(lower), *points(upper)[::-1]] if transfer.bands else []
        return cls(" ".join(points(middle)), " ".join(band), *transfer.lags[[0, -1]].tolist())
