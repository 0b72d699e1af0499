"""The figure of a comparison between bases."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

from pixonbayes.output.figures import text
from pixonbayes.output.figures.pieces import Entries, draw_psi
from pixonbayes.output.figures.sheet import Sheet
from pixonbayes.output.figures.style import GREY, PAGE, pen
from pixonbayes.output.figures.values import Basis

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def evidence(
    sheet: Sheet, bases: Sequence[Basis], *, decisive: float, echo_verdict: str, ln_b: float
) -> Figure:
    """Draw the differences in ln Z, each beside its basis's Ψ."""
    count = len(bases)
    figure = sheet.new_figure(PAGE, 1.7 + max(0.7 * count, 2.2))
    grid = figure.add_gridspec(count, 2, width_ratios=[1, 1.25], hspace=0)
    ranking = figure.add_subplot(grid[:, 0], label="ranking")
    differences, errors = [one.difference for one in bases], [one.error for one in bases]
    points = ranking.errorbar(
        differences, range(count), xerr=errors, fmt="o", color=pen(), capsize=2
    )
    ranking.axvline(0, color=GREY, lw=0.6)
    limit = ranking.axvline(-decisive, color=GREY, ls=":")
    names = [f"{one.name}\nweight {one.weight:.2f}" for one in bases]
    ranking.set_yticks(range(count), names)
    ranking.set(ylim=(count - 0.5, -0.5), xlabel="ln Z − ln Z of the best basis")
    sheet.heading(ranking, f"{echo_verdict}:\nln B = {ln_b:.1f} against no echo".replace("-", "−"))

    entries: Entries = {"Evidence, with its error": points, f"Δ ln Z = −{decisive:g}": limit}
    shared = None
    for row, one in enumerate(bases):
        axes = shared = figure.add_subplot(
            grid[row, 1], sharex=shared, sharey=shared, label=one.name
        )
        entries |= draw_psi(axes, one.transfer)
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
