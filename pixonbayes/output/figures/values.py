"""The plain values that figures are drawn from. Lags and times are in days."""

from collections.abc import Mapping
from dataclasses import dataclass

from pixonbayes._runtime.arrays import Array

# (lower, upper) by their level in per cent; empty without sampling.
Bands = Mapping[int, tuple[Array, Array]]


@dataclass(frozen=True)
class Estimate:
    """A median with its bounds, named as "lower68" is; or a best fit with none."""

    value: float
    bounds: Mapping[str, float]


@dataclass(frozen=True, eq=False, kw_only=True)
class Curve:
    """A light curve with its `residuals` in σ, and on `model_time` its `model` and `bands`.

    `drift` is the part of the model that is the line's own, and `less_prompt` the curve without its
    prompt light, if it has them. `labels` name telescopes.
    """

    name: str
    unit: str
    time: Array
    flux: Array
    error: Array
    residuals: Array
    outlier: Array
    labels: Array | None
    model_time: Array
    model: Array
    bands: Bands
    drift: Array | None
    drift_bands: Bands
    less_prompt: "Curve | None" = None


@dataclass(frozen=True, eq=False, kw_only=True)
class Transfer:
    """Ψ on `lags`. `thin` marks the lags at which gaps hide most of the continuum."""

    lags: Array
    best_fit: Array
    median: Array | None
    bands: Bands
    thin: Array
    centroid: Estimate

    @property
    def sampled(self) -> bool:
        return self.median is not None


@dataclass(frozen=True, eq=False)
class Quantity:
    """Draws of shape (chain, draw), with their summary. `unit` may name an axis's quantity."""

    name: str
    unit: str
    draws: Array
    estimate: Estimate


@dataclass(frozen=True, eq=False, kw_only=True)
class Basis:
    """One basis of a comparison. `difference` is its ln Z less the best one's."""

    name: str
    difference: float
    error: float
    weight: float
    transfer: Transfer


@dataclass(frozen=True, kw_only=True)
class Lag:
    """One fit of a set: its line, that line's first and last epoch, and its lag by two methods."""

    line: str
    span: tuple[float, float]
    centroid: Estimate
    cross_correlation: Estimate | None


@dataclass(frozen=True, eq=False, kw_only=True)
class Correlation:
    """`r` on `lags`, and the realisations' centroids, each taken where r ≥ `level`.

    `others` are further curves of (lags, r) to compare with, by label.
    """

    lags: Array
    r: Array
    draws: Array
    peak_draws: Array
    centroid: Estimate | None
    level: float
    words: str
    others: Mapping[str, tuple[Array, Array]]
