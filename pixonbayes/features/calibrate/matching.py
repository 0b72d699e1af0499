"""Comparing telescopes by interpolation, with no model.

That gives the rough scales from which the fit starts. After the fit, it tells a telescope that saw
another source from one whose errors are merely too small.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.stats import spearmanr

from pixonbayes._runtime.arrays import Array
from pixonbayes.data.epochs import cadence
from pixonbayes.data.light_curve import LightCurve

# The prior spread of ln scale. Apertures and filters differ by about the first; the second leaves
# the scale of a telescope in other units to the data.
ALIKE, UNLIKE = 0.15, 0.7
# A telescope is in other units if its level or its amplitude is off by more than this share.
_TOLERANCE = 2 * ALIKE
# A curve can be interpolated across a gap of up to this many of its usual ones.
_BRIDGED = 5
# Two epochs only just fix a scale and an offset, and an amplitude needs several.
_FEWEST_TIES, _FEWEST_FOR_AMPLITUDE = 3, 6


class RoughScale(NamedTuple):
    """A telescope reports about scale × the anchor's flux + offset.

    It is `tied` if it shares dates with the anchor, or with telescopes that are tied.
    """

    scale: float = 1.0
    offset: float = 0.0
    scale_prior: float = ALIKE
    tied: bool = True


def first_match(time: Array, flux: Array, error: Array, owner: Array) -> list[RoughScale]:
    """Match the telescopes one by one to those already matched, starting from telescope 0."""
    matches, matched = {0: RoughScale()}, flux.copy()
    pool, tied = owner == 0, owner == 0
    while not pool.all():
        shared = np.bincount(owner, covered(time, time[tied]))
        index = int(max(np.unique(owner[~pool]), key=lambda one: shared[one]))
        own = owner == index
        match = _match(time[own], flux[own], error[own], time[pool], matched[pool])
        matches[index] = match = match._replace(tied=bool(shared[index] >= _FEWEST_TIES))
        matched[own] = (flux[own] - match.offset) / match.scale
        pool, tied = pool | own, tied | (own & match.tied)
    return [matches[index] for index in sorted(matches)]


def covered(time: Array, known: Array) -> Array:
    """Mark the times that lie on, or closely between, the sorted epochs `known`."""
    if np.ptp(known) < 1e-5:
        return np.zeros(len(time), bool)
    edges, usual = np.concatenate([[-np.inf], known, [np.inf]]), cadence(known)
    after = np.searchsorted(edges, time)
    gaps = np.array([time - edges[after - 1], edges[after] - time])
    return (gaps.sum(axis=0) <= _BRIDGED * usual) | (gaps.min(axis=0) <= usual / 2)


def spread_of(flux: Array) -> float:
    """Return the half-width of the middle 68%, which a wild point does not move."""
    return float(np.ptp(np.quantile(flux, [0.16, 0.84])) / 2)


def _match(time: Array, flux: Array, error: Array, known_time: Array, known: Array) -> RoughScale:
    near = covered(time, known_time)
    if near.any():
        flux, expected, allowance = flux[near], np.interp(time[near], known_time, known), 0.0
    else:
        # At other dates, the source itself may have changed.
        expected, allowance = known, 3 * spread_of(known)
    level, known_level = float(np.median(flux)), float(np.median(expected))
    # Difference imaging gives fluxes about zero, whose levels have no meaningful ratio.
    has_ratio = level > 3 * spread_of(flux) and known_level > 3 * spread_of(known)
    size = max(min(abs(level), abs(known_level)), 3 * spread_of(known))
    alike = abs(level - known_level) <= _TOLERANCE * size + allowance
    scale = level / known_level if has_ratio else 1.0

    varies = spread_of(flux) > 2 * np.median(error) or not has_ratio
    if len(flux) >= _FEWEST_FOR_AMPLITUDE and varies and spread_of(flux) * spread_of(expected) > 0:
        ratio = spread_of(flux) / spread_of(expected)
        # Stretches at different dates may well differ in amplitude by a factor of three.
        leeway = 1 / np.sqrt(len(flux)) if near.any() else np.log(3)
        alike &= abs(np.log(ratio)) <= _TOLERANCE + leeway
        if not has_ratio or abs(np.log(ratio / scale)) > leeway:
            scale = ratio
    return RoughScale() if alike else RoughScale(scale, level - scale * known_level, UNLIKE)


# A telescope is judged only if this many of its epochs lie among those of the others.
_FEWEST = 8
# If a source varies by `_PLAIN` times the errors, two telescopes should correlate this well.
_PLAIN, _LEAST_CORRELATION = 2.0, 0.6
# Differences between telescopes are large from this share of the source's spread.
_LARGE = 0.3
# They are slow if each correlates with the next by this many standard errors.
_SLOW = 2.0


def disagreeing(
    curve: LightCurve, flux: Array, error: Array, noisy: Sequence[str], shifted: Sequence[str]
) -> list[str]:
    """Name those of the `noisy` or `shifted` telescopes that do not follow the rest.

    `flux` and `error` are the curve's in common units, without extra scatter. Errors that are too
    small leave differences that are new at each epoch; another source leaves slow ones.
    """
    time, labels, found = curve.time, np.asarray(curve.labels), []
    trusted = ~np.isin(labels, noisy)
    for name in dict.fromkeys([*noisy, *shifted]):
        others = labels != name
        if (others & trusted).sum() >= _FEWEST:
            others &= trusted
        own = (labels == name) & covered(time, time[others])
        if min(own.sum(), others.sum()) < _FEWEST:
            continue
        expected = np.interp(time[own], time[others], flux[others])
        difference = flux[own] - expected
        plain = spread_of(expected) > _PLAIN * max(np.median(error[own]), np.median(error[others]))
        unrelated = plain and _correlation(flux[own], expected) < _LEAST_CORRELATION
        large = name in noisy and spread_of(difference) > _LARGE * spread_of(flux[others])
        slow = _correlation(difference[1:], difference[:-1]) > _SLOW / np.sqrt(own.sum())
        if unrelated or (large and slow):
            found.append(name)
    return found


def _correlation(first: Array, second: Array) -> float:
    """Return the rank correlation, which outliers hardly move; or 0 if either is constant."""
    return float(spearmanr(first, second).statistic) if np.ptp(first) and np.ptp(second) else 0.0
