"""Handing brightness from one node to another, near or far.

Such a move costs one row of the modes, and crosses between separate peaks, which a
trajectory does not. It works on y = x · (the area of Ψ that a unit of x gives), so that a transfer
keeps the total response, which the data fix best. The density of ln y is

    Π y^weights · factor(y @ moments) · exp(−|residual|² / 2),
    residual = gain · (y @ modes) − target.

Most nodes are all but empty, so a node is often drawn *by size*: with a chance of y / Σy. Each
proposal gives new ln y for two nodes, and `odds`: ln of what Π y^weights, the choice of nodes and
the proposal's own density bring to the Metropolis ratio.
"""

from dataclasses import dataclass
from functools import cached_property
from math import exp, inf, log, log1p, sqrt
from typing import Any

import numpy as np
from numpy.random import Generator

from pixonbayes._runtime.arrays import Array, times
from pixonbayes._runtime.compiled import compiled, inner
from pixonbayes.inference.sampling import tuning
from pixonbayes.model.responses.dirichlet import DirichletPrior, FactorConstants, log_factor

# A node moves alone only while the others hold this share of Σy, which rounding would else swamp.
_LEAST_REST = 1e-6
# Sums of y over blocks of this many nodes are kept, to draw by size quickly.
_BLOCK = 8


@dataclass(frozen=True, eq=False)
class Transfers:
    """A reversible update of ln x by `count` proposals."""

    prior: DirichletPrior
    modes: Array

    @cached_property
    def _in_areas(self) -> tuple[Array, Array, Array]:
        area = self.prior.moments[:, 1:2]
        return np.log(area[:, 0]), self.modes / area, self.prior.moments / area

    def __call__(
        self, log_image: Array, gain: Array, target: Array, count: int, rng: Generator
    ) -> Array:
        prior, (log_area, modes, moments) = self.prior, self._in_areas
        log_y = log_image + log_area
        y = np.exp(log_y)
        blocks = np.add.reduceat(y, np.arange(0, y.shape[1], _BLOCK), axis=1)
        _run(
            log_y, y, blocks, gain * times(y, modes) - target, y @ moments, gain, np.array(target),
            modes.reshape(-1, *modes.shape[-2:]), moments, prior.weights, prior.constants,
            prior.pixons.n_nodes, count, rng,
        )  # fmt: skip
        return log_y - log_area


@inner
def _by_size(y: Array, blocks: Array, share: float) -> int:
    """Return the node at which the running sum of y passes `share`, skipping whole blocks."""
    block = 0
    while block < len(blocks) - 1 and share >= blocks[block]:
        share -= blocks[block]
        block += 1
    node = block * _BLOCK
    while node < len(y) - 1 and share >= y[node]:
        share -= y[node]
        node += 1
    return node


@inner
def _laplace(left: float, right: float, uniform: float) -> float:
    """Turn a uniform number into a draw from exp(left · v) for v < 0, exp(−right · v) for v > 0."""
    below = right / (left + right)
    if uniform < below:
        return log1p(-uniform / below) / left
    return -log((1 - uniform) / (1 - below)) / right


@inner
def _nearby(i: int, j: int, n_nodes: int, uniform: float) -> int:
    """Return a node of j's layer, at a distance from i that is even in the logarithm; else i."""
    distance = int((n_nodes / 2 + 1.0) ** abs(2 * uniform - 1) - 0.5)
    place = i % n_nodes + (distance if uniform < 0.5 else -distance)
    return j - j % n_nodes + place if 0 <= place < n_nodes else i


@inner
def _share_anew(
    both: float, log_larger: float, weight_i: float, weight_j: float, uniform: float
) -> tuple[float, float, float]:
    """Split the sum of two nodes as the prior's tails would, which mostly gives all to one."""
    ratio = _laplace(weight_j, weight_i, uniform)
    larger = log(both / (1 + exp(-abs(ratio))))
    odds = (weight_i + weight_j) * (larger - log_larger)
    return larger - (ratio if ratio > 0 else 0.0), larger + (ratio if ratio < 0 else 0.0), odds


@inner
def _redraw(log_now: float, log_scale: float, weight: float, uniform: float) -> tuple[float, float]:
    """Redraw one node from the prior's tail, cut off at about the scale of a bright node."""
    above, was = _laplace(weight, 1.0, uniform), log_now - log_scale
    rise = (above if above > 0 else 0.0) - (was if was > 0 else 0.0)
    return log_scale + above, (weight + 1) * rise


@inner
def _gaussian(
    now: float, slope: float, bend: float, middle: float, hold: float, normal: float
) -> tuple[float, float]:
    """Draw y from the likelihood times a normal about `middle`, of precision `hold`."""
    centre = (bend * now - slope + hold * middle) / (bend + hold)
    odds = (normal * normal - (bend + hold) * (now - centre) * (now - centre)) / 2
    return centre + normal / sqrt(bend + hold), odds


@inner
def _along(
    modes: Array, gain: Array, residual: Array, i: int, di: float, j: int, dj: float
) -> tuple[float, float]:
    """Return (slope, bend): t times this change of y adds t · slope + t² · bend / 2 to χ² / 2."""
    slope = bend = 0.0
    for mode in range(len(gain)):
        change = gain[mode] * (di * modes[i, mode] + dj * modes[j, mode])
        slope += change * residual[mode]
        bend += change * change
    return slope, bend


@inner
def _rescale(
    log_y: Array, y: Array, blocks: Array, residual: Array, sums: Any, target: Array,
    constants: FactorConstants, step: float, threshold: float,
) -> None:  # fmt: skip
    """Multiply the whole image by e^step, if ln of the Metropolis ratio is above `threshold`."""
    grow, odds = exp(step), constants.concentration * step
    odds += log_factor(sums[0] * grow, sums[1], sums[2], sums[3], constants)
    odds -= log_factor(sums[0], sums[1], sums[2], sums[3], constants)
    for mode in range(len(target)):
        change = (grow - 1) * (residual[mode] + target[mode])
        odds -= change * (residual[mode] + change / 2)
    if odds > threshold:
        for mode in range(len(target)):
            residual[mode] += (grow - 1) * (residual[mode] + target[mode])
        for node in range(len(y)):
            y[node] *= grow
            log_y[node] += step
        for k in range(len(blocks)):
            blocks[k] *= grow
        for k in range(len(sums)):
            sums[k] *= grow


@compiled
def _run(
    log_ys: Array, ys: Array, all_blocks: Array, residuals: Array, all_sums: Array,
    gains: Array, targets: Array, all_modes: Array, moments: Array, weights: Array,
    constants: FactorConstants, n_nodes: int, count: int, rng: Generator,
) -> None:  # fmt: skip
    """Update the first five in place. `sums` is y @ moments, whose second entry is Σy."""
    for row in range(len(ys)):
        log_y, y, residual, sums = log_ys[row], ys[row], residuals[row], all_sums[row]
        blocks, gain, target = all_blocks[row], gains[row], targets[row]
        modes = all_modes[row % len(all_modes)]
        factor = log_factor(sums[0], sums[1], sums[2], sums[3], constants)
        for _ in range(count):
            kind, area, first, second = rng.random(), sums[1], rng.random(), rng.random()
            if kind >= tuning.ADJUST:
                size = tuning.FINEST_RESCALING * exp(tuning.RESCALINGS * second)
                step = _laplace(1.0, 1.0, first) * size
                _rescale(
                    log_y, y, blocks, residual, sums, target, constants, step, log(rng.random())
                )
                factor = log_factor(sums[0], sums[1], sums[2], sums[3], constants)
                continue

            evenly = tuning.FAR <= kind < tuning.REDRAW
            i = int(first * len(y)) if evenly else _by_size(y, blocks, first * area)
            j, rest, log_i, log_j, odds = i, area - y[i], 0.0, 0.0, -inf
            if kind < tuning.FAR:
                j = int(second * len(y))
                j = _nearby(i, j, n_nodes, rng.random()) if kind < tuning.NEAR else j
                if i != j:
                    larger = log_y[i] if log_y[i] > log_y[j] else log_y[j]
                    log_i, log_j, odds = _share_anew(
                        y[i] + y[j], larger, weights[i], weights[j], rng.random()
                    )
            elif kind < tuning.REDRAW:
                scale = log(rest / (1 + constants.concentration))
                log_i, odds = _redraw(log_y[i], scale, weights[i], second)
            elif kind < tuning.EXCHANGE:
                j = _by_size(y, blocks, second * area)
                if i != j:
                    both = y[i] + y[j]
                    slope, bend = _along(modes, gain, residual, i, 1.0, j, -1.0)
                    hold, normal = 10 / (both * both), rng.standard_normal()
                    new, odds = _gaussian(y[i], slope, bend, both / 2, hold, normal)
                    log_i, log_j = log(new), log(both - new)
                    odds += weights[i] * (log_i - log_y[i]) + weights[j] * (log_j - log_y[j])
            else:
                slope, bend = _along(modes, gain, residual, i, 1.0, j, 0.0)
                hold, normal = 4 / (rest * rest), rng.standard_normal()
                new, odds = _gaussian(y[i], slope, bend, 0.0, hold, normal)
                log_i = log(new)
                odds += weights[i] * (log_i - log_y[i]) + log(area / (rest + new))
            # A negative y has made the odds NaN.
            if not odds > -inf:
                continue

            new_i, new_j = exp(log_i), y[j] if i == j else exp(log_j)
            if i == j and rest < _LEAST_REST * (area + new_i):
                continue
            di, dj = new_i - y[i], new_j - y[j]
            slope, bend = _along(modes, gain, residual, i, di, j, dj)
            new_factor = log_factor(
                sums[0] + di * moments[i, 0] + dj * moments[j, 0],
                sums[1] + di * moments[i, 1] + dj * moments[j, 1],
                sums[2] + di * moments[i, 2] + dj * moments[j, 2],
                sums[3] + di * moments[i, 3] + dj * moments[j, 3],
                constants,
            )
            odds += new_factor - factor - slope - bend / 2
            if odds >= 0 or rng.random() < exp(odds):
                y[j], y[i], log_y[j], log_y[i], factor = new_j, new_i, log_j, log_i, new_factor
                blocks[i // _BLOCK] += di
                blocks[j // _BLOCK] += dj
                for mode in range(len(gain)):
                    residual[mode] += gain[mode] * (di * modes[i, mode] + dj * modes[j, mode])
                for k in range(len(sums)):
                    sums[k] += di * moments[i, k] + dj * moments[j, k]
