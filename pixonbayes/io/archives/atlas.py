"""ATLAS's forced-photometry server, and nightly stacks of its output.

The rules are from the server's description of its output and from its FAQ. A magnitude with a
minus sign stands for a negative flux.
"""

import re
from dataclasses import replace

import numpy as np

from pixonbayes.io.archives.fields import Archive, ArchiveReading, Fields
from pixonbayes.io.columns.groups import Grouping

_ORDER = "MJD m dm uJy duJy F err chi/N RA Dec x y maj min phi apfit mag5sig Sky Obs"
_BANDS = ("F", "filter", "band")
# Beyond these the photometry has failed. The FAQ's further cuts remove mostly sound points.
_MAX_ERROR = 10_000
_MIN_DEPTH = 10
# The dates, as MJD, near which the reference images were replaced.
_NEW_REFERENCES = (58417, 58882)
# An exposure's name starts with its telescope and camera, as in 02a59103o0716o.
_EXPOSURE = re.compile(r"(\d\d[a-z])\d{5}")


def _recognises(fields: Fields) -> bool:
    if any(map(fields.has, ("chi/N", "mag5sig", "apfit"))):
        return fields.has("uJy", "duJy") or fields.has("m", "dm", "F")
    # Other surveys write ujy and dujy too, so a table cut down to those needs ATLAS's filters.
    bands = set(fields.text(*_BANDS))
    is_spelt = any(column.name == "duJy" for column in fields.table.columns)
    return fields.has("uJy", "duJy") and (bool(bands & {"c", "o"}) or (bands == {""} and is_spelt))


def _read(fields: Fields) -> ArchiveReading:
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

    groupings = fields.bands(*_BANDS)
    units = [found[1] if (found := _EXPOSURE.match(name)) else "" for name in fields.text("Obs")]
    if any(units):
        groupings.append(Grouping(np.array(units, dtype=object), "site", "Obs"))
    flagged = {
        "err": fields.is_set("err"),
        f"duJy of {_MAX_ERROR} or more": fields.numbers("duJy") >= _MAX_ERROR,
        f"mag5sig under {_MIN_DEPTH}": fields.numbers("mag5sig") < _MIN_DEPTH,
    }
    return ArchiveReading(curves, groupings, flagged)


ARCHIVE = Archive("atlas", "MJD, uJy and duJy", _recognises, _read, order=tuple(_ORDER.split()))
