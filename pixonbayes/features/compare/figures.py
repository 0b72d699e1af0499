"""The figure of a comparison between bases."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

from pixonbayes.features.fit.figures import transfer_of
from pixonbayes.features.fit.values import FitValues
from pixonbayes.inference.evidence import Evidence
from pixonbayes.output.figures import text
from pixonbayes.output.figures.pieces import Entries, draw_psi
from pixonbayes.output.figures.sheet import Sheet
from pixonbayes.output.figures.style import GREY, PAGE, pen
from pixonbayes.output.verdict import DECISIVE

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def evidence(
    sheet: Sheet,
    fits: Mapping[str, FitValues],
    found: Mapping[str, Evidence],
    weights: Mapping[str, float],
    verdict: str,
) -> Figure:
    """Draw the differences in ln Z, each beside its fit's Ψ, under the `verdict` on the echo."""
    count, best = len(fits), max(one.ln_z for one in found.values())
    figure = sheet.new_figure(PAGE, 1.7 + max(0.7 * count, 2.2))
    grid = figure.add_gridspec(count, 2, width_ratios=[1, 1.25], hspace=0)
    ranking = figure.add_subplot(grid[:, 0], label="ranking")
    differences, errors = [found[k].ln_z - best for k in fits], [found[k].ln_z_error for k in fits]
    points = ranking.errorbar(
        differences, range(count), xerr=errors, fmt="o", color=pen(), capsize=2
    )
    ranking.axvline(0, color=GREY, lw=0.6)
    limit = ranking.axvline(-DECISIVE, color=GREY, ls=":")
    names = [f"{name}\nweight {weights[name]:.2f}" for name in fits]
    ranking.set_yticks(range(count), names)
    ranking.set(ylim=(count - 0.5, -0.5), xlabel="ln Z − ln Z of the best basis")
    sheet.heading(ranking, verdict.replace(": ", ":\n").replace("-", "−"))

    entries: Entries = {"Evidence, with its error": points, f"Δ ln Z = −{DECISIVE:g}": limit}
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
