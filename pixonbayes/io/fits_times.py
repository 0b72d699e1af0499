"""The time keywords of a FITS table (FITS standard 4.0, section 9, and OGIP's TIMEZERO)."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from pixonbayes._plumbing.labels import excerpt
from pixonbayes._plumbing.messages import InputError
from pixonbayes.data.clocks import MJD, is_plausible
from pixonbayes.io.cells import parse_cell
from pixonbayes.io.column_names import is_julian, role_of
from pixonbayes.io.containers import table_from_container
from pixonbayes.io.table import Column, Table
from pixonbayes.io.units import days_in, ratio

_TIME_SCALES = ("TIME", "UTC", "UT1", "TAI", "TT", "TDB", "TCB", "TCG", "GPS", "LOCAL")


def with_fits_times(source: Any, keywords: Mapping[str, Any], name: str) -> Table:
    """Return an Astropy table's columns, with times as MJD = MJDREF + TIMEZERO + TIME."""
    typed = {
        heading: keywords.get(f"TCUNI{number}", "")
        for number, heading in enumerate(source.colnames, start=1)
        if keywords.get(f"TCTYP{number}") in _TIME_SCALES
    }
    # Astropy writes a Time as two numbers that add up to it.
    pairs = {heading for heading in typed if source[heading].shape[1:] == (2,)}
    for heading in pairs:
        source[heading] = np.asarray(source[heading]).sum(axis=1)
    table = table_from_container(source, name)

    def converted(column: Column) -> Column:
        is_time = role_of(column.name) == "time" and not is_julian(f"{column.name} {column.unit}")
        if column.cells and column.origin is not None:
            return column
        column = replace(column, unit=column.unit or typed.get(column.name, ""))
        if column.name in pairs:
            column = replace(column, unit=column.unit or "d")
        if column.name in typed or (is_time and not pairs):
            return _in_days(column, keywords, name)
        return column

    return replace(table, columns=tuple(map(converted, table.columns)))


def _in_days(column: Column, keywords: Mapping[str, Any], name: str) -> Column:
    reference = _reference(keywords)
    # Seconds are the standard's default, but only a file that uses its keywords follows it.
    default = str(keywords.get("TIMEUNIT") or column.unit or ("" if reference is None else "s"))
    zero = _value(keywords, "TIMEZERO", "TIMEZER") or _value(keywords, "TIMEOFFS") or 0.0
    if reference is None and not zero:
        return replace(column, unit=column.unit or default)
    days = column.numbers * _days(column.unit or default, name) + zero * _days(default, name)
    if reference is not None and is_plausible(days + reference, MJD):
        return replace(column, unit="d", numbers=days + reference, origin=MJD)
    return replace(column, unit="d", numbers=days)


def _reference(keywords: Mapping[str, Any]) -> float | None:
    """Return the MJD from which the file counts."""
    if (reference := _value(keywords, "MJDREF", "MJDREF")) is not None:
        return reference
    for key in ("JDREF", "BJDREF"):
        if (reference := _value(keywords, key, key)) is not None:
            return reference - MJD
    return parse_cell(keywords["DATEREF"]) if keywords.get("DATEREF") else None


def _value(keywords: Mapping[str, Any], key: str, stem: str = "") -> float | None:
    """Return a keyword's number, which may be split into an integer and a fraction."""
    if stem and f"{stem}I" in keywords:
        return float(keywords[f"{stem}I"]) + float(keywords.get(f"{stem}F", 0.0))
    return float(keywords[key]) if key in keywords else None


def _days(unit: str, name: str) -> float:
    if (factor := days_in(unit or "d") or ratio(unit, "d")) is None:
        raise InputError(
            f"{name}: '{excerpt(unit)}' is not a unit of time. Correct TIMEUNIT or TUNIT."
        )
    return factor
