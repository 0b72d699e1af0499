"""The rows of a batch's table, as its figure takes them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from pixonbayes.features.fit import cautions, shown
from pixonbayes.output.figures import text
from pixonbayes.output.figures.look import About
from pixonbayes.output.figures.pieces import Entries, draw_estimates, estimates_title
from pixonbayes.output.figures.sheet import Sheet
from pixonbayes.output.figures.style import BLUE, GREY, PAGE
from pixonbayes.output.figures.values import Estimate
from pixonbayes.output.intervals import QUANTILES, Interval
from pixonbayes.output.verdict import DECISIVE

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_NAMED = 40
_BOUNDS = ("lower68", "upper68", "lower95", "upper95")


@dataclass(frozen=True, kw_only=True)
class Object:
    name: str
    centroid: Estimate
    ln_bayes_factor: float | None
    doubt: bool


def lags(sheet: Sheet, objects: Sequence[Object], decisive: float) -> Figure:
    """Draw every object's lag, from the shortest, and below it the evidence for its echo."""
    objects = sorted(objects, key=lambda one: one.centroid.value)
    places, named = np.arange(1, len(objects) + 1), len(objects) <= _MOST_NAMED
    lag = np.array([one.centroid.value for one in objects])
    bounds = {k: np.array([one.centroid.bounds.get(k, np.nan) for one in objects]) for k in _BOUNDS}
    ln_b = np.array([one.ln_bayes_factor for one in objects], float)
    sampled = bool(np.isfinite(ln_b).any())
    panels = sheet.panels(PAGE, 4.2 + named, (2, 1) if sampled else (1,))
    entries: Entries = {}
    for doubt, label, colour in ((True, "With a doubt", GREY), (False, "No doubt", BLUE)):
        if (own := np.array([one.doubt == doubt for one in objects])).any():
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
        entries[f"ln B = {decisive:g}"] = axes.axhline(decisive, color=GREY, ls=":")
        axes.set_yscale("symlog", linthresh=10)
        axes.margins(y=0.1)
        axes.yaxis.set_major_formatter(lambda value, _: f"{value:g}".replace("-", "−"))
        axes.set_ylabel("ln B for an echo")
    if named:
        names = [text.short_name(one.name, 16) for one in objects]
        panels[-1].set_xticks(places, names, rotation=90, size="small", parse_math=False)
    panels[-1].set_xlabel("Objects, in order of lag")
    sheet.legend(entries, 3)
    return sheet.finish()


def batch_figure(rows: Sequence[Mapping[str, Any]]) -> Figure:
    objects = [
        Object(
            name=row["name"],
            centroid=shown.estimate(
                Interval(row["centroid_best_fit"], *(row.get(f"centroid_{k}") for k in QUANTILES))
            ),
            ln_bayes_factor=row["ln_bayes_factor_echo"],
            doubt=row["doubt"],
        )
        for row in rows
        if row.get("centroid_best_fit") is not None
    ]
    failures = [row["name"] for row in rows if row["status"] == "failed"]
    return lags(Sheet({}, About(list(cautions.failed(failures)))), objects, DECISIVE)
