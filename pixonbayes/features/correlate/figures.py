"""The figure of the interpolated cross-correlation."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from pixonbayes._runtime.messages import InputError
from pixonbayes.features.correlate.iccf import THRESHOLD
from pixonbayes.features.correlate.values import Found, centroid, in_words
from pixonbayes.output.figures import Figure
from pixonbayes.output.figures.pieces import Entries
from pixonbayes.output.figures.sheet import Sheet
from pixonbayes.output.figures.style import ACCENT, BAND_COLOURS, COLUMN, GREY, ink, pen
from pixonbayes.output.quantities import rounded

_BINS = 25


def cross_correlation(sheet: Sheet, found: Found, others: Mapping[str, Found]) -> Figure:
    """Draw r against lag, above the realisations' centroids and peaks.

    `others` are further curves of `r` on `lags`, by label. An empty one is left out.
    """
    if "r" not in found:
        raise InputError("This result was saved without its cross-correlation curve. Fit again.")
    lags, draws, peaks = (
        found.get(k, np.empty(0)) / sheet.stretch for k in ("lags", "draws", "peak_draws")
    )
    r, lag = found["r"], centroid(found)
    heights = [2.2, 1] if len(draws) else [1]
    panels = sheet.panels(COLUMN, 2.2 + 0.9 * len(heights), heights)
    top, title = panels[0], f"Cross-correlation: {in_words(found)}".replace(" (", "\n(")
    title = title.replace("; ", ";\n")
    entries: Entries = {"Correlation": top.plot(lags, r, color=pen(), label="Correlation")[0]}
    for label in filter(others.get, others):
        at, other = others[label]["lags"] / sheet.stretch, others[label]["r"]
        shown = (at >= lags[0]) & (at <= lags[-1])
        style: dict[str, Any] = {"color": GREY, "ls": "--", "lw": 1, "zorder": 1, "label": label}
        entries[label] = top.plot(at[shown], other[shown], **style)[0]
    top.margins(x=0)
    if lag:
        lag, label = lag.scaled(1 / sheet.stretch), "Centroid taken above"
        entries[label] = top.axhline(
            THRESHOLD * float(found["r_max"]), color=GREY, ls=":", label=label
        )
        kind = "" if lag.median is None else " (68%)"
        title += f"\nCentroid {rounded(lag).latex} days{kind}"
        for axes in panels:
            entries["Centroid"] = axes.axvline(lag.value, color=ACCENT, label="Centroid")
    for below in panels[1:]:
        bins = np.histogram_bin_edges([*draws, *peaks], _BINS).tolist()
        kinds = {
            "FR/RSS centroids": (draws, {"histtype": "stepfilled", "color": BAND_COLOURS[68]}),
            "FR/RSS peaks": (peaks, {"histtype": "step", "color": ink()}),
        }
        for label, (values, style) in kinds.items():
            if len(values):
                below.hist(values, bins, label=label, **style)
                entries[label] = below.patches[-1]
        below.set_ylabel("Realisations")
    sheet.heading(top, title)
    sheet.label(top.yaxis, "r", "Correlation coefficient r")
    sheet.label(panels[-1].xaxis, "lag", "Lag")
    sheet.legend(entries, 2)
    return sheet.finish()
