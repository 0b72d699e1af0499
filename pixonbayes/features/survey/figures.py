"""The figures of one object's scan, and of a survey's relation."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from pixonbayes._runtime.arrays import Array, cell_edges
from pixonbayes.output.figures import Axes, Figure
from pixonbayes.output.figures.pieces import Entries, hatch
from pixonbayes.output.figures.sheet import Sheet
from pixonbayes.output.figures.style import ACCENT, COLUMN, GREY, PAGE, ink, pen
from pixonbayes.output.quantities import quantiles

# Blue favours an echo and red disfavours it, about a white that says nothing.
_SIGNED = "RdBu"
# Gaps hide a lag if under this share of the line's epochs echo an observed continuum.
_THIN = 0.35
# The objects are summed in this many columns; the colours end at this share of them, or this ln L.
_COLUMNS, _SATURATED, _LEAST_RANGE = 30, 0.98, 2.0


def scan(
    sheet: Sheet, lags: Array, responsivities: Array, table: Array, by_lag: Array, overlap: Array
) -> Figure:
    """Draw ln L over lag and responsivity, and below it its mean over responsivity."""
    panels = sheet.panels(PAGE * 0.8, 4.8, (3, 2))
    across, up = (10 ** cell_edges(np.log10(one)) for one in (lags, responsivities))
    reach = max(table.max(), _LEAST_RANGE)
    _colour(panels[0], across, up, table.T, reach, "ln L − ln L of no echo")
    panels[0].set(xscale="log", ylabel="Responsivity")
    entries: Entries = {}
    for axes in panels[1:]:
        entries["Mean over responsivity"] = axes.plot(lags, by_lag, color=pen())[0]
        axes.axhline(0, color=GREY, lw=0.6)
        top = max(by_lag.max(), 1)
        axes.set(ylim=(max(by_lag.min(), -reach - 3) - top / 10, 1.15 * top), ylabel="Δ ln L")
    for axes in panels:
        entries |= hatch(axes, across, overlap < _THIN, "Gaps hide the continuum")
    panels[-1].xaxis.set_major_formatter(lambda value, _: f"{value:g}")
    sheet.label(panels[-1].xaxis, "lag", "Lag")
    if entries:
        sheet.legend(entries, 2)
    return sheet.finish()


def relation(
    sheet: Sheet,
    against: str,
    log_lag: Callable[[Array], Array],
    scatter: float,
    objects: tuple[Array, Array, Array],
    detected: Sequence[Mapping[str, Any]],
) -> Figure:
    """Draw the relation over the objects' ln L, summed in columns.

    `log_lag` gives the relation's draws at any x. `objects` are each one's x, its log₁₀ lags and
    its ln L at those. `detected` are rows of objects.csv.
    """
    (axes,), (places, log_lags, _) = sheet.panels(COLUMN * 1.3, 4.9), objects
    margin = np.ptp(places) / 25 or 0.5
    along = np.linspace(places.min() - margin, places.max() + margin, 50)
    law = {name: 10**bound for name, bound in quantiles(log_lag(along)).items()}
    across = np.linspace(along[0], along[-1], (_COLUMNS if np.ptp(places) else 1) + 1)
    low, high = np.median(log_lags[:, 0]), np.median(log_lags[:, -1])
    heights = np.linspace(low - 0.1, high + 0.1, 120)
    summed = np.zeros((len(heights), len(across) - 1))
    for x, lags, profile in zip(*objects, strict=True):
        summed[:, np.searchsorted(across, x) - 1] += np.interp(heights, lags, profile)
    reach = max(float(np.quantile(summed, _SATURATED)), _LEAST_RANGE)
    words = "ln L against no echo, summed in each column"
    _colour(axes, across, 10 ** cell_edges(heights), summed, reach, words, alpha=0.6)
    entries: Entries = {"Median relation": axes.plot(along, law["median"], color=ACCENT)[0]}
    for level, alpha in ((68, 0.45), (95, 0.2)):
        entries[f"{level}% credible band"] = axes.fill_between(
            along, law[f"lower{level}"], law[f"upper{level}"], color="#e69f00", alpha=alpha, lw=0
        )
    for sign in (-1, 1):
        lags = law["median"] * 10 ** (sign * scatter)
        entries["Intrinsic scatter"] = axes.plot(along, lags, color=ACCENT, ls=":", lw=1)[0]
    if detected:
        keys = "x", "lag_alone_median", "lag_alone_lower68", "lag_alone_upper68"
        x, lag, lower, upper = np.array([[row[key] for row in detected] for key in keys])
        size = 3 if len(x) < 150 else 1
        entries["Detected alone, with 68%"] = axes.errorbar(
            x, lag, [lag - lower, upper - lag], fmt="o", ms=size, lw=size / 5, color=ink()
        )
    axes.set(xlim=across[[0, -1]], ylim=10 ** heights[[0, -1]])
    axes.set_xlabel(against, parse_math=False)
    sheet.label(axes.yaxis, "lag", "Lag")
    sheet.legend(entries, 3)
    return sheet.finish()


def _colour(
    axes: Axes, across: Array, up: Array, values: Array, reach: float, words: str, **style: Any
) -> None:
    style |= {"cmap": _SIGNED, "vmin": -reach, "vmax": reach, "rasterized": True}
    mesh = axes.pcolormesh(across, up, values, **style)
    axes.figure.colorbar(mesh, ax=axes, label=words, extend="both", pad=0.02)
    axes.set_yscale("log")
    axes.yaxis.set_major_formatter(lambda value, _: f"{value:g}")
