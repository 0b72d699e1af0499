"""Whether the lag jumps between two parts of a campaign, judged by fitting them together.

Half a season often fixes no lag by itself. Here the parts share their response, background and
drift, and each has one Gaussian Ψ with a lag of its own. For a pair of lags the line is normal:

    mean = response × echo,
    covariance = response² × (scatterᵀ scatter + _LEEWAY² echo echoᵀ) + drift + background + noise,

where `echo` is that of the mean continuum, and each row of `scatter` that of one independent way
in which the continuum may depart from it. The likelihood is summed over a few responses and drifts.
Errors that the curves share add slope × (y − continuum), and so one more term to mean and scatter.
"""

from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.linalg import cholesky, solve_triangular
from scipy.special import logsumexp

from pixonbayes._runtime.arrays import Array
from pixonbayes.model.echo import Echo
from pixonbayes.model.solvers import banded

# Each trial lag is this many times the one before.
_RATIO = 1.13
# The trial lags run between these shares of the window's end.
_RANGE = (0.04, 0.85)
# Ψ's standard deviation over its lag.
_WIDTH = 0.3
# Ψ's true shape may bias each part's lag a little, so neighbouring trial lags count as steady.
_STEADY = 1
# A jump spans 3 to 9 trial lags, which is a factor of 1.4 to 3.
_JUMP = (3, 9)
# The total responses that are tried, over the fit's own. Each may vary by the share `_LEEWAY`,
# which fills the gaps between them.
_RESPONSES, _LEEWAY = (0.7, 1.0, 1.4), 0.2
# The drifts that are tried, over the line's spread; and their timescale, over its span.
_DRIFTS, _MEMORY = (0.07, 0.2, 0.55), 0.3
# The algebra is dense, so larger campaigns are skipped. Each of their halves gives a lag by itself.
_MOST_EPOCHS, _MOST_CELLS = 150, 20_000_000


class LagChange(NamedTuple):
    """The likeliest lags of a jump, in days, and ln B for one against a steady lag."""

    first: float
    second: float
    ln_bayes_factor: float


def lag_change(
    echo: Echo, second: Array, variance: Array, slopes: Array, response: float
) -> LagChange | None:
    """Weigh a jump into the epochs that `second` marks; None if the campaign does not suit that.

    The `variance` of the line's own noise, its `slopes` on the continuum's residuals, and the
    fit's total `response` are in the model's units.
    """
    grid, continuum, time = echo.grid, echo.continuum, echo.line.time
    shortest = max(_RANGE[0] * grid.high, 1.5 * grid.step, grid.low / (1 - 2 * _WIDTH))
    large = len(time) > _MOST_EPOCHS or len(time) * grid.n_lags * continuum.n_latent > _MOST_CELLS
    if large or shortest * _RATIO ** _JUMP[1] > _RANGE[1] * grid.high:
        return None
    lags = np.exp(np.arange(np.log(shortest), np.log(_RANGE[1] * grid.high), np.log(_RATIO)))
    psi = np.exp(-(((grid.lags / lags[:, None] - 1) / _WIDTH) ** 2) / 2)
    psi /= psi.sum(axis=1, keepdims=True)
    latent = banded.solve_upper(continuum.factor, np.eye(continuum.n_latent))
    departures = np.vstack([banded.correlate(latent, continuum.smoothing), continuum.levels])
    echoes, scatters = psi @ echo.lagged_mean, (psi @ echo.lagged(departures)).swapaxes(0, 1)
    rest = np.diag(variance) + echo.background.T @ echo.background
    flux, shared = echo.line.flux[0], None
    if regression := echo.noise.regression:
        shared = slopes * echo.at_zero_lag(departures)
        flux, rest = flux - slopes * (regression.flux - echo.instant_mean), rest + shared.T @ shared
    walk = np.exp(-np.abs(time - time[:, None]) / (_MEMORY * np.ptp(time)))

    def log_likelihood(i: int, j: int) -> float:
        mean, scatter = (np.where(second, one[j], one[i]) for one in (echoes, scatters))
        own, terms = scatter.T @ scatter + _LEEWAY**2 * np.outer(mean, mean), []
        link = np.zeros_like(own) if shared is None else scatter.T @ shared
        for size, drift in product(response * np.array(_RESPONSES), _DRIFTS):
            covariance = size**2 * own - size * (link + link.T) + drift**2 * walk + rest
            root = cholesky(covariance, lower=True, check_finite=False)
            white = solve_triangular(root, flux - size * mean, lower=True)
            terms.append(-np.log(np.diag(root)).sum() - white @ white / 2)
        return float(np.logaddexp.reduce(terms))

    pairs = list(product(range(len(lags)), repeat=2))
    steady = [log_likelihood(i, j) for i, j in pairs if abs(i - j) <= _STEADY]
    jumps = [(i, j) for i, j in pairs if _JUMP[0] <= abs(i - j) <= _JUMP[1]]
    jumped = [log_likelihood(*pair) for pair in jumps]
    ln_b = logsumexp(jumped, b=1 / len(jumped)) - logsumexp(steady, b=1 / len(steady))
    before, after = lags[list(jumps[np.argmax(jumped)])]
    return LagChange(float(before), float(after), float(ln_b))
