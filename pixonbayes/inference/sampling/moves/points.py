"""The move of an image with the gathered prior: Metropolis steps of its points.

The data fix Ψ's strength, centroid and width far better than any one point, so most proposals
keep those. With model = gain · (x @ modes) for a total response of 1, the density is

    ln p = total · model · target − total² |model|² / 2 + ln prior,

and every change of shape also rescales the total so that total · |model| stays as it was. In
ln total that is a shear, whose Jacobian is 1.
"""

from dataclasses import dataclass, replace
from math import exp, log, sqrt
from typing import Any, NamedTuple

import numpy as np

from pixonbayes._runtime.arrays import Array
from pixonbayes._runtime.compiled import compiled, inner
from pixonbayes.inference.sampling import tuning
from pixonbayes.inference.sampling.kernel import proposals_in_a_round
from pixonbayes.model.echo import Echo
from pixonbayes.model.responses import TOTAL_SPREAD
from pixonbayes.model.responses.gathered import (
    CENTRE,
    EARLY,
    SIZE,
    SKEW,
    CutT,
    GatheredPrior,
    Law,
    cell_of,
    laws_of,
    log_density_of,
    log_gathering,
    log_law,
    quantile_of,
    rarity,
    scales_of,
    to_coordinates,
    to_points,
    value_at,
)


@dataclass(frozen=True, eq=False)
class PointMove:
    """An `ImageMove`. Its `leap_rate` follows the chance that a leap is accepted."""

    prior: GatheredPrior
    count: int
    modes: Array
    leap_rate: float = tuning.LEAP_RATE[1] / 2
    rounds: int = tuning.ROUNDS
    uses_trajectories: bool = False

    @classmethod
    def of(cls, echo: Echo, prior: GatheredPrior) -> "PointMove":
        return cls(prior, proposals_in_a_round(echo, tuning.POINT_MOVES), np.empty(0))

    def on(self, modes: Array) -> "PointMove":
        return replace(self, modes=np.ascontiguousarray(modes, np.float32))

    def fitted_to(self, gain: Array, u: Array) -> "PointMove":
        return self

    def tuned(self, chance: float, rate: float) -> "PointMove":
        least, most = tuning.LEAP_RATE
        wanted = min(least + tuning.LEAPS_PER_CHANCE * chance, most)
        return replace(self, leap_rate=self.leap_rate + rate / 2 * (wanted - self.leap_rate))

    def __call__(
        self, u: Array, gain: Array, target: Array, length: float, rng: np.random.Generator
    ) -> tuple[Array, float]:
        moved, gain, target = (np.array(one, float, order="C") for one in (u, gain, target))
        pixons, count = self.prior.pixons, int(np.ceil(length * self.count))
        modes = self.modes.reshape(-1, len(pixons.areas) * gain.shape[1])
        units = 1 / pixons.areas.reshape(len(pixons.maps), -1)
        return moved, _run(
            moved, gain, target, modes, units, self.prior.law, count, self.leap_rate, rng
        )


@inner
def _step(rng: np.random.Generator, least: float, most: float) -> float:
    """Return a symmetric step, whose size is even in ln between these."""
    share = 2 * rng.random() - 1
    size = least * exp(abs(share) * log(most / least))
    return size if share > 0 else -size


@inner
def _propose_pair(
    points: Array, j: int, k: int, kind: float, of_lag: CutT, of_depth: CutT,
    concentration: float, rng: np.random.Generator,
) -> float:  # fmt: skip
    """Change points j and k, or k alone. Returns ln of the Metropolis ratio, but for the data."""
    count = len(points) // 3 - 1
    lag_j, lag_k, depth_k = count + j, count + k, 2 * count + k
    both, gap = points[j] + points[k], points[lag_k] - points[lag_j]
    part, odds = points[k] / both, 0.0
    middle = points[lag_j] + part * gap
    before = rarity(of_lag, points[lag_j]) * rarity(of_lag, points[lag_k])
    if kind < tuning.NEW_DEPTH:
        points[depth_k] = value_at(of_depth, rng.random())
        return 0.0
    if kind < tuning.NEW_POINT:
        points[lag_k] = value_at(of_lag, rng.random())
        points[depth_k] = value_at(of_depth, rng.random())
        return 0.0
    if kind < tuning.BALANCED_POINT:
        # k is drawn anew, and j keeps their centroid.
        before, points[lag_k] = rarity(of_lag, points[lag_j]), value_at(of_lag, rng.random())
        points[lag_j] = (middle - part * points[lag_k]) / (1 - part)
        return 1.5 * log(before / rarity(of_lag, points[lag_j]))
    if kind < tuning.PART:
        gap += (of_lag.early + of_lag.late) * _step(rng, *tuning.PARTINGS)
    else:
        raised = part * exp(_step(rng, *tuning.RESHARINGS))
        other = raised / (raised + 1 - part)
        ratio = other * (1 - other) / (part * (1 - part))
        points[j], points[k], odds = both * (1 - other), both * other, concentration * log(ratio)
        if kind < tuning.RESHARE:
            return odds
        # The gap keeps their variance, or else k's place.
        stretch = 1 / sqrt(ratio) if kind < tuning.RESHARE_WIDTH else (1 - part) / (1 - other)
        part, gap, odds = other, gap * stretch, odds + log(stretch)
    points[lag_j], points[lag_k] = middle - part * gap, middle + (1 - part) * gap
    after = rarity(of_lag, points[lag_j]) * rarity(of_lag, points[lag_k])
    return odds + 1.5 * log(before / after)


@inner
def _swell_law(points: Array, early: float, late: float, law: Law) -> None:
    """Add these to ln of the two scales."""
    points[EARLY] += early / law.early_spread
    points[SKEW] += (late - early) / law.skew_spread


@inner
def _propose_law(
    points: Array, of_lag: CutT, of_depth: CutT, law: Law, rng: np.random.Generator
) -> float:
    """Change one of the last four, and leave the points where they are."""
    before = log_gathering(points, of_lag, of_depth) + log_law(points, law)
    which = int(4 * rng.random()) - 4
    if which == CENTRE:
        # The early scale stays as it was, so the step is as likely as its reverse.
        reach = abs(points[CENTRE]) + law.floor
        points[CENTRE] += of_lag.early * _step(rng, *tuning.CENTRE_STEPS)
        points[EARLY] += log(reach / (abs(points[CENTRE]) + law.floor)) / law.early_spread
    else:
        step = _step(rng, *tuning.LAW_STEPS)
        # A step in ln scale: of the pixons, of the late side, or of the early side or both.
        early, late = step * (which == EARLY), step * (which == SKEW)
        late += early * (rng.random() < 0.5)
        _swell_law(points, early, late, law)
        points[SIZE] += (step * (which == SIZE) - (early + late) / 2) / law.size_spread
    return log_gathering(points, *laws_of(points, law)) + log_law(points, law) - before


@inner
def _propose_group(
    points: Array, kind: float, of_lag: CutT, of_depth: CutT, law: Law, rng: np.random.Generator
) -> float:
    """Change every point. Returns ln of the Metropolis ratio, but for the data."""
    count, window = len(points) // 3 - 1, law.high - law.low
    if kind < tuning.REFINE:
        # Every point keeps its quantiles, whose prior does not depend on the last four.
        to_coordinates(points, law)
        odds = (scales_of(points, law)[1] / law.widest) ** 2
        if kind < 0:
            points[CENTRE] = law.low + window * rng.random()
        else:
            points[SIZE] = rng.standard_normal()
        if kind < -0.5:
            points[EARLY], points[SKEW] = rng.standard_normal(), rng.standard_normal()
        to_points(points, law)
        return odds - (scales_of(points, law)[1] / law.widest) ** 2
    odds = -log_density_of(of_lag, points, count, count) - log_law(points, law)
    slide, early, late = 0.0, 0.0, 0.0
    if kind < tuning.SLIDE:
        slide = window * _step(rng, *tuning.SLIDES)
    else:
        step, side = _step(rng, *tuning.SWELLINGS), rng.random()
        early, late = step * (side < tuning.SWELL_EARLY), step * (side > tuning.SWELL_LATE)
    # Either side swells about the centre, and then all slide back to the same centroid.
    stretch, shear = (exp(early), exp(late)), 0.0
    for k in range(count):
        offset = points[count + k] - points[CENTRE]
        change = offset * (stretch[1 if offset > 0 else 0] - 1)
        odds += late if offset > 0 else early
        points[count + k] += change
        shear += points[k] * change
    for k in range(count):
        points[count + k] += slide - shear
    points[CENTRE] += slide - shear
    _swell_law(points, early, late, law)
    # The depths follow the scales, by keeping their quantiles.
    new_lag, new_depth = laws_of(points, law)
    for k in range(2 * count, 3 * count):
        points[k] = value_at(new_depth, quantile_of(of_depth, points[k]))
    return odds + log_density_of(new_lag, points, count, count) + log_law(points, law)


class _Table(NamedTuple):
    """One walker's modes, flat, and their `gain`. `units` is the x that has an area of 1."""

    modes: Array
    gain: Array
    units: Array


@inner
def _corners(table: _Table, points: Array, k: int, law: Law) -> Any:
    """Return where the modes of point k's two layers and two nodes begin, and its x on each."""
    count, (n_layers, n_nodes), size = len(points) // 3 - 1, table.units.shape, len(table.gain)
    coarse, fine, finer = cell_of(points[2 * count + k], n_layers)
    first, second, later = cell_of(
        min((points[count + k] - law.low) / (law.high - law.low), 1), n_nodes
    )
    upper, lower, units = points[k] * finer, points[k] * (1 - finer), table.units
    return (
        np.uint64((coarse * n_nodes + first) * size), np.uint64((coarse * n_nodes + second) * size),
        np.uint64((fine * n_nodes + first) * size), np.uint64((fine * n_nodes + second) * size),
        lower * (1 - later) * units[coarse, first], lower * later * units[coarse, second],
        upper * (1 - later) * units[fine, first], upper * later * units[fine, second],
    )  # fmt: skip


@inner
def _part(modes: Array, corners: Any, mode: Any) -> float:
    a, b, c, d, on_a, on_b, on_c, on_d = corners
    return (
        on_a * modes[a + mode]
        + on_b * modes[b + mode]
        + on_c * modes[c + mode]
        + on_d * modes[d + mode]
    )


@inner
def _add_two(model: Array, table: _Table, first: Any, second: Any, sign: float) -> None:
    """Add the part of one point's `_corners` to `model`, and `sign` times another's."""
    modes, gain = table.modes, table.gain
    for mode in range(np.uint64(len(model))):
        model[mode] += gain[mode] * (_part(modes, first, mode) + sign * _part(modes, second, mode))


@inner
def _fill(model: Array, table: _Table, points: Array, law: Law) -> None:
    count = len(points) // 3 - 1
    for mode in range(len(model)):
        model[mode] = 0.0
    for k in range(0, count, 2):
        last = min(k + 1, count - 1)
        _add_two(
            model,
            table,
            _corners(table, points, k, law),
            _corners(table, points, last, law),
            last - k + 0.0,
        )


@inner
def _inside(points: Array, law: Law) -> bool:
    count, inside = len(points) // 3 - 1, law.low <= points[CENTRE] <= law.high
    for k in range(count, 2 * count):
        inside &= (law.low <= points[k]) & (points[k] <= law.high)
    return inside


@inner
def _copy(target: Array, source: Array) -> None:
    for k in range(len(source)):
        target[k] = source[k]


@compiled
def _run(
    rows: Array, gains: Array, targets: Array, modes: Array, units: Array, law: Law,
    proposals: int, leap_rate: float, rng: np.random.Generator,
) -> float:  # fmt: skip
    """Return the share of leaps that were accepted. A leap has a negative `kind`.

    While they move, `points` hold their shares of the total in place of ln areas.
    """
    count, leapt = rows.shape[1] // 3 - 1, 0
    new = np.empty(rows.shape[1])
    model = np.empty(targets.shape[1])
    trial = np.empty(targets.shape[1])
    for row in range(len(rows)):
        points, target, total = rows[row], targets[row], 0.0
        table = _Table(modes[row % len(modes)], gains[row], units)
        to_points(points, law)
        for k in range(count):
            total += exp(points[k])
        for k in range(count):
            points[k] = exp(points[k]) / total
        _fill(model, table, points, law)
        square, overlap = _products(model, target)
        log_total = log(total)
        of_lag, of_depth = laws_of(points, law)
        for _ in range(proposals):
            kind, bound = rng.random() - leap_rate, -rng.standard_exponential()
            kind /= 1 - leap_rate if kind > 0 else leap_rate
            _copy(new, points)
            if kind >= tuning.NEW_LAW:
                step = _step(rng, *tuning.POINT_RESCALINGS)
                scaled = total * exp(step)
                odds = (scaled - total) * (overlap - (scaled + total) * square / 2)
                if odds - step * (log_total + step / 2) / TOTAL_SPREAD**2 > bound:
                    total, log_total = scaled, log_total + step
                continue
            if kind >= tuning.SWELL:
                odds = _propose_law(new, of_lag, of_depth, law, rng)
                if odds > bound and law.low <= new[CENTRE] <= law.high:
                    _copy(points, new)
                    of_lag, of_depth = laws_of(points, law)
                continue
            whole, j, k = not 0 <= kind < tuning.RESHARE_PLACE, 0, 0
            if whole:
                odds = _propose_group(new, kind, of_lag, of_depth, law, rng)
            else:
                j, k = int(rng.random() * (count - 1)), int(rng.random() * count)
                j += j >= k
                odds = _propose_pair(new, j, k, kind, of_lag, of_depth, law.concentration, rng)
            if not _inside(new, law):
                continue
            if whole:
                _fill(trial, table, new, law)
            else:
                _copy(trial, model)
                for one in range(1 if kind < tuning.NEW_POINT else 2):
                    moved = j if one else k
                    after = _corners(table, new, moved, law)
                    before = _corners(table, points, moved, law)
                    _add_two(trial, table, after, before, -1.0)
            new_square, new_overlap = _products(trial, target)
            factor = sqrt(square / new_square)
            step = log(factor)
            odds += total * (factor * new_overlap - overlap)
            if odds - step * (log_total + step / 2) / TOTAL_SPREAD**2 > bound:
                _copy(points, new)
                _copy(model, trial)
                square, overlap = new_square, new_overlap
                total, log_total, leapt = total * factor, log_total + step, leapt + (kind < 0)
                if whole:
                    of_lag, of_depth = laws_of(points, law)
        for k in range(count):
            points[k] = log(points[k]) + log_total
        to_coordinates(points, law)
    return leapt / (leap_rate * proposals * len(rows))


@inner
def _products(model: Array, target: Array) -> tuple[float, float]:
    """Return |model|², kept above zero, and model · target."""
    square, overlap = 1e-200, 0.0
    for mode in range(len(model)):
        square += model[mode] * model[mode]
        overlap += model[mode] * target[mode]
    return square, overlap
