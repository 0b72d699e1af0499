"""Matching each spectrum's shift, blur and scale to the others', over a narrow line.

Within the line's window, in pixels x, spectrum i is modelled as

    flux_i(x) = scale_i × blurred(reference, blur_i)(x − shift_i) + a_i + b_i x

where `blur` is the variance of a Gaussian kernel, and the reference is the mean of all the other
spectra, once matched. A spectrum that is sharper than the reference is itself blurred instead, and
has a negative `blur` (van Groningen & Wanders 1992).
"""

from typing import NamedTuple

import numpy as np
from scipy import ndimage
from scipy.special import ive, softmax

from pixonbayes._runtime.arrays import Array

# Each spectrum's Gauss-Newton steps in each round, after which the reference is rebuilt. The last
# starts from the likeliest shift and blur: one that followed the noise would raise the scale.
_STEPS = (4, 4, 2, 1)
# The reference has the blur of this quantile of the spectra, so that one bad night costs nothing.
# Spectra that are blurrier still have this share of their weight in it.
_WORST_SEEING, _BLURRIER = 0.85, 0.01
# One night in ten is expected to stray four times as far as the others do.
_SHARES, _STRAYS = np.array([0.9, 0.1]), np.array([1.0, 4.0])


class LineMatch(NamedTuple):
    """What the narrow line says of each spectrum.

    Attributes:
        values, errors: Rows of scale, shift and blur, with a column for each spectrum. The shift
            and the blur have been `weighed`.
        misfit: Each fit's reduced χ².
        residual: Each fit's rms residual, over the height of the line.
        reference: The line above its continuum.
    """

    values: Array
    errors: Array
    misfit: Array
    residual: Array
    reference: Array


def blurred(flux: Array, variance: float) -> Array:
    """Convolve with the discrete Gaussian, whose variance is exact even below one pixel².

    A negative variance changes nothing.
    """
    if variance <= 0:
        return flux
    reach = int(4 * np.sqrt(variance)) + 3
    kernel = ive(np.arange(-reach, reach + 1), variance)
    return ndimage.convolve1d(flux, kernel / kernel.sum(), mode="nearest")


def shifted(flux: Array, pixels: float) -> Array:
    """Move a spectrum to the red. A cubic spline blurs it far less than a straight line would."""
    return ndimage.shift(flux, pixels, order=3, mode="nearest")


def match_narrow_line(flux: Array, error: Array) -> LineMatch:
    """Fit every spectrum. Both arrays are (spectrum, pixel), and a masked pixel's error is ∞."""
    count, size = flux.shape
    straight = np.array([np.ones(size), np.linspace(-1, 1, size)])
    ends = np.abs(straight[1]) > 0.7
    lines = flux - flux[:, ends] @ np.linalg.pinv(straight[:, ends]) @ straight
    # A median gives a first reference that no bad spectrum can spoil.
    heights = np.maximum(np.sqrt(np.mean(lines**2, axis=1)), np.finfo(float).tiny)
    reference = np.median(lines / heights[:, None], axis=0) * np.median(heights)
    references = np.tile(reference, (count, 1))
    values = np.array([np.ones(count), np.zeros(count), np.zeros(count)])
    values[1] = [_best_whole_shift(one, reference) for one in lines]
    errors, misfit, residual = np.empty_like(values), np.empty(count), np.empty(count)
    for steps in _STEPS:
        for i in range(count):
            fitted = _fit(flux[i], error[i], references[i], straight, steps, *values[1:, i])
            values[:, i], errors[:, i], misfit[i], residual[i], lines[i] = fitted
        scale, shift, blur = values
        # A spectrum that fits badly, or whose line is faint, has little say in the reference.
        weights = (np.maximum(scale, 0) / errors[0]) ** 2
        weights = np.minimum(weights, np.quantile(weights, 0.75)) + 1e-12
        values[1:] = [weighed(*pair)[0] for pair in zip(values[1:], errors[1:], strict=True)]
        values[1] -= np.median(shift)
        values[2] -= np.quantile(blur, _WORST_SEEING)
        weights[blur > 2 * errors[2]] *= _BLURRIER
        aligned = np.array([blurred(shifted(lines[i], -shift[i]), -blur[i]) for i in range(count)])
        aligned *= (weights * np.median(scale) / np.where(scale > 0, scale, np.inf))[:, None]
        reference = aligned.sum(axis=0) / weights.sum()
        references = (aligned.sum(axis=0) - aligned) / (weights.sum() - weights)[:, None]
    return LineMatch(values, errors, misfit, residual, reference)


def _best_whole_shift(line: Array, reference: Array) -> int:
    shifts = np.arange(-(len(line) // 4), len(line) // 4 + 1)
    return int(shifts[np.argmax([line @ np.roll(reference, one) for one in shifts])])


def _fit(
    flux: Array,
    error: Array,
    reference: Array,
    straight: Array,
    steps: int,
    shift: float,
    blur: float,
) -> tuple[Array, Array, float, float, Array]:
    """Return (scale, shift, blur), their errors, the misfit, the residual, and the bare line.

    The model's derivatives are ∂model/∂shift = −model′ and ∂model/∂blur = model″ / 2.
    """
    farthest = len(flux) / 4
    for _ in range(steps):
        model, smoothing = shifted(blurred(reference, blur), shift), -blur
        curvature = ndimage.convolve1d(model, [0.5, -1, 0.5], mode="nearest")
        design = np.vstack([model, -np.gradient(model), curvature, straight])
        solver = np.linalg.pinv((design / error).T) / error
        found = solver @ blurred(flux, smoothing)
        # Steps are limited, since a spectrum with no line would otherwise run away.
        scale, reach = max(abs(found[0]), 1e-12), 4 + len(flux) ** 2 / 400
        shift = np.clip(shift + np.clip(found[1] / scale, -2, 2), -farthest, farthest)
        blur = np.clip(blur + np.clip(found[2] / scale, -reach, reach), -4 * reach, 4 * reach)
    left, seen = blurred(flux, smoothing) - found @ design, np.isfinite(error)
    misfit = float(np.sum((left / error) ** 2) / max(seen.sum() - len(design), 1))
    # Smoothing is symmetric, so it carries the pixels' errors through the solver in this way.
    noise = blurred(solver[:3], smoothing) * np.where(seen, error, np.median(error[seen]))
    errors = np.sqrt(max(misfit, 1) * np.sum(noise**2, axis=1)) / [1, scale, scale]
    residual = float(left[seen].std() / (scale * model.max()))
    line = np.where(seen, flux - found[3:] @ straight, scale * model)
    return np.array([found[0], shift, blur]), errors, misfit, residual, line


def weighed(values: Array, errors: Array) -> tuple[Array, Array]:
    """Weigh each measured value against the chance that the spectra agreed already.

    The true values scatter about their mean by an unknown τ, with a few strays. Given τ,

        estimate = mean + trust × (value − mean),   variance = trust × error²,

    with trust = τ² / (τ² + error²). Both are averaged over τ, under a flat prior. So cloud is taken
    out in full, while a faint narrow line adds little noise to spectra that were well calibrated.
    """
    spreads = np.geomspace(errors.min() / 30, 3 * (np.ptp(values) + errors.max()), 80)
    prior = (spreads[:, None, None] * _STRAYS[:, None]) ** 2  # τ, kind of night, spectrum
    variance, mean = prior + errors**2, np.median(values)
    ln_each = np.log(_SHARES)[:, None] - (np.log(variance) + (values - mean) ** 2 / variance) / 2
    ln_spread = np.logaddexp.reduce(ln_each, axis=1).sum(axis=1) + np.log(spreads)
    chance = softmax(ln_spread)[:, None, None] * softmax(ln_each, axis=1)
    trust = prior / variance
    offsets = trust * (values - mean)
    offset = np.sum(chance * offsets, axis=(0, 1))
    spread = np.sum(chance * (trust * errors**2 + (offsets - offset) ** 2), axis=(0, 1))
    return mean + offset, np.sqrt(spread)
