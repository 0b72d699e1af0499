"""Marks that several figures share. Each function returns its legend's handles by label."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from pixonbayes._plumbing.arrays import Array
from pixonbayes.plots.style import ACCENT, BAND_COLOURS, DARK, GREY
from pixonbayes.results.checks import thinly_covered
from pixonbayes.results.result import Result

Entries = dict[str, Any]


def draw_bands(
    axes: Axes, at: Array, bands: Mapping[int, tuple[Array, Array]], *, sideways: bool = False
) -> Entries:
    """Fill each band, given as (lower, upper) by its level in per cent."""
    fill = axes.fill_betweenx if sideways else axes.fill_between
    entries: Entries = {}
    for level, (lower, upper) in sorted(bands.items()):
        label = f"{level}% credible band"
        entries[label] = fill(
            at, lower, upper, color=BAND_COLOURS[level], lw=0, zorder=2 - level / 100, label=label
        )
    return entries


def draw_psi(axes: Axes, result: Result, *, sideways: bool = False) -> Entries:
    """Draw Ψ against lag, with lag up the page if `sideways`."""

    def curve(psi: Array, label: str, **style: Any) -> Entries:
        points = (psi, result.lags) if sideways else (result.lags, psi)
        return {label: axes.plot(*points, label=label, **style)[0]}

    entries: Entries = {}
    if result.draws:
        bands = {level: result.band(level / 100) for level in BAND_COLOURS}
        entries |= curve(result.median, "Posterior median", color=DARK, lw=1.4)
        entries |= draw_bands(axes, result.lags, bands, sideways=sideways)
    entries |= curve(result.best_fit, "Best fit", color=ACCENT, ls="--" if result.draws else "-")
    entries |= shade_thin_lags(axes, result, sideways=sideways)
    # Ψ is never negative. Pinning zero, unlike setting limits, leaves room for later curves.
    edges = entries["Best fit"].sticky_edges
    (edges.x if sideways else edges.y).append(0)
    axes.update_datalim([(0, result.lags[0]) if sideways else (result.lags[0], 0)])
    (axes.set_ylim if sideways else axes.set_xlim)(result.lags[0], result.lags[-1])
    return entries


def shade_thin_lags(axes: Axes, result: Result, *, sideways: bool = False) -> Entries:
    """Hatch each run of lags at which gaps hide the continuum that the line would echo."""
    changes = np.diff(thinly_covered(result.overlap), prepend=False, append=False)
    span = axes.axhspan if sideways else axes.axvspan
    label, entries = "Little overlap of the curves", {}
    for start, stop in cell_edges(result.lags)[changes].reshape(-1, 2):
        entries[label] = span(
            start, stop, fc="none", ec=GREY, alpha=0.55, hatch="///", lw=0, zorder=1.8, label=label
        )
    return entries


def draw_estimates(axes: Axes, at: Any, value: Any, bounds: Mapping[str, Any], **style: Any) -> Any:
    """Draw points with thick 68% and thin 95% bars, where `bounds` has them; return a handle."""
    for level, width in ((95, 0.6), (68, 1.8)):
        if f"lower{level}" in bounds:
            lower, upper = bounds[f"lower{level}"], bounds[f"upper{level}"]
            axes.vlines(at, lower, upper, color=style["color"], lw=width, label=f"{level}%")
    return axes.plot(at, value, ls="none", **style)[0]


def estimates_title(sampled: bool) -> str:
    """Say what `draw_estimates` shows."""
    return "Medians with 68% (thick) and 95% (thin) intervals" if sampled else "Best fits"


def cell_edges(centres: Array) -> Array:
    """Return the edges of cells that meet halfway between their centres."""
    middles = (centres[1:] + centres[:-1]) / 2
    return np.concatenate([[2 * centres[0] - middles[0]], middles, [2 * centres[-1] - middles[-1]]])
