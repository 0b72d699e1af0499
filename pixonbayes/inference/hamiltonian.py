"""Hamiltonian steps on prior × surrogate^power, for all walkers at once (Neal 2011).

The steps are taken in z, where x = unit · softplus(z): a bright pixel moves linearly, as the
likelihood prefers, and a faint one logarithmically, as the prior prefers.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pixonbayes._plumbing.arrays import Array, multiplier
from pixonbayes.inference.surrogate import Surrogate
from pixonbayes.model.posterior import Parameters, Posterior
from pixonbayes.model.prior import TOTAL_SPREAD, ImagePrior

# The unit is the mean pixel or, if less, this many times what the data resolve in one pixel. A
# larger one would give a pixel that is sometimes bright so much mass that it crawls when faint.
_UNIT_IN_ERRORS = 1.3
# The mass of a pixel that the data do not constrain.
_LEAST_MASS = 0.3
# Beyond this, softplus(z) is z or e^z to rounding.
_SATURATED = 35.0
# A pixel this far below the unit, in ln, no longer touches the likelihood.
_FAINT = -6.0
# The share of trajectories that tuning aims to have accepted.
_TARGET = 0.9
# Below this share of exact acceptances the surrogate is trusted too far, and trajectories shorten.
_LEAST_EXACT = 0.25
# A proposal is several trajectories, since one that is rejected wastes a dear exact check. Bright
# pixels diffuse, so their number is this factor times (mean pixel / unit)², within the bounds.
_FLIGHT_FACTOR, _FLIGHTS = 0.2, (2, 16)
_DURATION = 34.0
_MAX_LEAPFROGS = 150


@dataclass(frozen=True)
class Stride:
    """The leapfrog step's size, and the share `reach` of `duration` that a trajectory lasts."""

    size: float = 0.2
    duration: float = _DURATION
    reach: float = 1.0

    def resized(self, chance: float, gain: float = 1.0) -> "Stride":
        """Adapt the step to the trajectories' mean acceptance; `gain` scales the change."""
        # Near-certain acceptance says little of how much too small the step is, so be bolder.
        boldness = 5.0 if chance > 0.985 else 1.0
        return replace(self, size=self.size * float(np.exp(gain * boldness * (chance - _TARGET))))

    def shortened(self, exact_share: float) -> "Stride":
        """Adapt the reach to the share of proposals that the exact likelihood accepted."""
        return replace(self, reach=min(1.0, self.reach * float(np.exp(exact_share - _LEAST_EXACT))))

    def jittered(self, rng: np.random.Generator) -> tuple[float, int]:
        """Return a step size and count, varied so that no one value can trap a walker."""
        length = min(self.duration * self.reach / self.size, _MAX_LEAPFROGS)
        return self.size * rng.uniform(0.5, 1.3), int(length * rng.uniform(0.6, 1.4)) + 1


@dataclass(frozen=True, eq=False)
class Hamiltonian:
    """A reversible update of (ln x, η). `momentum` and `inverse_mass` describe one mass matrix."""

    prior: ImagePrior
    surrogate: Surrogate
    power: float
    unit: float
    flights: int
    momentum: Array
    inverse_mass: Array

    @classmethod
    def fitted_to(
        cls, prior: ImagePrior, surrogate: Surrogate, log_images: Array, power: float = 1.0
    ) -> "Hamiltonian":
        """Choose the unit, the mass and a proposal's count of trajectories from typical draws."""
        images = np.exp(log_images)
        mean = float(np.median(images.mean(axis=1)))
        sharpness = (
            1 + power * np.diag(surrogate.misfit.gram).mean() * (mean / _UNIT_IN_ERRORS) ** 2
        )
        unit = mean / float(np.sqrt(sharpness))
        flights = int(np.clip(_FLIGHT_FACTOR * sharpness, *_FLIGHTS))
        slopes = -unit * np.expm1(-images / unit)
        mass = power * surrogate.misfit.gram * (slopes.T @ slopes / len(slopes))
        mass[np.diag_indices_from(mass)] += _LEAST_MASS
        momentum = np.linalg.cholesky(mass).T
        return cls(prior, surrogate, power, unit, flights, momentum, np.linalg.inv(mass))

    def step(
        self, log_image: Array, inflation: Array, stride: Stride, rng: np.random.Generator
    ) -> tuple[Array, Array, float]:
        """Return new (ln x, η), and the mean chance with which the trajectories were accepted.

        Three updates run forwards or backwards at the toss of a coin, which makes the whole
        reversible, as the exact correction that follows it requires.
        """
        forwards = rng.random() < 0.5
        if forwards:
            inflation = self.surrogate.draw_inflation(log_image, self.power, rng)
            log_image = self._redraw_faint(log_image, inflation, rng)
        log_image, chance = self._fly(log_image, inflation, *stride.jittered(rng), rng)
        if not forwards:
            log_image = self._redraw_faint(log_image, inflation, rng)
            inflation = self.surrogate.draw_inflation(log_image, self.power, rng)
        return log_image, inflation, chance

    @cached_property
    def _products(self) -> tuple[Callable[[Array], Array], Callable[[Array], Array]]:
        # Rounding in a trajectory costs no exactness: its end is judged in double precision.
        return multiplier(self.surrogate.misfit.gram * self.unit**2), multiplier(self.inverse_mass)

    def _log_density(self, log_image: Array, inflation: Array) -> Array:
        likelihood = self.surrogate.log_likelihood(log_image, inflation)
        return self.prior.log_density(log_image) + self.power * likelihood

    def _redraw_faint(self, log_image: Array, inflation: Array, rng: np.random.Generator) -> Array:
        """Redraw faint pixels from the prior's long tail, which a trajectory crosses slowly."""
        ceiling, weights = np.log(self.unit) + _FAINT, self.prior.weights
        fresh = ceiling - rng.exponential(size=log_image.shape) / weights
        proposal = np.where(log_image < ceiling, fresh, log_image)
        before, after = self._log_density(np.stack([log_image, proposal]), inflation)
        accept = (
            rng.exponential(size=len(proposal)) > before - after + (proposal - log_image) @ weights
        )
        return np.where(accept[:, None], proposal, log_image)

    def _position(self, log_image: Array) -> Array:
        log_ratio = log_image - np.log(self.unit)
        ratio = np.exp(np.maximum(log_ratio, -_SATURATED))
        return np.where(log_ratio < -_SATURATED, log_ratio, ratio + np.log(-np.expm1(-ratio)))

    def _energy(self, position: Array, momentum: Array, inflation: Array) -> tuple[Array, Array]:
        """Return the total energy, and ln x."""
        bounded = np.maximum(position, -_SATURATED)
        ratio = np.logaddexp(0, bounded)
        log_ratio = np.log(ratio)
        log_jacobian = (bounded - ratio - log_ratio).sum(axis=1)
        log_image = np.log(self.unit) + log_ratio + (position - bounded)
        kinetic = ((momentum @ self.inverse_mass) * momentum).sum(axis=1) / 2
        return kinetic - self._log_density(log_image, inflation) - log_jacobian, log_image

    def _fly(
        self, log_image: Array, inflation: Array, size: float, length: int, rng: np.random.Generator
    ) -> tuple[Array, float]:
        position = self._position(log_image)
        momentum = rng.standard_normal(position.shape) @ self.momentum
        before, _ = self._energy(position, momentum, inflation)
        force, drift = self.force_field(inflation), self._products[1]
        # A trajectory that diverges ends in inf or NaN, and is rejected.
        with np.errstate(all="ignore"):
            impulse = momentum / size + force(position) / 2
            for _ in range(length):
                position += drift(impulse) * size**2
                push = force(position)
                impulse += push
            after, proposal = self._energy(position, (impulse - push / 2) * size, inflation)
            chance = np.fmax(np.exp(np.minimum(before - after, 0)), 0)
        accept = rng.random(len(chance)) < chance
        return np.where(accept[:, None], proposal, log_image), float(chance.mean())

    def force_field(self, inflation: Array) -> Callable[[Array], Array]:
        """Return the gradient of the log density in z, with all that is constant worked out."""
        misfit, weights = self.surrogate.misfit, self.prior.weights
        strength = self.power * self.surrogate.stiffness[self.surrogate.cell(inflation)][:, None]
        times_gram = self._products[0]
        pull = strength * misfit.pull * self.unit - 1
        # This is the innermost loop, and NumPy is quickest on arrays of one shape.
        strength, shape, ones = (np.zeros_like(pull) + one for one in (strength, weights - 1, 1))
        low, high = -_SATURATED * ones, _SATURATED * ones
        to_total = np.full((len(weights), 1), TOTAL_SPREAD**2)
        offset = TOTAL_SPREAD**2 * weights.sum() + np.log(
            self.unit / self.prior.total / TOTAL_SPREAD**2
        )

        def force(position: Array) -> Array:
            growth = np.exp(np.minimum(np.maximum(position, low), high))
            ratio = np.maximum(np.log1p(growth), position)
            total = ratio.dot(to_total)
            slope = shape / ratio
            slope += pull
            slope -= strength * times_gram(ratio)
            slope -= (np.log(total) + offset) / total
            slope *= growth
            growth += ones
            slope /= growth
            slope += ones
            return slope

        return force


Walkers = tuple[Array, Array, Array]


def corrected_step(
    posterior: Posterior,
    hamiltonian: Hamiltonian,
    stride: Stride,
    current: Walkers,
    rng: np.random.Generator,
    power: float = 1.0,
) -> tuple[Walkers, Parameters, Array, float]:
    """Propose on the surrogate, then accept by the exact likelihood (Christen & Fox 2005).

    Walkers are (ln x, η, log weight). The target is the surrogate's posterior times the ratio of
    exact to surrogate likelihood raised to `power`. Returns the new walkers, the whole proposal,
    which rows accepted it, and the last trajectories' own mean acceptance.
    """
    log_image, inflation, _ = current
    for _ in range(hamiltonian.flights):
        log_image, inflation, chance = hamiltonian.step(log_image, inflation, stride, rng)
    proposal, log_weight = posterior.complete(
        log_image, posterior.echo.noise.parameters(inflation[:, None]), rng
    )
    surrogate = hamiltonian.surrogate.log_likelihood
    gain = log_weight - surrogate(log_image, inflation) - (current[2] - surrogate(*current[:2]))
    accepted = rng.exponential(size=len(gain)) > -power * gain
    walkers = (
        np.where(accepted[:, None], log_image, current[0]),
        np.where(accepted, inflation, current[1]),
        np.where(accepted, log_weight, current[2]),
    )
    return walkers, proposal, accepted, chance
