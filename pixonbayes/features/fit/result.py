"""The result of fitting one line against one continuum."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, fields, replace
from functools import cached_property
from typing import Any, Self, Unpack
from warnings import warn

import numpy as np
from threadpoolctl import threadpool_limits

from pixonbayes._runtime.arrays import Array, frozen
from pixonbayes._runtime.messages import InputError, Notice, codes_of, excerpt, ranked
from pixonbayes._runtime.records import added, record
from pixonbayes.data.light_curve import LightCurve
from pixonbayes.data.spectra import Spectra
from pixonbayes.features.calibrate import figures as telescopes
from pixonbayes.features.calibrate.result import Calibration, tables_of
from pixonbayes.features.check.text import Checkable
from pixonbayes.features.correlate import values as correlation
from pixonbayes.features.fit import figures as fit_plots
from pixonbayes.features.fit import methods, text
from pixonbayes.features.fit.doubts import bearing_on, doubts
from pixonbayes.features.fit.forms import method_of
from pixonbayes.features.fit.parts import Part, check_inside
from pixonbayes.features.fit.posterior import Posterior, predictive_groups, prior_psi
from pixonbayes.features.fit.problem import Problem
from pixonbayes.features.fit.values import FitValues, curves_of, statistics_of
from pixonbayes.inference.diagnostics import Diagnostics
from pixonbayes.inference.settings import OPTIONS, Settings
from pixonbayes.model.noise import partners
from pixonbayes.model.responses.shapes import FREE, is_known
from pixonbayes.output.arviz import Groups, Variable, posterior_group, to_arviz
from pixonbayes.output.figures import Figure, chains
from pixonbayes.output.figures.sheet import About, Look
from pixonbayes.output.page import Content, Sketch
from pixonbayes.output.quantities import Interval, json_of, rounded
from pixonbayes.output.result import SavedDraws
from pixonbayes.output.tables import ResultTable, TableRow, doubts_of
from pixonbayes.output.verdict import cautions, convergence

# The axes of each sampled quantity, after chain and draw.
_AXES = {
    "psi": ("lag",),
    "psi_map": ("velocity", "lag"),
    "pseudo_image": ("node",),
    "background": ("order",),
    "background_map": ("velocity", "order"),
    "xi_s": ("xi_index",),
    "noise": ("noise_parameter",),
}
# ArviZ keeps these apart from the posterior.
_SAMPLE_STATS = {"lp", "noise"}


@record("fit")
@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result(FitValues, Checkable, SavedDraws):
    """A transfer function Ψ, in line flux per continuum flux per day, in the observed frame.

    Attributes:
        settings: The options used, with those chosen from the data filled in.
        lags: The lag grid in days, of shape (n_lags,).
        best: The best fit: `psi`, `background` (Legendre coefficients), `line_scatter`,
            `continuum_scatter`, `sigma_d`, `tau_d`, `pixon_size` (δ in days) and `n_pixon`.
        draws: Posterior draws of shape (chain, draw, ...), or nothing without sampling: `psi`,
            the lag statistics, `response`, `background`, `line_scatter`, `xi_q`, `xi_s`,
            `pseudo_image` and the log posterior `lp`. If the line may drift, this and `best`
            also hold `drift_amplitude` and `drift_timescale`; with prompt light, `prompt` and
            `prompt_delay`; where the curves have the same epochs, `error_correlation`.
            A set shape has no pixons, and each of its parameters is drawn as `shape_NAME`.
        continuum, line: Each light curve with its model, bands and residuals.
        overlap: At each lag, the share of line epochs whose continuum was observed.
        cross_correlation: The coefficient `r` on `lags`, `r_max`, and the `centroid` or the
            `failure` to find one; the FR/RSS centroid `draws`, and their `failed_share`; the
            `peak` and its `peak_draws`. With a trend, also `detrended_centroid` and so on.
        diagnostics: Whether the chain converged; None without sampling.
        ln_bayes_factor_echo, ln_bayes_factor_echo_error: ln B for an echo against none, and its
            standard error; None if there was no test, as without sampling.
        ln_bayes_factor_with_trend: ln B with a linear trend in both models. It is worked out only
            for an established echo that might not survive one, and is otherwise None.
        calibration: The `Calibration` of the "continuum" and of the "line", where one was made.
        joint: The labels of the fits that were sampled as one, this among them; else empty.
        averaged_bases: The bases whose draws are mixed, in a comparison's `average`; else empty.
    """

    calibration: Mapping[str, Calibration] = added(2, before=lambda _: {})

    @cached_property
    def warnings(self) -> tuple[Notice, ...]:
        """Every doubt about the lag, and then every note."""
        return ranked([*bearing_on(self, self._notices), *self._doubts()])

    @cached_property
    def prior_draws(self) -> Mapping[str, Array]:
        """The lag statistics and `response` under the prior alone, each of shape (1, draw)."""
        self._sampled("psi")
        with threadpool_limits(1):
            problem = self._problem(self.settings)
            echo, response = method_of(self.settings).line(problem, self.best, bool(self.joint))
            psi = prior_psi(response, np.random.default_rng(self.settings.seed))
            psi = echo.images(psi).sum(axis=1) * problem.psi_unit
        return {name: frozen(one) for name, one in statistics_of(self.lags, psi[None]).items()}

    def summary(self) -> dict[str, Any]:
        """Return what summary.json holds."""
        curves = {"continuum": self.continuum, "line": self._fitted}
        summary = {
            "settings": asdict(self.settings),
            "sources": {name: curve.name for name, curve in curves.items()},
            "reading": {
                name: one.reading and one.reading.as_dict() for name, one in curves.items()
            },
            "n_points": {name: int(np.isfinite(one.error).sum()) for name, one in curves.items()},
            # These stay null unless a quantity takes their place.
            **dict.fromkeys(("drift", "ln_bayes_factor_echo_error", "shape", "parts")),
            **json_of(self._quantities()),
            "width_is_upper_limit": self._unresolved,
            "ln_bayes_factor_with_trend": self.ln_bayes_factor_with_trend,
            "continuum": {
                name: float(self.best[name]) for name in ("sigma_d", "tau_d", "continuum_scatter")
            },
            "cross_correlation": correlation.summary(self.cross_correlation),
            "detrended_cross_correlation": correlation.summary(self._detrended_correlation),
            "outliers": {
                name: curve.time[np.nonzero(curve.outlier)[0]].tolist()
                for name, curve in curves.items()
            },
            "diagnostics": asdict(self.diagnostics)
            if self.diagnostics
            else dict.fromkeys(f.name for f in fields(Diagnostics)),
            "warnings": [notice.as_dict() for notice in self.warnings],
        }
        if self.settings.shape != FREE:
            summary["shape"] = {"name": str(self.settings.shape), "parameters": {}} | (
                summary["shape"] or {}
            )
        if parts := self._split:
            summary["parts"] = [json_of(part._quantities()) for part in parts]
        if self.calibration:
            summary["calibration"] = {role: one.summary() for role, one in self.calibration.items()}
        return summary

    def mass(
        self,
        line_width: Sequence[float] | None = None,
        virial_factor: Sequence[float] | None = None,
        *,
        redshift: float | None = None,
    ) -> Interval:
        """Return the black hole's mass f c τ ΔV² / G in solar masses, with no refit.

        Its interval holds the errors of all three. What is not given is taken from the fit.

        Args:
            line_width: ΔV in the rest frame and its error, in km/s. A map has its own: the
                dispersion of its rms profile.
            virial_factor: f for that kind of width, and its error. docs/masses.md lists some.
            redshift: For the rest-frame centroid τ. If there is none, 0 is taken, with a warning.
        """
        given = {"line_width": line_width, "virial_factor": virial_factor, "redshift": redshift}
        result = self._revised({name: one for name, one in given.items() if one is not None})
        if self._signed:
            raise InputError("A signed Ψ has no centroid, and so no mass. Fit another shape.")
        if not (mass := result._mass):
            raise InputError("A mass needs a virial factor. Give virial_factor=(f, error).")
        if result.settings.redshift is None:
            warn("This result has no redshift, so its mass is for z = 0. Give one.", stacklevel=2)
        return mass

    def to_arviz(self, *, pointwise: bool = True) -> Any:
        """Return the draws as ArviZ holds them: a DataTree in 1.x, an InferenceData in 0.x.

        Args:
            pointwise: Add `log_likelihood` and `posterior_predictive`, which takes a while the
                first time. Results in format 1 have neither.
        """
        self._sampled("psi")
        groups = self._groups()
        if pointwise and "noise" in self.draws:
            groups |= {
                name: {**groups.get(name, {}), **one} for name, one in self._pointwise.items()
            }
        return to_arviz(groups)

    def posterior(self, marginal: bool = False) -> Posterior:
        """Return the density that was sampled, to evaluate or to give to another sampler.

        Args:
            marginal: Integrate out the continuum's ξ, the background and the drift.
        """
        self._sampled("psi")
        if self.joint:
            raise InputError(
                f"{self.line.name} was fitted with other lines. Call posterior() on their set."
            )
        with threadpool_limits(1):
            return Posterior([self._problem(self.settings)], [self.best], (), marginal)

    def plot_overview(self, **look: Unpack[Look]) -> Figure:
        """Draw both light curves with the model and residuals, and Ψ."""
        drawable = "centroid" in self.draws and is_known(self.settings.shape)
        prior = self.prior_draws.get("centroid") if drawable else None
        return fit_plots.overview(self._sheet(look), self, prior)

    def plot_bands(
        self, *, truth: tuple[Array, Array] | None = None, **look: Unpack[Look]
    ) -> Figure:
        """Draw Ψ with its bands above the pixon size; `truth` is (lags, Ψ) to compare with."""
        return fit_plots.bands(self._sheet(look), self, truth, self._split)

    def plot_cross_correlation(self, **look: Unpack[Look]) -> Figure:
        """Draw the interpolated cross-correlation, and the lags of its realisations."""
        others = {"With both curves detrended": self._detrended_correlation}
        return correlation.figure(self._sheet(look), self.cross_correlation, others)

    def plot_calibration(self, **look: Unpack[Look]) -> Figure:
        """Draw each intercalibrated curve before and after its corrections."""
        sheet = self._sheet(look)
        if not self.calibration:
            raise InputError("This fit intercalibrated no telescopes. Fit with calibrate=True.")
        changes = {role: one._change for role, one in self.calibration.items()}
        return telescopes.calibration(sheet, changes)

    def __repr__(self) -> str:
        lag, codes = self.lag.get("centroid"), codes_of(self.warnings, ", ")
        found = f"centroid {rounded(lag)} d" if lag and not self._signed else "no centroid"
        return f"<{type(self).__name__} {self.line.name}: {found}{codes and '; warnings: '}{codes}>"

    def _inputs(self) -> tuple[LightCurve, LightCurve | Spectra]:
        """The data again, as the fit took them."""
        continuum, line = (
            self.calibration[role].observed
            if role in self.calibration
            else LightCurve(one.time, one.flux, one.error, labels=one.labels, name=one.name)
            for role, one in (("continuum", self.continuum), ("line", self.line))
        )
        return continuum, line

    def _revised(self, changes: Mapping[str, Any]) -> Self:
        own = {name: one for name, one in changes.items() if name in OPTIONS}
        super()._revised({name: changes[name] for name in changes.keys() - own})
        revised = self._replaced(settings=replace(self.settings, **own))
        if revised._line_width is None:
            revised.settings.check_mass_has_width()
        check_inside(revised.settings.split or (), self.lags[0], self.lags[-1])
        return revised

    def _content(self) -> Content:
        name = text.name_of(self._fitted)
        title = f"{name} against {text.name_of(self.continuum)}"
        tables = {"lags": text.lag_table(title, [self._row(name)])}
        tables |= {f"{k}_telescopes": one._content().main for k, one in self.calibration.items()}
        if rows := [
            TableRow(part._quantities(), None, doubts_of(self.warnings)) for part in self._split
        ]:
            tables["parts"] = ResultTable("The parts of Ψ", rows)
        correlations = {
            "Cross-correlation": self.cross_correlation,
            "With both curves detrended": self._detrended_correlation,
        }
        return replace(
            super()._content(),
            title=title,
            verdict=list(text.verdict(self)),
            tables=tables,
            remarks=[
                text.window([self]),
                *(f"{k}: {correlation.in_words(one)}." for k, one in correlations.items() if one),
                convergence(self.diagnostics),
            ],
            sketch=Sketch.of(fit_plots.transfer_of(self)),
            read=text.readings(curves_of([self])),
            methods=[*self._methods([self]), *methods.of_mass(self)],
        )

    def _methods(self, fits: Sequence["Result"]) -> list[str]:
        """Describe how these fits, this among them, were made."""
        calibrated = sorted({role for fit in fits for role in fit.calibration})
        return methods.of_fits(fits, self._origin.version, calibrated)

    def _doubts(self) -> Iterator[Notice]:
        return doubts(self)

    def _as_fitted(self, settings: Settings) -> Settings:
        """Before format 4, `shared_errors` had no effect on light curves. A refit keeps to that."""
        paired = partners(self.continuum.time, self.line.time) is not None
        ignored = paired and not {"error_correlation", "psi_map"} & set(self.best)
        return replace(settings, shared_errors="none") if ignored else settings

    def _problem(self, settings: Settings) -> Problem:
        """The model again, with the same outliers."""
        outliers = self._fitted.outlier.reshape(len(self.line.time), -1).T
        settings = self._as_fitted(settings)
        problem = Problem.build(*self._inputs(), settings, self.continuum.outlier[None])
        return problem.with_line_outliers(outliers)

    @cached_property
    def _pointwise(self) -> Groups:
        return predictive_groups(self, self._problem)

    @property
    def _split(self) -> list[Part]:
        return self.split(*self.settings.split) if self.settings.split else []

    def _groups(self) -> dict[str, Mapping[str, Variable]]:
        posterior = posterior_group(self.draws, _AXES)
        stats = {name: posterior.pop(name) for name in self.draws if name in _SAMPLE_STATS}
        stats |= {name: posterior[name] for name in ("chain", "draw")}
        posterior |= {
            k: Variable((k,), one) for k, one in {"lag": self.lags, **self._coordinates}.items()
        }
        observed = {
            f"{role}_{name}": Variable((f"{role}_time",), getattr(curve, name))
            for role, curve in (("continuum", self.continuum), ("line", self.line))
            for name in ("time", "flux", "error")
        }
        return {"posterior": posterior, "sample_stats": stats, "observed_data": observed}

    def _chosen(self, names: Sequence[str] | None, stretch: float) -> list[chains.Chosen]:
        return fit_plots.choose(self, names, stretch)

    def _references(self) -> list[str]:
        """The printed line that names the reference telescopes, if there are any."""
        named = [f"{excerpt(one.reference)} for the {k}" for k, one in self.calibration.items()]
        return [f"The reference telescope is {' and '.join(named)}."] if named else []

    def _tables(self) -> dict[str, Mapping[str, Any]]:
        columns = {"lag": self.lags, "best_fit": self.best_fit}
        columns["pixon_size"] = self.best.get("pixon_size", np.full(len(self.lags), None))
        return {
            "transfer_function.csv": {**columns, **self._psi_bounds},
            **tables_of(self.calibration),
        }

    def _sources(self) -> list[str]:
        return [one.name for one in curves_of([self])]

    def _figures(self) -> dict[str, str]:
        needs = {"corner": self.draws, "trace": self.draws, "calibration": self.calibration}
        lacking = [name for name, held in needs.items() if not held]
        lacking += ["cross_correlation"] * ("r" not in self.cross_correlation)
        return {name: words for name, words in fit_plots.CAPTIONS.items() if name not in lacking}

    def _about(self) -> About:
        return text.about([self], cautions(self.ln_bayes_factor_echo, self.diagnostics))
