"""The light curves that pyPetal writes, whose mask is true for a point that it rejected."""

from pixonbayes.io.archives.fields import Fields
from pixonbayes.io.archives.survey import Archive, Survey

_ORDER = ("x", "y", "yerr", "mask")


def _recognises(fields: Fields) -> bool:
    return fields.has(*_ORDER) and len(fields.table.columns) == len(_ORDER)


def _read(fields: Fields) -> Survey:
    curves = fields.curve(["x"], "y", ["yerr"], "") if fields.has("mask") else []
    # pyPetal does not record whether it was given fluxes or magnitudes.
    curves = [curve._replace(magnitudes=None) for curve in curves]
    return Survey(curves, [], {"mask": fields.is_set("mask")})


ARCHIVE = Archive("pypetal", "x, y, yerr and mask", _recognises, _read, order=_ORDER)
