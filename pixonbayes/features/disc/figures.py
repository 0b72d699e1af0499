"""Figures of a disc: its lags, responses, slow shares and spectrum."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.integrate import trapezoid

from pixonbayes._runtime.arrays import Array
from pixonbayes.features.disc.theory import FLUX_INDICES, FluxFlux
from pixonbayes.model.responses.disc import THIN_SLOPE
from pixonbayes.output.figures import Axes, Figure, text
from pixonbayes.output.figures.pieces import Entries, draw_bands, draw_estimates, estimates_title
from pixonbayes.output.figures.sheet import Sheet
from pixonbayes.output.figures.style import ACCENT, COLUMN, GREY, PAGE, ink, pen, series_style
from pixonbayes.output.quantities import quantiles
from pixonbayes.output.verdict import DECISIVE, ln_b

CAPTIONS = {
    "lag_by_wavelength": "Each band's whole lag behind the reference, and the disc's own.",
    "responses": "Each band's model, over the bands of a free Ψ that was fitted to it alone.",
    "slow_share": "The slow echo's share of each band's response, if there is one.",
    "lag_by_frequency": "The model's lag against frequency. A slow echo adds to the lowest.",
    "flux_flux": "Each band's mean flux in its variable and constant parts.",
    "corner": "The posterior of the main parameters, in pairs.",
    "trace": "The paths of the chains. They should overlap, with no trend.",
}
# A figure with a panel for each band has this many in a row, and so many inches for each row.
_ACROSS, _ROW = 3, 1.8
# Lags are drawn up to this frequency, in cycles per step. Faster ones would show the grid.
_FASTEST = 0.25


class Shown(NamedTuple):
    """The bands' `names` and `wavelengths`, the reference first; and a result's lags and draws."""

    names: list[str]
    wavelengths: Array
    lags: Array
    draws: Mapping[str, Array]


def lag_by_wavelength(sheet: Sheet, shown: Shown, predicted: float | None) -> Figure:
    (axes,), (reference, *others) = sheet.panels(COLUMN, 3.9), shown.wavelengths
    along = np.linspace(0.95 * shown.wavelengths.min(), 1.05 * shown.wavelengths.max(), 100)
    size, slope = shown.draws["lag"][..., None] / sheet.stretch, shown.draws["slope"][..., None]
    law = quantiles(size * ((along / reference) ** (1 / slope) - 1))
    total = shown.draws["total_lag"] / sheet.stretch
    entries = {
        "Total lag": _points(axes, others, total, 1),
        "The disc's own": axes.plot(along, law["median"], color=pen())[0],
        **draw_bands(axes, along, law),
    }
    if predicted:
        expected = predicted / sheet.stretch * ((along / reference) ** (1 / THIN_SLOPE) - 1)
        entries["Theory"] = axes.plot(along, expected, "--", color=ink(), lw=1)[0]
    entries["Reference"] = axes.plot(reference, 0, "o", color=ink(), mfc="white", zorder=3)[0]
    axes.axhline(0, color=GREY, lw=0.6, zorder=0)
    axes.set_xlim(*along[[0, -1]])
    sheet.heading(axes, estimates_title(True))
    sheet.label(axes.yaxis, "lag", "Mean lag", 40)
    sheet.legend(entries, 3)
    return _by_wavelength(sheet, axes, shown)


def slow_share(sheet: Sheet, shown: Shown, ln_bayes_factor: float) -> Figure:
    (axes,) = sheet.panels(COLUMN, 3.3)
    _points(axes, shown.wavelengths[1:], shown.draws["with_slow_share"], 1)
    axes.plot(shown.wavelengths[0], 0, "o", color=ink(), mfc="white", zorder=3, clip_on=False)
    axes.set_ylim(bottom=0)
    state = "is favoured" if ln_bayes_factor >= DECISIVE else "is not established"
    sheet.heading(
        axes, f"A slow echo {state}: ln B = {ln_b(ln_bayes_factor)}\n{estimates_title(True)}"
    )
    sheet.label(axes.yaxis, "r", "Slow echo's share of the response")
    return _by_wavelength(sheet, axes, shown)


def flux_flux(sheet: Sheet, shown: Shown, found: FluxFlux) -> Figure:
    (axes,), at = sheet.panels(COLUMN, 3.9), shown.wavelengths
    parts = {"Variable: the disc": found.of_disc, "Variable: all": found.variable}
    parts["Constant"] = found.constant
    entries = {name: _points(axes, at, one, k) for k, (name, one) in enumerate(parts.items())}
    # Without a slow echo the two variable parts coincide.
    entries["Variable: all"].set(mfc="none", ms=7)
    along, level = np.linspace(at.min(), at.max(), 100), np.median(found.of_disc[..., 0])
    for (kind, index), dashes in zip(FLUX_INDICES.items(), ("--", ":"), strict=True):
        words = rf"$f_\nu \propto \nu^{{1/3}}$, if the fluxes are $f_{kind}$"
        (entries[words],) = axes.plot(along, level * (along / at[0]) ** index, dashes, color=GREY)
    axes.set_ylim(bottom=0)
    sheet.heading(axes, "Fluxes as given, with no correction for extinction")
    sheet.label(axes.yaxis, "flux", "Mean flux", 40)
    sheet.legend(entries, 2, maths=True)
    return _by_wavelength(sheet, axes, shown)


def responses(sheet: Sheet, shown: Shown, free_forms: Sequence[Mapping[str, Array]]) -> Figure:
    lags, entries = shown.lags / sheet.stretch, {}
    whole, own = (
        np.median(shown.draws[k], axis=(0, 1)) * sheet.stretch for k in ("psi", "disc_psi")
    )
    for k, axes in enumerate(panels := _band_panels(sheet, shown)):
        free = {name: one * sheet.stretch for name, one in free_forms[k].items()}
        entries = _model_and_disc(axes, lags, whole[k], own[k])
        bands = draw_bands(axes, lags, free)
        entries |= {f"Free form: {name}": one for name, one in bands.items()}
        # The spike at zero lag would flatten all else on an even scale.
        axes.set_yscale("asinh", linear_width=np.abs(whole[k]).max() / 100)
        axes.set(xlim=lags[[0, -1]], ylim=(min(0, 1.2 * whole[k].min()), None))
        axes.locator_params(axis="y", numticks=4)
        sheet.label(axes.xaxis, "lag", "Lag", 30)
    for axes in panels[::_ACROSS]:
        sheet.label(axes.yaxis, "psi", "Ψ", 22)
    sheet.legend(entries, 4)
    return sheet.finish()


def phase_lags(lags: Array, psi: Array, frequencies: Array) -> Array:
    """Return the lag of each Ψ at these rising frequencies: minus its phase, over 2π frequency."""
    waves = np.exp(-2j * np.pi * frequencies[:, None] * lags)
    weights = trapezoid(np.eye(len(lags)), lags)
    return -np.unwrap(np.angle(psi @ (waves * weights).T)) / (2 * np.pi * frequencies)


def lag_by_frequency(sheet: Sheet, shown: Shown, span: float) -> Figure:
    lags, entries = shown.lags / sheet.stretch, {}
    frequencies = np.geomspace(sheet.stretch / span, _FASTEST / (lags[1] - lags[0]), 50)
    for k, axes in enumerate(panels := _band_panels(sheet, shown)):
        whole, own = (
            quantiles(phase_lags(lags, shown.draws[name][:, :, k], frequencies))
            for name in ("psi", "disc_psi")
        )
        entries = _model_and_disc(axes, frequencies, whole["median"], own["median"])
        entries |= draw_bands(axes, frequencies, whole)
        axes.axhline(0, color=GREY, lw=0.6, zorder=0)
        axes.set(xscale="log", xlim=frequencies[[0, -1]])
        axes.locator_params(axis="x", subs=(1, 3))
        axes.xaxis.set_major_formatter("{x:g}")
        axes.tick_params(axis="x", which="minor", labelbottom=False)
        axes.set_xlabel(f"Frequency (per {'rest-frame ' * sheet.rest_frame}day)")
    for axes in panels[::_ACROSS]:
        sheet.label(axes.yaxis, "lag", "Lag", 22)
    sheet.legend(entries, 4)
    return sheet.finish()


def _points(axes: Axes, at: Array | list[float], draws: Array, series: int) -> Any:
    bounds = quantiles(draws)
    return draw_estimates(axes, at, bounds["median"], bounds, ms=4, **series_style(series))


def _model_and_disc(axes: Axes, at: Array, whole: Array, own: Array) -> Entries:
    return {
        "The model's median": axes.plot(at, whole, color=ACCENT, lw=1.3)[0],
        "Its disc alone": axes.plot(at, own, "--", color=ink(), lw=0.9)[0],
    }


def _band_panels(sheet: Sheet, shown: Shown) -> list[Axes]:
    count = len(shown.names) - 1
    across, rows = min(count, _ACROSS), -(-count // _ACROSS)
    figure = sheet.new_figure(PAGE, 0.5 + _ROW * rows + 0.6 * (rows == 1))
    panels = [figure.add_subplot(rows, across, k + 1) for k in range(count)]
    for axes, name, wavelength in zip(panels, shown.names[1:], shown.wavelengths[1:], strict=True):
        text.title(axes, f"{text.short_name(name, 20)}, at {wavelength:g}")
    return panels


def _by_wavelength(sheet: Sheet, axes: Axes, shown: Shown) -> Figure:
    """Label the wavelengths, name the bands above them, and finish."""
    sheet.label(axes.xaxis, "wavelength", "Observed wavelength")
    names = [text.short_name(name, 12) for name in shown.names]
    turned = 0 if max(map(len, names)) <= 2 else 90
    top = axes.secondary_xaxis("top")
    top.set_xticks(shown.wavelengths, names, parse_math=False, rotation=turned, size="small")
    return sheet.finish()
