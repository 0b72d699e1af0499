"""Putting a fitted lag to a referee's tests."""

from argparse import ArgumentParser, Namespace
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain
from os import PathLike
from typing import Any, TypedDict, Unpack, overload

import numpy as np

from pixonbayes._runtime.arrays import Array
from pixonbayes._runtime.calls import public_call
from pixonbayes._runtime.folders import user_path
from pixonbayes._runtime.messages import InputError, Reporter
from pixonbayes._runtime.options import OptionTable, option
from pixonbayes._runtime.workers import Task, outcomes_of, parted
from pixonbayes.features.check import doubts as values
from pixonbayes.features.check import refits as refitting
from pixonbayes.features.check.doubts import ALONE, AS_FITTED, Variant
from pixonbayes.features.check.refits import Choice, Mocks, choices
from pixonbayes.features.check.result import Check, CheckSet
from pixonbayes.features.compare.result import Ranking
from pixonbayes.features.fit.result import Result
from pixonbayes.features.loading import load
from pixonbayes.features.several.result import ResultSet
from pixonbayes.inference.settings import as_in_a_fit
from pixonbayes.model.responses.shapes import check_known
from pixonbayes.output import command as flags
from pixonbayes.output.verdict import DECISIVE
from pixonbayes.simulation.flaws import Signal

_VARIANT, _FALSE_ALARM, _RECOVERY = range(3)


@dataclass(frozen=True, kw_only=True)
class CheckSettings(OptionTable):
    trials: int = option(
        20, "simulated lines of each kind, with an echo and without", int, ("N",), within=(0, 1e5)
    )
    seed: int = as_in_a_fit("seed")


class _CheckOptions(TypedDict, total=False):
    trials: int
    seed: int
    jobs: int | None
    quiet: bool


@overload
def check(result: ResultSet, **options: Unpack[_CheckOptions]) -> CheckSet: ...
@overload
def check(result: Result | Ranking, **options: Unpack[_CheckOptions]) -> Check: ...
@overload
def check(result: str | PathLike[str], **options: Unpack[_CheckOptions]) -> Any: ...
@public_call
def check(
    result: Any, *, trials: int = 20, seed: int = 0, jobs: int | None = None, quiet: bool = False
) -> Check | CheckSet:
    """Fit again under other choices, count false alarms, and try to recover known lags.

    Args:
        result: A sampled fit, map, set of fits or comparison, or the folder of one.
        trials: How many simulated lines to fit with an echo, and how many without.
        seed: Equal seeds give equal results.
        jobs: How many processes to use; one for each core by default. Results do not depend on it.
        quiet: Print no progress or warnings; the check still lists its warnings.

    Returns:
        A `Check`; or for a set of fits, a mapping from each label to one.

    Example:
        >>> import pixonbayes as pb
        >>> made = pb.simulate(lag=10, span=120, cadence=(2, 4))
        >>> result = pb.fit(made.continuum, made.line, lags=(0, 30), step=3, quiet=True)
        >>> found = pb.check(result, trials=1, jobs=1, quiet=True)
        >>> found.variants[1].name, found.false_alarm["passed"]
        ('lags to 45 d', 0)
    """
    settings, reporter = CheckSettings(trials=trials, seed=seed), Reporter(quiet)
    result = load(result) if isinstance(result, str | PathLike) else result
    fits = sampled_fits(result)
    variants = {label: dict(_variants(fit, settings.seed)) for label, fit in fits.items()}

    def tasks(label: str) -> Iterator[tuple[tuple[str, int, Any], Task]]:
        yield from (((label, _VARIANT, name), task) for name, task in variants[label].items())
        mocks = Mocks(fits[label], settings.seed)
        for trial in range(settings.trials):
            yield (label, _FALSE_ALARM, trial), partial(refitting.verdict, mocks.unrelated(trial))
            yield (label, _RECOVERY, trial), partial(refitting.recovered, *mocks.echo(trial))

    total = sum(len(own) + 2 * settings.trials for own in variants.values())
    with reporter.progress("checking", "fits", total) as advance:
        found = outcomes_of(chain.from_iterable(map(tasks, fits)), total, jobs, advance)
    checks = {
        label: _assemble(
            fit,
            {name: found[label, _VARIANT, name] for name in variants[label]},
            [found[label, _FALSE_ALARM, trial] for trial in range(settings.trials)],
            [found[label, _RECOVERY, trial] for trial in range(settings.trials)],
        )
        for label, fit in fits.items()
    }
    if isinstance(result, ResultSet):
        return CheckSet(checks=checks, _about_fit=result._about())
    return checks[""]


def sampled_fits(result: Any) -> dict[str, Result]:
    """Return the fits to check, by label. A comparison's is the one that it quotes."""
    if not isinstance(result, Result | ResultSet | Ranking):
        raise InputError(
            f"A {type(result).__name__} has no fitted lag to check. Give the result of fit, fit2d "
            "or compare."
        )
    result = result._quoted if isinstance(result, Ranking) else result
    fits = dict(result) if isinstance(result, ResultSet) else {"": result}
    if not all(fit.draws for fit in fits.values()):
        raise InputError("This result has no intervals to check. Fit again without --no-sample.")
    for fit in fits.values():
        check_known(fit.settings.shape)
    return fits


def _variants(fit: Result, seed: int) -> Iterator[tuple[str, Task]]:
    inputs = fit._inputs()
    settings = replace(fit._as_fitted(fit.settings), seed=fit.settings.seed + seed)
    alone = [Choice(ALONE, settings)] if fit.joint else []
    for choice in (*alone, *choices(*inputs, settings, _level(fit), fit._signed)):
        yield choice.name, partial(refitting.variant, *inputs, choice)


def _level(fit: Result) -> Array:
    """Return the fitted continuum's echo at each epoch of the line."""
    continuum, time = Signal(fit.continuum.model_time, fit.continuum.model), fit.line.time
    return continuum.stretched(time, fit.lags, fit.median, np.ones(len(time)))


def _assemble(fit: Result, variants: dict[str, Any], nulls: list[Any], echoes: list[Any]) -> Check:
    def counted(outcomes: list[Any]) -> tuple[list[Any], int]:
        done, failed = parted(dict(enumerate(outcomes)))
        return list(done.values()), len(failed)

    fitted, failures = parted(variants)
    if not fitted:
        raise InputError(f"No variant could be fitted. {next(iter(failures.values()))}")
    return Check(
        name=fit._fitted.name,
        fit=Variant(AS_FITTED, refitting.lags_of(fit), fit.ln_bayes_factor_echo),
        variants=tuple(fitted.values()),
        failures=failures,
        halves_together=refitting.halves_together(fit),
        false_alarm=values.false_alarm(*counted(nulls), DECISIVE, fit.ln_bayes_factor_echo),
        recovery=values.recovery(*counted(echoes)),
        _of_fit=fit.warnings,
        _about_fit=fit._about(),
    )


def add_check(parser: ArgumentParser) -> None:
    parser.add_argument("folder", metavar="DIR", help="the folder of a saved result")
    flags.add_jobs_option(parser)
    flags.add_options(parser, CheckSettings, "the check")
    flags.add_output_options(parser, default="the result's own folder")


def run_check(arguments: Namespace) -> None:
    result, folder = load(arguments.folder), user_path(arguments.out or arguments.folder)
    sampled_fits(result)
    for place in result._owners(folder) if isinstance(result, ResultSet) else [folder]:
        flags.check_room(arguments, place, Check)
    options = flags.given(arguments, CheckSettings)
    arguments.out = folder
    found = check(result, jobs=arguments.jobs, quiet=arguments.quiet, **options)
    flags.deliver(found, folder, arguments)
