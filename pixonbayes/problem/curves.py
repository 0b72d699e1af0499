"""What is done to the curves before any echo is fitted, by a fit and by a scan alike."""

from collections.abc import Callable
from functools import partial
from typing import cast

import numpy as np

from pixonbayes._plumbing.arrays import Array
from pixonbayes._plumbing.messages import InputError, Notice
from pixonbayes.analysis.intercalibration import (
    Intercalibration,
    corrected,
    intercalibrate,
    telescopes_of,
)
from pixonbayes.data.binning import binned
from pixonbayes.data.light_curve import LightCurve
from pixonbayes.data.pairs import paired
from pixonbayes.data.spectra import Series
from pixonbayes.model.curves import ScaledCurves, Terms
from pixonbayes.model.drw import RandomWalk
from pixonbayes.pixon_loop import outliers
from pixonbayes.pixon_loop.walk_fit import fit_walk, walk_distances
from pixonbayes.problem.settings import Settings


def prepare_pair(
    continuum: LightCurve, line: Series, settings: Settings
) -> tuple[LightCurve, Series, dict[str, Intercalibration]]:
    """Return both curves on one clock, cut and binned as asked, and any intercalibration."""
    continuum, line = paired(continuum, line, settings.time_range)
    continuum, of_continuum = prepare_curve(continuum, settings)
    line, of_line = prepare_curve(line, settings)
    found = {"continuum": of_continuum, "line": of_line}
    calibration = {role: one for role, one in found.items() if one}
    if settings.calibrate and not calibration:
        message = (
            f"Neither {continuum.name} nor {line.name} names several telescopes in the epochs "
            "that were fitted, so nothing was intercalibrated."
        )
        notices = [*continuum.notices, Notice("not-calibrated", message)]
        continuum = continuum._replace(notices=notices)
    if len(line) < settings.trend + 5:
        raise InputError(
            f"{line.name}: {len(line)} epochs are too few for a trend of order "
            f"{settings.trend}. Lower the order."
        )
    return continuum, line, calibration


def prepare_curve(curve: Series, settings: Settings) -> tuple[Series, Intercalibration | None]:
    """Bin one curve, and bring its telescopes to one scale, as far as `settings` ask."""
    curve = binned(curve, settings.bin)
    names = telescopes_of(curve)
    if not (settings.calibrate and isinstance(curve, LightCurve) and len(names) > 1):
        return curve, None
    found = intercalibrate(curve, settings.reference if settings.reference in names else None)
    return cast(Series, corrected(curve, found.corrections)), found


def fit_alone(
    data: LightCurve,
    robust: bool,
    terms: Terms | None,
    flagged: Array | None = None,
    best_walk: Callable[[ScaledCurves], RandomWalk] = fit_walk,
) -> tuple[ScaledCurves, RandomWalk, Array]:
    """Return the scaled curve, its walk, and its outliers, which are found unless `flagged`."""
    fits: dict[bytes, tuple[ScaledCurves, RandomWalk]] = {}

    def fit(aside: Array) -> tuple[ScaledCurves, RandomWalk]:
        if aside.tobytes() not in fits:
            curve = ScaledCurves.of(data.time, data.flux, data.error, data.time[0], aside, terms)
            fits[aside.tobytes()] = curve, best_walk(curve)
        return fits[aside.tobytes()]

    def judge(aside: Array) -> outliers.Judge:
        return partial(walk_distances, *fit(aside))

    seen = np.ones((1, len(data)), bool)
    if flagged is None:
        flagged = (
            outliers.flag_refitting(judge, seen) if robust else outliers.flag(judge(~seen), seen)
        )
    return *fit(flagged & robust), flagged
