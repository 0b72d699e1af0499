"""Swift XRT's light curves, from the UK Swift Science Data Centre: QDP, or its tables as CSV.

Each block is one mode of the detector, or its upper limits, which have errors of zero. Times are
seconds from a start of the centre's choosing, unless they are headed MJD.
"""

import re
from dataclasses import replace

import numpy as np

from pixonbayes.io.archives.fields import Fields
from pixonbayes.io.archives.survey import Archive, Survey
from pixonbayes.io.columns import with_mean_error
from pixonbayes.io.groups import Grouping
from pixonbayes.io.qdp import BLOCK

_MODE = re.compile(r"\b(WTSLEW|WT|PC)(?![A-Za-z])")
_BAND = re.compile(r"\b(hard|soft|ratio)\b(?!.*\b(hard|soft|ratio)\b)", re.IGNORECASE)
# MJD since the launch. As seconds, these would be a few hours, which hold no reverberation lag.
_MISSION = (53_300, 80_000)


def _recognises(fields: Fields) -> bool:
    return fields.has(BLOCK) or fields.has("RatePos", "RateNeg")


def _read(fields: Fields) -> Survey:
    blocks = fields.text(BLOCK)
    limits = np.array(["limit" in block.lower() for block in blocks])
    limits |= (fields.numbers("RatePos", "RateErr") == 0) & (fields.numbers("Rate") > 0)
    times = ["MJD", "JD", "Time", "MET", "T"]
    curves = fields.curve(times, "Rate", ["RatePos", "RateErr"], "count/s", limits=limits)
    if not curves:
        return Survey([], [])
    (curve,) = curves
    if lower := fields.get("RateNeg"):
        curve = with_mean_error(fields.table, curve, curve.error, lower)
    time = curve.time
    if "jd" not in time.name.lower() and not time.unit:
        is_mjd = not np.any((time.numbers < _MISSION[0]) | (time.numbers > _MISSION[1]))
        unit, meaning = ("MJD", "MJD") if is_mjd else ("s", "seconds from an unknown start")
        notices = fields.note(
            f"its times were read as {meaning}. The archive can give them as MJD."
        )
        curve = curve._replace(time=replace(time, unit=unit), notices=curve.notices + notices)

    groupings = []
    bands = [found[1].lower() if (found := _BAND.search(block)) else "" for block in blocks]
    if any(bands):
        groupings.append(Grouping(np.array(bands, dtype=object), "band", distinct=True))
    if any(blocks):
        modes = [found[1] if (found := _MODE.search(block)) else block for block in blocks]
        groupings.append(Grouping(np.array(modes, dtype=object), "site"))
    return Survey([curve], groupings)


ARCHIVE = Archive(
    "swift",
    "QDP's READ command, or Time, Rate, RatePos and RateNeg",
    _recognises,
    _read,
    ("qdp", "swift-qdp", "swift-xrt", "xrt"),
)
