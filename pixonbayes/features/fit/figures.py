"""Figures of one fit: the light curves, the transfer function, and the draws to show."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from pixonbayes._runtime.arrays import Array
from pixonbayes._runtime.messages import InputError, excerpt
from pixonbayes.features.calibrate.figures import Styles, add_key, draw_telescopes, styles_of
from pixonbayes.features.fit.doubts import thinly_covered
from pixonbayes.features.fit.parts import Part
from pixonbayes.features.fit.text import name_of
from pixonbayes.features.fit.values import FitValues, Reconstruction
from pixonbayes.output.figures import Axes, Figure, pieces, text
from pixonbayes.output.figures.chains import Chosen
from pixonbayes.output.figures.pieces import Entries, Transfer
from pixonbayes.output.figures.sheet import Sheet
from pixonbayes.output.figures.style import ACCENT, COLUMN, GREY, PAGE, ink, pen
from pixonbayes.output.quantities import Reported, rounded

# Beyond this many epochs, full-sized points and bars would hide the model.
_CROWDED = 400
# Residual panels reach at least this many σ, so that a good fit looks like one.
_LEAST_RESIDUAL = 2.7
# Outliers beyond this many σ would flatten the other residuals, so they are marked at the edge.
_OFF_SCALE = 7.0
# The page is wide enough for this many entries of the key.
_KEY_COLUMNS = 5
_BINS = 25

CAPTIONS = {
    "overview": "The light curves with the model and its residuals, and the transfer function Ψ.",
    "bands": "The transfer function Ψ, above the size of any pixons. Bands hold at each lag apart.",
    "corner": "The posterior of the main quantities, in pairs.",
    "trace": "The path of each chain. They should overlap, with no trend.",
    "cross_correlation": "The interpolated cross-correlation.",
    "calibration": "The telescopes, before and after their corrections.",
}

# What the corner plot and the trace show unless they are asked for others.
_MAIN = ("centroid", "half_response", "width", "response")
_REQUEST = re.compile(r"\s*(\w+)\s*(?:\[(\s*-?\d{1,18}\s*(?:,\s*-?\d{1,18}\s*)*)\])?\s*")
# The label and unit of draws that a result does not report as they are.
_UNREPORTED = {
    "background": ("Background", "line"),
    "background_map": ("Background", "line"),
    "uneven_drift": ("Uneven drift", "of a bin's s.d."),
    "nightly_error": ("Nightly error", "of line flux"),
    "psi": ("Ψ", "psi"),
    "psi_map": ("Ψ", "psi"),
    "pseudo_image": ("Pseudo-image", "psi"),
    "xi_q": (r"$\xi_q$", ""),
    "xi_s": (r"$\xi_s$", ""),
    "lp": ("Log posterior", ""),
}


def transfer_of(fit: FitValues, stretch: float = 1) -> Transfer:
    """Return Ψ with its lags divided by `stretch`, which is 1 + z for the rest frame."""
    bounds = {name: one * stretch for name, one in fit._psi_bounds.items()}
    return Transfer(fit.lags / stretch, fit.best_fit * stretch, bounds, thinly_covered(fit.overlap))


def overview(sheet: Sheet, fit: FitValues, prior: Array | None) -> Figure:
    """Draw both light curves with the model and residuals, the line's parts, and Ψ.

    `prior` holds the prior's draws of the centroid, to show behind the posterior's.
    """
    continuum, line, robust = fit.continuum, fit.line, fit.settings.robust
    drifts, prompt = line.drift is not None, line.prompt is not None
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
        echo = curve
        if curve.prompt is not None:
            less = curve.flux - curve._prompt_at_epochs, curve.model - curve.prompt
            echo, flux = replace(curve, flux=less[0], model=less[1], bands={}), add_panel("echo")
            draw_curve(flux, echo, marks, robust)
            text.label_axis(flux.yaxis, "Less prompt light", "line flux", 18)
        if curve.drift is not None:
            entries |= _draw_drift(flux, add_panel("drift"), echo, curve.drift)
        _draw_residuals(add_panel(f"{role.lower()} residuals"), curve, marks)
    share_time_axis(sheet, panels, [continuum, line])
    columns = len(entries) if len(entries) <= _KEY_COLUMNS else -(-len(entries) // 2)
    text.legend(key, entries, loc="center", ncols=columns, borderaxespad=0)

    psi = figure.add_subplot(grid[-1, 0], label="psi")
    sheet.label(psi.xaxis, "lag", "Lag")
    of_psi = pieces.draw_psi(psi, transfer_of(fit, sheet.stretch))
    if prior is not None:
        text.legend(psi, {k: v for k, v in of_psi.items() if "band" not in k}, loc="best")
        beside = figure.add_subplot(grid[-1, 1], label="centroid")
        _draw_centroids(sheet, beside, psi, prior, fit.draws["centroid"])
    else:
        text.legend(psi, of_psi, loc="best")
    text.title(psi, centroid_title(fit, sheet.stretch), maths=True)
    sheet.label(psi.yaxis, "psi", "Ψ", 21)
    return sheet.finish()


def bands(
    sheet: Sheet, fit: FitValues, truth: tuple[Array, Array] | None, parts: Sequence[Part]
) -> Figure:
    """Draw Ψ with its bands above any pixons' size; `truth` is (lags, Ψ) to compare with."""
    transfer, pixons = transfer_of(fit, sheet.stretch), "pixon_size" in fit.best
    psi, *below = sheet.panels(COLUMN, 3.8 + 0.9 * pixons, [3, 1] if pixons else [1])
    entries = pieces.draw_psi(psi, transfer)
    if truth is not None:
        curve = _checked_truth(truth) * [[1 / sheet.stretch], [sheet.stretch]]
        entries["Truth"] = psi.plot(*curve, color=ink(), ls=":", lw=1.6, label="Truth")[0]
    _mark_parts(psi, parts, sheet.stretch)
    sheet.heading(psi, centroid_title(fit, sheet.stretch))
    sheet.label(psi.yaxis, "psi", "Ψ", 36)
    for size in below:
        sizes = fit.best["pixon_size"] / sheet.stretch
        size.plot(transfer.lags, sizes, color=pen(), drawstyle="steps-mid", label="Pixon size")
        pieces.shade_thin_lags(size, transfer)
        size.set(ylabel="Pixon size\n(days)", ylim=(0, 1.2 * sizes.max()))
    sheet.label([psi, *below][-1].xaxis, "lag", "Lag")
    sheet.legend(entries, 2)
    return sheet.finish()


def _mark_parts(axes: Axes, parts: Sequence[Part], stretch: float) -> None:
    """Divide a panel of Ψ, and head each part with its share."""
    if parts:
        axes.margins(y=0.25)
    for number, part in enumerate(parts):
        if number:
            axes.axvline(part.low / stretch, color=ink(), lw=0.6, ls=":")
        place = (part.low + part.high) / 2 / stretch, 0.97 - 0.09 * (number % 2)
        share = rounded(part.share).latex
        axes.text(*place, share, ha="center", va="top", transform=axes.get_xaxis_transform())


def _draw_centroids(sheet: Sheet, axes: Axes, psi: Axes, prior: Array, posterior: Array) -> None:
    """Show what the data added: the centroid's prior, behind its posterior."""
    kinds = {"Prior": (prior, GREY, 0.5), "Posterior": (posterior, pen(), 0.8)}
    entries: Entries = {}
    for label, (draws, colour, alpha) in kinds.items():
        heights, edges = np.histogram(draws / sheet.stretch, _BINS, density=True)
        entries[label] = axes.stairs(heights, edges, fill=True, color=colour, alpha=alpha, lw=0)
    axes.set(xlim=psi.get_xlim(), yticks=[], ylabel="Probability density")
    sheet.label(axes.xaxis, "lag", "Centroid", 22)
    text.legend(axes, entries, loc="best")


def curve_title(role: str, curve: Reconstruction) -> str:
    name = name_of(curve)
    return role if name == role.lower() else f"{role}: {text.short_name(name)}"


def centroid_title(fit: FitValues, stretch: float) -> str:
    """Return the title of a panel of Ψ, which is empty if the fit has no centroid."""
    if fit._signed:
        return ""
    centroid, kind = fit.lag["centroid"], "68%" if fit.draws else "best fit"
    return f"Centroid {rounded(centroid.scaled(1 / stretch)).latex} days ({kind})"


def share_time_axis(sheet: Sheet, panels: Sequence[Axes], curves: Sequence[Reconstruction]) -> None:
    """Fit stacked panels to the curves' epochs, and label only the lowest."""
    times = np.concatenate([curve.time for curve in curves])
    margin = 0.015 * np.ptp(times)
    panels[-1].set_xlim(times.min() - margin, times.max() + margin)
    sheet.label(panels[-1].xaxis, "time", "Time")
    for panel in panels[:-1]:
        panel.tick_params(labelbottom=False)


def draw_curve(axes: Axes, curve: Reconstruction, marks: Styles, robust: bool) -> Entries:
    others = np.append(curve.flux[~curve.outlier], curve.model)
    shown = pieces.within_scale(curve.flux, curve.outlier, others)
    entries = _draw_points(axes, curve, marks, shown, curve.total_error)
    label = "Outlier, set aside" if robust else "Outlier"
    entries |= pieces.mark_outliers(axes, curve.time, curve.flux, shown, curve.outlier, label)
    width = _model_width(curve)
    entries["Best fit"] = axes.plot(
        curve.model_time, curve.model, color=ACCENT, lw=width, zorder=3, label="Best fit"
    )[0]
    return entries | pieces.draw_bands(axes, curve.model_time, curve.bands)


def _model_width(curve: Reconstruction) -> float:
    return 0.5 if len(curve.time) > _CROWDED else 1.0


def _draw_drift(flux: Axes, own: Axes, curve: Reconstruction, drift: Array) -> Entries:
    """Draw the drift in its `own` panel, and the model without it among the data."""
    # Beyond the line's epochs the model only holds the drift at its nearest value.
    seen = (curve.model_time >= curve.time[0]) & (curve.model_time <= curve.time[-1])
    width, time = _model_width(curve), curve.model_time[seen]
    own.axhline(0, color=GREY, lw=0.6)
    own.plot(time, drift[seen], color=ACCENT, lw=width, zorder=3, label="Best fit")
    pieces.draw_bands(own, time, {name: bound[seen] for name, bound in curve.drift_bands.items()})
    text.label_axis(own.yaxis, "Own drift", "line flux", 16)
    label, echo = "Echo alone", curve.model - drift
    style: dict[str, Any] = {"color": pen(), "ls": "--", "lw": width, "zorder": 2.5}
    return {label: flux.plot(time, echo[seen], label=label, **style)[0]}


def _draw_residuals(axes: Axes, curve: Reconstruction, marks: Styles) -> None:
    far = curve.outlier & (np.abs(curve.residuals) > _OFF_SCALE)
    shown = np.where(far, np.nan, curve.residuals)
    reach = np.nanmax(np.abs(shown), initial=_LEAST_RESIDUAL)
    _draw_points(axes, curve, marks, shown)
    pieces.mark_outliers(axes, curve.time, curve.residuals, shown, curve.outlier)
    axes.axhline(0, color=ACCENT, lw=0.8)
    axes.set(ylim=(-1.35 * reach, 1.35 * reach), ylabel="Residual\n(σ)")


def _draw_points(
    axes: Axes, curve: Reconstruction, marks: Styles, values: Array, errors: Array | None = None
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


def _checked_truth(truth: tuple[Array, Array]) -> Array:
    message = "truth must be (lags, psi): two arrays of numbers, of the same length."
    try:
        pair = np.asarray(truth, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(message) from error
    if pair.ndim != 2 or len(pair) != 2:
        raise InputError(message)
    return pair


def choose(fit: FitValues, requests: Sequence[str] | None, stretch: float) -> list[Chosen]:
    """Return draws by name, such as "centroid" or "psi[12]", or say what there is to ask for."""
    fit._sampled("psi")
    if requests is None:
        own = [name for name in fit.draws if re.match("shape_(?!positive_|negative_)", name)]
        requests = [name for name in ([*own, "response"] if own else _MAIN) if name in fit.draws]
    if not len(requests):
        raise InputError(f"quantities is empty. {_offer(fit)}")
    declared = {one.name: one for one in fit._quantities()}
    declared |= {k: Reported(k, label, None, unit) for k, (label, unit) in _UNREPORTED.items()}
    chosen = []
    for request in map(str, requests):
        key, index = _parsed(fit, request)
        one = declared.get(key) or Reported(key, key, None)
        labelled = replace(one, label=one.label + _place(fit, key, index, stretch))
        chosen.append((labelled, np.moveaxis(fit.draws[key], (0, 1), (-2, -1))[index]))
    return chosen


def _parsed(fit: FitValues, request: str) -> tuple[str, tuple[int, ...]]:
    match = _REQUEST.fullmatch(request)
    if not match or match[1] not in fit.draws:
        raise InputError(f"There is no quantity {excerpt(request)!r}. {_offer(fit)}")
    key, shape = match[1], fit.draws[match[1]].shape[2:]
    index = tuple(map(int, match[2].split(","))) if match[2] else (0,) * (key == "background")
    if len(index) != len(shape) or not all(0 <= i < n for i, n in zip(index, shape, strict=True)):
        raise InputError(f"{excerpt(request)!r} has a wrong or missing index. {_offer(fit)}")
    return key, index


def _place(fit: FitValues, key: str, index: tuple[int, ...], stretch: float) -> str:
    """Say where in its array an entry lies, in the terms that a reader knows."""
    lags = fit.lags / stretch
    match key, index:
        case "psi", (lag,):
            return f" at {lags[lag]:.4g} d"
        case "psi_map", (bin_, lag):
            return f" at {lags[lag]:.4g} d,\n{fit._coordinates['velocity'][bin_]:.0f} km/s"
        case "background", (order,):
            return f", order {order}" if order else ""
        case "background_map", (bin_, order):
            return f", order {order},\n{fit._coordinates['velocity'][bin_]:.0f} km/s"
        case "xi_s", (kept,):
            return f"[{fit._coordinates['xi_index'][kept]}]"
    return str(list(index)) if index else ""


def _offer(fit: FitValues) -> str:
    def spelt(key: str) -> str:
        ranges = ", ".join(f"0..{n - 1}" if n > 1 else "0" for n in fit.draws[key].shape[2:])
        return f"{key}[{ranges}]" if ranges else key

    return f"Choose from {', '.join(map(spelt, fit.draws))}."
