"""What a result's `cross_correlation` says, in numbers, in words and as a figure.

Format 1 holds only `centroid`, `r_max` and `draws`.
"""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from pixonbayes._runtime.arrays import Array
from pixonbayes._runtime.messages import InputError, Notice
from pixonbayes.features.correlate.iccf import DETRENDED, FAILURES, THRESHOLD, WITHOUT_SLOPES
from pixonbayes.output.figures import Figure
from pixonbayes.output.figures.pieces import Entries
from pixonbayes.output.figures.sheet import Sheet
from pixonbayes.output.figures.style import ACCENT, BAND_COLOURS, COLUMN, GREY, ink, pen
from pixonbayes.output.quantities import Interval, facing_errors, rounded

Found = Mapping[str, Array]

# Detrending matters if it moves the centroid out of its 68% interval, and by this share of itself.
_MOVED = 0.15
# It must also leave no more than this share of the centroid's distance from the peak.
_NEARER = 2 / 3


def centroid(found: Found) -> Interval | None:
    """Return the data's own centroid with the FR/RSS interval, if there is a lag."""
    return _interval(found["centroid"], found["draws"]) if found else None


def peak(found: Found) -> Interval | None:
    """Return the lag of `r_max` with the FR/RSS interval, if there is a lag."""
    return _interval(found["peak"], found["peak_draws"]) if "peak" in found else None


def _interval(own: Array, draws: Array) -> Interval | None:
    return Interval.of(own, draws[None] if len(draws) > 1 else None) if np.isfinite(own) else None


def detrended(found: Found) -> Found:
    """Return the correlation of the detrended curves, or nothing if the fit had no trend."""
    return {k.removeprefix(DETRENDED): one for k, one in found.items() if k.startswith(DETRENDED)}


def failed_share(found: Found) -> float | None:
    """Return the share of FR/RSS realisations that gave no lag, if any were counted."""
    share = float(found.get("failed_share", np.nan))
    return share if np.isfinite(share) else None


def r_max(found: Found) -> float | None:
    return float(found["r_max"]) if np.isfinite(found["r_max"]) else None


def trend_moves_lag(found: Found, remedy: str) -> Iterator[Notice]:
    """Note a centroid that moves when a straight line is taken from each curve (Welsh 1999).

    A trend skews the correlation, and pulls its centroid further than its peak. Detrending also
    takes some true signal, so a move counts only if it brings the centroid nearer to the peak.
    """
    lag, level = centroid(found), float(found.get(WITHOUT_SLOPES, np.nan))
    if not lag or np.isnan(level):
        return
    least = max(facing_errors(lag, Interval(level))[0], _MOVED * abs(lag.best_fit))
    nearer = abs(level - found["peak"]) < _NEARER * abs(lag.best_fit - found["peak"])
    if abs(level - lag.best_fit) > least and nearer:
        yield Notice(
            "trend-moves-lag",
            f"The cross-correlation's centroid moves from {lag.best_fit:.3g} to {level:.3g} d if "
            f"a straight line is taken from each curve. {remedy}, and quote both.",
        )


def summary(found: Found) -> dict[str, Any] | None:
    """Return what summary.json holds of a correlation that gives a lag."""
    if not (lag := centroid(found)):
        return None
    top = peak(found)
    return {
        "centroid": lag.as_dict(),
        "peak": top and top.as_dict(),
        "r_max": r_max(found),
        "failed_share": failed_share(found),
    }


def in_words(found: Found) -> str:
    """Return the peak's height, with the share of failures or the reason that there is no lag."""
    if not np.isfinite(found["r_max"]):
        return "no lag, since the curves hardly overlap"
    height = f"peak r = {found['r_max']:.2f}"
    if failure := str(found.get("failure", "")):
        return f"no lag, since {FAILURES[failure]} ({height})"
    share = failed_share(found)
    return height if share is None else f"{height}; {share:.1%} of its realisations failed"


_BINS = 25


def figure(sheet: Sheet, found: Found, others: Mapping[str, Found]) -> Figure:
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
