"""Light curves with a mask, as pyPetal and `calibrate` write them."""

from pixonbayes.io.archives.fields import ArchiveReading, Fields, archive

_ORDER = ("x", "y", "yerr", "mask")


def _is_pypetal(fields: Fields) -> bool:
    return fields.has(*_ORDER) and len(fields.table.columns) == len(_ORDER)


@archive("pypetal", "x, y, yerr and mask", _is_pypetal, order=" ".join(_ORDER))
def pypetal(fields: Fields) -> ArchiveReading:
    curves = fields.curve(["x"], "y", ["yerr"], "") if fields.has("mask") else []
    # pyPetal does not record whether it was given fluxes or magnitudes.
    curves = [curve._replace(magnitudes=None) for curve in curves]
    return ArchiveReading(curves, [], {"mask": fields.is_set("mask")})


# The time comes first, under whatever heading states its origin.
_COLUMNS = ("flux", "error", "telescope", "outlier")


def _is_merged(fields: Fields) -> bool:
    return tuple(column.name for column in fields.table.columns[1:]) == _COLUMNS


@archive("merged", "time, flux, error, telescope and outlier", _is_merged)
def merged(fields: Fields) -> ArchiveReading:
    # A fit finds its own outliers, and sets them aside only on request.
    count = fields.is_set("outlier").sum()
    kept = f"kept the rows marked as outliers, {count} in all. --robust sets outliers aside."
    time, notices = fields.table.columns[0].name, fields.note(kept) if count else ()
    curves = fields.curve([time], "flux", ["error"], "", notices=notices)
    curves = [curve._replace(magnitudes=None) for curve in curves if fields.has("outlier")]
    return ArchiveReading(curves, fields.telescopes("telescope"))
