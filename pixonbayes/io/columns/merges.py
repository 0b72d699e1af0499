"""Whether labelled groups of rows, such as those of several telescopes, are one light curve."""

from typing import NamedTuple

import numpy as np

from pixonbayes._runtime.arrays import Array
from pixonbayes._runtime.messages import InputError, Notice, excerpt, listing
from pixonbayes.data.light_curve import LightCurve
from pixonbayes.io.columns.groups import EVERY_GROUP, IN_MEMORY, MAX_GROUPS, Grouping, how_to_pick
from pixonbayes.io.table import are_truth_values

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
    time, flux, error, labels = (
        time[order],
        flux[order] / scale,
        error[order] / scale,
        labels[order],
    )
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
