"""What a result's `cross_correlation` says. Format 1 holds only `centroid`, `r_max` and `draws`."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from pixonbayes._runtime.arrays import Array
from pixonbayes.features.correlate.iccf import DETRENDED, FAILURES
from pixonbayes.output.intervals import Interval

Found = Mapping[str, Array]


def centroid(found: Found) -> Interval | None:
    """Return the data's own centroid with the FR/RSS interval, if there is a lag."""
    return _interval(found["centroid"], found["draws"]) if found else None


def peak(found: Found) -> Interval | None:
    """Likewise for the lag of `r_max`."""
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
