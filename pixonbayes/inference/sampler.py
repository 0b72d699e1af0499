"""Runs emcee on the posterior: warm-up, then sampling until the chain converges."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pixonbayes._plumbing.arrays import Array
from pixonbayes.inference.diagnostics import Diagnostics, diagnose, statistics_have_settled
from pixonbayes.inference.moves.corrected import Walkers
from pixonbayes.inference.warm_up import Start
from pixonbayes.model.lags import lag_statistics
from pixonbayes.model.posterior import Parameters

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


def sample(
    start: Start,
    max_steps: int,
    rng: np.random.Generator,
    on_step: Callable[[], object] = lambda: None,
) -> Chain:
    """Sample from warmed-up walkers, for at most `max_steps`."""
    # emcee imports scipy.stats, which a best fit has no use for.
    import emcee

    from pixonbayes.inference.moves.ensemble import PixonMove

    posterior = start.sweep.posterior
    walkers, point = Walkers.weighed(start.sweep, start.walkers.log_image, start.walkers.noise, rng)
    coords = point.pack()
    # emcee takes no seed; its random numbers come with the state.
    seeded = np.random.RandomState(rng.integers(2**32)).get_state()
    move = PixonMove(start.sweep, start.pace)
    sampler = emcee.EnsembleSampler(*coords.shape, posterior.log_prob, moves=move, vectorize=True)
    states = sampler.sample(
        emcee.State(coords, posterior.log_prob(coords), walkers.excess, seeded),
        iterations=max_steps,
        store=False,
        skip_initial_state_check=True,
    )

    n_latent = posterior.echo.continuum.n_latent
    xi_index = np.arange(0, n_latent, -(-n_latent // _KEPT_XI))
    head = coords.shape[1] - n_latent
    columns = np.concatenate([np.arange(head), head + xi_index])
    kept, whole, due = _Thinned(_KEPT_STEPS), _Thinned(_KEPT_WHOLE), float(_FIRST_CHECK)
    for step, state in enumerate(states, start=1):
        kept.offer(np.column_stack([state.coords[:, columns], state.log_prob, state.blobs]))
        whole.offer(state.coords)
        on_step()
        if step < min(due, max_steps):
            continue
        due *= _CHECK_GROWTH
        rows = kept.by_chain()
        draws, log_prob, excess = posterior.unpack(rows[..., :-2]), rows[..., -2], rows[..., -1]
        psi = posterior.psi(draws.log_image)
        statistics = lag_statistics(
            posterior.echo.grid.lags, posterior.echo.images(psi).sum(axis=-2)
        )
        if step == max_steps or statistics_have_settled(statistics):
            acceptance = move.accepted / move.proposed
            diagnostics = diagnose(
                psi, statistics, step, acceptance, (1 - start.pace.exactness) * excess
            )
            if diagnostics.converged:
                break
    return Chain(
        draws=draws,
        log_prob=log_prob,
        xi_index=xi_index,
        whole=posterior.unpack(whole.by_chain().reshape(-1, coords.shape[1])),
        diagnostics=diagnostics,
    )
