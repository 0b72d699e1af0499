"""Whether the labelled groups of a table may be merged into one curve."""

from pixonbayes._runtime.arrays import Array
from pixonbayes._runtime.labels import excerpt, listing
from pixonbayes._runtime.messages import InputError, Notice
from pixonbayes.data.light_curve import LightCurve
from pixonbayes.io.columns.agreement import Agreement, measure_agreement
from pixonbayes.io.columns.groups import EVERY_GROUP, IN_MEMORY, MAX_GROUPS, Grouping, how_to_pick

# Offsets of twice the variability leave a merged curve that is mostly offsets.
_SEVERE = 2.0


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
        if 2 <= len(grouping.names) <= MAX_GROUPS and grouping.role != "object":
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
    if grouping.are_bands and not insist:
        message = (
            f"{name}: the bands {listing(names)} agree in flux and were merged. If they lag one "
            "another, pick one as PATH@NAME."
        )
        return [Notice("bands-merged", message)]
    return []
