"""ZTF's alerts, as the packets and the brokers ALeRCE, ANTARES, Fink and Lasair give them.

magpsf is the magnitude of the difference from a reference image, and isdiffpos is its sign. In
ALeRCE's forced photometry that magnitude is headed mag.
"""

import numpy as np

from pixonbayes._runtime.arrays import Array
from pixonbayes.io.archives.fields import Fields
from pixonbayes.io.archives.survey import Archive, Survey
from pixonbayes.io.archives.ztf import FILTERS
from pixonbayes.io.archives.ztf_forced import processing_status
from pixonbayes.io.columns.errors import Errors

_TIMES = ("jd", "mjd", "jdobs", "ant_mjd")
_DIFFERENCES = {
    "magpsf": ["sigmapsf", "sigmamagpsf"],
    "ztf_magpsf": ["ztf_sigmapsf"],
    "unforced_mag": ["unforced_mag_error"],
}
_SIGNS = ("isdiffpos", "ztf_isdiffpos", "unforced_mag_status")
_NEGATIVE = ("f", "false", "0", "-1", "negative")
# ALeRCE's magnitude or error where it has no flux, or could not add that of the reference.
_NO_VALUE = 100
# Times the usual error in flux. Near zero flux, a rounded magnitude can leave far less than this.
_LEAST_ERROR = 1e-3


def _recognises(fields: Fields) -> bool:
    pairs = (fields.has(flux, errors[0]) for flux, errors in _DIFFERENCES.items())
    return any(pairs) or fields.has("isdiffpos") or fields.has("magpsf_corr")


def _read(fields: Fields) -> Survey:
    is_negative = np.array([sign.lower() in _NEGATIVE for sign in fields.text(*_SIGNS)])
    signs = (
        f"{is_negative.sum()} rows of the file are fainter than it, and count as negative"
        if fields.get(*_SIGNS)
        else "without isdiffpos, all were taken as brighter than it"
    )
    failed, notices = processing_status(fields)
    advice = (
        " Epochs near the reference level raise no alert, so forced photometry is the better "
        "light curve."
    ) * any(map(fields.has, _DIFFERENCES))
    noted = fields.note(f"ZTF measures the difference from a reference image; {signs}.{advice}")
    tag = fields.text("tag", "unforced_mag_status")
    limits = np.isin(tag, ("upperlim", "limit"))
    curves = []
    for flux, errors in (_DIFFERENCES | _plain_magnitudes(fields)).items():
        scale = np.where(is_negative, -1.0, 1.0)
        scale[_has_no_error(fields.numbers(flux), fields.numbers(*errors))] = np.nan
        curves += fields.curve(
            _TIMES, flux, errors, "mag", scale=scale, limits=limits, notices=noted + notices
        )
    errors = ["sigmapsf_corr_ext", "sigmapsf_corr", "e_mag_corr_ext", "e_mag_corr"]
    scale = np.where(fields.numbers(*errors) >= _NO_VALUE, np.nan, 1.0)
    dubious = {"dubious": fields.is_set("dubious")}
    for flux in ("magpsf_corr", "mag_corr"):
        curves += fields.curve(_TIMES, flux, errors, "mag", scale=scale, flagged=dubious)
    curves += fields.curve(_TIMES, "forced_ujy", ["forced_ujy_error"], "uJy")
    fields.pass_over("corrected", "has_stamp", "issub", "tooflag")
    return Survey(
        curves,
        fields.bands("fid", "ztf_fid", "filter", "band", "ant_passband", aliases=FILTERS)
        + fields.telescopes("instrument", "field")
        + fields.objects("objectId", "oid", "ztf_object_id", "name"),
        {
            "nbad": fields.is_set("nbad"),
            "the tag badquality": tag == "badquality",
            "procstatus": failed,
        },
    )


def _plain_magnitudes(fields: Fields) -> dict[str, list[str]]:
    """Return a column headed just mag, with its errors, if signs show it to be a difference."""
    if not (fields.get(*_SIGNS) and (column := fields.get("mag", "magnitude"))):
        return {}
    return {column.name: [error.name for error in Errors(fields.table).of(column)[1]]}


def _has_no_error(magnitude: Array, error: Array) -> Array:
    """Return the mask of rows whose error in flux, which is ∝ error × 10^(−0.4 m), is lost."""
    with np.errstate(all="ignore"):
        in_flux = error * 10 ** (-0.4 * magnitude)
    usual = np.median(in_flux[in_flux > 0]) if np.any(in_flux > 0) else 0.0
    return (magnitude == _NO_VALUE) | (in_flux < _LEAST_ERROR * usual)


ARCHIVE = Archive("ztf-alerts", "jd or mjd, magpsf and sigmapsf", _recognises, _read, ("ztf",))
