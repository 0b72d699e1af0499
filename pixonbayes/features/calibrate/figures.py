"""Light curves whose telescopes are told apart, and the figure of their intercalibration."""

from collections import Counter
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from pixonbayes._runtime.arrays import Array
from pixonbayes.data.light_curve import LightCurve
from pixonbayes.output.figures import Axes, Figure, text
from pixonbayes.output.figures.pieces import Entries, mark_outliers, within_scale
from pixonbayes.output.figures.sheet import Sheet
from pixonbayes.output.figures.style import GREY, PAGE, series_style

# A key beside one panel has room for this many telescopes. Smaller ones share one mark.
_NAMED = 11

Styles = Mapping[str, Mapping[str, Any]]


class Change(NamedTuple):
    """A curve as observed, and as corrected to its `reference` telescope, with their outliers."""

    name: str
    before: LightCurve
    after: LightCurve
    reference: str
    outlier_before: Array
    outlier_after: Array


def styles_of(labelled: Iterable[Array | None]) -> Styles:
    """Give a mark to each of the largest telescopes, over the labels of several curves."""
    counts = Counter(str(name) for labels in labelled if labels is not None for name in labels)
    named = counts.most_common(_NAMED) if len(counts) > 1 else []
    return {name: series_style(rank) for rank, (name, _) in enumerate(named)}


def draw_telescopes(
    axes: Axes,
    time: Array,
    values: Array,
    errors: Array | None,
    labels: Array,
    styles: Styles,
    **style: Any,
) -> Entries:
    """Draw each telescope's points with its own mark."""
    groups = {name: (labels == name, mark) for name, mark in styles.items()}
    others = ~np.isin(labels, list(styles))
    groups[f"{len(set(labels[others]))} others"] = others, {"color": GREY, "marker": "."}
    return {
        name: axes.errorbar(
            time[own],
            values[own],
            None if errors is None else errors[own],
            ls="",
            **{**style, **mark},
        )
        for name, (own, mark) in groups.items()
        if own.any()
    }


def add_key(axes: Axes, entries: Entries, outliers: Entries) -> None:
    """Name the telescopes and any marks of `outliers`, to the right of their panel."""
    names = [text.short_name(name, 16) for name in entries]
    # Names that would be cut to the same words are kept whole.
    shown = names if len(set(names)) == len(names) else list(entries)
    text.legend(
        axes,
        {name: points[0] for name, points in zip(shown, entries.values(), strict=True)} | outliers,
        loc="upper left",
        bbox_to_anchor=(1, 1),
        borderaxespad=0,
        fontsize="small",
        labelspacing=0.15,
        handlelength=1,
        markerscale=1.4,
    )


def _draw_stage(axes: Axes, curve: LightCurve, outlier: Array, styles: Styles) -> None:
    """Draw a curve on the scale of its good points. Outliers beyond that are marked at the edge."""
    shown = within_scale(curve.flux, outlier, curve.flux[~outlier])
    points = curve.time, shown, curve.error, np.asarray(curve.labels)
    entries = draw_telescopes(axes, *points, styles, ms=3, mew=0, elinewidth=0.5)
    add_key(axes, entries, mark_outliers(axes, curve.time, curve.flux, shown, outlier))


def calibration(sheet: Sheet, changes: Mapping[str, Change]) -> Figure:
    """Draw each curve before and after its correction. Each is keyed by its quantity."""
    figure = sheet.new_figure(PAGE, 0.5 + 4.2 * len(changes))
    panels = figure.subplots(2 * len(changes), sharex=True).reshape(-1, 2)
    styles = styles_of(one.before.labels for one in changes.values())
    for (quantity, change), (top, bottom) in zip(changes.items(), panels, strict=True):
        name, reference = text.short_name(change.name), text.short_name(change.reference)
        stages = [
            (top, change.before, f"Before, on each telescope's scale: {name}"),
            (bottom, change.after, f"After, on the scale of {reference}, with extra scatter"),
        ]
        marks = change.outlier_before, change.outlier_after
        for (axes, curve, title), outlier in zip(stages, marks, strict=True):
            _draw_stage(axes, curve, outlier, styles)
            text.title(axes, title)
            sheet.label(axes.yaxis, quantity, "Flux", 28)
    sheet.label(panels[-1, -1].xaxis, "time", "Time")
    return sheet.finish()
