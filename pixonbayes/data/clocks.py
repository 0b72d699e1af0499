"""Origins of time, and bringing two series to one of them."""

from dataclasses import dataclass, replace
from typing import Any, Self, TypeVar

import numpy as np

from pixonbayes._runtime.arrays import Array
from pixonbayes._runtime.messages import InputError, Notice
from pixonbayes.data.reading import GENERAL_FORMAT, MIN_EPOCHS, Reading, as_floats

YEAR = 365.25
# An origin is the Julian date at which a count of days starts.
JD = 0.0
MJD = 2_400_000.5
TIME_ORIGINS = {
    "JD": JD,
    "MJD": MJD,
    "JD-2440000": 2_440_000.0,
    "JD-2450000": 2_450_000.0,
    "JD-2454000": 2_454_000.0,
    "JD-2457000": 2_457_000.0,
    "JD-2460000": 2_460_000.0,
    "spreadsheet dates": 2_415_018.5,
}
# The years 1900 to 2100, as Julian dates.
_PLAUSIBLE_DATES = (2_415_020.0, 2_488_070.0)
# Days. Single precision rounds an MJD to 0.004, less than the heliocentric correction.
_HARMLESS_ROUNDING = 0.006


@dataclass(frozen=True, eq=False, repr=False)
class TimeSeries:
    """Fluxes with errors at times in days: what a light curve and a series of spectra share."""

    time: Array
    flux: Array
    error: Array
    name: str
    notices: tuple[Notice, ...]
    time_origin: float | None
    reading: Reading | None

    def __len__(self) -> int:
        return len(self.time)

    def between(self, start: float, stop: float) -> Self:
        """Return the epochs from `start` to `stop`, both included."""
        start, stop = (float(as_floats(one, "the time range", "day")) for one in (start, stop))
        if not start < stop:
            raise InputError(
                f"The time range {start:.10g} to {stop:.10g} is reversed or empty. "
                "Give the earlier time first."
            )
        keep = (self.time >= start) & (self.time <= stop)
        if keep.sum() < MIN_EPOCHS:
            raise InputError(
                f"{self.name}: {keep.sum()} epochs lie in the time range {start:.10g} to "
                f"{stop:.10g}, and a fit needs at least {MIN_EPOCHS}. Its times run from "
                f"{self._span}: widen or move the range."
            )
        return self._subset(keep)

    def _subset(self, keep: Array) -> Self:
        """Return the epochs that a mask or an array of indices picks."""
        by_epoch = {name: vars(self).get(name) for name in ("time", "flux", "error", "labels")}
        return self._replace(**{k: one[keep] for k, one in by_epoch.items() if one is not None})

    def _replace(self, **changes: Any) -> Self:
        """Return a checked copy with some fields changed, and all the others kept."""
        return replace(self, **changes)

    @property
    def _span(self) -> str:
        return f"{self.time[0]:.10g} to {self.time[-1]:.10g}"


Series = TypeVar("Series", bound=TimeSeries)


def is_plausible(time: Array, origin: float) -> bool:
    """Tell whether these days, counted from `origin`, are dates at which anyone observed."""
    known = time[np.isfinite(time)]
    earliest, latest = _PLAUSIBLE_DATES
    return bool(known.size and earliest < np.median(known) + origin < latest)


def overlap(first: TimeSeries, second: TimeSeries, shift: float = 0.0) -> float:
    """Return the days that both cover once `shift` is added to the times of `second`."""
    start = max(first.time.min(), second.time.min() + shift)
    return float(min(first.time.max(), second.time.max() + shift) - start)


def on_clock_of(reference: TimeSeries, series: Series) -> Series:
    """Return `series` with its days counted as those of `reference`, where the origins tell how."""
    target, origin = _origin(reference, series), _origin(series, reference)
    if target is None or origin is None:
        doubts = _half_day_doubts(reference, series) or _half_day_doubts(series, reference)
        if new := [doubt for doubt in doubts if doubt not in series.notices]:
            return series._replace(notices=(*series.notices, *new))
        return series
    if target == origin:
        return series
    message = (
        f"{series.name}: its times were moved from {origin_name(origin)} to the "
        f"{origin_name(target)} of {reference.name}, by {origin - target:+.10g} d. Heliocentric "
        "and barycentric corrections, of up to 0.006 d, were left as they are."
    )
    notices = [Notice("times-shifted", message)]
    for one, assumed in ((reference, target), (series, origin)):
        if one.time_origin is None and assumed == MJD:
            message = (
                f"{one.name} does not say how it counts days, and they were taken as MJD. If they "
                "are JD-2400000, the lag is off by 0.5 d. Head the column MJD or JD-2400000."
            )
            notices.append(Notice("origin-assumed", message))
    return series._replace(
        time=series.time + (origin - target),
        time_origin=reference.time_origin,
        notices=(*series.notices, *notices),
    )


def _half_day_doubts(unstated: TimeSeries, other: TimeSeries) -> list[Notice]:
    """Doubt two series that overlap as they stand, if one may count from noon and one midnight."""
    is_whole_date = is_plausible(unstated.time, JD)
    if unstated.time_origin is not None or is_whole_date or overlap(unstated, other) <= 0:
        return []
    if other.time_origin is not None:
        kind = origin_name(other.time_origin)
    elif {_kind_of_date(unstated), kind := _kind_of_date(other)} != {"JD", "MJD"}:
        return []
    if _kind_of_date(unstated) == ("JD" if kind.startswith("JD") else kind):
        return []
    message = (
        f"{unstated.name} does not say from when it counts days, and they were taken as the {kind} "
        f"of {other.name}. JD starts at noon and MJD at midnight, so the lag may be off by 0.5 d. "
        "Head each time column with its origin, such as MJD or JD-2400000."
    )
    return [Notice("origin-assumed", message)]


def _kind_of_date(series: TimeSeries) -> str:
    """Return "MJD" or "JD" if the heading says so much, as it may above shortened dates."""
    heading = series.reading.time.upper().replace(".", "") if series.reading else ""
    return next((kind for kind in ("MJD", "JD") if kind in heading), "")


def rounding_doubts(step: float, name: str) -> list[Notice]:
    """Return a doubt if single precision has rounded times to a `step` of days that matters."""
    message = (
        f"{name}: its times are in single precision, which rounds these dates to {step:.2g} d. "
        "Write them again from their source, in double precision."
    )
    return [Notice("times-rounded", message)] * (step > _HARMLESS_ROUNDING)


def explain_offset(continuum: TimeSeries, line: TimeSeries) -> str:
    """Return the likely reason, and the remedy, for two series that do not overlap."""

    def origins(series: TimeSeries) -> list[float]:
        if series.time_origin is not None:
            return [series.time_origin]
        return [one for one in TIME_ORIGINS.values() if is_plausible(series.time, one)]

    for first in origins(continuum):
        for second in origins(line):
            if overlap(continuum, line, second - first) > 0:
                return (
                    f"They seem to have different time origins, {origin_name(first)} and "
                    f"{origin_name(second)}. If so, add {second - first:.10g} to the line's "
                    "times, or head each time column with its origin."
                )
    return "Check that both are of one campaign, in days from one time origin, such as JD or MJD."


def _origin(series: TimeSeries, other: TimeSeries) -> float | None:
    """Return the stated origin, or else the one that the dates of `other` leave."""
    if series.time_origin is not None or other.time_origin is None or overlap(series, other) > 0:
        return series.time_origin
    # An archive's file cannot be asked to follow the user's count of days.
    from_archive = other.reading is not None and other.reading.format != GENERAL_FORMAT
    candidates = (JD, MJD) if from_archive else (JD,)
    fitting = (one for one in candidates if overlap(other, series, one - other.time_origin) > 0)
    return next(fitting, None)


def origin_name(origin: float) -> str:
    """Return the heading, such as MJD, by which a column of times states this origin."""
    names = (name for name, one in TIME_ORIGINS.items() if one == origin)
    return next(names, f"JD-{origin:.10g}")
