"""Runs emcee on the posterior: warm-up, then sampling until the chain converges."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from pixonbayes._plumbing.arrays import Array
from pixonbayes.inference.diagnostics import Diagnostics, diagnose, statistics_have_settled
from pixonbayes.inference.moves.corrected import Walkers
from pixonbayes.inference.warm_up import Start
from pixonbayes.model.lags import lag_statistics
from pixonbayes.model.posterior import Parameters, Posterior

# The power to which each applies the ratio of the exact likelihood to the linearised one.
LIKELIHOODS = {"exact": 1.0, "linearised": 0.0}
# More walkers would not help: R-hat ≤ 1.01 asks for about a hundred independent draws from each.
WALKERS = 8
_FIRST_CHECK = 90
_CHECK_GROWTH = 1.1
# Past these counts of steps, every other one is dropped, so that memory stays bounded.
_KEPT_STEPS = 600
_KEPT_WHOLE = 120
# ξ_s has an entry for each time step. The draws keep this many, evenly spread.
_KEPT_XI = 128


@dataclass(frozen=True, eq=False)
class Chain:
    """Draws of shape (chain, draw, ...), with only the entries `xi_index` of ξ_s.

    `whole` holds fewer draws, one a row, with all of ξ_s.
    """

    draws: Parameters
    log_prob: Array
    xi_index: Array
    whole: Parameters
    diagnostics: Diagnostics


class _Thinned:
    """Evenly spaced items from a stream of unknown length."""

    def __init__(self, capacity: int) -> None:
        self._capacity, self._spacing, self._seen = capacity, 1, 0
        self._items: list[Array] = []

    def offer(self, item: Array) -> None:
        if self._seen % self._spacing == 0:
            self._items.append(item.copy())
        self._seen += 1
        if len(self._items) > self._capacity:
            self._items, self._spacing = self._items[::2], 2 * self._spacing

    def by_chain(self) -> Array:
        return np.stack(self._items, axis=1)


class Record:
    """What is kept of one line's chain."""

    def __init__(self, posterior: Posterior) -> None:
        self._posterior, n_latent = posterior, posterior.echo.continuum.n_latent
        self._xi_index = np.arange(0, n_latent, -(-n_latent // _KEPT_XI))
        self._kept, self._whole = _Thinned(_KEPT_STEPS), _Thinned(_KEPT_WHOLE)

    def offer(self, coords: Array, log_prob: Array, lacking: Array) -> None:
        """`lacking` is the log weight that would make each walker's state an exact draw."""
        head, xi_s = np.split(coords, [-self._posterior.echo.continuum.n_latent], axis=1)
        self._kept.offer(np.column_stack([head, xi_s[:, self._xi_index], log_prob, lacking]))
        self._whole.offer(coords)

    def statistics(self) -> tuple[Array, dict[str, Array]]:
        """Return ψ and its lag statistics, by chain and draw."""
        posterior, echo = self._posterior, self._posterior.echo
        psi = posterior.psi(posterior.unpack(self._kept.by_chain()).log_image)
        return psi, lag_statistics(echo.grid.lags, echo.images(psi).sum(axis=-2))

    def chain(self, steps: int, acceptance: float) -> Chain:
        rows, whole = self._kept.by_chain(), self._whole.by_chain()
        return Chain(
            draws=self._posterior.unpack(rows[..., :-2]),
            log_prob=rows[..., -2],
            xi_index=self._xi_index,
            whole=self._posterior.unpack(whole.reshape(-1, whole.shape[-1])),
            diagnostics=diagnose(*self.statistics(), steps, acceptance, rows[..., -1]),
        )


def drive(
    move: Any,
    log_prob: Callable[[Array], Array],
    coords: Array,
    excess: Array,
    max_steps: int,
    rng: np.random.Generator,
) -> Iterator[tuple[int, Any, bool]]:
    """Yield each step's number, emcee's state, and whether convergence is due to be checked."""
    # emcee imports scipy.stats, which a best fit has no use for.
    import emcee

    # emcee takes no seed; its random numbers come with the state.
    seeded = np.random.RandomState(rng.integers(2**32)).get_state()
    sampler = emcee.EnsembleSampler(*coords.shape, log_prob, moves=move, vectorize=True)
    states = sampler.sample(
        emcee.State(coords, log_prob(coords), excess, seeded),
        iterations=max_steps,
        store=False,
        skip_initial_state_check=True,
    )
    due = float(_FIRST_CHECK)
    for step, state in enumerate(states, start=1):
        check = step >= min(due, max_steps)
        due *= _CHECK_GROWTH if check else 1
        yield step, state, check


def sample(
    start: Start,
    max_steps: int,
    rng: np.random.Generator,
    on_step: Callable[[], object] = lambda: None,
) -> Chain:
    """Sample from warmed-up walkers, for at most `max_steps`."""
    from pixonbayes.inference.moves.ensemble import PixonMove

    posterior = start.sweep.posterior
    walkers, point = Walkers.weighed(start.sweep, start.walkers.log_image, start.walkers.noise, rng)
    move, record = PixonMove(start.sweep, start.pace), Record(posterior)
    states = drive(move, posterior.log_prob, point.pack(), walkers.excess, max_steps, rng)
    for step, state, check in states:
        record.offer(state.coords, state.log_prob, (1 - start.pace.exactness) * state.blobs)
        on_step()
        if check and (step == max_steps or statistics_have_settled(record.statistics()[1])):
            chain = record.chain(step, move.accepted / move.proposed)
            if chain.diagnostics.converged:
                break
    return chain
