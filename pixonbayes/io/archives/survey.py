"""What an archive's module says about a table, and how the user's choices apply to it."""

from collections.abc import Callable, Collection, Mapping
from typing import NamedTuple

from pixonbayes._runtime.arrays import Array
from pixonbayes._runtime.labels import listing
from pixonbayes._runtime.messages import InputError
from pixonbayes.io.archives.fields import Fields, key_of
from pixonbayes.io.columns.groups import Grouping, how_to_pick
from pixonbayes.io.columns.roles import Roles
from pixonbayes.io.table import Column, Table


class Survey(NamedTuple):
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
    consulted: Collection[Column] = ()

    def knows(self, column: Column) -> bool:
        return column in self.consulted

    def column_for(self, selector: str) -> str:
        """Return the name of the column that an @ picks; empty if it picks rows instead."""
        if any(selector in (*one.names, *one.aliases.values()) for one in self.groupings):
            return ""
        for curve in self.curves:
            if key_of(selector) in (key_of(curve.band), key_of(curve.flux.name)):
                return curve.flux.name
        return selector

    def curve(self, table: Table, flux: Column | None, magnitudes: bool | None) -> Roles | None:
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
    read: Callable[[Fields], Survey]
    other_names: tuple[str, ...] = ()
    order: tuple[str, ...] = ()
