"""Swift's light curves, from the XRT and from UVOT.

The XRT's come from the UK Swift Science Data Centre, as QDP or CSV. Each block is one mode of the
detector, or its upper limits, which have errors of zero. Times are seconds from a start, T0, that a
comment may give, unless they are headed MJD.

UVOT's come from HEASoft's uvotmaghist and uvotsource, where MET is the middle of each exposure.
"""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pixonbayes.data.clocks import MJD
from pixonbayes.io.archives.fields import Archive, ArchiveReading, Fields
from pixonbayes.io.columns.groups import Grouping
from pixonbayes.io.columns.roles import with_mean_error
from pixonbayes.io.formats.programs import BLOCK
from pixonbayes.io.table import RawColumn

_MODE = re.compile(r"\b(WTSLEW|WT|PC)(?![A-Za-z])")
_BAND = re.compile(r"\b(hard|soft|ratio)\b(?!.*\b(hard|soft|ratio)\b)", re.IGNORECASE)
# MJD since the launch. As seconds, these would be a few hours, which hold no reverberation lag.
_MISSION = (53_300, 80_000)
# Mission elapsed time counts seconds from 2001 January 1, to within a minute.
_MET_ZERO = 51910.0
_START = re.compile(r"T0\b.{0,40}?MET ?= ?(\d+(?:\.\d+)?)")


def _is_xrt(fields: Fields) -> bool:
    return fields.has(BLOCK) or fields.has("RatePos", "RateNeg")


def _read_xrt(fields: Fields) -> ArchiveReading:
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
    if not time.unit and _MISSION[0] < first and last < _MISSION[1]:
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


XRT = Archive(
    "swift",
    "QDP's READ command, or Time, Rate, RatePos and RateNeg",
    _is_xrt,
    _read_xrt,
    ("qdp", "swift-qdp", "swift-xrt", "xrt"),
)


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


def _read_uvot(fields: Fields) -> ArchiveReading:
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


UVOT = Archive("swift-uvot", "MET, AB_FLUX_AA and AB_FLUX_AA_ERR", _is_uvot, _read_uvot, ("uvot",))
