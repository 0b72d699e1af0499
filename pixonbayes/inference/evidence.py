"""The marginal likelihood of the line, with an echo and without.

With an echo it comes from sequential Monte Carlo (Del Moral, Doucet & Jasra 2006): particles
are tempered from the prior to the surrogate's posterior, and from there to the exact one.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import gammaln, logsumexp

from pixonbayes._plumbing.arrays import Array
from pixonbayes.inference.hamiltonian import Hamiltonian, Stride, corrected_step
from pixonbayes.inference.sampler import WALKERS
from pixonbayes.inference.walk_fit import WalkPosterior
from pixonbayes.inference.warm_up import warm_up
from pixonbayes.model.curves import ScaledCurves
from pixonbayes.model.echo import trend_columns
from pixonbayes.model.posterior import Posterior

# The error comes from the scatter between this many populations, which never exchange particles.
_REPEATS = 10
_PARTICLES = 64
# Each stage raises the power as far as leaves this share of the particles effective.
_SURVIVAL = 0.8
# The surrogate is close to the exact likelihood, and exact moves are dear: take bolder stages.
_EXACT_SURVIVAL = 0.4
_MOVES = 3
_DURATION = 5.0
_PRIOR_BATCHES = 30

_WALK_DRAWS = (400, 600, 2000)
# Degrees of freedom of the Student t from which the walk's parameters are drawn.
_TAILS = 4


@dataclass(frozen=True)
class Evidence:
    """ln Z, as a density over the line's fluxes in their own units, and its Monte Carlo error."""

    ln_z: float
    ln_z_error: float

    @classmethod
    def from_estimates(cls, ln_z: Array, line: ScaledCurves) -> "Evidence":
        """Average independent, unbiased estimates of Z that were made in the model's units."""
        mean = logsumexp(ln_z) - np.log(len(ln_z))
        error = np.exp(ln_z - mean).std(ddof=1) / np.sqrt(len(ln_z))
        return cls(float(mean - line.seen.sum() * np.log(line.spread)), float(error))


def echo_evidence(posterior: Posterior, psi: Array, rng: np.random.Generator) -> Evidence:
    """Return p(line | continuum, basis, map) for the very model that is sampled.

    The best-fitting `psi` only starts the search for a good surrogate.
    """
    surrogate = warm_up(posterior, psi, WALKERS, 1.0, rng, lambda: None)[2].surrogate
    prior, ln_z = posterior.prior, np.zeros(_REPEATS)
    log_image = prior.draw(_REPEATS * _PARTICLES, rng)
    inflation = surrogate.draw_inflation(log_image, 0.0, rng)
    stride, power = Stride(size=0.5, duration=_DURATION), 0.0
    while power < 1:
        power, gain, chosen = _stage(
            surrogate.log_likelihood(log_image, inflation), power, _SURVIVAL, rng
        )
        ln_z, log_image, inflation = ln_z + gain, log_image[chosen], inflation[chosen]
        hamiltonian = Hamiltonian.fitted_to(prior, surrogate, log_image, power)
        for _ in range(_MOVES):
            log_image, inflation, chance = hamiltonian.step(log_image, inflation, stride, rng)
            stride = stride.resized(chance)

    power, walkers = (
        0.0,
        (
            log_image,
            inflation,
            posterior.complete(log_image, posterior.echo.noise.parameters(inflation[:, None]), rng)[
                1
            ],
        ),
    )
    while power < 1:
        log_ratio = walkers[2] - surrogate.log_likelihood(*walkers[:2])
        power, gain, chosen = _stage(log_ratio, power, _EXACT_SURVIVAL, rng)
        ln_z, walkers = ln_z + gain, (walkers[0][chosen], walkers[1][chosen], walkers[2][chosen])
        for _ in range(_MOVES if power < 1 else 0):
            walkers = corrected_step(posterior, hamiltonian, stride, walkers, rng, power)[0]
    return Evidence.from_estimates(
        ln_z - _log_mean_entropy_factor(posterior, rng), posterior.echo.line
    )


def _stage(
    log_ratio: Array, power: float, survival: float, rng: np.random.Generator
) -> tuple[float, Array, Array]:
    """Return the next power, each population's gain in ln Z, and the resampled particles."""
    log_ratio = log_ratio.reshape(_REPEATS, _PARTICLES)
    top = log_ratio.max(axis=1, keepdims=True)
    if not np.isfinite(top).all():
        raise FloatingPointError("the likelihood is not finite, so the evidence cannot be computed")
    rise = 1 - power
    while True:
        weights = np.exp(rise * (log_ratio - top))
        if (weights.mean(axis=1) ** 2 / (weights**2).mean(axis=1)).mean() >= survival:
            break
        rise *= 0.85
    # Systematic resampling; adding each population's index keeps it to its own particles.
    population = np.arange(_REPEATS)[:, None]
    running = population + np.cumsum(weights, axis=1) / weights.sum(axis=1, keepdims=True)
    places = population + (np.arange(_PARTICLES) + rng.random((_REPEATS, 1))) / _PARTICLES
    chosen = np.minimum(np.searchsorted(running.ravel(), places.ravel()), running.size - 1)
    reached = 1.0 if rise == 1 - power else power + rise
    return reached, rise * top[:, 0] + np.log(weights.mean(axis=1)), chosen


def _log_mean_entropy_factor(posterior: Posterior, rng: np.random.Generator) -> Array:
    """Estimate ln E[e^S] over the prior, once for each population. It normalises the prior."""
    entropies = []
    for _ in range(_PRIOR_BATCHES):
        n = posterior.echo.n_levels
        xi = rng.standard_normal((10 * _REPEATS, posterior.echo.continuum.n_latent + n))
        psi = posterior.psi(posterior.prior.draw(len(xi), rng))
        entropies.append(
            posterior.entropy(
                psi, posterior.echo.continuum.curve(posterior.latent(xi[:, n:]), xi[:, :n])
            )
        )
    return np.log(np.exp(entropies).reshape(_REPEATS, -1).mean(axis=1))


def no_echo_evidence(line: ScaledCurves, trend: int, rng: np.random.Generator) -> Evidence:
    """Return p(line) if it is a random walk of its own, with the same background and errors.

    The walk's three parameters are integrated over by adaptive importance sampling.
    """
    posterior = WalkPosterior(line, trend_columns(line.time, line.time, trend))
    centre, root = posterior.mode(), 0.5 * np.eye(3)
    for count in _WALK_DRAWS:
        standard = rng.standard_normal((count, 3)) / np.sqrt(
            rng.chisquare(_TAILS, (count, 1)) / _TAILS
        )
        points = centre + standard @ root.T
        log_proposal = (
            gammaln((_TAILS + 3) / 2) - gammaln(_TAILS / 2) - 1.5 * np.log(_TAILS * np.pi)
            - np.log(np.diag(root)).sum()
            - (_TAILS + 3) / 2 * np.log1p((standard**2).sum(axis=1) / _TAILS)
        )  # fmt: skip
        log_weights = np.array([posterior.log_density(point) for point in points]) - log_proposal
        weights = np.exp(log_weights - log_weights.max())
        centre = np.average(points, axis=0, weights=weights)
        # A tenth of the old spread stays, in case one draw took nearly all of the weight.
        root = np.linalg.cholesky(np.cov(points.T, aweights=weights, ddof=0) + 0.01 * root @ root.T)
    return Evidence.from_estimates(log_weights, line)
