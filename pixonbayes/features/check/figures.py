"""A forest plot: one lag under several choices, a row for each."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

from pixonbayes.output.figures import text
from pixonbayes.output.figures.pieces import Entries
from pixonbayes.output.figures.sheet import Sheet
from pixonbayes.output.figures.style import ACCENT, BAND_COLOURS, BLUE, COLUMN, PAGE, ink
from pixonbayes.output.figures.values import Estimate

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Inches.
_ROW, _REST = 0.2, 1.3


class Row(NamedTuple):
    """The `lags` of one fit, by the name of their panel. One that `leads` heads a group of rows."""

    name: str
    lags: dict[str, Estimate]
    leads: bool
    fragile: bool
    echo: bool


def forest(sheet: Sheet, rows: Sequence[Row]) -> Figure:
    """Draw a panel for each lag, with the 68% interval of each group's leader behind its rows."""
    names, height = list(rows[0].lags), _REST + _ROW * len(rows)
    if len(names) == 1 or sheet.ax is not None:
        panels = sheet.panels(COLUMN, height)
    else:
        panels = list(sheet.new_figure(PAGE, height).subplots(1, len(names), sharey=True))
    entries: Entries = {}
    for axes, name in zip(panels, names, strict=False):
        entries |= _draw(axes, rows, name)
        sheet.label(axes.xaxis, "lag", name)
    labels = [text.short_name(row.name) for row in rows]
    panels[0].set_yticks(range(len(rows)), labels, parse_math=False)
    panels[0].set_ylim(len(rows) - 0.5, -0.5)
    sheet.heading(panels[0], "Medians, with 68% and 95% intervals")
    sheet.legend(entries, 2)
    return sheet.finish()


def _draw(axes: Axes, rows: Sequence[Row], name: str) -> Entries:
    from matplotlib.lines import Line2D

    entries: Entries = {}
    for place, row in enumerate(rows):
        if (lag := row.lags.get(name)) is None:
            continue
        if row.leads:
            end = next((k for k in range(place + 1, len(rows)) if rows[k].leads), len(rows))
            span = [place - 0.5, end - 0.5], lag.bounds["lower68"], lag.bounds["upper68"]
            band = axes.fill_betweenx(*span, color=BAND_COLOURS[95], lw=0, zorder=0)
            entries["The fit's 68% interval"] = band
        colour = ACCENT if row.fragile else ink() if row.leads else BLUE
        for level, width in ((95, 0.6), (68, 1.8)):
            ends = lag.bounds[f"lower{level}"], lag.bounds[f"upper{level}"]
            axes.hlines(place, *ends, color=colour, lw=width, label=f"{level}%")
        marker, face = "D" if row.fragile else "o", colour if row.echo else "white"
        axes.plot(lag.value, place, marker, color=colour, mfc=face, ms=5, label=row.name)
        if row.fragile:
            entries["Fragile"] = Line2D([], [], color=ACCENT, marker="D", ms=5, ls="")
        if not row.echo:
            hollow = Line2D([], [], color=BLUE, marker="o", ms=5, mfc="white", ls="")
            entries["Open: echo not established"] = hollow
    return entries
