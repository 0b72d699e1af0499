"""The figure of all the lags in a batch."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from pixonbayes.output.figures import Figure, text
from pixonbayes.output.figures.pieces import Entries, draw_estimates, estimates_title
from pixonbayes.output.figures.sheet import About, Sheet
from pixonbayes.output.figures.style import BLUE, GREY, PAGE
from pixonbayes.output.quantities import QUANTILES, Interval
from pixonbayes.output.verdict import DECISIVE, cautions

_MOST_NAMED = 40
_BOUNDS = ("lower68", "upper68", "lower95", "upper95")


def centroid_in(row: Mapping[str, Any]) -> Interval | None:
    """Return the centroid in a row of results.csv, if it has one."""
    if (best := row.get("centroid_best_fit")) is None:
        return None
    return Interval(best, *(row.get(f"centroid_{bound}") for bound in QUANTILES))


def batch_figure(rows: Sequence[Mapping[str, Any]]) -> Figure:
    """Draw every object's lag, from the shortest, and below it the evidence for its echo."""
    failures = [row["name"] for row in rows if row["status"] == "failed"]
    sheet = Sheet({}, About(list(cautions(failures=failures))))
    found = sorted(((one.value, n) for n, row in enumerate(rows) if (one := centroid_in(row))))
    lag, objects = np.array([value for value, _ in found]), [rows[n] for _, n in found]
    places, named = np.arange(1, len(objects) + 1), len(objects) <= _MOST_NAMED
    bounds = {k: np.array([row.get(f"centroid_{k}") for row in objects], float) for k in _BOUNDS}
    ln_b = np.array([row["ln_bayes_factor_echo"] for row in objects], float)
    sampled = bool(np.isfinite(ln_b).any())
    panels = sheet.panels(PAGE, 4.2 + named, (2, 1) if sampled else (1,))
    entries: Entries = {}
    for doubt, label, colour in ((True, "With a doubt", GREY), (False, "No doubt", BLUE)):
        if (own := np.array([row["doubt"] == doubt for row in objects])).any():
            style = {"color": colour, "marker": "o", "ms": 4 if named else 2}
            style |= {"mfc": "white"} if doubt else {}
            ends = {name: values[own] for name, values in bounds.items()}
            entries[label] = draw_estimates(panels[0], places[own], lag[own], ends, **style)
            for axes in panels[1:]:
                draw_estimates(axes, places[own], ln_b[own], {}, **style)
    if lag[0] > 0 and lag[-1] > 30 * lag[0]:
        panels[0].set(yscale="log", ylim=(lag[0] / 3, 3 * lag[-1]))
    sheet.label(panels[0].yaxis, "lag", "Centroid", 30)
    sheet.heading(panels[0], estimates_title(sampled))
    for axes in panels[1:]:
        entries[f"ln B = {DECISIVE:g}"] = axes.axhline(DECISIVE, color=GREY, ls=":")
        axes.set_yscale("symlog", linthresh=10)
        axes.margins(y=0.1)
        axes.yaxis.set_major_formatter(lambda value, _: f"{value:g}".replace("-", "−"))
        axes.set_ylabel("ln B for an echo")
    if named:
        names = [text.short_name(row["name"], 16) for row in objects]
        panels[-1].set_xticks(places, names, rotation=90, size="small", parse_math=False)
    panels[-1].set_xlabel("Objects, in order of lag")
    sheet.legend(entries, 3)
    return sheet.finish()
