"""The widths of a line, from its spectra alone."""

from typing import Any

from pixonbayes._runtime.messages import Reporter
from pixonbayes.features.widths.profiles import Profiles, intervals_of
from pixonbayes.inference.settings import Settings
from pixonbayes.io.spectra_reader import read_spectra
from pixonbayes.output.quantities import Interval


def line_widths(
    spectra: Any,
    *,
    resolution: float | None = None,
    line_centre: Any = None,
    redshift: float | None = None,
    seed: int = 0,
    quiet: bool = False,
) -> dict[str, Interval]:
    """Return `rms_dispersion`, `rms_fwhm`, `mean_dispersion` and `mean_fwhm`, in rest-frame km/s.

    The rms profile is less its noise and nightly errors. Each `best_fit` is the data's own value,
    and the intervals come from resampling the epochs. A width that cannot be measured is NaN.

    Args:
        spectra: As for `fit2d`: one line, with the continuum already subtracted.
        resolution: The instrument's FWHM in km/s, which is taken off in quadrature.
        line_centre, redshift: As for `fit2d`, if the bins are wavelengths.
        seed: For the resampling.
        quiet: Print no warnings.

    Example:
        >>> import pixonbayes as pb
        >>> spectra = pb.simulate("disc", span=120, cadence=(1, 2)).line
        >>> widths = pb.line_widths(spectra, resolution=500)
        >>> 1700 < widths["rms_dispersion"].median < 2100
        True
    """
    settings = Settings(redshift=redshift, seed=seed)
    series = read_spectra(spectra, line_centre=line_centre, redshift=settings.redshift)
    profiles = Profiles.of(series, resolution, settings.seed)
    Reporter(quiet).warn([*series.notices, *profiles.notices()])
    return intervals_of(profiles)
