"""Propose on the joint surrogate, then accept by the exact joint likelihood."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from pixonbayes._plumbing.arrays import Array
from pixonbayes.inference.joint.sweep import JointSweep
from pixonbayes.inference.moves.corrected import cautious_power
from pixonbayes.model.noise import NoiseParameters

_ROUNDS = 2
# Above this stiffness the lines pin each other, and can all slide in lag further than the surrogate
# allows. One more move is then made on a surrogate that is tilted at random, with this spread.
_STIFF, _TILT = 5.0, 4.0


@dataclass(frozen=True, eq=False)
class JointPace:
    """How a step is taken.

    Attributes:
        exactness: As in `Pace`.
        blocks: The lines are dealt at random into this many blocks, each accepted as a whole.
        cautions: Each line's chance of one more move, alone, on a flattened surrogate.
    """

    exactness: float
    blocks: int
    cautions: Array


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
    sweep: JointSweep, walkers: JointWalkers, pace: JointPace, rng: np.random.Generator
) -> tuple[JointWalkers, Array, Array]:
    """Offer every line a move.

    Returns the new walkers, the share of the blocks that each accepted, and each line's chance for
    a trajectory.
    """
    count = len(sweep.sweeps)
    shares, chances = np.zeros(len(walkers.excess)), np.ones(count)
    for moving in np.array_split(rng.permutation(count), pace.blocks):
        walkers, accepted, own = _corrected(sweep, walkers, moving, 1.0, pace.exactness, rng)
        shares, chances[moving] = shares + accepted / pace.blocks, own[moving]
    if sweep.surrogate.stiffness > _STIFF:
        tilted = replace(sweep, tilt=_TILT * rng.standard_normal((len(shares), 1)))
        walkers = _corrected(tilted, walkers, np.arange(count), 1.0, pace.exactness, rng)[0]
    for moving in np.argwhere(rng.random(count) < pace.cautions):
        power = cautious_power(rng)
        walkers = _corrected(sweep, walkers, moving, power, pace.exactness, rng)[0]
    return walkers, shares, chances


def _corrected(
    sweep: JointSweep,
    current: JointWalkers,
    moving: Array,
    power: float,
    exactness: float,
    rng: np.random.Generator,
) -> tuple[JointWalkers, Array, Array]:
    log_images, noises, chances = sweep(
        current.log_images, current.noises, moving, _ROUNDS, power, rng
    )
    proposed = JointWalkers.weighed(sweep, log_images, noises, rng)
    before, after = (
        exactness * one.excess + sweep.neglected(one.log_images, one.noises, power)
        for one in (current, proposed)
    )
    accepted = rng.exponential(size=len(before)) > before - after
    coords = np.where(accepted[:, None], proposed.coords, current.coords)
    excess = np.where(accepted, proposed.excess, current.excess)
    return JointWalkers.at(sweep, coords, excess), accepted, chances
