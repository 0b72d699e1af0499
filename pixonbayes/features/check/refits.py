"""The simulated lines of `check`, made from one fit and ready to be fitted as it was."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pixonbayes._runtime.arrays import Array
from pixonbayes._runtime.progress import Reporter
from pixonbayes.data.light_curve import LightCurve
from pixonbayes.data.spectra import Spectra
from pixonbayes.features.check.doubts import Variant
from pixonbayes.features.check.lag_change import LagChange, lag_change
from pixonbayes.features.check.variants import Choice, in_second_half
from pixonbayes.features.fit import assemble, stages
from pixonbayes.features.fit.problem import Best, Problem
from pixonbayes.features.fit.result import Result
from pixonbayes.features.maps.result import MapResult
from pixonbayes.features.maps.stages import best_map, for_summed_line
from pixonbayes.inference.diagnostics import measure
from pixonbayes.inference.sampling.warm_up import Start
from pixonbayes.inference.settings import Settings
from pixonbayes.model.solvers import banded
from pixonbayes.output.intervals import Interval
from pixonbayes.simulation.gas import Signal
from pixonbayes.simulation.mock_lines import MockEcho, Variability

_SILENT = Reporter(quiet=True)
# A chain takes the first count of steps, or the second if its centroid then has fewer effective
# draws than this, which fix a median to 0.15σ.
_STEPS, _LEAST_ESS = (40, 140), 70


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
        """As in a whole fit, a map's is that of its summed line."""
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
            if measure(result.draws["centroid"][..., None])[0][0] >= _LEAST_ESS:
                break
        return result


def lags_of(result: Result) -> dict[str, Interval]:
    """Return the lags that a check follows."""
    lags = {name: result.lag[name] for name in ("centroid", "half_response")}
    if isinstance(result, MapResult) and result.blue_minus_red:
        lags["blue_minus_red"] = result.blue_minus_red
    return lags


def variant(continuum: LightCurve, line: LightCurve | Spectra, choice: Choice) -> Variant:
    with stages.linear_algebra(continuum, line):
        refit = _Refit(Inputs(*choice.inputs(continuum, line), choice.settings))
        lags = lags_of(refit.sampled())
        return Variant(choice.name, lags, refit.ln_bayes_factor(), choice.counterpart)


def halves_together(fit: Result) -> LagChange | None:
    """Weigh a jump in the lag halfway. That model has one channel, and no prompt light."""
    if isinstance(fit, MapResult) or fit.settings.prompt:
        return None
    with stages.linear_algebra(*fit._inputs()):
        problem, line = fit._problem(fit.settings), fit.line
        scaled = problem.echo.line
        variance = scaled.variance[0] + (line.total_error**2 - line.error**2) / scaled.spread**2
        response = fit.response.value / problem.psi_unit / problem.echo.grid.step
        return lag_change(problem.echo, in_second_half(line.time), variance, response)


def verdict(inputs: Inputs) -> float:
    with stages.linear_algebra(inputs.continuum, inputs.line):
        return _Refit(inputs).ln_bayes_factor()


def recovered(inputs: Inputs, truth: float) -> tuple[float, Interval]:
    with stages.linear_algebra(inputs.continuum, inputs.line):
        return truth, _Refit(inputs).sampled().lag["centroid"]


@dataclass(frozen=True, eq=False)
class Mocks:
    """A trial's line depends only on `seed` and the trial's number. A map's is its summed line."""

    fit: Result
    seed: int

    def unrelated(self, trial: int) -> Inputs:
        rng = np.random.default_rng([self.seed, trial, 0])
        line = self._variability.unrelated(self._rest, rng)
        return self._inputs(self._with_light(line, self._continuum(rng), self.fit.best), rng)

    def echo(self, trial: int) -> tuple[Inputs, float]:
        """Return an echo through one draw of Ψ, with that draw's drift, and its centroid."""
        fit, rng = self.fit, np.random.default_rng([self.seed, trial, 1])
        place = tuple(rng.integers(fit.draws["centroid"].shape))
        draw = {name: values[place] for name, values in fit.draws.items()}
        amplitude = draw.get("drift_amplitude", 0) * self._line.flux.std()
        mock = MockEcho(
            continuum=self._continuum(rng),
            lags=fit.lags,
            psi=draw["psi"],
            drift=(amplitude, draw.get("drift_timescale", 1)),
        )
        line = mock.observed(self._rest, fit.line.total_error, rng)
        line = self._with_light(line, mock.continuum, draw)
        return self._inputs(line, rng), float(draw["centroid"])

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
        settings = replace(self.fit.settings, seed=int(rng.integers(2**31)))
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
