"""The figures of a comparison between bases, and between shapes."""

from collections.abc import Mapping

import numpy as np

from pixonbayes.features.fit.figures import transfer_of
from pixonbayes.features.fit.values import FitValues
from pixonbayes.inference.evidence import Evidence
from pixonbayes.model.responses.shapes import FREE
from pixonbayes.output.figures import Axes, Figure, text
from pixonbayes.output.figures.pieces import Entries, draw_bands, draw_psi
from pixonbayes.output.figures.sheet import Sheet
from pixonbayes.output.figures.style import GREY, PAGE, pen, series_style
from pixonbayes.output.verdict import DECISIVE

_DASHES = ("-", "--", "-.", ":")


def evidence(
    sheet: Sheet,
    fits: Mapping[str, FitValues],
    found: Mapping[str, Evidence],
    weights: Mapping[str, float],
    verdict: str,
) -> Figure:
    """Draw the differences in ln Z, each beside its fit's Ψ, under the `verdict` on the echo."""
    count = len(fits)
    figure = sheet.new_figure(PAGE, 1.7 + max(0.7 * count, 2.2))
    grid = figure.add_gridspec(count, 2, width_ratios=[1, 1.25], hspace=0)
    ranking = figure.add_subplot(grid[:, 0], label="ranking")
    entries = _draw_ranking(sheet, ranking, found, weights, verdict, "basis")
    shared = None
    for row, (name, fit) in enumerate(fits.items()):
        axes = shared = figure.add_subplot(grid[row, 1], sharex=shared, sharey=shared, label=name)
        entries |= draw_psi(axes, transfer_of(fit, sheet.stretch))
        axes.tick_params(labelbottom=row == count - 1)
    sheet.label(axes.xaxis, "lag", "Lag")
    axes.locator_params("y", nbins=3, steps=[1, 2, 5, 10], prune="upper")
    sheet.label(axes.yaxis, "psi", "Ψ", 45)
    sheet.legend(entries, 3)
    sheet.finish()
    # One label serves the whole column, whose panels are each too short for it.
    text.title(figure.axes[1], axes.get_ylabel(), maths=True)
    axes.set_ylabel("")
    for panel in figure.axes[1:]:
        panel.yaxis.get_offset_text().set_visible(False)
    return figure


def shapes(
    sheet: Sheet,
    fits: Mapping[str, FitValues],
    found: Mapping[str, Evidence],
    weights: Mapping[str, float],
    verdict: str,
) -> Figure:
    """Draw the differences in ln Z, beside each shape's median Ψ over the free form's bands."""
    figure = sheet.new_figure(PAGE, 2.2 + max(0.3 * len(fits), 2.0))
    grid = figure.add_gridspec(1, 2, width_ratios=[1, 1.7])
    ranking, axes = (figure.add_subplot(grid[k], label=n) for k, n in enumerate(("ranking", "psi")))
    entries, heights = _draw_ranking(sheet, ranking, found, weights, verdict, "shape"), []
    for number, name in enumerate(sorted(fits, key=lambda name: (name != FREE, name))):
        one = transfer_of(fits[name], sheet.stretch)
        psi, style = one.bounds.get("median", one.best_fit), series_style(number)
        if name == FREE:
            entries |= draw_bands(axes, one.lags, one.bounds)
        style = {"color": style["color"], "ls": _DASHES[number % len(_DASHES)]}
        entries[name] = axes.plot(one.lags, psi, lw=1.2, label=name, **style)[0]
        if name == FREE or weights[name] > max(weights.values()) * np.exp(-DECISIVE):
            heights += [
                psi.min(),
                one.bounds.get("upper95", psi).max() if name == FREE else psi.max(),
            ]
    # A rejected spike would flatten the shapes that matter.
    axes.set(xlim=one.lags[[0, -1]], ylim=(1.1 * min(0, *heights), 1.1 * max(heights)))
    sheet.label(axes.xaxis, "lag", "Lag")
    sheet.label(axes.yaxis, "psi", "Ψ", 36)
    sheet.legend(entries, 4)
    return sheet.finish()


def _draw_ranking(
    sheet: Sheet, ranking: Axes, found: Mapping[str, Evidence], weights: Mapping[str, float],
    verdict: str, noun: str,
) -> Entries:  # fmt: skip
    count, best = len(found), max(one.ln_z for one in found.values())
    differences, errors = (
        [found[k].ln_z - best for k in weights],
        [found[k].ln_z_error for k in weights],
    )
    points = ranking.errorbar(
        differences, range(count), xerr=errors, fmt="o", color=pen(), capsize=2
    )
    ranking.axvline(0, color=GREY, lw=0.6)
    limit = ranking.axvline(-DECISIVE, color=GREY, ls=":")
    names = [f"{name}\nweight {weights[name]:.2f}" for name in weights]
    ranking.set_yticks(range(count), names)
    ranking.set(ylim=(count - 0.5, -0.5), xlabel=f"ln Z − ln Z of the best {noun}")
    sheet.heading(ranking, verdict.replace(": ", ":\n").replace("-", "−"))

    return {"Evidence, with its error": points, f"Δ ln Z = −{DECISIVE:g}": limit}
