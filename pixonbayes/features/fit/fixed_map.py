"""Fixing the pixon map of a best fit, which turns a problem into a posterior."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pixonbayes._runtime.arrays import Array
from pixonbayes.data.epochs import cadence
from pixonbayes.features.fit.problem import Problem
from pixonbayes.inference.sampling.warm_up import Start, first_states, warm_up
from pixonbayes.inference.settings import KINDS
from pixonbayes.model.posterior import Line, Posterior
from pixonbayes.model.responses.image import Hyperparameters, ImagePrior
from pixonbayes.model.responses.pixons import PixonMap

# So many draws are picked from a pool this many times as large, which is made in so many parts.
_DRAWS, _POOL, _PARTS = 2000, 5, 20


def prior_psi(prior: ImagePrior, rng: np.random.Generator) -> Array:
    """Return rows of ψ, summed over any channels, from p(u) e^S by importance resampling."""
    pool, log_weights = [], []
    for _ in range(_PARTS):
        u, log_weight = prior.draw(_DRAWS * _POOL // _PARTS, rng)
        psi = prior.psi(u)
        log_weights.append(log_weight + prior.entropy(psi))
        pool.append(psi.reshape(len(u), *prior.pixons.grid.shape).sum(axis=1))
    weights = np.exp(np.hstack(log_weights) - np.max(log_weights))
    return np.vstack(pool)[rng.choice(len(weights), _DRAWS, p=weights / weights.sum())]


# A best fit, as a result holds it.
Best = Mapping[str, Array]
# The optimal map, and the best-fitting ψ.
Optimal = tuple[PixonMap, Array]
# A continuum is sparse if its visits lie this many times as far apart as a line's.
_SPARSE = 1.25


@dataclass(frozen=True, eq=False)
class FixedMaps:
    """One or more `problems` on one grid, each with its best fit.

    `prior` stands in for the one that their settings name.
    """

    problems: Sequence[Problem]
    bests: Sequence[Best]
    prior: Hyperparameters | None = None

    @cached_property
    def posterior(self) -> Posterior:
        pairs, joint = zip(self.problems, self._optima, strict=True), len(self.problems) > 1
        return Posterior([Line(p.echo, image_prior(p, one, joint, self.prior)) for p, one in pairs])

    def warm_up(self, exactness: float, rng: np.random.Generator) -> Start:
        """Bring the walkers from the best fits to the posterior."""
        pairs, joint = zip(self.posterior.lines, self._optima, strict=True), len(self.problems) > 1
        states = np.hstack([first_states(line, psi, joint) for line, (_, psi) in pairs])
        return warm_up(self.posterior, states, exactness, rng)

    @cached_property
    def _optima(self) -> list[Optimal]:
        return list(map(optimal_map, self.problems, self.bests))


def image_prior(
    problem: Problem, optimal: Optimal, joint: bool, chosen: Hyperparameters | None = None
) -> ImagePrior:
    """Return the prior on an `optimal` map: that of the settings, unless another is `chosen`."""
    (pixons, psi), spacing = optimal, cadence(problem.echo.line.time)
    # Against a sparse continuum, a line's own best fit can lie far from its joint lag.
    if joint and cadence(problem.continuum.time) >= _SPARSE * spacing:
        psi = np.ones_like(psi)
    chosen = chosen or KINDS[type(problem.line)].priors[str(problem.settings.prior)]
    return chosen.on(pixons, problem.settings.refine, psi, spacing)


def optimal_map(problem: Problem, best: Best) -> Optimal:
    grid, basis = problem.echo.grid, problem.settings.basis
    pixons = PixonMap(grid, basis, best["pixon_width"], best["pixon_tilt"])
    # Rounding undoes what the trip through the user's units did to the last digits.
    image = (best["pseudo_image"] / problem.psi_unit).astype(np.float32).astype(float)
    return pixons, pixons.matrix @ image
