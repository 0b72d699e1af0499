"""A pseudo-image of a few points of light, which gather about a centre.

Each point has an area, a lag that it shares between its two nearest nodes, and a depth from 0 to 1
that it shares between two layers. With reach = |centre| + floor, and z = (lag − centre) / scale,

    areas       Dirichlet, times a log-normal total
    lag         ∝ (2 + z²)^(−3/2), Student's t of 2 degrees, cut to the window
    scale       early before the centre, and late after it
    early       early_share · reach · exp(early_spread · a),    a standard normal
    late        early · skew · exp(skew_spread · b),            b standard normal
    centre      uniform
    depth       the same t, of scale depth_scale, about the depth at which a pixon's width is
                size_share · √(early · late) · exp(size_spread · c),    c standard normal

So a tight group has narrow pixons, and a loose one has pixons wide enough to blend its points.
The whole is multiplied by exp(−(late / widest)²). A response that fills the window can mimic any
slow drift of the line, and would otherwise drag the centroid whenever there is one.
A row of *points* is (ln areas, lags, depths, centre, a, b, c). The coordinates u have
each lag's and depth's quantile in its place, which makes them independent of the last four.
"""

from dataclasses import dataclass
from functools import cached_property
from math import exp, log, sqrt
from typing import Any, NamedTuple

import numpy as np
from scipy.special import gammaln

from pixonbayes._runtime.arrays import Array
from pixonbayes._runtime.compiled import compiled, inner
from pixonbayes.model.responses import TOTAL_SPREAD
from pixonbayes.model.responses.pixons import Layers, PixonImage, PixonMap, log_total_factor

CENTRE, EARLY, SKEW, SIZE = -4, -3, -2, -1


@dataclass(frozen=True)
class Gathered:
    """The hyperparameters.

    Attributes:
        count, concentration: How many points there are, and each one's Dirichlet weight.
        n_layers, finest: The layers run evenly in ln from the optimal sizes to this share of them.
        floor, widest: As shares of the window's length.
    """

    count: int = 12
    n_layers: int = 6
    finest: float = 0.04
    concentration: float = 0.5
    floor: float = 0.05
    widest: float = 0.2
    early_share: float = 0.13
    early_spread: float = 1.5
    skew: float = 2.0
    skew_spread: float = 0.8
    size_share: float = 2.0
    size_spread: float = 0.7
    depth_scale: float = 0.12

    def on(
        self, optimal: PixonMap, refine: float | None, best_fit: Array, cadence: float
    ) -> "GatheredPrior":
        low, high = float(optimal.grid.low), float(optimal.grid.high)
        window = high - low
        lengths = self.floor * window, self.widest * window, window / optimal.n_pixon
        law = Law(low, high, *lengths, *(float(getattr(self, name)) for name in Law._fields[5:]))
        fractions = np.geomspace(1, self.finest, self.n_layers) if refine is None else [refine]
        layers = Layers.of(optimal, fractions)
        return GatheredPrior(layers, self.count, law)


class Law(NamedTuple):
    """The constants of the density, in days. `coarsest` is a typical optimal pixon's width."""

    low: float
    high: float
    floor: float
    widest: float
    coarsest: float
    finest: float
    concentration: float
    early_share: float
    early_spread: float
    skew: float
    skew_spread: float
    size_share: float
    size_spread: float
    depth_scale: float


class CutT(NamedTuple):
    """Student's t of 2 degrees with a scale on either side of `centre`, cut to an interval.

    Its integral from the centre is `start` at the lower end, and `start + mass` at the upper.
    """

    centre: float
    early: float
    late: float
    start: float
    mass: float


@inner
def _integral(offset: float, early: float, late: float) -> float:
    """Return ∫ 2 (2 + z²)^(−3/2) d offset from zero, where z = offset / scale."""
    return offset / sqrt(2 + (offset / (late if offset > 0 else early)) ** 2)


@inner
def _cut(centre: float, early: float, late: float, low: float, high: float) -> CutT:
    start = _integral(low - centre, early, late)
    return CutT(centre, early, late, start, _integral(high - centre, early, late) - start)


@inner
def rarity(t: CutT, value: float) -> float:
    """Return 2 + z². The density is 2 rarity^(−3/2) / mass."""
    return 2 + ((value - t.centre) / (t.late if value > t.centre else t.early)) ** 2


@inner
def quantile_of(t: CutT, value: float) -> float:
    return min(max((_integral(value - t.centre, t.early, t.late) - t.start) / t.mass, 0.0), 1.0)


@inner
def value_at(t: CutT, quantile: float) -> float:
    integral = t.start + quantile * t.mass
    ratio = integral / (t.late if integral > 0 else t.early)
    return t.centre + integral * sqrt(2 / max(1 - ratio * ratio, 1e-16))


@inner
def scales_of(row: Array, law: Law) -> tuple[Any, Any]:
    """Return early and late, from the last four of `row`."""
    early = law.early_share * (abs(row[CENTRE]) + law.floor) * np.exp(law.early_spread * row[EARLY])
    return early, early * law.skew * np.exp(law.skew_spread * row[SKEW])


@inner
def log_law(row: Array, law: Law) -> Any:
    """Return ln p(the last four) for a centre inside the window, less a constant."""
    normals = row[EARLY] ** 2 + row[SKEW] ** 2 + row[SIZE] ** 2
    return -normals / 2 - (scales_of(row, law)[1] / law.widest) ** 2


@inner
def laws_of(row: Array, law: Law) -> tuple[CutT, CutT]:
    """Return the distributions of a point's lag and depth, given the last four of `row`."""
    early, late = scales_of(row, law)
    size = log(law.size_share * sqrt(early * late) / law.coarsest) + law.size_spread * row[SIZE]
    of_depth = _cut(size / log(law.finest), law.depth_scale, law.depth_scale, 0.0, 1.0)
    return _cut(row[CENTRE], early, late, law.low, law.high), of_depth


@inner
def log_density_of(t: CutT, row: Array, first: int, count: int) -> float:
    """Return the summed ln density of row[first : first + count], less a constant."""
    product = 1.0
    for k in range(first, first + count):
        product *= rarity(t, row[k])
    return -1.5 * log(product) - count * log(t.mass)


@inner
def log_gathering(points: Array, of_lag: CutT, of_depth: CutT) -> float:
    """Return ln p(lags, depths), less a constant."""
    count = len(points) // 3 - 1
    found = log_density_of(of_lag, points, count, count)
    return found + log_density_of(of_depth, points, 2 * count, count)


@inner
def to_points(row: Array, law: Law) -> None:
    """Turn coordinates into points, in place."""
    count, (of_lag, of_depth) = len(row) // 3 - 1, laws_of(row, law)
    for k in range(count, 2 * count):
        row[k] = min(max(value_at(of_lag, row[k]), law.low), law.high)
        row[count + k] = min(max(value_at(of_depth, row[count + k]), 0.0), 1.0)


@inner
def to_coordinates(row: Array, law: Law) -> None:
    count, (of_lag, of_depth) = len(row) // 3 - 1, laws_of(row, law)
    for k in range(count, 3 * count):
        row[k] = quantile_of(of_lag if k < 2 * count else of_depth, row[k])


@inner
def cell_of(share: float, count: int) -> tuple[int, int, float]:
    """Of `count` even places from 0 to 1, return the two about `share`, and the second's part."""
    place = share * (count - 1) if share > 0 else 0.0
    lower = min(int(place), count - 1)
    return lower, min(lower + 1, count - 1), place - lower


@dataclass(frozen=True, eq=False)
class GatheredPrior(PixonImage):
    """The density is normalised but for the factor against wide groups."""

    pixons: Layers
    count: int
    law: Law

    @property
    def names(self) -> list[str]:
        kinds = "ln_area", "lag_quantile", "depth_quantile"
        points = [f"{kind}[{k}]" for kind in kinds for k in range(self.count)]
        return [*points, "centre", "early_scale", "skew", "pixon_size"]

    @cached_property
    def _log_volume(self) -> float:
        law, weight = self.law, self.law.concentration
        dirichlet = self.count * gammaln(weight) - gammaln(self.count * weight)
        return float(dirichlet + np.log(TOTAL_SPREAD * (2 * np.pi) ** 2 * (law.high - law.low)))

    def image(self, u: Array) -> Array:
        rows, areas = np.array(u, float, order="C").reshape(-1, u.shape[-1]), self.pixons.areas
        image = np.zeros((len(rows), len(self.pixons.maps), self.pixons.n_nodes))
        _place(rows, self.law, image)
        return image.reshape(*u.shape[:-1], len(areas)) / areas

    def log_density(self, u: Array) -> Array:
        law, log_areas, centre = self.law, u[..., : self.count], u[..., CENTRE]
        shares = u[..., self.count : CENTRE]
        inside = ((shares >= 0) & (shares <= 1)).all(axis=-1)
        inside &= (law.low <= centre) & (centre <= law.high)
        found = law.concentration * log_areas.sum(axis=-1) + log_law(np.moveaxis(u, -1, 0), law)
        found += log_total_factor(np.exp(log_areas).sum(-1), self.count * law.concentration, 0.0)
        return np.where(inside, found - self._log_volume, -np.inf)

    def draw(self, count: int, rng: np.random.Generator) -> tuple[Array, Array]:
        u = rng.random((count, len(self.names)))
        shares = rng.dirichlet(np.full(self.count, self.law.concentration), count)
        u[:, : self.count] = np.log(shares) + rng.normal(0, TOTAL_SPREAD, (count, 1))
        u[:, CENTRE] = rng.uniform(self.law.low, self.law.high, count)
        u[:, EARLY:] = rng.standard_normal((count, 3))
        return u, -((scales_of(u.T, self.law)[1] / self.law.widest) ** 2)

    def near(self, psi: Array) -> Array:
        """Put equal points, on fine layers, at even quantiles of `psi`."""
        grid, law, count = self.pixons.grid, self.law, self.count
        light = psi * grid.quadrature
        running = (np.cumsum(light) - light / 2) / light.sum()
        lags = np.interp((np.arange(count) + 0.5) / count, running, grid.lags)
        centre = np.median(lags)
        scale = (lags.std() + grid.step) / (law.early_share * (abs(centre) + law.floor))
        hyper = centre, np.log(scale) / law.early_spread, -np.log(law.skew) / law.skew_spread, -1.0
        points = np.r_[np.full(count, np.log(light.sum() / count)), lags, [0.6] * count, hyper]
        to_coordinates(points, law)
        return points

    def log_total(self, u: Array) -> Array:
        return np.log(np.exp(u[..., : self.count]).sum(axis=-1))

    def rescaled(self, u: Array, step: Array) -> tuple[Array, Array]:
        moved = u + np.outer(step, np.arange(u.shape[1]) < self.count)
        return moved, self.log_density(moved) - self.log_density(u)

    def shifted(self, u: Array, steps: Array) -> tuple[Array, Array]:
        """The scales stay. What leaves the window at one end comes in at the other."""
        moved, jacobian = np.array(u, float, order="C"), np.empty(len(u))
        _shift(moved, self.law, steps * float(self.pixons.grid.step), jacobian)
        return moved, self.log_density(moved) - self.log_density(u) + jacobian


@compiled
def _place(rows: Array, law: Law, image: Array) -> None:
    """Add each point's area to its two layers and two nodes."""
    count, (_, n_layers, n_nodes) = rows.shape[1] // 3 - 1, image.shape
    for row in range(len(rows)):
        points = rows[row]
        to_points(points, law)
        for k in range(count):
            along, area = (points[count + k] - law.low) / (law.high - law.low), exp(points[k])
            coarse, fine, finer = cell_of(points[2 * count + k], n_layers)
            first, second, later = cell_of(along, n_nodes)
            for layer, part in ((coarse, area * (1 - finer)), (fine, area * finer)):
                image[row, layer, first] += part * (1 - later)
                image[row, layer, second] += part * later


@compiled
def _shift(rows: Array, law: Law, days: Array, jacobian: Array) -> None:
    count = rows.shape[1] // 3 - 1
    for row in range(len(rows)):
        points = rows[row]
        to_points(points, law)
        before = log_gathering(points, *laws_of(points, law))
        reach = abs(points[CENTRE]) + law.floor
        for k in range(count, 2 * count + 1):
            place = k if k < 2 * count else 3 * count
            points[place] = law.low + (points[place] + days[row] - law.low) % (law.high - law.low)
        points[EARLY] += log(reach / (abs(points[CENTRE]) + law.floor)) / law.early_spread
        jacobian[row] = log_gathering(points, *laws_of(points, law)) - before
        to_coordinates(points, law)
