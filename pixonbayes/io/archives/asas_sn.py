"""ASAS-SN: both versions of Sky Patrol, its Python client, and the photometry database.

A non-detection has a limit for its magnitude and 99.99 for that magnitude's error, but its flux is
still a measurement. A failed measurement has 99.99 for the flux's error too.
"""

import re

import numpy as np

from pixonbayes.io.archives.fields import Archive, ArchiveReading, Fields

_TIMES = ("hjd", "jd", "mjd")
_CAMERAS = ("camera", "cam")
_PLACEHOLDER = 99.99


def _recognises(fields: Fields) -> bool:
    has_cameras = all(re.fullmatch(r"b[a-zA-Z]", name) for name in set(fields.text(*_CAMERAS)))
    return fields.has("asas_sn_id") or fields.has("limit", "fwhm", "mag", "flux") or has_cameras


def _read(fields: Fields) -> ArchiveReading:
    flux_errors, magnitude_errors = ("flux_err", "flux_error"), ("mag_err", "mag_error")
    failed = np.isclose(fields.numbers(*flux_errors), _PLACEHOLDER)
    limits = fields.numbers(*magnitude_errors) > 99
    curves = []
    for flux in ("flux", "flux_mJy"):
        curves += fields.curve(
            _TIMES, flux, flux_errors, "mJy", scale=np.where(failed, np.nan, 1.0)
        )
    curves += fields.curve(_TIMES, "mag", magnitude_errors, "mag", limits=limits)
    return ArchiveReading(
        curves,
        fields.bands("filter", "phot_filter", "band")
        + fields.telescopes(*_CAMERAS)
        + fields.objects("asas_sn_id"),
        {"quality": np.isin(fields.text("quality"), ("B", "b"))},
    )


ARCHIVE = Archive(
    "asas-sn", "HJD or JD, and flux or mag with its error", _recognises, _read, ("sky-patrol",)
)
