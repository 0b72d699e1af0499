"""The posterior and the evidence of a few parameters whose prior is standard normal.

Seasonal aliases can give several modes, and weak data give a low peak on a wide floor. Tempering
finds them. A mixture of Student's t distributions through its particles then serves importance
sampling for ln Z (Cappé et al. 2008), and an independence move for emcee.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize
from scipy.special import gammaln, softmax

from pixonbayes._runtime.arrays import Array
from pixonbayes.inference.diagnostics import Diagnostics, diagnose_parameters
from pixonbayes.inference.evidence import Evidence, resample, temper
from pixonbayes.model.responses import log_prior

# Takes rows of points.
LogLikelihood = Callable[[Array], Array]
Random = np.random.Generator | np.random.RandomState

# The share of the particles that each stage of tempering leaves effective.
_SURVIVAL = 0.5
# Particles whose mean ln p rises by this much lag behind their stage, so its moves are repeated.
_CLIMBING, _MOST_REPEATS = 0.3, 10
# The degrees of freedom of the proposal's components.
_DEGREES = 5
# The share of the proposal that is the prior itself, which bounds the importance weights.
_DEFENSIVE = 0.05
# The proposal has a component for each so many effective points per dimension, up to the most.
_POINTS_PER_DIMENSION, _MOST_COMPONENTS = 8, 8
# The steps of expectation and maximisation that fit them.
_FITTING_STEPS = 8
# The share that a component keeps at least, and that of one at a mode which a search has found.
_LEAST_SHARE, _NEW_SHARE = 0.01, 0.2
# A search climbs from at most so many points, which are at most this far below the best in ln p.
_MOST_CLIMBS, _PROMISING = 6, 25.0
# The step by which a climb finds its gradient.
_STEP = 1e-4
# A mode is missed if its importance weight is over Z by this much in ln.
_MISSED = 2.0
# The draws in one round of importance sampling, and the most rounds.
_ROUND, _MOST_ROUNDS = 512, 32
# The walkers in `sample`, and their steps of warm-up: few, since they start in the posterior.
_WALKERS, _WARM_UP = 16, 50
# The chain is first tested after this many steps, and then each time they grow by this factor.
_FIRST_STEPS, _GROWTH = 600, 1.5
# The most steps of each walker that are returned.
_MOST_KEPT = 1000


@dataclass(frozen=True, eq=False)
class Proposal:
    """The prior, mixed with Student's t distributions of scale matrices root rootᵀ."""

    shares: Array
    centres: Array
    roots: Array

    @classmethod
    def through(cls, points: Array, weights: Array, rng: np.random.Generator) -> "Proposal":
        """Fit the mixture to weighted points, by expectation and maximisation."""
        weights, ndim = weights / weights.sum(), points.shape[1]
        count = int(np.clip(1 / (weights @ weights) / (_POINTS_PER_DIMENSION * ndim), 1, None))
        seeds = points[rng.choice(len(points), min(count, _MOST_COMPONENTS), p=weights)]
        spread = np.sqrt(weights @ (points - weights @ points) ** 2) + 1e-6
        distances = (((points - seeds[:, None]) / spread) ** 2).sum(axis=-1)
        return cls._fitted(points, weights, softmax(-distances, axis=0))

    def refitted(self, points: Array, weights: Array) -> "Proposal":
        """Fit the mixture again, starting from these components so that no mode is lost."""
        return self._fitted(points, weights / weights.sum(), softmax(self._components(points), 0))

    def with_component(self, centre: Array, root: Array) -> "Proposal":
        shares = np.append(self.shares, _NEW_SHARE) / (1 + _NEW_SHARE)
        return Proposal(shares, np.vstack([self.centres, centre]), np.vstack([self.roots, [root]]))

    @classmethod
    def _fitted(cls, points: Array, weights: Array, belonging: Array) -> "Proposal":
        """`belonging` gives each component's first share in each point."""
        ndim, spread = points.shape[1], np.sqrt(weights @ (points - weights @ points) ** 2) + 1e-6
        for _ in range(_FITTING_STEPS if len(belonging) > 1 else 1):
            own = belonging * weights
            effective = own.sum(axis=1) ** 2 / ((own**2).sum(axis=1) + 1e-300)
            kept = effective >= min(ndim, effective.max())
            own, effective = own[kept], effective[kept, None, None]
            shares = own.sum(axis=1)
            centres = own @ points / shares[:, None]
            offsets = points - centres[:, None]
            scale = offsets.swapaxes(1, 2) @ (offsets * (own / shares[:, None])[..., None])
            # Few points show false correlations, so those are shrunk toward zero. The shrinking
            # must fall off steeply, or it would blunt the thin ridges that good data give.
            few = (ndim / effective) ** 3
            scale *= (1 + few * np.eye(ndim)) / (1 + few)
            roots = np.linalg.cholesky(scale + np.diag(1e-4 * spread) ** 2)
            shares = np.maximum(shares, _LEAST_SHARE)
            mixture = cls(shares / shares.sum(), centres, roots)
            belonging = softmax(mixture._components(points), axis=0)
        return mixture

    def draw(self, count: int, rng: Random) -> Array:
        normal = rng.standard_normal((count, self.centres.shape[1]))
        which = rng.choice(len(self.shares), count, p=self.shares)
        stretch = np.sqrt(_DEGREES / rng.chisquare(_DEGREES, (count, 1)))
        own = self.centres[which] + stretch * (self.roots[which] @ normal[..., None])[..., 0]
        return np.where(rng.random((count, 1)) < _DEFENSIVE, normal, own)

    def log_density(self, points: Array) -> Array:
        own = np.logaddexp.reduce(self._components(points), axis=0) + np.log1p(-_DEFENSIVE)
        return np.logaddexp(own, log_prior(points) + np.log(_DEFENSIVE))

    def propose(self, points: Array, rng: Random) -> tuple[Array, Array]:
        """Return new points that owe nothing to these, and ln of the Hastings factor."""
        new = self.draw(len(points), rng)
        return new, self.log_density(points) - self.log_density(new)

    def nudge(self, points: Array, rng: np.random.Generator) -> tuple[Array, Array]:
        """Return points near these, and ln of the Hastings factor.

        Each takes a step that is shaped as a component, or draws one coordinate from its prior.
        """
        count, ndim = points.shape
        roots = self.roots[rng.choice(len(self.shares), count, p=self.shares)]
        sizes = rng.uniform(0.5, 2.5, (count, 1)) / np.sqrt(ndim)
        normal = rng.standard_normal(points.shape)
        stepped = points + sizes * (roots @ normal[..., None])[..., 0]
        redrawn = np.where(np.arange(ndim) == rng.integers(ndim, size=(count, 1)), normal, points)
        steps: Array = rng.random(size=(count,)) < 0.5
        odds = np.where(steps, 0, log_prior(points) - log_prior(redrawn))
        return np.where(steps[:, None], stepped, redrawn), odds

    @cached_property
    def _whitening(self) -> Array:
        return np.linalg.inv(self.roots).swapaxes(1, 2)

    def _components(self, points: Array) -> Array:
        """Return ln(share × density), of shape (n_components, n_points)."""
        ndim = self.centres.shape[1]
        power = (_DEGREES + ndim) / 2
        distance = (((points - self.centres[:, None]) @ self._whitening) ** 2).sum(axis=-1)
        height = gammaln(power) - gammaln(_DEGREES / 2) - ndim / 2 * np.log(_DEGREES * np.pi)
        height += np.log(self.shares) - np.log(self.roots.diagonal(0, 1, 2)).sum(axis=1)
        return height[:, None] - power * np.log1p(distance / _DEGREES)


class Explored(NamedTuple):
    """`particles` that follow the posterior, a `proposal` that resembles it, and the evidence.

    `efficiency` is the share of the importance sampling's draws that were effective.
    """

    particles: Array
    proposal: Proposal
    evidence: Evidence
    efficiency: float


def explore(
    log_likelihood: LogLikelihood,
    ndim: int,
    rng: np.random.Generator,
    *,
    count: int = 512,
    moves: int = 4,
    tolerance: float = 0.08,
    search: Callable[[Array], Array] | None = None,
) -> Explored:
    """Temper `count` particles, with so many `moves` at each stage. Then find ln Z to `tolerance`.

    Each round of importance sampling also refits the proposal, so the tempering need only be rough.
    It can lose a narrow mode, though. Given the highest particle, `search` returns rows of points
    on transects, of shape (n_transects, n_points, ndim), on which to look for more.
    """

    def move(points: Array, values: Array, power: float) -> tuple[Array, Array]:
        for _ in range(_MOST_REPEATS):
            proposal = Proposal.through(points, np.ones(count), rng)
            before = np.mean(power * values + log_prior(points))
            for turn in range(moves):
                new, odds = (proposal.nudge if turn % 2 else proposal.propose)(points, rng)
                found = log_likelihood(new)
                odds += power * (found - values) + log_prior(new) - log_prior(points)
                taken = odds > -rng.standard_exponential(count)
                points[taken], values[taken] = new[taken], found[taken]
            if np.mean(power * values + log_prior(points)) < before + _CLIMBING:
                break
        return points, values

    first = rng.standard_normal((count, ndim))
    tempered = temper(first, log_likelihood(first), move, rng, populations=1, survival=_SURVIVAL)
    points, weights = tempered.particles, np.ones(count)
    proposal, log_weights = Proposal.through(points, weights, rng), np.zeros(0)
    if search:
        highest = points[(tempered.log_likelihood + log_prior(points)).argmax()]
        for mode, height, root in _modes_along(log_likelihood, highest, search(highest)):
            if height - proposal.log_density(mode[None])[0] > tempered.ln_z[0] + _MISSED:
                proposal = proposal.with_component(mode, root)
    for done in range(_MOST_ROUNDS):
        new = proposal.draw(_ROUND, rng)
        more = log_likelihood(new) + log_prior(new) - proposal.log_density(new)
        points, log_weights = np.vstack([points, new]), np.append(log_weights, more)
        shares = softmax(log_weights)
        # The draws count by their effective number, beside the tempered particles.
        weights = np.append(np.ones(count), shares / (shares @ shares))
        proposal = proposal.refitted(points, weights)
        error = float(shares.std() * np.sqrt(len(shares)))
        if done and error < tolerance:
            break
    ln_z = float(np.logaddexp.reduce(log_weights) - np.log(len(log_weights)))
    particles = rng.permutation(points[resample(weights[None], count, rng)])
    efficiency = 1 / (shares @ shares * len(shares))
    return Explored(particles, proposal, Evidence(ln_z, error), float(efficiency))


def _modes_along(
    log_likelihood: LogLikelihood, highest: Array, transects: Array
) -> Iterator[tuple[Array, float, Array]]:
    """Climb from the peaks of `transects`. Yield each mode, its ln p, and its widths as a root."""

    def log_prob(points: Array) -> Array:
        return log_likelihood(points) + log_prior(points)

    heights = log_prob(transects.reshape(-1, len(highest))).reshape(transects.shape[:2])
    around = np.pad(heights, [(0, 0), (1, 1)], constant_values=-np.inf)
    peaks = (heights >= around[:, :-2]) & (heights > around[:, 2:])
    # The peak that a transect has beside the highest particle is known already.
    nearest = ((transects - highest) ** 2).sum(axis=-1).argmin(axis=1)
    peaks &= np.abs(np.arange(transects.shape[1]) - nearest[:, None]) > 1
    peaks &= heights > log_prob(highest[None]) - _PROMISING
    for start in transects[peaks][np.argsort(-heights[peaks])[:_MOST_CLIMBS]]:
        mode, steps = mode_near(log_likelihood, start[None]), 1e-3 * np.eye(len(start))
        height, *beside = log_prob(np.vstack([mode, mode + steps, mode - steps]))
        curvature = (2 * height - np.reshape(beside, (2, -1)).sum(axis=0)) / 1e-6
        yield mode, float(height), np.diag(np.clip(curvature, 1, 1e10) ** -0.5)


def mode_near(log_likelihood: LogLikelihood, points: Array) -> Array:
    """Climb the posterior from the highest of these points. A gradient takes one call."""
    shifts = _STEP * np.eye(points.shape[1] + 1, points.shape[1], -1)

    def fall(point: Array) -> tuple[float, Array]:
        values = np.minimum(-log_likelihood(point + shifts) - log_prior(point + shifts), 1e30)
        return values[0], (values[1:] - values[0]) / _STEP

    highest = points[(log_likelihood(points) + log_prior(points)).argmax()]
    return minimize(
        fall, highest, jac=True, method="L-BFGS-B", options={"maxfun": 60, "ftol": 1e-4}
    ).x


def sample(
    log_likelihood: LogLikelihood, explored: Explored, max_steps: int, rng: np.random.Generator
) -> tuple[Array, Array, Diagnostics]:
    """Run emcee until it converges. Return draws of shape (chain, draw, ndim), and the mode."""
    import emcee

    particles = explored.particles

    def log_prob(points: Array) -> Array:
        return log_likelihood(points) + log_prior(points)

    moves = [
        (emcee.moves.MHMove(explored.proposal.propose), 0.75),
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
        acceptance = float(sampler.acceptance_fraction.mean())
        found = diagnose_parameters(draws, draws.shape[-1], steps, acceptance)
        if found.converged or steps == max_steps:
            return draws, mode_near(log_likelihood, particles), found
        wanted = int(_GROWTH * wanted)
