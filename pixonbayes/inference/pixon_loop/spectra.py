"""Measuring what the bins of a series of spectra share, before the map is sought.

A best fit must not choose the sizes of the drift and of the nightly error. It would add the same
false response to every bin and let them cancel it, since the differences between bins are then no
longer held by Ψ ≥ 0 and can follow the noise. The summed line offers no such gain, so it sets them.

Resampling and smoothing correlate the noise of neighbouring bins. A map is smooth across them,
so what matters is the factor by which that raises the variance of their sum:

    redundancy = 1 + 2 Σ_k (1 − k / n_bins) correlation_k,
    correlation_k = exp(−(k / reach)^power).
"""

from dataclasses import replace
from itertools import product

import numpy as np

from pixonbayes._runtime.arrays import Array
from pixonbayes.inference.pixon_loop.loop import PixonLoop
from pixonbayes.model.echo import Echo
from pixonbayes.model.expansion import Expansion
from pixonbayes.model.noise import NoisePrior
from pixonbayes.model.processes import Drift, NightlyError

# From a first-order autoregression to Gaussian smoothing.
_POWERS = (1.0, 1.5, 2.0)
# The reaches that are tried run from this many bins to this share of them all.
_SHORTEST, _LONGEST, _REACHES = 0.3, 0.25, 60
# Bins count as correlated from this many standard errors.
_SIGNIFICANT = 3.0
# A fit leaves at least about this share of the noise's variance in its residuals.
_LEFT_BY_A_FIT = 0.8


def redundancy_of(echo: Echo, fit: Expansion) -> float:
    """Measure the redundancy in the residuals of `fit`."""
    error = np.sqrt(echo.noise.variance(fit.noise))
    residuals = (echo.line.flux - echo.predict(fit.psi, fit.hidden)) / error
    return redundancy(residuals.T, (echo.line.offset[:, None] / error).T, echo.line.seen.T)


def redundancy(residuals: Array, profile: Array, seen: Array) -> float:
    """Take residuals and the mean profile, both in σ, of shape (n_epochs, n_bins); 0 if not `seen`.

    The covariance at k bins apart is variance · correlation_k, fitted by least squares.
    """
    n_bins = residuals.shape[1]
    products, traces = _normal_equations(residuals, profile, seen)
    apart, reaches = np.arange(n_bins), np.geomspace(_SHORTEST, _LONGEST * n_bins, _REACHES)
    correlations = np.array(
        [
            apart == 0,
            *(np.exp(-((apart / one) ** power)) for one, power in product(reaches, _POWERS)),
        ]
    )
    # The fit has absorbed some of the noise on wide scales, so near pairs are trusted most.
    expected, pairs = correlations @ traces, np.diag(traces)
    weighted = expected / (np.maximum(pairs, 1) * (1 + apart) ** 2)
    variances = weighted @ products / (weighted * expected).sum(axis=1)
    best = (variances * (weighted @ products)).argmax()
    excess = products[1] - variances[0] * expected[0, 1]
    if not excess > _SIGNIFICANT * variances[0] * np.sqrt(2 * max(pairs[1], 1)):
        return 1.0
    factor = 2 * correlations[best] @ (1 - apart / n_bins) - 1
    # Errors that exceed the scatter may have been widened for this very reason.
    return max(1.0, float(factor * min(variances[best] / _LEFT_BY_A_FIT, 1)))


def _normal_equations(residuals: Array, profile: Array, seen: Array) -> tuple[Array, Array]:
    """Return (products, traces), whose solution is the covariance at each number of bins apart.

    The nightly error has taken up an unknown part of the noise along the profile. So all of that
    part is projected out, by P, which alone would make the rest look anticorrelated. With T_k = 1
    where two bins lie k apart, and sums over the epochs,

        products_k = (P r)ᵀ T_k (P r),    traces_kj = trace(T_k P T_j P).
    """
    n_bins = residuals.shape[1]
    products, traces = np.zeros(n_bins), np.zeros((n_bins, n_bins))
    for values, shape, present in zip(residuals, profile, seen.astype(float), strict=True):
        unit = shape / (np.linalg.norm(shape) or 1)
        rest, moved = values - unit * (unit @ values), _neighbours(unit) * present
        products += _neighbours(rest) @ rest
        traces += np.diag(_neighbours(present) @ present) - 2 * moved @ moved.T
        traces += np.outer(moved @ unit, moved @ unit)
    return products, traces


def _neighbours(values: Array) -> Array:
    """Return T_k values, with a row for each k."""
    count = len(values)
    shifted = np.lib.stride_tricks.sliding_window_view(np.pad(values, count - 1), count)
    return np.vstack([values, shifted[count:] + shifted[: count - 1][::-1]])


# A fit's residuals have taken their shape after this many expansions.
_EXPANSIONS = 3


def for_spectra(loop: PixonLoop, *, correlated: bool) -> PixonLoop:
    """Return the loop with the processes' sizes held and, if `correlated`, the bins' redundancy."""
    if loop.echo.processes:
        loop = replace(loop, echo=replace(loop.echo, other_priors=_held_by_sum(loop)))
    if not correlated:
        return loop
    redundancy = redundancy_of(loop.echo, loop.first_fit(_EXPANSIONS)[1])
    return replace(loop, echo=replace(loop.echo, redundancy=redundancy))


def _held_by_sum(loop: PixonLoop) -> list[NoisePrior]:
    """Fit the summed line, and return priors that keep a best fit at the sizes that it found."""
    echo, grid = loop.echo, replace(loop.echo.grid, n_channels=1)
    # An uneven drift cancels in the sum.
    even = [one for one in echo.processes if one in (Drift, NightlyError)]
    summed = replace(echo, line=echo.line.summed(), grid=grid, processes=even)
    scatter, *priors = summed.noise.priors
    # A map suffers more from too much drift than from too little, so none is presumed.
    free = [replace(one, leeway=np.inf) for one in priors if one.leeway]
    # In a sum, the nightly error is white noise like any extra scatter.
    if NightlyError in echo.processes:
        free.append(replace(scatter, leeway=0))
    found = replace(loop, echo=replace(summed, other_priors=free), stall=0.0).first_fit()[1].noise
    return [replace(one, guess=float(found.get(one.name)), leeway=0) for one in priors]
