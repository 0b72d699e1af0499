"""A series of spectra on one velocity grid, checked at the door."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from pixonbayes._runtime.arrays import Array, frozen
from pixonbayes._runtime.messages import InputError, Notice, listing
from pixonbayes._runtime.records import record
from pixonbayes.data.clocks import MJD, TimeSeries, rounding_doubts
from pixonbayes.data.light_curve import LightCurve, check_epochs
from pixonbayes.data.reading import (
    MAX_CELLS,
    MIN_EPOCHS,
    Reading,
    are_dates,
    as_floats,
    kind_of,
    resolution,
    unit_name,
    unit_of,
)

MIN_BINS = 2
SPEED_OF_LIGHT = 299_792.458  # km/s
# Bins are the same if they differ by less than this share of their width, as by rounding.
_SAME = 0.01
# The most by which an epoch's bins may be wider or narrower than the grid's, as a factor.
_WIDTHS = 1.5
# The least share of the grid that an epoch must reach.
_OVERLAP = 0.5


def on_one_grid(
    time: Array, epochs: Sequence[Array], name: str
) -> tuple[Array, Array, Array, tuple[Notice, ...]]:
    """Return the grid, the flux and error by epoch and bin, and a notice if any were resampled.

    Each of `epochs` has three rows: its bins' places, fluxes and errors. The grid is the middle
    one of those with most bins. What an epoch does not cover is NaN.
    """
    epochs = [one[:, np.argsort(one[0])] for one in epochs]
    most = max(one.shape[1] for one in epochs)
    if len(epochs) * most > MAX_CELLS:
        raise InputError(f"{name} is over the limit of {MAX_CELLS:,} cells. Bin the data.")
    fullest = [index for index, one in enumerate(epochs) if one.shape[1] == most]
    chosen = sorted(fullest, key=lambda index: epochs[index][0].mean())[len(fullest) // 2]
    grid = epochs[chosen][0]
    cube, moved = np.full((2, len(epochs), most), np.nan), 0
    for index, (places, *values) in enumerate(epochs):
        position = np.interp(places, grid, np.arange(most), left=-1, right=-1)
        nearest = np.where(places > grid[-1], most - 1, position.round().clip(0)).astype(int)
        width = np.gradient(grid)[nearest] if most > 1 else 0.0
        if np.all(np.abs(places - grid[nearest]) <= _SAME * width):
            cube[:, index, nearest] = values
            continue
        inside = np.mean((grid >= places[0]) & (grid <= places[-1]))
        if inside < _OVERLAP or not 1 / _WIDTHS < _step(places) / _step(grid) < _WIDTHS:
            raise InputError(
                f"{name}: the epochs at times {time[chosen]:.10g} and {time[index]:.10g} are on "
                "very different grids. Resample all spectra to one grid, and mark absent bins "
                "with NaN or a negative error."
            )
        cube[:, index], moved = _interpolated(grid, places, np.array(values)), moved + 1
    if not moved:
        return grid, cube[0], cube[1], ()
    covered = np.flatnonzero(np.isfinite(cube[1]).sum(axis=0) >= min(MIN_EPOCHS, len(epochs)))
    kept = slice(covered[0], covered[-1] + 1) if covered.size else slice(None)
    message = (
        f"{name}: {moved} of {len(epochs)} epochs were interpolated linearly to the bins of the "
        f"one at time {time[chosen]:.10g}."
    )
    return grid[kept], cube[0, :, kept], cube[1, :, kept], (Notice("spectra-resampled", message),)


def _step(places: Array) -> float:
    return float(np.median(np.diff(places))) if len(places) > 1 else np.inf


def _interpolated(grid: Array, places: Array, values: Array) -> Array:
    """Return flux and error on `grid`, from the two nearest bins if both are sound.

    Errors are interpolated as they stand. A mean of two bins is less noisy than either, but its
    neighbours then share that noise, so a sum over bins is no better known than before.
    """
    values = np.where(np.isfinite(values).all(axis=0) & (values[1] >= 0), values, np.nan)
    left = (np.searchsorted(places, grid) - 1).clip(0, len(places) - 2)
    gap = np.diff(places)[left]
    fraction = (grid - places[left]) / gap
    shares = np.array([fraction, fraction.clip(0, 1)])
    found = values[:, left] + shares * (values[:, left + 1] - values[:, left])
    # An end bin reaches half its width beyond its centre, and nothing reaches across a hole.
    is_covered = (np.abs(fraction - 0.5) <= 1) & (gap < _WIDTHS * np.gradient(grid))
    return np.where(is_covered, found, np.nan)


@record("series_of_spectra")
@dataclass(frozen=True, eq=False, init=False, repr=False)
class Spectra(TimeSeries):
    """Line profiles with 1σ errors, sorted by time and by velocity.

    A bin with a NaN, or with a negative or infinite error, is masked: it is stored as flux 0
    and error ∞, so that it has no weight. Epochs that are masked throughout are dropped.

    Args:
        time: Epochs in days, observed frame, shape (n_epoch,).
        velocity: Bin centres in km/s, positive to the red, shape (n_bin,); or each epoch's
            own, shape (n_epoch, n_bin), which are then interpolated to one grid.
        flux: Flux densities in any linear unit, shape (n_epoch, n_bin).
        error: Standard errors in the unit of `flux`, shape (n_epoch, n_bin).
        name: What messages and figures call this series.
        notices: Doubts raised while reading it.
        time_origin, reading: As for `LightCurve`.

    Example:
        >>> import pixonbayes as pb
        >>> seen = pb.simulate("disc", bins=6, span=100).line
        >>> spectra = pb.Spectra(seen.time, seen.velocity, seen.flux, seen.error)
        >>> len(spectra.rebin(2).velocity)
        3
    """

    velocity: Array

    def __init__(
        self,
        time: ArrayLike,
        velocity: ArrayLike,
        flux: ArrayLike,
        error: ArrayLike,
        *,
        name: str = "spectra",
        notices: Iterable[Notice] = (),
        time_origin: float | None = None,
        reading: Reading | None = None,
    ) -> None:
        if (kind := kind_of(unit_name(flux))) != "flux":
            raise InputError(f"{name}: the spectra are in {kind}. Give linear flux densities.")
        vars(self).update(time_origin=MJD if are_dates(time) else time_origin, reading=reading)
        notices = [*notices, *rounding_doubts(resolution(time, "day"), name)]
        time = as_floats(time, f"{name}: time", "day")
        velocity = as_floats(velocity, f"{name}: velocity", "km/s")
        error = as_floats(error, f"{name}: error", unit_of(flux))
        flux = as_floats(flux, f"{name}: flux")
        _check_axes(time, velocity, flux, error, name)
        if velocity.ndim == 2:
            epochs = np.stack([velocity, flux, error], axis=1)
            velocity, flux, error, resampled = on_one_grid(time, list(epochs), name)
            notices += resampled

        seen = np.isfinite(flux) & np.isfinite(error) & (error >= 0)
        kept = np.flatnonzero(seen.any(axis=1))
        check_epochs(time[kept], name)
        _check_bins(time, velocity, flux, error, seen, name)
        if len(kept) < len(time):
            message = f"{name}: dropped {len(time) - len(kept)} epochs with every bin masked."
            notices.append(Notice("rows-dropped", message))

        epochs, bins = kept[np.argsort(time[kept], kind="stable")], np.argsort(velocity)
        flux, error = np.where(seen, flux, 0.0), np.where(seen, error, np.inf)
        vars(self).update(time=frozen(time[epochs]), velocity=frozen(velocity[bins]))
        flux, error = (frozen(one[np.ix_(epochs, bins)]) for one in (flux, error))
        vars(self).update(flux=flux, error=error, name=name, notices=tuple(notices))

    def __repr__(self) -> str:
        return f"Spectra({self.name!r}, {len(self)} epochs, {len(self.velocity)} bins)"

    def total(self) -> LightCurve:
        """Return the sum over the bins, with masked ones filled from the mean profile."""
        seen = np.isfinite(self.error)
        flux = np.where(seen, self.flux, _mean_profile(self.flux, seen)).sum(axis=1)
        error = np.hypot.reduce(self.error, axis=1, where=seen, initial=0)
        return LightCurve(self.time, flux, error, name=self.name, time_origin=self.time_origin)

    def rebin(self, factor: int) -> "Spectra":
        """Return the mean flux density of each `factor` adjacent bins; the last may have fewer.

        Where some of a group are masked, the others give the departure from the mean profile,
        which is then added to the whole group's mean. A sloping profile so causes no bias.
        """
        most = len(self.velocity) // MIN_BINS
        if not isinstance(factor, int | np.integer) or not 1 <= factor <= most:
            raise InputError(
                f"{self.name}: cannot rebin {len(self.velocity)} bins by {factor}. "
                f"Give a whole number from 1 to {most}."
            )
        starts = np.arange(0, len(self.velocity), factor)

        def total(values: Array) -> Array:
            return np.add.reduceat(values.astype(float), starts, axis=-1)

        seen = np.isfinite(self.error)
        profile = _mean_profile(self.flux, seen)
        size = total(np.ones(len(self.velocity)))
        count = np.where(total(seen) > 0, total(seen), np.nan)
        flux = total(profile) / size + total((self.flux - profile) * seen) / count
        error = np.sqrt(total(np.where(seen, self.error, 0.0) ** 2)) / count
        velocity = total(self.velocity) / size
        return self._replace(velocity=velocity, flux=flux, error=error)


def _mean_profile(flux: Array, seen: Array) -> Array:
    """Return each bin's mean, allowing for the brightness of the epochs at which it is masked."""
    profile = flux.sum(axis=0) / seen.sum(axis=0)
    brightness = ((flux - profile) * seen).sum(axis=1) / seen.sum(axis=1)
    return ((flux - brightness[:, None]) * seen).sum(axis=0) / seen.sum(axis=0)


def _check_axes(time: Array, velocity: Array, flux: Array, error: Array, name: str) -> None:
    shape = (*time.shape, *velocity.shape[-1:])
    grids = (shape[1:], shape)
    if (
        time.ndim != 1
        or flux.ndim != 2
        or velocity.shape not in grids
        or not (flux.shape == error.shape == shape)
    ):
        raise InputError(
            f"{name}: time, velocity, flux and error have shapes {time.shape}, {velocity.shape}, "
            f"{flux.shape} and {error.shape}. Give flux and error with one row an epoch and one "
            "column a bin."
        )
    if not (np.isfinite(time).all() and np.isfinite(velocity).all()):
        raise InputError(f"{name}: a time or a velocity is NaN or infinite. Remove or correct it.")
    check_epochs(time, name)
    if velocity.shape[-1] < MIN_BINS or np.diff(np.sort(velocity)).min() == 0:
        raise InputError(
            f"{name}: spectra need at least {MIN_BINS} bins, each at its own velocity. "
            "Remove repeated bins, or fit a single bin as a light curve."
        )


def _check_bins(
    time: Array, velocity: Array, flux: Array, error: Array, seen: Array, name: str
) -> None:
    if (zeros := np.argwhere(seen & (error == 0))).size:
        raise InputError(
            f"{name}: the error is zero in {len(zeros)} bins, first at time "
            f"{time[zeros[0, 0]]:.10g} and {velocity[zeros[0, 1]]:.0f} km/s. Give positive "
            "errors, or a negative one to mask a bin."
        )
    if (empty := seen.sum(axis=0) < MIN_EPOCHS).any():
        raise InputError(
            f"{name}: the bins at {listing([f'{v:.0f}' for v in velocity[empty]], most=8)} km/s "
            f"have no data, or fewer than {MIN_EPOCHS} unmasked epochs. Remove those bins."
        )
    values = np.where(seen, flux, np.nan)
    if np.all(np.nanmin(values, axis=0) == np.nanmax(values, axis=0)):
        raise InputError(
            f"{name}: the flux is constant in every bin, so it holds no lag. "
            "Check that each epoch has its own spectrum."
        )
