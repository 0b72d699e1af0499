"""The rms profile of a line's true variation: that of its spectra, less noise and nightly errors.

Both kinds of error are new each night, while the line changes slowly. So with `departure` the
spectra less their mean, and `jitter` each spectrum less the straight line between its neighbours,

    covariance = mean over the epochs of (departure departureᵀ − jitter jitterᵀ)

is that of the line alone, whether or not the stated errors are right, and however the bins share
them. The rms profile is the root of its diagonal. Taken as it stands, that root would turn noise
into a pedestal under the empty wings, and a dispersion weighs those most. So only the principal
components that stand above the noise are kept, and a bin's sign follows the first of them: where
the line does not vary, the profile then scatters about zero.
"""

from dataclasses import dataclass

import numpy as np

from pixonbayes._runtime.arrays import Array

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
