"""Plain floats from the containers that astronomers keep them in."""

from typing import Any

import numpy as np

from pixonbayes._runtime.arrays import Array
from pixonbayes._runtime.messages import InputError

MJD_ZERO = np.datetime64("1858-11-17")


def as_floats(values: Any, what: str, unit: Any = None) -> Array:
    """Return `values` as floats, with NaN where they are masked and dates as MJD.

    Values that carry an Astropy unit are converted to `unit`, if one is given. `what` starts
    the message of the error.
    """
    try:
        return _convert(values, unit)
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"{what} must be an array of real numbers ({error}).") from error


def unit_of(values: Any) -> Any:
    """Return the Astropy unit of `values`, or None."""
    unit = getattr(values, "unit", None)
    return unit if hasattr(unit, "to") else None


def unit_name(values: Any) -> str:
    """Return the Astropy unit of `values` as text; empty if there is none."""
    unit = unit_of(values)
    return "" if unit is None else str(unit)


def resolution(values: Any, unit: Any = None) -> float:
    """Return the step, in `unit`, to which single precision rounds `values`; else 0."""
    dtype = getattr(values, "dtype", None)
    if getattr(dtype, "kind", "") != "f" or getattr(dtype, "itemsize", 8) > 4:
        return 0.0
    sizes = np.abs(as_floats(values, "times"))
    step = float(np.spacing(np.float32(sizes.max(initial=0, where=np.isfinite(sizes)))))
    return step if unit is None or unit_of(values) is None else float(values.unit.to(unit, step))


def are_dates(values: Any) -> bool:
    """Tell whether `values` are dates, which `as_floats` gives as MJD."""
    if hasattr(values, "jd1"):
        return hasattr(values, "mjd")
    dtype = getattr(values, "dtype", None)
    return getattr(dtype, "kind", "") == "M"


def _convert(values: Any, unit: Any) -> Array:
    if hasattr(values, "jd1"):  # Astropy's Time and TimeDelta; only the first has an MJD.
        values = values.mjd if hasattr(values, "mjd") else values.jd
    if getattr(getattr(values, "dtype", None), "tz", None) is not None:
        values = values.to_numpy(dtype="datetime64[us]")
    if hasattr(values, "to_numpy") and values.dtype.kind not in "mM":
        values = values.to_numpy(dtype=float, na_value=np.nan)

    array = np.asarray(getattr(values, "unmasked", values))
    if array.dtype.kind == "c":
        raise TypeError("they are complex")
    if array.dtype.kind == "M":
        array = array - MJD_ZERO
    if array.dtype.kind == "m":
        array = array / np.timedelta64(1, "D")
    array = array.astype(float)

    mask = getattr(values, "mask", None)
    if isinstance(mask, np.ndarray | np.bool_):
        array = np.where(mask, np.nan, array)
    if unit is not None and unit_of(values) is not None:
        array = np.asarray(values.unit.to(unit, array))
    return array
