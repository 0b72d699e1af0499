"""Which columns of a table hold the time, the flux and the error."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from enum import IntEnum
from functools import lru_cache
from typing import NamedTuple, NoReturn

import numpy as np

from pixonbayes._runtime.arrays import Array
from pixonbayes._runtime.messages import InputError, Notice, excerpt, listing
from pixonbayes.data.reading import kind_of
from pixonbayes.io.columns.times import time_column
from pixonbayes.io.headings import (
    INVERSE_VARIANCE,
    bin_part,
    camel_words,
    is_flux_unit,
    is_weight,
    power_of_error,
    ratio,
    role_of,
    split_unit,
    words,
)
from pixonbayes.io.table import RawColumn, RawTable, is_missing

_MARK = re.compile(
    r"err(or)?s?|uncert[a-z]*|unc$|1?sig(ma)?|std(dev)?|^sd$|σ|±|^e$"
    rf"|{INVERSE_VARIANCE}$|var(iances?)?$|^inv(erse)?$"
)
_SIGNAL_TO_NOISE = re.compile(r"(flux)?(snr?|s2n|signaltonoise|overerr(or)?)")
_RAW = re.compile(r"(sap|raw)?flux(raw)?")
_DETRENDED = re.compile(r"kspsap|sys_rm|detrend|flatten|(^|_)(det|flat)(_|$)")
_RELATIVE = {"frac", "fractional", "pct", "percent", "relative"}
_SHORT_FORM = re.compile(r"[des](f|y|m|flux|mag|fnu|rate|[munµμ]?jy)")
_UPPER = {"hi", "high", "up", "upper", "plus", "pos", "p", "u", "max"}
_LOWER = {"lo", "low", "down", "lower", "minus", "neg", "m", "n", "l", "min"}
# Words that say what kind of error it is, and not whose.
_NEUTRAL = {"stat", "sys", "syst", "tot", "total", "std", "standard", "phot", "obs", "meas"}


class NameMatch(IntEnum):
    """How surely an error's name ties it to a flux; the lowest is the surest."""

    OWN = 0  # flux_err for flux
    PARTIAL = 1  # e_line for f_line, or magerr for Vmag
    GENERIC = 2  # err
    FOREIGN = 3  # names something that is no column of the table
    NONE = 4


class Errors:
    """A table's columns of errors, and the best claim that any column has on each."""

    def __init__(self, table: RawTable) -> None:
        self._table = table
        numeric = [column for column in table.columns if column.is_numeric]
        others = {column.name for column in numeric if role_of(column.name) != "error"}
        self._claims = {
            column: min((_match(column.name, other) for other in others), default=NameMatch.NONE)
            for column in numeric
            if role_of(column.name) == "error"
        }

    def of(self, flux: RawColumn | None) -> tuple[NameMatch, list[RawColumn]]:
        """Return how well the likeliest errors of `flux` match it, and those columns."""
        matches = {}
        for error, claim in self._claims.items():
            match = _match(error.name, flux.name if flux else "")
            is_taken = error is flux or claim < min(match, NameMatch.GENERIC)
            matches[error] = NameMatch.NONE if is_taken else match
        # A variance serves only where no standard error does, as it may be the source's own.
        plain = {error: one for error, one in matches.items() if power_of_error(error.name) == 1}
        if min(plain.values(), default=NameMatch.NONE) <= max(
            min(matches.values(), default=NameMatch.NONE), NameMatch.GENERIC
        ):
            matches = plain
        best = min(matches.values(), default=NameMatch.NONE)
        found = [error for error, match in matches.items() if match == best != NameMatch.NONE]
        if len(found) > 1 and flux is not None:
            found = _by_position(self._table, flux, found)
            exact = [one for one in found if "".join(_parts(one.name)) == _own_words(flux.name)[1]]
            found = exact if len(exact) == 1 and best == NameMatch.OWN else found
        if flux is not None and best > NameMatch.GENERIC and is_raw(flux):
            # Filtering out slow changes leaves the errors as they were, if it keeps the level.
            for copy in filter(is_detrended, self._table.columns):
                levels = np.nanmedian([copy.numbers, flux.numbers], axis=1)
                if copy.role == "flux" and abs(levels[0] - levels[1]) < abs(levels[1]) / 2:
                    return self.of(copy)
        return best, found


def is_raw(column: RawColumn) -> bool:
    """Tell whether a name is that of a flux from which nothing was filtered."""
    return bool(_RAW.fullmatch("".join(words(column.name))))


def is_detrended(column: RawColumn) -> bool:
    """Tell whether a name is that of a flux without its slow changes, which hold the lag."""
    return bool(_DETRENDED.search("_".join(camel_words(column.name))))


def are_two_sides(errors: list[RawColumn]) -> bool:
    """Tell whether these are the upper and the lower error of one value."""
    if len(errors) != 2:
        return False
    first, second = (error.name for error in errors)
    # Journals' tables write E_flux for the upper error and e_flux for the lower.
    by_case = {first[:2], second[:2]} == {"E_", "e_"} and first[2:] == second[2:]
    return by_case or {_side(first), _side(second)} == {1, -1}


def mean_of_sides(first: RawColumn, second: RawColumn, name: str) -> RawColumn:
    """Return the mean size of two errors, whatever their signs."""
    mean = (np.abs(first.numbers) + np.abs(second.numbers)) / 2
    # A placeholder such as −99 must not turn into a large error.
    mean = np.where((first.numbers < 0) & (first.numbers == second.numbers), first.numbers, mean)
    cells = np.where(first.is_text, first.labels(), second.labels()).tolist()
    return RawColumn(name, first.unit, mean, first.is_text | second.is_text, cells)


def standard_error(
    table: RawTable, error: RawColumn, flux: RawColumn
) -> tuple[RawColumn, list[Notice]]:
    """Return σ from a column that its name says is σ, σ², 1/σ² or flux/σ, and what was done."""
    power, title = power_of_error(error.name), table.title(error)
    is_ratio = _SIGNAL_TO_NOISE.fullmatch("".join(words(error.name)))
    if power == 1 and not is_ratio:
        message = (
            f"{table.name}: column {title} is named as a relative error, but was read in the "
            "flux's unit. If it is relative, multiply it by the flux."
        )
        is_relative = _RELATIVE & set(camel_words(error.name)) - set(camel_words(flux.name))
        return error, [Notice("units-unclear", message)] * bool(is_relative)
    values = np.where(is_missing(error.numbers), np.nan, error.numbers)
    factor = ratio(error.unit, flux.unit, power) if error.unit and flux.unit else 1.0
    with np.errstate(all="ignore"):  # No weight is an infinite error, and so no measurement.
        sigma = np.abs(
            flux.numbers / values if is_ratio else (values * (factor or 1)) ** (1 / power)
        )
    if not is_ratio:
        sigma = np.where(values < 0, values, sigma)
    form = "flux/σ" if is_ratio else {2: "σ²", -2: "1/σ²", -1: "1/σ"}[power]
    message = f"{table.name}: column {title} was read as {form}, and converted to the error σ."
    notice = Notice("errors-converted", message)
    if is_weight(error.name):
        notice = Notice("units-unclear", f"{message} If that is right, head it 'ivar'.")
    return replace(error, numbers=sigma, unit=flux.unit if factor else error.unit), [notice]


@lru_cache(maxsize=4096)
def _own_words(name: str) -> tuple[frozenset[str], str]:
    return frozenset([*words(name), *camel_words(name)]), "".join(words(name))


@lru_cache(maxsize=4096)
def _parts(name: str) -> tuple[str, ...]:
    """Return the words of an error's name, less those that make it an error."""
    parts: list[str] = []
    for word in camel_words(name):
        short = _SHORT_FORM.fullmatch(word)
        parts += [short[1]] if short else _MARK.sub(" ", word).split()
    return tuple(parts)


def _side(name: str) -> int:
    parts = set(_parts(name))
    if parts & _UPPER or "+" in name:
        return 1
    return -1 if parts & _LOWER or name.startswith("-") or name.endswith("-") else 0


def _match(error: str, flux: str) -> NameMatch:
    own, whole = _own_words(flux)
    parts = _parts(error)
    if whole and "".join(parts) == whole:
        return NameMatch.OWN
    stem = [part for part in parts if part in own or part not in _UPPER | _LOWER | _NEUTRAL]
    if whole and "".join(stem) == whole:
        return NameMatch.OWN
    if stem and all(part in own or (len(part) > 2 and part in whole) for part in stem):
        return NameMatch.PARTIAL
    if whole and len(stem) == 1 and len(stem[0]) == 1 and whole[0] == stem[0]:
        return NameMatch.PARTIAL if role_of(whole) in ("flux", "magnitude") else NameMatch.FOREIGN
    if all(part.isdigit() for part in stem):
        return NameMatch.GENERIC
    role, flux_role = role_of(" ".join(stem)), role_of(flux)
    if role in ("flux", "magnitude") and len(stem) == 1 and stem != ["y"]:
        return NameMatch.GENERIC if flux_role in (role, "", "velocity") else NameMatch.FOREIGN
    return NameMatch.NONE if role in ("time", "other", "flag") else NameMatch.FOREIGN


def _by_position(table: RawTable, flux: RawColumn, errors: list[RawColumn]) -> list[RawColumn]:
    """Return the errors that follow the flux at once, where each flux is so followed by its own."""
    following = []
    for column in table.columns[table.columns.index(flux) + 1 :]:
        if column not in errors:
            break
        following.append(column)
    stems = {re.sub(r"[\W\d_]", "", column.name.lower()) for column in following}
    rest = {re.sub(r"[\W\d_]", "", c.name.lower()) for c in errors if c not in following}
    outranks = stems <= {"err", "error"} and not any("err" in stem for stem in rest)
    return following if following and (rest <= stems or outranks) else errors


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
