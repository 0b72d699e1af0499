"""Reading a light curve from a file or a table."""

import os
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from pixonbayes._plumbing.arrays import Array
from pixonbayes._plumbing.labels import excerpt, listing
from pixonbayes._plumbing.messages import InputError, Notice
from pixonbayes.data.light_curve import LightCurve
from pixonbayes.io.column_names import role_of, words
from pixonbayes.io.columns import (
    Roles,
    days,
    find_column,
    given_roles,
    guess_roles,
    holds_magnitudes,
)
from pixonbayes.io.groups import (
    EVERY_GROUP,
    check_merge,
    find_groupings,
    select_rows,
    telescope_labels,
)
from pixonbayes.io.missing import is_missing
from pixonbayes.io.sources import is_path, load_table, split_selectors
from pixonbayes.io.table import Table

# The AB magnitude of 1 mJy. A fixed zero point keeps the ratios between curves.
MAGNITUDE_ZERO_POINT = 16.4
_MAX_MAGNITUDE = 50.0


class Epochs(NamedTuple):
    """What a `LightCurve` is made of, which may be too little for one."""

    time: Array
    flux: Array
    error: Array
    labels: Array | None
    name: str
    notices: Sequence[Notice]


def read_light_curve(
    source: Any,
    *,
    columns: Sequence[str | int] | None = None,
    magnitudes: bool | None = None,
    calibrate: bool = False,
) -> LightCurve:
    """Read one light curve. docs/input.md lists the formats.

    Args:
        source: A path, a pandas frame, an Astropy table, an array with one row an epoch, or a
            tuple (time, flux, error). "PATH@NAME" picks one curve from a file by its label, its
            column's name, or its position from 1.
        columns: Names, or positions from 1, of the time, the flux, the error and optionally
            the labels. By default they are found by name, or else by order.
        magnitudes: Whether the values are magnitudes, to be converted to flux. By default the
            column's name or unit decides.
        calibrate: The telescopes are yet to be intercalibrated, so let them disagree.

    Raises:
        InputError: If the source is unreadable or ambiguous, or is not a usable curve.
    """
    if isinstance(source, LightCurve):
        return source
    epochs = read_epochs(source, columns=columns, magnitudes=magnitudes, calibrate=calibrate)
    return LightCurve(**epochs._asdict())


def read_epochs(
    source: Any, *, columns: Sequence[str | int] | None, magnitudes: bool | None, calibrate: bool
) -> Epochs:
    """Read as `read_light_curve` does, without asking for enough epochs."""
    if isinstance(source, LightCurve):
        return Epochs(*(getattr(source, name) for name in Epochs._fields))
    name = os.fspath(source) if is_path(source) else "light curve"
    source, selectors = split_selectors(name) if is_path(source) else (source, [])
    table = load_table(source, name)
    roles, labels = _choose_columns(table, columns, selectors, magnitudes)
    groupings = find_groupings(table, roles)
    selected = select_rows(table, groupings, labels)
    rows, (time, flux, error), dropped = _usable_rows(table, roles, selected)
    notices = [*roles.notices, *dropped, *_doubt_units(table, roles, magnitudes)]
    if holds_magnitudes(roles.flux) if magnitudes is None else magnitudes:
        flux, error = _to_flux(flux, error, name)
        message = f"{name}: magnitudes were converted to flux, in mJy if they are AB magnitudes."
        notices.append(Notice("magnitudes-converted", message))

    groupings = [grouping._replace(labels=grouping.labels[rows]) for grouping in groupings]
    for grouping in groupings:
        if len(grouping.names) < 2 or (
            calibrate and not (grouping.are_bands or grouping.named_as_bands)
        ):
            continue
        LightCurve(time, flux, error, name=name)  # Groups can only be compared in a valid curve.
        notices += check_merge(time, flux, error, grouping, name, insist=EVERY_GROUP in labels)
    # The blocks of a packed file are its curves, not telescopes.
    telescopes = telescope_labels(groupings[1:] if table.packed else groupings)
    return Epochs(time, flux, error, telescopes, name, notices)


def _choose_columns(
    table: Table, columns: Sequence[str | int] | None, selectors: list[str], magnitudes: bool | None
) -> tuple[Roles, list[str]]:
    """Return the columns, and those of `selectors` that did not pick the flux column."""
    flux, labels = None, []
    for selector in selectors:
        if flux is None and (column := find_column(table, selector)) and column.is_numeric:
            flux = column
        else:
            labels.append(selector)
    if columns is None:
        return guess_roles(table, flux, magnitudes), labels
    roles = given_roles(table, columns)
    if flux not in (None, roles.flux):
        raise InputError(f"{table.name}: the @ and --columns name different fluxes. Give only one.")
    return roles, labels


def _usable_rows(table: Table, roles: Roles, rows: Array) -> tuple[Array, Array, list[Notice]]:
    """Return those of `rows` that are complete, their three values, and a report of the rest."""
    columns = days(table, roles.time), table.numbers(roles.flux), table.numbers(roles.error)
    values = np.array(columns)[:, rows]
    missing = np.any([is_missing(column) for column in values], axis=0)
    if (bad := np.flatnonzero(~missing & (values[2] <= 0))).size:
        raise InputError(
            f"{table.name}, {table.place(rows[bad[0]])}: the error is {values[2, bad[0]]:g}, and "
            f"errors of zero or less ({bad.size} in all) cannot be used. Give positive 1σ "
            f"errors in column {table.title(roles.error)}, or remove those rows."
        )
    notices = []
    if missing.any():
        places = listing([table.place(row) for row in rows[missing]], most=5)
        message = (
            f"{table.name}: dropped {missing.sum()} of {len(rows)} rows with a missing, NaN or "
            f"placeholder value ({places})."
        )
        notices.append(Notice("rows-dropped", message))
    return rows[~missing], values[:, ~missing], notices


def _doubt_units(table: Table, roles: Roles, magnitudes: bool | None) -> list[Notice]:
    doubts = []
    flux, error = roles.flux, roles.error
    if error.unit == "%" or (flux.unit and error.unit and flux.unit != error.unit):
        doubts.append(
            f"the flux's unit is '{excerpt(flux.unit)}' and the error's is "
            f"'{excerpt(error.unit)}', but both were read as they stand. Give them in one unit."
        )
    if magnitudes is None and not holds_magnitudes(flux) and role_of(flux.name) != "flux":
        around = words(" ".join([*table.preamble, error.name]))
        if {"mag", "mags", "magerr", "magnitude", "magnitudes"} & set(around):
            doubts.append(
                "the file mentions magnitudes, but the values were read as fluxes. If they are "
                "magnitudes, use --magnitudes."
            )
    return [Notice("units-unclear", f"{table.name}: {doubt}") for doubt in doubts]


def _to_flux(magnitude: Array, error: Array, name: str) -> tuple[Array, Array]:
    """Return f = 10^(−0.4 (m − m₀)) and its error, 0.4 ln(10) f σ_m."""
    if (largest := np.abs([magnitude, error]).max(initial=0)) > _MAX_MAGNITUDE:
        raise InputError(
            f"{name}: {largest:g} cannot be a magnitude or its error. If the values are fluxes, "
            "leave out --magnitudes and name the column 'flux'."
        )
    flux = 10 ** (-0.4 * (magnitude - MAGNITUDE_ZERO_POINT))
    return flux, 0.4 * np.log(10) * flux * error
