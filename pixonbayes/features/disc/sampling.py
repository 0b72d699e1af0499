"""The posterior and the evidence of one model of the disc.

A step is a Gibbs step: the disc and each band's noise given the continuum, and then the continuum
given them. That is slow where the reference is sparse, since the continuum can undo what all bands
do together, and where the posterior has two modes. So a chain that is late to converge also jumps,
with the continuum integrated out, along the directions in which it has moved most slowly.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from math import exp, log
from typing import NamedTuple

import numpy as np
from scipy.linalg import eigh
from scipy.special import logsumexp, ndtr, ndtri

from pixonbayes._runtime.arrays import Array
from pixonbayes._runtime.compiled import compiled, inner
from pixonbayes.inference.diagnostics import (
    MIN_ESS,
    Diagnostics,
    diagnose_parameters,
)
from pixonbayes.inference.evidence import Evidence, bridge
from pixonbayes.inference.parametric import Proposal
from pixonbayes.inference.sampling import sampler
from pixonbayes.inference.sampling.gibbs import redrawn, walk_noise
from pixonbayes.inference.sampling.kernel import Kernel, Step, accepts
from pixonbayes.inference.sampling.warm_up import Start
from pixonbayes.model.echo import Echo
from pixonbayes.model.given_continuum import Epochs, GivenContinuum
from pixonbayes.model.posterior import Density, Line, TiedDensity, Walkers
from pixonbayes.model.responses import TOTAL_SPREAD, log_prior
from pixonbayes.model.responses.disc import N_SHAPES, DiscResponse, Family, fill_parts, fill_values

# A small disc with a slow echo and a large one can be two peaks of the posterior. So the walkers
# start at these values of τ₀'s coordinate, and at first take steps in it that stay on one peak.
_FIRST_LAGS, _FIRST_LAG_STEP = (-1.3, -1.0, -0.7, 0.0), 0.1
# The warm-up's first steps hold the continuum where the reference band alone puts it.
_HELD_STEPS = 4
# Then come windows of so many steps, after each of which the moves are fitted again. A walker whose
# mean ln p lies this far below the best one's is on a false peak, and is moved to the best one.
_WINDOWS = {12: 20.0, 24: 6.0, 48: 4.0}
# A short chain has shorter windows, down to this many steps.
_FEWEST = 6
# Given the continuum, the disc takes this many steps along each of its directions.
_SWEEPS = 12
# Each band's noise then takes this many of a fit's walks.
_NOISE_WALKS = 4
# The range of ln(a step's size), in units of its direction.
_STEP_SIZES = (-1.5, 1.2)
# Steps in the coordinates of τ₀ and of the typical odds at once.
_TRADES = ((0.2, -0.05), (0.15, -0.15), (0.1, -0.3))
# A jump takes up to this many directions.
_SLOWEST = 3
# The moves are fitted again after this many steps, and then each time they grow by this factor.
_FIRST_REFIT, _REFIT_GROWTH = 250, 2
# The chain is first tested after this many steps, and then each time they grow by this factor.
_FIRST_CHECK, _CHECK_GROWTH = 150, 1.15
# The most steps of each walker that are returned.
_MOST_KEPT = 1000


class Sampled(NamedTuple):
    """`states` of shape (chain, draw, ...), and ln of their marginal posterior."""

    density: Density
    family: Family
    states: Array
    log_posterior: Array
    diagnostics: Diagnostics

    @property
    def u(self) -> Array:
        return self.density.split(self.states)[0][0]


def density_of(echoes: Sequence[Echo], family: Family) -> Density:
    return TiedDensity([Line(echo, DiscResponse(family, k)) for k, echo in enumerate(echoes)])


@dataclass(frozen=True, eq=False)
class DiscGibbs:
    """A `Transition`, whose Metropolis steps in u go along the rows of `directions`."""

    density: Density
    family: Family
    directions: Array

    @cached_property
    def _epochs(self) -> list[Epochs]:
        return [Epochs.of(line.echo) for line in self.density.lines]

    def step(self, current: Walkers, rng: np.random.Generator) -> Step:
        states, accepted = self.swept(current.coords, current.curve, rng)
        return Step(redrawn(self.density, current, states, rng), accepted)

    def swept(self, states: Array, curve: Array, rng: np.random.Generator) -> tuple[Array, Array]:
        """Update u and then θ, given each walker's `curve`. Also returns the share accepted."""
        (u, *_), noises = self.density.split(states.copy())
        u, pairs = u.copy(), zip(self.density.lines, self._epochs, strict=True)
        givens = [GivenContinuum(line.echo, epochs, curve) for line, epochs in pairs]
        grams, pulls = [], []
        for given, noise in zip(givens, noises, strict=True):
            root, target = given.quadratic(noise.values.copy())
            grams.append(root @ root.swapaxes(1, 2))
            pulls.append((root @ target[..., None])[..., 0])
        accepted = _walk_disc(
            self.family, u, np.stack(grams, 1), np.stack(pulls, 1), self.directions,
            len(self.family.shapes), rng,
        )  # fmt: skip
        psis, moved = np.add(*self.family.components(u)).swapaxes(0, 1), []
        for given, psi, noise in zip(givens, psis, noises, strict=True):
            values, ranges = noise.values.copy(), given.echo.noise.ranges
            residual = given.residual(psi)
            for _ in range(_NOISE_WALKS):
                walk_noise(values, residual, given.errors, given.epochs, ranges, rng)
            moved.append(replace(noise, values=values))
        return self.density.join([u], moved), accepted


@inner
def _project(parts: Array, grams: Array, pulls: Array, sums: Array) -> None:
    """For each band's kernel K and the slow echo S, write KGK, KGS, SGS, K·pull and S·pull."""
    slow = parts[-1]
    for band in range(len(grams)):
        kernel = parts[band]
        sums[band] = 0.0
        for j in range(len(slow)):
            on_kernel, on_slow = 0.0, 0.0
            for k in range(len(slow)):
                on_kernel += grams[band, j, k] * kernel[k]
                on_slow += grams[band, j, k] * slow[k]
            sums[band, 0] += kernel[j] * on_kernel
            sums[band, 1] += kernel[j] * on_slow
            sums[band, 2] += slow[j] * on_slow
            sums[band, 3] += kernel[j] * pulls[band, j]
            sums[band, 4] += slow[j] * pulls[band, j]


@inner
def _log_density(u: Array, offsets: Array, values: Array, sums: Array, n_shapes: int) -> float:
    """Return ln p(u) + Σ (ψ·pull − ψ G ψ / 2) over the bands, less a constant.

    First it sets each amplitude in u, at its offset from the one that fits best. The data fix an
    amplitude so tightly that no other coordinate could move far if it did not follow.
    """
    found, count = 0.0, len(sums)
    for band in range(count):
        odds = values[N_SHAPES + count + band]
        square = sums[band, 0] + odds * (2 * sums[band, 1] + odds * sums[band, 2])
        pull = sums[band, 3] + odds * sums[band, 4]
        u[n_shapes + band] = offsets[band] + log(max(pull, 1.0) / (square + 1)) / TOTAL_SPREAD
        amplitude = exp(TOTAL_SPREAD * u[n_shapes + band])
        found += amplitude * (pull - amplitude * square / 2)
    for k in range(len(u)):
        found -= u[k] ** 2 / 2
    return found


@compiled
def _walk_disc(
    family: Family, us: Array, grams: Array, pulls: Array, directions: Array, n_shapes: int,
    rng: np.random.Generator,
) -> Array:  # fmt: skip
    """Take Metropolis steps in u, in place. One that leaves the shapes alone costs very little."""
    count, size = pulls.shape[1:]
    values, parts = np.empty(N_SHAPES + 2 * count), np.empty((count + 1, size))
    sums, spare, accepted = np.empty((count, 5)), np.empty((count, 5)), np.zeros(len(us))
    offsets, moved, new = np.empty(count), np.zeros(count), np.empty(us.shape[1])
    for row in range(len(us)):
        u = us[row]
        fill_values(family, u, values)
        fill_parts(family, values, parts)
        _project(parts, grams[row], pulls[row], sums)
        # With no offsets, `new` receives the best amplitudes.
        moved[:] = 0.0
        _log_density(new, moved, values, sums, n_shapes)
        for band in range(count):
            offsets[band] = u[n_shapes + band] - new[n_shapes + band]
        now = _log_density(u, offsets, values, sums, n_shapes)
        for turn in range(_SWEEPS * len(directions)):
            direction, reshaped = directions[turn % len(directions)], False
            step = exp(rng.uniform(*_STEP_SIZES)) * rng.standard_normal()
            for k in range(len(u)):
                new[k] = u[k] + step * direction[k]
                reshaped |= k < n_shapes and direction[k] != 0
            for band in range(count):
                moved[band] = offsets[band] + step * direction[n_shapes + band]
            fill_values(family, new, values)
            if reshaped:
                fill_parts(family, values, parts)
                _project(parts, grams[row], pulls[row], spare)
            proposed = _log_density(new, moved, values, spare if reshaped else sums, n_shapes)
            if proposed - now > -rng.standard_exponential():
                for k in range(len(u)):
                    u[k] = new[k]
                now, offsets, moved = proposed, moved, offsets
                accepted[row] += 1 / (_SWEEPS * len(directions))
                if reshaped:
                    sums, spare = spare, sums
    return accepted


def _directions(family: Family, u: Array) -> Array:
    """Return rows along which to step, given chains of u."""
    spread, names = _covariance(u), family.names
    alone = np.diag(np.linalg.inv(spread).diagonal() ** -0.5)
    # A column of the root moves one coordinate, and the later ones as they tend to follow it.
    free = np.flatnonzero([not name.startswith("amplitude") for name in names])
    followed = np.zeros((len(free), len(names)))
    followed[:, free] = np.linalg.cholesky(spread[np.ix_(free, free)]).T
    if not family.slow:
        return np.vstack([followed, alone])
    # A smaller disc can be made up for by a stronger echo, along a ridge that bends.
    traded = np.zeros((len(_TRADES), len(names)))
    traded[:, [0, names.index("typical_odds")]] = _TRADES
    return np.vstack([followed, alone, traded, family.along_typical_odds])


@dataclass(frozen=True, eq=False)
class Jump:
    """A `Transition` with the continuum integrated out, along a chain's slowest `directions`.

    `past` holds where the chain has been along them. A step is the difference of two such places,
    so it is symmetric, and can reach from one mode to another.
    """

    density: Density
    directions: Array
    past: Array

    @classmethod
    def fitted_to(cls, density: Density, states: Array) -> "Jump":
        """Find the directions in which these chains' steps are least beside their spread."""
        spread = _covariance(states)
        slowest = eigh(_covariance(np.diff(states, axis=1)), spread)[1][:, :_SLOWEST]
        return cls(density, (spread @ slowest).T, states.reshape(-1, len(spread)) @ slowest)

    def step(self, current: Walkers, rng: np.random.Generator) -> Step:
        density, states = self.density, self.density.states(current)
        first, second = rng.choice(self.past, (2, len(states)))
        taken = np.arange(_SLOWEST) <= rng.integers(_SLOWEST, size=(len(states), 1))
        moved = states + (taken * (second - first)) @ self.directions
        odds = density.log_prior(moved) - density.log_prior(states)
        proposed = density.complete(np.where(np.isfinite(odds)[:, None], moved, states), rng)
        accepted = accepts(odds + proposed.log_weight - current.log_weight, rng)
        return Step(current.where(accepted, proposed), accepted)


def _covariance(states: Array) -> Array:
    """Return that of all chains' draws, with its correlations shrunk a little toward zero."""
    found = np.cov(states.reshape(-1, states.shape[-1]).T)
    return found + np.diag(0.01 * found.diagonal() + 1e-10)


def warm_up(echoes: Sequence[Echo], family: Family, most: int, rng: np.random.Generator) -> Start:
    """Bring walkers to the posterior, and fit the moves. The chain is to take at `most` so many."""
    density, size = density_of(echoes, family), len(family.names)
    state = density.join([np.zeros((1, size))], [echo.noise.guess[None] for echo in echoes])
    walkers = np.arange(len(_FIRST_LAGS))
    states, curve = (np.tile(one, (len(walkers), 1)) for one in (state, echoes[0].continuum.mean))
    states[:, 0], bold = _FIRST_LAGS, np.diag([_FIRST_LAG_STEP] + [1] * (size - 1))
    gibbs = DiscGibbs(density, family, np.vstack([bold, 0.05 * np.eye(size)]))
    for _ in range(_HELD_STEPS):
        states = gibbs.swept(states, curve, rng)[0]
    last, kernel = density.complete(states, rng), Kernel(density, gibbs, gibbs)
    for count, margin in _WINDOWS.items():
        recent = kernel.run(last, max(min(count, most // 3), _FEWEST), rng)
        visited = np.stack(list(map(density.states, recent)), axis=1)
        height = np.mean([one.log_weight for one in recent] + density.log_prior(visited).T, axis=0)
        sound = height > height.max() - margin
        last = recent[-1].picked(np.where(sound, walkers, height.argmax()))
        gibbs = replace(gibbs, directions=_directions(family, visited[sound, :, :size]))
        kernel = replace(kernel, main=gibbs)
    return Start([last], kernel, None)


def sample(
    echoes: Sequence[Echo],
    family: Family,
    max_steps: int,
    rng: np.random.Generator,
    on_step: Callable[[], object] = lambda: None,
    effective_draws: int = MIN_ESS,
) -> Sampled:
    """Warm up, and run emcee until the chain converges or has taken `max_steps`."""
    start, due = warm_up(echoes, family, max_steps, rng), float(_FIRST_CHECK)
    density, logs, accepted = start.kernel.posterior, [], []
    states: list[Array] = []
    while True:
        steps = max(_FIRST_REFIT, (_REFIT_GROWTH - 1) * len(states))
        for _, step in sampler.run(start, steps, rng):
            states.append(density.states(step.walkers).copy())
            logs.append(step.walkers.log_weight + density.log_prior(states[-1]))
            accepted.append(step.accepted.mean())
            on_step()
            if (count := len(states)) < min(due, max_steps):
                continue
            due, every = due * _CHECK_GROWTH, -(-count // _MOST_KEPT)
            kept, heights = (np.stack(one[::every], axis=1) for one in (states, logs))
            u, share = density.split(kept)[0][0], float(np.mean(accepted))
            found = diagnose_parameters(_reported(family, u), 1, count, share, effective_draws)
            if found.converged or count == max_steps:
                return Sampled(density, family, kept, heights, found)
        gibbs = DiscGibbs(density, family, _directions(family, u))
        kernel = Kernel(density, gibbs, gibbs, Jump.fitted_to(density, kept), jump_rate=1)
        start = Start([step.walkers], kernel, None)


def _reported(family: Family, u: Array) -> Array:
    """Return the draws that must converge, with those of τ₀ first."""
    values, names = family.described(u), [*family.shapes, "response", *["share"] * family.slow]
    return np.dstack([values[name] for name in names])


def evidence(found: Sampled, count: int, rng: np.random.Generator) -> Evidence:
    """Return ln Z in the model's units, by bridge sampling with `count` draws of a proposal.

    Each half of the chains is bridged to a proposal that was fitted to the other half.
    """
    density, size = found.density, len(found.family.names)
    priors = [prior for line in density.lines for prior in line.echo.noise.priors]
    # In these coordinates the whole prior is standard normal.
    points = found.states.copy()
    for k, prior in enumerate(priors, start=size):
        points[..., k] = ndtri(np.clip(prior.share_below(points[..., k]), 1e-12, 1 - 1e-12))
    heights = found.log_posterior - density.log_prior(found.states) + log_prior(points)
    estimates, errors = [], []
    for own in np.arange(len(points)) % 2 == [[0], [1]]:
        others = points[~own].reshape(-1, points.shape[-1])
        proposal = Proposal.through(others, np.ones(len(others)), rng)
        new = proposal.draw(count // 2, rng)
        states = new.copy()
        for k, prior in enumerate(priors, start=size):
            states[:, k] = prior.quantile(ndtr(new[:, k]))
        proposed = density.complete(states, None).log_weight + log_prior(new)
        proposed -= proposal.log_density(new)
        of_chains = heights[own] - list(map(proposal.log_density, points[own]))
        ln_z, error = bridge(proposed[:, None], of_chains)
        whole = logsumexp(ln_z, b=1 / len(ln_z))
        estimates.append(whole)
        errors.append(np.hypot(error, np.exp(ln_z - whole).std() / np.sqrt(len(ln_z))))
    return Evidence(float(np.mean(estimates)), float(np.hypot(*errors) / 2))
