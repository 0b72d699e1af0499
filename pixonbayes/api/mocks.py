"""The simulated lines of `check`, made from one fit and ready to be fitted as it was."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pixonbayes._plumbing.arrays import Array
from pixonbayes.api import stages
from pixonbayes.api.refitting import Inputs
from pixonbayes.data.light_curve import LightCurve
from pixonbayes.problem.problem import Problem
from pixonbayes.results.map_result import MapResult
from pixonbayes.results.result import Result
from pixonbayes.simulation.gas import Signal
from pixonbayes.simulation.mock_lines import MockEcho, Variability
from pixonbayes.solver import banded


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
            settings = stages.for_summed_line(settings)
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
