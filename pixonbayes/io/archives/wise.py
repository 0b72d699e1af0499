"""WISE and NEOWISE single exposures, and AllWISE's multi-epoch table, as IRSA serves them.

Magnitudes are on the Vega system. Some flags are strings with one character for each band.
"""

import numpy as np

from pixonbayes._runtime.arrays import Array
from pixonbayes.io.archives.fields import Archive, ArchiveReading, Fields
from pixonbayes.io.columns.groups import Grouping

# The AB magnitude less the Vega magnitude, in W1 to W4.
_TO_AB = (2.699, 3.339, 5.174, 6.620)
# Arcseconds within which detections are one source: half the width of the PSF.
_MATCH_RADIUS = 3.0
# A place on the sky with less than this share of the rows holds stray detections, not an object.
_MIN_SHARE = 0.1


def _recognises(fields: Fields) -> bool:
    return any(fields.has(f"w{band}mpro{end}") for band in "1234" for end in ("", "_ep"))


def _read(fields: Fields) -> ArchiveReading:
    curves = []
    for index, offset in enumerate(_TO_AB):
        band = f"w{index + 1}"
        notices = fields.note(
            f"WISE's magnitudes are Vega: multiply fluxes by {10 ** (-0.4 * offset):.4g} for mJy."
        )
        quality = _character(fields, "ph_qual", index)
        flagged = {
            name: ~np.isin(_character(fields, name, index), ("0", ""))
            for name in ("cc_flags", "moon_masked")
        }
        for end in ("", "_ep"):
            curves += fields.curve(
                ["mjd"],
                f"{band}mpro{end}",
                [f"{band}sigmpro{end}"],
                "mag",
                band=band.upper(),
                flagged=flagged,
                limits=quality == "U",
                notices=notices,
            )
    objects, strays = _objects(fields)
    frames = {name: fields.numbers(name) == 0 for name in ("qual_frame", "qi_fact")}
    others = {"saa_sep": fields.numbers("saa_sep") <= 0, "a position off the source": strays}
    return ArchiveReading(curves, objects, frames | others)


def _character(fields: Fields, name: str, index: int) -> Array:
    """Return one band's character of a flag, whose leading zeros a program may have dropped."""
    width = 4 if name == "cc_flags" or fields.has("w1mpro_ep") or fields.has("w3mpro") else 2
    flags = (flag.zfill(width) if flag.isdigit() else flag for flag in fields.text(name))
    return np.array([flag[index : index + 1] for flag in flags])


def _objects(fields: Fields) -> tuple[list[Grouping], Array]:
    """Return the objects, by their numbers or else their positions, and the mask of stray rows."""
    source = fields.sources(fields.numbers("ra"), fields.numbers("dec"), _MATCH_RADIUS)
    is_common = np.bincount(source)[source] >= _MIN_SHARE * len(source)
    named = fields.objects("cntr_01", "source_id_mf", "cntr_mf", "allwise_cntr")
    if named:
        # NEOWISE writes 0, or nothing, for a detection that it did not match to AllWISE.
        labels = np.where(named[0].labels == "0", "", named[0].labels)
        named = [named[0]._replace(labels=labels)]
        if len(set(labels) - {""}) > 1:
            return named, np.zeros(len(source), dtype=bool)
    if not is_common.any():
        is_common[:] = True
    labels = np.array([f"source{n}" if n else "" for n in source * is_common], dtype=object)
    return [*named, Grouping(labels, "object", distinct=True)], ~is_common & (source > 0)


ARCHIVE = Archive(
    "wise", "mjd, w1mpro and w1sigmpro, or their kin", _recognises, _read, ("neowise", "allwise")
)
