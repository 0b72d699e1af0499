"""A table's columns by an archive's names, however an export has spelt them."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from pixonbayes._runtime.arrays import Array
from pixonbayes._runtime.messages import Notice
from pixonbayes.io.columns.groups import Grouping
from pixonbayes.io.columns.roles import Roles
from pixonbayes.io.table import Column, Table

# What Fink ("i:jd") and flattened records ("candidate.jd") put before a name.
_PREFIX = re.compile(r"^(\w:|[A-Za-z_]\w*\.(?=[A-Za-z]))")
_ARCSEC = 1 / 3600
_MAX_SOURCES = 50


def key_of(name: str) -> str:
    """Return a name without its case, spaces and punctuation."""
    return re.sub(r"[\W_]", "", _PREFIX.sub("", name)).lower()


class Fields:
    """Each method takes names in order of preference, and an absent column counts as empty."""

    def __init__(self, table: Table) -> None:
        self.table = table
        self.consulted: set[Column] = set()
        self._columns = {key_of(column.name): column for column in reversed(table.columns)}

    def has(self, *names: str) -> bool:
        """Tell whether the table has every one of these."""
        return all(key_of(name) in self._columns for name in names)

    def get(self, *names: str) -> Column | None:
        column = next((self._columns[key_of(name)] for name in names if self.has(name)), None)
        if column:
            self.consulted.add(column)
        return column

    def pass_over(self, *names: str) -> None:
        """Record that these flags say nothing about a row's quality."""
        for name in names:
            self.get(name)

    def numbers(self, *names: str) -> Array:
        column = self.get(*names)
        return column.numbers if column else np.full(self.table.n_rows, np.nan)

    def is_set(self, *names: str) -> Array:
        column = self.get(*names)
        return column.is_set if column else np.zeros(self.table.n_rows, dtype=bool)

    def text(self, *names: str) -> Array:
        """Return the cells as strings: empty where missing, and 2 where a program wrote 2.0."""
        if not (column := self.get(*names)):
            return np.full(self.table.n_rows, "", dtype=object)
        labels = np.array([label.removesuffix(".0") for label in column.labels()], dtype=object)
        return np.where(np.isnan(column.numbers) & ~column.is_text, "", labels)

    def curve(
        self,
        times: Sequence[str],
        flux: str,
        errors: Sequence[str],
        unit: str,
        *,
        origin: float | None = None,
        **known: Any,
    ) -> list[Roles]:
        """Return the curve with these columns, or none. The unit "mag" means magnitudes."""
        time, values, error = self.get(*times), self.get(flux), self.get(*errors)
        if not (time and values and error):
            return []
        if origin is not None:
            time = replace(time, origin=origin)
        values = replace(values, unit=values.unit or unit)
        return [Roles(time, values, error, magnitudes=unit == "mag", **known)]

    def bands(self, *names: str, aliases: Mapping[str, str] | None = None) -> list[Grouping]:
        return [one._replace(aliases=aliases or {}) for one in self._labels("band", names)]

    def objects(self, *names: str) -> list[Grouping]:
        return self._labels("object", names)

    def telescopes(self, *names: str) -> list[Grouping]:
        return self._labels("site", names)

    def sources(self, ra: Array, dec: Array, radius: float) -> Array:
        """Number the rows from 1 by their place on the sky, within `radius` arcseconds; else 0."""
        source = np.zeros(len(ra), dtype=int)
        for number in range(1, _MAX_SOURCES + 1):
            if not (left := np.flatnonzero((source == 0) & np.isfinite(ra + dec))).size:
                break
            typical = left[np.argsort(dec[left])[len(left) // 2]]
            near = left[_separation(ra[left], dec[left], ra[typical], dec[typical]) < radius]
            # One detection lies off the centre, so search again about the mean of its neighbours.
            east = np.median((ra[near] - ra[typical] + 180) % 360 - 180)
            distance = _separation(ra[left], dec[left], ra[typical] + east, np.median(dec[near]))
            source[[typical, *left[distance < radius]]] = number
        return source

    def note(self, message: str) -> tuple[Notice, ...]:
        """Return what a user should know about the archive's values."""
        return (Notice("archive-note", f"{self.table.name}: {message}"),)

    def _labels(self, role: str, names: Sequence[str]) -> list[Grouping]:
        if not (column := self.get(*names)):
            return []
        return [Grouping(self.text(*names), role, column.name, distinct=role != "site")]


def _separation(ra: Array, dec: Array, ra_centre: float, dec_centre: float) -> Array:
    east = ((ra - ra_centre + 180) % 360 - 180) * np.cos(np.radians(dec_centre))
    return np.hypot(east, dec - dec_centre) / _ARCSEC
