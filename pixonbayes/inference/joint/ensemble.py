"""The emcee move for several lines. Its walkers are independent chains."""

from typing import Any

import emcee
import numpy as np

from pixonbayes._plumbing.arrays import Array
from pixonbayes.inference.joint.move import JointPace, JointWalkers, joint_step
from pixonbayes.inference.joint.sweep import JointSweep


class JointMove(emcee.moves.Move):
    """The state's blobs carry each walker's `excess`."""

    def __init__(self, sweep: JointSweep, pace: JointPace) -> None:
        self.sweep, self.pace = sweep, pace
        self.accepted, self.proposed = 0.0, 0

    def propose(self, model: Any, state: emcee.State) -> tuple[emcee.State, Array]:
        rng = np.random.default_rng(model.random.randint(2**31, size=4))
        current = JointWalkers.at(self.sweep, state.coords, state.blobs)
        new, accepted, _ = joint_step(self.sweep, current, self.pace, rng)
        self.accepted += float(accepted.sum())
        self.proposed += len(accepted)
        log_prob = self.sweep.posterior.log_prob(new.coords)
        return emcee.State(new.coords, log_prob=log_prob, blobs=new.excess), accepted > 0
