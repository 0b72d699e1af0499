"""Cross-correlating two curves, with no fit."""

from argparse import SUPPRESS, ArgumentParser, Namespace
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from pixonbayes._runtime.arrays import frozen
from pixonbayes._runtime.calls import public_call
from pixonbayes._runtime.options import OptionTable, option
from pixonbayes.data.epochs import binned, paired
from pixonbayes.features.correlate import iccf
from pixonbayes.features.correlate.iccf import default_window
from pixonbayes.features.correlate.result import CorrelationResult
from pixonbayes.inference.settings import as_in_a_fit
from pixonbayes.io.reader import read_light_curves
from pixonbayes.output import command as flags
from pixonbayes.output.command import deliver, output_folder


@dataclass(frozen=True, kw_only=True)
class CorrelationSettings(OptionTable):
    lags: Sequence[float] | None = option(
        None, "where the peak is sought, in days (default: from the data)",
        float, ("LOW", "HIGH"), ascending=True, unit="d",
    )  # fmt: skip
    detrend: int = option(
        0, "order of a polynomial to take from each curve", int, ("N",), within=(0, 10)
    )
    time_range: Sequence[float] | None = as_in_a_fit("time_range")
    bin: float | None = as_in_a_fit("bin")
    draws: int = option(1000, "FR/RSS realisations", int, ("N",), within=(0, 1e6))
    seed: int = as_in_a_fit("seed")


@public_call
def cross_correlate(
    continuum: Any,
    line: Any,
    *,
    lags: Sequence[float] | None = None,
    detrend: int = 0,
    time_range: Sequence[float] | None = None,
    bin: float | None = None,
    draws: int = 1000,
    seed: int = 0,
    format: str | None = None,
    keep_flagged: bool = False,
    quiet: bool = False,
) -> CorrelationResult:
    """Find the centroid and the peak of the interpolated cross-correlation, with FR/RSS errors.

    Args:
        continuum, line: Each a `LightCurve`, or anything that `read_light_curve` reads.
        lags: Where the peak is sought, in days; by default, a fit's window with negative lags.
        detrend: The order of a polynomial to take from each curve first.
        time_range: Use only these epochs.
        bin: Average each curve's epochs in bins of this many days.
        draws: How many realisations of flux randomisation and random subset selection to make.
        seed: Equal seeds give equal results.
        format, keep_flagged: As for `read_light_curve`; a format applies where it fits.
        quiet: Print no warnings; the result still lists them.

    Example:
        >>> import pixonbayes as pb
        >>> made = pb.simulate(lag=10, span=120, cadence=(1, 2))
        >>> found = pb.cross_correlate(made.continuum, made.line, lags=(-10, 30), draws=200)
        >>> 8 < found.centroid.median < 12, found.r_max > 0.8
        (True, True)
    """
    settings = CorrelationSettings.among(locals())
    continuum, line = read_light_curves([continuum, line], format=format, keep_flagged=keep_flagged)
    pair = paired(continuum, line, settings.time_range)
    continuum, line = (binned(one, settings.bin) for one in pair)
    driver, echo = (iccf.detrended(one, settings.detrend) for one in (continuum, line))
    low, high = settings.lags or default_window(driver, echo)
    window = (low if settings.lags else min(low, -high / 2), high)
    rng = np.random.default_rng(settings.seed)
    found = iccf.cross_correlate(
        driver, echo, window, rng, draws=settings.draws, steps=iccf.FINE_STEPS
    )
    level = {} if settings.detrend else iccf.without_slopes(driver, echo, window, iccf.FINE_STEPS)
    return CorrelationResult(
        settings=asdict(settings) | {"lags": window},
        continuum=continuum,
        line=line,
        cross_correlation={name: frozen(one) for name, one in (vars(found) | level).items()},
        autocorrelation=iccf.autocorrelation(driver, found.lags[1] - found.lags[0]),
    )


def add_correlate(parser: ArgumentParser) -> None:
    flags.add_continuum(parser)
    parser.add_argument("line", metavar="LINE", help="likewise; PATH@NAME picks one curve")
    # It is accepted as by the other commands, but the work takes one core.
    parser.add_argument("--jobs", type=int, help=SUPPRESS)
    flags.add_options(parser, CorrelationSettings, "the correlation")
    flags.add_reading_options(parser)
    flags.add_output_options(parser)


def run_correlate(arguments: Namespace) -> None:
    folder = output_folder(arguments, "correlation", CorrelationResult)
    curves = flags.read(arguments, arguments.continuum, arguments.line)
    options = flags.given(arguments, CorrelationSettings)
    deliver(cross_correlate(*curves, quiet=arguments.quiet, **options), folder, arguments)
