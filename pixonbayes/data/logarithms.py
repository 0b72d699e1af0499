"""Magnitudes and dex, brought to the linear flux that echoes add in."""

import re

import numpy as np

from pixonbayes._runtime.arrays import Array
from pixonbayes._runtime.messages import InputError, Notice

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
