"""Figures of several fits: lag against time, and against wavelength."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from pixonbayes._runtime.arrays import Array
from pixonbayes.features.calibrate.figures import styles_of
from pixonbayes.features.fit.figures import centroid_title, curve_title, draw_curve, share_time_axis
from pixonbayes.output.figures import text
from pixonbayes.output.figures.pieces import Entries, draw_estimates, draw_psi, estimates_title
from pixonbayes.output.figures.sheet import Sheet
from pixonbayes.output.figures.style import ACCENT, COLUMN, GREY, PAGE, ink, pen, series_style
from pixonbayes.output.figures.values import Curve, Estimate, Lag, Transfer

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Inches for each curve, and for the axis below them all.
_ROW, _FOOT = 1.45, 0.6


def echoes(
    sheet: Sheet, continuum: Curve, lines: Mapping[str, tuple[Curve, Transfer]], *, robust: bool
) -> Figure:
    """Draw a row for the continuum, with the key beside it, and one for each line.

    Each curve's `model` is its posterior median.
    """
    figure = sheet.new_figure(PAGE, _FOOT + _ROW * (1 + len(lines)))
    grid = figure.add_gridspec(1 + len(lines), 2, width_ratios=[1.8, 1])
    curves = [continuum, *(curve for curve, _ in lines.values())]
    marks = styles_of([curve.labels for curve in curves])
    fluxes: list[Axes] = []
    psis: list[Axes] = []
    entries: Entries = {}
    for row, (name, curve) in enumerate(zip([continuum.name, *lines], curves, strict=True)):
        axes = figure.add_subplot(grid[row, 0], sharex=fluxes[0] if fluxes else None)
        entries |= draw_curve(axes, curve, marks, robust)
        entries.pop("Best fit").set(color=pen(), label="Posterior median")
        text.title(axes, text.short_name(name) if row else curve_title("Continuum", curve))
        sheet.label(axes.yaxis, "line" if row else "continuum", "Flux", 18, unit=curve.unit)
        fluxes.append(axes)
    for row, (_, transfer) in enumerate(lines.values(), start=1):
        axes = figure.add_subplot(grid[row, 1], sharex=psis[0] if psis else None)
        entries = draw_psi(axes, transfer) | entries
        text.title(axes, centroid_title(transfer).replace(" interval", ""), maths=True)
        sheet.label(axes.yaxis, "psi", "Ψ", 18)
        psis.append(axes)

    share_time_axis(sheet, fluxes, curves)
    fluxes[-1].locator_params(axis="x", nbins=5)
    sheet.label(psis[-1].xaxis, "lag", "Lag")
    for axes in psis[:-1]:
        axes.tick_params(labelbottom=False)
    key = figure.add_subplot(grid[0, 1], label="key")
    key.set_axis_off()
    text.legend(key, entries, loc="center left", borderaxespad=0)
    return sheet.finish()


# The points of one season are spread over this share of its span, so that no bar hides another.
_SPREAD = 0.6


def lag_by_time(sheet: Sheet, lags: Sequence[Lag]) -> Figure:
    """Draw each fit's centroid over the time that it covers, beside the cross-correlation's."""
    from matplotlib.lines import Line2D

    (axes,) = sheet.panels(PAGE, 3.8)
    lines = list(dict.fromkeys(lag.line for lag in lags))
    names = _distinct_names(lines)
    entries: Entries = {}
    keys: Entries = {"Time span of the line": Line2D([], [], color=GREY, lw=0.8)}
    for lag in lags:
        number = lines.index(lag.line)
        style, centroid = series_style(number), lag.centroid
        first, last = lag.span
        gap = _SPREAD * (last - first) / (2 * len(lines))
        at = (first + last) / 2 + gap * (2 * number - len(lines) + 1)
        axes.hlines(centroid.value, first, last, color=style["color"], lw=0.8, label="span")
        entries[names[number]] = _draw_lag(axes, at, centroid, label="centroid", **style)
        if iccf := lag.cross_correlation:
            bounds = {name: value for name, value in iccf.bounds.items() if "68" in name}
            hollow = {"color": GREY, "mec": style["color"], "mfc": "white", "label": "iccf"}
            draw_estimates(axes, at + gap, iccf.value, bounds, **(style | hollow))
            keys["Open, set to the right: cross-correlation, 68%"] = Line2D(
                [], [], color=GREY, marker="o", mfc="w", ls=""
            )
    sheet.label(axes.xaxis, "time", "Time")
    sheet.legend(entries | keys, 3)
    return _finish(sheet, axes, lags)


def lag_by_wavelength(
    sheet: Sheet,
    lags: Sequence[Lag],
    wavelengths: Mapping[str, float],
    size: Estimate,
    law: tuple[Array, Array],
    left_out: Collection[str],
) -> Figure:
    """Draw each centroid against wavelength, with the disc's `law`: (wavelength, lag / `size`)."""
    (axes,) = sheet.panels(COLUMN, 3.9)
    entries, (grid, shape) = {}, law
    for lag in lags:
        name, style = "Centroid", series_style(0)
        if lag.line in left_out:
            name, style = "Left out of the law", {"color": GREY, "marker": "o", "mfc": "white"}
        entries[name] = _draw_lag(
            axes, wavelengths[lag.line], lag.centroid, label="centroid", **style
        )
    entries[r"Continuum, at $\lambda_0$"] = axes.plot(
        wavelengths["continuum"], 0, "s", color=ink(), mfc="white", zorder=3, label="continuum"
    )[0]
    words = rf"Thin disc: {text.interval_text(size)}$\,[(\lambda/\lambda_0)^{{4/3}} - 1]$ days"
    entries[words] = axes.plot(
        grid, size.value * shape, "--", color=ACCENT, zorder=1, label="disc"
    )[0]
    if size.bounds:
        lower, upper = (size.bounds[end] * shape for end in ("lower68", "upper68"))
        entries["Its 68% band"] = axes.fill_between(
            grid, lower, upper, color=ACCENT, alpha=0.2, lw=0, zorder=0.5, label="disc's band"
        )
    axes.axhline(0, color=GREY, lw=0.6, zorder=0)
    axes.set_xlim(*grid[[0, -1]])
    sheet.label(axes.xaxis, "wavelength", "Wavelength")

    lines = list(dict.fromkeys(lag.line for lag in lags))
    names = [text.short_name(line, 12) for line in lines]
    top = axes.secondary_xaxis("top")
    turned = 0 if max(map(len, names)) <= 4 else 90
    top.set_xticks([wavelengths[line] for line in lines], names, parse_math=False, rotation=turned)
    sheet.legend(entries, 2, maths=True)
    return _finish(sheet, axes, lags)


def _draw_lag(axes: Axes, at: float, lag: Estimate, **style: Any) -> Any:
    return draw_estimates(axes, at, lag.value, lag.bounds, **style)


def _distinct_names(lines: list[str]) -> list[str]:
    """Shorten the names, numbering any that shortening makes alike."""
    names = [text.short_name(line, 26) for line in lines]
    return [name if names.count(name) == 1 else f"{name} ({n})" for n, name in enumerate(names, 1)]


def _finish(sheet: Sheet, axes: Axes, lags: Sequence[Lag]) -> Figure:
    sheet.heading(axes, estimates_title(any(lag.centroid.bounds for lag in lags)))
    sheet.label(axes.yaxis, "lag", "Centroid lag", 40)
    return sheet.finish()
