"""The figure of a comparison between bases."""

from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from pixonbayes.plots import text
from pixonbayes.plots.pieces import Entries, draw_psi
from pixonbayes.plots.style import DARK, GREY, PAGE, new_figure
from pixonbayes.results.comparison import DECISIVE, Comparison


def evidence(comparison: Comparison) -> Figure:
    """Draw the differences in ln Z, each beside its basis's Ψ."""
    count = len(comparison.fits)
    figure = new_figure(PAGE, 1.7 + max(0.7 * count, 2.2))
    grid = figure.add_gridspec(count, 2, width_ratios=[1, 1.25], hspace=0)
    ranking = figure.add_subplot(grid[:, 0], label="ranking")
    found = [comparison.evidence[basis] for basis in comparison.fits]
    differences = [one.ln_z - found[0].ln_z for one in found]
    errors = [one.ln_z_error for one in found]
    points = ranking.errorbar(
        differences, range(count), xerr=errors, fmt="o", color=DARK, capsize=2
    )
    ranking.axvline(0, color=GREY, lw=0.6)
    limit = ranking.axvline(-DECISIVE, color=GREY, ls=":")
    names = [f"{basis}\nweight {weight:.2f}" for basis, weight in comparison.weights.items()]
    ranking.set_yticks(range(count), names)
    ranking.set(ylim=(count - 0.5, -0.5), xlabel="ln Z − ln Z of the best basis")
    ranking.set_title(_echo_in_words(comparison))

    entries: Entries = {"Evidence, with its error": points, f"Δ ln Z = −{DECISIVE:g}": limit}
    shared = None
    for row, (basis, fit) in enumerate(comparison.fits.items()):
        axes = shared = figure.add_subplot(grid[row, 1], sharex=shared, sharey=shared, label=basis)
        entries |= draw_psi(axes, fit)
        axes.tick_params(labelbottom=row == count - 1)
    axes.set_xlabel(text.LAG)
    axes.yaxis.set_major_locator(MaxNLocator(3, steps=[1, 2, 5, 10], prune="upper"))
    for panel in figure.axes[1:]:
        text.label_axis(panel.yaxis, "Ψ", text.PSI_UNIT, separator=" ")
        label = panel.get_ylabel()
        panel.set_ylabel("")
    # One label serves the whole column, whose panels are each too short for it.
    figure.axes[1].set_title(label)
    text.legend(figure, entries, loc="outside lower center", ncols=3)
    text.caution_if_any_unconverged(figure, comparison.fits)
    return figure


def _echo_in_words(comparison: Comparison) -> str:
    factor = comparison.ln_bayes_factor_echo
    words = f"{comparison._echo_verdict}:\nln B = {factor:.1f} against no echo".replace("-", "−")
    failed = len(comparison.failures)
    return words + (f"\nBases that could not be fitted: {failed}" if failed else "")
