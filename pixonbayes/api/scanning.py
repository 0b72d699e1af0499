"""Scanning one object's lags, with no sampling."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any, Unpack

import numpy as np
from threadpoolctl import threadpool_limits

from pixonbayes._plumbing.arrays import frozen
from pixonbayes._plumbing.messages import InputError, ranked
from pixonbayes._plumbing.reporting import Reporter
from pixonbayes.analysis.intercalibration import check_reference
from pixonbayes.analysis.survey.likelihood import lag_cells, tabulate
from pixonbayes.analysis.survey.line import Line
from pixonbayes.api.options import ScanOptions
from pixonbayes.data.light_curve import LightCurve
from pixonbayes.io.reader import read_light_curves
from pixonbayes.problem import window
from pixonbayes.problem.curves import prepare_curve, prepare_pair
from pixonbayes.problem.scanning import ScanSettings, check_size, driver_of, line_of
from pixonbayes.results.scan import Scan

# Another object's line, on this one's clock, with that object's options.
Stranger = tuple[LightCurve, ScanSettings]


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
        **options: `time_range`, `bin`, `trend`, `drift`, `calibrate`, `reference` and `redshift`
            are as in `fit`. `robust` is on. `continuum_mean` and `line_mean` stand in for the
            curves' own mean fluxes.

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
        found = scan_pair(continuum, line, settings)
    Reporter(quiet).warn(found.warnings)
    return found


def _stranger(continuum: LightCurve, line: LightCurve, settings: ScanSettings) -> Line:
    """Prepare another object's line as its own scan does."""
    line, found = prepare_curve(line, settings.of_a_fit())
    check_size(continuum, line)
    return line_of(line, found, settings)[0]


def scan_pair(
    continuum: LightCurve,
    line: LightCurve,
    settings: ScanSettings,
    strangers: Sequence[Stranger] | None = None,
) -> Scan:
    """Scan a line. Given `strangers`, even none, add the controls that a survey needs."""
    check_reference(settings.reference, continuum, line)
    driving, line, calibration = prepare_pair(continuum, line, settings.of_a_fit())
    check_size(driving, line)
    driver, notices = driver_of(driving, calibration.get("continuum"), settings)
    own, more = line_of(line, calibration.get("line"), settings)
    cells = lag_cells(driver, own)
    try:
        likelihood = tabulate(driver, own, cells)
        unrelated = None
        if strangers is not None:
            unrelated = frozen(tabulate(replace(driver, observed=False), own, cells).cells)
    except np.linalg.LinAlgError:
        raise InputError(
            f"{line.name}: its likelihood cannot be computed. Check for errors that are far too "
            "small, and for mean fluxes in other units than the curves'."
        ) from None
    mismatched = np.zeros((len(strangers or ()), *likelihood.cells.shape), np.float32)
    for table, (other, its) in zip(mismatched, strangers or (), strict=True):
        # If it fails, its own row says why. Here it counts neither for an echo nor against one.
        with suppress(InputError, np.linalg.LinAlgError):
            table[:] = tabulate(driver, _stranger(driving, other, its), cells).cells
    lags = 10**likelihood.log_lags
    return Scan(
        name=line.name,
        likelihood=likelihood,
        overlap=frozen(window.shares_seen(driving, line, lags)),
        mismatched=frozen(mismatched),
        unrelated=unrelated,
        settings=settings,
        notices=ranked([*notices, *more]),
    )
