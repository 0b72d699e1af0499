"""ZTF's alerts, as the packets and the brokers ALeRCE, ANTARES, Fink and Lasair give them.

magpsf is the magnitude of the difference from a reference image, and isdiffpos is its sign.
"""

import numpy as np

from pixonbayes.io.archives.fields import Fields
from pixonbayes.io.archives.survey import Archive, Survey
from pixonbayes.io.archives.ztf import FILTERS

_TIMES = ("jd", "mjd", "jdobs", "ant_mjd")
_DIFFERENCES = {
    "magpsf": ["sigmapsf", "sigmamagpsf"],
    "ztf_magpsf": ["ztf_sigmapsf"],
    "unforced_mag": ["unforced_mag_error"],
}
_SIGNS = ("isdiffpos", "ztf_isdiffpos", "unforced_mag_status")
_NEGATIVE = ("f", "false", "0", "-1", "negative")
# ALeRCE's error where it could not add the reference flux.
_NO_ERROR = 100


def _recognises(fields: Fields) -> bool:
    pairs = (fields.has(flux, errors[0]) for flux, errors in _DIFFERENCES.items())
    return any(pairs) or fields.has("magpsf", "isdiffpos") or fields.has("magpsf_corr")


def _read(fields: Fields) -> Survey:
    is_negative = np.array([sign.lower() in _NEGATIVE for sign in fields.text(*_SIGNS)])
    signs = (
        f"{is_negative.sum()} rows of the file are fainter than it, and count as negative"
        if fields.get(*_SIGNS)
        else "without isdiffpos, all were taken as brighter than it"
    )
    notices = fields.note(
        f"ZTF's alerts measure the difference from a reference image; {signs}. Epochs near the "
        "reference level raise no alert, so forced photometry is the better light curve."
    )
    tag = fields.text("tag", "unforced_mag_status")
    limits = np.isin(tag, ("upperlim", "limit"))
    curves = []
    for flux, errors in _DIFFERENCES.items():
        scale = np.where(is_negative, -1.0, 1.0)
        curves += fields.curve(
            _TIMES, flux, errors, "mag", scale=scale, limits=limits, notices=notices
        )
    errors = ["sigmapsf_corr_ext", "sigmapsf_corr"]
    scale = np.where(fields.numbers(*errors) >= _NO_ERROR, np.nan, 1.0)
    dubious = {"dubious": fields.is_set("dubious")}
    curves += fields.curve(_TIMES, "magpsf_corr", errors, "mag", scale=scale, flagged=dubious)
    curves += fields.curve(_TIMES, "forced_ujy", ["forced_ujy_error"], "uJy")
    fields.pass_over("corrected", "has_stamp", "issub", "tooflag")
    return Survey(
        curves,
        fields.bands("fid", "ztf_fid", "filter", "band", "ant_passband", aliases=FILTERS)
        + fields.telescopes("instrument", "field")
        + fields.objects("objectId", "oid", "ztf_object_id", "name"),
        {"nbad": fields.is_set("nbad"), "the tag badquality": tag == "badquality"},
    )


ARCHIVE = Archive("ztf-alerts", "jd or mjd, magpsf and sigmapsf", _recognises, _read, ("ztf",))
