"""Rubin's forced sources and difference-image sources, in its data previews and alerts.

Times are MJD, and fluxes are in nJy. The flux in the difference image is preferred, as it is free
of the host. That is psfDiffFlux in a table of forced sources, and psfFlux where there is none.
"""

import re

from pixonbayes.data.clocks import MJD
from pixonbayes.io.archives.fields import Archive, ArchiveReading, Fields, key_of

_TIMES = ("midpointMjdTai", "expMidptMJD", "midPointTai")
# Each flux, with the flag that says that its measurement failed.
_FLUXES = {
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


def _recognises(fields: Fields) -> bool:
    return any(map(fields.has, (*_TIMES, "diaObjectId", "psfDiffFlux")))


def _read(fields: Fields) -> ArchiveReading:
    curves = []
    for flux, flag in _FLUXES.items():
        failed = {flag: fields.is_set(flag)}
        curves += fields.curve(
            [*_TIMES, "mjd"], flux, [f"{flux}Err"], "nJy", origin=MJD, flagged=failed
        )
    names = (column.name for column in fields.table.columns)
    fields.pass_over(*(name for name in names if _ORDINARY.fullmatch(key_of(name))))
    withdrawn = fields.numbers("timeWithdrawnMjdTai", "time_withdrawn") > 0
    return ArchiveReading(
        curves,
        fields.bands("band_name", "band", "filterName") + fields.objects("diaObjectId", "objectId"),
        {flag: fields.is_set(flag) for flag in _FLAGS} | {"being withdrawn": withdrawn},
    )


ARCHIVE = Archive(
    "rubin", "midpointMjdTai or expMidptMJD, psfFlux and psfFluxErr", _recognises, _read, ("lsst",)
)
