"""Fitting a set shape, whose few parameters are sampled with all that is hidden integrated out.

A *point* holds the shape's coordinates and the noise's parameters, mapped to standard normals.
Tempering finds every mode and the evidence. The chain then draws from a proposal that fits them.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import ndtr, ndtri

from pixonbayes._runtime.arrays import Array
from pixonbayes._runtime.messages import InputError
from pixonbayes.features.fit.problem import Best, Problem
from pixonbayes.inference import parametric
from pixonbayes.inference.evidence import Evidence
from pixonbayes.inference.sampling import tuning
from pixonbayes.inference.sampling.kernel import Kernel, Step, accepts
from pixonbayes.inference.sampling.warm_up import Start
from pixonbayes.model.conditional import batches, given
from pixonbayes.model.dense import Dense
from pixonbayes.model.expansion import expand
from pixonbayes.model.noise import NoiseParameters
from pixonbayes.model.posterior import Density, Line, Walkers
from pixonbayes.model.responses import log_prior
from pixonbayes.model.responses.shapes import SetShape

# The particles for each parameter of the shape and its total. A short line is cheap to weigh, and
# is the kind that has aliases, so it gets the second figure.
_PARTICLES, _PARTICLES_IF_SHORT = 64, 256
# The moves at each stage of tempering, and the error in ln Z at which importance sampling ends.
_MOVES, _TOLERANCE = 2, 0.2
# A step of the chain makes enough proposals for this many to be accepted, within these bounds.
_ACCEPTED, _PROPOSALS = 1.5, (2, 24)
# The chance of a local step before the proposals, and after. It frees a walker that they miss.
_LOCAL_RATE = 0.4
# Up to this many epochs, the dense likelihood is the quicker.
_MOST_DENSE = 200
# The most values of its covariance matrices that are in memory at once.
_DENSE_VALUES = 120_000


@dataclass(frozen=True, eq=False)
class ShapeLikelihood:
    """The likelihood of one line with a set shape, as a function of points."""

    line: Line

    @property
    def ndim(self) -> int:
        return len(self.line.response.names) + len(self.line.echo.noise.priors)

    @cached_property
    def dense(self) -> Dense | None:
        echo = self.line.echo
        short = len(echo.line.time) <= _MOST_DENSE and Dense.covers(echo)
        return Dense.of(echo) if short else None

    def split(self, points: Array) -> tuple[Array, NoiseParameters]:
        noise, count = self.line.echo.noise, len(self.line.response.names)
        shares = np.moveaxis(ndtr(points[..., count:]), -1, 0)
        values = [prior.quantile(one) for prior, one in zip(noise.priors, shares, strict=True)]
        return points[..., :count], noise.parameters(np.stack(values, axis=-1))

    def join(self, u: Array, noise: NoiseParameters) -> Array:
        pairs = zip(self.line.echo.noise.priors, noise.values.T, strict=True)
        shares = np.column_stack([prior.share_below(one) for prior, one in pairs])
        return np.hstack([u, ndtri(np.clip(shares, 1e-15, 1 - 1e-15))])

    def transects(self, point: Array) -> Array:
        """Return rows of points along each of the shape's parameters, two for each lag.

        One set passes through `point`. The other has a typical total and little noise, in case the
        point's drift hides an echo.
        """
        count, steps = len(self.line.response.names), 2 * self.line.echo.grid.n_lags
        plain = np.r_[0, point[1:count], np.full(len(point) - count, -1.0)]
        along = ndtri((np.arange(steps) + 0.5) / steps)[:, None]
        axes = np.eye(len(point), dtype=bool)[1:count] if count > 1 else np.eye(1, len(point)) > 0
        return np.array([np.where(axis, along, start) for start in (point, plain) for axis in axes])

    def __call__(self, points: Array) -> Array:
        """Return ln L. It is −∞ where Ψ is empty, and far beyond any draw of the prior."""
        (echo, response), found = self.line, np.full(len(points), -np.inf)
        u, noise = self.split(points)
        psi = response.psi(u)
        (rows,) = np.nonzero(psi.any(axis=1) & (np.abs(u[:, 0]) < 6))
        if dense := self.dense:
            constant = -len(echo.line.time) * np.log(2 * np.pi) / 2
            size = _DENSE_VALUES // len(echo.line.time) ** 2
            for part in np.split(rows, range(size, len(rows), size)) if len(rows) else ():
                found[part] = dense.log_likelihood(psi[part], noise.values[part]) + constant
        else:
            for part in (rows[one] for one in batches(echo, len(rows))):
                found[part] = given(echo, psi[part], noise[part]).log_likelihood
        return np.fmax(found, -np.inf)


@dataclass(frozen=True, eq=False)
class Independence:
    """A `Transition`: `count` draws from the `proposal`, perhaps between local steps."""

    density: Density
    marginal: ShapeLikelihood
    explored: parametric.Explored
    count: int

    def step(self, current: Walkers, rng: np.random.Generator) -> Step:
        (u,), (noise,) = self.density.split(current.coords)
        points, proposal = self.marginal.join(u, noise), self.explored.proposal
        values = current.log_likelihood - current.continuum_entropy + log_prior(points)

        def offer(new: Array, found: Array, odds: Array) -> Array:
            taken = accepts(found - values + odds, rng)
            points[taken], values[taken] = new[taken], found[taken]
            return taken

        def nudge() -> None:
            if rng.random() < _LOCAL_RATE:
                new, odds = proposal.nudge(points, rng)
                offer(new, self.marginal(new) + log_prior(new), odds)

        nudge()
        drawn = proposal.draw(self.count * len(points), rng)
        weighed = self.marginal(drawn) + log_prior(drawn), proposal.log_density(drawn)
        chance, taken = proposal.log_density(points), []
        for new, found, its in zip(
            *(np.split(one, self.count) for one in (drawn, *weighed)), strict=True
        ):
            taken.append(offer(new, found, chance - its))
            chance = np.where(taken[-1], its, chance)
        nudge()
        moved = _walkers(self.density, self.marginal, points, rng)
        # All that was reversible under the Gaussian continuum. A pixon one also has an entropy.
        kept = accepts(moved.continuum_entropy - current.continuum_entropy, rng)
        return Step(current.where(kept, moved), np.mean(taken, axis=0))


def line(problem: Problem, best: Mapping[str, Array], joint: bool = False) -> Line:
    return Line(problem.echo, SetShape.named(problem.settings.shape, problem.echo.grid))


def warm_up(
    problems: Sequence[Problem], bests: Sequence[Mapping[str, Array]], rng: np.random.Generator
) -> Start:
    """Temper from the prior, which needs no best fit. Walkers start at some of the particles."""
    (problem,) = problems
    marginal, grid = ShapeLikelihood(own := line(problem, {})), problem.echo.grid
    if np.isfinite(own.response.draw(200, rng)[1]).mean() < 0.1:
        raise InputError(
            f"The shape {problem.settings.shape} is zero at every lag from {grid.low:g} to "
            f"{grid.high:g} d for nearly all of its prior. Change the lags or the priors, "
            "or give a finer step."
        )
    short = marginal.dense and len(problem.line) <= tuning.MOST_DENSE
    count = len(own.response.names) * (_PARTICLES_IF_SHORT if short else _PARTICLES)
    explored = parametric.explore(
        marginal,
        marginal.ndim,
        rng,
        count=count,
        moves=_MOVES,
        tolerance=_TOLERANCE,
        search=marginal.transects,
    )
    density = Density([own])
    proposals = int(np.clip(_ACCEPTED / explored.efficiency, *_PROPOSALS))
    transition = Independence(density, marginal, explored, proposals)
    walkers = _walkers(density, marginal, explored.particles[: tuning.WALKERS], rng)
    return Start(
        [transition.step(walkers, rng).walkers], Kernel(density, transition, transition), None
    )


def best_fit(problem: Problem, rng: np.random.Generator) -> Best:
    """Climb to the posterior's highest mode, from the particles that tempering leaves."""
    start = warm_up([problem], [{}], rng)
    marginal, explored = _transition(start).marginal, _transition(start).explored
    u, noise = marginal.split(parametric.mode_near(marginal, explored.particles[:128]))
    echo, response = marginal.line
    values = response.described(u, problem.psi_unit)
    return Best(problem, expand(echo, response.psi(u), noise), values, start)


def evidence(
    problem: Problem, start: Start, rng: np.random.Generator, tolerance: Callable[[float], float]
) -> Evidence:
    """Return what the warm-up found, in the line's own units."""
    found, curve = _transition(start).explored.evidence, problem.echo.line
    return replace(found, ln_z=found.ln_z - float(curve.seen.sum() * np.log(curve.spread)))


def _transition(start: Start) -> Independence:
    assert isinstance(start.kernel.main, Independence)
    return start.kernel.main


def _walkers(
    density: Density, marginal: ShapeLikelihood, points: Array, rng: np.random.Generator
) -> Walkers:
    u, noise = marginal.split(points)
    return density.complete(density.join([u], [noise]), rng)
