"""The surrogate of one line's likelihood, with the continuum integrated out.

About one image x₀, the likelihood is nearly Gaussian in x, with a curvature that depends on the
noise's parameters θ. One set of `modes` nearly diagonalises that curvature for every θ, since
the noise acts on each frequency of the light curve apart. So

    ln L(x, θ) ≈ level(θ) + |offset(θ)|² / 2 − |gain(θ) · ((x − x₀) @ modes) − offset(θ)|² / 2,

where level is the exact value at x₀, and all three functions of θ are read from tables. Each
is a sum of tables, one for each group of parameters that act together.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from math import exp
from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline

from pixonbayes._runtime.arrays import Array
from pixonbayes._runtime.compiled import compiled, inner
from pixonbayes.inference.sampling import tuning
from pixonbayes.model.conditional import NormalEquations, batches
from pixonbayes.model.echo import Echo
from pixonbayes.model.expansion import Expansion, expand
from pixonbayes.model.noise import Noise, NoiseParameters, NoisePrior


class LookupTable(NamedTuple):
    """Axis k runs over parameter `axes[k]`, and has the knots `knots[k, :counts[k]]`.

    `values` has each point's row, in C order.
    """

    axes: Array
    knots: Array
    counts: Array
    values: Array

    @classmethod
    def of(cls, knots: Mapping[int, Array], values: Array) -> "LookupTable":
        counts = np.array([len(one) for one in knots.values()])
        padded = np.array([np.pad(one, (0, counts.max() - len(one))) for one in knots.values()])
        rows = np.ascontiguousarray(values.reshape(counts.prod(), -1))
        return cls(np.array(list(knots)), padded, counts, rows)

    def at(self, point: Array) -> Array:
        found = np.empty(self.values.shape[1])
        look_up((self,), point, found, np.empty((2, 1 << len(point))))
        return found

    def plus(self, row: Array) -> "LookupTable":
        return self._replace(values=self.values + row)


def lattice(knots: Sequence[Array]) -> Array:
    """Return every combination of the axes' knots, as rows in C order."""
    return np.column_stack([grid.ravel() for grid in np.meshgrid(*knots, indexing="ij")])


def additive(tables: Sequence[LookupTable], centre: Array) -> tuple[LookupTable, ...]:
    """Turn slices through `centre` into terms: all but the first keep only their change from it."""
    return tables[0], *(table.plus(-table.at(centre)) for table in tables[1:])


@inner
def look_up(tables: Sequence[LookupTable], point: Array, found: Array, corners: Array) -> None:
    """Fill `found` with the sum of the tables, each interpolated linearly along every axis.

    `corners` is work space, for the weight and the place of each corner of a cell.
    """
    weights, places = corners[0], corners[1]
    for column in range(len(found)):
        found[column] = 0.0
    for table in tables:
        # Each axis in turn splits every corner so far in two.
        weights[0], places[0], knots = 1.0, 0, table.knots
        for axis in range(len(table.axes)):
            cell, value, count = 0, point[table.axes[axis]], table.counts[axis]
            while cell < count - 2 and value > knots[axis, cell + 1]:
                cell += 1
            upper = (value - knots[axis, cell]) / (knots[axis, cell + 1] - knots[axis, cell])
            for corner in range(1 << axis):
                twin, weight, place = corner + (1 << axis), weights[corner], places[corner]
                weights[corner], places[corner] = weight * (1 - upper), place * count + cell
                weights[twin], places[twin] = weight * upper, place * count + cell + 1
        values = table.values
        for corner in range(1 << len(table.axes)):
            weight, place = weights[corner], int(places[corner])
            for column in range(len(found)):
                found[column] += weight * values[place, column]


# Rounding can make a curvature zero or negative; it is then taken as this.
_FLATTEST = 1e-12


@dataclass(frozen=True, eq=False)
class Surrogate:
    """`origin` is x₀ @ modes, and `shapes` tabulates (ln gain, misfit, volume slope).

    offset = size · misfit + volume slope / gain. The first part comes from the residuals, whose
    size can vary by orders of magnitude, and the second from the likelihood's normalisation. In
    this form no entry is huge, so none spoils the interpolation next to it. `level` also tabulates
    ln size. Each column of `changes` is the change of ψ that raises one mode alone by 1.
    """

    modes: Array
    origin: Array
    shapes: tuple[LookupTable, ...]
    level: tuple[LookupTable, ...]
    changes: Array

    @classmethod
    def about(
        cls, echo: Echo, smoothing: Array, image: Array, noise: NoiseParameters, others: Array
    ) -> "Surrogate":
        """Expand about `image`, but match the mean slope over `others`, if there are any."""
        central = expand(echo, smoothing @ image, noise)
        modes, changes = _modes(echo, smoothing, central)
        # In mirrored pairs the curvature cancels, and leaves the slope that skewness adds.
        pairs = np.vstack([others, 2 * image - others]) @ smoothing.T
        pull = np.mean([expand(echo, psi, noise).pull for psi in pairs] or [central.pull], axis=0)
        groups, skew = groups_of(echo.noise), pull - central.pull
        shapes = [_shape_table(echo, central, changes, skew, group) for group in groups]
        level = [level_table(echo, central.psi, noise, group) for group in groups]
        tables = additive(shapes, noise.values), additive(level, noise.values)
        return cls(modes, image @ modes, *tables, changes)._pinned(noise, pull)

    def _pinned(self, centre: NoiseParameters, pull: Array) -> "Surrogate":
        """Make the tables exact at the centre."""
        (table, *others), count = self.shapes, len(self.origin)
        values = table.values.copy()
        pinned = replace(self, shapes=(table._replace(values=values), *others))
        values[:, :count] -= np.log(self.read(centre.values[None])[1][0])
        # The added slope raises a false peak of slope² / curvature. So it falls with a small
        # curvature, and does not rise with a large one.
        curvature = np.minimum(np.exp(2 * values[:, :count]), 1)
        curvature /= table._replace(values=curvature).at(centre.values)
        lacking = pull @ self.changes - pinned.read(centre.values[None])[2][0]
        values[:, 2 * count :] += lacking * curvature
        return pinned

    def read(self, noise: Array) -> tuple[Array, Array, Array]:
        """Return (level, gain, offset) for each row of θ."""
        level, found = np.empty(len(noise)), np.empty((len(noise), 3, len(self.origin)))
        rows = np.ascontiguousarray(noise), level, found.reshape(len(noise), -1)
        _read_rows(self.level, self.shapes, *rows)
        return level, found[:, 0], found[:, 1]


def is_map(noise: Noise) -> bool:
    return len(noise.line.flux) > 1


def centre_of(noise: Noise, values: Array) -> NoiseParameters:
    """Return the θ about which to expand, given rows of typical `values`."""
    sizes = [is_map(noise) and prior.name in tuning.SIZES for prior in noise.priors]
    rms = np.log(np.exp(2 * values).mean(axis=0)) / 2
    return noise.parameters(np.where(sizes, rms, values.mean(axis=0)))


def groups_of(noise: Noise) -> list[list[int]]:
    """Return the places of the parameters that act together, and then of each that acts apart."""
    names = tuning.APART_IN_MAPS if is_map(noise) else tuning.APART
    together = [k for k, prior in enumerate(noise.priors) if prior.name not in names]
    apart = [[k] for k, prior in enumerate(noise.priors) if prior.name in names]
    return [together, *apart] if together else apart


@inner
def read_tables(
    levels: Sequence[LookupTable], shapes: Sequence[LookupTable], point: Array, found: Array,
    corners: Array,
) -> float:  # fmt: skip
    """Return the level at one θ. The first two thirds of `found` become the gain and the offset."""
    look_up(levels, point, found[:2], corners)
    level, size, count = found[0], exp(found[1]), len(found) // 3
    look_up(shapes, point, found, corners)
    for mode in range(count):
        found[mode] = gain = exp(found[mode])
        found[count + mode] = size * found[count + mode] + found[2 * count + mode] / gain
    return level


@compiled
def _read_rows(
    levels: Sequence[LookupTable], shapes: Sequence[LookupTable], points: Array, level: Array,
    found: Array,
) -> None:  # fmt: skip
    corners = np.empty((2, 1 << points.shape[1]))
    for row in range(len(points)):
        level[row] = read_tables(levels, shapes, points[row], found[row], corners)


def _knots(prior: NoisePrior, centre: float, count: int) -> Array:
    """Return knots over the prior's range that crowd about `centre`."""
    ends = np.arcsinh((np.array([prior.low, prior.high]) - centre) / prior.resolution)
    steps = np.linspace(ends[0], ends[1], count)
    if count == 3:
        steps[1] = np.clip(0, ends @ [0.8, 0.2], ends @ [0.2, 0.8])
    return centre + prior.resolution * np.sinh(steps)


def _points(axes: dict[int, Array], centre: NoiseParameters) -> Array:
    """Return θ at every knot of a table."""
    return lattice([axes.get(k, one) for k, one in enumerate(centre.values)])


def _modes(echo: Echo, smoothing: Array, central: Expansion) -> tuple[Array, Array]:
    """Return the modes, and the change of ψ that raises each one alone by 1.

    They make the central curvature the unit matrix. That leaves a rotation free, which is chosen
    to keep the curvature nearly diagonal as θ changes.
    """
    psi = central.psi
    # Layers have more nodes than Ψ has pixels, and a map fewer: work in the smaller space.
    basis = smoothing if smoothing.shape[1] < len(psi) else np.eye(len(psi))
    values, vectors = np.linalg.eigh(central.gram(basis))
    kept = values >= min(tuning.NEGLIGIBLE * (len(echo.grid.nodes[0]) / psi.sum()) ** 2, values[-1])
    root, vectors = np.sqrt(np.maximum(values[kept], _FLATTEST)), vectors[:, kept]
    changes = basis @ (vectors / root)

    low, width, resolution, _ = echo.noise.ranges

    def curvature(shift: Array) -> Array:
        values = np.clip(central.noise.values + shift, low, low + width)
        return expand(echo, psi, echo.noise.parameters(values)).gram(changes)

    if is_map(echo.noise):
        # Each process has its own pattern across the bins, and so changes other modes.
        shifts = np.vstack([np.diag(2 * resolution), np.diag(-2 * resolution)])
        rotation = common_axes(np.array([curvature(one) for one in shifts]) - np.eye(len(root)))
    else:
        whiter = 2 * resolution * np.where(np.arange(len(low)), -1, 1)
        rotation = np.linalg.eigh(curvature(whiter) - curvature(-whiter))[1]
    modes = vectors * root @ rotation
    modes = modes if basis is smoothing else smoothing.T @ modes
    return np.ascontiguousarray(modes), changes @ rotation


def common_axes(matrices: Array) -> Array:
    """Return a rotation R that makes Rᵀ A R nearly diagonal, for each symmetric A in `matrices`.

    Pairs of axes are turned by the angle that leaves the least sum of squares off the diagonals
    (Cardoso & Souloumiac 1996). They meet as in a tournament, so that many turn at once.
    """
    axes = np.linalg.eigh((matrices @ matrices).sum(axis=0))[1]
    count = min(tuning.MOST_TURNED, len(axes) // 2 * 2)
    turned, order = axes[:, len(axes) - count :], np.arange(count)
    matrices = turned.T @ matrices @ turned
    for _ in range(tuning.TURNS * (count - 1)):
        i, j = order[: count // 2], order[::-1][: count // 2]
        gap, link = matrices[:, i, i] - matrices[:, j, j], 2 * matrices[:, i, j]
        angle = np.arctan2(2 * (gap * link).sum(axis=0), (gap**2 - link**2).sum(axis=0)) / 4
        turn = np.zeros((count, count))
        turn[i, i] = turn[j, j] = np.cos(angle)
        turn[j, i], turn[i, j] = np.sin(angle), -np.sin(angle)
        matrices, turned[:] = turn.T @ matrices @ turn, turned @ turn
        order[1:] = np.roll(order[1:], 1)
    return axes


def _shape_table(
    echo: Echo, central: Expansion, changes: Array, skew: Array, group: Sequence[int]
) -> LookupTable:
    """Tabulate `Surrogate.shapes`."""
    priors, centre = echo.noise.priors, central.noise.values
    offsets = tuning.MAP_OFFSETS if is_map(echo.noise) else {}
    axes = {
        k: centre[k] + np.array(offsets[name])
        if (name := priors[k].name) in offsets
        else _knots(priors[k], centre[k], tuning.KNOTS[name][0])
        for k in group
    }
    n_points = echo.noise.n_points
    steepest = tuning.STEEPEST * float(np.linalg.norm(central.pull - central.misfit_pull))

    def row(point: Array) -> Array:
        expansion = expand(echo, central.psi, echo.noise.parameters(point))
        gain = np.sqrt(np.maximum(expansion.curvature_along(changes), _FLATTEST))
        misfit = _within(
            expansion.misfit_pull @ changes / gain,
            (n_points + tuning.EXPLAINED * expansion.misfit) ** 0.5,
        )
        misfit /= np.sqrt(1 + expansion.misfit)
        slope = (_within(expansion.pull - expansion.misfit_pull, steepest) + skew) @ changes
        return np.hstack([np.log(gain), misfit, slope])

    values = np.array([row(point) for point in _points(axes, central.noise)])
    if offsets:
        # A copy of the outermost knots holds the table constant beyond them.
        margins = [(1, 1)] * len(axes) + [(0, 0)]
        values = np.pad(values.reshape(*map(len, axes.values()), -1), margins, "edge")
        axes = {k: np.r_[knots[0] - 1, knots, knots[-1] + 1] for k, knots in axes.items()}
    return LookupTable.of(axes, values)


def _within(vector: Array, length: float) -> Array:
    return vector * min(1.0, length / (float(np.linalg.norm(vector)) or 1.0))


def level_table(
    echo: Echo, psi: Array, centre: NoiseParameters, group: Sequence[int]
) -> LookupTable:
    """Tabulate the exact ln L(ψ, θ), and ln √(1 + χ²), over a `group` of θ, finest at `centre`."""
    priors, cells = echo.noise.priors, tuning.FILLING
    computed = {name: of_level for name, (_, of_level) in tuning.KNOTS.items()}
    computed |= tuning.MAP_LEVEL_KNOTS if is_map(echo.noise) else {}
    counts = {k: cells * (computed[priors[k].name] - 1) + 1 for k in group}
    fine = {k: _knots(priors[k], centre.values[k], count) for k, count in counts.items()}
    axes = {axis: knots[::cells] for axis, knots in fine.items()}
    points = _points(axes, centre)
    n_white = len(np.unique(points[:, : echo.noise.n_white], axis=0))
    points = points.reshape(n_white, -1, points.shape[1])
    exact = []
    # The data's part of the equations depends on η and ρ alone.
    for sharing in map(echo.noise.parameters, points):
        equations = NormalEquations.of(echo, psi[None], sharing[:1])
        for rows in batches(echo, points.shape[1]):
            solved = equations.solve(sharing[rows])
            exact.append(np.column_stack([solved.log_likelihood, np.log1p(solved.chi2) / 2]))
    values = np.concatenate(exact).reshape(*map(len, axes.values()), 2)
    # The likelihood can fall by millions, and a spline through that would ring near the peak.
    ceiling = values[..., 0].max() + tuning.HEADROOM
    values[..., 0] = np.log(ceiling - values[..., 0])
    for index, places in enumerate(map(np.arange, counts.values())):
        values = CubicSpline(places[::cells], values, axis=index)(places)
    values[..., 0] = ceiling - np.exp(values[..., 0])
    return LookupTable.of(fine, values)
