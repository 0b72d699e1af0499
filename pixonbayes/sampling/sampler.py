"""Runs emcee from warmed-up walkers, with a fixed kernel, until the chain converges."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from pixonbayes.sampling import tuning
from pixonbayes.sampling.kernel import Step
from pixonbayes.sampling.record import Chain, ChainRecord
from pixonbayes.sampling.warm_up import Start

# The `exactness` of each: the power of the exact likelihood's ratio to the linearised one.
LIKELIHOODS = {"exact": 1.0, "linearised": 0.0}


def sample(
    start: Start,
    max_steps: int,
    rng: np.random.Generator,
    on_step: Callable[[], object] = lambda: None,
) -> list[Chain]:
    """Take at most `max_steps`, and return each line's part of the chain."""
    record, due = ChainRecord(start.kernel), float(tuning.FIRST_CHECK)
    for count, (state, step) in enumerate(run(start, max_steps, rng), start=1):
        record.offer(state.log_prob, step)
        on_step()
        if due <= count < max_steps:
            due *= tuning.CHECK_GROWTH
            if record.has_settled() and (chains := record.chains())[0].diagnostics.converged:
                return chains
    return record.chains()


def run(start: Start, steps: int, rng: np.random.Generator) -> Iterator[tuple[Any, Step]]:
    """Yield emcee's state after each step, with that step."""
    # emcee is slow to import, and a best fit has no use for it.
    import emcee

    from pixonbayes.sampling.ensemble import PixonMove

    posterior, first, move = start.kernel.posterior, start.walkers, PixonMove(start.kernel)
    shape, log_prob = first.coords.shape, posterior.log_prob
    sampler = emcee.EnsembleSampler(*shape, log_prob, moves=move, vectorize=True)
    # emcee takes no seed; its random numbers come with the state.
    seeded = np.random.RandomState(rng.integers(2**32)).get_state()
    state = emcee.State(first.coords, posterior.log_prob_of(first), random_state=seeded, copy=True)
    for moved in sampler.sample(
        state, iterations=steps, store=False, skip_initial_state_check=True
    ):
        assert move.last is not None
        yield moved, move.last
