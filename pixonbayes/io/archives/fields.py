"""What every archive's module uses: a table's columns by name, and the reading that it returns."""

import re
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from pixonbayes._runtime.arrays import Array
from pixonbayes._runtime.messages import InputError, Notice, listing
from pixonbayes.io.columns.groups import Grouping, how_to_pick
from pixonbayes.io.columns.roles import Roles
from pixonbayes.io.table import RawColumn, RawTable

# What Fink ("i:jd") and flattened records ("candidate.jd") put before a name.
_PREFIX = re.compile(r"^(\w:|[A-Za-z_]\w*\.(?=[A-Za-z]))")
_ARCSEC = 1 / 3600
_MAX_SOURCES = 50


def key_of(name: str) -> str:
    """Return a name without its case, spaces and punctuation."""
    return re.sub(r"[\W_]", "", _PREFIX.sub("", name)).lower()


class Fields:
    """Each method takes names in order of preference, and an absent column counts as empty."""

    def __init__(self, table: RawTable) -> None:
        self.table = table
        self.consulted: set[RawColumn] = set()
        self._columns = {key_of(column.name): column for column in reversed(table.columns)}

    def has(self, *names: str) -> bool:
        """Tell whether the table has every one of these."""
        return all(key_of(name) in self._columns for name in names)

    def get(self, *names: str) -> RawColumn | None:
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


class ArchiveReading(NamedTuple):
    """An archive's reading of one table.

    Attributes:
        curves: Each set of columns that gives a light curve, the best first; none if the table
            is not this archive's.
        groupings: Its bands, then its telescopes and objects.
        flagged: For each reason, the mask of rows that are bad whichever curve is read.
        consulted: The columns whose meaning the archive's module knows.
    """

    curves: list[Roles]
    groupings: list[Grouping]
    flagged: Mapping[str, Array] = {}
    consulted: Collection[RawColumn] = ()

    def knows(self, column: RawColumn) -> bool:
        return column in self.consulted

    def column_for(self, selector: str) -> str:
        """Return the name of the column that an @ picks; empty if it picks rows instead."""
        if any(selector in (*one.names, *one.aliases.values()) for one in self.groupings):
            return ""
        for curve in self.curves:
            if key_of(selector) in (key_of(curve.band), key_of(curve.flux.name)):
                return curve.flux.name
        return selector

    def curve(
        self, table: RawTable, flux: RawColumn | None, magnitudes: bool | None
    ) -> Roles | None:
        """Return the curve with this flux column if it has one, or by default the best."""
        if flux:
            curves = [curve for curve in self.curves if curve.flux.name == flux.name]
        else:
            best = {curve.band: curve for curve in reversed(self.curves)}
            if len(best) > 1:
                bands = [f"{band} ({best[band].flux.name})" for band in sorted(best)]
                raise InputError(
                    f"{table.name} holds {len(best)} bands: {listing(bands)}. "
                    f"{how_to_pick(table.name, self.curves[0].band)}."
                )
            curves = [curve for curve in self.curves if magnitudes and curve.magnitudes]
            curves = curves or self.curves
        return self._with_flags(curves[0]) if curves else None

    def applied_to(self, chosen: Roles) -> Roles:
        """Return columns that the user chose, with all that the archive knows about them."""
        times = (curve.time for curve in self.curves if curve.time.name == chosen.time.name)
        chosen = chosen._replace(time=next(times, chosen.time))
        for curve in self.curves:
            if curve.flux.name == chosen.flux.name:
                chosen = curve._replace(time=chosen.time, error=chosen.error, label=chosen.label)
                break
        return self._with_flags(chosen)

    def _with_flags(self, curve: Roles) -> Roles:
        return curve._replace(flagged={**self.flagged, **curve.flagged})


class Archive(NamedTuple):
    """One kind of file.

    Attributes:
        name: What --format calls it.
        needs: The columns without which it cannot be read, in words.
        recognises: Tells whether a header can only be this archive's.
        other_names: Other names that --format accepts.
        order: The columns of a file that has lost its header.
    """

    name: str
    needs: str
    recognises: Callable[[Fields], bool]
    read: Callable[[Fields], ArchiveReading]
    other_names: tuple[str, ...]
    order: tuple[str, ...]


def archive(
    name: str, needs: str, recognises: Callable[[Fields], bool], *others: str, order: str = ""
) -> Callable[[Callable[[Fields], ArchiveReading]], Archive]:
    """Turn the function that reads a kind of file into its `Archive`, with any other names."""
    return lambda read: Archive(name, needs, recognises, read, others, tuple(order.split()))
