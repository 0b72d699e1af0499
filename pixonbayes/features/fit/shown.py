"""A fit's numbers as `plots` takes them.

Lags are divided by `stretch`, which is 1 + z for a figure in the rest frame.
"""

import re
from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from pixonbayes._runtime.arrays import Array
from pixonbayes._runtime.labels import short_label
from pixonbayes._runtime.messages import InputError
from pixonbayes.data.light_curve import LightCurve
from pixonbayes.features.fit.doubts import thinly_covered
from pixonbayes.features.fit.values import FitValues, Reconstruction
from pixonbayes.output.figures.look import About
from pixonbayes.output.figures.style import BAND_COLOURS
from pixonbayes.output.figures.values import Bands, Curve, Estimate, Lag, Transfer
from pixonbayes.output.intervals import Interval

_PATH = re.compile(r"^[/~]|\.[a-zA-Z]\w{1,6}(@|$)")


def estimate(interval: Interval, stretch: float = 1) -> Estimate:
    """Return an interval as figures take it."""
    interval = interval.scaled(1 / stretch)
    named = interval.as_dict().items()
    return Estimate(interval.value, {k: v for k, v in named if k.startswith(("lower", "upper"))})


def _by_level(bounds: Mapping[str, Array]) -> Bands:
    return {n: (bounds[f"lower{n}"], bounds[f"upper{n}"]) for n in BAND_COLOURS if bounds}


def name_of(curve: Reconstruction | LightCurve) -> str:
    """Name a curve, without the folders and suffix of any file that it came from."""
    return short_label(curve.name) if curve.reading or _PATH.search(curve.name) else curve.name


def unit_of(curve: Reconstruction | LightCurve) -> str:
    """Return the unit of a curve's flux, if its source gave one."""
    read = curve.reading
    return {"flux": read.unit, "magnitudes": "mJy if AB"}.get(read.read_as, "") if read else ""


def about(fits: Collection[FitValues], cautions: Iterable[str]) -> About:
    """Return the cautions, with the units and the redshift on which all the fits agree."""

    def agreed(values: Iterable[Any]) -> Any:
        return distinct.pop() if len(distinct := set(values)) == 1 else None

    units = {k: agreed(unit_of(getattr(fit, k)) for fit in fits) for k in ("continuum", "line")}
    return About(list(cautions), units, agreed(fit.settings.redshift for fit in fits))


def curve(curve: Reconstruction) -> Curve:
    whole = Curve(
        name=name_of(curve),
        unit=unit_of(curve),
        time=curve.time,
        flux=curve.flux,
        error=curve.total_error,
        residuals=curve.residuals,
        outlier=curve.outlier,
        labels=curve.labels,
        model_time=curve.model_time,
        model=curve.model,
        bands=_by_level(curve.bands),
        drift=curve.drift,
        drift_bands=_by_level(curve.drift_bands),
    )
    if curve.prompt is None:
        return whole
    flux, model = curve.flux - curve._prompt_at_epochs, curve.model - curve.prompt
    return replace(whole, less_prompt=replace(whole, flux=flux, model=model, bands={}))


def transfer(result: FitValues, stretch: float) -> Transfer:
    bands = {level: result.band(level / 100) for level in (BAND_COLOURS if result.draws else ())}
    return Transfer(
        lags=result.lags / stretch,
        best_fit=result.best_fit * stretch,
        median=result.median * stretch if result.draws else None,
        bands={n: (one.lower * stretch, one.upper * stretch) for n, one in bands.items()},
        thin=thinly_covered(result.overlap),
        centroid=estimate(result.lag["centroid"], stretch),
    )


def lag(result: FitValues, line: str, stretch: float) -> Lag:
    return Lag(
        line=line,
        span=(result.line.time[0], result.line.time[-1]),
        centroid=estimate(result.lag["centroid"], stretch),
        cross_correlation=estimate(iccf, stretch) if (iccf := result._iccf_centroid) else None,
    )


def truth(truth: tuple[Array, Array], stretch: float) -> Array:
    message = "truth must be (lags, psi): two arrays of numbers, of the same length."
    try:
        pair = np.asarray(truth, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(message) from error
    if pair.ndim != 2 or len(pair) != 2:
        raise InputError(message)
    return pair * [[1 / stretch], [stretch]]
