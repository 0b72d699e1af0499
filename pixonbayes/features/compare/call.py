"""Comparing pixon bases by their evidence, and testing for an echo."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any, Unpack

from pixonbayes._runtime.arrays import Array
from pixonbayes._runtime.calls import public_call
from pixonbayes._runtime.messages import InputError, Reporter
from pixonbayes._runtime.options import check_names
from pixonbayes._runtime.workers import gather
from pixonbayes.features.compare.result import Comparison
from pixonbayes.features.fit import assemble, stages
from pixonbayes.features.fit.result import Result
from pixonbayes.inference.evidence import Evidence, Verdict
from pixonbayes.inference.options import ComparisonOptions, names_of, takes_settings
from pixonbayes.inference.settings import OPTIONS, Settings
from pixonbayes.io.reader import read_light_curves
from pixonbayes.model.responses.pixons import PROFILES

# The error in ln Z that is aimed for. It changes a basis's weight by a sixth.
_TOLERANCE = 0.17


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
    check_names(options, names_of(ComparisonOptions))
    settings, reporter = Settings.of(options), Reporter(quiet)
    names = [bases] if isinstance(bases, str) else PROFILES if bases is None else bases
    names = [OPTIONS["basis"].checked("bases", name) for name in names]
    if not names:
        raise InputError(f"bases is empty. Choose from {', '.join(PROFILES)}.")

    continuum, line = read_light_curves(
        [continuum, line], format=format, keep_flagged=keep_flagged, calibrate=settings.calibrate
    )
    with stages.linear_algebra(continuum, line):
        posed = stages.prepare(continuum, line, settings, reporter)
        no_echo = stages.weigh_no_echo(posed.problem)
        iccf = stages.correlate(posed.problem) if settings.sample else None
    tasks = {name: partial(_fit, posed.varied(basis=name), no_echo, iccf) for name in names}
    found, failures = gather(tasks, jobs, reporter, "bases")
    ranked = sorted(found, key=lambda name: -found[name][1].ln_z)
    fits = {name: found[name][0] for name in ranked}
    return Comparison(
        fits=fits,
        evidence={name: found[name][1] for name in ranked},
        no_echo=no_echo,
        failures=failures,
    )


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
