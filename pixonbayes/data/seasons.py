"""Dividing a campaign at the gaps that the Sun leaves each year."""

from itertools import pairwise

import numpy as np

from pixonbayes._runtime.arrays import Array
from pixonbayes.data.clocks import YEAR, Sampled
from pixonbayes.data.limits import MIN_EPOCHS

# Weather and the Moon leave shorter gaps than a month.
_MIN_GAP = 30.0
# Days by which one year's gap may miss the usual date.
_DRIFT = 60.0
# Days over which the epochs are smoothed to find the emptiest time of year.
_SMOOTHING = 20.0


def find_seasons(continuum: Sampled, line: Sampled) -> list[tuple[float, float]]:
    """Return the first and last time, over both curves, of each season that can be fitted.

    A seasonal gap is told by its date and not only its length: it is the line's longest gap
    near the time of year with fewest epochs. A campaign without such gaps is one season.
    Seasons in which either curve has fewer than five epochs are left out.
    """
    epochs = np.union1d(continuum.time, line.time)
    line_epochs = np.unique(line.time)
    emptiest = _emptiest_date(line_epochs)
    years = np.unique(np.floor((line_epochs - emptiest) / YEAR))
    dates = emptiest + YEAR * np.union1d(years, years + 1)
    cuts = {cut for date in dates if (cut := _cut_near(date, line_epochs, epochs)) is not None}

    seasons = []
    for start, stop in pairwise([-np.inf, *sorted(cuts), np.inf]):
        counts = [np.sum((s.time > start) & (s.time <= stop)) for s in (continuum, line)]
        if min(counts) >= MIN_EPOCHS:
            inside = epochs[(epochs > start) & (epochs <= stop)]
            seasons.append((float(inside[0]), float(inside[-1])))
    return seasons


def _emptiest_date(time: Array) -> float:
    """Return a date at the time of year with fewest epochs."""
    days = np.arange(int(YEAR) + 1)
    counts = np.bincount(((time - time[0]) % YEAR).astype(int), minlength=len(days))
    angle = 2 * np.pi / YEAR
    kernel = np.exp(np.cos(angle * (days[:, None] - days)) / (angle * _SMOOTHING) ** 2)
    return float(time[0] + np.argmin(kernel @ counts))


def _cut_near(date: float, line_epochs: Array, epochs: Array) -> float | None:
    """Return a time in the line's seasonal gap near `date`, or None if it has none there."""
    edges = np.concatenate([[-np.inf], line_epochs, [np.inf]])
    gap = np.diff(edges.clip(date - _DRIFT, date + _DRIFT)).argmax()
    start, stop = edges[gap : gap + 2]
    if stop - start < max(_MIN_GAP, 2 * np.median(np.diff(line_epochs))):
        return None
    # The continuum may run on into the line's gap, so cut where it pauses longest.
    start, stop = max(start, date - 2 * _DRIFT), min(stop, date + 2 * _DRIFT)
    edges = np.concatenate([[start], epochs[(epochs > start) & (epochs < stop)], [stop]])
    pause = np.diff(edges).argmax()
    return float(edges[pause : pause + 2].mean())
