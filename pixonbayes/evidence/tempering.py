"""The evidence with an echo, by sequential Monte Carlo (Del Moral, Doucet & Jasra 2006).

Particles are tempered from the prior to the surrogate's posterior. Bridge sampling, against draws
of the chain, takes them from there to the exact one; if the two hardly overlap, more tempering
comes first. The particles live in populations that never mix, whose scatter gives the error.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
from scipy.special import logsumexp

from pixonbayes._plumbing.arrays import Array
from pixonbayes.evidence.bridge import bridge
from pixonbayes.evidence.estimate import Evidence
from pixonbayes.model.posterior import Posterior, Walkers
from pixonbayes.sampling import tuning
from pixonbayes.sampling.surrogate.sweep import Sweep
from pixonbayes.sampling.surrogate.transition import SurrogateTransition
from pixonbayes.sampling.warm_up import Start
from pixonbayes.solver import banded

# Populations are added this many at a time, until the error is small enough or there are the most.
_POPULATIONS, _MOST_POPULATIONS = 6, 36
_PARTICLES = 24
# Each particle is picked from this many weighted draws of the prior.
_POOL = 20
# Each stage raises the power as far as leaves this share of the particles effective.
_SURVIVAL = 0.7
# Exact moves are dear, and a bridge needs little overlap: take bolder stages.
_EXACT_SURVIVAL = 0.2
# Tempering of the surrogate ends early if the particles' median passes this quantile of the draws.
_TOO_GOOD = 0.8


def echo_evidence(
    start: Start, rng: np.random.Generator, tolerance: Callable[[float], float]
) -> Evidence:
    """Return p(line | continuum, basis, map), from the `start` of an exact chain of one line.

    `tolerance` gives the error that is good enough at a given ln Z.
    """
    assert start.sweep, "several lines have no surrogate"
    ln_z, draws, shared = np.empty(0), start.recent, np.empty(0)
    while True:
        more, error, stages = _temper(start.sweep, draws, rng)
        ln_z, shared = np.append(ln_z, more), np.append(shared, error)
        found = Evidence.from_estimates(ln_z, start.kernel.posterior.lines[0].echo.line)
        # A few populations can agree by luck. Even independent particles would leave this error.
        least = np.sqrt(stages * (1 / _SURVIVAL - 1) / (_PARTICLES * len(ln_z)))
        error = np.hypot(max(found.ln_z_error, least), np.linalg.norm(shared) / len(shared))
        if error < tolerance(found.ln_z) or len(ln_z) >= _MOST_POPULATIONS:
            return replace(found, ln_z_error=float(error))
        draws = start.kernel.run(draws[-1], len(draws), rng)


def _temper(
    sweep: Sweep, draws: Sequence[Walkers], rng: np.random.Generator
) -> tuple[Array, float, int]:
    """Return each population's ln Z in the model's units, the bridge's error, and the stages."""
    (states, ln_z), power, stages = _from_prior(sweep.posterior, rng), 0.0, 1
    whole, highest = sweep, np.quantile([one.log_likelihood for one in draws], _TOO_GOOD)
    # Particles that fit far better than the posterior's draws are on a false peak of the surrogate.
    while power < 1 and (np.median(fit := whole.log_likelihood(states)) < highest or not power):
        power, gain, chosen = _stage(fit, power, _SURVIVAL, rng)
        sweep = replace(sweep, power=power).fitted_to(states[chosen])
        states, chance = sweep(states[chosen], tuning.STAGE_LENGTH, rng)
        ln_z, sweep, stages = ln_z + gain, sweep.tuned(chance, rate=1.0), stages + 1

    transition = SurrogateTransition(sweep, 0.0, length=tuning.STAGE_LENGTH)
    walkers = sweep.posterior.complete(states, rng)
    # The sweeps left out e^S, which is bounded, and so can be added at one stroke.
    _, gain, chosen = _stage(walkers.entropy, 0.0, 0.0, rng)
    while True:
        ln_z, walkers = ln_z + gain, walkers.picked(chosen)
        for _ in range(2 if transition.exactness else 0):
            walkers = transition.step(walkers, rng).walkers
        excess = transition.excess(walkers)
        power, gain, chosen = _stage(excess, transition.exactness, _EXACT_SURVIVAL, rng)
        if power == 1:
            break
        transition = replace(transition, exactness=power)
    by_population = transition.uncounted(walkers).reshape(_POPULATIONS, -1)
    gain, error = bridge(by_population, np.transpose(list(map(transition.uncounted, draws))))
    return ln_z + gain, error, stages


def _from_prior(posterior: Posterior, rng: np.random.Generator) -> tuple[Array, Array]:
    """Return particles from the prior, and each population's −ln E[e^S], which normalises it."""
    ((echo, prior),), count = posterior.lines, _POPULATIONS * _PARTICLES
    pool, log_weight = prior.draw(count * _POOL, rng)
    log_weight = log_weight.reshape(_POPULATIONS, -1)
    log_weight -= logsumexp(log_weight, axis=1, keepdims=True)
    log_mean = logsumexp(log_weight + prior.entropy(prior.psi(pool)).reshape(log_weight.shape), 1)
    continuum = echo.continuum
    xi_s, xi_q = (rng.standard_normal((count, n)) for n in (continuum.n_latent, echo.n_levels))
    of_curve = continuum.entropy(continuum.curve(banded.solve_upper(continuum.factor, xi_s), xi_q))
    log_mean += logsumexp(of_curve.reshape(_POPULATIONS, -1), axis=1, b=1 / _PARTICLES)
    particles = pool[_resample(np.exp(log_weight), rng)]
    return posterior.join([particles], [echo.noise.draw(count, rng)]), -log_mean


def _stage(
    log_ratio: Array, power: float, survival: float, rng: np.random.Generator
) -> tuple[float, Array, Array]:
    """Return the next power, each population's gain in ln Z, and the resampled particles."""
    log_ratio = log_ratio.reshape(_POPULATIONS, _PARTICLES)
    top = log_ratio.max(axis=1, keepdims=True)
    if not np.isfinite(top).all():
        raise FloatingPointError("the likelihood is not finite, so the evidence cannot be computed")
    rise = 1 - power
    while True:
        weights = np.exp(rise * (log_ratio - top))
        if (weights.mean(axis=1) ** 2 / (weights**2).mean(axis=1)).mean() >= survival:
            break
        rise *= 0.85
    reached = 1.0 if rise == 1 - power else power + rise
    return reached, rise * top[:, 0] + np.log(weights.mean(axis=1)), _resample(weights, rng)


def _resample(weights: Array, rng: np.random.Generator) -> Array:
    """Resample systematically. Adding each population's index keeps it to its own particles."""
    population = np.arange(_POPULATIONS)[:, None]
    running = population + np.cumsum(weights, axis=1) / weights.sum(axis=1, keepdims=True)
    places = population + (np.arange(_PARTICLES) + rng.random((_POPULATIONS, 1))) / _PARTICLES
    return np.minimum(np.searchsorted(running.ravel(), places.ravel()), running.size - 1)
