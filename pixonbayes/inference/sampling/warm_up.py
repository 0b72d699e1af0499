"""Bringing the walkers to the posterior, and fitting the kernel to it. No draw is kept here.

Light curves are sampled by Gibbs steps, which run in windows that double in length until one spans
several autocorrelation times. The longer that time, the more often a step also jumps: by a
collapsed move for one short line, and else by a common move. For one longer line, a share of the
steps are surrogate transitions instead. They cost less than Gibbs steps, which are left to free
any walker that sticks where the surrogate is too low.

A map, and a line whose likelihood is linearised, are sampled by surrogate transitions alone. The
first steps trust the surrogate, since far from its centre the exact correction could hold a walker
where it starts. It is then rebuilt about the walkers' mean, and the sweep tuned in corrected steps.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from pixonbayes._runtime.arrays import Array
from pixonbayes.inference.diagnostics import measure
from pixonbayes.inference.noise_fit import best_noise
from pixonbayes.inference.sampling import tuning
from pixonbayes.inference.sampling.gibbs import Gibbs
from pixonbayes.inference.sampling.jumps import CollapsedMove, CommonMove, all_moved, best_shifts
from pixonbayes.inference.sampling.kernel import Either, Kernel, Step, Transition
from pixonbayes.inference.sampling.moves import move_for
from pixonbayes.inference.sampling.surrogate import is_map
from pixonbayes.inference.sampling.sweep import SurrogateTransition, Sweep
from pixonbayes.model.dense import Dense
from pixonbayes.model.echo import Echo
from pixonbayes.model.given_continuum import is_plain
from pixonbayes.model.grid import lag_statistics
from pixonbayes.model.posterior import Density, Walkers
from pixonbayes.model.responses.pixons import PixonImage

Tuned = TypeVar("Tuned", Gibbs, SurrogateTransition)


@dataclass(frozen=True, eq=False)
class Start:
    """Walkers in the posterior, and the kernel that suits it. One line also has a `sweep`.

    `recent` are the walkers of the warm-up's last steps.
    """

    recent: Sequence[Walkers]
    kernel: Kernel
    sweep: Sweep | None

    @property
    def walkers(self) -> Walkers:
        return self.recent[-1]


def first_states(echo: Echo, image: PixonImage, psi: Array, joint: bool = False) -> Array:
    """Return a state for each walker, near the best-fitting `psi`.

    Lines in a `joint` fit can agree on a false shape, which a sparse continuum hardly resists. So
    there, every other walker starts from a narrow Ψ at the same centroid.
    """
    psi, pixels = psi * max(1, tuning.LEAST_START / psi.sum()), np.arange(len(psi))
    starts = [psi]
    if joint:
        narrow = np.exp(-((pixels - np.average(pixels, weights=psi)) ** 2) / 2)
        starts.append(narrow * psi.sum() / narrow.sum())
    noise = best_noise(echo, psi, echo.noise.guess)
    states = [np.append(image.near(one), noise.values) for one in starts]
    return np.tile(states, (tuning.WALKERS // len(starts), 1))


def warm_up(posterior: Density, states: Array, exactness: float, rng: np.random.Generator) -> Start:
    """Start a walker at each of `states`. Several lines need an `exactness` of 1."""
    walkers, echo = posterior.complete(states, rng), posterior.lines[0].echo
    if exactness == 1 and is_plain(echo):
        return _by_gibbs(posterior, walkers, rng)
    return _by_surrogate(posterior, walkers, exactness, rng)


def _tune(
    transition: Tuned, walkers: Walkers, count: int, rng: np.random.Generator
) -> tuple[Tuned, list[Step]]:
    steps = []
    for number in range(count):
        steps.append(step := transition.step(walkers, rng))
        # The rate falls, so that a step size settles and does not end on one step's luck.
        transition, walkers = transition.tuned(step, 1 / (1 + number / 5)), step.walkers
    return transition, steps


def _by_gibbs(posterior: Density, walkers: Walkers, rng: np.random.Generator) -> Start:
    (echo, _), *several = posterior.lines
    dense = not several and len(echo.line.time) <= tuning.MOST_DENSE and Dense.covers(echo)
    jump = CollapsedMove(posterior) if dense else CommonMove(posterior)
    single = jump.reversible() if isinstance(jump, CollapsedMove) else jump
    gibbs, walkers = _approach(Gibbs.about(posterior, walkers), jump, walkers, rng)
    kernel, sweep = Kernel(posterior, gibbs, Either(gibbs, single, 1 / 3), jump), None
    for count in tuning.WINDOWS:
        recent = kernel.run(_gathered(walkers, _fits_well(walkers)), count, rng)
        walkers, visited = recent[-1], list(map(posterior.states, recent))
        time = _autocorrelation_time(posterior, np.stack(visited, axis=1))
        quick, slow = tuning.SLOW_FOR_SEVERAL if several else tuning.SLOW
        rate = kernel.jump_rate + max(time - quick, 0) / (slow - quick)
        kernel = replace(kernel, jump_rate=float(np.clip(rate, tuning.LEAST_JUMP_RATE, 1)))
        last = count >= min(tuning.TIMES_IN_A_WINDOW * time, tuning.WINDOWS[-1])
        if not several and (last or not dense):
            sweep = Sweep.about(posterior, gibbs.moves[0], np.vstack(visited), rng)
        if sweep and not dense:
            transition = SurrogateTransition(sweep, 1.0)
            share = np.clip(transition.chance(recent), *tuning.SURROGATE_SHARE)
            kernel = replace(kernel, main=Either(gibbs, transition, float(share)))
        if last:
            break
    repeats = min(int(np.ceil(time / tuning.LONGEST_TIME)), tuning.MOST_REPEATS)
    return Start(recent[-tuning.RECENT :], replace(kernel, repeats=repeats), sweep)


def _approach(
    gibbs: Gibbs, jump: Transition, walkers: Walkers, rng: np.random.Generator
) -> tuple[Gibbs, Walkers]:
    """Tune the moves, and jump after every step, which spreads the walkers over any modes."""
    posterior = gibbs.posterior
    for _ in range(tuning.MOST_SEARCHES):
        for number in range(tuning.APPROACH_STEPS):
            step = gibbs.step(walkers, rng)
            gibbs = gibbs.tuned(step, 1 / (1 + number / 5))
            walkers = jump.step(step.walkers, rng).walkers
        states = posterior.states(walkers)
        if len(posterior.lines) == 1 or not (lags := best_shifts(posterior, states)).any():
            break
        walkers = posterior.complete(all_moved(posterior, states, "shifted", lags)[0], rng)
    if gibbs.moves[0].uses_trajectories:
        gibbs, steps = _tune(gibbs.fitted_to(walkers), walkers, tuning.CORRECTED_STEPS, rng)
        walkers = steps[-1].walkers
    return gibbs, walkers


def _autocorrelation_time(posterior: Density, states: Array) -> float:
    """Return the longest, in steps, of any line's centroid or total response."""
    lags = posterior.lines[0].echo.grid.lags
    statistics = [lag_statistics(lags, psi) for psi in posterior.psis(states)]
    draws = np.dstack([one[name] for one in statistics for name in ("centroid", "response")])
    return float(np.fmin(draws[..., 0].size / measure(draws)[0].min(), states.shape[1]))


def _by_surrogate(
    posterior: Density, walkers: Walkers, exactness: float, rng: np.random.Generator
) -> Start:
    sweep = Sweep.about(posterior, move_for(posterior.lines[0]), walkers.coords, rng)
    transition, steps = _tune(SurrogateTransition(sweep, 0.0), walkers, tuning.TRUSTING_STEPS, rng)
    walkers = steps[-1].walkers
    for rebuild in range(tuning.MOST_REBUILDS):
        visited = np.vstack([posterior.states(step.walkers) for step in steps[len(steps) // 3 :]])
        # A map's surrogate is dear to build, so one that has served well is kept.
        if (
            rebuild
            and is_map(posterior.lines[0].echo.noise)
            and _accepted(steps) >= tuning.WELL_ACCEPTED
        ):
            sweep = transition.sweep.fitted_to(visited)
        else:
            sweep = Sweep.about(posterior, transition.sweep.move, visited, rng)
        transition, steps = SurrogateTransition(sweep, exactness), []
        transition = replace(transition, floor=_floor(transition.excess(walkers)))
        for count in range(tuning.CORRECTED_STEPS):
            steps.append(step := transition.step(walkers, rng))
            transition, walkers = transition.tuned(step, 1 / (1 + count / 2)), step.walkers
            growth = np.exp(2 * (step.accepted.mean() - tuning.LEAST_ACCEPTED))
            transition = replace(transition, length=min(1.0, transition.length * float(growth)))
        # A walker that fits badly may yet be freed, unless the surrogate is at fault there.
        excess, moves = transition.excess(walkers), np.sum([step.accepted for step in steps], 0)
        usual = np.abs(excess - np.median(excess)) <= tuning.STRANDED / 2
        walkers = _gathered(walkers, moves * (usual | _fits_well(walkers)))
        # Trajectories need a second round to find their mass, whatever is accepted.
        if _accepted(steps) >= tuning.WELL_ACCEPTED and (
            rebuild or not sweep.move.uses_trajectories
        ):
            break
    rate = exactness * float(np.clip(1 - _accepted(steps), *tuning.SHORT_RATE))
    transition = replace(transition, short_rate=rate)
    kernel = Kernel(posterior, transition, transition, uncounted=transition.uncounted)
    return Start([*(one.walkers for one in steps[:-1]), walkers], kernel, transition.sweep)


def _accepted(steps: Sequence[Step]) -> float:
    return float(np.mean([step.accepted for step in steps]))


def _floor(excess: Array) -> float:
    """Return an excess that only a fault of the surrogate would go below."""
    middle = np.median(excess)
    return float(middle - tuning.STRANDED / 2 - 3 * np.median(np.abs(excess - middle)))


def _fits_well(walkers: Walkers) -> Array:
    return walkers.log_likelihood >= np.quantile(walkers.log_likelihood, 0.75) - tuning.STRANDED


def _gathered(walkers: Walkers, merit: Array) -> Walkers:
    """Put each walker that has no `merit` where the one with the most is."""
    return walkers.picked(np.where(merit > 0, np.arange(len(merit)), merit.argmax()))
