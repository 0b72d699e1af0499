"""The time keywords of a FITS table (FITS standard 4.0, section 9, and OGIP's TIMEZERO)."""

import re
from collections.abc import Mapping
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np

from pixonbayes._runtime.messages import InputError, Notice, excerpt
from pixonbayes.data.clocks import JD, MJD, is_plausible
from pixonbayes.io.cells import parse_cell
from pixonbayes.io.headings import days_in, days_per, is_julian
from pixonbayes.io.table import RawColumn, RawTable

_TIME_SCALES = ("TIME", "UTC", "UT1", "TAI", "TT", "TDB", "TCB", "TCG", "GPS", "LOCAL")
_IN_WORDS = ("TCTYP", "TCUNI", "TIMEUNIT", "DATEREF")
_NUMBER = re.compile(r" *[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)? *")
_OF_A_COLUMN = ("TCTYP", "TCUNI", "TCRVL", "TCDLT", "TCRPX")


def with_fits_times(
    table: RawTable, keywords: Mapping[str, Any], headings: list[str], *, edited: bool = False
) -> RawTable:
    """Return the table with its times in days, and as MJD where the keywords tell how:

        MJDREF + TIMEOFFS + TCRVL + TCDLT (value − TCRPX) + (0.5 − TIMEPIXR) TIMEDEL

    `headings` are the source's columns, by whose order keywords are numbered. If it may have been
    `edited` since its header was written, times with no unit that are already dates stay so.
    """
    # A keyword may be left blank, and a table's metadata may hold anything.
    keywords = {
        key: value
        for key, value in keywords.items()
        if isinstance(value, Real) or (isinstance(value, str) and _is_valid(str(key), value))
    }
    own = {
        heading: {key: keywords[f"{key}{n}"] for key in _OF_A_COLUMN if f"{key}{n}" in keywords}
        for n, heading in enumerate(headings, start=1)
    }
    reference, columns, notices = _reference(keywords), list(table.columns), []
    times = [
        column
        for column in table.columns
        if column.role == "time" or own.get(column.name, {}).get("TCTYP") in _TIME_SCALES
    ]
    for column in (one for one in times if one.origin is None):
        axis, index = own.get(column.name, {}), columns.index(column)
        is_scaled = bool(set(axis) & {"TCRVL", "TCDLT"})
        unit = (is_scaled and axis.get("TCUNI")) or column.unit or axis.get("TCUNI", "")
        if "TCTYP" not in axis and not is_scaled and is_julian(f"{column.name} {unit}"):
            if len(times) == 1:  # It counts from its own origin, but may mark the bins' starts.
                columns[index] = replace(
                    column, numbers=column.numbers + _to_middle(table, keywords)
                )
            continue
        if edited and not unit and any(is_plausible(column.numbers, one) for one in (JD, MJD)):
            continue
        unit = unit or str(keywords.get("TIMEUNIT", ""))
        if not unit and reference not in (None, 0, -MJD):
            unit = "s"
            message = (
                f"{table.name}: column {excerpt(column.name)} has no unit, and was read as "
                "seconds, which is the default of FITS. If it is not, set TIMEUNIT."
            )
            notices.append(Notice("units-unclear", message))
        columns[index] = _in_days(table, replace(column, unit=unit), {**keywords, **axis})
    return replace(table, columns=tuple(columns), notices=(*table.notices, *notices))


def _is_valid(key: str, text: str) -> bool:
    return key.startswith(_IN_WORDS) or bool(_NUMBER.fullmatch(text))


def _in_days(table: RawTable, column: RawColumn, keywords: Mapping[str, Any]) -> RawColumn:
    if (step := days_per(column.unit or "d")) is None:
        return column
    scale = float(keywords.get("TCDLT", 1.0))
    start = step * (float(keywords.get("TCRVL", 0.0)) - scale * float(keywords.get("TCRPX", 0.0)))
    if zero := _value(keywords, "TIMEZERO", "TIMEZER"):  # OGIP's, in the unit of the times.
        start += zero * (days_in(str(keywords.get("TIMEUNIT"))) or step)
    elif offset := _value(keywords, "TIMEOFFS"):
        start += offset * _header_step(table, keywords)
    start, reference = start + _to_middle(table, keywords), _reference(keywords)
    if reference is None and scale == 1 and not np.any(start):
        return column  # Its heading may yet tell its unit or origin.
    elapsed = column.in_days(step * scale, start, None)
    if reference is not None and is_plausible(elapsed.numbers + reference, MJD):
        return elapsed.in_days(1.0, reference, MJD)
    return elapsed


def _to_middle(table: RawTable, keywords: Mapping[str, Any]) -> Any:
    """Return the days from each time to the middle of its bin. TIMEDEL may be a column."""
    if not (share := 0.5 - float(keywords.get("TIMEPIXR", 0.5))):
        return 0.0
    for column in (one for one in table.columns if one.name.upper() == "TIMEDEL"):
        return share * column.numbers * (days_in(column.unit) or _header_step(table, keywords))
    return share * float(keywords.get("TIMEDEL", 0.0)) * _header_step(table, keywords)


def _header_step(table: RawTable, keywords: Mapping[str, Any]) -> float:
    """Return the days in the unit of the header's own durations."""
    unit = str(keywords.get("TIMEUNIT") or "s")
    if (step := days_per(unit)) is None:
        raise InputError(f"{table.name}: TIMEUNIT cannot be '{excerpt(unit)}'. Set it to s or d.")
    return step


def _reference(keywords: Mapping[str, Any]) -> float | None:
    """Return the MJD from which the file counts."""
    if (reference := _value(keywords, "MJDREF", "MJDREF")) is not None:
        return reference
    for key in ("JDREF", "BJDREF"):
        if (reference := _value(keywords, key, key)) is not None:
            return reference - MJD
    return parse_cell(str(keywords["DATEREF"])) if keywords.get("DATEREF") else None


def _value(keywords: Mapping[str, Any], key: str, stem: str = "") -> float | None:
    """Return a keyword's number, which may be split into an integer and a fraction."""
    if stem and f"{stem}I" in keywords:
        return float(keywords[f"{stem}I"]) + float(keywords.get(f"{stem}F", 0.0))
    return float(keywords[key]) if key in keywords else None
