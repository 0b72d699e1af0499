"""A line's mean and rms profiles, with their widths in each resampling of the epochs.

The rms profile is that of the spectra, less noise and nightly errors. Those are new each night,
while the line changes slowly. So with `departure` the spectra less their mean, and `jitter` each
spectrum less the straight line between its neighbours,

    covariance = mean over the epochs of (departure departureᵀ − jitter jitterᵀ)

is that of the line alone, whether or not the stated errors are right, and however the bins share
them. The rms profile is the root of its diagonal. Taken as it stands, that root would turn noise
into a pedestal under the empty wings, and a dispersion weighs those most. So only the principal
components that stand above the noise are kept, and a bin's sign follows the first of them: where
the line does not vary, the profile then scatters about zero.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np
from scipy.signal import find_peaks, savgol_filter

from pixonbayes._runtime.arrays import Array, frozen
from pixonbayes._runtime.messages import InputError, Notice
from pixonbayes._runtime.options import Option
from pixonbayes._runtime.records import record
from pixonbayes.data.spectra import SPEED_OF_LIGHT, Spectra
from pixonbayes.output.quantities import Interval, Reported

# Noise alone gives the covariance eigenvalues of both signs, and the negative ones reach further.
# A component is kept if it exceeds the most negative by this factor.
_ABOVE_NOISE = 1.5
_MOST_COMPONENTS = 4
# In σ: noise seldom passes its usual largest singular value by this much.
_NOISE_MARGIN = 1.3
# A bin's variation, or the line's persistence from night to night, is real from so many σ.
_SURE_BIN, _SURE_PERSISTENCE = 4.0, 2.5


@dataclass(frozen=True)
class Variation:
    """`rms` has a row for each row of weights. If the variation is not `persistent`, it cannot be
    told from nightly errors, and only the stated noise has been taken off. If none stands out from
    the noise, it is zero."""

    rms: Array
    persistent: bool


def variation(time: Array, flux: Array, error: Array, weights: Array) -> Variation:
    """Take `flux` and `error` as (epoch, bin). Each row of `weights` over the epochs sums to 1,
    and the first is even."""
    noise = np.sqrt(np.mean(error**2, axis=0))
    departure = (flux - flux.mean(axis=0)) / noise
    scores, sizes, _ = np.linalg.svd(departure, full_matrices=False)
    if not _stands_out(sizes, departure.shape):
        return Variation(np.zeros((len(weights), len(noise))), persistent=False)
    persistent = _persists(scores[:, 0])
    jitter = _jitter(time, departure) if persistent else np.zeros_like(departure)

    def covariance_times(vectors: Array, weights: Array) -> Array:
        """Return covariance @ vectors for each row of weights, as (row, bin, vector)."""
        mean = weights @ departure
        product = -mean[:, :, None] * (mean @ vectors)[:, None, :]
        for sign, values in ((1, departure), (-1, jitter)):
            columns = [(weights * score) @ values for score in (values @ vectors).T]
            product += sign * np.stack(columns, axis=-1)
        return product if persistent else product - vectors

    values, vectors = np.linalg.eigh((departure.T @ departure - jitter.T @ jitter) / len(time))
    above = (values > -_ABOVE_NOISE * values[0]).sum() if persistent else 1
    kept = vectors[:, ::-1][:, : np.clip(above, 1, _MOST_COMPONENTS)]
    kept = kept * np.where(noise @ kept < 0, -1, 1)
    # Within the kept components, covariance = product @ inv(keptᵀ @ product) @ productᵀ.
    product = covariance_times(kept, weights)
    variances, turns = np.linalg.eigh(kept.T @ product)
    loadings = product @ turns / np.sqrt(np.where(variances > 0, variances, np.inf))[:, None, :]
    size = np.linalg.norm(loadings, axis=-1)
    first = product[..., 0] / np.sqrt(np.abs(variances[:, -1:]))
    sure = size[0] > _SURE_BIN * np.sqrt(kept.shape[1]) * first.std(axis=0)
    return Variation(noise * size * np.where(sure, 1, np.sign(first)), persistent)


def _jitter(time: Array, values: Array) -> Array:
    """Return each epoch less its neighbours' interpolation, scaled to keep the variance of noise.

    The first and last epochs are compared with their one neighbour.
    """
    gaps = np.diff(time) + np.finfo(float).tiny
    earlier = np.concatenate([[0], gaps[1:] / (gaps[:-1] + gaps[1:]), [1]])[:, None]
    later = 1 - earlier
    expected = earlier * np.roll(values, 1, axis=0) + later * np.roll(values, -1, axis=0)
    return (values - expected) / np.sqrt(1 + earlier**2 + later**2)


def _stands_out(sizes: Array, shape: tuple[int, ...]) -> bool:
    """Whether the first singular value exceeds noise's largest, σ (√n_epochs + √n_bins).

    σ is measured in the others, since the stated errors may be wrong.
    """
    epochs, bins = shape
    sigma = np.sqrt((sizes[1:] ** 2).sum() / ((epochs - 2) * (bins - 1)))
    return bool(sizes[0] > sigma * (np.sqrt(epochs - 1) + np.sqrt(bins) + _NOISE_MARGIN))


def _persists(score: Array) -> bool:
    """Whether the strongest pattern of variation is correlated from one epoch to the next."""
    # The score has unit length and zero mean. For noise, this is then −1/n ± 1/√n.
    correlation, count = score[1:] @ score[:-1], len(score)
    return bool((correlation + 1 / count) * np.sqrt(count) > _SURE_PERSISTENCE)


# Of a Gaussian.
FWHM_IN_SIGMAS = np.sqrt(8 * np.log(2))
# Noise lifts a profile's highest point, and so narrows its FWHM. A profile is smoothed until its
# noise is this share of its peak, but over no more than this share of its FWHM.
_QUIET, _WIDEST_SMOOTHING = 0.02, 0.4
# A profile has two peaks if its middle is below this share of the lower one.
_DIP = 0.95
# A lesser peak sets its side of the FWHM from a share of the highest that lies in this range.
_SECOND_PEAK = (0.15, 0.35)
# A profile stands on a pedestal if its outer tenths are above zero, the next tenths are under 1.4
# times as high, and a straight line under it has widened its dispersion over 1.2 times.
_END_PARTS, _LEVEL, _WIDENED = 10, 1.4, 1.2
# No broad line has so small a FWHM in km/s, and hardly any has so large a one in Å.
_NARROWEST = 400.0
# In σ, the most that an empty end may hold of the mean profile, and of the rms profile.
_EMPTY = (1.0, 2.5)
# A sum over the mean profile is real from so many σ.
_SURE = 4.0
# A parabola fitted to n points has this over n of one point's variance at its middle.
_PARABOLA_VARIANCE = 9 / 4
RESOLUTION = Option(
    "the instrument's FWHM in km/s, to take off the line's widths", float, ("FWHM",),
    within=(0, 1e5), unit="km/s",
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
# A FWHM whose resamplings differ by this factor is in effect two answers.
_TWO_WIDTHS = 2.0
_FILLING_PASSES = 10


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
    # No height divides a second peak from a bump. So each resampling draws its own, and a width
    # that hangs on the choice has a wide interval.
    least = np.append(np.mean(_SECOND_PEAK), np.linspace(*_SECOND_PEAK, len(smooth) - 1))
    for peak, dip in _side_peaks(smooth):
        outwards = slice(dip, None, 1 if peak > dip else -1)
        height = smooth[:, outwards].max(axis=1)
        edge = _fall(velocity[outwards], smooth[:, outwards], height[:, None] / 2)
        edge = np.where(height > least * top, edge, np.nan)
        blue, red = np.where(edge < blue, edge, blue), np.where(edge > red, edge, red)
    return red - blue


def _side_peaks(smooth: Array) -> Iterator[tuple[int, int]]:
    """Yield the bin of each lesser peak that stands above the noise, and of the dip inside it."""
    profile = smooth[0]
    main = int(profile.argmax())
    for peak in find_peaks(profile, height=_SECOND_PEAK[0] * profile[main])[0]:
        first, last = sorted([peak, main])
        dip = first + int(profile[first : last + 1].argmin())
        rise = smooth[:, peak] - smooth[:, dip]
        if profile[dip] < _DIP * profile[peak] and rise[0] > _SURE * rise.std():
            yield int(peak), dip


def _has_pedestal(velocity: Array, profiles: Array) -> bool:
    """Tell whether a profile levels off above zero at its ends, by enough to widen it much."""
    count = len(velocity) // _END_PARTS
    if not count:
        return False
    ends = [profiles[:, part].mean(axis=1) for part in (slice(count), slice(-count, None))]
    inner = np.hstack([profiles[0, count : 2 * count], profiles[0, -2 * count : -count]]).mean()
    level = np.mean(ends, axis=0)
    if not (level[0] > _SURE * level.std() and inner < _LEVEL * level[0]):
        return False
    if min(end[0] for end in ends) < level[0] / 2:  # One end alone is a wing, or another line.
        return False
    straight = np.linspace(ends[0][0], ends[1][0], len(velocity))
    seen, bare = dispersion(velocity, np.array([profiles[0], profiles[0] - straight]))
    return not seen < _WIDENED * bare


def _check_velocities(spectra: Spectra) -> None:
    """Refuse bins that cannot be velocities in km/s about a line's centre."""
    low, high = spectra.velocity[[0, -1]]
    bins = f"{spectra.name}: its bins run from {low:.6g} to {high:.6g}"
    if max(-low, high) > SPEED_OF_LIGHT:
        raise InputError(
            f"{bins} km/s, beyond the speed of light. If they are in m/s, say so in the heading, "
            "as 'velocity [m/s]'. If they are a whole spectrum, use extract."
        )
    profile = spectra.flux.sum(axis=0) / np.isfinite(spectra.error).sum(axis=0)
    bright = profile - profile.min() >= np.ptp(profile) / 2
    if low > 0 and np.gradient(spectra.velocity)[bright].sum() < _NARROWEST:
        raise InputError(
            f"{bins}, so they seem to be wavelengths and not velocities. Give the line's rest "
            "wavelength as line_centre, with the redshift, and head such a column 'wavelength'."
        )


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
        resolution = RESOLUTION.checked("resolution", 0.0 if resolution is None else resolution)
        _check_velocities(spectra)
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
        for kind, rows in (("rms", varying.rms), ("mean", mean)):
            if _has_pedestal(spectra.velocity, rows):
                seen[f"{kind}_dispersion"][:] = seen[f"{kind}_fwhm"][:] = np.nan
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
                "noisy, or does not fall to zero. Subtract the continuum, as extract does, and "
                "give the whole line and little else."
            )
        if (found := self.widths.get("rms_dispersion")) is not None:
            if found[0] < np.median(np.diff(self.velocity)):
                yield "The rms dispersion is less than one bin. Give finer bins, or give a width."
            elif found.std() > _ROUGH * found[0]:
                yield "The rms dispersion is mostly noise. Cut empty bins from the spectra's ends."
        for name in (one for one in self.widths if one.endswith("fwhm")):
            low, high = np.percentile(self.widths[name], [5, 95])
            if high > _TWO_WIDTHS * low > 0:
                yield (
                    f"The {name} may be anything from {low:.0f} to {high:.0f} km/s, as it hangs on "
                    "a weak second peak or on noise. The dispersion is the safer width."
                )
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


def intervals_of(profiles: Profiles) -> dict[str, Interval]:
    found = {name: Interval.of(one[0], one[None, 1:]) for name, one in profiles.widths.items()}
    return {name: found.get(name, Interval(math.nan)) for name in WIDTHS}


def width_quantities(widths: Mapping[str, Interval]) -> list[Reported]:
    """Declare the widths of a line. One that could not be measured is null, and is not shown."""
    kinds = {"dispersion": "Dispersion", "fwhm": "FWHM"}
    return [
        Reported(
            name,
            f"{kinds[kind]} of the {profile} profile",
            widths.get(name),
            "km / s",
            key=f"line_widths/{name}",
        )
        for name in WIDTHS
        for profile, kind in [name.split("_")]
    ]
