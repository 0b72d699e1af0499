"""Labelled groups of rows: finding them, picking one, and whether they are one light curve."""

import re
import unicodedata
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from pixonbayes._runtime.arrays import Array
from pixonbayes._runtime.messages import InputError, Notice, excerpt, listing
from pixonbayes.data.light_curve import LightCurve
from pixonbayes.io.columns.roles import Roles
from pixonbayes.io.columns.times import is_clock
from pixonbayes.io.headings import role_of, words
from pixonbayes.io.table import RawColumn, RawTable, are_truth_values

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


# Offsets of twice the variability leave a merged curve that is mostly offsets.
_SEVERE = 2.0
# Standard errors at which an offset is real; high, because a file may have dozens of groups.
_SIGNIFICANCE = 4.0
# Scatter about the other groups, in units of what noise and sampling explain, that is real.
_EXCESS_SCATTER = 3.0
_MIN_FOR_SCATTER = 8
# For a normal distribution: σ over the median absolute deviation, and the standard error of
# the median over that of the mean.
_MAD_TO_SIGMA = 1.483
_MEDIAN_EFFICIENCY = 1.253


class Agreement(NamedTuple):
    """How the groups compare with the largest one."""

    reference: str
    discordant: list[str]  # groups that are offset from the others, or vary differently
    untested: list[str]  # groups with no epochs near those of the others
    severity: float  # r.m.s. offset, in units of the variability that is left without it


def check_distinct(groupings: list[Grouping], name: str, *, insist: bool) -> None:
    """Refuse several objects; and an archive's several bands, unless `insist`."""
    for grouping in groupings:
        names = [label for label in grouping.names if label]
        if grouping.distinct and len(names) > 1 and (grouping.role == "object" or not insist):
            kind = "bands" if grouping.role == "band" else "objects"
            column = f" in column {excerpt(grouping.column)}" if grouping.column else ""
            aliases = [grouping.aliases.get(label, label) for label in names]
            meaning = (
                f" (that is, {listing(aliases)})" if names[0].isdigit() and aliases != names else ""
            )
            remedy = " If they are telescopes, head that column 'telescope'." * (
                grouping.role == "identity"
            )
            raise InputError(
                f"{name} holds {len(names)} {kind}{column}: {listing(names)}{meaning}. "
                f"{how_to_pick(name, names[0])}.{remedy}"
            )


def check_merges(
    curve: tuple[Array, Array, Array], groupings: list[Grouping], name: str, selectors: list[str]
) -> list[Notice]:
    """Return the doubts about merging groups into this curve of times, fluxes and errors.

    Groups that are different curves are refused, unless `selectors` ask for every group.
    """
    notices = []
    for grouping in groupings:
        is_compared = grouping.role != "object" and not are_truth_values(grouping.names)
        if is_compared and 2 <= len(grouping.names) <= MAX_GROUPS:
            LightCurve(*curve, name=name)  # Only a valid curve's groups compare.
            agreement = measure_agreement(*curve, grouping.labels)
            notices += _check_merge(agreement, grouping, name, insist=EVERY_GROUP in selectors)
    return notices


def _check_merge(
    agreement: Agreement, grouping: Grouping, name: str, *, insist: bool
) -> list[Notice]:
    names = grouping.names
    unconfirmed_bands = grouping.are_bands and (agreement.discordant or agreement.untested)
    # Under a heading such as "filter", less disagreement is needed to tell curves apart.
    severe = agreement.severity > (_SEVERE / 2 if grouping.named_as_bands else _SEVERE)
    if (unconfirmed_bands or severe) and not insist:
        kind = "bands" if grouping.may_be_bands else "groups"
        merge = f", or merge them as they are with {name}@{EVERY_GROUP}" * (
            name not in IN_MEMORY.values()
        )
        merge = f"{merge}. If they are telescopes, use --calibrate" * (kind == "groups")
        column = f" in column {excerpt(grouping.column)}" if grouping.column else ""
        raise InputError(
            f"{name} holds {len(names)} {kind}{column} that are not one calibrated curve: "
            f"{listing(names)}. {how_to_pick(name, names[0])}{merge}."
        )
    if agreement.discordant:
        message = (
            f"{name}: {len(names)} groups were merged, but some disagree with the largest "
            f"({excerpt(agreement.reference)}) by more than their errors: "
            f"{listing(agreement.discordant)}. That can bias the lag. Use --calibrate, or "
            "pick one as PATH@NAME."
        )
        return [Notice("groups-disagree", message)]
    if (
        grouping.are_bands or (grouping.role == "band" and not grouping.spans_surveys)
    ) and not insist:
        message = (
            f"{name}: the bands {listing(names)} agree in flux and were merged. If they lag one "
            "another, pick one as PATH@NAME."
        )
        return [Notice("bands-merged", message)]
    return []


def measure_agreement(time: Array, flux: Array, error: Array, labels: Array) -> Agreement:
    """Compare each group, largest first, with the curve that the earlier ones trace."""
    names = dict.fromkeys(labels)
    order = np.argsort(time, kind="stable")
    scale = np.abs(flux).max() or 1.0
    time = time[order]
    flux = flux[order] / scale
    error = error[order] / scale
    labels = labels[order]
    members = {label: labels == label for label in names}
    reference, *others = sorted(members, key=lambda label: -members[label].sum())

    pool = members[reference].copy()
    offsets = np.zeros(len(time))
    discordant, untested = [], []
    for label in others:
        group = members[label]
        aligned = (flux - offsets)[pool]
        near = group & _is_covered(time, time[pool])
        if near.any():
            residual = flux[near] - np.interp(time[near], time[pool], aligned)
            noise = np.hypot(np.median(error[near]), np.median(error[pool]))
            expected = max(noise, _interpolation_scatter(time[pool], aligned))
            offset, scattered = _compare(residual, expected, np.median(error[near]))
        else:
            offset, scattered = _jump(flux[group], aligned), False
            untested.append(label)
        if offset or scattered:
            discordant.append(label)
        offsets[group] = offset
        pool |= group

    variability = max(np.std(flux - offsets), np.median(error))
    severity = float(np.sqrt(np.mean(offsets**2)) / variability)
    return Agreement(reference, discordant, untested, severity)


def _is_covered(time: Array, known: Array) -> Array:
    """Return the mask of times at which the curve sampled at `known` can be interpolated."""
    after = np.searchsorted(known, time).clip(0, len(known) - 1)
    before = (after - 1).clip(0)
    distance = np.minimum(np.abs(known[after] - time), np.abs(time - known[before]))
    usual_step = 2 * np.ptp(known) / len(known)
    return (time >= known[0]) & (time <= known[-1]) & (distance <= usual_step)


def _interpolation_scatter(time: Array, flux: Array) -> float:
    """Return how well every second epoch predicts those in between."""
    if len(time) < 3:
        return 0.0
    residual = flux[1::2] - np.interp(time[1::2], time[::2], flux[::2])
    return _MAD_TO_SIGMA * float(np.median(np.abs(residual)))


def _compare(residual: Array, expected: float, error: float) -> tuple[float, bool]:
    """Return a group's offset, zero unless it is real and matters, and whether it scatters."""
    offset = float(np.median(residual))
    scatter = _MAD_TO_SIGMA * float(np.median(np.abs(residual - offset)))
    standard_error = _MEDIAN_EFFICIENCY * max(scatter, expected) / np.sqrt(len(residual))
    is_real = abs(offset) > max(_SIGNIFICANCE * standard_error, error)
    scattered = len(residual) >= _MIN_FOR_SCATTER and scatter > _EXCESS_SCATTER * expected
    return offset if is_real else 0.0, scattered


def _jump(flux: Array, others: Array) -> float:
    """Return the step between groups at different times, if a quasar could not have made it.

    That takes a change of level by over a factor of three, and ten times the variability.
    """
    level, other_level = float(np.median(flux)), float(np.median(others))
    allowed = max(2 * min(abs(level), abs(other_level)), 10 * flux.std(), 10 * others.std())
    return level - other_level if abs(level - other_level) > allowed else 0.0
