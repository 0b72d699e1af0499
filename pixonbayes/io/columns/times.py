"""Which columns hold the time, in what unit, and from what origin."""

import re
from typing import NamedTuple

import numpy as np

from pixonbayes._runtime.arrays import Array
from pixonbayes._runtime.labels import excerpt, listing
from pixonbayes._runtime.messages import InputError, Notice
from pixonbayes.data.clocks import JD, MJD, is_plausible, rounding_doubts
from pixonbayes.data.values import as_floats
from pixonbayes.io.cells import time_of_day
from pixonbayes.io.headings import camel_words, days_in, days_per, is_julian, role_of, words
from pixonbayes.io.table import RawColumn, RawTable

# What stands in a heading's brackets when they hold a kind of date, and not a unit.
_KIND_OF_DATE = re.compile(r"jd|julian|\b(utc?|t[dc]b|tai|tt|obs\w*|rest)\b|^[-+\d., ]+$", re.I)
_SUBTRACTED = re.compile(r"(?<![\d.])(24\d{5}|[45]\d{4}|60000)(\.\d+)?(?!\d)")
_NAMED_ORIGINS = {"mjd": MJD, "mhjd": MJD, "mbjd": MJD, "modified": MJD}
_NAMED_ORIGINS |= {"btjd": 2_457_000.0, "bkjd": 2_454_833.0}
# A Julian date that has lost its first two digits, in the years 1941 to 2077.
_SHORT_JD = 2_400_000.0
_FIVE_DIGITS = (30_000, 80_000)
# Days by which two columns may differ, beyond a constant, and still tell the same time.
_SAME_CLOCK = 1.5


class Times(NamedTuple):
    """A column of times in days, with the Julian date at 0 if that is known."""

    days: Array
    origin: float | None
    title: str
    notices: tuple[Notice, ...] = ()


def time_column(table: RawTable) -> RawColumn | None:
    """Return the column named as a time: a Julian date first, then a bare name, "epoch" last."""

    def rank(column: RawColumn) -> tuple[bool, ...]:
        name = column.name
        is_constant = bool(np.all(column.numbers == column.numbers[0]))
        is_bare = len([word for word in words(name) if not word.isdigit()]) == 1
        return is_constant, not is_julian(name), "epoch" in name.lower(), not is_bare, "." in name

    named = [c for c in table.columns if role_of(c.name) == "time" and c.is_numeric]
    if not named:
        return None
    best = min(map(rank, named))
    first, *rivals = (column for column in named if rank(column) == best)
    if not all(_agree(first, rival) for rival in rivals):
        raise InputError(
            f"{table.name}: several columns could be the time "
            f"({listing([column.name for column in (first, *rivals)])}), and they differ. "
            "Choose with --columns TIME FLUX ERROR."
        )
    return first


def read_times(table: RawTable, column: RawColumn, among: Array | bool = True) -> Times:
    """Return a column's times. Only the rows `among` must be readable."""
    time, used = table.numbers(column, among), [column]
    known = time[np.isfinite(time)]
    if "date" in words(column.name) and known.size and np.all((known > 19e6) & (known < 21e6)):
        raise InputError(
            f"{table.name}: column {table.title(column)} seems to hold dates as YYYYMMDD. "
            "Write them as YYYY-MM-DD, or use MJD."
        )
    factor = _days_in_unit(column)
    if factor is None:
        message = (
            f"{table.name}: '{excerpt(column.unit)}' is not a known unit of time, so column "
            f"{table.title(column)} was read as days. If it is not, name its unit, such as s or yr."
        )
        return Times(time, None, table.title(column), (Notice("units-unclear", message),))
    time, origin = time * factor, _origin(column) if factor == 1 else None
    if dates := calendar_days(table, column):
        (time, used), origin = dates, MJD
    # Any count of days but a Julian one starts at midnight.
    start = origin if origin is not None else JD if is_julian(column.name) else MJD
    if factor == 1 and not np.any((known + (start - MJD)) % 1):
        fraction, clocks = times_of_day(table, column)
        time, used = time + fraction, [*used, *clocks]
    doubts = rounding_doubts(column.resolution * factor, table.name)
    return Times(time, origin, " + ".join(map(table.title, used)), tuple(doubts))


def _days_in_unit(column: RawColumn) -> float | None:
    unit = column.unit
    if column.origin is not None:
        return 1.0
    if not unit:
        suffix = "".join(re.findall(r"[^\W_]+", column.name)[1:])
        return 1.0 if is_julian(column.name) or suffix == "a" else days_in(suffix) or 1.0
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


def _origin(column: RawColumn) -> float | None:
    """Return the origin that the heading states, provided that the values bear it out."""
    heading = re.sub(r"(?<=\b[a-z])\.", "", f"{column.name} {column.unit}".lower())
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


def _agree(first: RawColumn, second: RawColumn) -> bool:
    one, other = (column.numbers * (_days_in_unit(column) or 1.0) for column in (first, second))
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
