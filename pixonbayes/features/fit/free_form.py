"""Fitting the free form: the pixon loop finds a map, and the posterior is sampled on that map."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np

from pixonbayes._runtime.arrays import Array
from pixonbayes.data.epochs import cadence
from pixonbayes.data.spectra import Spectra
from pixonbayes.features.fit.problem import Best, Problem
from pixonbayes.inference.evidence import Evidence, image_evidence
from pixonbayes.inference.pixon_loop.loop import OPTIMISERS, PixonLoop
from pixonbayes.inference.pixon_loop.spectra import for_spectra
from pixonbayes.inference.sampling import warm_up as warming
from pixonbayes.inference.sampling.sampler import LIKELIHOODS
from pixonbayes.inference.sampling.warm_up import Start
from pixonbayes.inference.settings import KINDS
from pixonbayes.model.posterior import Density, Line
from pixonbayes.model.responses.pixons import PixonMap, size_of

# A continuum is sparse if its visits lie this many times as far apart as a line's.
_SPARSE = 1.25


def best_fit(problem: Problem, rng: np.random.Generator | None = None) -> Best:
    """Run the pixon loop, for the optimal map and the best image on it. It draws nothing."""
    settings, kind, echo = problem.settings, KINDS[type(problem.line)], problem.echo
    optimiser = OPTIMISERS[settings.optimiser]
    loop = PixonLoop(
        echo, settings.basis, settings.map, settings.sensitivity, optimiser, kind.pixon_cost,
        kind.stall,
    )  # fmt: skip
    if isinstance(problem.line, Spectra):
        loop = for_spectra(loop, correlated=settings.shared_errors == "auto")
    days_per_width = float(size_of(settings.basis, np.array(echo.grid.step)))
    optimum = loop.run(settings.start_size and settings.start_size / days_per_width)
    values = {
        "pixon_size": np.median(echo.images(optimum.pixons.size)[1], axis=0),
        "n_pixon": optimum.pixons.n_pixon,
        "pixon_width": optimum.pixons.width,
        "pixon_tilt": optimum.pixons.tilt,
        "pseudo_image": optimum.image * problem.psi_unit,
    }
    problem = problem.with_settings(start_size=optimum.start_width * days_per_width)
    return Best(problem.with_redundancy(loop.echo.redundancy), optimum.expansion, values)


def pixon_map(problem: Problem, best: Mapping[str, Array]) -> PixonMap:
    """Return the optimal map again, from the values of a `best` fit."""
    grid, basis = problem.echo.grid, problem.settings.basis
    return PixonMap(grid, basis, best["pixon_width"], best["pixon_tilt"])


def line(problem: Problem, best: Mapping[str, Array], joint: bool = False) -> Line:
    """Fix the map of a `best` fit, and put the prior on the pseudo-image."""
    pixons, spacing = pixon_map(problem, best), cadence(problem.echo.line.time)
    psi = _best_psi(problem, pixons, best)
    # Against a sparse continuum, a line's own best fit can lie far from its joint lag.
    if joint and cadence(problem.continuum.time) >= _SPARSE * spacing:
        psi = np.ones_like(psi)
    prior = problem.hyperparameters or KINDS[type(problem.line)].priors[str(problem.settings.prior)]
    return Line(problem.echo, prior.on(pixons, problem.settings.refine, psi, spacing))


def warm_up(
    problems: Sequence[Problem], bests: Sequence[Mapping[str, Array]], rng: np.random.Generator
) -> Start:
    """Bring walkers from the best fits of one or more lines to their posterior."""
    pairs, joint = list(zip(problems, bests, strict=True)), len(problems) > 1
    density, states = Density([line(problem, best, joint) for problem, best in pairs]), []
    for k, (problem, best) in enumerate(pairs):
        psi = _best_psi(problem, pixon_map(problem, best), best)
        states.append(warming.first_states(problem.echo, density.image(k), psi, joint))
    exactness = LIKELIHOODS[str(problems[0].settings.likelihood)]
    return warming.warm_up(density, np.hstack(states), exactness, rng)


def evidence(
    problem: Problem, start: Start, rng: np.random.Generator, tolerance: Callable[[float], float]
) -> Evidence:
    """Return ln Z on the fixed map, with the exact likelihood."""
    if problem.settings.likelihood != "exact":
        density = start.kernel.posterior
        start = warming.warm_up(density, density.states(start.walkers), 1.0, rng)
    return image_evidence(start, rng, tolerance)


def _best_psi(problem: Problem, pixons: PixonMap, best: Mapping[str, Array]) -> Array:
    # Rounding undoes what the trip through the user's units did to the last digits.
    image = (best["pseudo_image"] / problem.psi_unit).astype(np.float32).astype(float)
    return pixons.matrix @ image
