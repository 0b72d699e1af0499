"""Which column holds the error of a given flux, and in what form."""

import re
from dataclasses import replace
from enum import IntEnum
from functools import lru_cache

import numpy as np

from pixonbayes._runtime.messages import Notice
from pixonbayes.io.cells import is_missing
from pixonbayes.io.headings import (
    INVERSE_VARIANCE,
    camel_words,
    is_weight,
    power_of_error,
    ratio,
    role_of,
    words,
)
from pixonbayes.io.table import RawColumn, RawTable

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
