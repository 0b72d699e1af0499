"""Bringing the description of an older result up to the present format, a version at a time.

A step rewrites one record's fields as JSON, and never imports a class, which may change under it.
Fields that were only added need no step: the schema gives their earlier values.
"""

from collections.abc import Callable
from typing import Any

from pixonbayes.results.format import schema

Fields = dict[str, Any]


def _from_1(record: str, fields: Fields) -> Fields:
    """Format 1 used the classes' private names, and held the best fit as a bare mapping."""
    if record not in ("fit", "map"):
        return fields
    for_spectra = ("psi_map", "background_map", "pixon_size_map", "pixon_velocity_size_map")
    best = dict.fromkeys(for_spectra) | fields["best"]["mapping"]
    renamed = {name.removeprefix("_"): value for name, value in fields.items()}
    return renamed | {"best": {"class": "best", "fields": best}}


# By the version that each step reads.
_STEPS: dict[int, Callable[[str, Fields], Fields]] = {1: _from_1}


def migrate(record: str, fields: Fields, version: int) -> Fields:
    """Return the fields of a record that was saved in `version`, as the present format has them."""
    for older in range(version, schema.FORMAT_VERSION):
        if older in _STEPS:
            fields = _STEPS[older](record, fields)
    return fields
