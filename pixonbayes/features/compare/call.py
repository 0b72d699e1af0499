"""Comparing pixon bases, or set shapes, by their evidence, and testing for an echo."""

from argparse import ArgumentParser, Namespace
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, TypeVar, Unpack

from pixonbayes._runtime.arrays import Array
from pixonbayes._runtime.calls import public_call
from pixonbayes._runtime.messages import InputError, Reporter
from pixonbayes._runtime.options import check_names
from pixonbayes._runtime.workers import gather
from pixonbayes.features.compare.result import Comparison, Ranking, ShapeComparison
from pixonbayes.features.fit import assemble, stages
from pixonbayes.features.fit.result import Result
from pixonbayes.inference.evidence import Evidence, Verdict
from pixonbayes.inference.settings import (
    OPTIONS,
    ComparisonOptions,
    Settings,
    names_of,
    takes_settings,
)
from pixonbayes.io.reader import read_light_curves
from pixonbayes.model.responses.pixons import PROFILES
from pixonbayes.model.responses.shapes import FORMS, FREE, Shape
from pixonbayes.output import command as flags
from pixonbayes.output.command import deliver, output_folder

# The error in ln Z that is aimed for. It changes a basis's weight by a sixth.
_TOLERANCE = 0.17
Ranked = TypeVar("Ranked", bound=Ranking)


@public_call
@takes_settings
def compare_bases(
    continuum: Any,
    line: Any,
    *,
    bases: Sequence[str] | None = None,
    jobs: int | None = None,
    format: str | None = None,
    keep_flagged: bool = False,
    quiet: bool = False,
    **options: Unpack[ComparisonOptions],
) -> Comparison:
    """Fit each basis, compute its evidence, and compare them with each other and with no echo.

    Args:
        continuum, line: Each a `LightCurve`, or anything that `read_light_curve` reads.
        bases: The bases to compare; all of them by default.
        jobs: How many processes to use; one for each core by default. Results do not depend on it.
        format, keep_flagged: As for `read_light_curve`; a format applies where it fits.
        quiet: Print no progress or warnings; the result still lists its warnings.

    Example:
        >>> import pixonbayes as pb
        >>> made = pb.simulate(lag=10, span=120, cadence=(1, 2))
        >>> options = {"lags": (0, 30), "step": 2, "sample": False, "jobs": 1, "quiet": True}
        >>> bases = ["gaussian", "triangle"]
        >>> comparison = pb.compare_bases(made.continuum, made.line, bases=bases, **options)
        >>> sorted(comparison.weights), comparison.ln_bayes_factor_echo > 3
        (['gaussian', 'triangle'], True)
    """
    names = [bases] if isinstance(bases, str) else PROFILES if bases is None else bases
    if not (names := [OPTIONS["basis"].checked("bases", name) for name in names]):
        raise InputError(f"bases is empty. Choose from {', '.join(PROFILES)}.")
    reading = {"format": format, "keep_flagged": keep_flagged}
    return _ranked(Comparison, names, [continuum, line], reading, options, jobs, Reporter(quiet))


@public_call
@takes_settings
def compare_shapes(
    continuum: Any,
    line: Any,
    *,
    shapes: Sequence[str] | None = None,
    jobs: int | None = None,
    format: str | None = None,
    keep_flagged: bool = False,
    quiet: bool = False,
    **options: Unpack[ComparisonOptions],
) -> ShapeComparison:
    """Fit set shapes and the free form, and compare their evidence with that of no echo.

    Args:
        continuum, line: Each a `LightCurve`, or anything that `read_light_curve` reads.
        shapes: Each a built-in shape's name or a `Shape`; all the built-in shapes by default.
        jobs, format, keep_flagged, quiet: As for `compare_bases`.

    Example:
        >>> import pixonbayes as pb
        >>> made = pb.simulate(lag=10, span=120, cadence=(2, 4))
        >>> options = {"lags": (0, 30), "step": 2, "sample": False, "jobs": 1, "quiet": True}
        >>> found = pb.compare_shapes(made.continuum, made.line, shapes=["gaussian"], **options)
        >>> sorted(found.weights), found.verdict.split(":")[0]
        (['free', 'gaussian'], 'One peak is enough')
    """
    asked = [shapes] if isinstance(shapes, str) else FORMS if shapes is None else shapes
    names = [Settings.of({"shape": name}).shape for name in (FREE, *asked)]
    if len({name.casefold() for name in names}) < len(set(map(_identity, names))):
        raise InputError("Two of the shapes have the same name. Give each its own.")
    if set(names) == {FREE}:
        raise InputError(f"shapes names no set shape. Choose from {', '.join(FORMS)}.")
    reading = {"format": format, "keep_flagged": keep_flagged}
    return _ranked(
        ShapeComparison, names, [continuum, line], reading, options, jobs, Reporter(quiet)
    )


def _identity(name: str) -> object:
    return id(name) if isinstance(name, Shape) else name


def _ranked(
    kind: type[Ranked], names: Sequence[str], sources: Sequence[Any], reading: Mapping[str, Any],
    options: Mapping[str, Any], jobs: int | None, reporter: Reporter,
) -> Ranked:  # fmt: skip
    """Fit the line with each of `names` as its basis, or as its shape, on the same lags."""
    check_names(options, names_of(ComparisonOptions))
    settings = Settings.of(options)
    continuum, line = read_light_curves(sources, **reading, calibrate=settings.calibrate)
    with stages.linear_algebra(continuum, line):
        posed = stages.prepare(continuum, line, settings, reporter)
        no_echo = stages.weigh_no_echo(posed.problem)
        iccf = stages.correlate(posed.problem) if settings.sample else None
    tasks = {str(k): partial(_fit, posed.varied(**{kind._ONE: k}), no_echo, iccf) for k in names}
    found, failures = gather(tasks, jobs, reporter, kind._SEVERAL)
    order = sorted(found, key=lambda name: -found[name][1].ln_z)
    fits, evidence = ({name: found[name][part] for name in order} for part in (0, 1))
    return kind(fits=fits, evidence=evidence, no_echo=no_echo, failures=failures)


def _fit(
    posed: stages.Posed, no_echo: Evidence, iccf: Mapping[str, Array] | None
) -> tuple[Result, Evidence]:
    """Fit one model, and sample it if `iccf` is given. All models share that and `no_echo`."""
    with stages.linear_algebra(posed.problem.continuum, posed.problem.line):
        best = stages.find_best(posed)
        problem, result, start = best.problem, stages.best_result(best), stages.start_of(best)
        evidence = stages.weigh_echo(problem, start, lambda _: _TOLERANCE)
        if iccf is None:
            return result, evidence
        (chain,) = stages.draw_chains(problem, start, Reporter(quiet=True))
        verdict = stages.try_trend(problem, start, Verdict(evidence, no_echo))
        return assemble.sampled(result, problem, chain, iccf, **verdict.fields()), evidence


def add_compare(parser: ArgumentParser) -> None:
    flags.add_continuum(parser)
    parser.add_argument("line", metavar="LINE", help="likewise")
    choices = ", ".join(OPTIONS["basis"].choices)
    models = parser.add_mutually_exclusive_group()
    models.add_argument(
        "--bases", "--basis", nargs="+", metavar="NAME", help=f"any of {choices} (default: all)"
    )
    words = f"compare set shapes with the free form instead: {', '.join(FORMS)} (default: all)"
    models.add_argument("--shapes", "--shape", nargs="*", metavar="NAME", help=words)
    flags.add_jobs_option(parser)
    flags.add_options(
        parser, Settings, "the fits", without=OPTIONS.keys() - names_of(ComparisonOptions)
    )
    flags.add_reading_options(parser)
    flags.add_output_options(parser)


def run_compare(arguments: Namespace) -> None:
    kind: type[Ranking] = Comparison
    compare: Callable[..., Ranking] = partial(compare_bases, bases=arguments.bases)
    if arguments.shapes is not None:
        kind, compare = ShapeComparison, partial(compare_shapes, shapes=arguments.shapes or None)
    folder = output_folder(arguments, "compare", kind)
    comparison = compare(
        *flags.read(arguments, arguments.continuum, arguments.line),
        jobs=arguments.jobs,
        quiet=arguments.quiet,
        **flags.given(arguments, Settings),
    )
    deliver(comparison, folder, arguments)
