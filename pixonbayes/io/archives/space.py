"""The archives of telescopes in space: Gaia, WISE and Swift."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pixonbayes._runtime.arrays import Array
from pixonbayes.data.clocks import MJD
from pixonbayes.io.archives.fields import ArchiveReading, Fields, archive
from pixonbayes.io.columns.groups import Grouping
from pixonbayes.io.columns.roles import Roles, with_mean_error
from pixonbayes.io.formats.programs import BLOCK
from pixonbayes.io.table import RawColumn

_GAIA_ORIGIN = 2_455_197.5
# The mission's first and last days in that count. Other times have been converted by someone.
_GAIA_MISSION = (1450, 5600)
# Time, flux, its error and magnitude, as Gaia's own archive and as VizieR name them.
_SIDE_BY_SIDE = [
    ("G", "g_transit_time", "g_transit_flux", "g_transit_flux_error", "g_transit_mag"),
    ("BP", "bp_obs_time", "bp_flux", "bp_flux_error", "bp_mag"),
    ("RP", "rp_obs_time", "rp_flux", "rp_flux_error", "rp_mag"),
    *((band, f"Time{band}", f"F{band}", f"e_F{band}", f"{band}mag") for band in ("G", "BP", "RP")),
]


def _is_gaia(fields: Fields) -> bool:
    marks = ("transit_id", "rejected_by_photometry", "rejected_by_variability")
    return any(map(fields.has, marks)) or any(fields.has(*one[1:3]) for one in _SIDE_BY_SIDE)


@archive("gaia", "time, flux and flux_error, or g_transit_time and its kin", _is_gaia)
def gaia(fields: Fields) -> ArchiveReading:
    """Gaia's epoch photometry: a row for each band and transit, or the three bands side by side.

    Times are barycentric days from 2010 January 1, and fluxes are in electrons a second.
    """
    curves = _gaia_curves(fields, "", "time", "flux", "flux_error", "mag")
    for names in _SIDE_BY_SIDE:
        curves += _gaia_curves(fields, *names)
    # These describe the processing, and Gaia's own rejections already take account of them.
    fields.pass_over("other_flags", "g_other_flags", "bp_other_flags", "rp_other_flags")
    return ArchiveReading(
        curves,
        fields.bands("band") + fields.objects("source_id", "Source"),
        _rejections(fields, "rejected_by_photometry", "rejected_by_variability"),
    )


def _gaia_curves(
    fields: Fields, band: str, time: str, flux: str, error: str, magnitude: str
) -> list[Roles]:
    days = fields.numbers(time)
    origin = _GAIA_ORIGIN if np.any((days > _GAIA_MISSION[0]) & (days < _GAIA_MISSION[1])) else None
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


# The AB magnitude less the Vega magnitude, in W1 to W4.
_TO_AB = (2.699, 3.339, 5.174, 6.620)
# Arcseconds within which detections are one source: half the width of the PSF.
_MATCH_RADIUS = 3.0
# A place on the sky with less than this share of the rows holds stray detections, not an object.
_MIN_SHARE = 0.1


def _is_wise(fields: Fields) -> bool:
    return any(fields.has(f"w{band}mpro{end}") for band in "1234" for end in ("", "_ep"))


@archive("wise", "mjd, w1mpro and w1sigmpro, or their kin", _is_wise, "neowise", "allwise")
def wise(fields: Fields) -> ArchiveReading:
    """WISE and NEOWISE single exposures, and AllWISE's multi-epoch table, as IRSA serves them.

    Magnitudes are on the Vega system. Some flags are strings with one character for each band.
    """
    curves = []
    for index, offset in enumerate(_TO_AB):
        band = f"w{index + 1}"
        notices = fields.note(
            f"WISE's magnitudes are Vega: multiply fluxes by {10 ** (-0.4 * offset):.4g} for mJy."
        )
        quality = _character(fields, "ph_qual", index)
        flagged = {
            name: ~np.isin(_character(fields, name, index), ("0", ""))
            for name in ("cc_flags", "moon_masked")
        }
        for end in ("", "_ep"):
            curves += fields.curve(
                ["mjd"],
                f"{band}mpro{end}",
                [f"{band}sigmpro{end}"],
                "mag",
                band=band.upper(),
                flagged=flagged,
                limits=quality == "U",
                notices=notices,
            )
    objects, strays = _wise_objects(fields)
    frames = {name: fields.numbers(name) == 0 for name in ("qual_frame", "qi_fact")}
    others = {"saa_sep": fields.numbers("saa_sep") <= 0, "a position off the source": strays}
    return ArchiveReading(curves, objects, frames | others)


def _character(fields: Fields, name: str, index: int) -> Array:
    """Return one band's character of a flag, whose leading zeros a program may have dropped."""
    width = 4 if name == "cc_flags" or fields.has("w1mpro_ep") or fields.has("w3mpro") else 2
    flags = (flag.zfill(width) if flag.isdigit() else flag for flag in fields.text(name))
    return np.array([flag[index : index + 1] for flag in flags])


def _wise_objects(fields: Fields) -> tuple[list[Grouping], Array]:
    """Return the objects, by their numbers or else their positions, and the mask of stray rows."""
    source = fields.sources(fields.numbers("ra"), fields.numbers("dec"), _MATCH_RADIUS)
    is_common = np.bincount(source)[source] >= _MIN_SHARE * len(source)
    named = fields.objects("cntr_01", "source_id_mf", "cntr_mf", "allwise_cntr")
    if named:
        # NEOWISE writes 0, or nothing, for a detection that it did not match to AllWISE.
        labels = np.where(named[0].labels == "0", "", named[0].labels)
        named = [named[0]._replace(labels=labels)]
        if len(set(labels) - {""}) > 1:
            return named, np.zeros(len(source), dtype=bool)
    if not is_common.any():
        is_common[:] = True
    labels = np.array([f"source{n}" if n else "" for n in source * is_common], dtype=object)
    return [*named, Grouping(labels, "object", distinct=True)], ~is_common & (source > 0)


_MODE = re.compile(r"\b(WTSLEW|WT|PC)(?![A-Za-z])")
_BAND = re.compile(r"\b(hard|soft|ratio)\b(?!.*\b(hard|soft|ratio)\b)", re.IGNORECASE)
# MJD since the launch. As seconds, these would be a few hours, which hold no reverberation lag.
_SWIFT_MISSION = (53_300, 80_000)
# Mission elapsed time counts seconds from 2001 January 1, to within a minute.
_MET_ZERO = 51910.0
_START = re.compile(r"T0\b.{0,40}?MET ?= ?(\d+(?:\.\d+)?)")


def _is_xrt(fields: Fields) -> bool:
    return fields.has(BLOCK) or fields.has("RatePos", "RateNeg")


@archive(
    "swift",
    "QDP's READ command, or Time, Rate, RatePos and RateNeg",
    _is_xrt,
    "qdp",
    "swift-qdp",
    "swift-xrt",
    "xrt",
)
def xrt(fields: Fields) -> ArchiveReading:
    """Read the XRT's curves from the UK Swift Science Data Centre, as QDP or CSV.

    Each block is one mode of the detector, or its upper limits, which have errors of zero. Times
    are seconds from a start, T0, that a comment may give, unless they are headed MJD.
    """
    blocks = fields.text(BLOCK)
    limits = np.array(["limit" in block.lower() for block in blocks])
    limits |= (fields.numbers("RatePos", "RateErr") == 0) & (fields.numbers("Rate") > 0)
    times = ["MJD", "JD", "Time", "MET", "T"]
    curves = fields.curve(times, "Rate", ["RatePos", "RateErr"], "", limits=limits)
    if not curves:
        return ArchiveReading([], [])
    (curve,) = curves
    if lower := fields.get("RateNeg"):
        curve = with_mean_error(fields.table, curve, curve.error, lower)
    if "jd" not in curve.time.name.lower() and curve.time.unit in ("", "s"):
        time, meaning = _clock(curve.time, fields.table.preamble)
        notices = fields.note(f"its times were read as {meaning}.")
        curve = curve._replace(time=time, notices=curve.notices + notices)

    groupings = []
    bands = [found[1].lower() if (found := _BAND.search(block)) else "" for block in blocks]
    if any(bands):
        groupings.append(Grouping(np.array(bands, dtype=object), "band", distinct=True))
    if any(blocks):
        modes = [found[1] if (found := _MODE.search(block)) else block for block in blocks]
        groupings.append(Grouping(np.array(modes, dtype=object), "site"))
    return ArchiveReading([curve], groupings)


def _clock(time: RawColumn, comments: Sequence[str]) -> tuple[RawColumn, str]:
    """Return times that are not headed MJD with their unit and origin, and those in words."""
    first, last = np.fmin.reduce(time.numbers), np.fmax.reduce(time.numbers)
    if not time.unit and _SWIFT_MISSION[0] < first and last < _SWIFT_MISSION[1]:
        return replace(time, unit="MJD"), "MJD"
    start = _START.search(" ".join(comments))
    if time.name.upper() == "MET":
        zero, meaning = 0.0, "mission elapsed time"
    elif start and first < float(start[1]) / 2:
        zero, meaning = float(start[1]), "seconds from the T0 in its comments"
    else:
        return replace(time, unit="s"), "seconds from an unknown start; the archive can give MJD"
    return from_mission_time(time, zero), f"{meaning}, and converted to MJD"


def from_mission_time(time: RawColumn, zero: float = 0.0) -> RawColumn:
    """Return MJD, for seconds from the mission elapsed time `zero`."""
    return time.in_days(1 / 86400, _MET_ZERO + zero / 86400, MJD)


_UNITS = {
    "AB_FLUX_AA": "erg/s/cm2/Angstrom",
    "FLUX_AA": "erg/s/cm2/Angstrom",
    "AB_FLUX_HZ": "mJy",
    "FLUX_HZ": "mJy",
    "CORR_RATE": "count/s",
    "AB_MAG": "mag",
    "MAG": "mag",
}


def _is_uvot(fields: Fields) -> bool:
    return fields.has("MET") and any(fields.has(name) for name in _UNITS if name != "MAG")


@archive("swift-uvot", "MET, AB_FLUX_AA and AB_FLUX_AA_ERR", _is_uvot, "uvot")
def uvot(fields: Fields) -> ArchiveReading:
    """In HEASoft's uvotmaghist and uvotsource, MET is the middle of each exposure."""
    curves = [
        curve._replace(time=from_mission_time(curve.time))
        for flux, unit in _UNITS.items()
        for curve in fields.curve(["MET"], flux, [f"{flux}_ERR", f"{flux}_ERR_STAT"], unit)
    ]
    fields.pass_over("SYS_ERR")  # Whether the errors include that of the zero point.
    # SSS_FACTOR is −99.9 for a source on one of the detector's patches of low sensitivity.
    flagged = {
        "SATURATED": fields.is_set("SATURATED"),
        "SSS_FACTOR": fields.numbers("SSS_FACTOR") < 0,
    }
    return ArchiveReading(curves, fields.bands("FILTER"), flagged)
