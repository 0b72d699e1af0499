"""The evidence of one line: with a pixon image for its echo, and with no echo.

With an echo, particles are tempered from the prior to the surrogate's posterior. Bridge sampling,
against draws of the chain, takes them from there to the exact one. If the two hardly overlap, more
tempering comes first.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.optimize import brentq
from scipy.special import log_expit, logsumexp

from pixonbayes._runtime.arrays import Array
from pixonbayes._runtime.records import record
from pixonbayes.inference.noise_fit import best_noise
from pixonbayes.inference.sampling import tuning
from pixonbayes.inference.sampling.surrogate import level_table
from pixonbayes.inference.sampling.sweep import SurrogateTransition, Sweep
from pixonbayes.inference.sampling.warm_up import Start
from pixonbayes.model.conditional import batches, given
from pixonbayes.model.curves import ScaledCurves
from pixonbayes.model.echo import Echo
from pixonbayes.model.posterior import Density, Line, Walkers
from pixonbayes.model.processes import Drift
from pixonbayes.model.solvers import banded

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
    """Take draws of the prior, and their ln L, to the posterior (Del Moral, Doucet & Jasra 2006).

    At each stage the likelihood's power rises a little, and the particles are weighted, resampled
    and moved. The mean weights multiply to Z. The particles live in populations that are resampled
    apart, so the populations' scatter gives the error of ln Z.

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


@record("evidence")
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


class Verdict(NamedTuple):
    """The evidence with an echo and without, and ln B with a linear trend if that was tried."""

    echo: Evidence
    no_echo: Evidence
    with_trend: float | None = None

    @property
    def ln_b(self) -> float:
        return self.echo.ln_z - self.no_echo.ln_z

    def fields(self) -> dict[str, Any]:
        """Return these values under the names that a fit's result has."""
        error = float(np.hypot(self.echo.ln_z_error, self.no_echo.ln_z_error))
        return {
            "ln_bayes_factor_echo": self.ln_b,
            "ln_bayes_factor_echo_error": error,
            "ln_bayes_factor_with_trend": self.with_trend,
        }


def bridge(first: Array, second: Array) -> tuple[Array, float]:
    """Estimate the ratio r of two densities' integrals, by bridge sampling (Meng & Wong 1996).

    With l the second density over the first, r solves

        mean over draws of the first of l / (l + r) = mean over draws of the second of r / (l + r).

    Each argument holds ln l at draws of its density, in independent rows. Returns ln r for each
    row of `first`, and the error that all of them share.
    """

    def log_means(log_r: float) -> tuple[Array, Array]:
        forward, back = log_expit(first - log_r), log_expit(log_r - second)
        return logsumexp(forward, 1, 1 / first.shape[1]), logsumexp(back, 1, 1 / second.shape[1])

    def imbalance(log_r: float) -> float:
        forward, back = (logsumexp(one, b=1 / len(one)) for one in log_means(log_r))
        return float(forward - back)

    ends = min(first.min(), second.min()) - 1, max(first.max(), second.max()) + 1
    forward, back = log_means(log_r := brentq(imbalance, *ends, xtol=1e-3))
    mean = logsumexp(back, b=1 / len(back))
    error = np.exp(back - mean).std(ddof=1) / np.sqrt(len(back))
    # If hardly a draw lies where the two overlap, r can be anywhere in the gap between them.
    return log_r + forward - mean, float(max(error, np.logaddexp(0, -mean - np.log(second.size))))


_DRAWS = 120
# The proposal is the tabulated posterior to this power, which widens it beyond the table's errors.
_WIDENING = 0.85


def no_echo_evidence(echo: Echo, rng: np.random.Generator) -> Evidence:
    """Integrate over the noise's parameters by importance sampling from a table of them.

    The line may drift even if `echo` does not allow it. Otherwise any variable line would count
    as an echo.
    """
    # With no response at all the lags do not matter, and two make the matrices narrow. Shared
    # errors need the two about zero.
    lags = echo.grid.lags
    last = max(int(np.searchsorted(lags, 0)), 1) if echo.shared_errors else len(lags) - 1
    narrow = replace(echo.grid, low=lags[last] - echo.grid.step, high=lags[last], n_lags=2)
    grid = echo.grid if echo.prompt else narrow
    processes = list(dict.fromkeys([*echo.processes, Drift]))
    null, psi = replace(echo, grid=grid, processes=processes), np.zeros((_DRAWS, grid.size))
    centre = best_noise(null, psi[0], null.noise.guess)
    table = level_table(null, psi[0], centre, range(len(centre.names)))

    edges = [knots[:count] for knots, count in zip(table.knots, table.counts, strict=True)]
    low, width = (
        np.stack(np.meshgrid(*sides, indexing="ij"), axis=-1).reshape(-1, len(edges))
        for sides in ([edge[:-1] for edge in edges], [np.diff(edge) for edge in edges])
    )
    middle = null.noise.parameters(low + width / 2)
    values = table.values[:, 0].reshape(table.counts)
    # A cell's middle has the mean of its corners.
    at_middle = sliding_window_view(values, [2] * len(edges)).reshape(len(low), -1).mean(axis=1)
    log_density = _WIDENING * at_middle + null.noise.log_prior(middle)
    log_density -= log_density.max()
    mass = np.exp(log_density) * width.prod(axis=1)
    cell = rng.choice(len(mass), _DRAWS, p=mass / mass.sum())
    noise = null.noise.parameters(low[cell] + width[cell] * rng.random((_DRAWS, len(edges))))

    exact = [given(null, psi[rows], noise[rows]).log_likelihood for rows in batches(null, _DRAWS)]
    log_proposal = log_density[cell] - np.log(mass.sum())
    log_weights = np.concatenate(exact) + null.noise.log_prior(noise) - log_proposal
    return Evidence.from_estimates(log_weights, echo.line)


def least_gain(posterior: Density, states: Array) -> float:
    """Return a bound on what a linear trend adds to ln Z, from `states` that `posterior` drew.

    Z with the trend / Z without = E[L with / L without] ≥ exp E[ln L with − ln L without].
    """
    sloping = Density([Line(replace(echo, trend=1), prior) for echo, prior in posterior.lines])
    gained, plain = (one.complete(states, None).log_likelihood for one in (sloping, posterior))
    return float((gained - plain).mean())


# Populations are added this many at a time, until the error is small enough or there are the most.
_POPULATIONS, _MOST_POPULATIONS = 6, 36
_PARTICLES = 24
# Each particle is picked from this many weighted draws of the prior.
_POOL = 20
# Each stage raises the power as far as leaves this share of the particles effective.
_SURVIVAL = 0.7
# Tempering of the surrogate ends early if the particles' median passes this quantile of the draws.
_TOO_GOOD = 0.8


def image_evidence(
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
    (states, ln_z), whole = _from_prior(sweep.posterior, rng), sweep

    def move(states: Array, _: Array, power: float) -> tuple[Array, Array]:
        nonlocal sweep
        sweep = replace(sweep, power=power).fitted_to(states)
        states, chance = sweep(states, tuning.STAGE_LENGTH, rng)
        sweep = sweep.tuned(chance, rate=1.0)
        return states, whole.log_likelihood(states)

    def next_stage(log_ratio: Array, power: float, survival: float) -> tuple[float, Array, Array]:
        return stage(log_ratio.reshape(_POPULATIONS, -1), power, survival, rng)

    # Particles that fit far better than the posterior's draws are on a false peak of the surrogate.
    ceiling = float(np.quantile([one.log_likelihood for one in draws], _TOO_GOOD))
    states, _, gain, stages = temper(
        states, whole.log_likelihood(states), move, rng,
        populations=_POPULATIONS, survival=_SURVIVAL, ceiling=ceiling,
    )  # fmt: skip
    ln_z, stages = ln_z + gain, stages + 1
    transition = SurrogateTransition(sweep, 0.0, length=tuning.STAGE_LENGTH)
    walkers = sweep.posterior.complete(states, rng)
    # The sweeps left out e^S, which is bounded, and so can be added at one stroke.
    _, gain, chosen = next_stage(walkers.entropy, 0.0, 0.0)
    while True:
        ln_z, walkers = ln_z + gain, walkers.picked(chosen)
        for _ in range(2 if transition.exactness else 0):
            walkers = transition.step(walkers, rng).walkers
        excess = transition.excess(walkers)
        power, gain, chosen = next_stage(excess, transition.exactness, tuning.EXACT_SURVIVAL)
        if power == 1:
            break
        transition = replace(transition, exactness=power)
    by_population = transition.uncounted(walkers).reshape(_POPULATIONS, -1)
    gain, error = bridge(by_population, np.transpose(list(map(transition.uncounted, draws))))
    return ln_z + gain, error, stages


def _from_prior(posterior: Density, rng: np.random.Generator) -> tuple[Array, Array]:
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
    particles = pool[resample(np.exp(log_weight), _PARTICLES, rng)]
    return posterior.join([particles], [echo.noise.draw(count, rng)]), -log_mean
