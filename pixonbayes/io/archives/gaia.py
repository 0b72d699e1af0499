"""Gaia's epoch photometry: a row for each band and transit, or the three bands side by side.

Times are barycentric days from 2010 January 1, and fluxes are in electrons a second.
"""

from dataclasses import replace

import numpy as np

from pixonbayes._runtime.arrays import Array
from pixonbayes.io.archives.fields import Archive, ArchiveReading, Fields
from pixonbayes.io.columns.roles import Roles

_ORIGIN = 2_455_197.5
# The mission's first and last days in that count. Other times have been converted by someone.
_MISSION = (1450, 5600)
# Time, flux, its error and magnitude, as Gaia's own archive and as VizieR name them.
_SIDE_BY_SIDE = [
    ("G", "g_transit_time", "g_transit_flux", "g_transit_flux_error", "g_transit_mag"),
    ("BP", "bp_obs_time", "bp_flux", "bp_flux_error", "bp_mag"),
    ("RP", "rp_obs_time", "rp_flux", "rp_flux_error", "rp_mag"),
    *((band, f"Time{band}", f"F{band}", f"e_F{band}", f"{band}mag") for band in ("G", "BP", "RP")),
]


def _recognises(fields: Fields) -> bool:
    marks = ("transit_id", "rejected_by_photometry", "rejected_by_variability")
    return any(map(fields.has, marks)) or any(fields.has(*one[1:3]) for one in _SIDE_BY_SIDE)


def _read(fields: Fields) -> ArchiveReading:
    curves = _curves(fields, "", "time", "flux", "flux_error", "mag")
    for names in _SIDE_BY_SIDE:
        curves += _curves(fields, *names)
    # These describe the processing, and Gaia's own rejections already take account of them.
    fields.pass_over("other_flags", "g_other_flags", "bp_other_flags", "rp_other_flags")
    return ArchiveReading(
        curves,
        fields.bands("band") + fields.objects("source_id", "Source"),
        _rejections(fields, "rejected_by_photometry", "rejected_by_variability"),
    )


def _curves(
    fields: Fields, band: str, time: str, flux: str, error: str, magnitude: str
) -> list[Roles]:
    days = fields.numbers(time)
    origin = _ORIGIN if np.any((days > _MISSION[0]) & (days < _MISSION[1])) else None
    flags = f"variability_flag_{band.lower()}_reject", f"photometry_flag_{band.lower()}_reject"
    flagged = _rejections(fields, *flags, f"{band}rVFlag")
    curves = fields.curve([time], flux, [error], "e-/s", origin=origin, band=band, flagged=flagged)
    if curves and (column := fields.get(magnitude)):
        # Gaia gives no error on a magnitude: σ_m = 2.5 σ_f / (f ln 10).
        linear = curves[0]
        positive = np.where(linear.flux.numbers > 0, linear.flux.numbers, np.nan)
        errors = 2.5 / np.log(10) * linear.error.numbers / positive
        derived = replace(linear.error, name=f"{error} / {flux}", unit="", numbers=errors)
        curves.append(linear._replace(flux=column, error=derived, magnitudes=True))
    return curves


def _rejections(fields: Fields, *names: str) -> dict[str, Array]:
    return {name: fields.is_set(name) for name in names}


ARCHIVE = Archive(
    "gaia", "time, flux and flux_error, or g_transit_time and its kin", _recognises, _read
)
