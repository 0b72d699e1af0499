"""Figures of the draws themselves: joint posteriors, and each chain's path."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from pixonbayes.output.arviz import import_arviz
from pixonbayes.output.figures import text
from pixonbayes.output.figures.look import QUANTITIES
from pixonbayes.output.figures.sheet import Sheet
from pixonbayes.output.figures.style import BAND_COLOURS, PAGE, pen, series_style
from pixonbayes.output.figures.values import Quantity

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Inches for each panel, and for the labels around them all.
_PANEL, _MARGINS = 1.15, 1.7
# A label beside such a panel has room for this many characters.
_ROOM = 20
# With fewer draws than this, contours would trace noise, so the draws are shown instead.
_FEWEST_FOR_CONTOURS = 200
_DASHES = ("-", "--", ":", "-.")
_QUANTILES = (0.16, 0.5, 0.84)


def corner(sheet: Sheet, chosen: Sequence[Quantity], keywords: Mapping[str, Any]) -> Figure:
    """Draw the joint posterior of each pair of quantities. `keywords` go to `corner.corner`."""
    import_arviz()  # The corner package imports it.
    import corner

    from pixonbayes.output.figures.standalone import rendering

    count, draws = len(chosen), np.column_stack([one.draws.ravel() for one in chosen])
    side = max(_PANEL * count, 3.3) + _MARGINS
    figure = sheet.figure = keywords.get("fig") or sheet.new_figure(side, side, layout="none")
    truths = dict(enumerate(() if keywords.get("truths") is None else keywords["truths"]))
    ranges = [sheet.limits(one.unit) or _range(one, truths.get(k)) for k, one in enumerate(chosen)]
    powers = [text.power_of(one) for one in ranges]
    options: dict[str, Any] = _corner_style(len(draws) >= _FEWEST_FOR_CONTOURS, keywords) | {
        "range": ranges,
        "labels": [
            text.with_unit(one.name, _unit(sheet, one), power, _ROOM)
            for one, power in zip(chosen, powers, strict=True)
        ],
        "titles": keywords.get("labels") or [one.name for one in chosen],
        "labelpad": 0.6 / (side - _MARGINS) * count - 0.3,
    }
    if {"title_fmt", "title_quantiles", "weights"}.isdisjoint(keywords):
        intervals = map(text.interval_text, (one.estimate for one in chosen), ranges)
        options |= {"titles": list(map("{}\n{}".format, options["titles"], intervals))}
        options |= {"title_fmt": None}
    # It wants as many draws as quantities, and repeating them all changes no shape.
    draws = np.tile(draws, (-(-count // len(draws)), 1))
    corner.corner(draws, **{**options, **keywords, "fig": figure})

    step = -1 if keywords.get("reverse") else 1
    grid = np.reshape(np.array(figure.axes), (count, count))[::step, ::step]
    for place, power in enumerate(powers if "labels" not in keywords else ()):
        for axis in (grid[-1, place].xaxis, *[grid[place, 0].yaxis] * bool(place)):
            if axis.get_scale() == "linear":
                text.count_in(axis, power)
    for axes in grid[np.triu_indices(count, 1)]:
        axes.set_visible(False)
    if count > 1 and not keywords:
        note = "Titles and lines: median\nand 68% interval"
        note += "\nContours: 68% and 95%\nof the draws, smoothed" * options["plot_contours"]
        figure.text(1, 1, note, ha="right", va="top", transform=grid[0, -1].transAxes)
    sheet.finish()
    with rendering():
        figure.tight_layout()
    # That gave the margins. The panels close up, since the titles stand in the empty corner.
    figure.subplots_adjust(wspace=0.05, hspace=0.05)
    figure.set_layout_engine(None if "fig" not in keywords else "none")
    return figure


def trace(sheet: Sheet, chosen: Sequence[Quantity]) -> Figure:
    """Draw each chain's path through the quantities."""
    figure = sheet.new_figure(PAGE, _PANEL * len(chosen) + 1)
    panels = figure.subplots(len(chosen), 1, sharex=True)
    entries = {}
    for axes, one in zip(panels, chosen, strict=True):
        for number, path in enumerate(one.draws):
            colour, dash = series_style(number)["color"], _DASHES[number % len(_DASHES)]
            entries[f"Chain {number + 1}"] = axes.plot(path, color=colour, ls=dash, lw=0.6)[0]
        axes.margins(x=0)
        axes.set(ylim=sheet.limits(one.unit))
        text.label_axis(axes.yaxis, one.name, _unit(sheet, one), _ROOM)
        axes.yaxis.label.set_fontsize("small")
    panels[-1].set_xlabel("Draw, after warm-up")
    panels[-1].locator_params("x", integer=True)
    sheet.legend(entries, min(len(entries), 4))
    return sheet.finish()


def _corner_style(contours: bool, keywords: Mapping[str, Any]) -> dict[str, Any]:
    style: dict[str, Any] = {
        "bins": 24 if contours else 10,
        "color": pen(),
        "smooth": 1.0,
        "levels": [level / 100 for level in BAND_COLOURS],
        "plot_contours": contours,
        "fill_contours": contours,
        "no_fill_contours": True,
        "plot_density": False,
        "plot_datapoints": not contours,
        "data_kwargs": {"alpha": 0.6, "ms": 2.5},
        "contour_kwargs": {"linewidths": 0.7},
        "quantiles": _QUANTILES,
        "title_quantiles": _QUANTILES,
        "show_titles": True,
        "title_kwargs": {"size": "small", "loc": "center", "parse_math": True},
        "label_kwargs": {"size": "small"},
        "max_n_ticks": 4,
        "quiet": True,
    }
    if {"color", "levels"}.isdisjoint(keywords):
        style["contourf_kwargs"] = {"colors": ["none", BAND_COLOURS[95], BAND_COLOURS[68]]}
    return style


def _unit(sheet: Sheet, one: Quantity) -> str:
    if one.unit in ("lag", "duration"):
        return "rest-frame days" if sheet.rest_frame else "days"
    return sheet.unit(one.unit, _ROOM) if one.unit in QUANTITIES else one.unit


def _range(quantity: Quantity, truth: float | None) -> tuple[float, float]:
    """Return distinct limits that hold any truth, and that a few stray draws do not stretch."""
    bounds = quantity.estimate.bounds
    reach = (bounds["upper95"] - bounds["lower95"]) / 2
    low = max(float(quantity.draws.min()), bounds["lower95"] - reach)
    high = min(float(quantity.draws.max()), bounds["upper95"] + reach)
    if truth is not None:
        low, high = min(low, truth), max(high, truth)
    margin = (abs(low) / 10 or 1.0) if math.isclose(low, high) else (high - low) / 50
    return low - margin, high + margin
