"""Figures of one fit: the light curves, and the transfer function."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from pixonbayes._runtime.arrays import Array
from pixonbayes.features.calibrate.figures import Styles, add_key, draw_telescopes, styles_of
from pixonbayes.output.figures import text
from pixonbayes.output.figures.pieces import (
    Entries,
    draw_bands,
    draw_psi,
    mark_outliers,
    shade_thin_lags,
    within_scale,
)
from pixonbayes.output.figures.sheet import Sheet
from pixonbayes.output.figures.style import ACCENT, COLUMN, GREY, PAGE, ink, pen
from pixonbayes.output.figures.values import Curve, Transfer

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Beyond this many epochs, full-sized points and bars would hide the model.
_CROWDED = 400
# Residual panels reach at least this many σ, so that a good fit looks like one.
_LEAST_RESIDUAL = 2.7
# Outliers beyond this many σ would flatten the other residuals, so they are marked at the edge.
_OFF_SCALE = 7.0
# The page is wide enough for this many entries of the key.
_KEY_COLUMNS = 5
_BINS = 25


def overview(
    sheet: Sheet,
    continuum: Curve,
    line: Curve,
    transfer: Transfer,
    centroids: Sequence[Array],
    robust: bool,
) -> Figure:
    """Draw both light curves with the model and residuals, the line's parts, and Ψ.

    `centroids` are draws of the prior and of the posterior, if there are any.
    """
    drifts, prompt = line.drift is not None, line.less_prompt is not None
    heights = [0.2, 2.6, 0.9, 2.6, *[2.2] * prompt, *[1.3] * drifts, 0.9, 3.1]
    figure = sheet.new_figure(PAGE, 8.2 + drifts + 1.5 * prompt)
    grid = figure.add_gridspec(
        len(heights), 2, width_ratios=[2.3, 1], height_ratios=heights, hspace=0
    )
    key = figure.add_subplot(grid[0, :], label="key")
    key.set_axis_off()
    entries: Entries = {}
    panels: list[Axes] = []
    marks = styles_of([continuum.labels, line.labels])

    def add_panel(label: str) -> Axes:
        above = panels[0] if panels else None
        panels.append(figure.add_subplot(grid[len(panels) + 1, :], sharex=above, label=label))
        return panels[-1]

    for role, curve in (("Continuum", continuum), ("Line", line)):
        flux = add_panel(role.lower())
        entries |= draw_curve(flux, curve, marks, robust)
        text.title(flux, curve_title(role, curve))
        sheet.label(flux.yaxis, role.lower(), f"{role} flux", 22)
        if curve.less_prompt is not None:
            curve, flux = curve.less_prompt, add_panel("echo")
            draw_curve(flux, curve, marks, robust)
            text.label_axis(flux.yaxis, "Less prompt light", "line flux", 18)
        if curve.drift is not None:
            entries |= _draw_drift(flux, add_panel("drift"), curve, curve.drift)
        _draw_residuals(add_panel(f"{role.lower()} residuals"), curve, marks)
    share_time_axis(sheet, panels, [continuum, line])
    columns = len(entries) if len(entries) <= _KEY_COLUMNS else -(-len(entries) // 2)
    text.legend(key, entries, loc="center", ncols=columns, borderaxespad=0)

    psi = figure.add_subplot(grid[-1, 0], label="psi")
    sheet.label(psi.xaxis, "lag", "Lag")
    of_psi = draw_psi(psi, transfer)
    if centroids:
        text.legend(psi, {k: v for k, v in of_psi.items() if "band" not in k}, loc="best")
        _draw_centroids(sheet, figure.add_subplot(grid[-1, 1], label="centroid"), psi, *centroids)
    else:
        text.legend(psi, of_psi, loc="best")
    text.title(psi, centroid_title(transfer), maths=True)
    sheet.label(psi.yaxis, "psi", "Ψ", 26)
    return sheet.finish()


def bands(sheet: Sheet, transfer: Transfer, sizes: Array, truth: Array | None) -> Figure:
    """Draw Ψ with its bands above the pixon size; `truth` is (lags, Ψ) to compare with."""
    psi, *below = sheet.panels(COLUMN, 4.7, [3, 1])
    entries = draw_psi(psi, transfer)
    if truth is not None:
        entries["Truth"] = psi.plot(*truth, color=ink(), ls=":", lw=1.6, label="Truth")[0]
    sheet.heading(psi, centroid_title(transfer))
    sheet.label(psi.yaxis, "psi", "Ψ", 36)
    for size in below:
        size.plot(transfer.lags, sizes, color=pen(), drawstyle="steps-mid", label="Pixon size")
        shade_thin_lags(size, transfer)
        size.set(ylabel="Pixon size\n(days)", ylim=(0, 1.2 * sizes.max()))
    sheet.label([psi, *below][-1].xaxis, "lag", "Lag")
    sheet.legend(entries, 2)
    return sheet.finish()


def _draw_centroids(sheet: Sheet, axes: Axes, psi: Axes, prior: Array, posterior: Array) -> None:
    """Show what the data added: the centroid's prior, behind its posterior."""
    kinds = {"Prior": (prior, GREY, 0.5), "Posterior": (posterior, pen(), 0.8)}
    entries: Entries = {}
    for label, (draws, colour, alpha) in kinds.items():
        heights, edges = np.histogram(draws, _BINS, density=True)
        entries[label] = axes.stairs(heights, edges, fill=True, color=colour, alpha=alpha, lw=0)
    axes.set(xlim=psi.get_xlim(), yticks=[], ylabel="Probability density")
    sheet.label(axes.xaxis, "lag", "Centroid", 20)
    text.legend(axes, entries, loc="best")


def curve_title(role: str, curve: Curve) -> str:
    return role if curve.name == role.lower() else f"{role}: {text.short_name(curve.name)}"


def centroid_title(transfer: Transfer) -> str:
    kind = "68% interval" if transfer.sampled else "best fit"
    return f"Centroid {text.interval_text(transfer.centroid)} days ({kind})"


def share_time_axis(sheet: Sheet, panels: Sequence[Axes], curves: Sequence[Curve]) -> None:
    """Fit stacked panels to the curves' epochs, and label only the lowest."""
    times = np.concatenate([curve.time for curve in curves])
    margin = 0.015 * np.ptp(times)
    panels[-1].set_xlim(times.min() - margin, times.max() + margin)
    sheet.label(panels[-1].xaxis, "time", "Time")
    for panel in panels[:-1]:
        panel.tick_params(labelbottom=False)


def draw_curve(axes: Axes, curve: Curve, marks: Styles, robust: bool) -> Entries:
    others = np.append(curve.flux[~curve.outlier], curve.model)
    shown = within_scale(curve.flux, curve.outlier, others)
    entries = _draw_points(axes, curve, marks, shown, curve.error)
    label = "Outlier, set aside" if robust else "Outlier"
    entries |= mark_outliers(axes, curve.time, curve.flux, shown, curve.outlier, label)
    width = _model_width(curve)
    entries["Best fit"] = axes.plot(
        curve.model_time, curve.model, color=ACCENT, lw=width, zorder=3, label="Best fit"
    )[0]
    return entries | draw_bands(axes, curve.model_time, curve.bands)


def _model_width(curve: Curve) -> float:
    return 0.5 if len(curve.time) > _CROWDED else 1.0


def _draw_drift(flux: Axes, own: Axes, curve: Curve, drift: Array) -> Entries:
    """Draw the drift in its `own` panel, and the model without it among the data."""
    width = _model_width(curve)
    own.axhline(0, color=GREY, lw=0.6)
    own.plot(curve.model_time, drift, color=ACCENT, lw=width, zorder=3, label="Best fit")
    draw_bands(own, curve.model_time, curve.drift_bands)
    text.label_axis(own.yaxis, "Own drift", "line flux", 16)
    label, echo = "Echo alone", curve.model - drift
    style: dict[str, Any] = {"color": pen(), "ls": "--", "lw": width, "zorder": 2.5}
    return {label: flux.plot(curve.model_time, echo, label=label, **style)[0]}


def _draw_residuals(axes: Axes, curve: Curve, marks: Styles) -> None:
    far = curve.outlier & (np.abs(curve.residuals) > _OFF_SCALE)
    shown = np.where(far, np.nan, curve.residuals)
    reach = np.nanmax(np.abs(shown), initial=_LEAST_RESIDUAL)
    _draw_points(axes, curve, marks, shown)
    mark_outliers(axes, curve.time, curve.residuals, shown, curve.outlier)
    axes.axhline(0, color=ACCENT, lw=0.8)
    axes.set(ylim=(-1.35 * reach, 1.35 * reach), ylabel="Residual\n(σ)")


def _draw_points(
    axes: Axes, curve: Curve, marks: Styles, values: Array, errors: Array | None = None
) -> Entries:
    size, width = (1.3, 0.3) if len(curve.time) > _CROWDED else (2.6, 0.6)
    label = "Data ± total error"
    style: dict[str, Any] = {
        "color": ink(),
        "ms": size,
        "mew": 0,
        "ecolor": GREY,
        "elinewidth": width,
        "zorder": 2,
    }
    if not marks or curve.labels is None:
        return {label: axes.errorbar(curve.time, values, errors, fmt="o", **style)}
    style["ms"] *= 1.25
    named = draw_telescopes(axes, curve.time, values, errors, curve.labels, marks, **style)
    if errors is not None:
        add_key(axes, named, {})
    return {label: next(iter(named.values()))}
