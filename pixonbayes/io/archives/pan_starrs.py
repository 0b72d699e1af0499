"""Pan-STARRS1's detections and forced measurements, as MAST serves them.

obsTime is an MJD, fluxes are in Jy, and −999 stands for no value.
"""

import numpy as np

from pixonbayes.data.clocks import MJD
from pixonbayes.io.archives.fields import Archive, ArchiveReading, Fields

_FILTERS = {str(number): band for number, band in enumerate("grizy", start=1)}
# The share of the PSF that must fall on sound pixels.
_MIN_COVERAGE = 0.9
# The bits of infoFlag that mean a bad measurement: a failed fit or PSF, saturation,
# a defect, a cosmic ray, or no sky or moments.
_BAD_BITS = 0x3BC88


def _recognises(fields: Fields) -> bool:
    marks = ("filterID", "objID", "detectID", "psfQfPerfect")
    return fields.has("obsTime") and any(map(fields.has, marks))


def _read(fields: Fields) -> ArchiveReading:
    curves = []
    for flux in ("psfFlux", "FpsfFlux", "apFlux", "FapFlux", "kronFlux", "FkronFlux"):
        curves += fields.curve(["obsTime"], flux, [f"{flux}Err"], "Jy", origin=MJD)
    bits = np.nan_to_num(fields.numbers("infoFlag", "FinfoFlag"), posinf=0, neginf=0).clip(0, 2**62)
    coverage = fields.numbers("psfQfPerfect", "FpsfQfPerfect")
    # These describe how the measurement was made and used.
    fields.pass_over("infoFlag2", "FinfoFlag2", "infoFlag3", "FinfoFlag3")
    return ArchiveReading(
        curves,
        fields.bands("filterID", "filter", "filterType", aliases=_FILTERS)
        + fields.objects("objID"),
        {
            f"psfQfPerfect under {_MIN_COVERAGE}": coverage < _MIN_COVERAGE,
            "infoFlag": bits.astype(np.int64) & _BAD_BITS != 0,
        },
    )


ARCHIVE = Archive("pan-starrs", "obsTime, psfFlux and psfFluxErr", _recognises, _read, ("ps1",))
