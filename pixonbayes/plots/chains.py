"""Figures of the draws themselves: joint posteriors, and each chain's path."""

import math
import warnings
from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from pixonbayes.plots import text
from pixonbayes.plots.style import (
    BAND_COLOURS,
    DARK,
    PAGE,
    StandaloneFigure,
    new_figure,
    series_style,
)
from pixonbayes.plots.values import Quantity

# Inches. A corner plot has too many panels for automatic layout to be quick.
_PANEL, _LABEL_MARGIN, _TOP_MARGIN, _RIGHT_MARGIN = 1.15, 1.05, 0.9, 0.3
# With fewer draws than this, contours would trace noise, so the draws are shown instead.
_FEWEST_FOR_CONTOURS = 200
_DASHES = ("-", "--", ":", "-.")


def corner(chosen: Sequence[Quantity]) -> Figure:
    """Draw the joint posterior of each pair of quantities."""
    count = len(chosen)
    panels = max(_PANEL * count, 3.3)
    width, height = panels + _LABEL_MARGIN + _RIGHT_MARGIN, panels + _LABEL_MARGIN + _TOP_MARGIN
    figure = StandaloneFigure(figsize=(width, height))
    contours = chosen[0].draws.size >= _FEWEST_FOR_CONTOURS
    _draw_panels(figure, chosen, list(map(_range, chosen)), contours)
    figure.subplots_adjust(
        left=_LABEL_MARGIN / width,
        bottom=_LABEL_MARGIN / height,
        right=1 - _RIGHT_MARGIN / width,
        top=1 - _TOP_MARGIN / height,
    )

    grid = np.reshape(np.array(figure.axes), (count, count))
    for row, one in enumerate(chosen):
        diagonal, estimate = grid[row, row], one.estimate
        summary = text.interval_text(estimate, diagonal.get_xlim())
        diagonal.set_title(f"{one.name}\n{summary}", size=8, y=1, loc="center")
        for value, dash in (
            (estimate.bounds["lower68"], ":"),
            (estimate.value, "--"),
            (estimate.bounds["upper68"], ":"),
        ):
            diagonal.axvline(value, color=DARK, ls=dash, lw=0.8)
        ticks = _inner_ticks(*diagonal.get_xlim())
        for axes in grid[row:, row]:
            axes.set_xticks(ticks)
        for axes in grid[row, :row]:
            axes.set_yticks(ticks)
        for axis in (grid[-1, row].xaxis, *([grid[row, 0].yaxis] if row else [])):
            text.label_axis(axis, one.name, one.unit)
            axis.label.set_size(8)
            axis.set_tick_params(labelrotation=45)
        for unused in grid[row, row + 1 :]:
            unused.set_visible(False)
    figure.align_labels([*grid[-1], *grid[1:, 0]])
    if count > 1:
        note = "Titles and lines: median\nand 68% interval"
        note += "\nContours: 68% and 95%\nof the draws, smoothed" if contours else ""
        figure.text(1 - _RIGHT_MARGIN / width, 1 - _TOP_MARGIN / height, note, ha="right", va="top")
    return figure


def trace(chosen: Sequence[Quantity]) -> Figure:
    """Draw each chain's path through the quantities."""
    figure = new_figure(PAGE, 1.1 * len(chosen) + 0.8)
    panels = figure.subplots(len(chosen), 1, sharex=True)
    entries = {}
    for axes, one in zip(panels, chosen, strict=True):
        for number, path in enumerate(one.draws):
            colour, dash = series_style(number)["color"], _DASHES[number % len(_DASHES)]
            entries[f"Chain {number + 1}"] = axes.plot(path, color=colour, ls=dash, lw=0.6)[0]
        axes.margins(x=0)
        text.label_axis(axes.yaxis, one.name, one.unit)
        axes.yaxis.label.set_size(8)
    panels[-1].set_xlabel("Draw, after warm-up")
    panels[-1].xaxis.set_major_locator(MaxNLocator(integer=True))
    text.legend(figure, entries, loc="outside lower center", ncols=min(len(entries), 6))
    figure.align_ylabels()
    return figure


def _draw_panels(
    figure: Figure, chosen: Sequence[Quantity], ranges: list[tuple[float, float]], contours: bool
) -> None:
    # corner imports ArviZ, which is slow to load and, in 0.x, announces its successor.
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)
        import corner as library

    samples = np.column_stack([one.draws.ravel() for one in chosen]).astype(float)
    # corner refuses fewer draws than quantities; repeating them all changes no shape.
    samples = np.tile(samples, (math.ceil(len(chosen) / len(samples)), 1))
    library.corner(
        samples,
        fig=figure,
        range=ranges,
        bins=24 if contours else 10,
        color=DARK,
        smooth=1.0,
        levels=[level / 100 for level in BAND_COLOURS],
        max_n_ticks=0,
        quiet=True,
        plot_density=False,
        plot_datapoints=not contours,
        plot_contours=contours,
        fill_contours=True,
        no_fill_contours=True,
        contour_kwargs={"linewidths": 0.6},
        contourf_kwargs={"colors": ["none", BAND_COLOURS[95], BAND_COLOURS[68]]},
        data_kwargs={"alpha": 0.6, "ms": 2.5},
    )


def _inner_ticks(low: float, high: float) -> list[float]:
    """Return round values far enough from the ends not to meet the next panel's."""
    inset = (high - low) / 12
    values = MaxNLocator(4, steps=[1, 2, 3, 5, 10]).tick_values(low + inset, high - inset)
    return [value for value in values if low + inset <= value <= high - inset]


def _range(quantity: Quantity) -> tuple[float, float]:
    """Return limits that a few stray draws do not stretch, and that are never equal."""
    bounds = quantity.estimate.bounds
    reach = (bounds["upper95"] - bounds["lower95"]) / 2
    low = max(float(quantity.draws.min()), bounds["lower95"] - reach)
    high = min(float(quantity.draws.max()), bounds["upper95"] + reach)
    margin = (abs(low) / 10 or 1.0) if math.isclose(low, high) else (high - low) / 50
    return low - margin, high + margin
