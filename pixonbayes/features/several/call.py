"""Fitting several lines against one continuum: whole or season by season, apart or jointly.

In a joint fit each line is first fitted alone on a shared grid, and then all are sampled.
"""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, replace
from functools import partial
from typing import Any, NamedTuple, Unpack

import numpy as np

from pixonbayes._runtime.calls import public_call
from pixonbayes._runtime.messages import InputError, Reporter, short_label
from pixonbayes._runtime.workers import Failure, attempt, gather, outcomes_of, parted
from pixonbayes.data.clocks import on_clock_of
from pixonbayes.data.epochs import check_pair, find_seasons, paired
from pixonbayes.data.light_curve import LightCurve
from pixonbayes.features.fit import assemble, stages
from pixonbayes.features.fit.call import fit
from pixonbayes.features.fit.problem import Best, Problem, on_shared_grid
from pixonbayes.features.fit.result import Result
from pixonbayes.features.several.disc_law import checked_wavelengths
from pixonbayes.features.several.result import ResultSet
from pixonbayes.inference.evidence import Verdict
from pixonbayes.inference.settings import FitOptions, Settings, takes_settings
from pixonbayes.io.reader import read_light_curves
from pixonbayes.model.responses.shapes import FREE


@public_call
@takes_settings
def fit_many(
    continuum: Any,
    lines: Sequence[Any] | Mapping[str, Any],
    *,
    seasons: bool = False,
    joint: bool = False,
    wavelengths: Sequence[float] | None = None,
    jobs: int | None = None,
    format: str | None = None,
    keep_flagged: bool = False,
    quiet: bool = False,
    **options: Unpack[FitOptions],
) -> ResultSet:
    """Fit each line against the one continuum. A fit that fails is recorded, and the rest go on.

    Args:
        continuum: A `LightCurve`, or anything that `read_light_curve` reads.
        lines: A list of the same, or a mapping from labels to them.
        seasons: Fit each observing season apart.
        joint: Sample the lines over one continuum, for the differences of their lags.
        wavelengths: The continuum's wavelength and then each line's, in any one unit.
        jobs: How many processes to use; one for each core by default. Results do not depend on it.
        format, keep_flagged: As for `read_light_curve`; a format applies where it fits.
        quiet: Print no progress or warnings; the result still lists its warnings.

    Example:
        >>> import pixonbayes as pb
        >>> made = pb.simulate(lag=[6, 12], span=120, cadence=(1, 2))
        >>> options = {"lags": (0, 30), "step": 2, "sample": False, "quiet": True}
        >>> results = pb.fit_many(made.continuum, made.lines, jobs=1, **options)
        >>> results["line-1"].lag["centroid"].value < results["line-2"].lag["centroid"].value
        True
    """
    settings, reporter = Settings.of(options), Reporter(quiet)
    driver, curves = read_lines(
        continuum, lines, format=format, keep_flagged=keep_flagged, calibrate=settings.calibrate
    )
    by_name = checked_wavelengths(wavelengths, list(curves))
    if joint and settings.shape != FREE:
        raise InputError("Only free forms are fitted jointly. Leave out --joint or --shape.")
    if joint and not settings.sample:
        raise InputError("Lines are joined only in sampling. Leave out --joint or --no-sample.")
    for line in curves.values():
        check_pair(driver, line)
    # Lines that are fitted jointly need the same seasons.
    shared = _periods(driver, _merged(curves), settings, seasons, reporter) if joint else None
    groups: dict[str, tuple[Settings, dict[str, LightCurve]]] = {}
    tasks, owners = {}, {}
    for name, line in curves.items():
        periods = shared or _periods(driver, line, settings, seasons, reporter)
        for season, chosen in periods.items():
            label = "-".join(filter(None, [name if len(curves) > 1 or not season else "", season]))
            tasks[label] = partial(fit, driver, line, quiet=True, **asdict(chosen))
            groups.setdefault(season, (chosen, {}))[1][label] = line
            owners[label] = name
    if joint:
        fits, failures = fit_jointly(driver, groups, jobs, reporter)
        fits = {label: fits[label] for label in owners if label in fits}
    else:
        fits, failures = gather(tasks, jobs, reporter, "fits")
    if by_name:
        fits = {label: replace(one, _is_band=True) for label, one in fits.items()}
    return ResultSet(
        fits=fits, lines=owners, failures=failures, wavelengths=by_name, by_season=seasons
    )


def read_lines(
    continuum: Any, lines: Any, **reading: Any
) -> tuple[LightCurve, dict[str, LightCurve]]:
    """Read the continuum, and the lines on its clock. Name each by its @NAME or else its file."""
    if isinstance(lines, Mapping):
        sources = list(lines.values())
    else:
        sources = list(lines) if isinstance(lines, list | tuple) else [lines]
    driver, *curves = read_light_curves([continuum, *sources], **reading)
    labels = (
        map(str, lines) if isinstance(lines, Mapping) else (short_label(one.name) for one in curves)
    )
    named = list(zip(labels, curves, strict=True))
    if not named:
        raise InputError("lines is empty. Give at least one light curve.")
    labelled: dict[str, LightCurve] = {}
    for position, (label, curve) in enumerate(named, start=1):
        while label == "continuum" or label in labelled:
            label += f"-{position}"
        labelled[label] = on_clock_of(driver, curve)
    return driver, labelled


def _merged(curves: Mapping[str, LightCurve]) -> LightCurve:
    """Return the epochs of all the curves, as one curve whose fluxes mean nothing."""
    time = np.sort(np.concatenate([curve.time for curve in curves.values()]))
    return LightCurve(time, np.arange(len(time)), np.ones(len(time)), name=", ".join(curves))


def _periods(
    continuum: LightCurve, line: LightCurve, settings: Settings, seasons: bool, reporter: Reporter
) -> dict[str, Settings]:
    """Return the settings of each fit of this line, by the name of its season if it has one."""
    if not seasons:
        return {"": settings}
    continuum, line = paired(continuum, line, settings.time_range)
    ranges = find_seasons(continuum, line)
    if not ranges:
        raise InputError(
            f"{line.name}: no season has enough epochs of both curves. Fit all seasons as one."
        )
    inside = sum(((line.time >= start) & (line.time <= stop)).sum() for start, stop in ranges)
    if left_out := len(line) - inside:
        reporter.say(f"{line.name}: {left_out} epochs are in seasons too sparse to fit; left out.")
    return {
        f"season-{number:02d}": replace(settings, time_range=times)
        for number, times in enumerate(ranges, start=1)
    }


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
