"""A light curve, checked at the door."""

from collections.abc import Iterable
from dataclasses import dataclass, fields
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from pixonbayes._plumbing.arrays import Array, frozen
from pixonbayes._plumbing.messages import InputError, Notice
from pixonbayes.data.limits import MAX_EPOCHS, MIN_EPOCHS
from pixonbayes.data.values import as_floats, unit_of

# The Julian date at which each common count of days starts.
TIME_ORIGINS = {
    "JD": 0.0,
    "MJD": 2_400_000.5,
    "JD-2440000": 2_440_000.0,
    "JD-2450000": 2_450_000.0,
    "JD-2454000": 2_454_000.0,
    "JD-2457000": 2_457_000.0,
    "JD-2460000": 2_460_000.0,
    "spreadsheet dates": 2_415_018.5,
}
# The years 1900 to 2100, as Julian dates.
PLAUSIBLE_DATES = (2_415_020.0, 2_488_070.0)


class Sampled(Protocol):
    """Anything observed at sorted times in days: a light curve or a series of spectra."""

    @property
    def time(self) -> Array: ...

    @property
    def name(self) -> str: ...


@dataclass(frozen=True, eq=False, init=False, repr=False)
class LightCurve:
    """Fluxes with 1σ errors, sorted by time.

    Args:
        time: Epochs in days, observed frame, shape (n,). Dates become MJD. Epochs may repeat.
        flux: Fluxes in any linear unit, shape (n,).
        error: Standard errors in the unit of `flux`, shape (n,).
        labels: The telescope of each epoch, shape (n,), kept as strings; None if unknown.
        name: What messages and figures call this curve.
        notices: Doubts raised while reading it.
    """

    time: Array
    flux: Array
    error: Array
    labels: Array | None
    name: str
    notices: tuple[Notice, ...]

    def __init__(
        self,
        time: ArrayLike,
        flux: ArrayLike,
        error: ArrayLike,
        *,
        labels: ArrayLike | None = None,
        name: str = "light curve",
        notices: Iterable[Notice] = (),
    ) -> None:
        columns = {
            "time": as_floats(time, f"{name}: time", "day"),
            "flux": as_floats(flux, f"{name}: flux"),
            "error": as_floats(error, f"{name}: error", unit_of(flux)),
        }
        _check_columns(columns, name)
        check_epochs(columns["time"], name)
        if np.all(columns["flux"] == columns["flux"][0]):
            raise InputError(
                f"{name}: the flux is constant at {columns['flux'][0]:g}, so it holds no lag. "
                "Check that the right column is used as the flux."
            )
        object.__setattr__(self, "labels", None)
        if labels is not None:
            columns["labels"] = _checked_labels(labels, len(columns["time"]), name)
        # Ties are broken by value, so that the order of the rows cannot change a result.
        order = np.lexsort(list(columns.values())[::-1])
        for field, values in columns.items():
            object.__setattr__(self, field, frozen(values[order]))
        object.__setattr__(self, "name", name)
        object.__setattr__(self, "notices", tuple(notices))

    def __len__(self) -> int:
        return len(self.time)

    def __repr__(self) -> str:
        return f"LightCurve({self.name!r}, {len(self)} epochs, times {_span(self)})"

    def between(self, start: float, stop: float) -> "LightCurve":
        """Return the epochs from `start` to `stop`, both included."""
        return self._subset(epochs_between(self, start, stop))

    def _subset(self, keep: Array) -> "LightCurve":
        """Return the epochs that a mask or an array of indices picks."""
        arrays = {name: one for name, one in vars(self).items() if isinstance(one, np.ndarray)}
        return self._replace(**{name: one[keep] for name, one in arrays.items()})

    def _replace(self, **changes: Any) -> "LightCurve":
        """Return a checked copy with some fields changed, and all the others kept."""
        return LightCurve(**({one.name: getattr(self, one.name) for one in fields(self)} | changes))


def check_epochs(time: Array, name: str) -> None:
    """Raise InputError unless these finite times are enough to measure a lag, and not too many."""
    if len(time) < MIN_EPOCHS:
        raise InputError(
            f"{name}: too few points: it has {len(time)} usable epochs, and a fit needs at least "
            f"{MIN_EPOCHS}. Give a longer series."
        )
    if len(time) > MAX_EPOCHS:
        raise InputError(
            f"{name}: {len(time):,} epochs are over the limit of {MAX_EPOCHS:,}. Bin them in time."
        )
    if np.all(time == time[0]):
        raise InputError(
            f"{name}: all epochs are at one time, {time[0]:.10g}. Check that the right column is "
            "used as the time, and that it has enough digits."
        )


def epochs_between(series: Sampled, start: float, stop: float) -> Array:
    """Return the mask of epochs from `start` to `stop`, which must be enough for a fit."""
    if not start < stop:
        raise InputError(
            f"The time range {start:.10g} to {stop:.10g} is reversed or empty. "
            "Give the earlier time first."
        )
    keep = (series.time >= start) & (series.time <= stop)
    if keep.sum() < MIN_EPOCHS:
        raise InputError(
            f"{series.name}: {keep.sum()} epochs lie in the time range {start:.10g} to "
            f"{stop:.10g}, and a fit needs at least {MIN_EPOCHS}. Its times run from "
            f"{_span(series)}: widen or move the range."
        )
    return keep


def check_pair(continuum: Sampled, line: Sampled) -> None:
    """Raise InputError unless the two series overlap in time."""
    if _overlap(continuum, line, shift=0.0) > 0:
        return
    raise InputError(
        f"The continuum ({continuum.name}, times {_span(continuum)}) and the line ({line.name}, "
        f"times {_span(line)}) do not overlap in time. {_explain_offset(continuum, line)}"
    )


def _check_columns(columns: dict[str, Array], name: str) -> None:
    shapes = [values.shape for values in columns.values()]
    if len(set(shapes)) > 1 or len(shapes[0]) != 1:
        raise InputError(
            f"{name}: time, flux and error must be one-dimensional and of equal length, but "
            f"their shapes are {', '.join(map(str, shapes))}. Give one value of each an epoch."
        )
    for field, values in columns.items():
        if (bad := np.flatnonzero(~np.isfinite(values))).size:
            raise InputError(
                f"{name}: {field} is masked, NaN or infinite at {bad.size} epochs, first at index "
                f"{bad[0]}. Remove them, or pass a table to read_light_curve, which drops them."
            )
    if (bad := np.flatnonzero(columns["error"] <= 0)).size:
        raise InputError(
            f"{name}: the error is zero or negative at {bad.size} epochs, first at time "
            f"{columns['time'][bad[0]]:.10g}. Give positive 1σ errors, or remove those epochs."
        )


def _checked_labels(labels: ArrayLike, count: int, name: str) -> Array:
    strings = np.asarray(labels).astype(str)
    if strings.shape != (count,):
        raise InputError(
            f"{name}: labels has the shape {strings.shape}, for {count} epochs. "
            "Give one label an epoch."
        )
    return strings


def _span(series: Sampled) -> str:
    return f"{series.time[0]:.10g} to {series.time[-1]:.10g}"


def _overlap(first: Sampled, second: Sampled, shift: float) -> float:
    """Return the days that both cover once `shift` is added to the times of `second`."""
    start = max(first.time[0], second.time[0] + shift)
    return float(min(first.time[-1], second.time[-1] + shift) - start)


def _explain_offset(continuum: Sampled, line: Sampled) -> str:
    earliest, latest = PLAUSIBLE_DATES
    for first, first_zero in TIME_ORIGINS.items():
        if not earliest < continuum.time[0] + first_zero < latest:
            continue
        for second, second_zero in TIME_ORIGINS.items():
            shift = second_zero - first_zero
            if _overlap(continuum, line, shift) > 0:
                return (
                    f"They seem to have different time origins, {first} and {second}. If so, "
                    f"add {shift:.10g} to the line's times."
                )
    return "Check that both are of one campaign, in days from one time origin, such as JD or MJD."
