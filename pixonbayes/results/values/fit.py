"""The numbers of one fit. Its checks, printing and figures all work on these."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pixonbayes._plumbing.arrays import Array
from pixonbayes._plumbing.messages import InputError, Notice
from pixonbayes.model.lags import LAG_STATISTICS, lag_statistics
from pixonbayes.problem.settings import Settings
from pixonbayes.results.values import correlation
from pixonbayes.results.values.best_fit import BestFit
from pixonbayes.results.values.intervals import Band, Interval, band
from pixonbayes.results.values.mass import Width, virial_mass
from pixonbayes.results.values.reconstruction import Reconstruction
from pixonbayes.sampling.diagnostics import Diagnostics

# Ψ is not resolved if its width could be under this many lag steps, or this share of its median.
_FINEST_STEPS, _FINEST_SHARE = 0.75, 0.35


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class FitValues:
    """`Result` describes the fields, and adds all that is done with them."""

    settings: Settings
    lags: Array
    best: BestFit
    draws: Mapping[str, Array]
    continuum: Reconstruction
    line: Reconstruction
    overlap: Array
    cross_correlation: Mapping[str, Array]
    diagnostics: Diagnostics | None
    ln_bayes_factor_echo: float | None = None
    ln_bayes_factor_echo_error: float | None = None
    ln_bayes_factor_with_trend: float | None = None
    joint: tuple[str, ...] = ()
    averaged_bases: tuple[str, ...] = ()
    _coordinates: Mapping[str, Array]
    _notices: Sequence[Notice]

    @property
    def best_fit(self) -> Array:
        """Ψ on the optimal pixon map, of shape (n_lags,)."""
        return self.best.psi

    @property
    def median(self) -> Array:
        """The posterior median of Ψ, of shape (n_lags,)."""
        return np.median(self._sampled("psi"), axis=(0, 1))

    @property
    def n_pixon(self) -> float:
        return float(self.best.n_pixon)

    @property
    def chi2(self) -> float:
        """χ² of the line about the best fit, with the extra scatter in its errors."""
        return float((self._fitted.residuals**2).sum(where=self._counted))

    @cached_property
    def lag(self) -> dict[str, Interval]:
        """The centroid, half_response, peak and width, in days."""
        return {name: self._interval(name) for name in LAG_STATISTICS}

    @property
    def rest_frame_lag(self) -> dict[str, Interval] | None:
        """`lag` divided by 1 + z, if a redshift was given."""
        if self.settings.redshift is None:
            return None
        return {
            name: lag.scaled(1 / (1 + self.settings.redshift)) for name, lag in self.lag.items()
        }

    @property
    def response(self) -> Interval:
        """∫Ψ dτ, in line flux per continuum flux."""
        return self._interval("response")

    @property
    def prompt(self) -> Interval | None:
        """The prompt light, in line flux per continuum flux, if the model has any."""
        return self._interval("prompt") if self.settings.prompt else None

    @property
    def drift(self) -> dict[str, Interval] | None:
        """The line's own slow variation, if the model has any.

        Its `amplitude` is a share of the line's standard deviation, and its `timescale` is in days.
        """
        if "drift_amplitude" not in (self.draws or self.best):
            return None
        return {name: self._interval(f"drift_{name}") for name in ("amplitude", "timescale")}

    @property
    def virial_product(self) -> Interval | None:
        """c τ ΔV² / G in solar masses, from the rest-frame centroid and the line's width."""
        return self._virial((1, 0))

    def band(self, level: float = 0.68) -> Band:
        """Return the (lower, upper) bounds that hold Ψ at each lag with probability `level`."""
        return band(self._sampled("psi"), level)

    @property
    def _unresolved(self) -> bool:
        """Whether the width's interval reaches so low that only its upper end is a measurement."""
        width = self.lag["width"]
        finest = max(_FINEST_STEPS * (self.lags[1] - self.lags[0]), _FINEST_SHARE * width.value)
        return width.lower95 is not None and bool(width.lower95 < finest)

    @property
    def _fitted(self) -> Reconstruction:
        """The data that entered the line's likelihood."""
        return self.line

    @property
    def _counted(self) -> Array:
        """Marks the points that are neither masked nor set aside."""
        return np.isfinite(self._fitted.error) & ~(self._fitted.outlier & self.settings.robust)

    @property
    def _iccf_centroid(self) -> Interval | None:
        return correlation.centroid(self.cross_correlation)

    @property
    def _detrended_correlation(self) -> Mapping[str, Array]:
        return correlation.detrended(self.cross_correlation)

    @property
    def _line_width(self) -> Width | None:
        return self.settings.line_width

    @property
    def _mass(self) -> Interval | None:
        return self._virial(self.settings.virial_factor)

    def _virial(self, factor: tuple[float, float] | None) -> Interval | None:
        if factor is None or (width := self._line_width) is None:
            return None
        best, draws = self.lag["centroid"].best_fit, self.draws.get("centroid")
        mass = virial_mass(best, draws, width, factor, self.settings.seed)
        return mass.scaled(1 / (1 + (self.settings.redshift or 0)))

    def _sampled(self, name: str) -> Array:
        if not self.draws:
            raise InputError("This result has a best fit only. Pass it to pixonbayes.sample first.")
        return self.draws[name]

    def _interval(self, name: str) -> Interval:
        best = {**self.best, **lag_statistics(self.lags, self.best_fit)}
        return Interval.of(best.get(name, np.nan), self.draws.get(name))


def curves_of(fits: Iterable[FitValues]) -> list[Reconstruction]:
    """Return each fit's continuum, and its line or its spectra."""
    return [curve for fit in fits for curve in (fit.continuum, fit._fitted)]
