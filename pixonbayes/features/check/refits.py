"""The fits that a check makes: variants of the data and options, and simulated lines."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, cast

import numpy as np

from pixonbayes._runtime.arrays import Array
from pixonbayes._runtime.messages import Reporter, excerpt
from pixonbayes.data.epochs import find_seasons
from pixonbayes.data.light_curve import LightCurve
from pixonbayes.data.spectra import MIN_BINS, Spectra
from pixonbayes.features.calibrate.intercalibration import telescopes_of
from pixonbayes.features.check.doubts import ALONE, Variant
from pixonbayes.features.check.lag_change import LagChange, lag_change
from pixonbayes.features.fit import assemble, stages
from pixonbayes.features.fit.problem import Best, Problem
from pixonbayes.features.fit.result import Result
from pixonbayes.features.maps.call import best_map, for_summed_line
from pixonbayes.features.maps.result import MapResult
from pixonbayes.inference.diagnostics import measure
from pixonbayes.inference.sampling.warm_up import Start
from pixonbayes.inference.settings import KINDS, Settings
from pixonbayes.model.responses.shapes import FREE
from pixonbayes.model.solvers import banded
from pixonbayes.output.quantities import Interval
from pixonbayes.simulation.flaws import Signal
from pixonbayes.simulation.mock_lines import MockEcho, Variability

# The window grows by these shares of its width, at its lower and its upper end.
_EARLIER, _LATER = 0.25, 0.5
# The finer lag step is this share of the fit's. A half would cost eight times as much to fit.
_FINER = 2 / 3
# The other prior is the first of these that applies and was not used.
_PRIORS = ("gathered", "compact", "pixon")
_REBINNINGS = (2, 5)


@dataclass(frozen=True, eq=False)
class Choice:
    """One way to fit. `epochs` marks those of the line to keep, and `without` is a telescope.

    A part of the campaign names the other part as its `counterpart`.
    """

    name: str
    settings: Settings
    epochs: Array | None = None
    counterpart: str | None = None
    without: str | None = None
    rebin: int = 1

    @property
    def same_data(self) -> bool:
        return self.epochs is None and not self.without and self.rebin == 1 and self.name != ALONE

    def inputs(
        self, continuum: LightCurve, line: LightCurve | Spectra
    ) -> tuple[LightCurve, LightCurve | Spectra]:
        """Return the data that this choice keeps. Too few epochs raise InputError."""
        if self.epochs is not None:
            line = line._subset(self.epochs)
        if isinstance(line, Spectra):
            return self._without_telescope(continuum), line.rebin(self.rebin)
        return self._without_telescope(continuum), self._without_telescope(line)

    def _without_telescope(self, curve: LightCurve) -> LightCurve:
        if self.without not in _several(curve):
            return curve
        return curve._subset(np.asarray(curve.labels) != self.without)


def choices(
    continuum: LightCurve,
    line: LightCurve | Spectra,
    settings: Settings,
    level: Array,
    signed: bool = False,
) -> Iterator[Choice]:
    """Change one thing at a time. `level` is the continuum that each epoch of the line echoes."""

    def but(**changes: Any) -> Settings:
        return replace(settings, **changes)

    (low, high), step = cast(tuple[float, float], settings.lags), cast(float, settings.step)
    # Whole steps, so that the lags stay where they were.
    before, after = (
        step * np.ceil(share * (high - low) / step - 1e-6) for share in (_EARLIER, _LATER)
    )
    yield Choice(f"lags from {low - before:.4g} d", but(lags=(low - before, high)))
    yield Choice(f"lags to {high + after:.4g} d", but(lags=(low, high + after)))
    step = (high - low) / np.ceil((high - low) / (_FINER * step) - 1e-6)
    yield Choice(f"step of {step:.3g} d", but(step=step))
    known = KINDS[type(line)].priors
    prior = next(name for name in _PRIORS if name in known and name != settings.prior)
    if settings.shape == FREE:
        yield Choice(f"{prior} prior", but(prior=prior))
    elif not signed:
        yield Choice("free form", but(shape=FREE))
    order = settings.trend + 1 if settings.trend < 2 else settings.trend - 1
    yield Choice(f"trend of order {order}", but(trend=order))
    yield Choice("not robust" if settings.robust else "robust", but(robust=not settings.robust))

    if isinstance(line, Spectra):
        for factor in _REBINNINGS:
            if factor * MIN_BINS <= len(line.velocity):
                yield Choice(f"bins {factor} times as wide", settings, rebin=factor)
    for name in dict.fromkeys([*_several(continuum), *_several(line)]):
        reference = None if name == settings.reference else settings.reference
        yield Choice(f"without telescope {excerpt(name)}", but(reference=reference), without=name)

    splits = {("first half", "second half"): in_second_half(line.time)}
    if len(find_seasons(continuum, line)) > 1:
        splits["faint half", "bright half"] = level > np.median(level)
    for (first, second), in_second in splits.items():
        yield Choice(first, settings, ~in_second, second)
        yield Choice(second, settings, in_second, first)


def in_second_half(time: Array) -> Array:
    return time > np.median(time)


def _several(curve: LightCurve | Spectra) -> list[str]:
    """Return a curve's telescopes, if it has more than one."""
    return names if len(names := telescopes_of(curve)) > 1 else []


_SILENT = Reporter(quiet=True)
# A refit's chain is short. It takes the longer count of steps only if the shorter is too few.
_STEPS = (40, 140)
# The effective draws of the centroid that are enough. They fix its median to 0.15σ.
_LEAST_ESS = 70


class Inputs(NamedTuple):
    continuum: LightCurve
    line: LightCurve | Spectra
    settings: Settings


@dataclass(frozen=True, eq=False)
class _Refit:
    inputs: Inputs

    @cached_property
    def _best(self) -> Best:
        return stages.find_best(stages.prepare(*self.inputs, _SILENT))

    @cached_property
    def _start(self) -> Start:
        return stages.start_of(self._best)

    def ln_bayes_factor(self) -> float:
        """Return ln B for an echo. As in a whole fit, a map takes that of its summed line."""
        continuum, line, settings = self.inputs
        if isinstance(line, Spectra):
            summed = Inputs(continuum, line.total(), for_summed_line(settings))
            return _Refit(summed).ln_bayes_factor()
        return stages.weigh_both(self._best.problem, self._start).ln_b

    def sampled(self) -> Result:
        problem, spectra = self._best.problem, isinstance(self.inputs.line, Spectra)
        best = best_map(self._best) if spectra else assemble.best_fit(self._best, {})
        for steps in _STEPS:
            short = problem.with_settings(max_steps=steps)
            (chain,) = stages.draw_chains(short, self._start, _SILENT)
            result = assemble.sampled(best, problem, chain, {})
            if measure(result._leading_draws["centroid"][..., None])[0][0] >= _LEAST_ESS:
                break
        return result


def lags_of(result: Result) -> dict[str, Interval]:
    """Return the lags that a check follows. Those of a signed Ψ are its positive part's."""
    lags = {name: result._leading[name] for name in ("centroid", "half_response")}
    if isinstance(result, MapResult) and result.blue_minus_red:
        lags["blue_minus_red"] = result.blue_minus_red
    return lags


def variant(continuum: LightCurve, line: LightCurve | Spectra, choice: Choice) -> Variant:
    with stages.linear_algebra(continuum, line):
        refit = _Refit(Inputs(*choice.inputs(continuum, line), choice.settings))
        lags = lags_of(refit.sampled())
        return Variant(
            choice.name, lags, refit.ln_bayes_factor(), choice.counterpart, choice.same_data
        )


def halves_together(fit: Result) -> LagChange | None:
    """Weigh a jump in the lag halfway. That model has one channel, and no prompt light."""
    if isinstance(fit, MapResult) or fit.settings.prompt:
        return None
    with stages.linear_algebra(*fit._inputs()):
        problem, line = fit._problem(fit.settings), fit.line
        scaled = problem.echo.line
        variance = scaled.variance[0] + (line.total_error**2 - line.error**2) / scaled.spread**2
        response = fit.response.value / problem.psi_unit / problem.echo.grid.step
        own, slopes = _shared_errors(problem, _correlation(fit), np.sqrt(variance))
        second = in_second_half(line.time)
        return lag_change(problem.echo, second, own**2 * variance, slopes, response)


def _correlation(fit: Result) -> float:
    return fit.error_correlation.value if fit.error_correlation else 0.0


def _shared_errors(problem: Problem, correlation: float, error: Array) -> tuple[Array, Array]:
    """Split the line's `error`, as the model does.

    Returns the share of it that is the line's own, and the slope on the continuum's residual.
    """
    if not (regression := problem.echo.noise.regression):
        return np.ones(len(error)), np.zeros(len(error))
    return np.sqrt(1 - correlation**2 * regression.share), correlation * error * regression.gain


def verdict(inputs: Inputs) -> float:
    """Return ln B for an echo in a simulated line."""
    with stages.linear_algebra(inputs.continuum, inputs.line):
        return _Refit(inputs).ln_bayes_factor()


def recovered(inputs: Inputs, truth: float) -> tuple[float, Interval]:
    """Return the true centroid of a simulated echo, beside the fitted one."""
    with stages.linear_algebra(inputs.continuum, inputs.line):
        return truth, _Refit(inputs).sampled()._leading["centroid"]


@dataclass(frozen=True, eq=False)
class Mocks:
    """Simulated lines that resemble the line of a `fit`, or the summed line of a map.

    Each depends only on `seed` and the number of its trial.
    """

    fit: Result
    seed: int

    def unrelated(self, trial: int) -> Inputs:
        """Return a line that varies as the real one does, but echoes nothing."""
        rng = np.random.default_rng([self.seed, trial, 0])
        error = np.hypot(self._line.error, self._variability.scatter)
        own, slopes = _shared_errors(self._problem, _correlation(self.fit), error)
        line, continuum = self._variability.unrelated(self._rest, rng, own), self._continuum(rng)
        line = self._with_shared(line, continuum, slopes)
        return self._inputs(self._with_light(line, continuum, self.fit.best), rng)

    def echo(self, trial: int) -> tuple[Inputs, float]:
        """Return an echo through one draw of Ψ, with that draw's drift, and its centroid."""
        fit, rng = self.fit, np.random.default_rng([self.seed, trial, 1])
        place = tuple(rng.integers(fit.draws["response"].shape))
        draw = {name: values[place] for name, values in fit.draws.items()}
        amplitude = draw.get("drift_amplitude", 0) * self._line.flux.std()
        mock = MockEcho(
            continuum=self._continuum(rng),
            lags=fit.lags,
            psi=draw["psi"],
            drift=(amplitude, draw.get("drift_timescale", 1)),
        )
        error = fit.line.total_error
        own, slopes = _shared_errors(self._problem, draw.get("error_correlation", 0), error)
        line = self._with_shared(
            mock.observed(self._rest, own * error, rng), mock.continuum, slopes
        )
        line = self._with_light(line, mock.continuum, draw)
        return self._inputs(line, rng), float(fit._leading_draws["centroid"][place])

    def _with_shared(self, line: LightCurve, continuum: Signal, slopes: Array) -> LightCurve:
        """Add the part of the line's errors that follows the observed continuum's."""
        scaled, regression = self._problem.scaled_continuum, self._problem.echo.noise.regression
        if not regression:
            return line
        true = (np.interp(line.time, *continuum) - scaled.offset) / scaled.spread
        return line._replace(flux=line.flux + slopes * (regression.flux - true))

    @staticmethod
    def _with_light(line: LightCurve, continuum: Signal, values: Mapping[str, Array]) -> LightCurve:
        """Add any prompt light that `values` hold."""
        delayed = np.interp(line.time - values.get("prompt_delay", 0), *continuum)
        return line._replace(flux=line.flux + values.get("prompt", 0) * delayed)

    def _continuum(self, rng: np.random.Generator) -> Signal:
        """Draw the continuum between its epochs, given its own data alone."""
        model, scaled = self._problem.echo.continuum, self._problem.scaled_continuum
        xi_s, xi_q = (rng.standard_normal((1, n)) for n in (model.n_latent, len(model.levels)))
        curve = model.curve(banded.solve_upper(model.factor, xi_s), xi_q)[0]
        return Signal(model.times.time + scaled.origin, curve * scaled.spread + scaled.offset)

    def _inputs(self, line: LightCurve, rng: np.random.Generator) -> Inputs:
        settings = replace(self.fit._as_fitted(self.fit.settings), seed=int(rng.integers(2**31)))
        if isinstance(self.fit, MapResult):
            settings = for_summed_line(settings)
        return Inputs(self.fit._inputs()[0], line, settings)

    @cached_property
    def _problem(self) -> Problem:
        return self.fit._problem(self.fit.settings)

    @cached_property
    def _variability(self) -> Variability:
        return Variability.of(self._rest)

    @cached_property
    def _rest(self) -> LightCurve:
        """The line less any prompt light."""
        return self._line._replace(flux=self._line.flux - self.fit.line._prompt_at_epochs)

    @cached_property
    def _line(self) -> LightCurve:
        """The line on one flux scale, with the model in place of any points that were set aside."""
        line = self.fit.line
        flux = np.where(line.outlier & self.fit.settings.robust, line.predicted, line.flux)
        error = np.where(line.error > 0, line.error, line.flux.std())
        return LightCurve(line.time, flux, error, labels=line.labels, name=line.name)
