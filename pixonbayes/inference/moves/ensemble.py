"""The emcee move. Its walkers are independent chains, so R-hat across them is valid."""

from typing import Any

import emcee
import numpy as np

from pixonbayes._plumbing.arrays import Array
from pixonbayes.inference.moves.corrected import Pace, Walkers, corrected_step
from pixonbayes.inference.moves.sweep import Sweep


class PixonMove(emcee.moves.Move):
    """Moves the pseudo-image, the noise, ξ and the background together.

    The state's blobs carry each walker's `excess`.
    """

    def __init__(self, sweep: Sweep, pace: Pace) -> None:
        self.sweep, self.pace = sweep, pace
        self.accepted = self.proposed = 0

    def propose(self, model: Any, state: emcee.State) -> tuple[emcee.State, Array]:
        rng, posterior = (
            np.random.default_rng(model.random.randint(2**31, size=4)),
            self.sweep.posterior,
        )
        point = posterior.unpack(state.coords)
        current = Walkers(point.log_image, point.noise, state.blobs)
        step = corrected_step(self.sweep, current, self.pace, rng)
        coords = step.proposal.pack()
        # emcee's own wrapper would answer Ctrl-C with a dump of every coordinate.
        moved = emcee.State(coords, log_prob=posterior.log_prob(coords), blobs=step.walkers.excess)
        self.accepted += int(step.accepted.sum())
        self.proposed += len(step.accepted)
        return self.update(state, moved, step.accepted), step.accepted
