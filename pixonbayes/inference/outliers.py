"""Finding points that lie too far from what the others predict to be noise.

One rule serves the continuum, a line, spectra and telescopes. It is Rosner's (1983) generalised
extreme Studentised deviate test, on leave-one-out residuals. Suspects are set aside worst first,
so that a wild point neither hides another nor drags its neighbours with it. They are then let back
in, mildest first, until each of the k that remain, among n points, has

    P(|t| > its residual over the kept points' rms) < (_FALSE_ALARM + _FALSE_SHARE (k − 1)) / n.

That limit eases as more are found, as in Benjamini & Hochberg (1995).
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from pixonbayes._runtime.arrays import Array

# The chance that a clean curve has a lone outlier, and the share of further ones that are false.
_FALSE_ALARM, _FALSE_SHARE = 0.01, 0.05
# No outlier is nearer than this many of its own errors, however well the rest fit.
_LEAST_ERRORS = 4.0
# A suspect lies this many times the rms off. Equal outliers hide each other once they are a share
# of 1 / _SUSPECT² of the points.
_SUSPECT = 2.3
# Every curve, and every bin of a spectrum, keeps at least this share of its epochs.
_LEAST_KEPT = 0.75
# This share of the points that wait, or else one, is moved before all are judged again.
_BATCH = 0.15
# The Student's t has lost about this many degrees of freedom to the fit.
_FITTED = 3
_MAX_FITS = 5


class Distances(NamedTuple):
    """How far each point lies from what the others predict, of shape (n_channels, n_epochs).

    `errors` counts in its stated error, and `sigmas` in all that is uncertain; 0 where masked.
    """

    errors: Array
    sigmas: Array

    @classmethod
    def of(cls, residual: Array, stated: Array, further: Array) -> "Distances":
        """Take the stated variance, and what the scatter and the prediction add to it."""
        size = np.atleast_2d(np.abs(residual))
        return cls(size / np.sqrt(stated), size / np.sqrt(stated + further))


# With a model's parameters held, a judge predicts every point from those not set aside.
Judge = Callable[[Array], Distances]


def flag(judge: Judge, seen: Array) -> Array:
    """Mark the outliers among the points `seen`, by one fit as it stands."""
    return _let_back(judge, seen, _suspects(judge, seen, np.zeros_like(seen)))


def flag_refitting(fit: Callable[[Array], Judge], seen: Array) -> Array:
    """Mark them by a model that is `fit` again without the suspects, until the marks settle.

    This finds more, since outliers pass for scatter or for fast variation in a fit that has them.
    """
    tried = [np.zeros_like(seen)]
    found = _suspects(fit(tried[0]), seen, tried[0])
    for _ in range(_MAX_FITS):
        for place, earlier in enumerate(tried):
            if np.array_equal(found, earlier):
                # Points at the very limit can go in and out by turns. They stay in.
                return np.logical_and.reduce(tried[place:])
        tried.append(found)
        judge = fit(found)
        found = _let_back(judge, seen, _suspects(judge, seen, found))
    return found


def _suspects(judge: Judge, seen: Array, aside: Array) -> Array:
    """Set more points aside, worst first."""
    most = (1 - _LEAST_KEPT) * seen.sum(axis=1)
    aside = aside.copy()
    while True:
        (errors, sigmas), kept = judge(aside), seen & ~aside
        waiting = kept & (errors > _LEAST_ERRORS) & (sigmas > _SUSPECT * _rms(sigmas, kept))
        waiting[aside.sum(axis=1) + 1 > most] = False
        if not waiting.any():
            return aside
        for channel, epoch in _first(waiting, -sigmas):
            aside[channel, epoch] = aside[channel].sum() + 1 <= most[channel]


def _let_back(judge: Judge, seen: Array, aside: Array) -> Array:
    """Let the points that fit back in, mildest first."""
    aside = aside.copy()
    while aside.any():
        (errors, sigmas), kept = judge(aside), seen & ~aside
        # A bin that fits worse than the rest is judged by its own scatter.
        deviate = sigmas / np.maximum(_rms(sigmas, kept), _rms(sigmas, kept, axis=1))
        chance = (_FALSE_ALARM + _FALSE_SHARE * (aside.sum() - 1)) / seen.sum()
        limit = -stdtrit(max(kept.sum() - _FITTED, 1), chance / 2)
        waiting = aside & ~((errors > _LEAST_ERRORS) & (deviate > limit))
        if not waiting.any():
            break
        aside[tuple(_first(waiting, deviate).T)] = False
    return aside


def _first(waiting: Array, rank: Array) -> Array:
    """Return the places of the batch that comes first by `rank`, as rows."""
    order = np.argsort(rank[waiting], kind="stable")
    return np.argwhere(waiting)[order[: max(1, int(_BATCH * len(order)))]]


def _rms(sigmas: Array, kept: Array, axis: int | None = None) -> Array:
    """Return the rms with a floor, since a curve may be constant but for its outliers."""
    return np.sqrt(np.mean(sigmas**2, axis, where=kept, keepdims=True)) + np.finfo(float).eps
