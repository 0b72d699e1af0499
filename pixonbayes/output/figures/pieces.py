"""Marks that several figures share. Each function returns its legend's handles by label."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from pixonbayes._runtime.arrays import Array, cell_edges
from pixonbayes.output.figures import Axes
from pixonbayes.output.figures.style import ACCENT, BAND_COLOURS, GREY, ink, pen
from pixonbayes.output.quantities import Interval

Entries = dict[str, Any]

# An outlier is off the scale if it lies this share of the other points' range beyond them. Its mark
# then stands at this share of the panel's height.
_BEYOND, _EDGE = 0.5, 0.92


class Transfer(NamedTuple):
    """Ψ on `lags`, in the frame of a figure.

    Attributes:
        bounds: Its median, lower68 and so on; empty without sampling.
        thin: Marks the lags at which gaps hide most of the continuum.
    """

    lags: Array
    best_fit: Array
    bounds: Mapping[str, Array]
    thin: Array


def draw_bands(
    axes: Axes, at: Array, bounds: Mapping[str, Array], *, sideways: bool = False
) -> Entries:
    """Fill the bands between lower68 and upper68, and likewise at 95%, if there are any."""
    fill = axes.fill_betweenx if sideways else axes.fill_between
    entries: Entries = {}
    for level in BAND_COLOURS if bounds else ():
        lower, upper = bounds[f"lower{level}"], bounds[f"upper{level}"]
        label = f"{level}% credible band"
        entries[label] = fill(
            at, lower, upper, color=BAND_COLOURS[level], lw=0, zorder=2 - level / 100, label=label
        )
    return entries


def draw_psi(axes: Axes, transfer: Transfer, *, sideways: bool = False) -> Entries:
    """Draw Ψ against lag, with lag up the page if `sideways`."""

    def curve(psi: Array, label: str, **style: Any) -> Entries:
        points = (psi, transfer.lags) if sideways else (transfer.lags, psi)
        return {label: axes.plot(*points, label=label, **style)[0]}

    entries: Entries = {}
    if transfer.bounds:
        entries |= curve(transfer.bounds["median"], "Posterior median", color=pen(), lw=1.4)
        entries |= draw_bands(axes, transfer.lags, transfer.bounds, sideways=sideways)
    entries |= curve(
        transfer.best_fit, "Best fit", color=ACCENT, ls="--" if transfer.bounds else "-"
    )
    entries |= shade_thin_lags(axes, transfer, sideways=sideways)
    # Pinning zero, unlike setting limits, leaves room for later curves, and for a trough.
    edges = entries["Best fit"].sticky_edges
    (edges.x if sideways else edges.y).append(0)
    axes.update_datalim([(0, transfer.lags[0]) if sideways else (transfer.lags[0], 0)])
    (axes.set_ylim if sideways else axes.set_xlim)(transfer.lags[0], transfer.lags[-1])
    return entries


def shade_thin_lags(axes: Axes, transfer: Transfer, *, sideways: bool = False) -> Entries:
    """Hatch each run of lags at which gaps hide the continuum that the line would echo."""
    label = "Little overlap of the curves"
    return hatch(axes, cell_edges(transfer.lags), transfer.thin, label, sideways=sideways)


def hatch(
    axes: Axes, edges: Array, marked: Array, label: str, *, sideways: bool = False
) -> Entries:
    """Hatch each run of `marked` cells."""
    span, entries = axes.axhspan if sideways else axes.axvspan, {}
    for start, stop in edges[np.diff(marked, prepend=False, append=False)].reshape(-1, 2):
        entries[label] = span(
            start, stop, fc="none", ec=GREY, alpha=0.55, hatch="///", lw=0, zorder=1.8, label=label
        )
    return entries


def within_scale(values: Array, outlier: Array, others: Array) -> Array:
    """Return the values, with NaN for outliers so far from the `others` as to flatten them."""
    low, high = others.min(), others.max()
    beyond = np.maximum(low - values, values - high) > _BEYOND * (high - low)
    return np.where(outlier & beyond, np.nan, values)


def mark_outliers(
    axes: Axes, time: Array, values: Array, shown: Array, outlier: Array, label: str = "Outlier"
) -> Entries:
    """Ring each outlier. One that is NaN among the values `shown` is marked at the panel's edge."""
    style: dict[str, Any] = {"ms": 6, "mfc": "none", "mec": ink(), "zorder": 4}
    off, above, entries = np.isnan(shown), values > np.nanmedian(shown), {}
    if (own := outlier & ~off).any():
        entries[label] = axes.plot(time[own], values[own], "D", label=label, **style)[0]
    style["transform"] = axes.get_xaxis_transform()
    for name, marker, own, edge in (
        ("Outlier above", "^", off & above, _EDGE),
        ("Outlier below", "v", off & ~above, 1 - _EDGE),
    ):
        if own.any():
            entries[name] = axes.plot(time[own], [edge] * own.sum(), marker, label=name, **style)[0]
    return entries


def draw_estimates(axes: Axes, at: Any, value: Any, bounds: Mapping[str, Any], **style: Any) -> Any:
    """Draw points with thick 68% and thin 95% bars, where `bounds` has them; return a handle."""
    for level, width in ((95, 0.6), (68, 1.8)):
        if f"lower{level}" in bounds:
            lower, upper = bounds[f"lower{level}"], bounds[f"upper{level}"]
            axes.vlines(at, lower, upper, color=style["color"], lw=width, label=f"{level}%")
    return axes.plot(at, value, ls="none", **style)[0]


def draw_interval(axes: Axes, at: float, interval: Interval, **style: Any) -> Any:
    """Draw one point, as `draw_estimates` does."""
    return draw_estimates(axes, at, interval.value, interval.as_dict(), **style)


def estimates_title(sampled: bool) -> str:
    """Say what `draw_estimates` shows."""
    return "Medians with 68% (thick) and 95% (thin) intervals" if sampled else "Best fits"
