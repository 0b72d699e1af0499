"""ZTF's forced-photometry service.

Fluxes are differences from a reference image, in counts on each image's own zero point, zpdiff.
Each field has its own reference image, and so its own level.
"""

import re

import numpy as np

from pixonbayes._runtime.arrays import Array
from pixonbayes._runtime.messages import Notice
from pixonbayes.io.archives.fields import Fields
from pixonbayes.io.archives.survey import Archive, Survey
from pixonbayes.io.archives.ztf import FILTERS

# Bit 25 of infobitssci marks an image whose calibration failed, mostly for cloud.
_BAD_CALIBRATION = 2**25
# The values of procstatus that do not concern the flux: no reference source nearby (57), no
# reference catalogue (58), and a start date that was reset (62).
_HARMLESS = {"0", "57", "58", "62"}
# This one says only that bad pixels may matter, and can mark every epoch of a good field.
_BAD_PIXELS = "56"
_COUNTS = {"forcediffimflux": "forcediffimfluxunc", "forcediffimfluxap": "forcediffimfluxuncap"}


def _recognises(fields: Fields) -> bool:
    return fields.has("forcediffimflux")


def _read(fields: Fields) -> Survey:
    zero_point = fields.numbers("zpdiff", "magzpsci")
    zero_point = np.where((zero_point > 0) & (zero_point < 50), zero_point, np.nan)
    failed, notices = processing_status(fields)
    if np.isfinite(zero_point).any():
        common = float(np.nanmedian(zero_point))
        scale, unit = 10 ** (-0.4 * (zero_point - common)), f"counts at zero point {common:.3f}"
    else:
        scale, unit = np.ones(len(zero_point)), "counts"
        notices += fields.note(
            "without the column zpdiff, each image's counts stay on its own zero point, which "
            "adds false variability. Restore that column."
        )
    curves = []
    for flux, error in _COUNTS.items():
        curves += fields.curve(["jd", "mjd"], flux, [error], unit, scale=scale, notices=notices)
    return Survey(
        curves,
        fields.bands("filter", "fid", aliases=FILTERS) + fields.telescopes("field"),
        {"procstatus": failed, "infobitssci": fields.numbers("infobitssci") >= _BAD_CALIBRATION},
    )


def processing_status(fields: Fields) -> tuple[Array, tuple[Notice, ...]]:
    """Return the mask of rows whose procstatus is a failure, and a note on the merely suspect."""
    codes = [set(re.findall(r"\d+", cell)) - _HARMLESS for cell in fields.text("procstatus")]
    suspect = codes.count({_BAD_PIXELS})
    notices = fields.note(
        f"{suspect} rows of the file have procstatus 56, which warns that bad pixels may matter. "
        "They were kept; --robust sets any wild ones aside."
    )
    return np.array([bool(one - {_BAD_PIXELS}) for one in codes]), notices * bool(suspect)


ARCHIVE = Archive(
    "ztf-forced", "jd, forcediffimflux and forcediffimfluxunc", _recognises, _read, ("ztf", "zfps")
)
