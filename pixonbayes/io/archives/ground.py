"""The surveys from the ground, other than ZTF: ASAS-SN, ATLAS, Pan-STARRS and Rubin."""

import re
from dataclasses import replace

import numpy as np

from pixonbayes.data.clocks import MJD
from pixonbayes.io.archives.fields import ArchiveReading, Fields, archive, key_of
from pixonbayes.io.columns.groups import Grouping

_ASAS_SN_TIMES = ("hjd", "jd", "mjd")
_CAMERAS = ("camera", "cam")
_PLACEHOLDER = 99.99


def _is_asas_sn(fields: Fields) -> bool:
    has_cameras = all(re.fullmatch(r"b[a-zA-Z]", name) for name in set(fields.text(*_CAMERAS)))
    return fields.has("asas_sn_id") or fields.has("limit", "fwhm", "mag", "flux") or has_cameras


@archive("asas-sn", "HJD or JD, and flux or mag with its error", _is_asas_sn, "sky-patrol")
def asas_sn(fields: Fields) -> ArchiveReading:
    """ASAS-SN: both versions of Sky Patrol, its Python client, and the photometry database.

    A non-detection has a limit for its magnitude and 99.99 for that magnitude's error, but its flux
    is still a measurement. A failed measurement has 99.99 for the flux's error too.
    """
    flux_errors, magnitude_errors = ("flux_err", "flux_error"), ("mag_err", "mag_error")
    failed = np.isclose(fields.numbers(*flux_errors), _PLACEHOLDER)
    limits = fields.numbers(*magnitude_errors) > 99
    curves = []
    for flux in ("flux", "flux_mJy"):
        curves += fields.curve(
            _ASAS_SN_TIMES, flux, flux_errors, "mJy", scale=np.where(failed, np.nan, 1.0)
        )
    curves += fields.curve(_ASAS_SN_TIMES, "mag", magnitude_errors, "mag", limits=limits)
    return ArchiveReading(
        curves,
        fields.bands("filter", "phot_filter", "band")
        + fields.telescopes(*_CAMERAS)
        + fields.objects("asas_sn_id"),
        {"quality": np.isin(fields.text("quality"), ("B", "b"))},
    )


_ATLAS_ORDER = "MJD m dm uJy duJy F err chi/N RA Dec x y maj min phi apfit mag5sig Sky Obs"
_ATLAS_BANDS = ("F", "filter", "band")
# Beyond these the photometry has failed. The FAQ's further cuts remove mostly sound points.
_MAX_ERROR = 10_000
_MIN_DEPTH = 10
# The dates, as MJD, near which the reference images were replaced.
_NEW_REFERENCES = (58417, 58882)
# An exposure's name starts with its telescope and camera, as in 02a59103o0716o.
_EXPOSURE = re.compile(r"(\d\d[a-z])\d{5}")


def _is_atlas(fields: Fields) -> bool:
    if any(map(fields.has, ("chi/N", "mag5sig", "apfit"))):
        return fields.has("uJy", "duJy") or fields.has("m", "dm", "F")
    # Other surveys write ujy and dujy too, so a table cut down to those needs ATLAS's filters.
    bands = set(fields.text(*_ATLAS_BANDS))
    is_spelt = any(column.name == "duJy" for column in fields.table.columns)
    return fields.has("uJy", "duJy") and (bool(bands & {"c", "o"}) or (bands == {""} and is_spelt))


@archive("atlas", "MJD, uJy and duJy", _is_atlas, order=_ATLAS_ORDER)
def atlas(fields: Fields) -> ArchiveReading:
    """ATLAS's forced-photometry server, and nightly stacks of its output.

    The rules are from the server's description of its output and from its FAQ. A magnitude with a
    minus sign stands for a negative flux.
    """
    time = fields.numbers("MJD")
    steps = [f"{date}" for date in _NEW_REFERENCES if np.any(time < date) and np.any(time > date)]
    message = (
        f"ATLAS replaced its reference images near MJD {' and '.join(steps)}. Difference fluxes "
        "can step there; those from reduced images do not."
    )
    notices = fields.note(message) if steps else ()
    curves = fields.curve(["MJD", "JD"], "uJy", ["duJy"], "uJy", notices=notices)
    for curve in fields.curve(["MJD", "JD"], "m", ["dm"], "mag", notices=notices):
        signed = curve.flux.numbers
        size = replace(curve.flux, numbers=np.abs(signed))
        curves.append(
            curve._replace(flux=size, scale=np.where(signed == 0, np.nan, np.sign(signed)))
        )

    groupings = fields.bands(*_ATLAS_BANDS)
    units = [found[1] if (found := _EXPOSURE.match(name)) else "" for name in fields.text("Obs")]
    if any(units):
        groupings.append(Grouping(np.array(units, dtype=object), "site", "Obs"))
    flagged = {
        "err": fields.is_set("err"),
        f"duJy of {_MAX_ERROR} or more": fields.numbers("duJy") >= _MAX_ERROR,
        f"mag5sig under {_MIN_DEPTH}": fields.numbers("mag5sig") < _MIN_DEPTH,
    }
    return ArchiveReading(curves, groupings, flagged)


_PAN_STARRS_FILTERS = {str(number): band for number, band in enumerate("grizy", start=1)}
# The share of the PSF that must fall on sound pixels.
_MIN_COVERAGE = 0.9
# The bits of infoFlag that mean a bad measurement: a failed fit or PSF, saturation,
# a defect, a cosmic ray, or no sky or moments.
_BAD_BITS = 0x3BC88


def _is_pan_starrs(fields: Fields) -> bool:
    marks = ("filterID", "objID", "detectID", "psfQfPerfect")
    return fields.has("obsTime") and any(map(fields.has, marks))


@archive("pan-starrs", "obsTime, psfFlux and psfFluxErr", _is_pan_starrs, "ps1")
def pan_starrs(fields: Fields) -> ArchiveReading:
    """Pan-STARRS1's detections and forced measurements, as MAST serves them.

    obsTime is an MJD, fluxes are in Jy, and −999 stands for no value.
    """
    curves = []
    for flux in ("psfFlux", "FpsfFlux", "apFlux", "FapFlux", "kronFlux", "FkronFlux"):
        curves += fields.curve(["obsTime"], flux, [f"{flux}Err"], "Jy", origin=MJD)
    bits = np.nan_to_num(fields.numbers("infoFlag", "FinfoFlag"), posinf=0, neginf=0).clip(0, 2**62)
    coverage = fields.numbers("psfQfPerfect", "FpsfQfPerfect")
    # These describe how the measurement was made and used.
    fields.pass_over("infoFlag2", "FinfoFlag2", "infoFlag3", "FinfoFlag3")
    return ArchiveReading(
        curves,
        fields.bands("filterID", "filter", "filterType", aliases=_PAN_STARRS_FILTERS)
        + fields.objects("objID"),
        {
            f"psfQfPerfect under {_MIN_COVERAGE}": coverage < _MIN_COVERAGE,
            "infoFlag": bits.astype(np.int64) & _BAD_BITS != 0,
        },
    )


_RUBIN_TIMES = ("midpointMjdTai", "expMidptMJD", "midPointTai")
# Each flux, with the flag that says that its measurement failed.
_RUBIN_FLUXES = {
    "psfDiffFlux": "psfDiffFlux_flag",
    "psfFlux": "psfFlux_flag",
    "psFlux": "psfFlux_flag",
    "scienceFlux": "forced_PsfFlux_flag",
    "totFlux": "forced_PsfFlux_flag",
    "apFlux": "apFlux_flag",
}
_PIXELS = (
    "bad edge offimage nodata nodataCenter saturated saturatedCenter crCenter interpolatedCenter "
    "suspectCenter streakCenter"
)
_FLAGS = [
    *(f"pixelFlags_{fault}" for fault in _PIXELS.split()),
    "diff_PixelFlags_nodataCenter",
    "invalidPsfFlag",
]
# Its other flags concern other measurements, or describe the source: many good rows have them.
_ORDINARY = re.compile(
    r"(diff)?pixelflags.*|(centroid|shape|trail|dipole|(forced)?(ap|psf?|psfdiff|science)flux)flag.*"
    r"|is(dipole|negative)|dipolefitattempted|glinttrail|hasstamp"
)


def _is_rubin(fields: Fields) -> bool:
    return any(map(fields.has, (*_RUBIN_TIMES, "diaObjectId", "psfDiffFlux")))


@archive("rubin", "midpointMjdTai or expMidptMJD, psfFlux and psfFluxErr", _is_rubin, "lsst")
def rubin(fields: Fields) -> ArchiveReading:
    """Rubin's forced sources and difference-image sources, in its data previews and alerts.

    Times are MJD, and fluxes are in nJy. The flux in the difference image is preferred, as it is
    free of the host. That is psfDiffFlux in a table of forced sources, and psfFlux where there is
    none.
    """
    curves = []
    for flux, flag in _RUBIN_FLUXES.items():
        failed = {flag: fields.is_set(flag)}
        curves += fields.curve(
            [*_RUBIN_TIMES, "mjd"], flux, [f"{flux}Err"], "nJy", origin=MJD, flagged=failed
        )
    names = (column.name for column in fields.table.columns)
    fields.pass_over(*(name for name in names if _ORDINARY.fullmatch(key_of(name))))
    withdrawn = fields.numbers("timeWithdrawnMjdTai", "time_withdrawn") > 0
    return ArchiveReading(
        curves,
        fields.bands("band_name", "band", "filterName") + fields.objects("diaObjectId", "objectId"),
        {flag: fields.is_set(flag) for flag in _FLAGS} | {"being withdrawn": withdrawn},
    )
