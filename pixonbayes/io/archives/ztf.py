"""ZTF's data releases, its forced photometry, and its alerts.

In the releases, as IRSA serves them, magnitudes are AB, and an epoch is clean if its catflags is 0.
One source has an oid for each filter, field and quadrant that it falls in.

Forced fluxes are differences from a reference image, in counts on each image's own zero point,
zpdiff. Each field has its own reference image, and so its own level.

Alerts come as packets, or from the brokers ALeRCE, ANTARES, Fink and Lasair. magpsf is the
magnitude of the difference, and isdiffpos is its sign. ALeRCE's forced photometry heads it mag.
"""

import re

import numpy as np

from pixonbayes._runtime.arrays import Array
from pixonbayes._runtime.messages import Notice
from pixonbayes.io.archives.fields import ArchiveReading, Fields, archive
from pixonbayes.io.columns.groups import Grouping
from pixonbayes.io.columns.roles import Errors

# The labels of the three filters in any of ZTF's products.
FILTERS = {
    label: band
    for number, band in enumerate("gri", start=1)
    for label in (str(number), f"z{band}", f"ZTF_{band}", f"ztf{band}")
}
# Arcseconds within which ZTF matches a detection to an object.
_MATCH_RADIUS = 1.5


def _is_releases(fields: Fields) -> bool:
    return fields.has("catflags") or fields.has("oid", "filtercode")


@archive("ztf", "hjd or mjd, mag and magerr", _is_releases, "ztf-irsa", "irsa")
def releases(fields: Fields) -> ArchiveReading:
    bands = fields.bands("filtercode", "filterid", "fid", "filter", "band", aliases=FILTERS)
    return ArchiveReading(
        fields.curve(["hjd", "mjd", "hmjd", "bjd", "jd"], "mag", ["magerr"], "mag"),
        bands + fields.telescopes("oid", "objectid") + _objects(fields, bands),
        {"catflags": fields.is_set("catflags")},
    )


def _objects(fields: Fields, bands: list[Grouping]) -> list[Grouping]:
    """Join the oids that are one source, in one band, seen in different fields."""
    if not (column := fields.get("oid", "objectid")):
        return []
    oid = fields.text(column.name)
    ra, dec = fields.numbers("ra", "objra"), fields.numbers("dec", "objdec")
    source = fields.sources(ra, dec, _MATCH_RADIUS)
    field, ccd = fields.text("field", "fieldid"), fields.text("ccdid", "rcid")
    chip = field + " " + ccd + " " + fields.text("qid")
    band = bands[0].labels if bands else np.full(len(oid), "")
    together: dict[tuple[int, str], dict[str, str]] = {}
    for name in dict.fromkeys(oid):
        rows = np.flatnonzero(oid == name)
        place = int(np.bincount(source[rows]).argmax())
        together.setdefault((place, band[rows[0]]), {})[name] = chip[rows[0]]
    joined = {
        name: "+".join(chips)
        for (place, _), chips in together.items()
        if place and len(set(chips.values())) == len(chips)
        for name in chips
    }
    labels = np.array([joined.get(name, name) for name in oid], dtype=object)
    return [Grouping(labels, "object", column.name, distinct=True)]


# Bit 25 of infobitssci marks an image whose calibration failed, mostly for cloud.
_BAD_CALIBRATION = 2**25
# The values of procstatus that do not concern the flux: no reference source nearby (57), no
# reference catalogue (58), and a start date that was reset (62).
_HARMLESS = {"0", "57", "58", "62"}
# This one says only that bad pixels may matter, and can mark every epoch of a good field.
_BAD_PIXELS = "56"
_COUNTS = {"forcediffimflux": "forcediffimfluxunc", "forcediffimfluxap": "forcediffimfluxuncap"}


def _is_forced(fields: Fields) -> bool:
    return fields.has("forcediffimflux")


@archive("ztf-forced", "jd, forcediffimflux and forcediffimfluxunc", _is_forced, "ztf", "zfps")
def forced(fields: Fields) -> ArchiveReading:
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
    return ArchiveReading(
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


def _is_alerts(fields: Fields) -> bool:
    pairs = (fields.has(flux, errors[0]) for flux, errors in _DIFFERENCES.items())
    return any(pairs) or fields.has("isdiffpos") or fields.has("magpsf_corr")


@archive("ztf-alerts", "jd or mjd, magpsf and sigmapsf", _is_alerts, "ztf")
def alerts(fields: Fields) -> ArchiveReading:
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
    return ArchiveReading(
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
