"""The numbers of one fit. Its checks, printing and figures all work on these."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from pixonbayes._runtime.arrays import Array, frozen
from pixonbayes._runtime.messages import InputError, Notice
from pixonbayes._runtime.records import added, record
from pixonbayes.data.reading import Reading
from pixonbayes.features.correlate import values as correlation
from pixonbayes.features.fit.parts import Part, parts_of, where_defined
from pixonbayes.inference.diagnostics import Diagnostics
from pixonbayes.inference.settings import OPTIONS, Settings
from pixonbayes.model.grid import LAG_STATISTICS, lag_statistics
from pixonbayes.model.responses.shapes import FORMS
from pixonbayes.output.quantities import Band, Interval, Reported, band, quantiles
from pixonbayes.output.verdict import ln_b


@record("best")
@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class BestFit(Mapping[str, Array]):
    """The best fit in the input's units: by attribute, or as a mapping of those that apply.

    Attributes:
        psi: Ψ, of shape (n_lags,).
        background: The line's Legendre coefficients, of shape (trend + 1,).
        line_scatter, continuum_scatter: The extra scatter of each curve.
        sigma_d, tau_d: The continuum's random walk: its amplitude, and its timescale in days.
        pixon_size: δ in days at each lag. A set shape has neither this nor the next four.
        n_pixon: The number of pixons.
        pixon_width, pixon_tilt: The pixon map as the model holds it, to sample on it later.
        pseudo_image: What the pixons smooth into Ψ.
        drift_amplitude, drift_timescale: If the line may drift on its own, the share of its
            standard deviation by which it does, and the timescale in days.
        prompt, prompt_delay: With `prompt`, the line flux per continuum flux that is no echo, and
            its mean delay in days.
        error_correlation: Where the curves have the same epochs, that of their errors.
        psi_map, background_map, pixon_size_map: For spectra, the same for each bin.
        pixon_velocity_size_map: For spectra, the pixons' size in km/s.
        uneven_drift: For spectra that may drift, the share of a bin's standard deviation by which
            each of three walks moves flux across the profile.
        nightly_error, nightly_scales: For spectra with shared errors, the share of the flux by
            which an epoch's calibration typically errs, and the factor found for each epoch.
        redundancy: For the same, how many neighbouring bins count as one.
    """

    psi: Array
    background: Array
    line_scatter: Array
    continuum_scatter: Array
    sigma_d: Array
    tau_d: Array
    pixon_size: Array | None = None
    n_pixon: Array | None = None
    pixon_width: Array | None = None
    pixon_tilt: Array | None = None
    pseudo_image: Array | None = None
    drift_amplitude: Array | None = added(2, None)
    drift_timescale: Array | None = added(2, None)
    prompt: Array | None = added(3, None)
    prompt_delay: Array | None = added(3, None)
    error_correlation: Array | None = added(4, None)
    psi_map: Array | None = None
    background_map: Array | None = None
    pixon_size_map: Array | None = None
    pixon_velocity_size_map: Array | None = None
    uneven_drift: Array | None = added(2, None)
    nightly_error: Array | None = added(2, None)
    nightly_scales: Array | None = added(2, None)
    redundancy: Array | None = added(2, None)

    @classmethod
    def of(cls, values: Mapping[str, Any]) -> "BestFit":
        """Take read-only copies of numbers and arrays."""
        return cls(**{name: frozen(one) for name, one in values.items()})

    def __getitem__(self, name: str) -> Array:
        if name not in list(self):
            raise KeyError(name)
        return getattr(self, name)

    def __iter__(self) -> Iterator[str]:
        return (one.name for one in fields(self) if getattr(self, one.name) is not None)

    def __len__(self) -> int:
        return sum(1 for _ in self)

    def __repr__(self) -> str:
        shown = (
            f"{name}: shape {one.shape}" if one.ndim else f"{name}: {one:.4g}"
            for name, one in self.items()
        )
        return f"<BestFit {', '.join(shown)}>"


@record("reconstruction")
@dataclass(frozen=True, eq=False, repr=False)
class Reconstruction:
    """Data and model in the input's units. For spectra, fluxes have a last axis of bins.

    Attributes:
        name: The source of the data.
        time, flux, error: The data as fitted, of shape (n_epochs,). Masked errors are infinite.
        total_error: The errors with the best-fitting extra scatter added.
        predicted: The best fit at the epochs.
        outlier: True where a point lies too far from the rest to be noise.
        model_time, model: The best fit on an even grid.
        bands: On `model_time`: median, lower68, upper68, lower95 and upper95; empty unless sampled.
        drift, drift_bands: On `model_time`, the part of `model` that is the line's own drift, and
            its bands; None and empty if the model has none.
        prompt: On `model_time`, the part of `model` that is prompt light; None if it has none.
        labels: Each epoch's telescope; None if unknown.
        reading: Which columns and rows of the source were read; None for data given as a curve.
    """

    name: str
    time: Array
    flux: Array
    error: Array
    total_error: Array
    predicted: Array
    outlier: Array
    model_time: Array
    model: Array
    bands: Mapping[str, Array]
    drift_bands: Mapping[str, Array] = added(2, before=lambda _: {})
    drift: Array | None = added(2, None)
    labels: Array | None = added(2, None)
    reading: Reading | None = added(2, None)
    prompt: Array | None = added(3, None)

    @property
    def residuals(self) -> Array:
        """Data less best fit, in units of `total_error`; zero where masked."""
        return (self.flux - self.predicted) / self.total_error

    @property
    def _prompt_at_epochs(self) -> Array:
        """Zero if the model has no prompt light."""
        if self.prompt is None:
            return np.zeros(len(self.time))
        return np.interp(self.time, self.model_time, self.prompt)

    def __repr__(self) -> str:
        bins = f" of {self.flux.shape[1]} bins" if self.flux.ndim > 1 else ""
        bands = "with" if self.bands else "without"
        return f"<Reconstruction {self.name}: {len(self.time)} epochs{bins}, {bands} bands>"


# c · day · (km/s)² / G, in solar masses (IAU 2015 nominal GM).
_UNIT = 299_792_458 * 86_400 * 1e6 / 1.3271244e20
# Each draw of the lag meets this many of the width and of the factor.
_PAIRINGS = 16

# A value with its 1σ error; or the data's own value, followed by those of its resamplings.
Width = tuple[float, float] | Array


def virial_mass(
    best: float, draws: Array | None, width: Width, factor: tuple[float, float], seed: int
) -> Interval:
    """Return f c τ ΔV² / G in suns, for the `best` τ and its `draws` in days, and ΔV in km/s.

    A width's error is normal. The `factor` is positive and is calibrated in its logarithm, so it
    is log-normal, with its value as the median and error / value as the spread of ln f.
    """
    own = _UNIT * factor[0] * best * width[0] ** 2
    if draws is None:
        return Interval.of(own, None)
    rng, shape = np.random.default_rng(seed), (*draws.shape, _PAIRINGS)
    widths = rng.normal(*width, shape) if isinstance(width, tuple) else rng.choice(width[1:], shape)
    factors = factor[0] * rng.lognormal(0, factor[1] / factor[0], shape)
    return Interval.of(
        own, (_UNIT * draws[..., None] * widths**2 * factors).reshape(len(draws), -1)
    )


# Ψ is not resolved if its width could be under this many lag steps, or this share of its median.
_FINEST_STEPS, _FINEST_SHARE = 0.75, 0.35
_LAGS = {
    "centroid": "Centroid",
    "half_response": "Half-response lag",
    "peak": "Peak lag",
    "width": "Width of Ψ",
}
# The unit of a shape's parameter, by the last word of its name.
_SHAPE_UNITS = {"lag": "lag", "width": "d", "area": "response"}
_DRIFT_UNITS = {"amplitude": "line s.d.", "timescale": "d"}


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
    ln_bayes_factor_echo: float | None = added(2, None)
    ln_bayes_factor_echo_error: float | None = added(2, None)
    ln_bayes_factor_with_trend: float | None = added(3, None)
    joint: tuple[str, ...] = added(2, ())
    averaged_bases: tuple[str, ...] = added(3, ())
    _coordinates: Mapping[str, Array]
    _notices: Sequence[Notice]
    _is_band: bool = added(4, False)  # whether the line is a continuum band with a wavelength
    _best_shape: Mapping[str, float] = added(4, before=lambda _: {})
    _trough: Mapping[str, float] | None = added(4, None)

    @property
    def best_fit(self) -> Array:
        """Ψ on the optimal pixon map, or with the most probable set shape, of shape (n_lags,)."""
        return self.best.psi

    @property
    def median(self) -> Array:
        """The posterior median of Ψ, of shape (n_lags,)."""
        return np.median(self._sampled("psi"), axis=(0, 1))

    @property
    def n_pixon(self) -> float:
        """The number of pixons; NaN for a set shape."""
        return float(self.best.get("n_pixon", np.nan))

    @property
    def chi2(self) -> float:
        """χ² of the line about the best fit, with the extra scatter in its errors."""
        return float((self._fitted.residuals**2).sum(where=self._counted))

    @cached_property
    def lag(self) -> dict[str, Interval]:
        """The centroid, half_response, peak and width, in days; NaN if Ψ is signed."""
        return dict.fromkeys(LAG_STATISTICS, Interval(np.nan)) if self._signed else self._leading

    @cached_property
    def shape(self) -> dict[str, Interval]:
        """A set shape's parameters. A signed Ψ also has each part's mean lag and its area."""
        drawn = [name for name in self.draws if name.startswith("shape_")]
        best = self._best_shape
        return {
            name.removeprefix("shape_"): where_defined(best.get(name, np.nan), self.draws.get(name))
            for name in drawn or best
        }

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
    def error_correlation(self) -> Interval | None:
        """The correlation of the two curves' errors, if they have the same epochs."""
        return self._interval("error_correlation") if "error_correlation" in self.best else None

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

    def split(self, *lags: float) -> list[Part]:
        """Divide Ψ at these lags. Each part has `low`, `high`, `share` and `centroid`.

        Example:
            >>> import pixonbayes as pb
            >>> made = pb.simulate(lag=10, span=120, cadence=(1, 2))
            >>> fit = pb.fit(made.continuum, made.line, lags=(0, 30), sample=False, quiet=True)
            >>> early, late = fit.split(10)
            >>> early.centroid.value < 10 < late.centroid.value
            True
        """
        given = lags[0] if len(lags) == 1 else lags
        cuts = OPTIONS["split"].checked("split", given) or ()
        return parts_of(self.lags, self.best_fit, self.draws.get("psi"), cuts)

    def _quantities(self) -> list[Reported]:
        """Every number that a fit reports. One whose value is None is shown nowhere."""
        settings, found = self.settings, self.cross_correlation
        width, width_error = settings.line_width or (None, None)
        factor, factor_error = settings.virial_factor or (None, None)
        detrended = correlation.centroid(self._detrended_correlation)
        delay = self.prompt and self._interval("prompt_delay")
        minor, chi2 = partial(Reported, minor=True), f"χ² for {self._counted.sum()} points"
        drift = [
            minor(f"drift_{k}", f"Drift {k}", one, _DRIFT_UNITS[k], key=f"drift/{k}")
            for k, one in (self.drift or {}).items()
        ]
        masses = [
            minor("virial_product", "Virial product", self.virial_product, "solMass", of_lag=True),
            Reported("mass", "Mass", self._mass, "solMass", of_lag=True),
        ]
        return [
            *self._lags(),
            *self._shape_quantities(),
            Reported("iccf", "Cross-correlation", self._iccf_centroid, "lag", key=None),
            Reported("detrended_iccf", "The same, detrended", detrended, "lag", key=None),
            minor("r_max", "Peak correlation", correlation.r_max(found), decimals=2),
            ln_b(self.ln_bayes_factor_echo, self.ln_bayes_factor_echo_error),
            minor("response", "Response", self.response, "response"),
            minor("prompt", "Prompt light", self.prompt, "response"),
            minor("prompt_delay", "Prompt light's delay", delay, "d"),
            *drift,
            minor("error_correlation", "Error correlation", self.error_correlation),
            minor("line_scatter", "Extra scatter", self._interval("line_scatter"), "line"),
            minor("chi2", chi2, self.chi2, decimals=1),
            minor("n_pixon", "Pixons", self.n_pixon, decimals=1),
            minor("redshift", "Redshift", settings.redshift, key=None),
            Reported("line_width", "Line width", width, "km / s", error=width_error, key=None),
            minor("virial_factor", "Virial factor", factor, error=factor_error, key=None),
            # summary.json has never had a key for a mass that was not asked for.
            *(one if one.value else replace(one, key=None) for one in masses),
        ]

    def _lags(self) -> list[Reported]:
        """The lag statistics, and then the same in the rest frame if there is a redshift."""
        declared = []
        for name, label in _LAGS.items():
            own = Reported.lag(
                name, label, self.lag.get(name), minor=name != "centroid", key=f"lag/{name}"
            )
            declared.append(
                replace(own, unit="d", limit=self._unresolved) if name == "width" else own
            )
        if (redshift := self.settings.redshift) is None:
            return declared
        return declared + [
            replace(
                one.scaled(1 / (1 + redshift)),
                name=f"rest_frame_{one.name}",
                label=f"Rest-frame {one.label[0].lower()}{one.label[1:]}",
                key=f"rest_frame_{one.key}",
            )
            for one in declared
        ]

    def _shape_quantities(self) -> list[Reported]:
        declared, own = [], self.settings.shape not in FORMS
        for name, value in self.shape.items():
            signed = name.startswith(("positive_", "negative_"))
            unit = _SHAPE_UNITS.get(name.rpartition("_")[2], "") if signed or not own else ""
            label = name.replace("_", " ")
            declared.append(
                Reported(
                    f"shape_{name}", label[0].upper() + label[1:], value,
                    unit, of_lag=True, minor=not signed, key=f"shape/parameters/{name}",
                )
            )  # fmt: skip
        return declared

    @cached_property
    def _signed(self) -> bool:
        """Whether Ψ is negative anywhere, in which case it has no centroid that means anything."""
        return bool(self.draws.get("psi", self.best_fit).min() < 0)

    @cached_property
    def _leading_draws(self) -> Mapping[str, Array]:
        """The lag statistics of each draw, or of its positive part."""
        if self._signed and self.draws:
            return _of_positive_part(self.lags, self.draws["psi"])
        return self.draws

    @cached_property
    def _leading(self) -> dict[str, Interval]:
        """The lag statistics of Ψ, or of its positive part."""
        best = _of_positive_part(self.lags, self.best_fit)
        return {k: Interval.of(best[k], self._leading_draws.get(k)) for k in LAG_STATISTICS}

    @cached_property
    def _psi_bounds(self) -> Mapping[str, Array]:
        """The median of Ψ and its bounds, such as lower68; empty without sampling."""
        return quantiles(self.draws["psi"]) if self.draws else {}

    @property
    def _unresolved(self) -> bool:
        """Whether the width's interval reaches so low that only its upper end is a measurement."""
        if not (width := self.lag.get("width")):
            return False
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
        if factor is None or self._signed or (width := self._line_width) is None:
            return None
        best, draws = self.lag["centroid"].best_fit, self.draws.get("centroid")
        mass = virial_mass(best, draws, width, factor, self.settings.seed)
        return mass.scaled(1 / (1 + (self.settings.redshift or 0)))

    def _sampled(self, name: str) -> Array:
        if not self.draws:
            raise InputError("This result has a best fit only. Pass it to pixonbayes.sample first.")
        return self.draws[name]

    def _interval(self, name: str) -> Interval:
        best = {**self.best, **statistics_of(self.lags, self.best_fit)}
        return Interval.of(best.get(name, np.nan), self.draws.get(name))


def statistics_of(lags: Array, psi: Array) -> dict[str, Array]:
    """Return the lag statistics and the total `response`; only the latter if any Ψ is signed."""
    if psi.min() >= 0:
        return lag_statistics(lags, psi)
    return {"response": (psi[..., 1:] + psi[..., :-1]) @ np.diff(lags) / 2}


def _of_positive_part(lags: Array, psi: Array) -> dict[str, Array]:
    """A Ψ that has no positive part is taken by its size."""
    positive = np.maximum(psi, 0)
    return lag_statistics(lags, np.where(positive.any(axis=-1, keepdims=True), positive, -psi))


def curves_of(fits: Iterable[FitValues]) -> list[Reconstruction]:
    """Return each fit's continuum, and its line or its spectra."""
    return [curve for fit in fits for curve in (fit.continuum, fit._fitted)]
