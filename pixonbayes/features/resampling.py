"""The second stage alone, for a fit or a map."""

from dataclasses import asdict
from typing import Any, Unpack

from pixonbayes._runtime.calls import public_call
from pixonbayes._runtime.messages import InputError, Reporter
from pixonbayes._runtime.options import check_names
from pixonbayes.features.fit import stages
from pixonbayes.features.fit.assemble import Fitted
from pixonbayes.features.maps.call import sample_map
from pixonbayes.features.maps.result import MapResult
from pixonbayes.inference.settings import SamplingOptions, Settings, names_of, takes_settings


@public_call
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
        problem = best._problem(settings)
        start = stages.warm_up([problem], [best.best])
        second_stage: Any = sample_map if isinstance(best, MapResult) else stages.sample_posterior
        return second_stage(problem, best, start, reporter)
