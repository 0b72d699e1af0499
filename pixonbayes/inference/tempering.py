"""Sequential Monte Carlo by tempering (Del Moral, Doucet & Jasra 2006).

Particles start as draws of the prior. At each stage the likelihood's power rises a little, and the
particles are weighted, resampled and moved. The mean weights multiply to Z. The particles live in
populations that are resampled apart, so the populations' scatter gives the error of ln Z.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pixonbayes._runtime.arrays import Array

# Given particles, their ln L and a power, it keeps prior × L^power. It returns both, moved.
Rejuvenation = Callable[[Array, Array, float], tuple[Array, Array]]

# A rise in the power that is too bold is cut by this factor, until it is not.
_RETREAT = 0.85


class Tempered(NamedTuple):
    """The `particles` as rows, population after population, and each population's `ln_z`."""

    particles: Array
    log_likelihood: Array
    ln_z: Array
    stages: int


def temper(
    particles: Array,
    log_likelihood: Array,
    move: Rejuvenation,
    rng: np.random.Generator,
    *,
    populations: int,
    survival: float,
    ceiling: float = np.inf,
) -> Tempered:
    """Take draws of the prior, and their ln L, to the posterior.

    Each stage leaves the share `survival` of the particles effective. Tempering stops short if
    their median ln L reaches the `ceiling`.
    """
    power, ln_z, stages = 0.0, np.zeros(populations), 0
    while power < 1 and (np.median(log_likelihood) < ceiling or not power):
        by_population = log_likelihood.reshape(populations, -1)
        power, gain, chosen = stage(by_population, power, survival, rng)
        particles, log_likelihood = move(particles[chosen], log_likelihood[chosen], power)
        ln_z, stages = ln_z + gain, stages + 1
    return Tempered(particles, log_likelihood, ln_z, stages)


def stage(
    log_ratio: Array, power: float, survival: float, rng: np.random.Generator
) -> tuple[float, Array, Array]:
    """Return the next power, each population's gain in ln Z, and the particles that survive.

    `log_ratio`, of shape (n_populations, n_particles), is what the power multiplies.
    """
    top = log_ratio.max(axis=1, keepdims=True)
    if not np.isfinite(top).all():
        raise FloatingPointError("the likelihood is not finite, so the evidence cannot be computed")
    # Particles outside the likelihood's support are lost at any power, and so do not count.
    rise, wanted = 1 - power, survival * np.isfinite(log_ratio).mean()
    while True:
        weights = np.exp(rise * (log_ratio - top))
        if (weights.mean(axis=1) ** 2 / (weights**2).mean(axis=1)).mean() >= wanted:
            break
        rise *= _RETREAT
    reached = 1.0 if rise == 1 - power else power + rise
    gain = rise * top[:, 0] + np.log(weights.mean(axis=1))
    return reached, gain, resample(weights, log_ratio.shape[1], rng)


def resample(weights: Array, count: int, rng: np.random.Generator) -> Array:
    """Pick `count` from each row of `weights`, systematically. Returns their flat indices."""
    population = np.arange(len(weights))[:, None]
    running = population + np.cumsum(weights, axis=1) / weights.sum(axis=1, keepdims=True)
    places = population + (np.arange(count) + rng.random((len(weights), 1))) / count
    return np.minimum(np.searchsorted(running.ravel(), places.ravel()), running.size - 1)
