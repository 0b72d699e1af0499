"""The move of an image with a Dirichlet prior: transfers, and trajectories where it needs them.

Hamiltonian trajectories (Neal 2011) suit an image with many bright nodes, all held tightly by the
data. The steps are taken in z, where x = unit · softplus(z): a bright node moves linearly, as the
likelihood prefers, and a faint one logarithmically, as the prior prefers.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pixonbayes._runtime.arrays import Array, multiplier, times
from pixonbayes.inference.sampling import tuning
from pixonbayes.inference.sampling.kernel import proposals_in_a_round
from pixonbayes.inference.sampling.moves.transfer import Transfers
from pixonbayes.model.echo import Echo
from pixonbayes.model.responses.dirichlet import DirichletPrior

# Beyond this, softplus(z) is z or e^z to rounding.
_SATURATED = 35.0
# A node this far below the unit, in ln, no longer touches the likelihood.
_FAINT = -6.0


@dataclass(frozen=True)
class Leapfrog:
    """The leapfrog step's size, and how long a trajectory lasts."""

    size: float
    duration: float

    def resized(self, chance: float, rate: float) -> "Leapfrog":
        """Adapt the step to the trajectories' mean acceptance; `rate` scales the change."""
        # Near-certain acceptance says little of how much too small the step is, so be bolder.
        boldness = 5.0 if chance > 0.985 else 1.0
        growth = np.exp(rate * boldness * (chance - tuning.TARGET_ACCEPTANCE))
        return replace(self, size=self.size * float(growth))

    def jittered(self, rng: np.random.Generator) -> tuple[float, int]:
        """Return a step size and count, varied so that no one value can trap a walker."""
        length = min(self.duration / self.size, tuning.MAX_LEAPFROGS)
        return self.size * rng.uniform(0.5, 1.3), int(length * rng.uniform(0.6, 1.4)) + 1


@dataclass(frozen=True, eq=False)
class Hamiltonian:
    """A reversible update of ln x. The mass matrix is mass_rootᵀ mass_root.

    `sharpness` is about (mean node / what the data resolve in one)².
    """

    prior: DirichletPrior
    modes: Array
    unit: float
    sharpness: float
    mass_root: Array
    inverse_mass: Array

    @classmethod
    def fitted_to(
        cls, prior: DirichletPrior, modes: Array, gain: Array, log_images: Array
    ) -> "Hamiltonian":
        """Choose the unit and the mass from typical draws, and the `gain` at them."""
        images = np.exp(log_images)
        gram = modes * (gain**2).mean(axis=0) @ modes.swapaxes(-1, -2)
        gram = gram.reshape(-1, *gram.shape[-2:]).mean(axis=0)
        mean = float(np.median(images.mean(axis=1)))
        sharpness = float(1 + np.diag(gram).mean() * (mean / tuning.UNIT_IN_ERRORS) ** 2)
        unit = mean / sharpness**0.5
        slopes = -unit * np.expm1(-images / unit)
        mass = gram * (slopes.T @ slopes / len(slopes))
        mass[np.diag_indices_from(mass)] += tuning.LEAST_MASS
        return cls(prior, modes, unit, sharpness, np.linalg.cholesky(mass).T, np.linalg.inv(mass))

    def __call__(
        self,
        log_image: Array,
        gain: Array,
        target: Array,
        leapfrog: Leapfrog,
        rng: np.random.Generator,
    ) -> tuple[Array, float]:
        """Return new ln x, and the mean chance with which the trajectories were accepted."""
        log_image = self._redraw_faint(log_image, gain, target, rng)
        log_image, chance = self._trajectory(log_image, gain, target, *leapfrog.jittered(rng), rng)
        return self._redraw_faint(log_image, gain, target, rng), chance

    @cached_property
    def _products(self) -> list[Callable[[Array], Array]]:
        # Rounding in a trajectory costs no exactness: its end is judged in double precision.
        return list(map(multiplier, (self.modes, self.modes.swapaxes(-1, -2), self.inverse_mass)))

    def _log_density(self, log_image: Array, gain: Array, target: Array) -> Array:
        residual = gain * times(np.exp(log_image), self.modes) - target
        return self.prior.log_density(log_image) - (residual**2).sum(axis=-1) / 2

    def _redraw_faint(
        self, log_image: Array, gain: Array, target: Array, rng: np.random.Generator
    ) -> Array:
        """Redraw faint nodes from the prior's long tail, which a trajectory crosses slowly."""
        ceiling, weights = np.log(self.unit) + _FAINT, self.prior.weights
        fresh = ceiling - rng.exponential(size=log_image.shape) / weights
        proposal = np.where(log_image < ceiling, fresh, log_image)
        with np.errstate(all="ignore"):
            before, after = self._log_density(np.stack([log_image, proposal]), gain, target)
        loss = before - after + (proposal - log_image) @ weights
        return np.where((rng.exponential(size=len(loss)) > loss)[:, None], proposal, log_image)

    def _position(self, log_image: Array) -> Array:
        log_ratio = log_image - np.log(self.unit)
        ratio = np.exp(np.maximum(log_ratio, -_SATURATED))
        return np.where(log_ratio < -_SATURATED, log_ratio, ratio + np.log(-np.expm1(-ratio)))

    def potential(self, position: Array, gain: Array, target: Array) -> tuple[Array, Array]:
        """Return minus the log density of z, and ln x."""
        bounded = np.maximum(position, -_SATURATED)
        ratio = np.logaddexp(0, bounded)
        log_ratio = np.log(ratio)
        log_jacobian = (bounded - ratio - log_ratio).sum(axis=1)
        log_image = np.log(self.unit) + log_ratio + (position - bounded)
        return -self._log_density(log_image, gain, target) - log_jacobian, log_image

    def force(self, position: Array, gain: Array, target: Array) -> Array:
        """Return the gradient of the log density of z.

        With sigmoid = ∂ softplus / ∂z, it is unit · sigmoid · slope + 1 − sigmoid, where

        slope = (weights − 1) / x + ∂ ln factor / ∂x − modes (gain (gain · x @ modes − target)).
        """
        onto_modes, from_modes, _ = self._products
        growth = np.exp(np.minimum(np.maximum(position, -_SATURATED), _SATURATED))
        image = self.unit * np.maximum(np.log1p(growth), position)
        slope = (self.prior.weights - 1) / image + self.prior.factor_gradient(image)
        slope -= from_modes(gain * (gain * onto_modes(image) - target))
        return (self.unit * slope * growth + 1) / (growth + 1)

    def _kinetic(self, momentum: Array) -> Array:
        return ((momentum @ self.inverse_mass) * momentum).sum(axis=1) / 2

    def _trajectory(
        self,
        log_image: Array,
        gain: Array,
        target: Array,
        size: float,
        length: int,
        rng: np.random.Generator,
    ) -> tuple[Array, float]:
        position, velocity = self._position(log_image), self._products[2]
        momentum = rng.standard_normal(position.shape) @ self.mass_root
        before = self.potential(position, gain, target)[0] + self._kinetic(momentum)
        # A trajectory that diverges ends in inf or NaN, and is rejected.
        with np.errstate(all="ignore"):
            momentum += self.force(position, gain, target) * (size / 2)
            for _ in range(length):
                position += velocity(momentum) * size
                push = self.force(position, gain, target) * size
                momentum += push
            after, proposal = self.potential(position, gain, target)
            after += self._kinetic(momentum - push / 2)
            chance = np.fmax(np.exp(np.minimum(before - after, 0)), 0)
        accept = rng.random(len(chance)) < chance
        return np.where(accept[:, None], proposal, log_image), float(chance.mean())


@dataclass(frozen=True, eq=False)
class NodeMove:
    """An `ImageMove`, whose round has `count` transfers on either side of any trajectory."""

    transfers: Transfers
    count: int
    leapfrog: Leapfrog
    hamiltonian: Hamiltonian | None = None

    @classmethod
    def of(cls, echo: Echo, prior: DirichletPrior) -> "NodeMove":
        count, duration = proposals_in_a_round(echo, tuning.TRANSFERS), tuning.DURATION
        if echo.grid.n_channels > 1:
            count, duration = tuning.TRANSFERS_PER_NODE * len(prior.weights), tuning.MAP_DURATION
        return cls(Transfers(prior, np.empty(0)), count, Leapfrog(tuning.STEP_SIZE, duration))

    @property
    def uses_trajectories(self) -> bool:
        prior = self.transfers.prior
        return (
            prior.constants.concentration >= tuning.MOST_BRIGHT or prior.pixons.grid.n_channels > 1
        )

    @property
    def rounds(self) -> int:
        if not self.hamiltonian:
            return tuning.ROUNDS
        wanted = tuning.ROUNDS_PER_SHARPNESS * self.hamiltonian.sharpness
        return int(np.clip(wanted, *tuning.TRAJECTORY_ROUNDS))

    def on(self, modes: Array) -> "NodeMove":
        hamiltonian = self.hamiltonian and replace(self.hamiltonian, modes=modes)
        return replace(
            self, transfers=replace(self.transfers, modes=modes), hamiltonian=hamiltonian
        )

    def fitted_to(self, gain: Array, u: Array) -> "NodeMove":
        if not self.uses_trajectories:
            return self
        prior, modes = self.transfers.prior, self.transfers.modes
        return replace(self, hamiltonian=Hamiltonian.fitted_to(prior, modes, gain, u))

    def tuned(self, chance: float, rate: float) -> "NodeMove":
        if not self.hamiltonian:
            return self
        return replace(self, leapfrog=self.leapfrog.resized(chance, rate))

    def __call__(
        self, u: Array, gain: Array, target: Array, length: float, rng: np.random.Generator
    ) -> tuple[Array, float]:
        if not self.hamiltonian:
            return self.transfers(u, gain, target, int(np.ceil(length * self.count)), rng), 1.0
        # More trajectories call for no more transfers.
        count = int(np.ceil(length * self.count * tuning.TRAJECTORY_ROUNDS[0] / self.rounds))
        leapfrog = replace(self.leapfrog, duration=length * self.leapfrog.duration)
        u = self.transfers(u, gain, target, count, rng)
        u, chance = self.hamiltonian(u, gain, target, leapfrog, rng)
        return self.transfers(u, gain, target, count, rng), chance
