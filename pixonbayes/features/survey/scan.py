"""Scanning one object's lags, with no sampling."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any, Unpack

import numpy as np
from threadpoolctl import threadpool_limits

from pixonbayes._runtime.arrays import Array, frozen
from pixonbayes._runtime.calls import public_call
from pixonbayes._runtime.messages import InputError, Notice, ranked
from pixonbayes.data.light_curve import LightCurve
from pixonbayes.features.calibrate.intercalibration import Intercalibration, check_reference
from pixonbayes.features.fit.doubts import shared_errors
from pixonbayes.features.fit.problem import fit_alone, prepare_curve, prepare_pair
from pixonbayes.features.survey.likelihood import (
    Likelihood,
    ScannedContinuum,
    alone,
    correlations,
    lag_cells,
    tabulate,
)
from pixonbayes.features.survey.line import MOST_EPOCHS, MOST_SHARED_EPOCHS, ScannedLine, rough_walk
from pixonbayes.features.survey.scan_result import Scan, ScanOptions, ScanSettings, unseen
from pixonbayes.features.survey.shared_errors import CORRELATION_EDGES, SharedLine
from pixonbayes.inference import window
from pixonbayes.inference.noise_fit import quick_walk
from pixonbayes.io.reader import read_light_curves
from pixonbayes.model.curves import Terms
from pixonbayes.model.noise import partners
from pixonbayes.output.quantities import Interval

# The limit on the line's epochs times the longer curve's. Each lag needs arrays of that size.
_MOST_PAIRS = 20_000_000
# Lags that hold less of the posterior than this cannot change ln B by more.
_SLIGHT = 0.02
# So many quantiles stand for the posterior of the errors' correlation.
_QUANTILES = 2000


def driver_of(
    curve: LightCurve, calibration: Intercalibration | None, settings: ScanSettings
) -> tuple[ScannedContinuum, list[Notice]]:
    terms = _terms(calibration)
    scaled, walk, wild = fit_alone(curve, settings.robust, terms, best_walk=quick_walk)
    mean = settings.continuum_mean or _mean(curve, ~wild[0], "continuum")
    return ScannedContinuum(scaled, walk, mean / scaled.spread), _notices(curve, wild[0], settings)


def line_of(
    curve: LightCurve,
    calibration: Intercalibration | None,
    settings: ScanSettings,
    most_epochs: int = MOST_EPOCHS,
) -> tuple[ScannedLine, list[Notice]]:
    """Prepare a line. Its outliers are judged with no echo, so that they favour no lag."""
    terms = _terms(calibration)
    scaled, walk, wild = fit_alone(curve, settings.robust, terms, best_walk=rough_walk)
    level = (settings.line_mean or _mean(curve, ~wild[0], "line")) / scaled.spread
    notices = _notices(curve, wild[0], settings)
    if len(curve) > most_epochs:
        message = (
            f"{curve.name}: its {len(curve)} epochs were averaged in at most {most_epochs} bins, "
            "and the model with them. A fit may give a more precise lag."
        )
        notices.append(Notice("epochs-binned", message))
    model = ScannedLine(
        scaled,
        wild[0] & settings.robust,
        walk.scatter,
        level,
        settings.trend,
        settings.drift != "none",
        most_epochs,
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


# For a mismatched pair: another object's line, moved to this object's dates, with its own options.
BorrowedLine = tuple[LightCurve, ScanSettings]


@public_call
def scan(
    continuum: Any,
    line: Any,
    *,
    format: str | None = None,
    keep_flagged: bool = False,
    quiet: bool = False,
    **options: Unpack[ScanOptions],
) -> Scan:
    """Tabulate ln L over lag and responsivity, against no echo, for a compact response.

    Responsivity is the line's fractional change over the continuum's, so it needs both mean fluxes.
    A host's light makes it larger, and leaves the lag alone. Difference fluxes are refused unless
    their true means are given.

    Args:
        continuum, line: Each a `LightCurve`, or anything that `read_light_curve` reads.
        format, keep_flagged: As for `read_light_curve`; a format applies where it fits.
        quiet: Print no warnings; the result still lists them.
        **options: `time_range`, `bin`, `trend`, `drift`, `shared_errors`, `calibrate`,
            `reference` and `redshift` are as in `fit`. `robust` is on. `continuum_mean` and
            `line_mean` stand in for the curves' own mean fluxes.

    Example:
        >>> import pixonbayes as pb
        >>> made = pb.simulate(lag=10, span=120, cadence=(1, 3))
        >>> found = pb.scan(made.continuum, made.line)
        >>> 9 < found.lag.median < 12 and found.ln_bayes_factor_echo > 3
        True
    """
    settings = ScanSettings.of(options)
    continuum, line = read_light_curves(
        [continuum, line], format=format, keep_flagged=keep_flagged, calibrate=settings.calibrate
    )
    with threadpool_limits(1):
        return scan_pair(continuum, line, settings)


def _prepared(continuum: LightCurve, line: LightCurve, settings: ScanSettings) -> ScannedLine:
    """Prepare another object's line as its own scan does."""
    line, found = prepare_curve(line, settings.of_a_fit())
    check_size(continuum, line)
    return line_of(line, found, settings)[0]


def _correlation(probability: Array) -> tuple[Interval, Array]:
    """Return the interval of the errors' correlation, and even quantiles that stand for draws."""
    edges, below = CORRELATION_EDGES, np.cumsum(np.append(0, probability))
    draws = np.interp((np.arange(_QUANTILES) + 0.5) / _QUANTILES, below, edges)
    mode = (probability / np.diff(edges)).argmax()
    return Interval.of(edges[mode : mode + 2].mean(), draws[None]), draws


def _smoothness(unrelated: Likelihood) -> float:
    """Return what a line gains in ln Z over a mere drift, if it may also be as smooth as an echo.

    The two have even odds, as in a survey's verdict. A rough line gains nothing.
    """
    return max(0.0, float(np.logaddexp(0, alone(unrelated).ln_bayes_factor) - np.log(2)))


def scan_pair(
    continuum: LightCurve,
    line: LightCurve,
    settings: ScanSettings,
    borrowed: Sequence[BorrowedLine] | None = None,
) -> Scan:
    """Scan a line. In a survey, `borrowed` is a list, and the scan also gets the controls.

    Those are the tables of each borrowed line against this continuum, and of this line against
    a continuum that was not observed.
    """
    check_reference(settings.reference, continuum, line)
    driving, line, calibration = prepare_pair(continuum, line, settings.of_a_fit())
    check_size(driving, line)
    driver, notices = driver_of(driving, calibration.get("continuum"), settings)
    pairs = partners(driving.time, line.time) if settings.shared_errors == "auto" else None
    most = MOST_EPOCHS if pairs is None else MOST_SHARED_EPOCHS
    own, more = line_of(line, calibration.get("line"), settings, most)
    own = own if pairs is None else driver.sharing_with(own, pairs)
    cells, correlation = lag_cells(driver, own), None
    try:
        likelihood = tabulate(driver, own, cells)
        if isinstance(own, SharedLine):
            correlation, draws = _correlation(correlations(driver, own, likelihood))
            more += shared_errors(draws)
        overlap = window.shares_seen(driving, line, 10**likelihood.log_lags)
        unrelated = None
        if borrowed is not None or alone(likelihood).lag.probability @ unseen(overlap) > _SLIGHT:
            unrelated = tabulate(replace(driver, observed=False), own, cells)
    except np.linalg.LinAlgError:
        raise InputError(
            f"{line.name}: its likelihood cannot be computed. Check for errors that are far too "
            "small, and for mean fluxes in other units than the curves'."
        ) from None
    mismatched = np.zeros((len(borrowed or ()), *likelihood.cells.shape), np.float32)
    for table, (other, its) in zip(mismatched, borrowed or (), strict=True):
        # A line that fails is reported in its own row. Here its table stays flat.
        with suppress(InputError, np.linalg.LinAlgError):
            table[:] = tabulate(driver, _prepared(driving, other, its), cells).cells
    return Scan(
        name=line.name,
        likelihood=likelihood,
        overlap=frozen(overlap),
        mismatched=frozen(mismatched),
        unrelated=None if unrelated is None else frozen(unrelated.cells),
        smoothness=0.0 if unrelated is None else _smoothness(unrelated),
        error_correlation=correlation,
        settings=settings,
        notices=ranked([*notices, *more]),
    )
