"""The stages of a fit, in their order. Every feature that fits a line is made of these.

`prepare` poses the problem, and `find_best` gives the best fit. `warm_up` brings walkers to the
posterior, `draw_chains` runs emcee, and `judge_echo` weighs the echo against none.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from enum import IntEnum
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from pixonbayes._runtime import workers
from pixonbayes._runtime.arrays import Array
from pixonbayes._runtime.messages import InputError, Reporter
from pixonbayes.data.light_curve import LightCurve
from pixonbayes.data.spectra import Spectra
from pixonbayes.features.calibrate.intercalibration import check_reference
from pixonbayes.features.correlate.iccf import plain_and_detrended
from pixonbayes.features.fit import assemble, free_form
from pixonbayes.features.fit.forms import method_of
from pixonbayes.features.fit.problem import Best, Problem
from pixonbayes.features.fit.result import Result
from pixonbayes.inference import outliers
from pixonbayes.inference.evidence import Evidence, Verdict, least_gain, no_echo_evidence
from pixonbayes.inference.sampling import sampler
from pixonbayes.inference.sampling.sampler import Chain
from pixonbayes.inference.sampling.warm_up import Start
from pixonbayes.inference.settings import Settings
from pixonbayes.inference.window import widened
from pixonbayes.output.verdict import echo_in_doubt, tolerated_error

# How many FR/RSS realisations give the errors of a fit's cross-correlation.
_REALISATIONS = 500


class Posed(NamedTuple):
    """A `problem`, with the free form's best fit if choosing the window or outliers needed it."""

    problem: Problem
    free: Best | None = None

    def varied(self, **changes: Any) -> "Posed":
        """Change the form of the response, on the same data and lags."""
        problem = self.problem.with_settings(**changes)
        return self if problem.settings == self.problem.settings else Posed(problem)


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


def pose(continuum: LightCurve, line: LightCurve | Spectra, settings: Settings) -> Posed:
    """Choose the grid, and fit the continuum. A default window grows while Ψ reaches its end."""
    check_reference(settings.reference, continuum, line)
    if isinstance(line, LightCurve):
        settings.check_mass_has_width()
    problem = Problem.build(continuum, line, settings)
    if settings.lags or isinstance(line, Spectra):
        return Posed(problem)
    best = free_form.best_fit(problem)
    while lags := widened(problem.echo.grid, best.expansion.psi, problem.total):
        try:
            problem = Problem.build(continuum, line, replace(settings, lags=lags))
        except InputError:  # The user's step would make too many lags.
            break
        best = free_form.best_fit(problem)
    return Posed(problem, best)


def without_outliers(posed: Posed) -> Posed:
    """With `robust`, set the line's outliers aside, and fit again as often as that takes."""
    whole, known = posed
    if not whole.settings.robust:
        return posed
    fits = {whole.line_outliers.tobytes(): known} if known else {}

    def judge(aside: Array) -> outliers.Judge:
        if aside.tobytes() not in fits:
            fits[aside.tobytes()] = free_form.best_fit(whole.with_line_outliers(aside))
        best = fits[aside.tobytes()]
        return partial(best.problem.line_distances, best.expansion)

    flagged = outliers.flag_refitting(judge, whole.echo.line.seen)
    return Posed(whole.with_line_outliers(flagged), fits.get(flagged.tobytes()))


def prepare(
    continuum: LightCurve, line: LightCurve | Spectra, settings: Settings, reporter: Reporter
) -> Posed:
    """Pose the problem, say what it is, and set outliers aside if that was asked for."""
    posed = pose(continuum, line, settings)
    problem, grid = posed.problem, posed.problem.echo.grid
    reporter.say(
        f"{len(problem.continuum)} continuum and {len(problem.line)} line epochs; "
        f"lags {grid.low:.4g} to {grid.high:.4g} d in steps of {grid.step:.4g} d"
    )
    return without_outliers(posed)


def find_best(posed: Posed) -> Best:
    """Find the best fit, and mark any outliers that were kept in it."""
    problem, known = posed
    method = method_of(problem.settings)
    reusable = known if method is free_form else None
    best = reusable or method.best_fit(problem, Stream.WARM_UP.rng(problem))
    if problem.settings.robust:
        return best
    judge = partial(best.problem.line_distances, best.expansion)
    flagged = outliers.flag(judge, problem.echo.line.seen)
    return best._replace(problem=best.problem.with_line_outliers(flagged))


def warm_up(problems: Sequence[Problem], bests: Sequence[Mapping[str, Array]]) -> Start:
    """Bring walkers to the posterior of one or more lines, given their best fits' values."""
    return method_of(problems[0].settings).warm_up(problems, bests, Stream.WARM_UP.rng(problems[0]))


def start_of(best: Best) -> Start:
    return best.start or warm_up([best.problem], [best.values])


def draw_chains(problem: Problem, start: Start, reporter: Reporter) -> list[Chain]:
    """Run emcee until it converges, and return each line's part of the chain."""
    settings, rng = problem.settings, Stream.CHAIN.rng(problem)
    with reporter.progress("sampling", "steps") as advance:
        return sampler.sample(start, settings.max_steps, rng, advance, settings.effective_draws)


def weigh_no_echo(problem: Problem) -> Evidence:
    return no_echo_evidence(problem.echo, Stream.NO_ECHO.rng(problem))


def weigh_echo(problem: Problem, start: Start, tolerance: Callable[[float], float]) -> Evidence:
    """`tolerance` gives the error that is good enough at a given ln Z."""
    rng = Stream.EVIDENCE.rng(problem)
    return method_of(problem.settings).evidence(problem, start, rng, tolerance)


def weigh_both(problem: Problem, start: Start, no_echo: Evidence | None = None) -> Verdict:
    """Return the evidence with an echo and without, as precisely as the verdict needs."""
    null = no_echo or weigh_no_echo(problem)
    return Verdict(weigh_echo(problem, start, lambda ln_z: tolerated_error(ln_z - null.ln_z)), null)


def try_trend(problem: Problem, start: Start, verdict: Verdict) -> Verdict:
    """Weigh an echo again with a linear trend in both models, unless it must survive that."""
    if echo_in_doubt(verdict.ln_b) or problem.settings.trend:
        return verdict
    sloping = replace(problem.with_settings(trend=1), echo=replace(problem.echo, trend=1))
    gain = least_gain(start.kernel.posterior, start.kernel.posterior.states(start.walkers))
    no_echo = weigh_no_echo(sloping)
    if not echo_in_doubt(verdict.echo.ln_z + gain - no_echo.ln_z):
        return verdict
    best = find_best(Posed(sloping))
    return verdict._replace(with_trend=weigh_both(best.problem, start_of(best), no_echo).ln_b)


def judge_echo(problem: Problem, start: Start) -> Verdict:
    return try_trend(problem, start, weigh_both(problem, start))


def correlate(problem: Problem, draws: int = _REALISATIONS) -> dict[str, Array]:
    """Cross-correlate the curves, with so many FR/RSS realisations."""
    curves, grid = (problem.continuum, problem.total), problem.echo.grid
    rng, trend = Stream.CROSS_CORRELATION.rng(problem), problem.settings.trend
    return plain_and_detrended(*curves, (grid.low, grid.high), rng, draws=draws, trend=trend)


def best_result(best: Best) -> Result:
    return assemble.best_fit(best, correlate(best.problem, draws=0))


def sample_posterior(problem: Problem, best: Result, start: Start, reporter: Reporter) -> Result:
    """Draw the chain and test for an echo. A second core, if one is lent, takes the test."""
    judged = workers.begin_on_second_core(lambda: (judge_echo(problem, start), correlate(problem)))
    (chain,) = draw_chains(problem, start, reporter)
    verdict, iccf = judged()
    return assemble.sampled(best, problem, chain, iccf, **verdict.fields())
