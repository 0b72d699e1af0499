"""The result of cross-correlating two curves, with no fit."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Unpack

import numpy as np

from pixonbayes._runtime.arrays import Array
from pixonbayes._runtime.messages import Notice, ranked
from pixonbayes._runtime.records import record
from pixonbayes.data.light_curve import LightCurve
from pixonbayes.features.correlate import values as correlation
from pixonbayes.features.correlate.values import Found, failed_share, in_words
from pixonbayes.features.fit import methods, text
from pixonbayes.output.figures import Figure
from pixonbayes.output.figures.sheet import Look
from pixonbayes.output.page import Content
from pixonbayes.output.quantities import Interval, Reported, json_of, rounded
from pixonbayes.output.result import Saved


class FractionalVariability(NamedTuple):
    """F_var with its 1σ error from the noise. Both are NaN where it is not defined."""

    value: float
    error: float


def fractional_variability(curve: LightCurve) -> FractionalVariability:
    """Return F_var = √(variance − noise) / mean, where noise is the mean squared error.

    Its error is that of Vaughan et al. (2003), for n epochs:

        error² = noise² / (2 n mean⁴ F_var²) + noise / (n mean²).

    It is not defined if noise explains all the variance, or if the mean is under the spread, as
    for differences from a reference image.
    """
    mean = curve.flux.mean()
    if mean <= curve.flux.std():
        return FractionalVariability(math.nan, math.nan)
    noise = np.mean((curve.error / mean) ** 2)
    excess = np.var(curve.flux / mean, ddof=1) - noise
    if excess <= 0:
        return FractionalVariability(math.nan, math.nan)
    error = math.sqrt((noise**2 / (2 * excess) + noise) / len(curve))
    return FractionalVariability(math.sqrt(excess), error)


# If more realisations than this fail, those that are left no longer span a 68% interval.
_MOST_FAILED = 0.32


def doubts(found: Found) -> Iterator[Notice]:
    failure, share = str(found["failure"]), failed_share(found) or 0
    words = f"The cross-correlation gives {in_words(found)}."
    if failure == "weak":
        yield Notice("weak-echo", f"{words} Try other --lags, or --detrend 1.")
    elif failure:
        yield Notice("window-edge", f"{words} Widen --lags, or try --detrend 1.")
    elif share > _MOST_FAILED:
        yield Notice(
            "weak-echo",
            f"{share:.0%} of the realisations gave no lag, and the intervals leave them out, so "
            "they are too narrow. Widen --lags, or try --detrend 1.",
        )
    yield from correlation.trend_moves_lag(found, "Try --detrend 1")


@record("correlation")
@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class CorrelationResult(Saved):
    """The interpolated cross-correlation. Lags are in days, in the observed frame.

    Attributes:
        settings: The options used, with the window filled in.
        continuum, line: The epochs that were used, before any detrending.
        cross_correlation: The coefficient `r` on `lags`; the FR/RSS centroids and peaks, as
            `draws` and `peak_draws`; and the `failed_share` of the realisations.
        autocorrelation: The continuum's `r` on `lags`, from zero up, after any detrending.
    """

    settings: Mapping[str, Any]
    continuum: LightCurve
    line: LightCurve
    cross_correlation: Mapping[str, Array]
    autocorrelation: Mapping[str, Array]

    @property
    def centroid(self) -> Interval:
        """The centroid above 0.8 of the peak. Its `best_fit` is the data's own; NaN if none."""
        return correlation.centroid(self.cross_correlation) or Interval(math.nan)

    @property
    def peak(self) -> Interval:
        """The lag of `r_max`, likewise."""
        return correlation.peak(self.cross_correlation) or Interval(math.nan)

    @property
    def r_max(self) -> float:
        return float(self.cross_correlation["r_max"])

    @property
    def f_var(self) -> dict[str, FractionalVariability]:
        """The `value` and `error` of F_var for the "continuum" and the "line", as observed."""
        return {role: fractional_variability(curve) for role, curve in self._curves.items()}

    @property
    def autocorrelation_width(self) -> float:
        """Twice the lag at which it first falls to a half; NaN if it never does."""
        lags, r = self.autocorrelation["lags"], self.autocorrelation["r"]
        if not (below := (r < 0.5).argmax()):
            return math.nan
        return 2 * float(np.interp(0.5, r[[below, below - 1]], lags[[below, below - 1]]))

    @property
    def warnings(self) -> tuple[Notice, ...]:
        own = doubts(self.cross_correlation)
        return ranked([*self.continuum.notices, *self.line.notices, *own])

    def summary(self) -> dict[str, Any]:
        """Return what summary.json holds."""
        curves = self._curves.items()
        return {
            "settings": dict(self.settings),
            "sources": {role: curve.name for role, curve in curves},
            "reading": {role: one.reading and one.reading.as_dict() for role, one in curves},
            "n_points": {role: len(curve) for role, curve in curves},
            **json_of(self._quantities()),
            "f_var": {
                role: one._asdict() if math.isfinite(one.value) else None
                for role, one in self.f_var.items()
            },
            "warnings": [notice.as_dict() for notice in self.warnings],
        }

    def plot_cross_correlation(self, **look: Unpack[Look]) -> Figure:
        """Draw both correlations, and the centroids and peaks of the realisations."""
        sheet, (lags, r) = self._sheet(look), (self.autocorrelation[k] for k in ("lags", "r"))
        whole = {"lags": np.append(-lags[:0:-1], lags), "r": np.append(r[:0:-1], r)}
        others = {"Continuum's autocorrelation": whole}
        return correlation.figure(sheet, self.cross_correlation, others)

    def __repr__(self) -> str:
        lag = f"centroid {rounded(self.centroid)} d, r_max {self.r_max:.2f}"
        return f"<CorrelationResult {self.line.name}: {lag}>"

    @property
    def _curves(self) -> dict[str, LightCurve]:
        return {"continuum": self.continuum, "line": self.line}

    def _tables(self) -> dict[str, Mapping[str, Any]]:
        found, own = self.cross_correlation, self.autocorrelation
        return {
            "cross_correlation.csv": {"lag": found["lags"], "r": found["r"]},
            "autocorrelation.csv": {"lag": own["lags"], "r": own["r"]},
            "realisations.csv": {"centroid": found["draws"], "peak": found["peak_draws"]},
        }

    def _quantities(self) -> list[Reported]:
        found, full_width = self.cross_correlation, self.autocorrelation_width
        width = full_width if math.isfinite(full_width) else None
        return [
            Reported.lag("centroid", "Centroid", self.centroid),
            Reported.lag("peak", "Peak lag", self.peak),
            Reported("r_max", "Peak correlation", correlation.r_max(found), decimals=2),
            Reported("failed_share", "Share of realisations that failed", failed_share(found)),
            Reported(
                "autocorrelation_width", "FWHM of the continuum's autocorrelation", width, "d"
            ),
            *(
                Reported(f"{role}_f_var", f"F_var of the {role}", value, error=error, key=None)
                for role, (value, error) in self.f_var.items()
            ),
        ]

    def _content(self) -> Content:
        (low, high), order = self.settings["lags"], self.settings["detrend"]
        name = text.name_of(self.line)
        title = f"{name} against {text.name_of(self.continuum)}"
        lag = f"The centroid is {rounded(self.centroid)} d in the observed frame."
        taken = f"A polynomial of order {order} was first taken from each curve."
        detrended = [taken] if order else []
        return replace(
            super()._content(),
            title=title,
            verdict=[
                *[lag] * math.isfinite(self.centroid.value),
                f"Cross-correlation: {in_words(self.cross_correlation)}.",
            ],
            tables={"lags": text.lag_table(f"Cross-correlation of {title}", [self._row(name)])},
            remarks=[f"Lags ran from {low:.4g} to {high:.4g} d.", *detrended],
            read=text.readings(self._curves.values()),
            methods=[
                f"We cross-correlated the curves with pixonbayes {self._origin.version}, for lags "
                f"from {low:.4g} to {high:.4g} d.",
                *methods.of_epochs(self.settings["time_range"], self.settings.get("bin")),
                *detrended,
                methods.cross_correlation(self.centroid.median is not None),
            ],
        )

    def _sources(self) -> list[str]:
        return [self.continuum.name, self.line.name]

    def _figures(self) -> dict[str, str]:
        return {"cross_correlation": "The interpolated cross-correlation."}
