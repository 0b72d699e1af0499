"""The stages that every kind of fit goes through."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from enum import IntEnum
from functools import partial

import numpy as np
from threadpoolctl import threadpool_limits

from pixonbayes._runtime import second_core
from pixonbayes._runtime.arrays import Array
from pixonbayes._runtime.messages import InputError
from pixonbayes._runtime.progress import Reporter
from pixonbayes.data.light_curve import LightCurve
from pixonbayes.data.spectra import Spectra
from pixonbayes.features.calibrate.intercalibration import check_reference
from pixonbayes.features.correlate.iccf import plain_and_detrended
from pixonbayes.features.fit.assemble import (
    Fitted,
    best_fit_result,
    with_chain,
    with_summed_line,
    with_verdict,
)
from pixonbayes.features.fit.fixed_map import FixedMaps
from pixonbayes.features.fit.problem import Problem
from pixonbayes.features.fit.result import Result
from pixonbayes.features.maps.result import MapResult
from pixonbayes.inference.evidence import Evidence, echo_evidence, least_gain, no_echo_evidence
from pixonbayes.inference.sampling import sampler
from pixonbayes.inference.sampling.sampler import Chain
from pixonbayes.inference.sampling.warm_up import Start, warm_up
from pixonbayes.inference.settings import Settings
from pixonbayes.inference.window import widened
from pixonbayes.model.responses.image import Hyperparameters
from pixonbayes.output.verdict import echo_in_doubt, tolerated_error


class Stream(IntEnum):
    """Each use of randomness has a stream of its own, so that none shifts another."""

    CHAIN = 0
    CROSS_CORRELATION = 1
    EVIDENCE = 2
    NO_ECHO = 3
    WARM_UP = 4

    def rng(self, problem: Problem) -> np.random.Generator:
        return np.random.default_rng([problem.settings.seed, self])


@contextmanager
def linear_algebra(continuum: LightCurve, line: LightCurve | Spectra) -> Iterator[None]:
    """Surround the stages: use one thread, and explain a matrix that cannot be factorised.

    The matrices are small, so BLAS threads only slow them, and would change the rounding. They
    break down when the data leave Ψ so free that a step takes it to absurd heights.
    """
    try:
        with threadpool_limits(1):
            yield
    except np.linalg.LinAlgError as error:
        raise InputError(
            f"{continuum.name} ({len(continuum)} epochs) and {line.name} ({len(line)} epochs) "
            "constrain the response too little, and the fit ran away. Add continuum epochs, "
            "lower any --trend, and check that the errors are not far too small."
        ) from error


def pose(continuum: LightCurve, line: LightCurve | Spectra, settings: Settings) -> Problem:
    """Choose the grid, and fit the continuum. A default window grows while Ψ reaches its end."""
    check_reference(settings.reference, continuum, line)
    if isinstance(line, LightCurve):
        settings.check_mass_has_width()
    problem = Problem.build(continuum, line, settings)
    if settings.lags or isinstance(line, Spectra):
        return problem
    while lags := widened(problem.echo.grid, problem.optimum.expansion.psi, problem.total):
        try:
            problem = Problem.build(continuum, line, replace(settings, lags=lags))
        except InputError:  # The user's step would make too many lags.
            break
    return problem


def prepare(
    continuum: LightCurve, line: LightCurve | Spectra, settings: Settings, reporter: Reporter
) -> Problem:
    """Pose the problem, say what it is, and set outliers aside if that was asked for."""
    problem = pose(continuum, line, settings)
    grid = problem.echo.grid
    reporter.say(
        f"{len(problem.continuum)} continuum and {len(problem.line)} line epochs; "
        f"lags {grid.low:.4g} to {grid.high:.4g} d in steps of {grid.step:.4g} d"
    )
    return problem.without_line_outliers() if settings.robust else problem


def find_map(problem: Problem, basis: str) -> tuple[Problem, Result]:
    """Run the pixon loop. The problem comes back with its outliers marked."""
    problem, optimum = problem.best_fit(basis)
    return problem, best_fit_result(problem, optimum, _cross_correlate(problem, draws=0))


def start_walkers(maps: FixedMaps) -> Start:
    """Bring the walkers to the posterior."""
    problem = maps.problems[0]
    exactness = sampler.LIKELIHOODS[str(problem.settings.likelihood)]
    return maps.warm_up(exactness, Stream.WARM_UP.rng(problem))


def weigh_no_echo(problem: Problem) -> Evidence:
    return no_echo_evidence(problem.echo, Stream.NO_ECHO.rng(problem))


def weigh_echo(problem: Problem, start: Start, tolerance: Callable[[float], float]) -> Evidence:
    rng, posterior = Stream.EVIDENCE.rng(problem), start.kernel.posterior
    if problem.settings.likelihood != "exact":
        start = warm_up(posterior, posterior.states(start.walkers), 1.0, rng)
    return echo_evidence(start, rng, tolerance)


def draw_chains(problem: Problem, start: Start, reporter: Reporter) -> list[Chain]:
    """Return each line's part of the chain."""
    settings, rng = problem.settings, Stream.CHAIN.rng(problem)
    with reporter.progress("sampling", "steps") as advance:
        return sampler.sample(start, settings.max_steps, rng, advance)


def resample_correlation(problem: Problem, best: Fitted) -> Fitted:
    return replace(best, cross_correlation=_cross_correlate(problem, draws=500))


def sample_posterior(
    problem: Problem, best: Result, reporter: Reporter, prior: Hyperparameters | None = None
) -> Result:
    """Sample on the map of `best` and test for an echo. `prior` replaces that of the settings."""
    start = start_walkers(FixedMaps([problem], [best.best], prior))
    if isinstance(best, MapResult):
        (chain,) = draw_chains(problem, start, reporter)
        result = with_chain(resample_correlation(problem, best), problem, chain)
        return with_summed_line(result, _fit_summed_line(problem, best, reporter))
    judged = second_core.begin(partial(judge_echo, problem, start, best))
    (chain,) = draw_chains(problem, start, reporter)
    return with_chain(judged(), problem, chain)


def weigh_both(problem: Problem, start: Start) -> tuple[Evidence, Evidence]:
    """Return the evidence with an echo and without, as precisely as the verdict needs."""
    no_echo = weigh_no_echo(problem)
    return _weigh_against(problem, start, no_echo), no_echo


def _weigh_against(problem: Problem, start: Start, no_echo: Evidence) -> Evidence:
    return weigh_echo(problem, start, lambda ln_z: tolerated_error(ln_z - no_echo.ln_z))


def judge_echo(problem: Problem, start: Start, best: Result) -> Result:
    """Add all that needs no chain: the verdict, and the errors of the cross-correlation."""
    echo, no_echo = weigh_both(problem, start)
    result = with_verdict(resample_correlation(problem, best), echo, no_echo)
    return try_trend(problem, start, result, no_echo)


def try_trend(problem: Problem, start: Start, result: Result, no_echo: Evidence) -> Result:
    """Weigh an echo again with a linear trend in both models, unless it must survive that."""
    ln_b = result.ln_bayes_factor_echo
    if ln_b is None or echo_in_doubt(ln_b) or problem.settings.trend:
        return result
    settings, echo = replace(problem.settings, trend=1), replace(problem.echo, trend=1)
    sloping = replace(problem, settings=settings, echo=echo)
    gain = least_gain(start.kernel.posterior, start.kernel.posterior.states(start.walkers))
    without = weigh_no_echo(sloping)
    if not echo_in_doubt(ln_b + gain - (without.ln_z - no_echo.ln_z)):
        return result
    sloping, best = find_map(sloping, settings.basis)
    with_echo = _weigh_against(sloping, start_walkers(FixedMaps([sloping], [best.best])), without)
    return replace(result, ln_bayes_factor_with_trend=with_echo.ln_z - without.ln_z)


def for_summed_line(settings: Settings) -> Settings:
    """Return a map's settings, less those that were chosen for its bins or need their width."""
    return replace(settings, start_size=None, refine=None, likelihood=None, virial_factor=None)


def _fit_summed_line(problem: Problem, result: MapResult, reporter: Reporter) -> Result:
    """Fit the sum over a map's bins as a light curve, on the same lags."""
    reporter.say("fitting the summed line, as a check")
    continuum, spectra = result._inputs()
    settings = for_summed_line(problem.settings)
    summed = Problem.build(continuum, spectra.total(), settings)
    summed = summed.without_line_outliers() if settings.robust else summed
    return sample_posterior(*find_map(summed, settings.basis), reporter)


def _cross_correlate(problem: Problem, draws: int) -> dict[str, Array]:
    curves, grid = (problem.continuum, problem.total), problem.echo.grid
    rng, trend = Stream.CROSS_CORRELATION.rng(problem), problem.settings.trend
    return plain_and_detrended(*curves, (grid.low, grid.high), rng, draws=draws, trend=trend)
