"""Dates that a table spreads over several columns: a day and its time, or year, month and day."""

import re

import numpy as np

from pixonbayes._runtime.arrays import Array
from pixonbayes._runtime.messages import InputError
from pixonbayes.data.values import as_floats
from pixonbayes.io.cells import time_of_day
from pixonbayes.io.column_names import camel_words, role_of
from pixonbayes.io.table import Column, Table
from pixonbayes.io.units import days_in

_UNIVERSAL = {"ut", "utc", "gmt"}
# What else is written like a time of day, and is not named by another role.
_NOT_THE_TIME = re.compile(r"l?a?st|sidereal|ha|angle|dur\w*|length|(ra|de)j?\d+|alpha|delta|decl")
_CLOCK_PARTS = {r"hh|hr|hours?": 24, r"min|minutes?": 1440, r"ss|sec|seconds?": 86400}


def calendar_days(table: Table, day: Column) -> tuple[Array, list[Column]] | None:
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


def times_of_day(table: Table, date: Column) -> tuple[Array | float, list[Column]]:
    """Return the days to add to a column of whole days, and the columns that hold them."""

    def rank(column: Column) -> tuple[bool, bool, bool, int]:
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


def is_clock(column: Column) -> bool:
    """Tell whether a column's text is mostly of the form hh:mm or hh:mm:ss."""
    if column.is_numeric or not column.is_text.any():
        return False
    return bool(np.isfinite([*map(time_of_day, column.labels()[column.is_text][:20])]).mean() > 0.5)


def _may_be_the_time(column: Column) -> bool:
    is_other = any(map(_NOT_THE_TIME.fullmatch, camel_words(column.name)))
    return role_of(column.name) in ("time", "") and not is_other


def _named(table: Table, names: str) -> Column | None:
    return next((one for one in table.columns if re.fullmatch(names, one.name.lower())), None)
