"""Runs emcee on the joint posterior: warm-up, then sampling until the chain converges."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from pixonbayes._plumbing.arrays import Array
from pixonbayes.inference.diagnostics import (
    MAIN_RHAT,
    MIN_ESS,
    Diagnostics,
    measure,
    statistics_have_settled,
    tail_size,
)
from pixonbayes.inference.joint.move import JointPace, JointWalkers, joint_step
from pixonbayes.inference.joint.surrogate import JointSurrogate
from pixonbayes.inference.joint.sweep import JointSweep
from pixonbayes.inference.moves.sweep import Sweep
from pixonbayes.inference.sampler import Chain, Record, drive
from pixonbayes.inference.warm_up import Start
from pixonbayes.model.joint import JointPosterior
from pixonbayes.model.noise import NoiseParameters

State = tuple[Sequence[Array], Sequence[NoiseParameters]]

# The warm-up has the stages of one line's; `inference.warm_up` explains them.
_TRUSTING_STEPS, _TRUSTING_ROUNDS = 12, 3
_CORRECTED_STEPS, _MOST_REBUILDS, _WELL_ACCEPTED = 16, 2, 0.4
# If moves of all lines are seldom accepted, they go in blocks that have about this chance.
_WANTED = 0.55


@dataclass(frozen=True, eq=False)
class JointStart:
    walkers: JointWalkers
    sweep: JointSweep
    pace: JointPace


def warm_up(starts: Sequence[Start], rng: np.random.Generator) -> JointStart:
    """Bring walkers from each line's own posterior to the joint one."""
    posterior = JointPosterior([start.sweep.posterior for start in starts])
    state: State = [one.walkers.log_image for one in starts], [one.walkers.noise for one in starts]
    sweep = _fitted(posterior, [state], [start.sweep for start in starts])
    visited: list[State] = []
    everyone, rows = np.arange(len(starts)), np.arange(len(starts[0].walkers.excess))
    for step in range(_TRUSTING_STEPS):
        log_images, noises, chances = sweep(*state, everyone, _TRUSTING_ROUNDS, 1.0, rng)
        sweep, state = sweep.tuned(chances, rate=1 / (1 + step / 5)), (log_images, noises)
        visited.append(state)

    pace = JointPace(starts[0].pace.exactness, 1, np.array([one.pace.caution for one in starts]))
    for _ in range(_MOST_REBUILDS):
        sweep = _fitted(posterior, visited[len(visited) // 3 :], sweep.sweeps)
        walkers, moves, visited = JointWalkers.weighed(sweep, *state, rng), np.zeros(len(rows)), []
        for step in range(_CORRECTED_STEPS):
            walkers, accepted, chances = joint_step(sweep, walkers, pace, rng)
            sweep, moves = sweep.tuned(chances, rate=1 / (1 + step / 2)), moves + accepted
            visited.append((walkers.log_images, walkers.noises))
        # A walker that never moved has not been brought to the exact posterior; it joins another.
        kept = np.where(moves > 0, rows, moves.argmax())
        walkers = JointWalkers.at(sweep, walkers.coords[kept], walkers.excess[kept])
        state = walkers.log_images, walkers.noises
        if moves.mean() >= _WELL_ACCEPTED * _CORRECTED_STEPS:
            return JointStart(walkers, sweep, pace)
        # The chance of acceptance falls about exponentially with the number of lines that move.
        share = max(moves.mean(), 1 / len(rows)) / _CORRECTED_STEPS
        blocks = min(len(starts), int(np.ceil(np.log(share) / np.log(_WANTED))))
    return JointStart(walkers, sweep, replace(pace, blocks=blocks))


def _fitted(posterior: JointPosterior, states: list[State], sweeps: Sequence[Sweep]) -> JointSweep:
    """Return a sweep whose surrogate is built about the mean of these states."""
    log_images = [np.concatenate(own) for own in zip(*(one[0] for one in states), strict=True)]
    noises = [
        replace(own[0], values=np.concatenate([noise.values for noise in own]))
        for own in zip(*(one[1] for one in states), strict=True)
    ]
    surrogate = JointSurrogate.about(
        posterior,
        [np.exp(own).mean(axis=0) for own in log_images],
        [replace(own, values=own.values.mean(axis=0)) for own in noises],
    )
    fitted = [
        replace(sweep, surrogate=member.own).fitted_to(log_image, noise, 1.0)
        for sweep, member, log_image, noise in zip(
            sweeps, surrogate.members, log_images, noises, strict=True
        )
    ]
    return JointSweep(posterior, surrogate, fitted)


def sample(
    start: JointStart,
    max_steps: int,
    rng: np.random.Generator,
    on_step: Callable[[], object] = lambda: None,
) -> list[Chain]:
    """Return each line's part of one chain. All bear its worst diagnostics."""
    from pixonbayes.inference.joint.ensemble import JointMove

    posterior, walkers = start.sweep.posterior, start.walkers
    move, records = JointMove(start.sweep, start.pace), list(map(Record, posterior.lines))
    states = drive(move, posterior.log_prob, walkers.coords, walkers.excess, max_steps, rng)
    for step, state, check in states:
        for record, coords in zip(records, posterior.split(state.coords), strict=True):
            record.offer(coords, state.log_prob, (1 - start.pace.exactness) * state.blobs)
        on_step()
        if not check:
            continue
        statistics = [record.statistics()[1] for record in records]
        if step == max_steps or all(map(statistics_have_settled, statistics)):
            chains = [record.chain(step, move.accepted / move.proposed) for record in records]
            own = Diagnostics.worst_of([chain.diagnostics for chain in chains])
            diagnostics = with_differences(own, [one["centroid"] for one in statistics])
            if diagnostics.converged:
                break
    return [replace(chain, diagnostics=diagnostics) for chain in chains]


def with_differences(diagnostics: Diagnostics, centroids: Sequence[Array]) -> Diagnostics:
    """Hold every difference of two centroids to the same standard as a centroid."""
    differences = np.dstack([second - first for first, second in combinations(centroids, 2)])
    (ess, rhat), tail = measure(differences), float(tail_size(differences).min())
    theirs = replace(
        diagnostics,
        converged=bool(ess.min() >= MIN_ESS and tail >= MIN_ESS and rhat.max() <= MAIN_RHAT),
        min_ess=float(ess.min()),
        max_rhat=float(rhat.max()),
        min_tail_ess=tail,
    )
    return Diagnostics.worst_of([diagnostics, theirs])
