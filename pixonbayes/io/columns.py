"""Which columns of a table hold the time, the flux and the error."""

import re
from collections.abc import Sequence
from itertools import takewhile
from typing import NamedTuple, NoReturn

import numpy as np

from pixonbayes._plumbing.arrays import Array
from pixonbayes._plumbing.labels import excerpt, listing
from pixonbayes._plumbing.messages import InputError, Notice
from pixonbayes.io.column_names import is_julian, role_of, split_unit, words
from pixonbayes.io.table import Column, Table

_DAYS_IN = {
    r"s|sec|seconds?": 1 / 86400,
    r"ks": 1000 / 86400,
    r"min|minutes?": 1 / 1440,
    r"h|hrs?|hours?": 1 / 24,
    r"yrs?|years?": 365.25,
}


class Roles(NamedTuple):
    """The columns of a light curve, and any doubts about their choice."""

    time: Column
    flux: Column
    error: Column
    label: Column | None = None
    notices: tuple[Notice, ...] = ()


def given_roles(table: Table, keys: Sequence[str | int]) -> Roles:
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


def find_column(table: Table, name: str) -> Column | None:
    """Return the one column of this name; letter case matters only where it must."""
    name = split_unit(name)[0]
    for fold in (str, str.casefold):
        found = [column for column in table.columns if name and fold(column.name) == fold(name)]
        if len(found) == 1:
            return found[0]
    return None


def guess_roles(table: Table, flux: Column | None, magnitudes: bool | None) -> Roles:
    """Return the columns by their names, and by their order where names do not tell.

    `flux` is the flux column if the user has picked it from a table with several.
    """
    time = time_column(table)
    flux = flux or _flux_column(table, magnitudes)
    named = [time, flux, _error_column(table, flux)]
    spare = [column for column in _with_role(table, "") if column not in named]
    open_roles = named.count(None)
    if len(spare) < open_roles:
        role = ("time", "flux", "error")[named.index(None)] if not spare else "time, flux or error"
        _refuse(table, f"no column of numbers is left for the {role}")
    if 0 < open_roles < len(spare) and (any(named) or _starts_with_two_clocks(spare)):
        _refuse(table, "it is unclear which columns hold the time, flux and error")

    in_order = iter(spare)
    time, flux, error = (column or next(in_order) for column in named)
    notices: tuple[Notice, ...] = ()
    if open_roles:
        _check_unused_header(table)
        if len(spare) > open_roles or any(column.name for column in spare):
            titles = ", ".join(table.title(column) for column in (time, flux, error))
            message = (
                f"{table.name}: columns {titles} were taken as time, flux and error by their "
                "order. If that is wrong, use --columns."
            )
            notices = (Notice("columns-assumed", message),)
    return Roles(time, flux, error, notices=notices)


def time_column(table: Table) -> Column | None:
    """Return the column named as a time, preferring a Julian date, and "epoch" last."""
    return min(
        _with_role(table, "time"),
        key=lambda column: (not is_julian(column.name), "epoch" in column.name.lower()),
        default=None,
    )


def days(table: Table, column: Column) -> Array:
    """Return a column of times in days."""
    time = table.numbers(column)
    known = time[np.isfinite(time)]
    if "date" in words(column.name) and known.size and np.all((known > 19e6) & (known < 21e6)):
        raise InputError(
            f"{table.name}: column {table.title(column)} seems to hold dates as YYYYMMDD. "
            "Write them as YYYY-MM-DD, or use MJD."
        )
    unit = column.unit.lower() or "".join(words(column.name)[1:])
    factors = (factor for pattern, factor in _DAYS_IN.items() if re.fullmatch(pattern, unit))
    return time * next(factors, 1.0)


def holds_magnitudes(column: Column) -> bool:
    """Tell whether a column's name or unit says that it is in magnitudes."""
    return "magnitude" in (role_of(column.name), role_of(column.unit))


def _with_role(table: Table, *roles: str) -> list[Column]:
    return [c for c in table.columns if role_of(c.name) in roles and c.is_numeric]


def _flux_column(table: Table, magnitudes: bool | None) -> Column | None:
    errors = _with_role(table, "error")
    # Whatever stands before an error is a measurement too: Hbeta in "MJD Hbeta err", or V.
    measured = [
        column
        for column in _with_role(table, "flux", "magnitude", "", "velocity")
        if role_of(column.name) in ("flux", "magnitude") or _next_to(table, column) in errors
    ]
    if (
        any(role_of(column.name) in ("flux", "magnitude") for column in measured)
        and len(errors) < 2
    ):
        measured = [column for column in measured if role_of(column.name)]
    wanted = [column for column in measured if holds_magnitudes(column) == bool(magnitudes)]
    candidates = wanted or measured
    plain = [column for column in candidates if column.name.lower() in ("flux", "mag")]
    candidates = plain or candidates
    if len(candidates) > 1:
        names = listing([column.name for column in candidates])
        _refuse(table, f"several columns could be the flux ({names}); pick one as PATH@NAME")
    return candidates[0] if candidates else None


def _error_column(table: Table, flux: Column | None) -> Column | None:
    errors = _with_role(table, "error")
    if flux is not None:
        errors = [column for column in errors if not _is_error_of_another(table, column, flux)]
        stem = "".join(words(flux.name))
        own = [column for column in errors if stem in "".join(words(column.name))]
        following = table.columns[table.columns.index(flux) + 1 :]
        errors = own or list(takewhile(errors.__contains__, following)) or errors
    if len(errors) > 1:
        names = listing([column.name for column in errors])
        _refuse(table, f"several columns could be the error ({names})")
    return errors[0] if errors else None


def _is_error_of_another(table: Table, error: Column, flux: Column) -> bool:
    """Tell whether an error's name holds that of a column which it fits better than the flux."""

    def shared(column: Column) -> int:
        stem = "".join(words(column.name))
        fits = len(stem) > 1 and stem in "".join(words(error.name))
        return len(stem) if fits or stem in words(error.name) else 0

    others = _with_role(table, "time", "flux", "magnitude", "other", "")
    return max(map(shared, others), default=0) > shared(flux)


def _next_to(table: Table, column: Column) -> Column | None:
    following = table.columns[table.columns.index(column) + 1 :]
    return following[0] if following else None


def _starts_with_two_clocks(columns: list[Column]) -> bool:
    """Tell whether a row number, a date or a year seems to stand before the real time."""
    first, second = (np.diff(column.numbers) for column in columns[:2])
    return bool(max(np.sum(first == 0), np.sum(second >= 0)) > 0.9 * len(first))


def _check_unused_header(table: Table) -> None:
    """Refuse to go by order if a line that did not fit as a header lists another order."""
    for line in table.preamble:
        roles = [role_of(word).replace("magnitude", "flux") for word in line.lstrip("#").split()]
        order = list(dict.fromkeys(role for role in roles if role in ("time", "flux", "error")))
        is_header = len(order) == 3 and roles.count("") <= len(roles) / 3
        if is_header and order != ["time", "flux", "error"]:
            _refuse(table, f"the header '{excerpt(line)}' does not have one name for each column")


def _refuse(table: Table, cause: str) -> NoReturn:
    titles = listing([table.title(column) for column in table.columns])
    raise InputError(
        f"{table.name}: {cause}. Its columns are {titles}. Choose three with "
        "--columns TIME FLUX ERROR, by name or by position from 1."
    )
