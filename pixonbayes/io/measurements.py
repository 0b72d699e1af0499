"""From a table to its usable fluxes: the checks that light curves and spectra both go through."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pixonbayes._runtime.arrays import Array
from pixonbayes._runtime.labels import excerpt
from pixonbayes._runtime.messages import InputError, Notice
from pixonbayes.data.limits import MIN_EPOCHS
from pixonbayes.data.logarithms import kind_of, to_flux
from pixonbayes.data.reading import Reading
from pixonbayes.io.archives.survey import Survey
from pixonbayes.io.columns import doubts
from pixonbayes.io.columns.errors import standard_error
from pixonbayes.io.columns.groups import (
    EVERY_GROUP,
    Grouping,
    find_groupings,
    select_rows,
    with_one_spelling,
)
from pixonbayes.io.columns.merges import check_distinct
from pixonbayes.io.columns.roles import Roles, find_column, given_roles, guess_roles, kind_of_values
from pixonbayes.io.columns.rows import Usable, usable_rows
from pixonbayes.io.columns.times import Times
from pixonbayes.io.table import Table
from pixonbayes.io.units import ratio


class Measurements(NamedTuple):
    """Linear fluxes with 1σ errors.

    Attributes:
        selected: The mask of the table's rows that were asked for, usable or not.
        rows: The index of each usable one, to which `flux`, `error` and `groupings` belong.
        times: Those of all the table's rows.
    """

    selected: Array
    rows: Array
    times: Times
    flux: Array
    error: Array
    groupings: list[Grouping]
    notices: list[Notice]
    reading: Reading


def measure(
    table: Table,
    selectors: list[str],
    survey: Survey | None = None,
    columns: Sequence[str | int] | None = None,
    magnitudes: bool | None = None,
    *,
    keep_flagged: bool = False,
    negative_masks: bool = False,
) -> Measurements:
    """Choose the columns and rows of one object, convert their units, and find what to doubt."""
    roles, labels = _choose_columns(table, survey, columns, selectors, magnitudes)
    groupings = find_groupings(table, roles, survey.groupings if survey else None)
    groupings, alike = with_one_spelling(groupings, table.name)
    selected = select_rows(table, groupings, labels)
    among = [one.among(selected) for one in groupings]
    check_distinct(among, table.name, insist=EVERY_GROUP in labels)
    flags = doubts.flag_columns(table, roles)
    flags = [column for column in flags if not (survey and survey.knows(column))]

    sigma, reformed = standard_error(table, roles.error, roles.flux)
    roles = roles._replace(error=sigma, negative_masks=negative_masks)
    usable = usable_rows(table, roles, selected, keep_flagged=keep_flagged)
    kind = _kind(roles, magnitudes)
    flux, error, converted = _linear(table, roles, usable, kind)

    notices = [*table.notices, *roles.notices, *alike, *reformed, *usable.notices, *converted]
    if roles.magnitudes is None and len(flux) >= MIN_EPOCHS:
        if kind == "flux" and magnitudes is None:
            notices += doubts.doubt_flux(table, roles, flux, error)
        elif kind == "magnitudes" != kind_of_values(roles.flux):
            notices += doubts.doubt_magnitudes(table, roles, usable.flux, usable.error)
    notices += doubts.doubt_flags(table, flags, usable.rows)
    reading = Reading(
        time=usable.times.title,
        flux=table.title(roles.flux),
        error=table.title(roles.error),
        read_as=kind,
        unit=excerpt(roles.flux.unit),
        rows=int(selected.sum()),
        kept=len(flux),
        flags_not_applied=tuple(map(table.title, flags)),
    )
    groupings = [grouping.among(usable.rows) for grouping in groupings]
    return Measurements(
        selected, usable.rows, usable.times, flux, error, groupings, notices, reading
    )


def _choose_columns(
    table: Table,
    survey: Survey | None,
    columns: Sequence[str | int] | None,
    selectors: list[str],
    magnitudes: bool | None,
) -> tuple[Roles, list[str]]:
    """Return the columns, and those of `selectors` that did not pick the flux column."""
    flux, labels = None, []
    for selector in selectors:
        column = find_column(table, survey.column_for(selector) if survey else selector)
        if flux is None and column and column.is_numeric:
            flux = column
        else:
            labels.append(selector)
    if columns is None:
        if survey and (roles := survey.curve(table, flux, magnitudes)):
            return roles, labels
        roles = guess_roles(table, flux, magnitudes)
    else:
        roles = given_roles(table, columns)
        if flux not in (None, roles.flux):
            raise InputError(
                f"{table.name}: the @ and --columns name different fluxes. Give only one."
            )
    return survey.applied_to(roles) if survey else roles, labels


def _kind(roles: Roles, magnitudes: bool | None) -> str:
    """Return what the values are. --magnitudes serves every file, so an archive's flux stays so."""
    if roles.magnitudes is not None:
        return "magnitudes" if roles.magnitudes and magnitudes is not False else "flux"
    stated = kind_of_values(roles.flux)
    if magnitudes is None or stated == "dex":
        return stated
    return "magnitudes" if magnitudes else "flux"


def _linear(
    table: Table, roles: Roles, usable: Usable, kind: str
) -> tuple[Array, Array, list[Notice]]:
    """Return flux and error in one linear unit, and what was done or could not be."""
    flux, error, notices = usable.flux, usable.error, []
    units = roles.flux.unit, roles.error.unit
    if kind != "flux":
        sure = bool(roles.magnitudes)
        flux, error, notice = to_flux(flux, error, kind, units, table.name, sure=sure)
        notices.append(notice)
        if units[1] and kind_of(units[1]) != kind and units[0] != units[1]:
            notices.append(doubts.doubt_error_unit(table, roles))
    elif units[1] == "%" or (all(units) and units[0] != units[1]):
        if units[0] and (factor := ratio(units[1], units[0])):
            error = error * factor
        else:
            notices.append(doubts.doubt_error_unit(table, roles))
    scale = np.broadcast_to(roles.scale, table.n_rows)[usable.rows]
    return flux * scale, error * np.abs(scale), notices
