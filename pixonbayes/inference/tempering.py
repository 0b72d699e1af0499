"""The posterior and evidence of a few parameters whose prior is standard normal.

Seasonal aliases can give several modes, and a weak survey gives a low peak on a wide floor.
Sequential Monte Carlo (Del Moral, Doucet & Jasra 2006) finds them by tempering. A Student's t
through its particles then serves importance sampling for ln Z, and an independence move for emcee.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq, minimize
from scipy.special import gammaln, logsumexp, softmax

from pixonbayes._runtime.arrays import Array
from pixonbayes.inference.diagnostics import MAIN_RHAT, MIN_ESS, Diagnostics, measure, tail_size
from pixonbayes.inference.evidence import Evidence

LogLikelihood = Callable[[Array], Array]

# Each rise in temperature keeps this share of the particles effective, and is followed by moves.
_PARTICLES, _EFFECTIVE, _MOVES = 512, 0.5, 4
# The proposal's degrees of freedom, and the share of it that is the prior, to bound the weights.
_DEGREES, _DEFENSIVE = 6, 0.1
# Importance sampling goes on in such rounds until the error of ln Z is this small, or they run out.
_ROUND, _EVIDENCE_ERROR, _MOST_ROUNDS = 1024, 0.08, 16
# The walkers start from the posterior, so their warm-up is short. The chain then grows by a half.
_WALKERS, _WARM_UP, _FIRST_STEPS, _GROWTH = 16, 50, 600, 1.5
_MOST_KEPT = 1000


def _log_prior(points: Array) -> Array:
    return -((points**2).sum(axis=-1) + points.shape[-1] * np.log(2 * np.pi)) / 2


@dataclass(frozen=True, eq=False)
class _Proposal:
    """A Student's t about `centre` with the scale matrix root rootᵀ, mixed with the prior."""

    centre: Array
    root: Array

    @classmethod
    def through(cls, points: Array, weights: Array | None = None) -> "_Proposal":
        covariance = np.cov(points.T, aweights=weights) + 1e-10 * np.eye(points.shape[1])
        return cls(np.average(points, axis=0, weights=weights), np.linalg.cholesky(covariance))

    def draw(self, count: int, rng: np.random.Generator | np.random.RandomState) -> Array:
        normal = rng.standard_normal((count, len(self.centre)))
        stretch = np.sqrt(_DEGREES / rng.chisquare(_DEGREES, (count, 1)))
        own = self.centre + stretch * normal @ self.root.T
        return np.where(rng.random((count, 1)) < _DEFENSIVE, normal, own)

    def log_density(self, points: Array) -> Array:
        ndim, power = len(self.centre), (_DEGREES + len(self.centre)) / 2
        distance = (np.linalg.solve(self.root, (points - self.centre).T) ** 2).sum(axis=0)
        height = gammaln(power) - gammaln(_DEGREES / 2) - ndim / 2 * np.log(_DEGREES * np.pi)
        own = height - np.log(np.diag(self.root)).sum() - power * np.log1p(distance / _DEGREES)
        return np.logaddexp(own + np.log1p(-_DEFENSIVE), _log_prior(points) + np.log(_DEFENSIVE))

    def propose(
        self, points: Array, rng: np.random.Generator | np.random.RandomState
    ) -> tuple[Array, Array]:
        """Return new points, and the ln of the Hastings factor."""
        new = self.draw(len(points), rng)
        return new, self.log_density(points) - self.log_density(new)


def temper(log_likelihood: LogLikelihood, ndim: int, rng: np.random.Generator) -> Array:
    """Return particles that follow the posterior."""
    points = rng.standard_normal((_PARTICLES, ndim))
    values, heat = log_likelihood(points), 0.0

    def spare(rise: float) -> float:
        return float(1 / (softmax(rise * values) ** 2).sum() - _EFFECTIVE * _PARTICLES)

    while heat < 1:
        warmer = 1.0 if spare(1 - heat) >= 0 else heat + brentq(spare, 0, 1 - heat)
        weights, heat = softmax((warmer - heat) * values), warmer
        proposal, picked = (
            _Proposal.through(points, weights),
            rng.choice(_PARTICLES, _PARTICLES, p=weights),
        )
        points, values = points[picked], values[picked]
        for move in range(_MOVES):
            if move % 2:
                new = points + 0.5 * (rng.permutation(points) - rng.permutation(points))
                odds = np.zeros(_PARTICLES)
            else:
                new, odds = proposal.propose(points, rng)
            found = log_likelihood(new)
            odds += heat * (found - values) + _log_prior(new) - _log_prior(points)
            taken = odds > -rng.exponential(size=_PARTICLES)
            points[taken], values[taken] = new[taken], found[taken]
    return points


def evidence(log_likelihood: LogLikelihood, particles: Array, rng: np.random.Generator) -> Evidence:
    """Return ln Z, by importance sampling about `particles` of the posterior."""
    proposal, log_weights = _Proposal.through(particles), np.zeros(0)
    for _ in range(_MOST_ROUNDS):
        points = proposal.draw(_ROUND, rng)
        more = log_likelihood(points) + _log_prior(points) - proposal.log_density(points)
        log_weights = np.append(log_weights, more)
        error = float(softmax(log_weights).std() * np.sqrt(len(log_weights)))
        if error < _EVIDENCE_ERROR:
            break
    return Evidence(float(logsumexp(log_weights) - np.log(len(log_weights))), error)


def sample(
    log_likelihood: LogLikelihood, particles: Array, max_steps: int, rng: np.random.Generator
) -> tuple[Array, Array, Diagnostics]:
    """Run emcee until it converges. Return draws of shape (chain, draw, ndim), and the mode."""
    import emcee

    def log_prob(points: Array) -> Array:
        return log_likelihood(points) + _log_prior(points)

    moves = [
        (emcee.moves.MHMove(_Proposal.through(particles).propose), 0.75),
        (emcee.moves.DEMove(), 0.25),
    ]
    sampler = emcee.EnsembleSampler(
        _WALKERS, particles.shape[1], log_prob, moves=moves, vectorize=True
    )
    start = rng.choice(particles, _WALKERS, replace=False)
    start += 1e-3 * particles.std(axis=0) * rng.standard_normal(start.shape)
    seeded = np.random.RandomState(rng.integers(2**32)).get_state()
    state = sampler.run_mcmc(emcee.State(start, random_state=seeded), _WARM_UP)
    sampler.reset()
    wanted = _FIRST_STEPS
    while True:
        steps = min(wanted, max_steps)
        state = sampler.run_mcmc(state, steps - sampler.iteration, skip_initial_state_check=True)
        draws = sampler.get_chain(thin=-(-steps // _MOST_KEPT)).swapaxes(0, 1)
        (ess, rhat), tail = measure(draws), tail_size(draws).min()
        converged = bool(min(ess.min(), tail) >= MIN_ESS and rhat.max() <= MAIN_RHAT)
        if converged or steps == max_steps:
            break
        wanted = int(_GROWTH * wanted)
    highest = sampler.get_chain(flat=True)[sampler.get_log_prob(flat=True).argmax()]
    mode = minimize(lambda point: -log_prob(point[None])[0], highest, method="L-BFGS-B").x
    diagnostics = Diagnostics(
        converged=converged,
        min_ess=float(ess.min()),
        max_rhat=float(rhat.max()),
        steps=steps,
        acceptance=float(sampler.acceptance_fraction.mean()),
        linearisation_shift=0.0,
        min_tail_ess=float(tail),
    )
    return draws, mode, diagnostics
