"""Propose on the joint surrogate, then accept by the exact joint likelihood."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pixonbayes._plumbing.arrays import Array
from pixonbayes.inference.joint.sweep import JointSweep
from pixonbayes.model.noise import NoiseParameters

# The powers of the surrogate in a cautious step; `moves.corrected` says why there are any.
_FLATTEST, _LEAST_FLAT = 0.3, 0.7
_ROUNDS, _CAUTIOUS_ROUNDS = 5, 3


@dataclass(frozen=True)
class JointPace:
    """A share `caution` of the steps flatten the surrogate and move one line. The others move
    `together` lines, chosen at random. `exactness` is as in `Pace`."""

    exactness: float
    together: int
    caution: float = 0.0


@dataclass(frozen=True, eq=False)
class JointWalkers:
    """Each line's state, with a row for each walker; all their `coords`; and the joint `excess`."""

    log_images: Sequence[Array]
    noises: Sequence[NoiseParameters]
    coords: Array
    excess: Array

    @classmethod
    def weighed(
        cls,
        sweep: JointSweep,
        log_images: Sequence[Array],
        noises: Sequence[NoiseParameters],
        rng: np.random.Generator,
    ) -> "JointWalkers":
        coords, log_weight = sweep.posterior.complete(log_images, noises, rng)
        excess = log_weight - sweep.surrogate.log_likelihood(log_images, noises)
        return cls(log_images, noises, coords, excess)

    @classmethod
    def at(cls, sweep: JointSweep, coords: Array, excess: Array) -> "JointWalkers":
        parts = zip(sweep.posterior.lines, sweep.posterior.split(coords), strict=True)
        points = [line.unpack(part) for line, part in parts]
        return cls([one.log_image for one in points], [one.noise for one in points], coords, excess)


def joint_step(
    sweep: JointSweep, current: JointWalkers, pace: JointPace, rng: np.random.Generator
) -> tuple[JointWalkers, Array, Array]:
    """Return the new walkers, who accepted, and each line's chance for a trajectory."""
    power, count, rounds = 1.0, pace.together, _ROUNDS
    if rng.random() < pace.caution:
        power, count, rounds = rng.uniform(_FLATTEST, _LEAST_FLAT), 1, _CAUTIOUS_ROUNDS
    moving = rng.permutation(len(sweep.sweeps))[:count]
    log_images, noises, chances = sweep(
        current.log_images, current.noises, moving, rounds, power, rng
    )
    proposed = JointWalkers.weighed(sweep, log_images, noises, rng)
    before, after = (
        pace.exactness * one.excess
        + (1 - power) * sweep.surrogate.log_likelihood(one.log_images, one.noises)
        for one in (current, proposed)
    )
    accepted = rng.exponential(size=len(before)) > before - after
    coords = np.where(accepted[:, None], proposed.coords, current.coords)
    excess = np.where(accepted, proposed.excess, current.excess)
    return JointWalkers.at(sweep, coords, excess), accepted, chances
