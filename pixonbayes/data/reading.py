"""The limits on what is read, the record of how, and plain floats from any container or unit."""

import re
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from pixonbayes._runtime.arrays import Array
from pixonbayes._runtime.messages import InputError, Notice
from pixonbayes._runtime.records import record

MAX_FILE_BYTES = 64_000_000
MAX_ROWS = 1_000_000
MAX_LIGHT_CURVE_LINES = 200_000
MAX_CELLS = 20_000_000
MAX_COLUMNS = 1_000
MAX_EPOCHS = 100_000
MIN_EPOCHS = 5


GENERAL_FORMAT = "table"


@record("reading")
@dataclass(frozen=True, kw_only=True)
class Reading:
    """Which columns and rows became the data.

    Attributes:
        format: The archive whose rules were applied, or "table" for none.
        time, flux, error: Each column's name, or else its position from 1.
        read_as: "flux", or "magnitudes" or "dex" for values that were converted to flux.
        unit: The unit of the flux column in the source; empty if unknown.
        rows: How many rows the source has for this curve.
        kept: How many of them were usable.
        flags_not_applied: Columns that seem to be masks or flags, and had no effect.
    """

    format: str = GENERAL_FORMAT
    time: str
    flux: str
    error: str
    read_as: str = "flux"
    unit: str = ""
    rows: int
    kept: int
    flags_not_applied: tuple[str, ...] = ()

    def as_dict(self) -> dict[str, Any]:
        """Return the record as JSON holds it."""
        return asdict(self) | {"flags_not_applied": list(self.flags_not_applied)}

    def __str__(self) -> str:
        archive = "" if self.format == GENERAL_FORMAT else f"{self.format} "
        unit = f" in {self.unit}" if self.unit and self.read_as == "flux" else ""
        flags = ", ".join(self.flags_not_applied)
        return (
            f"{archive}columns {self.time}, {self.flux}, {self.error}, as {self.read_as}{unit}; "
            f"kept {self.kept} of {self.rows} rows{flags and '; not applied: '}{flags}"
        )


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


# The AB magnitude of 1 mJy. A fixed zero point keeps the ratios between curves.
MAGNITUDE_ZERO_POINT = 16.4
# Beyond these, the values are surely something else; no luminosity in erg/s reaches 10^100.
_LARGEST = {"magnitudes": 50.0, "dex": 100.0}
_MAGNITUDES = re.compile(r"(?<![a-z])(m|milli|ab|st|vega)?mag(s|nitudes?)?(?![a-z])", re.IGNORECASE)
_MILLIMAGNITUDES = re.compile(r"(m|milli)mag", re.IGNORECASE)


def kind_of(unit: str) -> str:
    """Return "magnitudes", "dex" or "flux" for a unit, as Astropy or a heading writes it."""
    if _MAGNITUDES.search(unit):
        return "magnitudes"
    return "dex" if re.match(r"dex\b|log10\b", unit, re.IGNORECASE) else "flux"


def to_flux(
    values: Array, error: Array, kind: str, units: tuple[str, str], name: str, *, sure: bool = False
) -> tuple[Array, Array, Notice]:
    """Return the flux f, its error, and a notice. `units` are those of `values` and `error`.

    For magnitudes, f = 10^(−0.4 (m − m₀)) ± 0.4 ln(10) f σ. For dex, f = 10^x ± ln(10) f σ.
    Values that are too large for their kind are refused, unless that kind is `sure`.
    """
    values = values * _whole_steps(units[0])
    error = error * _whole_steps(units[1] or units[0])
    sizes = np.abs([values, error])
    if (largest := sizes.max(initial=0, where=np.isfinite(sizes))) > _LARGEST[kind] and not sure:
        what = "a magnitude" if kind == "magnitudes" else "a logarithm"
        raise InputError(
            f"{name}: {largest:g} cannot be {what} or its error. If the values are fluxes, "
            "leave out --magnitudes and name the column 'flux'."
        )
    if kind == "dex":
        slope, flux = 1.0, 10**values
        notice = Notice("dex-converted", f"{name}: values in dex were converted to flux, as 10^x.")
    else:
        slope, flux = 0.4, 10 ** (-0.4 * (values - MAGNITUDE_ZERO_POINT))
        message = f"{name}: magnitudes were converted to flux, in mJy if they are AB magnitudes."
        notice = Notice("magnitudes-converted", message)
    return flux, slope * np.log(10) * flux * error, notice


def _whole_steps(unit: str) -> float:
    return 1e-3 if _MILLIMAGNITUDES.match(unit) else 1.0
