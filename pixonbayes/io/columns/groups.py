"""Labelled groups of rows: finding them, and picking one."""

import re
import unicodedata
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from pixonbayes._runtime.arrays import Array
from pixonbayes._runtime.messages import InputError, Notice, excerpt, listing
from pixonbayes.io.columns.roles import Roles
from pixonbayes.io.columns.times import is_clock
from pixonbayes.io.headings import role_of, words
from pixonbayes.io.table import RawColumn, RawTable

EVERY_GROUP = "all"
# The names of sources that are not files, and so cannot take an @.
IN_MEMORY = {"curve": "light curve", "spectra": "spectra"}
# A text column with more values than this holds remarks or file names, not groups.
MAX_GROUPS = 200
_BAND_ROLES = ("band", "wavelength", "velocity")
# A column that is headed only "id" or "name" probably holds objects, but the user may know better.
_OBJECT_ROLES = ("object", "identity")
# Degrees. Groups that lie further apart on the sky, with each in one place, are different objects.
_SAME_PLACE = 5 / 3600
# The photometric system in a band's label, as in sdssg, lsst::r or g_ztf; and the band in one.
_SYSTEM = re.compile(
    r"[\W_]*(sdss|sloan|ps1|lsst|decam|des|hsc|ztf|uvot|bessell?|johnson|cousins|2mass|band)[\W_]*",
    re.IGNORECASE,
)
_SINGLE_BAND = re.compile(r"(?<![^\W_])[A-Za-z](?![^\W_])")
_BAND_OR_LINE = re.compile(
    r"(z|ZTF_?)?[ugrizy]['ps]?|[UBVRIJHKY][cs]?|(UV)?[WM][12]|[co]|G|[BR]P"
    r"|(?i:F\d{3,4}(W2?|M|N|LP|X)|[FN]UV|uv[wm][12])"
    r"|(?i:cont(inuum)?|line\d?|(h|ly)[ _-]?(a|b|g|alpha|beta|gamma|[αβγ])"
    r"|(mg|he|c|si)[ _-]?(i+|iv|[1-4]))"
)


class Grouping(NamedTuple):
    """One way to divide the rows, such as by band or by telescope.

    Attributes:
        role: That of its column's name.
        column: That name.
        distinct: Whether its groups are known to be different curves, whatever their fluxes.
        aliases: Other names for some labels, such as g for 1.
    """

    labels: Array
    role: str = ""
    column: str = ""
    distinct: bool = False
    aliases: Mapping[str, str] = {}

    def among(self, rows: Array) -> "Grouping":
        return self._replace(labels=self.labels[rows])

    @property
    def named_as_bands(self) -> bool:
        """Whether its heading says that it tells different curves apart."""
        return self.role in _BAND_ROLES

    @property
    def names(self) -> list[str]:
        """The labels, in order of first appearance."""
        return list(dict.fromkeys(self.labels))

    @property
    def may_be_bands(self) -> bool:
        return self.named_as_bands or self.are_bands

    @property
    def are_bands(self) -> bool:
        """Whether every label is the bare name, or the number, of a filter or an emission line."""
        if self.role == "band" and (self.distinct or all(map(str.isdigit, self.names))):
            return True
        bare = self.names if self.spans_surveys else [_SYSTEM.sub("", one) for one in self.names]
        return self.role != "flag" and all(_BAND_OR_LINE.fullmatch(name) for name in bare)

    @property
    def spans_surveys(self) -> bool:
        """Whether labels such as ps1_g and ztf_g name telescopes, as in a calibrated curve."""
        stems = {_SINGLE_BAND.sub("", name) for name in self.names}
        return len(stems) > 1 and 2 * len(stems & set(self.names)) < len(stems)


def find_groupings(table: RawTable, roles: Roles, known: list[Grouping] | None) -> list[Grouping]:
    """Return the ways in which the rows are labelled, bands first. An archive's are `known`."""
    unused = [c for c in table.columns if c not in (roles.time, roles.flux, roles.error)]
    if known is not None:
        # The user may have added or renamed a column, and that must not merge its groups.
        lacking = {"band", "site", "object"} - {one.role for one in known}
        taken = {one.column for one in known}
        unused = [c for c in unused if c.role in lacking and c.name not in taken]
    found = [*(known or []), *(one for column in unused if (one := _grouping(table, column)))]
    if roles.label:
        chosen = Grouping(roles.label.labels(), role_of(roles.label.name), roles.label.name)
        kept = [one for one in found if one.distinct]
        found = kept if any(one.column == chosen.column for one in kept) else [chosen, *kept]
    if table.blocks is not None and (known is None or table.packed):
        found.insert(0 if table.packed else len(found), Grouping(table.blocks))
    if known is not None or table.packed or roles.label:
        return found
    return sorted(found, key=lambda group: not group.may_be_bands)


def _grouping(table: RawTable, column: RawColumn) -> Grouping | None:
    role = "flag" if column.is_boolean else column.role
    if words(column.name) == ["name"] or (role and words(column.name) == ["id"]):
        role = "identity"
    if column.is_numeric and role not in (*_BAND_ROLES, *_OBJECT_ROLES, "site", "number"):
        return None
    labels = column.labels()
    count = len(set(labels))
    if role in ("", "number") and 1 < count <= len(labels) / 2 and _lie_apart(table, labels):
        role = "identity"
    if count == 1 and "".join(words(column.name)) in ("zpsys", "magsys"):
        return None
    most = len(labels) / 2 if role in _OBJECT_ROLES else min(MAX_GROUPS, len(labels) / 2)
    if set(labels) == {""} or count > most or is_clock(column):
        return None
    return Grouping(labels, role, column.name, distinct=role in _OBJECT_ROLES)


def _lie_apart(table: RawTable, labels: Array) -> bool:
    """Tell whether each group keeps to one place on the sky, and not all to the same."""
    named = {column.name.lower(): column.numbers for column in table.columns}
    if not {"ra", "dec"} <= set(named):
        return False
    place = np.array([named["ra"] * np.cos(np.radians(named["dec"]).mean()), named["dec"]])
    _, first, group = np.unique(labels.astype(str), return_index=True, return_inverse=True)
    within, between = (np.hypot(*(place - place[:, one])) for one in (first[group], [0]))
    return bool(np.mean(within < _SAME_PLACE) > 0.9 and np.any(between[first] > _SAME_PLACE))


def with_one_spelling(groupings: list[Grouping], name: str) -> tuple[list[Grouping], list[Notice]]:
    """Join the labels that differ only in case, spacing or Unicode form, and say which.

    Case does tell some apart, such as the bands r and R, or ASAS-SN's cameras ba and bA.
    """
    joined, notices = [], []
    for grouping in groupings:
        spellings: dict[str, list[str]] = {}
        for label in grouping.names:
            spellings.setdefault(_folded(label), []).append(label)
        chosen = {}
        for key, alike in spellings.items():
            first: dict[str, str] = {}
            for label in alike:
                form = _plain(label) if grouping.may_be_bands or len(key) <= 2 else key
                chosen[label] = first.setdefault(form, label)
            if len(alike) > 1:
                outcome = "taken as one" if len(first) == 1 else "kept apart"
                message = (
                    f"{name}: the labels {listing(alike)} are nearly alike, and were {outcome}."
                )
                notices.append(Notice("labels-alike", message))
        labels = np.array([chosen[label] for label in grouping.labels], dtype=object)
        joined.append(grouping._replace(labels=labels))
    return joined, notices


def _plain(label: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", label).split())


def _folded(label: str) -> str:
    return _plain(label).casefold()


def telescope_labels(groupings: list[Grouping]) -> Array | None:
    """Return each row's telescope. Bands that were merged count as different telescopes."""
    groupings = [one for one in groupings if one.role not in ("object", "flag", "number")]
    groupings = [one for one in groupings if one.role != "identity" or len(one.names) > 1]
    bands = [one for one in groupings if one.may_be_bands]
    others = [one for one in groupings if not one.may_be_bands]
    others.sort(key=lambda one: (len(one.names) < 2, one.role != "site"))
    chosen = others[:1] + [one for one in bands if len(one.names) > 1]
    if not chosen:
        return None
    rows = zip(*(one.labels for one in chosen), strict=True)
    return np.array([" ".join(parts).strip() or "unlabelled" for parts in rows])


def select_rows(table: RawTable, groupings: list[Grouping], selectors: list[str]) -> Array:
    """Return the mask of the rows that match every selector."""
    if table.packed and not selectors and len(names := groupings[0].names) > 1:
        raise InputError(
            f"{table.name} holds {len(names)} curves: {listing(names)}"
            f"{', with the continuum first' * (table.lines is not None)}. "
            f"{how_to_pick(table.name, '1')}."
        )
    keep = np.ones(table.n_rows, dtype=bool)
    for selector in selectors:
        keep &= _matches(selector, groupings, table.name)
    if selectors and not keep.any():
        raise InputError(f"{table.name}: no row has all of those labels. Leave one of them out.")
    return keep


def _matches(selector: str, groupings: list[Grouping], source: str) -> Array | bool:
    """Return the mask of the rows that a selector picks, by label or else by position."""
    for fold in (_plain, _folded):
        for grouping in groupings:
            found = [name for name in grouping.names if fold(name) == fold(selector)]
            if len(found) == 1:
                return grouping.labels == found[0]
    for grouping in groupings:
        for name in grouping.names:
            if grouping.aliases.get(name) == selector:
                return grouping.labels == name
    if selector == EVERY_GROUP or (selector == "1" and not groupings):
        return True
    names = groupings[0].names if groupings else []
    # Among labels such as 2 and 3, @1 asks for a group that is absent, and not for the first.
    is_numbered = any(len(name) == 1 and name.isdigit() for name in names)
    if not is_numbered and selector in (positions := [str(n + 1) for n in range(len(names))]):
        return groupings[0].labels == names[positions.index(selector)]
    remedy = (
        f"Its labels are {'; '.join(listing(grouping.names) for grouping in groupings)}. "
        f"Give one of them{'' if is_numbered else ', or a position from 1'}."
        if groupings
        else "It holds one curve without labels, so leave out the @."
    )
    raise InputError(f"{source}: the file has no curve '{excerpt(selector)}'. {remedy}")


def how_to_pick(name: str, label: str) -> str:
    """Return the advice for a source that holds several curves."""
    if name in IN_MEMORY.values():
        return "Give a table with the rows and columns of only one"
    return f"Pick one, as in {name}@{excerpt(label, 200)}"
