"""Fitting one line, or one series of spectra."""

from dataclasses import asdict, replace
from typing import Any, Unpack, cast

from pixonbayes._runtime.messages import InputError
from pixonbayes._runtime.options import check_names
from pixonbayes._runtime.progress import Reporter
from pixonbayes.data.light_curve import LightCurve
from pixonbayes.data.spectra import Spectra
from pixonbayes.features.fit import stages
from pixonbayes.features.fit.assemble import Fitted
from pixonbayes.features.fit.result import Result
from pixonbayes.inference.options import FitOptions, SamplingOptions, names_of, takes_settings
from pixonbayes.inference.settings import Settings
from pixonbayes.io.reader import read_light_curves


@takes_settings
def fit(
    continuum: Any,
    line: Any,
    *,
    format: str | None = None,
    keep_flagged: bool = False,
    quiet: bool = False,
    **options: Unpack[FitOptions],
) -> Result:
    """Find the transfer function Ψ in line(t) = background + ∫ Ψ(τ) continuum(t − τ) dτ.

    Args:
        continuum, line: Each a `LightCurve`, or anything that `read_light_curve` reads.
        format, keep_flagged: As for `read_light_curve`; a format applies where it fits.
        quiet: Print no progress or warnings; the result still lists its warnings.

    Example:
        >>> import pixonbayes as pb
        >>> made = pb.simulate(lag=10, span=120, cadence=(1, 2))
        >>> result = pb.fit(made.continuum, made.line, lags=(0, 30), step=2, quiet=True)
        >>> 8 < result.lag["centroid"].median < 12
        True
        >>> lower, upper = result.band(0.95)
    """
    settings = Settings.of(options)
    continuum, line = read_light_curves(
        [continuum, line], format=format, keep_flagged=keep_flagged, calibrate=settings.calibrate
    )
    return run(continuum, line, settings, Reporter(quiet))


@takes_settings
def sample(best: Fitted, *, quiet: bool = False, **options: Unpack[SamplingOptions]) -> Fitted:
    """Sample the posterior on the pixon map of an earlier result, such as `fit(sample=False)`.

    Options that are not given keep the values that `best` has.

    Example:
        >>> import pixonbayes as pb
        >>> made = pb.simulate(lag=10, span=120, cadence=(1, 2))
        >>> best = pb.fit(made.continuum, made.line, lags=(0, 30), step=2, sample=False, quiet=True)
        >>> result = pb.sample(best, seed=2, quiet=True)
        >>> result.draws["psi"].shape[2:]
        (16,)
    """
    check_names(options, names_of(SamplingOptions))
    if best.joint:
        raise InputError(
            f"{best.line.name} was fitted jointly with other lines, which this would leave out. "
            "Call fit_many with joint=True again, or fit for this line alone."
        )
    settings, reporter = Settings.of(asdict(best.settings) | dict(options)), Reporter(quiet)
    with stages.linear_algebra(*best._inputs()):
        result = stages.sample_posterior(best._problem(settings), best, reporter)
    reporter.warn(result.warnings)
    return cast(Fitted, result)


def run(
    continuum: LightCurve,
    line: LightCurve | Spectra,
    settings: Settings,
    reporter: Reporter,
    **known: Any,
) -> Result:
    """Fit, and give the result any fields that are already `known`."""
    with stages.linear_algebra(continuum, line):
        problem = stages.prepare(continuum, line, settings, reporter)
        problem, result = stages.find_map(problem, settings.basis)
        result, start = replace(result, **known), problem.settings.start_size
        reporter.say(f"{result.n_pixon:.1f} pixons, from a starting size of {start:.3g} d")
        if settings.sample:
            result = stages.sample_posterior(problem, result, reporter)
    reporter.warn(result.warnings)
    return result
