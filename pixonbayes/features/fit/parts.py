"""The parts of a transfer function between given lags, from its draws and with no refit."""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from pixonbayes._runtime.arrays import Array
from pixonbayes._runtime.messages import InputError
from pixonbayes.output.quantities import Interval, Reported


class Part(NamedTuple):
    """Ψ from `low` to `high` days: its `share` of the whole response, and its `centroid`.

    The centroid is taken over the draws in which the part holds response, all of one sign. It is
    NaN unless most draws do.
    """

    low: float
    high: float
    share: Interval
    centroid: Interval

    def _quantities(self) -> list[Reported]:
        return [
            Reported("low", "From", self.low, "d"),
            Reported("high", "To", self.high, "d"),
            Reported("share", "Share", self.share, of_lag=True),
            Reported.lag("centroid", "Centroid", self.centroid),
        ]


def check_inside(cuts: Sequence[float], low: float, high: float) -> None:
    if outside := [cut for cut in cuts if not low < cut < high]:
        raise InputError(
            f"split {outside[0]:g} is not inside the lags, which run from {low:.4g} to "
            f"{high:.4g} d. Give a lag between those."
        )


def parts_of(lags: Array, best: Array, draws: Array | None, cuts: Sequence[float]) -> list[Part]:
    """Divide the `best` Ψ and its `draws`, each taken as linear between the lags."""
    check_inside(cuts, lags[0], lags[-1])
    parts = []
    for low, high in pairwise([float(lags[0]), *cuts, float(lags[-1])]):
        own = _measured(lags, best, low, high)
        drawn = (None, None) if draws is None else _measured(lags, draws, low, high)
        parts.append(Part(low, high, *map(where_defined, own, drawn)))
    return parts


def where_defined(best: float | Array, draws: Array | None) -> Interval:
    """Return the interval of a quantity that some draws lack, and hold as NaN."""
    if draws is None:
        return Interval.of(best, None)
    defined = np.isfinite(draws)
    return Interval.of(best, draws[defined][None]) if defined.mean() > 0.5 else Interval(np.nan)


def _measured(lags: Array, psi: Array, low: float, high: float) -> tuple[Array, Array]:
    """Return the share and the centroid. Simpson's rule is exact for both on every piece."""
    edges = np.unique(np.clip(lags, low, high))
    points = np.r_[edges[:-1], (edges[:-1] + edges[1:]) / 2, edges[1:]]
    rule = np.outer([1, 4, 1], np.diff(edges)).ravel() / 6
    light = psi @ np.maximum(1 - np.abs(points - lags[:, None]) / (lags[1] - lags[0]), 0) * rule
    area, whole = light.sum(axis=-1), (psi[..., 1:] + psi[..., :-1]) @ np.diff(lags) / 2
    one_sign = np.abs(area) > 0.99 * np.abs(light).sum(axis=-1) + 1e-9 * np.abs(whole)
    return area / whole, light @ points / np.where(one_sign, area, np.nan)
