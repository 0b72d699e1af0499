"""Figures of several fits: their echoes, and lag against time and against wavelength."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace

import numpy as np

from pixonbayes.features.calibrate.figures import styles_of
from pixonbayes.features.fit.figures import (
    centroid_title,
    curve_title,
    draw_curve,
    share_time_axis,
    transfer_of,
)
from pixonbayes.features.fit.text import unit_of
from pixonbayes.features.fit.values import FitValues
from pixonbayes.features.several.disc_law import disc_shape
from pixonbayes.output.figures import Axes, Figure, pieces, text
from pixonbayes.output.figures.pieces import Entries
from pixonbayes.output.figures.sheet import Sheet
from pixonbayes.output.figures.style import ACCENT, COLUMN, GREY, PAGE, ink, pen, series_style
from pixonbayes.output.quantities import Interval, rounded

# Inches for each curve, and for the axis below them all.
_ROW, _FOOT = 1.55, 0.6
# The points of one season are spread over this share of its span, so that no bar hides another.
_SPREAD = 0.6
# The names of bands that are closer than this share of the axis would overlap.
_CROWDED = 0.03

CAPTIONS = {
    "lag_by_time": "The lag, season by season.",
    "lag_by_wavelength": "The lag against wavelength, with the law of a thin disc.",
    "echoes": "Every curve with its model, beside each transfer function.",
}

# Each fit, after the name of its line. A line has one fit for each season.
ByLine = Sequence[tuple[str, FitValues]]


def echoes(sheet: Sheet, fits: Mapping[str, FitValues]) -> Figure:
    """Draw a row for the continuum, with the key beside it, and one for each line."""
    figure = sheet.new_figure(PAGE, _FOOT + _ROW * (1 + len(fits)))
    grid = figure.add_gridspec(1 + len(fits), 2, width_ratios=[1.7, 1], wspace=0.06, hspace=0.04)
    first = next(iter(fits.values()))
    # Each line's best fit has a continuum of its own. The joint draws have only one.
    curves = [
        replace(one, model=one.bands["median"])
        for one in (first.continuum, *(fit.line for fit in fits.values()))
    ]
    marks = styles_of([curve.labels for curve in curves])
    fluxes: list[Axes] = []
    psis: list[Axes] = []
    entries: Entries = {}
    for row, (name, curve) in enumerate(zip(["", *fits], curves, strict=True)):
        axes = figure.add_subplot(grid[row, 0], sharex=fluxes[0] if fluxes else None)
        entries |= draw_curve(axes, curve, marks, first.settings.robust)
        entries.pop("Best fit").set(color=pen(), label="Posterior median")
        text.title(axes, text.short_name(name) if row else curve_title("Continuum", curve))
        sheet.label(axes.yaxis, "line" if row else "continuum", "Flux", 20, unit=unit_of(curve))
        fluxes.append(axes)
    for row, fit in enumerate(fits.values(), start=1):
        axes = figure.add_subplot(grid[row, 1], sharex=psis[0] if psis else None)
        entries = pieces.draw_psi(axes, transfer_of(fit, sheet.stretch)) | entries
        text.title(axes, centroid_title(fit, sheet.stretch).replace(" days", " d"), maths=True)
        sheet.label(axes.yaxis, "psi", "Ψ", 20)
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


def lag_by_time(sheet: Sheet, fits: ByLine) -> Figure:
    """Draw each fit's centroid over the time that it covers, beside the cross-correlation's."""
    from matplotlib.lines import Line2D

    (axes,) = sheet.panels(PAGE, 3.8)
    lines = list(dict.fromkeys(line for line, _ in fits))
    names = _distinct_names(lines)
    entries: Entries = {}
    keys: Entries = {"Time span of the line": Line2D([], [], color=GREY, lw=0.8)}
    for line, fit, centroid in _centroids(sheet, fits):
        number = lines.index(line)
        style, (first, last) = series_style(number), fit.line.time[[0, -1]]
        gap = _SPREAD * (last - first) / (2 * len(lines))
        at = (first + last) / 2 + gap * (2 * number - len(lines) + 1)
        axes.hlines(centroid.value, first, last, color=style["color"], lw=0.8, label="span")
        entries[names[number]] = pieces.draw_interval(axes, at, centroid, label="centroid", **style)
        if iccf := fit._iccf_centroid:
            iccf = replace(iccf.scaled(1 / sheet.stretch), lower95=None, upper95=None)
            hollow = {"color": GREY, "mec": style["color"], "mfc": "white", "label": "iccf"}
            pieces.draw_interval(axes, at + gap, iccf, **(style | hollow))
            keys["Open, set to the right: cross-correlation, 68%"] = Line2D(
                [], [], color=GREY, marker="o", mfc="w", ls=""
            )
    sheet.label(axes.xaxis, "time", "Time")
    sheet.legend(entries | keys, 3)
    return _finish(sheet, axes, fits)


def lag_by_wavelength(
    sheet: Sheet,
    fits: ByLine,
    wavelengths: Mapping[str, float],
    size: Interval,
    left_out: Collection[str],
) -> Figure:
    """Draw each centroid against wavelength, with the law of a disc whose τ₀ is `size`."""
    (axes,) = sheet.panels(COLUMN, 3.9)
    grid = np.linspace(0.95 * min(wavelengths.values()), 1.05 * max(wavelengths.values()), 200)
    shape, size = disc_shape(grid / wavelengths["continuum"]), size.scaled(1 / sheet.stretch)
    entries = {}
    for line, _, centroid in _centroids(sheet, fits):
        name, style = "Centroid", series_style(0)
        if line in left_out:
            name, style = "Left out of the law", {"color": GREY, "marker": "o", "mfc": "white"}
        entries[name] = pieces.draw_interval(
            axes, wavelengths[line], centroid, label="centroid", **style
        )
    entries[r"Continuum, at $\lambda_0$"] = axes.plot(
        wavelengths["continuum"], 0, "s", color=ink(), mfc="white", zorder=3, label="continuum"
    )[0]
    words = rf"Thin disc: {rounded(size).latex}$\,[(\lambda/\lambda_0)^{{4/3}} - 1]$ days"
    entries[words] = axes.plot(
        grid, size.value * shape, "--", color=ACCENT, zorder=1, label="disc"
    )[0]
    if size.median is not None:
        lower, upper = (size.as_dict()[end] * shape for end in ("lower68", "upper68"))
        entries["Its 68% band"] = axes.fill_between(
            grid, lower, upper, color=ACCENT, alpha=0.2, lw=0, zorder=0.5, label="disc's band"
        )
    axes.axhline(0, color=GREY, lw=0.6, zorder=0)
    axes.set_xlim(*grid[[0, -1]])
    sheet.label(axes.xaxis, "wavelength", "Wavelength")

    names = _names_along({line: wavelengths[line] for line, _ in fits}, _CROWDED * np.ptp(grid))
    turned = 0 if max(map(len, names.values())) <= 2 else 90
    top = axes.secondary_xaxis("top")
    top.set_xticks(
        list(names), list(names.values()), parse_math=False, rotation=turned, size="small"
    )
    sheet.legend(entries, 2, maths=True)
    return _finish(sheet, axes, fits)


def _centroids(sheet: Sheet, fits: ByLine) -> list[tuple[str, FitValues, Interval]]:
    """Return the fits that have a centroid, each with that in the figure's frame."""
    lags = ((line, fit, fit.lag.get("centroid")) for line, fit in fits)
    return [(line, fit, lag.scaled(1 / sheet.stretch)) for line, fit, lag in lags if lag]


def _names_along(wavelengths: Mapping[str, float], room: float) -> dict[float, str]:
    """Return the lines' names by wavelength. Those that lie within `room` share one label."""
    names: dict[float, list[str]] = {}
    for line in sorted(wavelengths, key=wavelengths.__getitem__):
        near = [at for at in names if wavelengths[line] - at < room]
        names.setdefault(near[0] if near else wavelengths[line], []).append(
            text.short_name(line, 12)
        )
    return {at: ", ".join(shared) for at, shared in names.items()}


def _distinct_names(lines: list[str]) -> list[str]:
    """Shorten the names, numbering any that shortening makes alike."""
    names = [text.short_name(line, 26) for line in lines]
    return [name if names.count(name) == 1 else f"{name} ({n})" for n, name in enumerate(names, 1)]


def _finish(sheet: Sheet, axes: Axes, fits: ByLine) -> Figure:
    sheet.heading(axes, pieces.estimates_title(any(fit.draws for _, fit in fits)))
    sheet.label(axes.yaxis, "lag", "Centroid lag", 30)
    return sheet.finish()
