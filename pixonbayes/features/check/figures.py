"""A forest plot: one lag under several choices, a row for each."""

from collections.abc import Collection, Sequence

from pixonbayes.features.check.doubts import Variant
from pixonbayes.features.check.text import LABELS
from pixonbayes.output.figures import Axes, Figure, text
from pixonbayes.output.figures.pieces import Entries
from pixonbayes.output.figures.sheet import Sheet
from pixonbayes.output.figures.style import ACCENT, BAND_COLOURS, BLUE, COLUMN, PAGE, ink
from pixonbayes.output.verdict import echo_in_doubt

# Inches.
_ROW, _REST = 0.2, 1.3


def forest(
    sheet: Sheet, groups: Sequence[Sequence[Variant]], fragile: Collection[Variant]
) -> Figure:
    """Draw a panel for each lag. A group starts with its fit, whose interval lies behind it."""
    rows = [one for group in groups for one in group]
    names = [name for name in ("centroid", "blue_minus_red") if name in rows[0].lags]
    height = _REST + _ROW * len(rows)
    if len(names) == 1 or sheet.ax is not None:
        panels = sheet.panels(COLUMN, height)
    else:
        panels = list(sheet.new_figure(PAGE, height).subplots(1, len(names), sharey=True))
    entries: Entries = {}
    for axes, name in zip(panels, names, strict=False):
        entries |= _draw(axes, groups, fragile, name, sheet.stretch)
        sheet.label(axes.xaxis, "lag", LABELS[name])
    labels = [text.short_name(row.name) for row in rows]
    panels[0].set_yticks(range(len(rows)), labels, parse_math=False)
    panels[0].set_ylim(len(rows) - 0.5, -0.5)
    sheet.heading(panels[0], "Medians, with 68% and 95% intervals")
    sheet.legend(entries, 2)
    return sheet.finish()


def _draw(
    axes: Axes,
    groups: Sequence[Sequence[Variant]],
    fragile: Collection[Variant],
    name: str,
    stretch: float,
) -> Entries:
    from matplotlib.lines import Line2D

    entries: Entries = {}
    rows = [(one, group) for group in groups for one in group]
    for place, (row, group) in enumerate(rows):
        if name not in row.lags:
            continue
        lag, leads = row.lags[name].scaled(1 / stretch).as_dict(), row is group[0]
        if leads:
            span = [place - 0.5, place + len(group) - 0.5], lag["lower68"], lag["upper68"]
            band = axes.fill_betweenx(*span, color=BAND_COLOURS[95], lw=0, zorder=0)
            entries["The fit's 68% interval"] = band
        colour, marker = (ACCENT, "D") if row in fragile else (ink() if leads else BLUE, "o")
        for level, width in ((95, 0.6), (68, 1.8)):
            ends = lag[f"lower{level}"], lag[f"upper{level}"]
            axes.hlines(place, *ends, color=colour, lw=width, label=f"{level}%")
        no_echo = echo_in_doubt(row.ln_bayes_factor_echo)
        face = "white" if no_echo else colour
        axes.plot(lag["median"], place, marker, color=colour, mfc=face, ms=5, label=row.name)
        if row in fragile:
            entries["Fragile"] = Line2D([], [], color=ACCENT, marker="D", ms=5, ls="")
        if no_echo:
            hollow = Line2D([], [], color=BLUE, marker="o", ms=5, mfc="white", ls="")
            entries["Open: echo not established"] = hollow
    return entries
