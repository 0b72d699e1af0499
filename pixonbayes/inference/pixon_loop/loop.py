"""The search for the optimal pixon map (Li, Xiao & Wang 2021, section 2). Nothing is random.

An optimiser minimises χ² − 2S over the pseudo-image on one map. `PixonLoop` narrows the map.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.linalg import solve_triangular
from scipy.optimize import minimize, nnls

from pixonbayes._runtime.arrays import Array, multiplier
from pixonbayes.inference.noise_fit import best_noise, distance
from pixonbayes.model.conditional import given
from pixonbayes.model.echo import Echo
from pixonbayes.model.expansion import Expansion, Quadratic, expand
from pixonbayes.model.noise import NoiseParameters
from pixonbayes.model.responses.pixons import PixonMap, entropy, entropy_with_gradient

# In units of χ²: far below the change of 1 that the data can tell.
_TOLERANCE = 1e-3
_MAX_EVALUATIONS = 1000
_MAX_NEWTON_STEPS = 12
# An empty pixel has no gradient in √x, so each search starts with this share of the mean added.
_LIFT = 1e-2
# The least response that either optimiser returns, in the model's units; S needs some.
_FLOOR = 1e-12


class Objective:
    """G(x) = χ² − 2S and its gradient."""

    def __init__(self, chi2: Quadratic, pixons: PixonMap) -> None:
        self.chi2, self._weight = chi2, pixons.entropy_weight
        self._smooth, self._gather = multiplier(pixons.matrix.T), multiplier(pixons.matrix)

    def __call__(self, image: Array) -> tuple[float, Array]:
        half_slope = self.chi2.gram @ image - self.chi2.pull
        entropy, slope = entropy_with_gradient(self._smooth(image), self._weight)
        value = self.chi2.constant + image @ (half_slope - self.chi2.pull) - 2 * entropy
        return value, 2 * (half_slope - self._gather(slope))


def truncated_newton(objective: Objective, start: Array) -> Array:
    """Run SciPy's TNC on √x, in which an empty pixel is an ordinary minimum."""
    unit = max(start.mean(), 0.1 / len(start))

    def in_roots(root: Array) -> tuple[float, Array]:
        value, gradient = objective(unit * root * root + _FLOOR)
        return value, gradient * root * (2 * unit)

    options = {
        "ftol": _TOLERANCE,
        "maxfun": _MAX_EVALUATIONS,
        "scale": np.ones(len(start)),
        "offset": np.zeros(len(start)),
    }
    found = minimize(
        in_roots, np.sqrt(start / unit + _LIFT), jac=True, method="TNC", options=options
    )
    return unit * found.x**2 + _FLOOR


def newton(objective: Objective, start: Array) -> Array:
    """Take Newton steps with the Hessian of χ², each solved under x ≥ 0 by an active set."""
    gram = objective.chi2.gram
    # Smoothing leaves the Hessian singular; a slight ridge about the last point mends that.
    ridge = 1e-8 * np.trace(gram) / len(gram) + 1e-8
    lower = np.linalg.cholesky(gram + ridge * np.eye(len(gram)))
    image = start + _LIFT * start.mean()
    value, gradient = objective(image)
    for _ in range(_MAX_NEWTON_STEPS):
        target = image @ lower - solve_triangular(lower, gradient / 2, lower=True)
        step = nnls(lower.T, target, maxiter=50 * len(gram))[0] + _FLOOR - image
        for share in 0.5 ** np.arange(8):
            new_value, new_gradient = objective(image + share * step)
            if new_value < value:
                break
        else:
            break
        gain = value - new_value
        image, value, gradient = image + share * step, new_value, new_gradient
        if gain < _TOLERANCE:
            break
    return np.maximum(image, _FLOOR)


Optimiser = Callable[[Objective, Array], Array]
OPTIMISERS: dict[str, Optimiser] = {"tnc": truncated_newton, "newton": newton}


# Slopes are averaged over this share of the grid, and gradients over this many pixels.
_REACH = 0.08
_BLUR = 0.5
# The tilt fades to zero where the change along lag is under this share of the whole change, nearby
# or on average. A flat patch has no slope, and a ridge that runs along lag an infinite one.
_FLAT = 0.02
_ROUNDING = 1e-12


def ridge_tilt(psi: Array) -> Array:
    """Return the lags a bin by which ψ, of shape (n_channels, n_lags), shifts near each pixel.

    That is the s which best gives ∂ψ/∂v + s ∂ψ/∂τ = 0 nearby (Lucas & Kanade 1981). It is found
    on √ψ, so that faint ridges count too.
    """
    if len(psi) == 1:
        return np.zeros(psi.shape)
    height = _blur(np.sqrt(psi / psi.max()), np.full(2, _BLUR))
    across, along = np.gradient(height)
    reach = _REACH * np.array(psi.shape)
    mixed, steep, total = (
        _blur(height * product, reach)
        for product in (across * along, along**2, across**2 + along**2)
    )
    return -mixed / (steep + _FLAT * (total + total.mean()) + _ROUNDING)


def _blur(image: Array, spread: Array) -> Array:
    """Return Gaussian means, with a `spread` in pixels for each axis."""
    rows, columns = (
        np.exp(-0.5 * (np.subtract.outer(np.arange(n), np.arange(n)) / sigma) ** 2)
        for n, sigma in zip(image.shape, spread, strict=True)
    )
    return rows @ image @ columns / np.outer(rows.sum(axis=1), columns.sum(axis=0))


# How each kind of map averages the two sides of the shrink rule before comparing them.
POOLING: dict[str, Callable[[PixonMap, Array], Array]] = {
    "pooled": PixonMap.pool,
    "paper": lambda _, values: values,
    "uniform": lambda _, values: np.full_like(values, values.mean()),
}

# Widths, in pixels, fall by this factor along the ladder and at each use of the shrink rule.
_SHRINK = 0.7
# The narrowest pixon along velocity and along lag. Bins are measured apart, so they need not blend.
_NARROWEST = (0.5, 1.0)
# The ladder starts at this share of the window. The rule is run from its best rung and from
# the wider ones before it, this many in all.
_WIDEST = 1 / 3
_STARTS = 4
# The first fit sets the continuum, the scatter and the tilt. Its pixons span this much of the grid.
_PILOT = 1 / 16
# A fit has settled when a further expansion gains less than this in χ².
_SETTLED = 0.05
_MAX_EXPANSIONS = 12


@dataclass(frozen=True, eq=False)
class Optimum:
    """A pixon map, its best pseudo-image, and the echo expanded about that image."""

    pixons: PixonMap
    image: Array
    expansion: Expansion
    start_width: float


@dataclass(frozen=True, eq=False)
class _Trial:
    pixons: PixonMap
    image: Array
    score: float


@dataclass(frozen=True, eq=False)
class PixonLoop:
    """Alternates the optimiser with the shrink rule, whose threshold σ is `sensitivity`.

    Pixon maps compete on χ² − 2S plus `pixon_cost` for each pixon. Shrinking also stops once it
    changes that by less than `stall`.
    """

    echo: Echo
    basis: str
    pooling: str
    sensitivity: float
    optimiser: Optimiser
    pixon_cost: float
    stall: float = 0.0

    def run(self, start_width: float | None = None) -> Optimum:
        """Find the map, from `start_width` pixels or else from the best of a ladder of widths."""
        grid = self.echo.grid
        image, expansion = self.first_fit()
        tilt = ridge_tilt(expansion.psi.reshape(grid.shape)).ravel()
        # Noise in the first fit can look like ridges, so upright pixons compete with tilted ones.
        tilts = [np.zeros_like(tilt), tilt] if tilt.any() else [tilt]
        starts = [
            start for one in tilts for start in self._starts(expansion, image, one, start_width)
        ]
        ends = [self._shrink(expansion, start) for start in starts]
        best = int(np.argmin([end.score for end in ends]))
        image, expansion = self._settle(ends[best].pixons, ends[best].image, expansion.noise)
        return Optimum(ends[best].pixons, image, expansion, float(starts[best].pixons.width[1, 0]))

    def first_fit(self, expansions: int = _MAX_EXPANSIONS) -> tuple[Array, Expansion]:
        """Fit with small, uniform pixons. Returns the pseudo-image, and the echo about it."""
        grid, (channels, lags) = self.echo.grid, self.echo.grid.nodes
        # Response in bins that hardly vary would flatten the continuum, and Ψ would then run away.
        shares = self.echo.line.shares[np.round(channels).astype(int), 0]
        flat = np.repeat(shares / grid.n_lags, len(lags))
        pilot = PixonMap.uniform(grid, self.basis, max(_NARROWEST[1], _PILOT * grid.n_lags))
        return self._settle(pilot, flat, self.echo.noise.guess, expansions)

    def _solve(self, expansion: Expansion, pixons: PixonMap, image: Array) -> _Trial:
        objective = Objective(expansion.through(pixons.matrix), pixons)
        image = self.optimiser(objective, image)
        return _Trial(pixons, image, objective(image)[0] + self.pixon_cost * pixons.n_pixon)

    def _starts(
        self, expansion: Expansion, image: Array, tilt: Array, width: float | None
    ) -> list[_Trial]:
        """Fit a uniform map of `width`, or else ever narrower ones: the best and a few wider."""
        uniform = partial(PixonMap.uniform, self.echo.grid, self.basis, tilt=tilt)
        if width is not None:
            return [self._solve(expansion, uniform(width), image)]
        trials: list[_Trial] = []
        width, best = _WIDEST * self.echo.grid.n_lags, 0
        while not trials or (width >= _NARROWEST[1] and len(trials) - best <= 2):
            trials.append(self._solve(expansion, uniform(width), image))
            image, width = trials[-1].image, width * _SHRINK
            best = int(np.argmin([trial.score for trial in trials]))
        return trials[max(0, best + 1 - _STARTS) : best + 1]

    def _shrink(self, expansion: Expansion, trial: _Trial) -> _Trial:
        """Narrow pixons, along each axis apart, until the rule stops; return the best map met."""
        best = trial
        while True:
            shares = np.stack([self._share_to_shrink(expansion, trial, axis) for axis in range(2)])
            if not shares.any():
                return best
            before = trial.score
            trial = self._solve(expansion, trial.pixons.scaled(_SHRINK**shares), trial.image)
            best = min(best, trial, key=lambda one: one.score)
            if abs(trial.score - before) < self.stall:
                return best

    def _share_to_shrink(self, expansion: Expansion, trial: _Trial, axis: int) -> Array:
        """Return how much of each pixon has −ΔG > Δf (1 + σ / √(2f)) on narrowing along `axis`."""
        pixons, pool = trial.pixons, POOLING[self.pooling]
        narrower = pixons.scaled(_SHRINK ** np.eye(2)[:, axis, None])
        allowed = narrower.width[axis] >= _NARROWEST[axis]
        if not allowed.any():
            return np.zeros(len(allowed))
        psi = pixons.matrix @ trial.image
        slope = expansion.gradient(psi) - 2 * entropy_with_gradient(psi, pixons.entropy_weight)[1]
        gain = slope * (psi - narrower.matrix @ trial.image)
        cost = (narrower.density - pixons.density) * (
            1 + self.sensitivity / np.sqrt(2 * pixons.lag_density)
        )
        # Sharp steps in the map would leave steps in Ψ, so the choice is pooled as well.
        return pool(pixons, ((pool(pixons, gain - cost) > 0) & allowed).astype(float))

    def _settle(
        self,
        pixons: PixonMap,
        image: Array,
        noise: NoiseParameters,
        expansions: int = _MAX_EXPANSIONS,
    ) -> tuple[Array, Expansion]:
        """Re-expand the echo and re-solve until the image, continuum and noise agree."""
        psi = pixons.matrix @ image
        expansion = expand(self.echo, psi, noise)
        for _ in range(expansions):
            step = self._solve(expansion, pixons, image).image - image
            change = pixons.matrix @ step
            # The expansion holds only nearby, so check the step against the full model.
            shares = 0.5 ** np.arange(4)
            psis = psi + shares[:, None] * change
            repeated = expansion.noise[None][np.zeros(len(shares), int)]
            values = -2 * given(self.echo, psis, repeated).log_likelihood
            values -= 2 * entropy(psis, pixons.entropy_weight)
            before = expansion.chi2 - 2 * entropy(psi, pixons.entropy_weight)
            best = values.argmin()
            if values[best] < before:
                image, psi = image + shares[best] * step, psis[best]
            noise = best_noise(self.echo, psi, expansion.noise)
            moved = distance(self.echo, noise, expansion.noise)
            expansion = expand(self.echo, psi, noise)
            if before - values[best] < max(_SETTLED, self.stall) and moved < _SETTLED:
                break
        return image, expansion
