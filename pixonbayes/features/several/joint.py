"""Fitting lines jointly: each is first fitted alone on a shared grid, and then all are sampled."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from pixonbayes._runtime.messages import InputError, Reporter
from pixonbayes._runtime.workers import Failure, attempt, gather, outcomes_of, parted
from pixonbayes.data.light_curve import LightCurve
from pixonbayes.features.fit import assemble, stages
from pixonbayes.features.fit.problem import Best, Problem
from pixonbayes.features.fit.result import Result
from pixonbayes.inference import window
from pixonbayes.inference.evidence import Verdict
from pixonbayes.inference.settings import Settings
from pixonbayes.model.continuum import MODELS, TimeGrid
from pixonbayes.model.grid import Grid


def on_shared_grid(problems: Sequence[Problem], asked: Settings) -> list[Problem]:
    """Move problems with the same continuum onto a grid that holds each one's window of lags."""
    grids, first = [problem.echo.grid for problem in problems], problems[0]
    lags = low, high = min(grid.low for grid in grids), max(grid.high for grid in grids)
    step = asked.step or min(window.default_step(lags, problem.total) for problem in problems)
    if not asked.lags:
        lags = float(step * np.floor(low / step + 1e-6)), float(step * np.ceil(high / step - 1e-6))
    driver = first.scaled_continuum
    epochs = np.sort(np.concatenate([problem.echo.line.time for problem in problems]))
    grid = Grid(*lags, window.count_lags(lags, step, float(np.ptp([*driver.time, *epochs]))))
    times = TimeGrid.covering(driver.time, epochs, grid)
    continuum = MODELS[asked.continuum_model](driver, first.walk, times)
    moved = [
        replace(
            problem.with_echo(continuum=continuum, grid=grid),
            settings=replace(problem.settings, lags=lags, step=grid.step),
            overlap=window.overlap(problem.continuum, problem.total, grid.lags),
        )
        for problem in problems
    ]
    # Every line's knots lengthen the system.
    size = continuum.n_latent + sum(problem.echo.noise.n_shared for problem in moved)
    if (cells := size * grid.n_lags) > window.MAX_CELLS:
        raise InputError(
            f"These {len(moved)} lines together make a grid of {cells:,} cells; the limit is "
            f"{window.MAX_CELLS:,}. Give fewer lines, a longer step, narrower lags, or --seasons."
        )
    return moved


# The options of one joint fit, and its lines by label.
Group = tuple[Settings, Mapping[str, LightCurve]]


class _Alone(NamedTuple):
    """All that comes from one line's own model: its map and its verdict."""

    best: Best
    verdict: Verdict


def fit_jointly(
    continuum: LightCurve, groups: Mapping[str, Group], jobs: int | None, reporter: Reporter
) -> tuple[dict[str, Result], dict[str, str]]:
    """Return the results and the reasons for any failures. Each group is fitted on one core.

    A line's own stages are too short to repay the start of a worker, and a step of the chain is
    too short to share between threads.
    """
    quiet = Reporter(quiet=True)
    of_groups, within = (reporter, quiet) if len(groups) > 1 else (quiet, reporter)
    tasks = {name: partial(_fit_group, continuum, *group, within) for name, group in groups.items()}
    done, lost = gather(tasks, jobs, of_groups, "seasons")
    results = {label: fit for fits, _ in done.values() for label, fit in fits.items()}
    failures = {label: why for _, failed in done.values() for label, why in failed.items()}
    failures |= {label: why for name, why in lost.items() for label in groups[name][1]}
    if not results:
        raise InputError(next(iter(failures.values())))
    return results, failures


def _fit_group(
    continuum: LightCurve, settings: Settings, lines: Mapping[str, LightCurve], reporter: Reporter
) -> tuple[dict[str, Result], dict[str, str]]:
    """Return one group's results and failures. A line that fails alone is left out of the chain."""
    # Lines are joined by Gibbs steps, which have no linearised form.
    problems, failures = _pose(continuum, lines, replace(settings, likelihood="exact"))
    tasks = [(label, partial(_alone, problem)) for label, problem in problems.items()]
    with reporter.progress("fitting", "lines", len(tasks)) as advance:
        alone, failed = parted(outcomes_of(tasks, len(tasks), 1, advance))
    joined = attempt(partial(_together, alone, reporter)) if alone else {}
    if isinstance(joined, Failure):
        return {}, failures | failed | dict.fromkeys(alone, joined.reason)
    return joined, failures | failed


def _pose(
    continuum: LightCurve, lines: Mapping[str, LightCurve], settings: Settings
) -> tuple[dict[str, Problem], dict[str, str]]:
    def pose(line: LightCurve) -> Problem:
        with stages.linear_algebra(continuum, line):
            return stages.pose(continuum, line, settings).problem

    posed, failures = parted({label: attempt(partial(pose, line)) for label, line in lines.items()})
    if not posed:
        return {}, failures
    with stages.linear_algebra(continuum, lines[next(iter(posed))]):
        shared = attempt(partial(on_shared_grid, list(posed.values()), settings))
    if isinstance(shared, Failure):
        return {}, failures | dict.fromkeys(posed, shared.reason)
    return dict(zip(posed, shared, strict=True)), failures


def _alone(problem: Problem) -> _Alone:
    with stages.linear_algebra(problem.continuum, problem.line):
        best = stages.find_best(stages.without_outliers(stages.Posed(problem)))
        return _Alone(best, stages.judge_echo(best.problem, stages.start_of(best)))


def _together(lines: Mapping[str, _Alone], reporter: Reporter) -> dict[str, Result]:
    problems = [one.best.problem for one in lines.values()]
    with stages.linear_algebra(problems[0].continuum, problems[0].line):
        start = stages.warm_up(problems, [one.best.values for one in lines.values()])
        chains = stages.draw_chains(problems[0], start, reporter)
        joint, results = tuple(lines) if len(lines) > 1 else (), {}
        for (label, (best, verdict)), chain in zip(lines.items(), chains, strict=True):
            iccf = stages.correlate(best.problem)
            results[label] = assemble.sampled(
                assemble.best_fit(best, iccf), best.problem, chain, iccf, joint=joint,
                **verdict.fields(),
            )  # fmt: skip
        return results
