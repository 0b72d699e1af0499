"""Whether a chain has converged, by ArviZ's rank-normalised R-hat and bulk effective sample size."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from pixonbayes.arrays import Array

MIN_ESS = 400
# For the centroid and the total response, and for each pixel.
MAIN_RHAT = 1.01
PIXEL_RHAT = 1.05


@dataclass(frozen=True)
class Diagnostics:
    """The worst values over every pixel of Ψ and every lag statistic. NaN counts as failure.

    `steps` counts each chain's steps after warm-up, and `acceptance` is the share of proposals
    that the exact likelihood accepted.
    """

    converged: bool
    min_ess: float
    max_rhat: float
    steps: int
    acceptance: float

    @classmethod
    def unsampled(cls) -> "Diagnostics":
        return cls(False, np.nan, np.nan, 0, np.nan)

    @classmethod
    def worst_of(cls, several: Sequence["Diagnostics"]) -> "Diagnostics":
        return cls(
            converged=all(one.converged for one in several),
            min_ess=float(np.min([one.min_ess for one in several])),
            max_rhat=float(np.max([one.max_rhat for one in several])),
            steps=min(one.steps for one in several),
            acceptance=min(one.acceptance for one in several),
        )


def _measure(draws: Array) -> tuple[Array, Array]:
    """Return the effective sample size and R-hat of `draws`, of shape (chain, draw, quantity)."""
    from arviz_stats.base import array_stats

    by_quantity = np.moveaxis(draws, -1, 0)
    with np.errstate(all="ignore"):
        return array_stats.ess(by_quantity), array_stats.rhat(by_quantity)


def statistics_have_settled(statistics: Mapping[str, Array]) -> bool:
    """The cheap part of the test, on the lag statistics alone."""
    ess, rhat = _measure(np.stack(list(statistics.values()), axis=-1))
    main = [name in ("centroid", "response") for name in statistics]
    return bool((ess >= MIN_ESS).all() and (rhat[main] <= MAIN_RHAT).all())


def diagnose(
    pixels: Array, statistics: Mapping[str, Array], steps: int, acceptance: float
) -> Diagnostics:
    """Judge draws of Ψ, of shape (chain, draw, pixel), and of its statistics."""
    ess, rhat = _measure(np.dstack([pixels, statistics["centroid"], statistics["response"]]))
    ess = np.append(ess, _measure(np.stack(list(statistics.values()), axis=-1))[0])
    converged = (
        (ess >= MIN_ESS).all() and (rhat <= PIXEL_RHAT).all() and (rhat[-2:] <= MAIN_RHAT).all()
    )
    return Diagnostics(bool(converged), float(ess.min()), float(rhat.max()), steps, acceptance)
