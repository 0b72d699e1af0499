"""Fitting one line against one continuum."""

from typing import Any, Unpack

from pixonbayes._runtime.calls import public_call
from pixonbayes._runtime.messages import Reporter
from pixonbayes.features.fit import stages
from pixonbayes.features.fit.result import Result
from pixonbayes.inference.settings import FitOptions, Settings, takes_settings
from pixonbayes.io.reader import read_light_curves


@public_call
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
    reporter = Reporter(quiet)
    with stages.linear_algebra(continuum, line):
        best = stages.find_best(stages.prepare(continuum, line, settings, reporter))
        result = stages.best_result(best)
        if settings.sample:
            result = stages.sample_posterior(best.problem, result, stages.start_of(best), reporter)
    return result
