"""A folder of one object's SDSS spectra, as spec-PLATE-MJD-FIBER.fits or its later kin.

The lite and the full files both hold the coadded spectrum in their first table: flux, loglam
(log₁₀ of the vacuum wavelength in Å), ivar and and_mask, in either letter case.
"""

import io
from pathlib import Path
from typing import NamedTuple

import numpy as np

from pixonbayes._runtime.arrays import Array
from pixonbayes._runtime.folders import user_path
from pixonbayes._runtime.messages import InputError, Notice, excerpt, listing
from pixonbayes.io.files import read_bytes
from pixonbayes.io.formats.libraries import read_by

UNIT = "1e-17 erg/s/cm2/Angstrom"
_SUFFIXES = (".fits", ".fit", ".fits.gz")
# A bit of the mask that is set in more than this share of the pixels describes the whole fibre.
_WHOLE_FIBRE = 0.25
# Degrees between two fibres that are on one object: the width of the larger kind of fibre.
_SAME_OBJECT = 3 / 3600
# Days. The exposures of one plugging all lie this near to the night by which the file is named.
_LONGEST_PLUGGING = 400


class Coadd(NamedTuple):
    """One file. `error` is NaN where a pixel is masked; `remark` says if the time is in doubt."""

    time: float
    file: str
    wavelength: Array
    flux: Array
    error: Array
    place: Array
    remark: str


def read_sdss_folder(folder: Path, name: str) -> tuple[list[Coadd], tuple[Notice, ...]]:
    """Return the spectra in a folder and its subfolders, in order of MJD, and any notes."""
    folder = user_path(folder)
    # A download may hold a spectrum twice, in lite/ and in full/.
    paths = {
        path.name.removesuffix(".gz"): path
        for path in sorted([*folder.glob("*/*/*"), *folder.glob("*/*"), *folder.glob("*")])
        if path.name.lower().endswith(_SUFFIXES) and not path.name.startswith(".")
    }
    if not paths:
        raise InputError(
            f"{name} is a folder with no SDSS spectra, such as spec-7338-56660-0733.fits. For "
            "other spectra, give a text file that lists each one's file and date."
        )
    coadds = [
        _read_coadd(path, file, f"{name}: {excerpt(file, 200)}") for file, path in paths.items()
    ]
    placed = [one for one in coadds if np.isfinite(one.place).all()]
    for one in placed:
        east, north = (one.place - placed[0].place + 180) % 360 - 180
        if np.hypot(east * np.cos(np.radians(one.place[1])), north) > _SAME_OBJECT:
            raise InputError(
                f"{name}: {listing([placed[0].file, one.file])} are of different objects. "
                "Give each object its own folder."
            )
    notices = []
    for remark in sorted({one.remark for one in coadds} - {""}):
        files = listing([one.file for one in coadds if one.remark == remark], most=3)
        notices.append(Notice("archive-note", f"{name}: {remark}: {files}."))
    return sorted(coadds, key=lambda one: (one.time, one.file)), tuple(notices)


def _read_coadd(path: Path, file: str, name: str) -> Coadd:
    from astropy.io import fits

    content = io.BytesIO(read_bytes(path, name))
    with read_by("astropy", "an SDSS spectrum", name), fits.open(content) as units:
        header, table = units[0].header, units[1].data if len(units) > 1 else None
        names = {column.lower() for column in getattr(table, "names", ())}
        if table is None or not {"flux", "loglam", "ivar"} <= names or "MJD" not in header:
            raise InputError(
                f"{name} is not an SDSS spectrum, which has MJD in its header and a table of "
                "flux, loglam and ivar. Move it out of the folder."
            )
        flux, loglam, ivar = (np.array(table[one], float) for one in ("flux", "loglam", "ivar"))
        mask = np.array(table["and_mask"] if "and_mask" in names else 0 * ivar, np.int64)
        bits = (mask[:, None] >> np.arange(32)) & 1
        is_sound = (ivar > 0) & ~bits[:, bits.mean(axis=0) <= _WHOLE_FIBRE].any(axis=1)
        error = 1 / np.sqrt(np.where(is_sound, ivar, np.nan))
        # TAI counts seconds from MJD 0.
        start, stop = (float(header.get(key) or 0) / 86400 for key in ("TAI-BEG", "TAI-END"))
        time, remark = (start + max(start, stop)) / 2, ""
        if abs(start - header["MJD"]) > _LONGEST_PLUGGING:
            time, remark = float(header["MJD"]), "these have only a whole MJD for their time"
        elif stop - start > 1:
            remark = "these add up several nights, and were put midway between the first and last"
        place = np.array([header.get(key, np.nan) for key in ("PLUG_RA", "PLUG_DEC")], float)
    return Coadd(time, file, 10**loglam, flux, error, place, remark)
