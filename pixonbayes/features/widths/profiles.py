"""A line's mean and rms profiles, with their widths in each resampling of the epochs."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np
from scipy.signal import savgol_filter

from pixonbayes._runtime.arrays import Array, frozen
from pixonbayes._runtime.messages import InputError, Notice
from pixonbayes._runtime.options import Option
from pixonbayes._runtime.records import record
from pixonbayes.data.spectra import Spectra
from pixonbayes.features.widths.rms import variation

# Of a Gaussian.
FWHM_IN_SIGMAS = np.sqrt(8 * np.log(2))
# Noise lifts a profile's highest point, and so narrows its FWHM. A profile is smoothed until its
# noise is this share of its peak, but over no more than this share of its FWHM.
_QUIET, _WIDEST_SMOOTHING = 0.02, 0.4
# A profile has two peaks if its middle is below this share of the lower one.
_DIP = 0.95
# In σ, the most that an empty end may hold of the mean profile, and of the rms profile.
_EMPTY = (1.0, 2.5)
# A sum over the mean profile is real from so many σ.
_SURE = 4.0
# A parabola fitted to n points has this over n of one point's variance at its middle.
_PARABOLA_VARIANCE = 9 / 4


def dispersion(velocity: Array, profiles: Array) -> Array:
    """Return √(∫ (v − centre)² P dv / ∫ P dv) for each row P; zero if noise outweighs it."""
    flux = profiles * np.gradient(velocity)
    total = flux.sum(axis=-1, keepdims=True)
    share = flux / np.where(total > 0, total, np.nan)
    variance = share @ velocity**2 - (share @ velocity) ** 2
    return np.sqrt(np.maximum(variance, 0))


def within_line(mean: Array, rms: Array) -> Array:
    """Mark all the bins but the empty ones at each end, which would add only noise to a dispersion.

    An end is empty as far as the sums of both profiles over it are lost in their errors. The mean
    profile is many times the stronger, so it finds the end with little loss of rms flux.
    """

    def sigmas(rows: Array) -> Array:
        sums = np.cumsum(rows, axis=1)
        return sums[0] / sums.std(axis=0).clip(np.finfo(float).tiny)

    def empty_at_start(mean: Array, rms: Array) -> int:
        faint = (sigmas(mean) < _EMPTY[0]) & (sigmas(rms) < _EMPTY[1])
        # Beyond a trough, as where too much continuum was taken off, the mean is no guide.
        faint &= np.minimum.accumulate(sigmas(mean)) > -_SURE
        return int(np.flatnonzero(np.append(True, faint))[-1])

    place = np.arange(mean.shape[1])
    if not sigmas(mean)[-1] > _SURE:
        return place >= 0
    blue, red = empty_at_start(mean, rms), empty_at_start(mean[:, ::-1], rms[:, ::-1])
    return (place >= blue) & (place < len(place) - red)


def fwhm(velocity: Array, profiles: Array) -> Array:
    """Return the full width at half maximum of each row. The later rows resample the first.

    Each side's half-maximum point is the mean of two: the first that is met going out from the
    peak, and the first going in from the end. With two peaks, each side starts from its own.
    """
    smooth = _smoothed(profiles)
    middle = np.flatnonzero(smooth[0] >= smooth[0].max() / 2)
    if not middle.size:
        return np.full(len(profiles), np.nan)
    split = (middle[0] + middle[-1]) // 2
    sides, top = (slice(split, None, -1), slice(split, None)), smooth.max(axis=1)
    peaks = np.array([smooth[:, side].max(axis=1) for side in sides])
    peaks = np.where(smooth[:, split] < _DIP * peaks.min(axis=0), peaks, top)
    blue, red = (
        _fall(velocity[side], smooth[:, side], peak[:, None] / 2)
        for side, peak in zip(sides, peaks, strict=True)
    )
    return red - blue


def _smoothed(profiles: Array) -> Array:
    peak = profiles[0].max()
    if not peak > 0:
        return profiles
    bright = profiles[0] >= peak / 2
    # Differences between neighbours leave out what resampling does to the profile as a whole.
    noise = np.diff(profiles, append=0)[:, bright].var(axis=0).mean() / 2
    needed = _PARABOLA_VARIANCE * noise / (_QUIET * peak) ** 2
    window = int(min(needed, _WIDEST_SMOOTHING * bright.sum())) | 1
    return savgol_filter(profiles, window, 2) if window > 3 else profiles


def _fall(velocity: Array, sides: Array, half: Array) -> Array:
    """Return where each row, which runs outwards from the middle, falls through `half`."""
    place = np.arange(len(velocity) - 1)
    falls = (sides[:, :-1] >= half) & (sides[:, 1:] < half)
    falls &= place >= sides.argmax(axis=1)[:, None]
    drop = np.where(falls, sides[:, :-1] - sides[:, 1:], np.nan)
    crossing = velocity[:-1] + np.diff(velocity) * (sides[:, :-1] - half) / drop
    ends = (one.reduce(crossing, axis=1, initial=np.nan) for one in (np.fmin, np.fmax))
    return np.where(half[:, 0] > 0, sum(ends) / 2, np.nan)


RESOLUTION = Option(
    "the instrument's FWHM in km/s, to take off the line's widths", float, ("FWHM",),
    within=(0, 1e5),
)  # fmt: skip
WIDTHS = ("rms_dispersion", "rms_fwhm", "mean_dispersion", "mean_fwhm")
RESAMPLINGS = 1000
# An epoch is left out if its errors are this many times the usual ones.
_LOST_NIGHT = 3.0
# A width is given only if at least this share of the resamplings have one.
_ENOUGH = 0.9
# A profile that ends above this share of its peak is cut off, or has a continuum under it.
_BRIGHT_END = 0.25
# A dispersion whose error is over this share of it says little.
_ROUGH = 0.3
_FILLING_PASSES = 10


@record("profiles")
@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Profiles:
    """Profiles in the spectra's flux unit, on `velocity` in km/s.

    Attributes:
        mean, raw_rms: The plain mean and standard deviation over the epochs.
        rms, rms_error: The line's own rms, less noise and nightly errors, and its 1σ error.
        widths: In km/s, by name: the data's own value, and then each resampling's. A width that
            could not be measured is absent.
        resolution: The instrument's FWHM, which has been taken off the widths.
        persistent: False if the variation could not be told from nightly errors.
    """

    velocity: Array
    mean: Array
    raw_rms: Array
    rms: Array
    rms_error: Array
    widths: Mapping[str, Array]
    resolution: float
    persistent: bool

    @classmethod
    def of(cls, spectra: Spectra, resolution: float | None, seed: int) -> "Profiles":
        resolution = RESOLUTION.checked("resolution", resolution or 0.0)
        time, flux, error = _usable(spectra)
        count, rng = len(time), np.random.default_rng(seed)
        resampled = rng.multinomial(count, np.full(count, 1 / count), RESAMPLINGS)
        weights = np.vstack([np.ones(count), resampled]) / count
        varying = variation(time, flux, error, weights)
        mean = weights @ flux
        rms = varying.rms * within_line(mean, varying.rms)
        seen = {
            f"{kind}_{measure.__name__}": measure(spectra.velocity, rows)
            for kind, rows in (("rms", rms), ("mean", mean))
            for measure in (dispersion, fwhm)
        }
        broadest = np.fmax(seen["mean_dispersion"][0], seen["rms_dispersion"][0])
        if 0 < broadest * FWHM_IN_SIGMAS < resolution:
            raise InputError(
                f"{spectra.name}: a resolution of {resolution:g} km/s is broader than the line. "
                "Give the instrument's FWHM in km/s, and not its resolving power."
            )
        widths = {name: _intrinsic(name, one, resolution, rng) for name, one in seen.items()}
        return cls(
            velocity=spectra.velocity,
            mean=frozen(flux.mean(axis=0)),
            raw_rms=frozen(flux.std(axis=0)),
            rms=frozen(varying.rms[0]),
            rms_error=frozen(varying.rms.std(axis=0)),
            widths={name: frozen(one) for name, one in widths.items() if one.size},
            resolution=resolution,
            persistent=varying.persistent,
        )

    def notices(self) -> list[Notice]:
        return [Notice("widths-unsure", message) for message in self._misgivings()]

    def _misgivings(self) -> Iterator[str]:
        if not self.rms.any():
            yield "The spectra vary no more than their noise, so there is no rms profile."
        elif not self.persistent:
            yield (
                "The spectra's variation does not last from one epoch to the next, so nightly "
                "errors may be in the rms profile. Compare its widths with the mean profile's."
            )
        sought = WIDTHS if self.rms.any() else WIDTHS[2:]
        if missing := [name for name in sought if name not in self.widths]:
            yield (
                f"These widths could not be measured: {', '.join(missing)}. The profile is too "
                "noisy, or does not fall to half its peak. Give the whole line and little else."
            )
        if (found := self.widths.get("rms_dispersion")) is not None:
            if found[0] < np.median(np.diff(self.velocity)):
                yield "The rms dispersion is less than one bin. Give finer bins, or give a width."
            elif found.std() > _ROUGH * found[0]:
                yield "The rms dispersion is mostly noise. Cut empty bins from the spectra's ends."
        for name, profile, error in (("mean", self.mean, 0), ("rms", self.rms, self.rms_error)):
            end = (profile - 2 * error)[[0, -1]].max()
            if f"{name}_dispersion" in self.widths and end > _BRIGHT_END * profile.max():
                yield (
                    f"The {name} profile ends at {end / profile.max():.0%} of its peak, so its "
                    "widths depend on the cut. Subtract the continuum, and give the whole line."
                )


def _intrinsic(name: str, seen: Array, resolution: float, rng: np.random.Generator) -> Array:
    """Take the resolution off in quadrature. Return nothing if the width cannot be measured.

    That is exact for a dispersion. For a FWHM it is so only if the line is Gaussian, and one with
    steep sides needs no correction at all. So there the correction counts as an error too.
    """
    blur = resolution if name.endswith("fwhm") else resolution / FWHM_IN_SIGMAS
    found = np.isfinite(seen)
    if not (seen[0] > blur and found.mean() >= _ENOUGH and np.median(seen[found]) > blur):
        return np.empty(0)
    width = np.sqrt(np.maximum(seen[found] ** 2 - blur**2, 0))
    if name.endswith("fwhm"):
        width[1:] += rng.normal(0, seen[0] - width[0], len(width) - 1)
    return np.maximum(width, 0)


def _usable(spectra: Spectra) -> tuple[Array, Array, Array]:
    """Return time, flux and error without lost nights, and with masked bins filled in.

    A masked bin gets its mean, plus the epoch's amount of the strongest pattern of variation.
    """
    error = np.where(np.isfinite(spectra.error), spectra.error, np.nan)
    usual = np.nanmedian(error, axis=0)
    badness = np.nanmedian(error / usual, axis=1)
    kept = badness <= _LOST_NIGHT * np.median(badness)
    error, flux = error[kept], spectra.flux[kept]
    seen = np.isfinite(error)
    if not seen.all():
        flux = np.where(seen, flux, usual * _strongest_pattern(flux / usual, seen))
    return spectra.time[kept], flux, np.where(seen, error, usual)


def _strongest_pattern(values: Array, seen: Array) -> Array:
    """Fit values = mean + score × pattern to those `seen`, by alternating least squares."""

    def average(terms: Array, axis: int) -> Array:
        return (terms * seen).sum(axis, keepdims=True) / seen.sum(axis, keepdims=True).clip(1)

    def slope(of: Array, on: Array, axis: int) -> Array:
        return average(of * on, axis) / average(on**2, axis).clip(np.finfo(float).tiny)

    mean = average(values, 0)
    score = np.linalg.svd((values - mean) * seen, full_matrices=False)[0][:, :1]
    for _ in range(_FILLING_PASSES):
        pattern = slope(values, score - average(score, 0), 0)
        mean = average(values - score * pattern, 0)
        # An epoch that shows little of the pattern must not be extrapolated far.
        score = slope(values - mean, pattern, 1).clip(-1, 1)
    return mean + score * pattern
