"""What the cells of a table mean: numbers, dates, limits, and placeholders for no value."""

import math
import re
from datetime import UTC, datetime, timedelta

import numpy as np

from pixonbayes._runtime.arrays import Array

_MISSING = re.compile(
    r"|-+|—|\.+|…|\?+|\*+|n/?a|n\.a\.|<na>|nat|null|none|missing|indef|#n/a|#[a-z/0]+[!?]",
    re.IGNORECASE,
)
_FORTRAN_EXPONENT = re.compile(r"(?<=[\d.])[dD](?=[+-]?\d+$)")
_THOUSANDS_BY_COMMA = re.compile(r"[+-]?\d{1,3}((,\d{3})+\.\d*|(,\d{3}){2,})")
_THOUSANDS_BY_POINT = re.compile(r"[+-]?\d{1,3}(\.\d{3})+,\d*")
_ISO_DATE = re.compile(r"\d{4}([-/])\d\d\1\d\d")
_ANY_DATE = re.compile(
    r"(\d{1,4}([-/.])\w{1,3}\2\d{1,4}|\d{1,4} [A-Z][a-z]{2,8} \d{1,4})([T ]\d\d?:.*)?"
)
_CLOCK = re.compile(
    r"T?(\d\d?)[:h] ?(\d\d)(?:[:m] ?(\d\d(?:[.,]\d*)?)s?|m)? ?(?:([ap])\.?m\.?)? ?"
    r"(?:Z|UTC?|GMT|([-+]\d\d):?(\d\d))?",
    re.IGNORECASE,
)
_LIMIT = re.compile(r"(?:[<>]=?|[≤≥≲≳])\s*([-+]?[\d.,]+(?:[eEdD][-+]?\d+)?)")
_MJD_ZERO = datetime(1858, 11, 17, tzinfo=UTC)


def parse_cell(text: str) -> float | None:
    """Return a cell's number: MJD for an ISO date, NaN if missing or a limit, None for text."""
    if "_" in text:  # Python alone reads 1_2 as twelve.
        return None
    try:
        return float(text)
    except ValueError:
        pass
    if _MISSING.fullmatch(text) or is_limit(text):
        return math.nan
    try:
        return _mjd(text) if _ISO_DATE.match(text) else float(_plain_number(text))
    except ValueError:
        return None


def is_value(text: str) -> bool:
    """Tell whether a cell is meant as a number, a limit or a date, even an ambiguous one."""
    number = parse_cell(text)
    return is_date(text) if number is None else not math.isnan(number) or is_limit(text)


def is_limit(text: str) -> bool:
    """Tell whether a cell is a bound, such as >16.5, and not a measurement."""
    return bool(_LIMIT.fullmatch(text))


def is_date(text: str) -> bool:
    """Tell whether a cell looks like a calendar date, in any order of day, month and year."""
    return bool(_ANY_DATE.fullmatch(text))


def time_of_day(text: str) -> float:
    """Return a clock's reading, such as 06:30:00 or 6:30 PM, in days; NaN for any other text."""
    if not (found := _CLOCK.fullmatch(text)):
        return math.nan
    hours, minutes, seconds, half, zone, zone_minutes = found.groups()
    hour = int(hours) % 12 + 12 * (half.lower() == "p") if half else int(hours)
    ahead = int(zone) + int(zone[0] + zone_minutes) / 60 if zone else 0
    second = float((seconds or "0").replace(",", "."))
    return (hour - ahead + int(minutes) / 60 + second / 3600) / 24


def decimal_mark(text: str) -> str:
    """Return the decimal mark that a number is read with, or "" if it has none."""
    if is_date(text) or not is_value(text):
        return ""
    if _THOUSANDS_BY_COMMA.fullmatch(text):
        return "."
    return "," if "," in text else "." if "." in text else ""


def _plain_number(text: str) -> str:
    if _THOUSANDS_BY_COMMA.fullmatch(text):
        text = text.replace(",", "")
    elif _THOUSANDS_BY_POINT.fullmatch(text):
        text = text.replace(".", "")
    return _FORTRAN_EXPONENT.sub("e", text.replace(",", "."))


def _mjd(text: str) -> float:
    if not math.isnan(fraction := time_of_day(text[11:])) and text[-1] in "mM":
        return _mjd(text[:10]) + fraction  # ISO has no AM or PM.
    moment = datetime.fromisoformat(text.replace("/", "-"))
    return (moment.replace(tzinfo=moment.tzinfo or UTC) - _MJD_ZERO) / timedelta(days=1)


# Nines, as catalogues write them: 9.99, 99, 99.9, 999.99, 9999 and so on, of either sign.
_NINES = [
    float("9" * whole + "." + "9" * decimals)
    for whole in range(1, 8)
    for decimals in range(7)
    if whole > 1 or decimals > 1
]


def is_missing(values: Array) -> Array:
    """Return the mask of values that are NaN, infinite, or a placeholder such as −99.

    A run of nines is a placeholder only if it could not be one of the other values: it is
    negative among positive ones, or lies far outside their range.
    """
    missing = ~np.isfinite(values)
    # The tolerance admits nines that were stored in single precision.
    nines = np.zeros(values.shape, dtype=bool)
    for candidate in _NINES:
        nines |= np.abs(np.abs(values) - candidate) < 1e-7 * candidate
    others = values[~missing & ~nines]
    if not others.size:
        return missing | (nines & (values < 0))
    low, high = float(others.min()), float(others.max())
    margin = max(high - low, abs(high) / 2)
    floor = max(low - margin, 0.0) if low >= 0 else low - margin
    return missing | (nines & ((values < floor) | (values > high + margin)))
