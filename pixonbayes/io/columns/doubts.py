"""Reasons to doubt the reading of a table that follows no archive's rules."""

import re

import numpy as np

from pixonbayes._runtime.arrays import Array
from pixonbayes._runtime.labels import excerpt, listing
from pixonbayes._runtime.messages import Notice
from pixonbayes.io.column_names import role_of, words
from pixonbayes.io.columns.roles import Roles
from pixonbayes.io.table import Column, Table
from pixonbayes.io.units import is_flux_unit

# Apparent, absolute and instrumental magnitudes of active nuclei are of this size.
_MAGNITUDE_SIZES = (8.0, 30.0)
# Relative to that size: 0.4 mag of variability, and errors of 0.15 mag, at 16th magnitude. Few
# campaigns in flux vary so little. A column that is named as flux must vary less still.
_MAGNITUDE_SPREAD = 0.025
_NAMED_FLUX_SPREAD = 0.01
_MAGNITUDE_ERROR = 0.01
# Magnitudes: no active nucleus varies by so much about its mean, or is measured so badly.
_UNLIKE_MAGNITUDES = (1.5, 0.5)
_REMEDY = (
    "If they are magnitudes, head their column 'mag', or use --magnitudes if every file has them."
)


def doubt_flux(table: Table, roles: Roles, values: Array, error: Array) -> list[Notice]:
    """Return the signs that values which were read as linear flux are not."""
    flux, doubt = roles.flux, ""
    if is_flux_unit(flux.unit):
        return []
    is_named = role_of(flux.name) == "flux" and flux.name.lower() != "y"
    level = float(np.median(values))
    spread = float(np.subtract(*np.percentile(values, [84, 16]))) / 2
    low, high = _MAGNITUDE_SIZES
    around = words(" ".join([*table.preamble, roles.error.name, roles.error.unit]))
    if re.match(r"(log|lg|ln)(10)?([^a-z]|[fl]|$)", flux.name, re.IGNORECASE):
        doubt = (
            f"column {table.title(flux)} is named as a logarithm, but was read as linear flux. If "
            "it is in dex, add [dex] to its name."
        )
    elif (
        low < abs(level) < high
        and spread < abs(level) * (_NAMED_FLUX_SPREAD if is_named else _MAGNITUDE_SPREAD)
        and np.median(error) < abs(level) * _MAGNITUDE_ERROR
    ):
        doubt = (
            f"values near {level:.3g} that vary by {100 * spread / abs(level):.1g}% look like "
            f"magnitudes, but were read as fluxes. {_REMEDY}"
        )
    elif not is_named and {"dm", "mag", "mags", "magerr", "magnitude", "magnitudes"} & set(around):
        doubt = f"the file mentions magnitudes, but the values were read as fluxes. {_REMEDY}"
    return [Notice("units-unclear", f"{table.name}: {doubt}")] if doubt else []


def doubt_magnitudes(table: Table, roles: Roles, values: Array, error: Array) -> list[Notice]:
    """Return a notice if --magnitudes, which serves every file, seems to have met fluxes."""
    flux = roles.flux
    is_named = is_flux_unit(flux.unit) or (role_of(flux.name) == "flux" and flux.name != "y")
    spread, typical_error = _UNLIKE_MAGNITUDES
    if not (is_named or np.std(values) > spread or np.median(error) > typical_error):
        return []
    message = (
        f"{table.name}: column {table.title(flux)} looks like flux, but --magnitudes applies to "
        "every file. If it is flux, leave that out, and head the other files' magnitudes 'mag'."
    )
    return [Notice("units-unclear", message)]


def doubt_error_unit(table: Table, roles: Roles) -> Notice:
    """Return the notice for an error whose unit cannot be converted to that of its flux."""
    message = (
        f"{table.name}: the flux's unit is '{excerpt(roles.flux.unit)}' and the error's is "
        f"'{excerpt(roles.error.unit)}', but both were read as they stand. Give them in one unit."
    )
    return Notice("units-unclear", message)


def flag_columns(table: Table, roles: Roles) -> list[Column]:
    """Return the columns that seem to be masks or flags."""
    return [
        column
        for column in table.columns
        if (role_of(column.name) == "flag" or column.is_boolean)
        and column not in (roles.time, roles.flux, roles.error)
    ]


def doubt_flags(table: Table, flags: list[Column], rows: Array) -> list[Notice]:
    """Return a notice if any of these flags tells the kept rows apart, or is set for them all."""
    marking = [
        table.title(column)
        for column in flags
        if column.is_set[rows].any() or len(set(column.labels()[rows])) > 1
    ]
    if not marking:
        return []
    message = (
        f"{table.name}: the mask or flag in column {listing(marking)} was not applied, as its "
        "meaning is not known. Remove the bad rows, or name the file's archive with --format."
    )
    return [Notice("flags-ignored", message)]
