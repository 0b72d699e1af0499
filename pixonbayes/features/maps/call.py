"""Fitting a series of spectra."""

from dataclasses import replace
from typing import Any, Unpack

from pixonbayes._runtime.calls import public_call
from pixonbayes._runtime.messages import Reporter
from pixonbayes.data.epochs import paired
from pixonbayes.features.fit import stages
from pixonbayes.features.maps.result import MapResult
from pixonbayes.features.maps.stages import best_map, sample_map
from pixonbayes.features.widths.profiles import Profiles
from pixonbayes.inference.options import FitOptions, takes_settings
from pixonbayes.inference.settings import Settings
from pixonbayes.io.reader import read_light_curve
from pixonbayes.io.spectra_reader import read_spectra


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
