"""Figures of a line's mean and rms profiles."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

from pixonbayes._plumbing.arrays import Array, cell_edges
from pixonbayes.plots import text
from pixonbayes.plots.pieces import Entries, draw_estimates, estimates_title
from pixonbayes.plots.sheet import Sheet
from pixonbayes.plots.style import BAND_COLOURS, COLUMN, GREY, ink, pen
from pixonbayes.plots.values import Estimate

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# A profile's velocities, its values and their 1σ errors.
Rms = tuple[Array, Array, Array]


def profiles(
    sheet: Sheet, rms: Rms, raw_rms: Array, mean: Array, widths: Mapping[str, Estimate]
) -> Figure:
    """Draw the rms profile above the mean one, each headed by those of its `widths` that exist."""
    above, *below = sheet.panels(COLUMN, 5.0, [1.3, 1])
    edges = cell_edges(rms[0])
    entries = _draw_rms(sheet, above, rms)
    entries["With noise and nightly errors"] = above.stairs(
        raw_rms, edges, baseline=None, color=GREY, lw=0.8, ls="--", label="raw rms"
    )
    sheet.heading(above, _in_words(widths, "rms"))
    for axes in below:
        entries["Mean"] = axes.stairs(mean, edges, baseline=None, color=ink(), label="mean")
        axes.axhline(0, color=GREY, lw=0.6, zorder=0)
        text.title(axes, _in_words(widths, "mean"), maths=True)
        sheet.label(axes.yaxis, "line", "Mean flux", 24)
    sheet.label([above, *below][-1].xaxis, "velocity", "Velocity")
    sheet.legend(entries, 2)
    return sheet.finish()


def velocity_bins(
    sheet: Sheet, bins: Sequence[tuple[float, float, float, Estimate]], total: Estimate, rms: Rms
) -> Figure:
    """Draw each bin's (low, middle, high, centroid) and the `total` line's, above the profile."""
    lags, *below = sheet.panels(COLUMN, 4.6, [2, 1])
    entries: Entries = {}
    for low, middle, high, lag in bins:
        lags.hlines(lag.value, low, high, color=pen(), lw=0.8, label="span")
        entries["Centroid"] = draw_estimates(
            lags, middle, lag.value, lag.bounds, color=pen(), marker="o", ms=4, label="centroid"
        )
    entries["Whole line"] = lags.axhline(total.value, color=GREY, lw=0.8, ls="--", label="whole")
    sheet.heading(lags, estimates_title(bool(total.bounds)))
    sheet.label(lags.yaxis, "lag", "Centroid lag", 40)
    for axes in below:
        entries |= _draw_rms(sheet, axes, rms)
        for edge in {edge for low, _, high, _ in bins for edge in (low, high)}:
            axes.axvline(edge, color=GREY, lw=0.6, ls=":")
    sheet.label([lags, *below][-1].xaxis, "velocity", "Velocity")
    sheet.legend(entries, 4)
    return sheet.finish()


def _draw_rms(sheet: Sheet, axes: Axes, rms: Rms) -> Entries:
    velocity, flux, error = rms
    edges = cell_edges(velocity)
    band = axes.stairs(
        flux + error, edges, baseline=flux - error, fill=True, color=BAND_COLOURS[68], label="error"
    )
    band.sticky_edges.y.clear()
    line = axes.stairs(flux, edges, baseline=None, color=pen(), lw=1.2, label="rms")
    axes.axhline(0, color=GREY, lw=0.6, zorder=0)
    axes.set_xlim(*edges[[0, -1]])
    sheet.label(axes.yaxis, "line", "Rms flux", 24)
    return {"Rms": line, "Its 1σ error": band}


def _in_words(widths: Mapping[str, Estimate], profile: str) -> str:
    names = {"Dispersion": f"{profile}_dispersion", "FWHM": f"{profile}_fwhm"}
    found = (
        f"{k} {text.interval_text(widths[name])} km/s"
        for k, name in names.items()
        if name in widths
    )
    return "; ".join(found)
