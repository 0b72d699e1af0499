"""Runs emcee from warmed-up walkers, with a fixed kernel, until the chain converges."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from pixonbayes._runtime.arrays import Array
from pixonbayes.inference.diagnostics import (
    MIN_ESS,
    Diagnostics,
    diagnose,
    statistics_have_settled,
    with_differences,
)
from pixonbayes.inference.sampling import tuning
from pixonbayes.inference.sampling.kernel import Kernel, Step
from pixonbayes.inference.sampling.warm_up import Start
from pixonbayes.model.echo import Hidden
from pixonbayes.model.grid import lag_statistics
from pixonbayes.model.noise import NoiseParameters
from pixonbayes.model.responses import Response

# Past these counts of steps, every other one is dropped, so that memory stays bounded.
_KEPT_STEPS = 600
_KEPT_WHOLE = 120
# ξ_s has an entry for each time step. The draws keep this many, evenly spread.
_KEPT_XI = 128


class Draws(NamedTuple):
    """One line's draws, of shape (chain, draw, ...). `Hidden` explains `linear`."""

    u: Array
    psi: Array
    noise: NoiseParameters
    linear: Array
    xi_s: Array
    log_prob: Array


@dataclass(frozen=True, eq=False)
class Chain:
    """One line's part of a chain. `draws` have only the entries `xi_index` of ξ_s.

    `whole` holds ψ and all that is hidden for fewer draws, one a row.
    """

    response: Response
    draws: Draws
    xi_index: Array
    whole: tuple[Array, Hidden]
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


class ChainRecord:
    """The draws so far. They have converged once the effective sample reaches `least`."""

    def __init__(self, kernel: Kernel, least: int = MIN_ESS) -> None:
        self._least = least
        self._kernel, self._posterior = kernel, kernel.posterior
        n_latent = self._posterior.echo.continuum.n_latent
        self._xi_index = np.arange(0, n_latent, -(-n_latent // _KEPT_XI))
        self._kept, self._whole = _Thinned(max(_KEPT_STEPS, least // 2)), _Thinned(_KEPT_WHOLE)
        self._acceptance: list[float] = []

    def offer(self, log_prob: Array, step: Step) -> None:
        linear, _, xi_s = self._posterior.gaussian_part(coords := step.walkers.coords)
        row = self._posterior.states(step.walkers), linear, xi_s[:, self._xi_index], log_prob
        self._kept.offer(np.column_stack([*row, self._kernel.uncounted(step.walkers)]))
        self._whole.offer(coords)
        self._acceptance.append(step.accepted.mean())

    def has_settled(self) -> bool:
        psis = self._posterior.psis(self._kept.by_chain())
        return all(statistics_have_settled(self._statistics(psi), self._least) for psi in psis)

    def chains(self) -> list[Chain]:
        """Return each line's part of the one chain. All bear its worst diagnostics."""
        posterior, rows, whole = self._posterior, self._kept.by_chain(), self._whole.by_chain()
        whole, psis = whole.reshape(-1, whole.shape[-1]), posterior.psis(rows)
        steps, acceptance = len(self._acceptance), float(np.mean(self._acceptance))
        statistics = list(map(self._statistics, psis))
        pairs = zip(psis, statistics, strict=True)
        diagnostics = with_differences(
            Diagnostics.worst_of(
                [diagnose(*one, steps, acceptance, rows[..., -1], self._least) for one in pairs]
            ),
            [one["centroid"] for one in statistics],
            self._least,
        )
        linear, xi_s = np.split(rows[..., posterior.state_size : -2], [posterior.echo.n_linear], -1)
        (us, noises), chains = posterior.split(rows), []
        for k, hidden in enumerate(posterior.hidden(whole)):
            response, own = posterior.lines[k].response, linear[..., posterior.echo.places[k]]
            draws = Draws(us[k], psis[k], noises[k], own, xi_s, rows[..., -2])
            few = response.psi(posterior.split(whole)[0][k]), hidden
            chains.append(Chain(response, draws, self._xi_index, few, diagnostics))
        return chains

    def _statistics(self, psi: Array) -> dict[str, Array]:
        """Return the lag statistics of |Ψ|, which has them even if Ψ is signed."""
        echo = self._posterior.lines[0].echo
        return lag_statistics(echo.grid.lags, np.abs(echo.images(psi).sum(axis=-2)))


# The `exactness` of each: the power of the exact likelihood's ratio to the linearised one.
LIKELIHOODS = {"exact": 1.0, "linearised": 0.0}


def sample(
    start: Start,
    max_steps: int,
    rng: np.random.Generator,
    on_step: Callable[[], object] = lambda: None,
    effective_draws: int = MIN_ESS,
) -> list[Chain]:
    """Take at most `max_steps`, and return each line's part of the chain."""
    record, due = ChainRecord(start.kernel, effective_draws), float(tuning.FIRST_CHECK)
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

    from pixonbayes.inference.sampling.move import KernelMove

    posterior, first, move = start.kernel.posterior, start.walkers, KernelMove(start.kernel)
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
