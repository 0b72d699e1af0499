"""Fitting lines jointly: each is first fitted alone on a shared grid, and then all are sampled."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from pixonbayes._plumbing import second_core
from pixonbayes._plumbing.messages import InputError
from pixonbayes._plumbing.reporting import Reporter
from pixonbayes._plumbing.tasks import Failure, Task, attempt, parted
from pixonbayes._plumbing.workers import gather
from pixonbayes.api import stages
from pixonbayes.data.light_curve import LightCurve
from pixonbayes.problem.fixed_map import FixedMaps
from pixonbayes.problem.problem import Problem
from pixonbayes.problem.settings import Settings
from pixonbayes.problem.shared_grid import on_shared_grid
from pixonbayes.results.assemble import with_chain
from pixonbayes.results.result import Result

# The options of one joint fit, and its lines by label.
Group = tuple[Settings, Mapping[str, LightCurve]]


class _Alone(NamedTuple):
    """All that comes from one line's own model: its map and its verdict."""

    problem: Problem
    result: Result


def fit_jointly(
    continuum: LightCurve, groups: Mapping[str, Group], jobs: int | None, reporter: Reporter
) -> tuple[dict[str, Result], dict[str, str]]:
    """Return the results and the reasons for any failures. A line that fails leaves its group."""
    failures: dict[str, str] = {}
    tasks: dict[str, Task] = {}
    for settings, lines in groups.values():
        # Lines are joined by Gibbs steps, which have no linearised form.
        problems, failed = _pose(continuum, lines, replace(settings, likelihood="exact"))
        tasks |= {label: partial(_alone, problem) for label, problem in problems.items()}
        failures |= failed
    if not tasks:
        raise InputError(next(iter(failures.values())))
    alone, failed = gather(tasks, jobs, reporter, "lines")
    failures |= failed

    members = {
        name: own
        for name, (_, lines) in groups.items()
        if (own := {label: alone[label] for label in lines if label in alone})
    }
    if len(members) == 1:
        with second_core.lent(jobs):
            return _together(next(iter(members.values())), reporter), failures
    tasks = {name: partial(_together, own, Reporter(quiet=True)) for name, own in members.items()}
    sampled, failed = gather(tasks, jobs, reporter, "seasons")
    failures |= {label: why for name, why in failed.items() for label in members[name]}
    return {label: fit for own in sampled.values() for label, fit in own.items()}, failures


def _pose(
    continuum: LightCurve, lines: Mapping[str, LightCurve], settings: Settings
) -> tuple[dict[str, Problem], dict[str, str]]:
    def pose(line: LightCurve) -> Problem:
        with stages.linear_algebra(continuum, line):
            return stages.pose(continuum, line, settings)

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
        problem = problem.without_line_outliers() if problem.settings.robust else problem
        problem, best = stages.find_map(problem, problem.settings.basis)
        start = stages.start_walkers(FixedMaps([problem], [best.best]))
        return _Alone(problem, stages.judge_echo(problem, start, best))


def _together(lines: Mapping[str, _Alone], reporter: Reporter) -> dict[str, Result]:
    problems, results = zip(*lines.values(), strict=True)
    with stages.linear_algebra(problems[0].continuum, problems[0].line):
        start = stages.start_walkers(FixedMaps(problems, [result.best for result in results]))
        fits = map(with_chain, results, problems, stages.draw_chains(problems[0], start, reporter))
        joint = tuple(lines) if len(lines) > 1 else ()
        return {label: replace(fit, joint=joint) for label, fit in zip(lines, fits, strict=True)}
