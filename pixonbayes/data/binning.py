"""Averaging a dense series in bins of time."""

from typing import Any

import numpy as np

from pixonbayes._runtime.arrays import Array
from pixonbayes._runtime.messages import InputError, Notice
from pixonbayes.data.light_curve import LightCurve
from pixonbayes.data.limits import MIN_EPOCHS
from pixonbayes.data.spectra import Series

# Days. An epoch on the edge between two bins falls in the later, however it was rounded.
_ROUNDING = 1e-7


def binned(series: Series, days: float | None) -> Series:
    """Return each telescope's weighted means in bins of `days`, or for None the series itself.

    The edges are whole multiples of `days`, so binning again changes nothing.
    """
    if days is None:
        return series
    labels = series.labels if isinstance(series, LightCurve) else None
    telescope = np.unique([0] * len(series) if labels is None else labels, return_inverse=True)[1]
    keys = np.array([telescope, np.floor((series.time + _ROUNDING) / days)])
    order = np.argsort(telescope, kind="stable")
    starts = np.flatnonzero(np.diff(keys[:, order], prepend=np.nan).any(axis=0))
    if len(starts) == len(series):
        return series
    if (count := len(np.unique(keys[1]))) < MIN_EPOCHS:
        raise InputError(
            f"{series.name}: its epochs fill only {count} bins of {days:g} d, and a fit needs at "
            f"least {MIN_EPOCHS}. Give a shorter --bin."
        )
    flux, error = (one.reshape(len(series), -1)[order] for one in (series.flux, series.error))
    time, flux, error = _means(series.time[order], flux, error, starts)
    shape = (-1, *series.flux.shape[1:])
    message = (
        f"{series.name}: its {len(series)} epochs were averaged in bins of {days:g} d, which "
        f"leaves {len(time)}."
    )
    changes: dict[str, Any] = {} if labels is None else {"labels": labels[order][starts]}
    changes |= {"time": time, "flux": flux.reshape(shape), "error": error.reshape(shape)}
    changes["notices"] = (*series.notices, Notice("epochs-binned", message))
    return series._replace(**changes)  # type: ignore[return-value]


def _means(time: Array, flux: Array, error: Array, starts: Array) -> tuple[Array, Array, Array]:
    """Average the runs of epochs that begin at `starts`. Fluxes have a last axis of channels.

        mean = Σ weight flux / Σ weight,   its error = √(excess Σ weight² error²) / Σ weight

    An epoch's weight is its inverse variance, which its channels share so that they keep one
    time. `excess` is the mean of (Δflux)² / (error₁² + error₂²) over the neighbours in a run, and
    at least 1. Unlike the scatter about the mean, it sees noise and not the source's own change.
    """

    def total(values: Array) -> Array:
        return np.add.reduceat(values.astype(float), starts, axis=0)

    seen = np.isfinite(error)
    unit = np.median(error[seen])  # Squares of fluxes in cgs units can overflow.
    variance = np.where(seen, error / unit, 0.0) ** 2
    weight = seen.sum(axis=1) / variance.sum(axis=1)
    weights = weight[:, None] * seen
    summed = np.where(total(seen) > 0, total(weights), np.nan)

    paired = seen & np.roll(seen, 1, axis=0)
    paired[starts] = False
    expected = np.where(paired, variance + np.roll(variance, 1, axis=0), np.inf)
    steps = ((flux - np.roll(flux, 1, axis=0)) / unit) ** 2 / expected
    excess = total(steps.sum(axis=1)) / np.maximum(total(paired.sum(axis=1)), 1)
    spread = np.sqrt(np.maximum(excess, 1)[:, None] * total(weights**2 * variance))
    mean_time = time[0] + total(weight * (time - time[0])) / total(weight)
    return mean_time, total(weights * flux) / summed, unit * spread / summed
