"""From checked curves and options to the likelihood of a scan."""

from dataclasses import dataclass

import numpy as np

from pixonbayes._plumbing.arrays import Array
from pixonbayes._plumbing.messages import InputError, Notice
from pixonbayes._plumbing.options import OptionTable, option, options_of
from pixonbayes.analysis.intercalibration import Intercalibration
from pixonbayes.analysis.survey.echoes import Driver
from pixonbayes.analysis.survey.line import MOST_EPOCHS, Line, rough_walk
from pixonbayes.data.light_curve import LightCurve
from pixonbayes.model.curves import Terms
from pixonbayes.pixon_loop.walk_fit import quick_walk
from pixonbayes.problem.curves import fit_alone
from pixonbayes.problem.settings import Settings, as_in_a_fit

# The line's epochs, times those of the longer curve. Each lag needs arrays of this size.
_MOST_PAIRS = 20_000_000
_MEAN = (1e-300, np.inf)


@dataclass(frozen=True, kw_only=True)
class ScanSettings(OptionTable):
    """The checked options of one scan."""

    time_range: tuple[float, float] | None = as_in_a_fit("time_range")
    bin: float | None = as_in_a_fit("bin")
    trend: int = as_in_a_fit("trend")
    drift: str = as_in_a_fit("drift")
    robust: bool = option(True, "set outliers aside", bool)
    calibrate: bool = as_in_a_fit("calibrate")
    reference: str | None = as_in_a_fit("reference")
    redshift: float | None = as_in_a_fit("redshift")
    continuum_mean: float | None = option(
        None, "the quasar's own mean continuum flux (default: the curve's mean)", float, ("FLUX",),
        within=_MEAN,
    )  # fmt: skip
    line_mean: float | None = option(
        None, "the broad line's mean flux (default: the curve's mean)", float, ("FLUX",),
        within=_MEAN,
    )  # fmt: skip

    def __post_init__(self) -> None:
        super().__post_init__()
        self.of_a_fit()

    def of_a_fit(self) -> Settings:
        return Settings.among(vars(self))


SCAN_OPTIONS = options_of(ScanSettings)


def driver_of(
    curve: LightCurve, calibration: Intercalibration | None, settings: ScanSettings
) -> tuple[Driver, list[Notice]]:
    terms = _terms(calibration)
    scaled, walk, wild = fit_alone(curve, settings.robust, terms, best_walk=quick_walk)
    mean = settings.continuum_mean or _mean(curve, ~wild[0], "continuum")
    return Driver(scaled, walk, mean / scaled.spread), _notices(curve, wild[0], settings)


def line_of(
    curve: LightCurve, calibration: Intercalibration | None, settings: ScanSettings
) -> tuple[Line, list[Notice]]:
    """Outliers are judged with no echo, so that they favour no lag and no continuum."""
    terms = _terms(calibration)
    scaled, walk, wild = fit_alone(curve, settings.robust, terms, best_walk=rough_walk)
    level = (settings.line_mean or _mean(curve, ~wild[0], "line")) / scaled.spread
    notices = _notices(curve, wild[0], settings)
    if len(curve) > MOST_EPOCHS:
        message = (
            f"{curve.name}: its {len(curve)} epochs were averaged in at most {MOST_EPOCHS} bins, "
            "and the model with them. A fit may give a more precise lag."
        )
        notices.append(Notice("epochs-binned", message))
    model = Line(
        scaled,
        wild[0] & settings.robust,
        walk.scatter,
        level,
        settings.trend,
        settings.drift != "none",
    )
    return model, notices


def check_size(continuum: LightCurve, line: LightCurve) -> None:
    if len(line) * max(len(line), len(continuum)) > _MOST_PAIRS:
        raise InputError(
            f"{line.name}: {len(line):,} epochs against {len(continuum):,} of the continuum are "
            "too many for a scan. Use --bin, or give a time range."
        )


def _terms(calibration: Intercalibration | None) -> Terms | None:
    return calibration.terms if calibration else None


def _mean(curve: LightCurve, kept: Array, role: str) -> float:
    """Return the mean flux, unless it is too near zero to be that of a whole source."""
    flux, noise = curve.flux[kept], np.median(curve.error[kept])
    varies = np.sqrt(max(flux.var() - np.mean(curve.error[kept] ** 2), 0))
    if flux.mean() <= max(varies, 3 * noise / np.sqrt(len(flux))):
        raise InputError(
            f"{curve.name}: the mean flux, {flux.mean():.3g}, is small beside the spread of "
            f"{flux.std():.3g}, as in difference fluxes. A responsivity needs the true mean: "
            f"give it as {role}_mean."
        )
    return float(flux.mean())


def _notices(curve: LightCurve, wild: Array, settings: ScanSettings) -> list[Notice]:
    if not wild.any():
        return list(curve.notices)
    action = "They were set aside." if settings.robust else "They were kept."
    message = f"{curve.name} has outliers at {wild.sum()} of {len(curve)} epochs. {action}"
    return [*curve.notices, Notice("outliers", message)]
