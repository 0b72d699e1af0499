"""The emcee move. Its walkers are independent chains, so R-hat across them is valid."""

from typing import Any

import emcee
import numpy as np

from pixonbayes._plumbing.arrays import Array
from pixonbayes.inference.hamiltonian import Hamiltonian, Stride, corrected_step
from pixonbayes.model.posterior import Posterior


class PixonMove(emcee.moves.Move):
    """Moves the pseudo-image, the extra scatter, ξ and the background together.

    With a `power` of 1 it is exact; with 0 it samples the linearised likelihood.
    The state's blobs carry each walker's log weight from `Posterior.complete`.
    """

    def __init__(
        self, posterior: Posterior, hamiltonian: Hamiltonian, stride: Stride, power: float
    ) -> None:
        self.power = power
        self.posterior, self.hamiltonian, self.stride = posterior, hamiltonian, stride
        self.accepted = self.proposed = 0

    def propose(self, model: Any, state: emcee.State) -> tuple[emcee.State, Array]:
        rng = np.random.default_rng(model.random.randint(2**31, size=4))
        point = self.posterior.unpack(state.coords)
        current = point.log_image, point.noise.inflation, state.blobs
        walkers, proposal, accepted, _ = corrected_step(
            self.posterior, self.hamiltonian, self.stride, current, rng, self.power
        )
        coords = proposal.pack()
        # emcee's own wrapper would answer Ctrl-C with a dump of every coordinate.
        moved = emcee.State(coords, log_prob=self.posterior.log_prob(coords), blobs=walkers[2])
        self.accepted += int(accepted.sum())
        self.proposed += len(accepted)
        return self.update(state, moved, accepted), accepted
