"""Which columns hold the time, in what unit, and from what origin."""

import re
from dataclasses import replace
from itertools import groupby
from typing import NamedTuple

import numpy as np

from pixonbayes._runtime.arrays import Array
from pixonbayes._runtime.messages import InputError, Notice, excerpt, listing
from pixonbayes.data.clocks import JD, MJD, is_plausible, rounding_doubts
from pixonbayes.data.reading import as_floats
from pixonbayes.io.headings import (
    bin_part,
    camel_words,
    days_in,
    days_per,
    is_julian,
    role_of,
    words,
)
from pixonbayes.io.table import RawColumn, RawTable, time_of_day

# What stands in a heading's brackets when they hold a kind of date, and not a unit.
_KIND_OF_DATE = re.compile(r"jd|julian|\b(utc?|t[dc]b|tai|tt|obs\w*|rest)\b|^[-+\d., ]+$", re.I)
_SUBTRACTED = re.compile(r"(?<![\d.])(24\d{5}|[45]\d{4}|60000)(\.\d+)?(?!\d)")
_STATED_ORIGIN = re.compile(
    r"(M?J\.?D\.?|Julian \w+)(\W?\(?[A-Z]{2,3}\)?|\))? ?(-|minus) ?\d[\d, ]{3,7}\d(\.\d+)?", re.I
)
_NAMED_ORIGINS = {"mjd": MJD, "mhjd": MJD, "mbjd": MJD, "modified": MJD}
_NAMED_ORIGINS |= {"btjd": 2_457_000.0, "bkjd": 2_454_833.0}
# A Julian date that has lost its first two digits, in the years 1941 to 2077.
_SHORT_JD = 2_400_000.0
_FIVE_DIGITS = (30_000, 80_000)
# Days by which two columns may differ, beyond a constant, and still tell the same time.
_SAME_CLOCK = 1.5
# Days. A heliocentric or barycentric correction is less than this.
_LIGHT_TRAVEL = 0.01


class Times(NamedTuple):
    """A column of times in days, with the Julian date at 0 if that is known."""

    days: Array
    origin: float | None
    title: str
    notices: tuple[Notice, ...] = ()


def time_column(table: RawTable, flux: RawColumn | None) -> RawColumn | None:
    """Return the times of this flux. Where the table gives bins, they are the bins' middles."""
    numeric = [column for column in table.columns if column.is_numeric]
    named = [one for one in numeric if role_of(one.name) == "time" or bin_part(one.name)]
    parts = {bin_part(one.name): one for one in reversed(named)}
    named = [one for one in named if bin_part(one.name) != "size"]
    if "stop" in parts and len(named) > 1:
        named = [one for one in named if bin_part(one.name) != "stop"]
    elif "start" in parts and role_of(parts["start"].name) != "time" and "size" not in parts:
        named.remove(parts["start"])
    named = [one for one in named if one is not parts.get("stop") or one.role == "time"]
    if not named:
        return None
    if flux and (own := _own_times(table, flux, named)):
        named = own
    best = min(map(_rank, named))
    first, *rivals = (column for column in named if _rank(column) == best)
    if not all(_agree(table, first, rival) for rival in rivals):
        raise InputError(
            f"{table.name}: several columns could be the time "
            f"({listing([column.name for column in (first, *rivals)])}), and they differ. "
            "Choose with --columns TIME FLUX ERROR."
        )
    return _middle_of_bins(table, first, parts)


def _rank(column: RawColumn) -> tuple[bool, ...]:
    """Order times: a Julian date first, then a bare name or a bin's middle, and "epoch" last."""
    name, part = column.name, bin_part(column.name)
    is_constant = bool(np.all(column.numbers == column.numbers[0]))
    is_bare = len([word for word in words(name) if not word.isdigit()]) == 1 or part == "middle"
    is_epoch = "epoch" in name.lower()
    return is_constant, not is_julian(name), is_epoch, part == "start", not is_bare, "." in name


def _own_times(table: RawTable, flux: RawColumn, times: list[RawColumn]) -> list[RawColumn]:
    """Return the times that belong to this flux, where curves stand side by side.

    Their names tell, as in mjd_hbeta; or else their places, as in "MJD cont err MJD hbeta err".
    """

    def tags(column: RawColumn) -> set[str]:
        found = set(re.findall(r"[^\W\d_]+|\d+", " ".join(camel_words(column.name))))
        return {word for word in found if role_of(word) not in ("time", "flux", "magnitude")}

    own = [one for one in times if tags(one) and tags(one) <= tags(flux)]
    marks = [one for one in table.columns if one in times or one.role == "error"]
    runs = [list(run) for _, run in groupby(marks, key=times.__contains__)]
    usual = min(times, key=_rank)
    if not own and len(runs) >= 4 and runs[0][0] in times:
        place = table.columns.index
        own = next((run for run in runs[::2][::-1] if place(run[0]) < place(flux)), [])
        own = [one for one in own if not _rank(one)[0] and _overlap(table, one, usual)]
    return [one for one in own if one is usual or not _are_same_dates(table, one, usual)] or (
        [usual] if own else []
    )


def _overlap(table: RawTable, first: RawColumn, second: RawColumn) -> bool:
    one, other = _dates(table, first), _dates(table, second)
    return bool(np.nanmin(one) <= np.nanmax(other) and np.nanmin(other) <= np.nanmax(one))


def _dates(table: RawTable, column: RawColumn) -> Array:
    return _days(table, column) + (_origin(table, column) or 0.0)


def _are_same_dates(table: RawTable, first: RawColumn, second: RawColumn) -> bool:
    """Tell whether two columns differ only in their origin or a heliocentric correction."""
    one, other = _dates(table, first), _dates(table, second)
    # A calendar date beside a Julian one is the same night, without its time of day.
    tolerance = (
        1.0
        if is_julian(second.name) and not is_julian(first.name) and not np.any(first.numbers % 1)
        else _LIGHT_TRAVEL
    )
    return bool(np.allclose(one, other, rtol=0, atol=tolerance, equal_nan=True))


def _middle_of_bins(table: RawTable, time: RawColumn, parts: dict[str, RawColumn]) -> RawColumn:
    """Return `time` moved to the middle of each bin if it marks the start, or else as it is."""
    start, end = parts.get("start", time), parts.get("stop") or parts.get("size")
    starts = _days(table, time)
    is_start = np.array_equal(starts, _days(table, start), equal_nan=True)
    if end is None or end is time or not is_start or bin_part(time.name) == "middle":
        return time
    if end is parts.get("stop"):
        widths = _days(table, end) - starts
    elif "start" in parts:
        widths = _days(table, end if end.unit else replace(end, unit=start.unit))
    else:
        return time
    known = np.isfinite(widths + starts)
    # A last date that all the rows share, or one on another clock, is no bin's end.
    is_shared = end is parts.get("stop") and 2 * len(set(end.numbers[known])) < len(set(starts))
    if not known.any() or is_shared or not 0 <= np.median(widths[known]) <= np.ptp(starts[known]):
        return time
    step = _days_in_unit(table, time) or 1.0
    origin = _origin(table, time) if step == 1 else None
    middles = time.in_days(step, np.nan_to_num(widths) / 2, origin)
    return replace(middles, name=f"middle from {time.name}")


def _days(table: RawTable, column: RawColumn) -> Array:
    return column.numbers * (_days_in_unit(table, column) or 1.0)


def read_times(table: RawTable, column: RawColumn, among: Array | bool = True) -> Times:
    """Return a column's times. Only the rows `among` must be readable."""
    time, used = table.numbers(column, among), [column]
    known = time[np.isfinite(time)]
    if "date" in words(column.name) and known.size and np.all((known > 19e6) & (known < 21e6)):
        raise InputError(
            f"{table.name}: column {table.title(column)} seems to hold dates as YYYYMMDD. "
            "Write them as YYYY-MM-DD, or use MJD."
        )
    factor = _days_in_unit(table, column)
    if factor is None:
        message = (
            f"{table.name}: '{excerpt(column.unit)}' is not a known unit of time, so column "
            f"{table.title(column)} was read as days. If it is not, name its unit, such as s or yr."
        )
        return Times(time, None, table.title(column), (Notice("units-unclear", message),))
    time, origin = time * factor, _origin(table, column) if factor == 1 else None
    if dates := calendar_days(table, column):
        (time, used), origin = dates, MJD
    # Any count of days but a Julian one starts at midnight.
    start = origin if origin is not None else JD if is_julian(column.name) else MJD
    if factor == 1 and not np.any((known + (start - MJD)) % 1):
        fraction, clocks = times_of_day(table, column)
        time, used = time + fraction, [*used, *clocks]
    doubts = rounding_doubts(column.resolution * factor, table.name)
    return Times(time, origin, " + ".join(map(table.title, used)), tuple(doubts))


def _days_in_unit(table: RawTable, column: RawColumn) -> float | None:
    unit = column.unit
    if column.origin is not None:
        return 1.0
    if not unit:
        suffix = "".join(re.findall(r"[^\W_]+", column.name)[1:])
        # Beside time_max, time_min is the start of a bin and not a time in minutes.
        is_start = suffix == "min" and any(bin_part(one.name) == "stop" for one in table.columns)
        return (
            1.0 if is_julian(column.name) or suffix == "a" or is_start else days_in(suffix) or 1.0
        )
    if _KIND_OF_DATE.fullmatch(unit):
        return 1.0
    if factor := days_per(unit):
        return factor
    # As in "seconds since the trigger", or "BJD - 2457000, days".
    if not re.match(r"[\d.]+[^\d,]{0,8}(\d+\W*)?[a-zA-Z]{1,3}$", unit):
        for word in re.findall(r"[^\W\d_]+", unit):
            if word != "a" and (factor := days_in(word)):
                return factor
    return 1.0 if _KIND_OF_DATE.search(unit) else None


def _origin(table: RawTable, column: RawColumn) -> float | None:
    """Return the origin that the heading or a note states, provided that the values bear it out."""
    heading = f"{column.name} {column.unit}"
    if not _STATED_ORIGIN.search(heading) and "mjd" not in heading.lower():
        notes = [column.description, *table.preamble * is_julian(heading)]
        stated = [found[0] for note in notes if (found := _STATED_ORIGIN.search(note))]
        if not stated and re.search(r"\bMJD\b|Modified", column.description):
            stated = ["MJD"]
        # A file's comments may speak of several counts of days, and then decide nothing.
        if len({re.sub(r"\D", "", one) for one in stated}) == 1 or column.description:
            heading = " ".join([heading, *stated[:1]])
    heading = re.sub(r"(?<=\b[a-z])\.", "", heading.lower())
    named = next((origin for name, origin in _NAMED_ORIGINS.items() if name in heading), None)
    subtracted = _SUBTRACTED.search(re.sub(r"(?<=\d)[, ](?=\d{3})", "", heading))
    candidates = [column.origin]
    if subtracted and (days := float(subtracted[0])) > MJD - 1:
        candidates.append(days)
    elif subtracted and named == MJD:
        candidates.append(MJD + days)
    elif is_julian(heading):
        low, high = _FIVE_DIGITS
        is_short = not named and np.any((column.numbers > low) & (column.numbers < high))
        candidates += [named, JD, _SHORT_JD if is_short and not subtracted else None]
    fitting = (one for one in candidates if one is not None and is_plausible(column.numbers, one))
    return next(fitting, None)


def _agree(table: RawTable, first: RawColumn, second: RawColumn) -> bool:
    one, other = _days(table, first), _days(table, second)
    both = np.isfinite(one) & np.isfinite(other)
    return not both.any() or bool(np.ptp(one[both] - other[both]) <= _SAME_CLOCK)


_UNIVERSAL = {"ut", "utc", "gmt"}
# What else is written like a time of day, and is not named by another role.
_NOT_THE_TIME = re.compile(r"l?a?st|sidereal|ha|angle|dur\w*|length|(ra|de)j?\d+|alpha|delta|decl")
_CLOCK_PARTS = {r"hh|hr|hours?": 24, r"min|minutes?": 1440, r"ss|sec|seconds?": 86400}


def calendar_days(table: RawTable, day: RawColumn) -> tuple[Array, list[RawColumn]] | None:
    """Return MJD and the columns used, if `day` is the day of a month that other columns give."""
    year, month = _named(table, r"year|yr|yyyy"), _named(table, r"month|mon|mo|mm")
    if not (year and month and day is _named(table, r"day")):
        return None
    with np.errstate(invalid="ignore"):
        months = 12 * (year.numbers - 1970) + month.numbers - 1
        starts = months.astype(np.int64).astype("datetime64[M]")
    if not np.all(year.numbers[np.isfinite(year.numbers)] > 1800) or not month.is_numeric:
        raise InputError(f"{table.name}: write the dates as YYYY-MM-DD, or use MJD.")
    mjd = np.where(np.isfinite(months), as_floats(starts, table.name), np.nan) + day.numbers - 1
    return mjd, [year, month, day]


def times_of_day(table: RawTable, date: RawColumn) -> tuple[Array | float, list[RawColumn]]:
    """Return the days to add to a column of whole days, and the columns that hold them."""

    def rank(column: RawColumn) -> tuple[bool, bool, bool, int]:
        parts = set(camel_words(column.name))
        distance = abs(table.columns.index(column) - table.columns.index(date) - 0.5)
        return (
            "local" in parts,
            "mid" not in parts,
            not parts & {*_UNIVERSAL, "time"},
            int(distance),
        )

    if clocks := [one for one in table.columns if is_clock(one) and _may_be_the_time(one)]:
        clock = min(clocks, key=rank)
        return np.array([time_of_day(cell) for cell in clock.labels()]), [clock]
    if (hours := _named(table, "|".join(_UNIVERSAL))) and hours.is_numeric and not hours.origin:
        largest = np.fmax.reduce(hours.numbers)
        if not (step := days_in(hours.unit) or (1 < largest <= 24) / 24):
            raise InputError(
                f"{table.name}: column {table.title(hours)} seems to hold the time of day. Write "
                "it as hh:mm:ss, or give its unit, as in 'UT [h]'."
            )
        return step * hours.numbers, [hours]
    days: Array | float = 0.0
    used = []
    for names, per_day in _CLOCK_PARTS.items():
        if not (part := _named(table, names)) or not part.is_numeric:
            break
        days = days + part.numbers / per_day
        used.append(part)
    return days, used


def is_clock(column: RawColumn) -> bool:
    """Tell whether a column's text is mostly of the form hh:mm or hh:mm:ss."""
    if column.is_numeric or not column.is_text.any():
        return False
    return bool(np.isfinite([*map(time_of_day, column.labels()[column.is_text][:20])]).mean() > 0.5)


def _may_be_the_time(column: RawColumn) -> bool:
    is_other = any(map(_NOT_THE_TIME.fullmatch, camel_words(column.name)))
    return role_of(column.name) in ("time", "") and not is_other


def _named(table: RawTable, names: str) -> RawColumn | None:
    return next((one for one in table.columns if re.fullmatch(names, one.name.lower())), None)
