"""The move of an image with a Dirichlet prior: transfers, and trajectories where it needs them."""

from dataclasses import dataclass, replace

import numpy as np

from pixonbayes._runtime.arrays import Array
from pixonbayes.inference.sampling import tuning
from pixonbayes.inference.sampling.kernel import proposals_in_a_round
from pixonbayes.inference.sampling.moves.hamiltonian import Hamiltonian, Leapfrog
from pixonbayes.inference.sampling.moves.transfer import Transfers
from pixonbayes.model.echo import Echo
from pixonbayes.model.responses.dirichlet import DirichletPrior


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
