"""Whether a chain has converged, by rank-normalised R-hat and effective sample sizes.

The definitions are those of Vehtari et al. (2021), and the tests hold them equal to ArviZ's.
They are computed here for all pixels at once, since importing ArviZ takes a quarter as long
as a whole fit, and its loop over the pixels of a map takes longer than the steps between checks.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np
from scipy.special import ndtri

from pixonbayes._runtime.arrays import Array
from pixonbayes._runtime.records import added, record

# By default, for the bulk of everything, and for the tails of the centroid and the total response.
MIN_ESS = 400
PIXEL_TAIL_ESS = 100
# For the centroid and the total response, and for each pixel.
MAIN_RHAT = 1.01
PIXEL_RHAT = 1.05
# A pixel that fewer of the draws light has a 95% band of zero, and nothing to judge.
_LIT = 0.025
_PIXELS_AT_ONCE = 200


@record("diagnostics")
@dataclass(frozen=True)
class Diagnostics:
    """The worst values over every pixel of Ψ and the lag statistics. NaN counts as failure.

    Of the statistics, `max_rhat` and `min_tail_ess` (None in format 1) cover the centroid and the
    total response.
    `steps` counts each chain's steps after warm-up, and `acceptance` is the share of proposals
    that were accepted. `linearisation_shift` is the furthest that the exact likelihood would move
    the mean of a lag statistic, in standard deviations; it is zero if that one was sampled.
    """

    converged: bool
    min_ess: float
    max_rhat: float
    steps: int
    acceptance: float
    linearisation_shift: float
    min_tail_ess: float | None = added(2, None)

    @property
    def _least_ess(self) -> float:
        """The least of the effective samples that must reach `effective_draws`."""
        return min(self.min_ess, self.min_tail_ess or np.inf)

    @classmethod
    def worst_of(cls, several: Sequence["Diagnostics"]) -> "Diagnostics":
        tails = [one.min_tail_ess for one in several]
        return cls(
            converged=all(one.converged for one in several),
            min_ess=float(np.min([one.min_ess for one in several])),
            max_rhat=float(np.max([one.max_rhat for one in several])),
            steps=min(one.steps for one in several),
            acceptance=min(one.acceptance for one in several),
            linearisation_shift=max(one.linearisation_shift for one in several),
            min_tail_ess=None if None in tails else float(np.min(np.array(tails))),
        )


def measure(draws: Array) -> tuple[Array, Array]:
    """Return the effective sample size and R-hat of `draws`, of shape (chain, draw, quantity)."""
    values, half = np.moveaxis(draws, -1, 0), draws.shape[1] // 2
    halves = np.concatenate([values[..., :half], values[..., -half:]], axis=1)
    bulk = _normal_scores(halves)
    tails = _normal_scores(np.abs(halves - np.median(halves, axis=(1, 2), keepdims=True)))
    with np.errstate(divide="ignore", invalid="ignore"):
        return _effective_size(bulk), np.maximum(_rhat(bulk), _rhat(tails))


def tail_size(draws: Array) -> Array:
    """Return the lesser effective sample size of the 5% and 95% quantiles; shapes as above."""
    values, half = np.moveaxis(draws, -1, 0), draws.shape[1] // 2
    below = values <= np.quantile(values, [0.05, 0.95], axis=(1, 2), keepdims=True)
    halves = np.concatenate([below[..., :half], below[..., -half:]], axis=2).astype(float)
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.minimum(*map(_effective_size, halves))


def statistics_have_settled(statistics: Mapping[str, Array], least: int = MIN_ESS) -> bool:
    """The cheap part of the test, on the lag statistics alone."""
    return _judge(np.empty((*statistics["centroid"].shape, 0)), statistics, least)[0]


def diagnose(
    pixels: Array,
    statistics: Mapping[str, Array],
    steps: int,
    acceptance: float,
    log_weight: Array,
    least: int = MIN_ESS,
) -> Diagnostics:
    """Judge draws of Ψ, of shape (chain, draw, pixel), and of its statistics.

    `log_weight` is what each draw lacks of being a draw from the exact posterior.
    """
    # To first order a mean moves by its covariance with the log weight. Weighing the draws
    # instead would leave the answer to the one or two heaviest.
    tilt = np.clip(log_weight, *np.quantile(log_weight, [0.01, 0.99]))
    shift = max(
        abs(np.mean((tilt - tilt.mean()) * (draws - draws.mean()))) / (draws.std() or 1)
        for draws in statistics.values()
    )
    converged, ess, rhat, tail = _judge(pixels, statistics, least)
    return Diagnostics(converged, ess, rhat, steps, acceptance, float(shift), tail)


def diagnose_parameters(
    draws: Array, n_main: int, steps: int, acceptance: float, least: int = MIN_ESS
) -> Diagnostics:
    """Hold the first `n_main` quantities to a centroid's standard, and the rest to a pixel's."""
    (ess, rhat), tail = measure(draws), float(tail_size(draws[..., :n_main]).min())
    mixed = rhat[:n_main].max() <= MAIN_RHAT and rhat.max() <= PIXEL_RHAT
    converged = bool(mixed and ess.min() >= least and tail >= least)
    return Diagnostics(converged, float(ess.min()), float(rhat.max()), steps, acceptance, 0.0, tail)


def with_differences(
    diagnostics: Diagnostics, centroids: Sequence[Array], least: int = MIN_ESS
) -> Diagnostics:
    """Hold the difference of every two lines' centroids to the same standard as a centroid."""
    found = [diagnostics]
    for first, second in combinations(centroids, 2):
        difference = (second - first)[..., None]
        ess, rhat, tail = (float(one[0]) for one in (*measure(difference), tail_size(difference)))
        passed = ess >= least and tail >= least and rhat <= MAIN_RHAT
        found.append(
            replace(diagnostics, converged=passed, min_ess=ess, max_rhat=rhat, min_tail_ess=tail)
        )
    return Diagnostics.worst_of(found)


def _judge(
    pixels: Array, statistics: Mapping[str, Array], least: int
) -> tuple[bool, float, float, float]:
    ess, rhat = measure(np.dstack(list(statistics.values())))
    # A peak that sits on the window's edge in every draw has nothing left to mix.
    pinned = [name == "peak" and np.ptp(draws) == 0 for name, draws in statistics.items()]
    ess = ess[np.logical_not(pinned)]
    main = rhat[np.isin(list(statistics), ["centroid", "response"])]
    rhat, tail = main, tail_size(np.dstack([statistics["centroid"], statistics["response"]])).min()
    settled = tail >= least
    pixels = pixels[..., (pixels != 0).mean(axis=(0, 1)) >= _LIT]
    for start in range(0, pixels.shape[-1], _PIXELS_AT_ONCE):
        some = pixels[..., start : start + _PIXELS_AT_ONCE]
        more_ess, more_rhat = measure(some)
        settled = settled and tail_size(some).min() >= PIXEL_TAIL_ESS
        ess, rhat = np.append(ess, more_ess), np.append(rhat, more_rhat)
    converged = ess.min() >= least and main.max() <= MAIN_RHAT and rhat.max() <= PIXEL_RHAT
    return bool(converged and settled), float(ess.min()), float(rhat.max()), float(tail)


def _normal_scores(chains: Array) -> Array:
    """Rank each quantity's draws, with equal ones sharing their mean rank, and make that normal."""
    values = chains.reshape(len(chains), -1)
    order, count = values.argsort(axis=1), values.shape[1]
    ordered = np.take_along_axis(values, order, axis=1)
    new = np.ones(values.shape, bool)
    new[:, 1:] = ordered[:, 1:] != ordered[:, :-1]
    firsts = np.flatnonzero(new)
    lengths = np.diff(firsts, append=new.size)
    scores = ndtri((firsts % count + (lengths + 1) / 2 - 3 / 8) / (count + 1 / 4))
    found = np.empty(values.shape)
    np.put_along_axis(found, order, np.repeat(scores, lengths).reshape(values.shape), axis=1)
    found[np.isnan(ordered[:, -1])] = np.nan
    return found.reshape(chains.shape)


def _variances(chains: Array) -> tuple[Array, Array]:
    """Return the variance within chains, and the estimate that adds their disagreement."""
    length = chains.shape[-1]
    within = chains.var(axis=-1, ddof=1).mean(axis=-1)
    return within, within * (length - 1) / length + chains.mean(axis=-1).var(axis=-1, ddof=1)


def _rhat(chains: Array) -> Array:
    within, pooled = _variances(chains)
    return np.sqrt(pooled / within)


def _effective_size(chains: Array) -> Array:
    """Sum the autocorrelation over Geyer's initial positive, falling sequence of pairs."""
    length, count = chains.shape[-1], chains[0].size
    spectrum = np.fft.rfft(chains - chains.mean(axis=-1, keepdims=True), 2 * length)
    covariance = np.fft.irfft((np.abs(spectrum) ** 2).mean(axis=1))[:, :length] / length
    within, pooled = _variances(chains)
    correlation = 1 - (within[:, None] - covariance) / pooled[:, None]
    correlation[:, 0] = 1
    stop = 2 * ((length - 1) // 2)
    even = correlation[:, 0:stop:2]
    pairs = even + correlation[:, 1:stop:2]
    kept = np.logical_and.accumulate(pairs > 0, axis=1)
    kept[:, -1] = False
    following = np.maximum(even[np.arange(len(even)), kept.sum(axis=1)], 0)
    time = 2 * (np.minimum.accumulate(pairs, axis=1) * kept).sum(axis=1) - 1 + following
    return count / np.maximum(time, 1 / np.log10(count))
