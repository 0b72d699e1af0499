"""Fitting a series of spectra. A map adds to a fit's stages its bins, and the fit of their sum."""

from argparse import ArgumentParser, Namespace
from dataclasses import replace
from typing import Any, Unpack

import numpy as np

from pixonbayes._runtime.arrays import frozen
from pixonbayes._runtime.calls import public_call
from pixonbayes._runtime.messages import Reporter
from pixonbayes.data.epochs import paired
from pixonbayes.data.spectra import Spectra
from pixonbayes.features.fit import assemble, free_form, stages
from pixonbayes.features.fit.problem import Best, Problem
from pixonbayes.features.fit.values import BestFit, Reconstruction
from pixonbayes.features.maps.result import MapResult
from pixonbayes.features.widths.profiles import RESOLUTION, Profiles
from pixonbayes.inference.sampling.warm_up import Start
from pixonbayes.inference.settings import FitOptions, Settings, takes_settings
from pixonbayes.io.reader import read_light_curve
from pixonbayes.io.spectra_reader import read_spectra
from pixonbayes.model.processes import NightlyError
from pixonbayes.output import command as flags
from pixonbayes.output.command import deliver, output_folder


@public_call
@takes_settings
def fit2d(
    continuum: Any,
    spectra: Any,
    *,
    line_centre: Any = None,
    rebin: int = 1,
    resolution: float | None = None,
    format: str | None = None,
    keep_flagged: bool = False,
    quiet: bool = False,
    **options: Unpack[FitOptions],
) -> MapResult:
    """Find the velocity-delay map Ψ(v, τ), with one continuum shared by all velocities.

    Args:
        continuum: A `LightCurve`, or anything that `read_light_curve` reads.
        spectra: A `Spectra`, a file, a long table, or arrays (time, velocity, flux, error) with
            fluxes of shape (n_epochs, n_bins) and velocities in km/s.
        line_centre: The line's rest wavelength, if the bins are observed wavelengths: a number
            in their unit, or an Astropy quantity.
        rebin: How many adjacent bins to average into one.
        resolution: The instrument's FWHM in km/s, to take off the line's widths.
        format, keep_flagged: As for `read_light_curve`, for the continuum.
        quiet: Print no progress or warnings; the result still lists its warnings.

    Example:
        >>> import pixonbayes as pb
        >>> made = pb.simulate("disc", bins=6, span=120, cadence=(1, 2))
        >>> options = {"lags": (0, 36), "step": 3, "sample": False, "quiet": True}
        >>> pb.fit2d(made.continuum, made.line, **options).map.shape
        (6, 13)
    """
    settings = Settings.of(options)
    series = read_spectra(spectra, line_centre=line_centre, redshift=settings.redshift)
    continuum = read_light_curve(
        continuum, format=format, keep_flagged=keep_flagged, calibrate=settings.calibrate
    )
    _, used = paired(continuum, series, settings.time_range)
    profiles = Profiles.of(used, resolution, settings.seed)
    if "rms_dispersion" not in profiles.widths:
        settings.check_mass_has_width()
    series = replace(series.rebin(rebin), notices=(*series.notices, *profiles.notices()))
    reporter = Reporter(quiet)
    with stages.linear_algebra(continuum, series):
        best = stages.find_best(stages.prepare(continuum, series, settings, reporter))
        result = best_map(best, profiles)
        if settings.sample:
            result = sample_map(best.problem, result, stages.start_of(best), reporter)
    return result


def best_map(found: Best, profiles: Profiles | None = None) -> MapResult:
    problem, echo = found.problem, found.problem.echo
    assert isinstance(problem.line, Spectra)
    values, others = assemble.described(found, stages.correlate(problem, draws=0))
    others["_coordinates"]["velocity"] = problem.line.velocity
    in_bins, sizes = echo.images(free_form.pixon_map(problem, values).size)
    spacing = np.gradient(problem.line.velocity)[:, None]
    values |= {"pixon_size_map": sizes, "pixon_velocity_size_map": in_bins * spacing}
    if "nightly_error" in values:
        errors = echo.noise.split(found.expansion.hidden.shared)[echo.processes.index(NightlyError)]
        values |= {"nightly_scales": 1 + errors, "redundancy": echo.redundancy}
        others["line"] = _with_shared_errors(others["line"], problem, BestFit.of(values))
    spectra = assemble.channels_of(problem, found.expansion)
    return MapResult(best=BestFit.of(values), spectra=spectra, _measured=profiles, **others)


def sample_map(problem: Problem, best: MapResult, start: Start, reporter: Reporter) -> MapResult:
    """Draw the chain. The summed line's own fit gives the verdict, and a centroid to compare."""
    (chain,) = stages.draw_chains(problem, start, reporter)
    reporter.say("fitting the summed line, as a check")
    continuum, spectra = best._inputs()
    posed = stages.Posed(
        Problem.build(continuum, spectra.total(), for_summed_line(problem.settings))
    )
    summed = stages.find_best(stages.without_outliers(posed))
    its_start = stages.start_of(summed)
    (its_chain,) = stages.draw_chains(summed.problem, its_start, reporter)
    alone = assemble.sampled(assemble.best_fit(summed, {}), summed.problem, its_chain, {})
    return assemble.sampled(
        best,
        problem,
        chain,
        stages.correlate(problem),
        summed_line_centroid=alone.lag["centroid"],
        _measured=best._measured,
        **stages.judge_echo(summed.problem, its_start).fields(),
    )


def for_summed_line(settings: Settings) -> Settings:
    """Return a map's settings, less those that were chosen for its bins or need their width."""
    return replace(settings, start_size=None, refine=None, likelihood=None, virial_factor=None)


def _with_shared_errors(summed: Reconstruction, problem: Problem, best: BestFit) -> Reconstruction:
    """In the summed line, what the bins share is noise: move it from the model to the errors."""
    mean = problem.echo.line.offset.sum()
    variance = best["redundancy"] * summed.total_error**2 + (best["nightly_error"] * mean) ** 2
    predicted = summed.predicted - (best["nightly_scales"] - 1) * mean
    return replace(summed, predicted=frozen(predicted), total_error=frozen(np.sqrt(variance)))


def add_fit2d(parser: ArgumentParser) -> None:
    flags.add_continuum(parser)
    parser.add_argument(
        "spectra",
        metavar="SPECTRA",
        help="a table of time, velocity (or wavelength), flux and error; a list of one file a "
        "night, with dates; or BRAINS's format",
    )
    parser.add_argument(
        "--line-centre", type=float, metavar="WAVELENGTH", help="the line's rest wavelength"
    )
    parser.add_argument("--rebin", type=int, default=1, metavar="N", help="average each N bins")
    parser.add_argument("--resolution", type=float, metavar="FWHM", help=RESOLUTION.help)
    flags.add_options(parser, Settings, "the fit", spectra=True)
    flags.add_reading_options(parser)
    flags.add_output_options(parser)


def run_fit2d(arguments: Namespace) -> None:
    folder = output_folder(arguments, "fit2d", MapResult)
    with flags.spare_core(arguments):
        result = fit2d(
            flags.read(arguments, arguments.continuum)[0],
            arguments.spectra,
            line_centre=arguments.line_centre,
            rebin=arguments.rebin,
            resolution=arguments.resolution,
            quiet=arguments.quiet,
            **flags.given(arguments, Settings),
        )
        deliver(result, folder, arguments)
