"""The emcee move. Its walkers are independent chains, so R-hat across them is valid."""

from typing import Any

import emcee
import numpy as np

from pixonbayes._runtime.arrays import Array
from pixonbayes.inference.sampling.kernel import Kernel, Step, accepts


class KernelMove(emcee.moves.Move):
    """Moves the response, the noise, ξ, the background and the drift together.

    It does not adapt, and may be mixed with other moves. `last` is its latest step.

    A `foreign` sampler has a density of its own. The step is then only a proposal, which is
    accepted by the ratio of that density to ours. So it must be reversible under ours.
    """

    def __init__(self, kernel: Kernel, foreign: bool = False) -> None:
        self.kernel, self.foreign = kernel, foreign
        self.last: Step | None = None

    def propose(self, model: Any, state: emcee.State) -> tuple[emcee.State, Array]:
        rng = np.random.default_rng(model.random.randint(2**31, size=4))
        density = self.kernel.posterior
        # Walkers remember their last continuum, which speeds a chain but is not reversible.
        if self.last and not self.foreign:
            before = self.last.walkers
        else:
            before = density.walkers_at(state.coords.copy(), rng)
        step = self.kernel.reversible.step if self.foreign else self.kernel.step
        self.last = step(before, rng)
        coords = self.last.walkers.coords
        log_prob = density.log_prob_of(self.last.walkers)
        blobs = None
        accepted = (coords != state.coords).any(axis=1)
        if self.foreign:
            ours = log_prob - density.log_prob_of(before)
            log_prob, blobs = model.compute_log_prob_fn(coords)
            accepted &= accepts(log_prob - state.log_prob - ours, rng)
        return self.update(state, emcee.State(coords, log_prob, blobs), accepted), accepted
