"""Redrawing the noise's parameters θ, given the image, on the surrogate."""

from collections.abc import Sequence
from math import exp, inf, log

import numpy as np

from pixonbayes._plumbing.arrays import Array
from pixonbayes._plumbing.compiled import compiled
from pixonbayes.model.noise import Noise, NoiseParameters, reflected
from pixonbayes.sampling import tuning
from pixonbayes.sampling.surrogate.likelihood import Surrogate, groups_of, read_tables
from pixonbayes.sampling.surrogate.table import LookupTable


class NoiseMove:
    """Chooses among the present θ and a cloud of candidates, by their density (Tjelmeland 2004).

    The cloud's centre is drawn about θ as the candidates are about the centre. All of them are
    then exchangeable, which makes the choice reversible. Steps reflect off the prior's bounds.
    One group of parameters moves at a time, and a group's chance goes with its size.
    """

    def __init__(self, model: Noise, surrogate: Surrogate) -> None:
        groups, self._ranges, self._tables = (
            groups_of(model),
            [],
            (surrogate.level, surrogate.shapes),
        )
        for group in groups:
            ranges = model.ranges.copy()
            ranges[2] *= np.isin(np.arange(len(model.priors)), group)
            self._ranges += [ranges] * len(group)
        self._count = tuning.GROUP_REDRAWS if len(groups) > 1 else 1

    def __call__(
        self, projected: Array, noise: NoiseParameters, power: float, rng: np.random.Generator
    ) -> tuple[NoiseParameters, Array, Array]:
        """Return θ, and the gain and the offset that go with it."""
        values, read = noise.values.copy(), np.empty((2, *projected.shape))
        for _ in range(self._count):
            ranges = self._ranges[int(rng.random() * len(self._ranges))]
            _redraw(values, read, *self._tables, projected, ranges, float(power), rng)
        return NoiseParameters(noise.names, values), read[0], read[1]


@compiled
def _redraw(
    values: Array, read: Array, levels: Sequence[LookupTable], shapes: Sequence[LookupTable],
    projected: Array, ranges: Array, power: float, rng: np.random.Generator,
) -> None:  # fmt: skip
    (count, n_parameters), n_modes = values.shape, projected.shape[1]
    spread, centre, point = np.empty(n_parameters), np.empty(n_parameters), np.empty(n_parameters)
    found, corners = np.empty(3 * n_modes), np.empty((2, 1 << n_parameters))
    for row in range(count):
        for k in range(n_parameters):
            spread[k] = ranges[2, k] * exp(rng.uniform(tuning.NARROWEST_CLOUD, tuning.WIDEST_CLOUD))
            centre[k], point[k] = values[row, k] + spread[k] * rng.standard_normal(), values[row, k]
        best = -inf
        for _ in range(tuning.CANDIDATES + 1):
            density = read_tables(levels, shapes, point, found, corners)
            for mode in range(n_modes):
                moved = found[mode] * projected[row, mode]
                density += moved * (found[n_modes + mode] - moved / 2)
            # The largest, once Gumbel noise is added, is a draw by density.
            density = power * density - log(-log(rng.random()))
            for k in range(n_parameters):
                density -= ranges[3, k] * point[k]
            if not density <= best:
                best = density
                for k in range(n_parameters):
                    values[row, k] = point[k]
                for mode in range(n_modes):
                    read[0, row, mode], read[1, row, mode] = found[mode], found[n_modes + mode]
            for k in range(n_parameters):
                point[k] = reflected(centre[k] + spread[k] * rng.standard_normal(), ranges, k)
