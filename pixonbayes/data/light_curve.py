"""A light curve, checked at the door."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pixonbayes._runtime.arrays import Array, frozen
from pixonbayes._runtime.messages import InputError, Notice
from pixonbayes._runtime.records import record
from pixonbayes.data.clocks import MJD, TimeSeries, rounding_doubts
from pixonbayes.data.reading import (
    MAX_EPOCHS,
    MIN_EPOCHS,
    Reading,
    are_dates,
    as_floats,
    kind_of,
    resolution,
    to_flux,
    unit_name,
    unit_of,
)


@dataclass(frozen=True, eq=False, repr=False)
class RawCurve(TimeSeries):
    """What a `LightCurve` is made of, unchecked: it may be too little for one."""

    labels: Array | None = None


@record("light curve")
@dataclass(frozen=True, eq=False, init=False, repr=False)
class LightCurve(RawCurve):
    """Fluxes with 1σ errors, sorted by time.

    Args:
        time: Epochs in days, observed frame, shape (n,). Dates become MJD. Epochs may repeat.
        flux: Fluxes in any linear unit, shape (n,). A quantity in mag or dex is converted.
        error: Standard errors in the unit of `flux`, shape (n,).
        labels: The telescope of each epoch, shape (n,), kept as strings; None if unknown.
        name: What messages and figures call this curve.
        notices: Doubts raised while reading it.
        time_origin: The Julian date at time 0, such as 2400000.5 for MJD; None if unknown. A fit
            brings curves with known origins to that of the continuum.
        reading: Which columns and rows of a source it came from.

    Example:
        >>> import pixonbayes as pb
        >>> curve = pb.LightCurve([3, 1, 2, 5, 8], [10.4, 10.0, 10.1, 10.9, 10.2], [0.1] * 5)
        >>> curve.flux.tolist()
        [10.0, 10.1, 10.4, 10.9, 10.2]
    """

    def __init__(
        self,
        time: ArrayLike,
        flux: ArrayLike,
        error: ArrayLike,
        *,
        labels: ArrayLike | None = None,
        name: str = "light curve",
        notices: Iterable[Notice] = (),
        time_origin: float | None = None,
        reading: Reading | None = None,
    ) -> None:
        units = unit_name(flux), unit_name(error)
        kind = kind_of(units[0])
        if units[1] and kind_of(units[1]) != kind:
            raise InputError(
                f"{name}: the flux's unit is '{units[0]}' and the error's is '{units[1]}'. "
                "Give both in magnitudes, both in dex, or both as fluxes."
            )
        columns = {
            "time": as_floats(time, f"{name}: time", "day"),
            "flux": as_floats(flux, f"{name}: flux"),
            "error": as_floats(error, f"{name}: error", unit_of(flux) if kind == "flux" else None),
        }
        _check_columns(columns, name)
        notices = [*notices, *rounding_doubts(resolution(time, "day"), name)]
        if kind != "flux":
            columns["flux"], columns["error"], notice = to_flux(
                columns["flux"], columns["error"], kind, units, name
            )
            notices = [*notices, notice]
        check_epochs(columns["time"], name)
        if np.all(columns["flux"] == columns["flux"][0]):
            raise InputError(
                f"{name}: the flux is constant at {columns['flux'][0]:g}, so it holds no lag. "
                "Check that the right column is used as the flux."
            )

        if labels is not None:
            columns["labels"] = _checked_labels(labels, len(columns["time"]), name)
        # Ties are broken by value, so that the order of the rows cannot change a result.
        order = np.lexsort(list(columns.values())[::-1])
        own: dict[str, Any] = {"labels": None, "name": name, "reading": reading}
        own |= {field: frozen(values[order]) for field, values in columns.items()}
        origin = MJD if are_dates(time) else time_origin
        vars(self).update(own, notices=tuple(notices), time_origin=origin)

    def __repr__(self) -> str:
        return f"LightCurve({self.name!r}, {len(self)} epochs, times {self._span})"


def check_epochs(time: Array, name: str) -> None:
    """Raise InputError unless these finite times are enough to measure a lag, and not too many."""
    if len(time) < MIN_EPOCHS:
        raise InputError(
            f"{name}: too few points: it has {len(time)} usable epochs, and a fit needs at least "
            f"{MIN_EPOCHS}. Give a longer series."
        )
    if len(time) > MAX_EPOCHS:
        raise InputError(
            f"{name}: {len(time):,} epochs are over the limit of {MAX_EPOCHS:,}, which holds "
            "before any --bin. Give part of them, or average them beforehand."
        )
    if np.all(time == time[0]):
        raise InputError(
            f"{name}: all epochs are at one time, {time[0]:.10g}. Check that the right column is "
            "used as the time, and that it has enough digits."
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
