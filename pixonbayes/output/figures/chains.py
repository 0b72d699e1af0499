"""Figures of the draws themselves: joint posteriors, and each chain's path."""

import math
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from pixonbayes._runtime.arrays import Array
from pixonbayes._runtime.messages import InputError
from pixonbayes.output.arviz import import_arviz
from pixonbayes.output.figures import Figure, text
from pixonbayes.output.figures.sheet import AXES, Sheet
from pixonbayes.output.figures.style import (
    ACCENT,
    BAND_COLOURS,
    FONT,
    PAGE,
    pen,
    series_style,
    setting,
)
from pixonbayes.output.quantities import Interval, Reported, power_of

# A quantity, and its draws of shape (chain, draw) in the observed frame.
Chosen = tuple[Reported, Array]

# Inches at the house font: a panel, the ticks beside it, a line of text, and a title's overhang.
_PANEL, _TICKS, _LINE, _OVERHANG = 1.05, 0.4, 0.15, 0.12
# A label beside such a panel has room for this many characters.
_ROOM = 19
# No tick lies within this share of a panel from its edge.
_EDGE = 0.1
# With fewer draws than this, contours would trace noise, so the draws are shown instead.
_FEWEST_FOR_CONTOURS = 200
_DASHES = ("-", "--", ":", "-.")
_QUANTILES = (0.16, 0.5, 0.84)


def corner(sheet: Sheet, chosen: Sequence[Chosen], keywords: Mapping[str, Any]) -> Figure:
    """Draw the joint posterior of each pair of quantities. `keywords` go to `corner.corner`."""
    import_arviz()  # The corner package imports it.
    import corner

    count, given = len(chosen), {name: one for name, one in keywords.items() if one is not None}
    draws = np.column_stack([_in_frame(sheet, *one).ravel() for one in chosen])
    truths, names = (_one_each(given, name, count) for name in ("truths", "labels"))
    overlaid = "fig" in given and bool(given["fig"].axes)
    ranges = [
        sheet.limits(one.unit) or _range(column, truth)
        for (one, _), column, truth in zip(chosen, draws.T, truths or [None] * count, strict=True)
    ]
    grid, pad = _panels(sheet, given.get("fig"), count, bool(given.get("reverse")))
    earlier = {axes: (axes.get_xlim(), axes.get_ylim()) for axes in grid.flat if overlaid}
    views = [[*own, *earlier.get(grid[k, k], [()])[0]] for k, own in enumerate(ranges)]
    powers = [0 if names else power_of(view) for view in views]

    options = _corner_style(len(draws) >= _FEWEST_FOR_CONTOURS, overlaid, given)
    options["labels"] = names or [
        text.with_unit(one.label, _unit(sheet, one), power, _ROOM)
        for (one, _), power in zip(chosen, powers, strict=True)
    ]
    options["titles"] = (
        _one_each(given, "titles", count) or names or [one.label for one, _ in chosen]
    )
    shown = [
        replace(one, value=_interval(column, given))
        for (one, _), column in zip(chosen, draws.T, strict=True)
    ]
    if "title_fmt" not in keywords:
        if overlaid and not given.get("reverse"):
            options["titles"] = [axes.get_title() for axes in grid.diagonal()]
        numbers = (one.rounded.latex if one.rounded else "" for one in shown)
        options |= {"titles": list(map("{}\n{}".format, options["titles"], numbers))}
        options |= {"title_fmt": None, "title_quantiles": _QUANTILES}
        given.pop("title_quantiles", None)
    # The corner package cannot mark the truth of a single quantity.
    options["truths"] = truths if truths and count > 1 else None
    options |= {"range": ranges, "labelpad": pad} | given
    margins = dict(vars(sheet.figure.subplotpars))
    with warnings.catch_warnings():
        # It sets margins, which a user's layout refuses, and which all subfigures share.
        warnings.filterwarnings("ignore", "This figure was using a layout engine")
        # It wants as many draws as quantities, and repeating them all changes no shape.
        repeated = np.tile(draws, (-(-count // len(draws)), 1))
        corner.corner(repeated, **options | {"fig": sheet.figure})
    vars(sheet.figure.subplotpars).update(margins)

    for place, (one, power) in enumerate(zip(shown, powers, strict=True)):
        if "quantiles" not in keywords:
            _mark_interval(grid[place, place], one, options["color"])
        for axis in (grid[-1, place].xaxis, *[grid[place, 0].yaxis] * bool(place)):
            if axis.get_scale() == "linear" and not names:
                text.count_in(axis, power)
    if count == 1 and truths and truths[0] is not None:
        grid[0, 0].axvline(truths[0], color=options["truth_color"])
    for axes, (across, up) in earlier.items() if "range" not in given else ():
        across, up = [*across, *axes.get_xlim()], [*up, *axes.get_ylim()]
        axes.set(xlim=(min(across), max(across)), ylim=(min(up), max(up)))
    if "max_n_ticks" not in given:
        for row, column in zip(*np.tril_indices(count), strict=True):
            for axis in (grid[row, column].xaxis, *[grid[row, column].yaxis] * int(row > column)):
                _keep_ticks_inside(axis)
    for axes in grid[np.triu_indices(count, 1)]:
        axes.set_visible(False)
    if count > 2 and not keywords:
        note = "Titles and lines: median and\n68% interval"
        note += ", or upper limit" * any(one.limit for one in shown)
        note += "\nContours: 68% and 95%\nof the draws, smoothed" * options["plot_contours"]
        place_of_note: dict[str, Any] = {"ha": "right", "va": "top", "size": "small"}
        sheet.figure.text(1, 1, note, transform=grid[0, -1].transAxes, **place_of_note)
    return sheet.finish()


def trace(sheet: Sheet, chosen: Sequence[Chosen]) -> Figure:
    """Draw each chain's path through the quantities."""
    figure = sheet.new_figure(PAGE, _PANEL * len(chosen) + 1)
    panels = figure.subplots(len(chosen), 1, sharex=True, squeeze=False)[:, 0]
    entries = {}
    for axes, (one, draws) in zip(panels, chosen, strict=True):
        for number, path in enumerate(_in_frame(sheet, one, draws)):
            colour, dash = series_style(number)["color"], _DASHES[number % len(_DASHES)]
            entries[f"Chain {number + 1}"] = axes.plot(path, color=colour, ls=dash, lw=0.6)[0]
        axes.margins(x=0)
        axes.set(ylim=sheet.limits(one.unit))
        text.label_axis(axes.yaxis, one.label, _unit(sheet, one), _ROOM)
        axes.yaxis.label.set_fontsize("small")
    panels[-1].set_xlabel("Draw, after warm-up")
    panels[-1].locator_params("x", integer=True, nbins=5)
    sheet.legend(entries, min(len(entries), 4))
    return sheet.finish()


def _panels(sheet: Sheet, figure: Any, count: int, reverse: bool) -> tuple[Array, float]:
    """Return a corner plot's panels, with the first histogram at [0, 0], and its `labelpad`.

    They are new unless the user's `figure` has them. Measuring every label would take longer than
    drawing, so the margins leave room for labels and titles of three lines.
    """
    scale = setting("font.size") / FONT
    overlaid = figure is not None and bool(figure.axes)
    # The margins beside the labels, and beside the titles.
    near, far = _TICKS + 3 * _LINE, (3.4 + 1.3 * (sheet.heading_lines + overlaid)) * _LINE
    if figure is None:
        side = max(_PANEL * count, 2.6)
        figure = sheet.new_figure(near + side + _OVERHANG, near + side + far, layout="none")
    sheet.figure = figure
    width, height = figure.bbox.size / figure.dpi / scale
    if not overlaid:
        left, right, bottom, top = (
            (_OVERHANG, near, far, near) if reverse else (near, _OVERHANG, near, far)
        )
        edges = {"left": left / width, "right": 1 - right / width}
        edges |= {"bottom": bottom / height, "top": 1 - top / height}
        roomy = edges if min(width, height) > near + far + 0.5 else {}
        figure.subplots(count, count, gridspec_kw=roomy | {"wspace": 0.07, "hspace": 0.07})
    if len(figure.axes) != count**2:
        raise InputError(f"fig must be empty, or hold a corner plot of {count} quantities.")
    if overlaid and not reverse and (layout := figure.axes[0].get_gridspec()).top:
        # The titles gain a line, and the second result may bring cautions of its own.
        layout.update(top=min(layout.top, 1 - far / height))
        for axes in figure.axes:
            axes.set_subplotspec(axes.get_subplotspec())
    step = -1 if reverse else 1
    grid = np.reshape(np.array(figure.axes), (count, count))[::step, ::step]
    # The corner package sets each label 0.3 + labelpad of a panel away from it.
    return grid, _TICKS * scale * figure.dpi / min(grid[0, 0].bbox.size) - 0.3


def _one_each(given: dict[str, Any], name: str, count: int) -> list[Any]:
    """Remove a keyword that has a value for each quantity, and return those values as a list."""
    values = np.atleast_1d(np.array(given.pop(name, []), object)).tolist()
    if values and len(values) != count:
        raise InputError(f"{name} has {len(values)} values for {count} quantities. Give one each.")
    return values


def _interval(draws: Array, given: Mapping[str, Any]) -> Interval:
    """Return what a title quotes: the outermost of the user's quantiles, about their middle one."""
    from corner import quantile

    wanted = np.sort(np.ravel(given.get("title_quantiles", given.get("quantiles", ()))))
    low, high = wanted[[0, -1]] if len(wanted) > 1 else _QUANTILES[::2]
    levels = [wanted[1] if len(wanted) == 3 else 0.5, low, high, 0.025, 0.975]
    return Interval(math.nan, *quantile(draws, levels, weights=given.get("weights")))


def _mark_interval(axes: Any, one: Reported, colour: Any) -> None:
    bounds = one.value.as_dict() if isinstance(one.value, Interval) else {}
    for name in ("upper95",) if one.limit else ("lower68", "median", "upper68"):
        axes.axvline(bounds[name], color=colour, ls="--", lw=0.8)


def _keep_ticks_inside(axis: Any) -> None:
    """Put a few ticks well within an axis, so that no label meets the next panel's."""
    from matplotlib.ticker import FixedLocator, MaxNLocator

    if axis.get_scale() == "linear":
        low, high = np.quantile(axis.get_view_interval(), [_EDGE, 1 - _EDGE])
        ticks = np.array(MaxNLocator(3, steps=[1, 2, 2.5, 5, 10]).tick_values(low, high))
        axis.set_major_locator(FixedLocator(ticks[(ticks >= low) & (ticks <= high)].tolist()))


def _corner_style(contours: bool, overlaid: bool, given: Mapping[str, Any]) -> dict[str, Any]:
    style: dict[str, Any] = {
        "bins": 24 if contours else 10,
        "color": ACCENT if overlaid else pen(),
        "truth_color": "#009e73",
        "smooth": 1.0,
        "levels": [level / 100 for level in BAND_COLOURS],
        "plot_contours": contours,
        "fill_contours": contours and not overlaid,
        "no_fill_contours": True,
        "plot_density": False,
        "plot_datapoints": not contours,
        "data_kwargs": {"alpha": 0.6, "ms": 2.5},
        "contour_kwargs": {"linewidths": 0.7},
        "show_titles": True,
        "title_kwargs": {"size": "small", "loc": "center", "parse_math": True},
        "label_kwargs": {"size": "small"},
        "max_n_ticks": 3,
        "quiet": True,
    }
    if "smooth1d" not in given:
        # Posteriors with different numbers of draws then share one scale.
        style["hist_kwargs"] = {"density": True}
    if {"color", "levels"}.isdisjoint(given):
        style["contourf_kwargs"] = {"colors": ["none", BAND_COLOURS[95], BAND_COLOURS[68]]}
    return style


def _in_frame(sheet: Sheet, one: Reported, draws: Array) -> Array:
    return draws / {"lag": sheet.stretch, "d": sheet.stretch, "psi": 1 / sheet.stretch}.get(
        one.unit, 1
    )


def _unit(sheet: Sheet, one: Reported) -> str:
    if one.unit in ("lag", "d"):
        return "rest-frame days" if sheet.rest_frame else "days"
    return sheet.unit(one.unit, _ROOM) if one.unit in AXES else one.shown_unit


def _range(draws: Array, truth: float | None) -> tuple[float, float]:
    """Return distinct limits that hold any truth, and that a few stray draws do not stretch."""
    least, lower, upper, most = np.quantile(draws, [0, 0.025, 0.975, 1]).tolist()
    reach = (upper - lower) / 2
    low, high = max(least, lower - reach), min(most, upper + reach)
    if truth is not None:
        low, high = min(low, truth), max(high, truth)
    margin = (abs(low) / 10 or 1.0) if math.isclose(low, high) else (high - low) / 50
    return low - margin, high + margin
