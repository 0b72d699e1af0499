"""Rubin's forced sources and difference-image sources, in its data previews and alerts.

Times are MJD, and fluxes are in nJy.
"""

from pixonbayes.data.clocks import MJD
from pixonbayes.io.archives.fields import Fields
from pixonbayes.io.archives.survey import Archive, Survey

_TIMES = ("midpointMjdTai", "expMidptMJD", "midPointTai")
# Each flux, with the flag that says that its measurement failed.
_FLUXES = {
    "psfFlux": "psfFlux_flag",
    "psFlux": "psfFlux_flag",
    "psfDiffFlux": "psfDiffFlux_flag",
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


def _recognises(fields: Fields) -> bool:
    return any(map(fields.has, (*_TIMES, "diaObjectId", "psfDiffFlux")))


def _read(fields: Fields) -> Survey:
    curves = []
    for flux, flag in _FLUXES.items():
        failed = {flag: fields.is_set(flag)}
        curves += fields.curve(
            [*_TIMES, "mjd"], flux, [f"{flux}Err"], "nJy", origin=MJD, flagged=failed
        )
    return Survey(
        curves,
        fields.bands("band", "filterName") + fields.objects("diaObjectId", "objectId"),
        {flag: fields.is_set(flag) for flag in _FLAGS},
    )


ARCHIVE = Archive(
    "rubin", "midpointMjdTai or expMidptMJD, psfFlux and psfFluxErr", _recognises, _read, ("lsst",)
)
