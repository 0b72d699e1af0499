"""The emcee move. Its walkers are independent chains, so R-hat across them is valid."""

from typing import Any

import emcee
import numpy as np

from pixonbayes._runtime.arrays import Array
from pixonbayes.inference.sampling.kernel import Kernel, Step


class PixonMove(emcee.moves.Move):
    """Moves the pseudo-image, the noise, ξ, the background and the drift together.

    It does not adapt, and may be mixed with other moves. `last` is its latest step.
    """

    def __init__(self, kernel: Kernel) -> None:
        self.kernel = kernel
        self.last: Step | None = None

    def propose(self, model: Any, state: emcee.State) -> tuple[emcee.State, Array]:
        rng = np.random.default_rng(model.random.randint(2**31, size=4))
        if self.last and np.array_equal(state.coords, self.last.walkers.coords):
            walkers = self.last.walkers
        else:
            walkers = self.kernel.posterior.walkers_at(state.coords.copy(), rng)
        self.last = self.kernel.step(walkers, rng)
        walkers = self.last.walkers
        moved = emcee.State(walkers.coords, self.kernel.posterior.log_prob_of(walkers), state.blobs)
        accepted = (moved.coords != state.coords).any(axis=1)
        return self.update(state, moved, accepted), accepted
