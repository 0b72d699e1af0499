"""Figures of a velocity-delay map, and of the spectra behind it."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from pixonbayes._runtime.arrays import Array, cell_edges
from pixonbayes.features.fit.values import Reconstruction
from pixonbayes.output.figures import Axes, Figure, pieces, text
from pixonbayes.output.figures.pieces import Entries, Transfer
from pixonbayes.output.figures.sheet import Sheet
from pixonbayes.output.figures.style import (
    BAND_COLOURS,
    COLOUR_MAP,
    COLUMN,
    GREY,
    PAGE,
    SIGNED_COLOUR_MAP,
    ink,
    pen,
)
from pixonbayes.output.quantities import Interval, rounded

CAPTIONS = {
    "map": "The velocity-delay map, with its sums over lag and over velocity.",
    "lag_by_velocity": "The centroid of each velocity bin, above the line's profile.",
    "velocity_bins": "The centroid in bins of equal rms flux, above the rms profile.",
    "profiles": "The line's rms and mean profiles.",
    "spectra": "The spectra, their model and the residuals.",
    "signal_to_noise": "The map over its uncertainty. Neighbouring pixels are correlated.",
}

# A profile's velocities, its values and their 1σ errors.
Rms = tuple[Array, Array, Array]


def profiles(
    sheet: Sheet, rms: Rms, raw_rms: Array, mean: Array, widths: Mapping[str, Interval]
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
    sheet: Sheet, bins: Sequence[tuple[float, float, float, Interval]], total: Interval, rms: Rms
) -> Figure:
    """Draw each bin's (low, middle, high, centroid) and the `total` line's, above the profile."""
    lags, *below = sheet.panels(COLUMN, 4.6, [2, 1])
    entries: Entries = {}
    for low, middle, high, lag in bins:
        lags.hlines(lag.value, low, high, color=pen(), lw=0.8, label="span")
        entries["Centroid"] = pieces.draw_interval(
            lags, middle, lag, color=pen(), marker="o", ms=4, label="centroid"
        )
    entries["Whole line"] = lags.axhline(total.value, color=GREY, lw=0.8, ls="--", label="whole")
    sheet.heading(lags, pieces.estimates_title(total.median is not None))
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


def _in_words(widths: Mapping[str, Interval], profile: str) -> str:
    names = {"Dispersion": f"{profile}_dispersion", "FWHM": f"{profile}_fwhm"}
    found = (
        f"{k} {rounded(widths[name]).latex} km/s" for k, name in names.items() if name in widths
    )
    return "; ".join(found)


# Below this share of the strongest bin's response, a bin's lag says little but the prior.
_FAINT = 0.1
_FADED = "#bbbbbb"
# The signal-to-noise ratio that is outlined, and the residual at which colours saturate.
_SIGNIFICANT = 3.0
# An epoch's row reaches at most this many typical cadences either way; beyond it lies a gap.
_REACH = 1.0


def velocity_delay_map(
    sheet: Sheet, velocity: Array, psi: Array, response: Array, total: Transfer
) -> Figure:
    """Draw Ψ(v, τ) with its projections: the `response` on velocity, and the `total` on lag."""
    mosaic: Any = [["velocity", "key"], ["map", "lag"]]
    panels: dict[Any, Any] = {"map": sheet.ax}
    if sheet.ax is None:
        figure = sheet.new_figure(PAGE, 6.2)
        panels = figure.subplot_mosaic(mosaic, width_ratios=[2.5, 1], height_ratios=[1, 2.7])
    image = panels["map"]
    mesh = _draw_map(sheet, image, velocity, total.lags, psi)
    bar = image.figure.colorbar(mesh, ax=image, location="bottom", aspect=35)
    kind = "Posterior mean" if total.bounds else "Best fit"
    room = 70 if sheet.ax is None else 45
    text.label_axis(bar.ax.xaxis, f"{kind} Ψ of each bin", sheet.unit("psi", room), room)
    if sheet.ax is not None:
        return sheet.finish()

    above, beside = panels["velocity"], panels["lag"]
    above.sharex(image)
    beside.sharey(image)
    _draw_profile(above, velocity, response, color=pen())
    sheet.label(above.yaxis, "response", "Response", 16)
    above.tick_params(labelbottom=False)
    entries = pieces.draw_psi(beside, total, sideways=True)
    sheet.label(beside.xaxis, "psi", "Ψ, all velocities", 24)
    beside.tick_params(labelleft=False)
    panels["key"].set_axis_off()
    text.legend(panels["key"], entries, loc="lower left", borderaxespad=0)
    return sheet.finish()


def signal_to_noise(sheet: Sheet, velocity: Array, lags: Array, ratio: Array) -> Figure:
    """Draw the map divided by its uncertainty."""
    shown = np.ma.masked_invalid(ratio)
    (axes,) = sheet.panels(COLUMN, 3.9)
    bar = axes.figure.colorbar(_draw_map(sheet, axes, velocity, lags, shown), ax=axes)
    bar.set_label("Ψ: posterior mean / standard deviation")
    title = "Signal-to-noise ratio"
    if shown.count() and shown.min() < _SIGNIFICANT < shown.max():
        axes.contour(velocity, lags, shown.T, [_SIGNIFICANT], colors="white", linewidths=0.8)
        bar.ax.axhline(_SIGNIFICANT, color="white", lw=0.8)
        title += f", outlined at {_SIGNIFICANT:g}"
    sheet.heading(axes, title)
    return sheet.finish()


def lag_by_velocity(
    sheet: Sheet, table: Mapping[str, Array], mean: Array, blue_minus_red: Interval | None
) -> Figure:
    """Draw each bin's centroid, from the columns of lag_by_velocity.csv, over the `mean` flux."""
    lags, *below = sheet.panels(COLUMN, 5.2, [2.2, 1])
    velocity, sampled, entries = table["velocity"], "median" in table, {}
    faint = table["response"] < _FAINT * table["response"].max()
    groups: list[tuple[str, Array, dict[str, Any]]] = [
        ("Centroid", ~faint, {"color": pen()}),
        (f"Response under {_FAINT:.0%} of the peak", faint, {"color": _FADED, "mfc": "white"}),
    ]
    for label, bins, style in groups:
        if bins.any():
            rows = {name: column[bins] for name, column in table.items()}
            value = rows["median" if sampled else "best_fit"]
            entries[label] = pieces.draw_estimates(
                lags, rows["velocity"], value, rows, marker="o", ms=3.5, label=label, **style
            )
    title = pieces.estimates_title(sampled)
    if blue_minus_red:
        title += f"\nBlue − red: {rounded(blue_minus_red).latex} days"
    sheet.heading(lags, title)
    sheet.label(lags.yaxis, "lag", "Centroid lag", 40)
    sheet.label([lags, *below][-1].xaxis, "velocity", "Velocity")

    for profile in below:
        filled: dict[str, Any] = {"color": BAND_COLOURS[95], "fill": True}
        entries |= _draw_profile(profile, velocity, mean, "Mean spectrum", **filled)
        sheet.label(profile.yaxis, "line", "Mean flux", 18)
        response = profile.twinx()
        entries |= _draw_profile(response, velocity, table["response"], color=pen())
        sheet.label(response.yaxis, "response", "Response", 16)
    lags.axvline(0, color=GREY, lw=0.6, ls=":", zorder=0)
    lags.set_xlim(*cell_edges(velocity)[[0, -1]])
    sheet.legend(entries, 2)
    return sheet.finish()


def spectra(sheet: Sheet, seen: Reconstruction, velocity: Array, mean: Array) -> Figure:
    """Draw the varying part of data and model, and the residuals, as time against velocity."""
    # The model sets the scale, which noise and outliers in the data would wash out.
    reach = np.abs(seen.predicted - mean).max()
    panels = {
        "Data − mean spectrum": (seen.flux - mean, reach),
        "Model − mean spectrum": (seen.predicted - mean, reach),
        "Residuals": (seen.residuals, _SIGNIFICANT),
    }
    figure = sheet.new_figure(PAGE, 5.4)
    columns = figure.subplots(1, 3, sharex=True, sharey=True)
    edges, meshes = (cell_edges(velocity), _epoch_edges(seen.time)), []
    for axes, (title, (values, limit)) in zip(columns, panels.items(), strict=True):
        # Every other row is the blank between two epochs, which has no height except in a gap.
        rows = np.full((2 * len(values) - 1, values.shape[1]), np.nan)
        rows[::2] = np.where(np.isfinite(seen.error), values, np.nan)
        meshes.append(_draw_cells(axes, *edges, rows, SIGNED_COLOUR_MAP, vmin=-limit, vmax=limit))
        text.title(axes, title)
        sheet.label(axes.xaxis, "velocity", "Velocity")
        axes.locator_params(axis="x", nbins=4)
    sheet.label(columns[0].yaxis, "time", "Time")
    below: dict[str, Any] = {"location": "bottom", "extend": "both", "pad": 0.02}
    flux = figure.colorbar(meshes[0], ax=columns[:2], aspect=40, **below)
    flux.ax.locator_params(axis="x", nbins=5)
    text.label_axis(flux.ax.xaxis, "Flux − mean", sheet.unit("line"), 60)
    figure.colorbar(meshes[2], ax=columns[2], aspect=19, label="Data − model (σ)", **below)
    return sheet.finish()


def _draw_cells(axes: Axes, x: Array, y: Array, values: Array, colours: str, **limits: Any) -> Any:
    # As vectors, thousands of cells swell a PDF and show seams between them.
    axes.grid(False)
    return axes.pcolormesh(x, y, values, cmap=colours, rasterized=True, **limits)


def _draw_map(sheet: Sheet, axes: Axes, velocity: Array, lags: Array, values: Array) -> Any:
    edges = cell_edges(velocity)
    mesh = _draw_cells(axes, edges, cell_edges(lags), values.T, COLOUR_MAP, vmin=0)
    axes.set(xlim=edges[[0, -1]], ylim=lags[[0, -1]])
    sheet.label(axes.xaxis, "velocity", "Velocity")
    sheet.label(axes.yaxis, "lag", "Lag")
    return mesh


def _epoch_edges(time: Array) -> Array:
    """Return each epoch's start and end in turn."""
    reach = _REACH * np.median(np.diff(np.unique(time)))
    halfway = cell_edges(time)
    starts, ends = np.maximum(halfway[:-1], time - reach), np.minimum(halfway[1:], time + reach)
    return np.column_stack([starts, ends]).ravel()


def _draw_profile(
    axes: Axes, velocity: Array, values: Array, label: str = "Response", **style: Any
) -> Entries:
    return {label: axes.stairs(values, cell_edges(velocity), lw=1.2, label=label, **style)}
