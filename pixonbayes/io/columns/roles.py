"""Which columns of a table hold the time, the flux and the error."""

import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple, NoReturn

import numpy as np

from pixonbayes._runtime.arrays import Array
from pixonbayes._runtime.messages import InputError, Notice, excerpt, listing
from pixonbayes.data.values import kind_of
from pixonbayes.io.columns.errors import (
    Errors,
    NameMatch,
    are_two_sides,
    is_detrended,
    is_raw,
    mean_of_sides,
)
from pixonbayes.io.columns.times import time_column
from pixonbayes.io.headings import (
    bin_part,
    is_flux_unit,
    power_of_error,
    role_of,
    split_unit,
    words,
)
from pixonbayes.io.table import RawColumn, RawTable

# Names that can only mean the object's own flux, unlike "counts" or "comp_flux".
_SURELY_FLUX = re.compile(r"(psf|ap|aper|cal)?(flux|fnu|flam)?(density)?([munµμ]?jy)?")


class Roles(NamedTuple):
    """The columns of a light curve, any doubts about their choice, and what an archive adds.

    Attributes:
        magnitudes: Whether the values are magnitudes; None if only the heading can tell.
        scale: What multiplies each row's flux, once it is linear.
        flagged: For each of the archive's reasons, the mask of rows that it marks as bad.
        limits: The mask of rows that hold a limit and not a measurement.
        band: The band, in a table with columns for several.
    """

    time: RawColumn
    flux: RawColumn
    error: RawColumn
    label: RawColumn | None = None
    notices: tuple[Notice, ...] = ()
    magnitudes: bool | None = None
    scale: Array | float = 1.0
    flagged: Mapping[str, Array] = {}
    limits: Array | bool = False
    band: str = ""


def given_roles(table: RawTable, keys: Sequence[str | int]) -> Roles:
    """Return the columns that the user named, or numbered from 1."""
    if isinstance(keys, str) or len(keys) not in (3, 4):
        raise InputError(
            f"{table.name}: columns must be three names or positions, for time, flux and error, "
            f"and optionally a fourth for the labels; got {keys!r}."
        )
    columns = []
    for key in map(str, keys):
        column = find_column(table, key)
        if column is None and re.fullmatch(r"[1-9]\d{0,5}", key) and int(key) <= len(table.columns):
            column = table.columns[int(key) - 1]
        if column is None:
            _refuse(table, f"there is no column '{excerpt(key)}'")
        if column in columns:
            _refuse(table, f"column {table.title(column)} is given twice")
        columns.append(column)
    return Roles(columns[0], columns[1], columns[2], columns[3] if len(columns) == 4 else None)


def find_column(table: RawTable, name: str) -> RawColumn | None:
    """Return the one column of this name; letter case matters only where it must."""
    name = split_unit(name)[0]
    for fold in (str, str.casefold):
        found = [column for column in table.columns if name and fold(column.name) == fold(name)]
        if len(found) == 1:
            return found[0]
    return None


def guess_roles(table: RawTable, flux: RawColumn | None, magnitudes: bool | None) -> Roles:
    """Return the columns by their names, and by their order where names do not tell.

    `flux` is the flux column if the user has picked it from a table with several.
    """
    is_picked = flux is not None
    flux = flux or _flux_column(table, magnitudes)
    time = time_column(table, flux)
    match, errors = Errors(table).of(flux)
    if len(errors) > 1 and not are_two_sides(errors):
        _refuse(table, f"several columns could be the error ({_names(errors)})")
    named = [time, flux, errors[0] if errors else None]
    spare = [column for column in _with_role(table, "") if column not in named]
    spare = [column for column in spare if not (time and bin_part(column.name))]
    open_roles = named.count(None)
    if len(spare) < open_roles:
        role = ("time", "flux", "error")[named.index(None)] if not spare else "time, flux or error"
        _refuse(table, f"no column of numbers is left for the {role}")
    is_stray = match == NameMatch.FOREIGN and flux and _next_to(table, flux) not in errors
    if len(spare) > open_roles and (
        is_stray or (open_roles and (any(named) or _starts_with_two_clocks(spare)))
    ):
        _refuse(table, "it is unclear which columns hold the time, flux and error")

    in_order = iter(spare)
    time, flux, error = (column or next(in_order) for column in named)
    if open_roles:
        _check_unused_header(table)
    if open_roles == 3 and len(spare) > 3 and _mirrors(spare[3], error):
        errors = [error, spare[3]]
    by_position = match == NameMatch.FOREIGN or (
        match == NameMatch.GENERIC and not is_picked and not _is_known(flux)
    )
    roles = Roles(time, flux, error)
    if (open_roles or by_position) and (len(spare) > open_roles or any(c.name for c in spare)):
        titles = ", ".join(table.title(column) for column in (time, flux, error))
        message = (
            f"{table.name}: columns {titles} were taken as time, flux and error by their "
            "order. If that is wrong, use --columns."
        )
        roles = roles._replace(notices=(Notice("columns-assumed", message),))
    return with_mean_error(table, roles, *errors) if len(errors) == 2 else roles


def with_mean_error(table: RawTable, roles: Roles, first: RawColumn, second: RawColumn) -> Roles:
    """Return `roles` with the mean of an upper and a lower error, and a note of that."""
    titles = f"{table.title(first)} and {table.title(second)}"
    message = f"{table.name}: the asymmetric errors in columns {titles} were averaged."
    return roles._replace(
        error=mean_of_sides(first, second, f"mean of {titles}"),
        notices=(*roles.notices, Notice("errors-averaged", message)),
    )


def kind_of_values(column: RawColumn) -> str:
    """Return "magnitudes", "dex" or "flux", as a column's unit or else its name says."""
    if (kind := kind_of(column.unit)) != "flux" or is_flux_unit(column.unit):
        return kind
    if "dex" in words(column.name):
        return "dex"
    return "magnitudes" if role_of(column.name) == "magnitude" else "flux"


def _with_role(table: RawTable, *roles: str) -> list[RawColumn]:
    return [c for c in table.columns if c.role in roles and c.is_numeric]


def _is_known(column: RawColumn) -> bool:
    """Tell whether a name means a brightness. A bare y is as often a place on the detector."""
    return role_of(column.name) in ("flux", "magnitude") and "y" not in words(column.name)


def _flux_column(table: RawTable, magnitudes: bool | None) -> RawColumn | None:
    """Return the flux. An unknown name can make the choice unclear, but never beats a known one."""
    possible = _with_role(table, "flux", "magnitude", "", "velocity")
    possible += [one for one in _with_role(table, "error") if power_of_error(one.name) == 2]
    if any(map(is_raw, possible)):
        possible = [column for column in possible if not is_detrended(column)]
    errors = dict(zip(possible, map(Errors(table).of, possible), strict=True))
    known = [column for column in possible if _is_known(column)]

    def has_own_error(column: RawColumn) -> bool:
        # Whatever stands before an error is a measurement too: Hbeta in "MJD Hbeta err", or V.
        match, found = errors[column]
        return match == NameMatch.OWN or _next_to(table, column) in found

    unknown = [column for column in possible if column not in known and has_own_error(column)]
    if not known:
        candidates = unknown or _with_role(table, "flux", "magnitude")
    else:
        known = [column for column in known if errors[column][0] <= NameMatch.GENERIC] or known
        candidates = _preferred(table, known, magnitudes, errors)
        if not any(column.name.lower() in ("flux", "mag") for column in candidates):
            taken = [error for column in candidates for error in errors[column][1]]
            candidates += [column for column in unknown if errors[column][1][0] not in taken]
    if len(candidates) > 1:
        _refuse(
            table,
            f"several columns could be the flux ({_names(candidates)}); pick one as PATH@NAME",
        )
    return candidates[0] if candidates else None


def _preferred(
    table: RawTable,
    known: list[RawColumn],
    magnitudes: bool | None,
    errors: Mapping[RawColumn, tuple[NameMatch, list[RawColumn]]],
) -> list[RawColumn]:
    """Return the best of the known names: a plain one, and flux before its own magnitude."""

    def plainest(columns: list[RawColumn]) -> list[RawColumn]:
        return [column for column in columns if column.name.lower() in ("flux", "mag")] or columns

    in_magnitudes = plainest([column for column in known if kind_of_values(column) == "magnitudes"])
    in_flux = plainest([column for column in known if kind_of_values(column) != "magnitudes"])
    if magnitudes is not None or not (in_flux and in_magnitudes):
        return (in_magnitudes if magnitudes else in_flux) or in_magnitudes or in_flux
    (flux, *rest), theirs = in_flux, [e for column in in_magnitudes for e in errors[column][1]]
    is_sure = not rest and _SURELY_FLUX.fullmatch("".join(words(flux.name)))
    if is_sure and (
        _next_to(table, flux) in errors[flux][1] or not set(errors[flux][1]) & set(theirs)
    ):
        return in_flux
    return in_flux + in_magnitudes


def _mirrors(lower: RawColumn, upper: RawColumn) -> bool:
    """Tell whether two unnamed columns are errors written as +0.3 -0.2."""
    signed = all(cell.startswith("+") for cell in upper.labels())
    return signed and bool(np.all(lower.numbers < 0))


def _next_to(table: RawTable, column: RawColumn) -> RawColumn | None:
    following = table.columns[table.columns.index(column) + 1 :]
    return following[0] if following else None


def _starts_with_two_clocks(columns: list[RawColumn]) -> bool:
    """Tell whether a row number, a date or a year seems to stand before the real time."""
    first, second = (np.diff(column.numbers) for column in columns[:2])
    return bool(max(np.sum(first == 0), np.sum(second >= 0)) > 0.9 * len(first))


def _check_unused_header(table: RawTable) -> None:
    """Refuse to go by order if a line that did not fit as a header lists another order."""
    for line in table.preamble:
        roles = [role_of(word).replace("magnitude", "flux") for word in line.lstrip("#").split()]
        order = list(dict.fromkeys(role for role in roles if role in ("time", "flux", "error")))
        is_header = len(order) == 3 and roles.count("") <= len(roles) / 3
        if is_header and order != ["time", "flux", "error"]:
            _refuse(table, f"the header '{excerpt(line)}' does not have one name for each column")


def _names(columns: list[RawColumn]) -> str:
    return listing([column.name for column in columns])


def _refuse(table: RawTable, cause: str) -> NoReturn:
    titles = listing([table.title(column) for column in table.columns])
    raise InputError(
        f"{table.name}: {cause}. Its columns are {titles}. Choose three with "
        "--columns TIME FLUX ERROR, by name or by position from 1, or head them time, flux, error."
    )
