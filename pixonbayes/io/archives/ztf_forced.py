"""ZTF's forced-photometry service.

Fluxes are differences from a reference image, in counts on each image's own zero point, zpdiff.
Each field has its own reference image, and so its own level.
"""

import re

import numpy as np

from pixonbayes._plumbing.messages import Notice
from pixonbayes.io.archives.fields import Fields
from pixonbayes.io.archives.survey import Archive, Survey
from pixonbayes.io.archives.ztf import FILTERS

# Bit 25 of infobitssci marks an image whose calibration failed, mostly for cloud.
_BAD_CALIBRATION = 2**25
# The values of procstatus that do not concern the flux: no reference source nearby (57), no
# reference catalogue (58), and a start date that was reset (62).
_HARMLESS = {"0", "57", "58", "62"}
_COUNTS = {"forcediffimflux": "forcediffimfluxunc", "forcediffimfluxap": "forcediffimfluxuncap"}


def _recognises(fields: Fields) -> bool:
    return fields.has("forcediffimflux")


def _read(fields: Fields) -> Survey:
    zero_point = fields.numbers("zpdiff", "magzpsci")
    zero_point = np.where((zero_point > 0) & (zero_point < 50), zero_point, np.nan)
    notices: tuple[Notice, ...] = ()
    if np.isfinite(zero_point).any():
        common = float(np.nanmedian(zero_point))
        scale, unit = 10 ** (-0.4 * (zero_point - common)), f"counts at zero point {common:.3f}"
    else:
        scale, unit = np.ones(len(zero_point)), "counts"
        notices = fields.note(
            "without the column zpdiff, each image's counts stay on its own zero point, which "
            "adds false variability. Restore that column."
        )
    curves = []
    for flux, error in _COUNTS.items():
        curves += fields.curve(["jd", "mjd"], flux, [error], unit, scale=scale, notices=notices)
    codes = [set(re.findall(r"\d+", cell)) for cell in fields.text("procstatus")]
    return Survey(
        curves,
        fields.bands("filter", "fid", aliases=FILTERS) + fields.telescopes("field"),
        {
            "procstatus": np.array([bool(one - _HARMLESS) for one in codes]),
            "infobitssci": fields.numbers("infobitssci") >= _BAD_CALIBRATION,
        },
    )


ARCHIVE = Archive(
    "ztf-forced", "jd, forcediffimflux and forcediffimfluxunc", _recognises, _read, ("ztf", "zfps")
)
