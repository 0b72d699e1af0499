"""Which rows hold a usable measurement, and the account of those that do not."""

import re
from typing import NamedTuple

import numpy as np

from pixonbayes._runtime.arrays import Array
from pixonbayes._runtime.messages import InputError, Notice, listing
from pixonbayes.data.reading import MIN_EPOCHS
from pixonbayes.io.columns.roles import Roles
from pixonbayes.io.columns.times import Times, read_times
from pixonbayes.io.headings import words
from pixonbayes.io.table import RawColumn, RawTable, is_missing

_LIMIT_SIGNS = ("<", ">", "<=", ">=", "≤", "≥")
_LIMIT_COLUMN = re.compile(r"(is)?((upper|up|lower)?lim(it)?(flag)?|ul|nondet(ection)?)")
_DETECTION_COLUMN = re.compile(r"(is)?(det|detect(ed|ion)?)(flag)?")
# A zero is no measurement if nearly all the other fluxes lie this many errors from it.
_FAR_FROM_ZERO = 3.0


class Usable(NamedTuple):
    """The rows that remain, by their index in the table, with their values as it gives them."""

    rows: Array
    flux: Array
    error: Array
    times: Times  # of every row
    notices: list[Notice]


def usable_rows(
    table: RawTable, roles: Roles, selected: Array, *, keep_flagged: bool, of_spectra: bool
) -> Usable:
    """Drop from the mask `selected` the copies, the flagged rows, the limits and incomplete rows.

    In a table `of_spectra`, a negative error masks its row, and the bins tell equal rows apart.
    """
    keep, notices = selected.copy(), []

    def drop(mask: Array, reason: str, remedy: str = "") -> None:
        if (rows := np.flatnonzero(mask & keep)).size:
            places = listing([table.place(row) for row in rows.tolist()], most=5)
            account = f"dropped {rows.size} of {selected.sum()} rows {reason} ({places}).{remedy}"
            notices.append(Notice("rows-dropped", f"{table.name}: {account}"))
            keep[rows] = False

    if not of_spectra:
        drop(_copies(table, roles, keep), "that are exact copies of earlier ones")
    distinct = keep.copy()
    counts = {why: int((mask & keep).sum()) for why, mask in roles.flagged.items()}
    if any(counts.values()):
        flagged = np.any(list(roles.flagged.values()), axis=0)
        reasons = ", ".join(f"{count} for {why}" for why, count in counts.items() if count)
        if keep_flagged:
            message = f"{table.name}: kept the rows that the archive flags as bad: {reasons}."
            notices.append(Notice("flags-ignored", message))
        else:
            drop(flagged, f"that the archive flags: {reasons}", " --keep-flagged keeps them.")
    drop(_limits(table, roles), "that hold a limit and not a measurement")

    times = read_times(table, roles.time, keep)
    flux, error = table.numbers(roles.flux, keep), table.numbers(roles.error, keep)
    missing = np.zeros(table.n_rows, dtype=bool)
    missing[keep] = np.any([is_missing(one[keep]) for one in (times.days, flux, error)], axis=0)
    missing |= ~np.isfinite(roles.scale)
    # Only an archive states `magnitudes`, and it writes such errors where it has no measurement.
    if roles.magnitudes is not None:
        missing |= error <= 0
    if of_spectra:
        missing |= error < 0
    drop(missing, "with a missing, NaN or placeholder value")
    if (sound := keep & (error > 0)).any() and not of_spectra:
        is_bright = np.quantile(np.abs(flux[sound]) / error[sound], 0.05) > _FAR_FROM_ZERO
        failed = is_bright & (error <= 0) & ((flux == 0) | (flux == error))
        drop(failed, "whose flux and error mark a failed measurement")

    if (bad := np.flatnonzero(keep & (error <= 0))).size:
        raise InputError(
            f"{table.name}, {table.place(bad[0])}: the error is {error[bad[0]]:g}, and "
            f"errors of zero or less ({bad.size} in all) cannot be used. Give positive 1σ "
            f"errors in column {table.title(roles.error)}, or remove those rows."
        )
    if keep.sum() < MIN_EPOCHS <= selected.sum():
        accounts = " ".join(one.message.replace(f"{table.name}:", "It", 1) for one in notices)
        raise InputError(
            f"{table.name}: too few points: it has {keep.sum()} usable epochs, and a fit needs at "
            f"least {MIN_EPOCHS}. {accounts}"
        )
    if 2 * keep.sum() < (own := np.sum(distinct & ~_of_other_curves(table, roles))):
        message = (
            f"{table.name}: only {keep.sum()} of its {own} rows were kept. Such a cut can remove "
            "whole seasons or every faint state, and so bias the lag. Check why they were dropped."
        )
        notices.append(Notice("most-rows-dropped", message))
    return Usable(np.flatnonzero(keep), flux[keep], error[keep], times, [*notices, *times.notices])


def _copies(table: RawTable, roles: Roles, among: Array) -> Array:
    """Return the mask of rows that repeat an earlier one in every column but a row number."""
    copies = np.zeros(table.n_rows, dtype=bool)
    times = roles.time.numbers[among]
    if len(np.unique(times)) < len(times):
        columns = [
            one
            for one in table.columns
            if one in (roles.time, roles.flux, roles.error) or np.any(np.diff(one.numbers) != 1)
        ]
        first: dict[tuple[str, ...], int] = {}
        for row, cells in enumerate(
            zip(*(one.cells or one.numbers for one in columns), strict=True)
        ):
            if among[row] and np.isfinite(roles.time.numbers[row] + roles.flux.numbers[row]):
                copies[row] = first.setdefault(tuple(map(str, cells)), row) != row
    return copies


def marks_detections(column: RawColumn) -> bool:
    """Tell whether a column is true or false as the source was detected or not."""
    is_named = _DETECTION_COLUMN.fullmatch("".join(words(column.name)))
    return bool(is_named and (column.is_boolean or set(column.numbers) == {0, 1}))


def _of_other_curves(table: RawTable, roles: Roles) -> Array:
    """Return the mask of rows that hold only another curve, in a table with columns for several."""
    absent = is_missing(roles.flux.numbers) & ~roles.flux.is_limit
    others = [one for one in table.columns if one.role == "error" and one is not roles.error]
    return absent & np.any([~is_missing(one.numbers) for one in others], axis=0)


def _limits(table: RawTable, roles: Roles) -> Array:
    """Return the mask of limits: written as >16.5, or marked in a column of their own."""
    limits = roles.flux.is_limit | roles.limits
    for column, following in zip(table.columns, [*table.columns[1:], None], strict=True):
        is_for_all = _LIMIT_COLUMN.fullmatch("".join(words(column.name)))
        if roles.magnitudes is None and marks_detections(column):  # An archive has its own rules.
            limits = limits | (~column.is_set & (column.labels() != ""))
        elif is_for_all and (column.is_boolean or np.isin(column.numbers, (0, 1)).all()):
            limits = limits | column.is_set
        elif column.is_text.any() and (
            is_for_all or following is roles.flux or column.name == f"l_{roles.flux.name}"
        ):
            limits = limits | np.isin(column.labels(), _LIMIT_SIGNS)
    return limits
