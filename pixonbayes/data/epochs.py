"""The epochs of a campaign: their cadence, overlap and seasons, and averaging them in bins."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from pixonbayes._runtime.arrays import Array
from pixonbayes._runtime.messages import InputError, Notice
from pixonbayes.data.clocks import YEAR, Series, TimeSeries, explain_offset, on_clock_of, overlap
from pixonbayes.data.light_curve import LightCurve
from pixonbayes.data.reading import MIN_EPOCHS

# Epochs closer than this many days are one visit, unless the whole campaign is that dense.
_VISIT = 0.3
# A gap is taken for a slip if it is over a century, and this many times the rest of the campaign.
_LONGEST_GAP, _FAR = 100 * YEAR, 10


def cadence(time: Array) -> float:
    """Return the median time between visits."""
    gaps = np.diff(np.unique(np.round(time - time[0], 6)))
    visits = gaps[gaps > _VISIT]
    return float(np.median(visits if len(visits) >= 10 else gaps))


def paired(
    continuum: LightCurve, line: Series, time_range: Sequence[float] | None = None
) -> tuple[LightCurve, Series]:
    """Return both series on the continuum's clock, within any `time_range`. They must overlap."""
    line = on_clock_of(continuum, line)
    check_pair(continuum, line)
    if time_range:
        continuum, line = continuum.between(*time_range), line.between(*time_range)
        check_pair(continuum, line)
    for series in (continuum, line):
        _check_one_origin(series)
    return continuum, line


def _check_one_origin(series: TimeSeries) -> None:
    """Refuse dates that lie so far from the rest that they must count from another origin."""
    time, gaps = series.time, np.diff(series.time)
    cut, longest = int(gaps.argmax()) + 1, gaps.max()
    if longest < max(_LONGEST_GAP, _FAR * (np.ptp(time) - longest)):
        return
    few, rest = sorted([time[:cut], time[cut:]], key=len)
    dates = (
        f"the date {few[0]:.10g} lies"
        if len(few) == 1
        else f"{len(few)} dates, from {few[0]:.10g}, lie"
    )
    raise InputError(
        f"{series.name}: {dates} {longest / YEAR:,.0f} years from the rest, which run from "
        f"{rest[0]:.10g} to {rest[-1]:.10g}. Count every date in days from one origin, or give a "
        "--time-range."
    )


def check_pair(continuum: TimeSeries, line: TimeSeries) -> None:
    """Raise InputError unless the two series overlap in time."""
    if overlap(continuum, line) > 0:
        return
    raise InputError(
        f"The continuum ({continuum.name}, times {continuum._span}) and the line ({line.name}, "
        f"times {line._span}) do not overlap in time. {explain_offset(continuum, line)}"
    )


# Weather and the Moon leave shorter gaps than a month.
_MIN_GAP = 30.0
# Days by which one year's gap may miss the usual date.
_DRIFT = 60.0
# Days over which the epochs are smoothed to find the emptiest time of year.
_SMOOTHING = 20.0


def find_seasons(continuum: TimeSeries, line: TimeSeries) -> list[tuple[float, float]]:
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


# Days. An epoch on the edge between two bins falls in the later, however it was rounded.
_ROUNDING = 1e-7


def binned(series: Series, days: float | None) -> Series:
    """Return each telescope's weighted means in bins of `days`, or for None the series itself.

    The edges are whole multiples of `days`, so binning again changes nothing.
    """
    if days is None:
        return series
    labels = series.labels if isinstance(series, LightCurve) else None
    telescope = np.unique([0] * len(series) if labels is None else labels, return_inverse=True)[1]
    keys = np.array([telescope, np.floor((series.time + _ROUNDING) / days)])
    order = np.argsort(telescope, kind="stable")
    starts = np.flatnonzero(np.diff(keys[:, order], prepend=np.nan).any(axis=0))
    if len(starts) == len(series):
        return series
    if (count := len(np.unique(keys[1]))) < MIN_EPOCHS:
        raise InputError(
            f"{series.name}: its epochs fill only {count} bins of {days:g} d, and a fit needs at "
            f"least {MIN_EPOCHS}. Give a shorter --bin."
        )
    flux, error = (one.reshape(len(series), -1)[order] for one in (series.flux, series.error))
    time, flux, error = _means(series.time[order], flux, error, starts)
    shape = (-1, *series.flux.shape[1:])
    message = (
        f"{series.name}: its {len(series)} epochs were averaged in bins of {days:g} d, which "
        f"leaves {len(time)}."
    )
    changes: dict[str, Any] = {} if labels is None else {"labels": labels[order][starts]}
    changes |= {"time": time, "flux": flux.reshape(shape), "error": error.reshape(shape)}
    changes["notices"] = (*series.notices, Notice("epochs-binned", message))
    return series._replace(**changes)


def _means(time: Array, flux: Array, error: Array, starts: Array) -> tuple[Array, Array, Array]:
    """Average the runs of epochs that begin at `starts`. Fluxes have a last axis of channels.

        mean = Σ weight flux / Σ weight,   its error = √(excess Σ weight² error²) / Σ weight

    An epoch's weight is its inverse variance, which its channels share so that they keep one
    time. `excess` is the mean of (Δflux)² / (error₁² + error₂²) over the neighbours in a run, and
    at least 1. Unlike the scatter about the mean, it sees noise and not the source's own change.
    """

    def total(values: Array) -> Array:
        return np.add.reduceat(values.astype(float), starts, axis=0)

    seen = np.isfinite(error)
    unit = np.median(error[seen])  # Squares of fluxes in cgs units can overflow.
    variance = np.where(seen, error / unit, 0.0) ** 2
    weight = seen.sum(axis=1) / variance.sum(axis=1)
    weights = weight[:, None] * seen
    summed = np.where(total(seen) > 0, total(weights), np.nan)

    paired = seen & np.roll(seen, 1, axis=0)
    paired[starts] = False
    expected = np.where(paired, variance + np.roll(variance, 1, axis=0), np.inf)
    steps = ((flux - np.roll(flux, 1, axis=0)) / unit) ** 2 / expected
    excess = total(steps.sum(axis=1)) / np.maximum(total(paired.sum(axis=1)), 1)
    spread = np.sqrt(np.maximum(excess, 1)[:, None] * total(weights**2 * variance))
    mean_time = time[0] + total(weight * (time - time[0])) / total(weight)
    return mean_time, total(weights * flux) / summed, unit * spread / summed
