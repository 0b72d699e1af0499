"""From a table to its usable fluxes: the checks that light curves and spectra both go through."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pixonbayes._runtime.arrays import Array
from pixonbayes._runtime.messages import InputError, Notice, excerpt, listing
from pixonbayes.data.reading import MIN_EPOCHS, Reading, kind_of, to_flux
from pixonbayes.io.archives.fields import ArchiveReading
from pixonbayes.io.columns import groups
from pixonbayes.io.columns.groups import Grouping
from pixonbayes.io.columns.roles import (
    Roles,
    find_column,
    given_roles,
    guess_roles,
    kind_of_values,
    standard_error,
)
from pixonbayes.io.columns.times import Times, read_times
from pixonbayes.io.headings import is_flux_unit, ratio, role_of, words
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
    "If they are magnitudes, head their column 'mag', or use --magnitudes if every file has them. "
    "If they are fluxes, use --no-magnitudes; in Python, read_light_curve(..., magnitudes=False)."
)
_ZERO_POINT = re.compile(r"(mag|phot)?(zpt?|zero(point|pt))(mag|ab)?|magzero")
_CALIBRATED = re.compile(r"jy|erg|cal|maggi|nmgy|flam|fnu", re.IGNORECASE)
_COUNTED = re.compile(r"count|\bcts?\b|adu|\bdn\b|rate|electron", re.IGNORECASE)
# One reading of a curve is the smoother if its second differences have this much less power.
_SMOOTHER = 1.5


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
    table: RawTable,
    selectors: list[str],
    survey: ArchiveReading | None = None,
    columns: Sequence[str | int] | None = None,
    magnitudes: bool | None = None,
    *,
    keep_flagged: bool = False,
    of_spectra: bool = False,
) -> Measurements:
    """Choose the columns and rows of one object, convert their units, and find what to doubt."""
    roles, labels = _choose_columns(table, survey, columns, selectors, magnitudes)
    groupings = groups.find_groupings(table, roles, survey.groupings if survey else None)
    groupings, alike = groups.with_one_spelling(groupings, table.name)
    selected = groups.select_rows(table, groupings, labels)
    among = [one.among(selected) for one in groupings]
    groups.check_distinct(among, table.name, insist=groups.EVERY_GROUP in labels)
    flags = flag_columns(table, roles)
    flags = [column for column in flags if not (survey and survey.knows(column))]

    sigma, reformed = standard_error(table, roles.error, roles.flux)
    roles = roles._replace(error=sigma)
    usable = usable_rows(table, roles, selected, keep_flagged=keep_flagged, of_spectra=of_spectra)
    kind = _kind(roles, magnitudes)
    flux, error, converted = _linear(table, roles, usable, kind)
    if kind == "flux" and roles.magnitudes is None and not of_spectra:
        scale, rescaled = _to_one_zero_point(table, roles, usable)
        flux, error, converted = scale * flux, scale * error, converted + rescaled

    notices = [*table.notices, *roles.notices, *alike, *reformed, *usable.notices, *converted]
    if roles.magnitudes is None and len(flux) >= MIN_EPOCHS:
        if kind == "flux" and magnitudes is None:
            notices += doubt_flux(table, roles, flux, error)
        elif kind == "flux" and kind_of_values(roles.flux) == "magnitudes":
            message = (
                f"{table.name}: column {table.title(roles.flux)} is headed as magnitudes, but "
                "--no-magnitudes applies to every file. Give the fluxes a unit instead, as [mJy]."
            )
            notices.append(Notice("units-unclear", message))
        elif kind == "magnitudes" != kind_of_values(roles.flux):
            notices += doubt_magnitudes(table, roles, usable.flux, usable.error)
    notices += doubt_flags(table, flags, usable.rows)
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
    table: RawTable,
    survey: ArchiveReading | None,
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
    table: RawTable, roles: Roles, usable: Usable, kind: str
) -> tuple[Array, Array, list[Notice]]:
    """Return flux and error in one linear unit, and what was done or could not be."""
    flux, error, notices = usable.flux, usable.error, []
    units = roles.flux.unit, roles.error.unit
    if kind != "flux":
        sure = bool(roles.magnitudes)
        flux, error, notice = to_flux(flux, error, kind, units, table.name, sure=sure)
        notices.append(notice)
        if units[1] and kind_of(units[1]) != kind and units[0] != units[1]:
            notices.append(doubt_error_unit(table, roles))
    elif units[1] == "%" or (all(units) and units[0] != units[1]):
        if units[0] and (factor := ratio(units[1], units[0])):
            error = error * factor
        else:
            notices.append(doubt_error_unit(table, roles))
    scale = np.broadcast_to(roles.scale, table.n_rows)[usable.rows]
    return flux * scale, error * np.abs(scale), notices


def _to_one_zero_point(
    table: RawTable, roles: Roles, usable: Usable
) -> tuple[Array | float, list[Notice]]:
    """Return the factors that bring counts on each row's own zero point to the median one.

    A calibrated flux may keep such a column as a record. So unless the headings say which it is,
    the reading that gives the smoother curve is taken.
    """
    names = {"".join(words(column.name)): column for column in table.columns}
    column = next((one for name, one in names.items() if _ZERO_POINT.fullmatch(name)), None)
    heading = f"{roles.flux.name} {roles.flux.unit}"
    if column is None or _CALIBRATED.search(heading) or len(usable.rows) < MIN_EPOCHS:
        return 1.0, []
    points = column.numbers[usable.rows]
    if not (known := ~is_missing(points) & (np.abs(points) < 50)).any():
        return 1.0, []
    common = float(np.quantile(points[known], 0.5, method="lower"))
    scale = 10 ** (-0.4 * (np.where(known, points, common) - common))
    if np.all(scale == 1):
        return 1.0, []
    order = np.argsort(usable.times.days[usable.rows], kind="stable")
    raw, scaled = (
        np.sum(np.diff(one[order], 2) ** 2) for one in (usable.flux, scale * usable.flux)
    )
    is_counted = "zpsys" in names or _COUNTED.search(heading)
    title = f"{table.name}: the zero points in column {table.title(column)}"
    if known.all() and (_SMOOTHER * scaled < raw or (is_counted and scaled < _SMOOTHER * raw)):
        return scale, [Notice("archive-note", f"{title} were all brought to {common:g}.")]
    if _SMOOTHER * raw < scaled or np.all(np.abs((scale - 1) * usable.flux) < usable.error):
        return 1.0, []
    message = (
        f"{title} differ, and were not applied. If each flux is on its own zero point, head the "
        "fluxes 'counts', and give every row one. If not, remove that column."
    )
    return 1.0, [Notice("units-unclear", message)]


def doubt_flux(table: RawTable, roles: Roles, values: Array, error: Array) -> list[Notice]:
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


def doubt_magnitudes(table: RawTable, roles: Roles, values: Array, error: Array) -> list[Notice]:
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


def doubt_error_unit(table: RawTable, roles: Roles) -> Notice:
    """Return the notice for an error whose unit cannot be converted to that of its flux."""
    message = (
        f"{table.name}: the flux's unit is '{excerpt(roles.flux.unit)}' and the error's is "
        f"'{excerpt(roles.error.unit)}', but both were read as they stand. Give them in one unit."
    )
    return Notice("units-unclear", message)


def flag_columns(table: RawTable, roles: Roles) -> list[RawColumn]:
    """Return the columns that seem to be masks or flags."""
    return [
        column
        for column in table.columns
        if (role_of(column.name) == "flag" or column.is_boolean)
        and column not in (roles.time, roles.flux, roles.error)
        and not (roles.magnitudes is None and marks_detections(column))
    ]


def doubt_flags(table: RawTable, flags: list[RawColumn], rows: Array) -> list[Notice]:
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
