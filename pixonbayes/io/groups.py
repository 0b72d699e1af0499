"""Labelled groups of rows: picking one, and deciding whether the rest may be merged."""

import re
from typing import NamedTuple

import numpy as np

from pixonbayes._plumbing.arrays import Array
from pixonbayes._plumbing.labels import excerpt, listing
from pixonbayes._plumbing.messages import InputError, Notice
from pixonbayes.io.agreement import measure_agreement
from pixonbayes.io.column_names import role_of
from pixonbayes.io.columns import Roles
from pixonbayes.io.table import Column, Table

EVERY_GROUP = "all"
# A text column with more values than this holds remarks or file names, not groups.
_MAX_GROUPS = 200
# Offsets of twice the variability leave a merged curve that is mostly offsets.
_SEVERE = 2.0
_BAND_ROLES = ("band", "wavelength", "velocity")
_BAND_OR_LINE = re.compile(
    r"z?[ugrizy]['ps]?|[UBVRIJHKY][cs]?|(UV)?[WM][12]"
    r"|(?i:cont(inuum)?|line\d?|(h|ly)[ _-]?(a|b|g|alpha|beta|gamma|[αβγ])"
    r"|(mg|he|c|si)[ _-]?(i+|iv|[1-4]))"
)


class Grouping(NamedTuple):
    """One way to divide the rows, such as by band or by telescope."""

    labels: Array
    role: str = ""  # of its column's name

    @property
    def named_as_bands(self) -> bool:
        """Whether its heading says that it tells different curves apart."""
        return self.role in _BAND_ROLES

    @property
    def names(self) -> list[str]:
        """The labels, in order of first appearance."""
        return list(dict.fromkeys(self.labels))

    @property
    def are_bands(self) -> bool:
        """Whether every label is the bare name of a filter or an emission line."""
        return all(_BAND_OR_LINE.fullmatch(name) for name in self.names)


def find_groupings(table: Table, roles: Roles) -> list[Grouping]:
    """Return the ways in which the rows are labelled, bands first."""

    def is_label(column: Column) -> bool:
        if column in (roles.time, roles.flux, roles.error):
            return False
        if column.is_numeric and role_of(column.name) not in (*_BAND_ROLES, "site"):
            return False
        labels = set(column.labels())
        return labels != {""} and len(labels) <= min(_MAX_GROUPS, len(column.numbers) / 2)

    columns = [roles.label] if roles.label else filter(is_label, table.columns)
    groupings = [Grouping(c.labels(), role_of(c.name)) for c in columns]
    if table.blocks is not None:
        groupings.insert(0 if table.packed else len(groupings), Grouping(table.blocks))
    if table.packed or roles.label:
        return groupings
    return sorted(groupings, key=lambda group: not (group.named_as_bands or group.are_bands))


def telescope_labels(groupings: list[Grouping]) -> Array | None:
    """Return each row's telescope. Bands that were merged count as different telescopes."""
    bands = [one for one in groupings if one.named_as_bands or one.are_bands]
    others = [one for one in groupings if not (one.named_as_bands or one.are_bands)]
    others.sort(key=lambda one: (len(one.names) < 2, one.role != "site"))
    chosen = others[:1] + [one for one in bands if len(one.names) > 1]
    if not chosen:
        return None
    rows = zip(*(one.labels for one in chosen), strict=True)
    return np.array([" ".join(parts).strip() or "unlabelled" for parts in rows])


def select_rows(table: Table, groupings: list[Grouping], selectors: list[str]) -> Array:
    """Return the indices of the rows that match every selector."""
    if table.packed and not selectors and len(names := groupings[0].names) > 1:
        raise InputError(
            f"{table.name} holds {len(names)} curves: {listing(names)}, with the continuum "
            f"first. Pick one by its position, as in {table.name}@1."
        )
    keep = np.ones(len(table.columns[0].numbers), dtype=bool)
    for selector in selectors:
        keep &= _matches(selector, groupings, table.name)
    return np.flatnonzero(keep)


def _matches(selector: str, groupings: list[Grouping], source: str) -> Array | bool:
    """Return the mask of the rows that a selector picks, by label or else by position."""
    for fold in (str, str.casefold):
        for grouping in groupings:
            found = [name for name in grouping.names if fold(name) == fold(selector)]
            if len(found) == 1:
                return grouping.labels == found[0]
    if selector == EVERY_GROUP or (selector == "1" and not groupings):
        return True
    names = groupings[0].names if groupings else []
    if selector in (positions := [str(number + 1) for number in range(len(names))]):
        return groupings[0].labels == names[positions.index(selector)]
    remedy = (
        f"Its labels are {'; '.join(listing(grouping.names) for grouping in groupings)}. "
        "Give one of them, or a position from 1."
        if groupings
        else "It holds one curve without labels, so leave out the @."
    )
    raise InputError(f"{source}: the file has no curve '{excerpt(selector)}'. {remedy}")


def check_merge(
    time: Array, flux: Array, error: Array, grouping: Grouping, name: str, *, insist: bool
) -> list[Notice]:
    """Return the doubts about merging the groups; refuse different curves unless `insist`."""
    names = grouping.names
    if not 2 <= len(names) <= _MAX_GROUPS:
        return []
    agreement = measure_agreement(time, flux, error, grouping.labels)
    unconfirmed_bands = grouping.are_bands and (agreement.discordant or agreement.untested)
    # Under a heading such as "filter", less disagreement is needed to tell curves apart.
    severe = agreement.severity > (_SEVERE / 2 if grouping.named_as_bands else _SEVERE)
    if (unconfirmed_bands or severe) and not insist:
        kind = "bands" if grouping.are_bands or grouping.named_as_bands else "groups"
        raise InputError(
            f"{name} holds {len(names)} {kind} that are not one calibrated curve: "
            f"{listing(names)}. Pick one, as in {name}@{excerpt(names[0])}, or merge them as "
            f"they are with {name}@{EVERY_GROUP}."
            + " If they are telescopes, use --calibrate."
            * (kind == "groups")
        )
    if agreement.discordant:
        message = (
            f"{name}: {len(names)} groups were merged, but some disagree with the largest "
            f"({excerpt(agreement.reference)}) by more than their errors: "
            f"{listing(agreement.discordant)}. That can bias the lag. Use --calibrate, or "
            "pick one as PATH@NAME."
        )
        return [Notice("groups-disagree", message)]
    if grouping.are_bands and not insist:
        message = (
            f"{name}: the bands {listing(names)} agree in flux and were merged. If they lag one "
            "another, pick one as PATH@NAME."
        )
        return [Notice("bands-merged", message)]
    return []
