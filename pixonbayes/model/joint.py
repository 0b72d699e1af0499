"""The likelihood of one or more lines that echo one continuum.

Given the continuum the lines are independent, so their normal equations add. The continuum's s and
every line's shared values are interleaved in one system, whose cost is linear in the campaign's
length. `linear` holds ξ_q, and then each line's background.
"""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from itertools import pairwise

import numpy as np

from pixonbayes._runtime.arrays import Array
from pixonbayes.model.conditional import Factorised, NormalEquations, eliminate
from pixonbayes.model.continuum import Continuum
from pixonbayes.model.design import SparseDesign
from pixonbayes.model.echo import Echo, Hidden
from pixonbayes.model.noise import NoiseParameters

# Bands are built for several rows at once, up to this many values for each line.
_BATCH_VALUES = 250_000


@dataclass(frozen=True, eq=False, kw_only=True)
class CoupledEcho(Echo):
    """An echo whose hidden values are a `part` of a larger system."""

    part: SparseDesign

    @classmethod
    def of(cls, echo: Echo, part: SparseDesign) -> "CoupledEcho":
        return cls(**{one.name: getattr(echo, one.name) for one in fields(Echo)}, part=part)

    @cached_property
    def design(self) -> SparseDesign:
        return self.part


@dataclass(frozen=True, eq=False)
class JointEcho:
    """Echoes with the same continuum and the same lags.

    Methods take a sequence of ψ and one of the noise's parameters, with an entry for each line.
    """

    echoes: Sequence[Echo]

    @cached_property
    def coupled(self) -> list[CoupledEcho]:
        knots = [one for echo in self.echoes for one in echo.knots]
        firsts = np.cumsum([0, *(len(echo.processes) for echo in self.echoes[:-1])])
        pairs = zip(self.echoes, firsts, strict=True)
        return [CoupledEcho.of(echo, echo.design_among(knots, first)) for echo, first in pairs]

    @cached_property
    def places(self) -> list[Array]:
        """Where each line's own `linear` lies in the joint one."""
        levels = self.echoes[0].n_levels
        ends = np.cumsum([levels, *(echo.n_linear - levels for echo in self.echoes)])
        return [np.r_[:levels, start:stop] for start, stop in pairwise(ends)]

    @property
    def n_linear(self) -> int:
        return int(self.places[-1][-1]) + 1

    @property
    def continuum(self) -> Continuum:
        return self.echoes[0].continuum

    @property
    def size(self) -> int:
        """How many hidden values there are."""
        return self.coupled[0].design.size + self.n_linear

    def batches(self, count: int) -> list[slice]:
        """Split `count` rows into as many at a time as `given` can work on within the cache."""
        design, n_lines = self.coupled[0].design, len(self.echoes)
        rows = max(1, n_lines * _BATCH_VALUES // (design.size * design.width))
        return [slice(start, start + rows) for start in range(0, count, rows)]

    def hidden(self, line: int, field: Array, linear: Array) -> Hidden:
        """Pick out what is hidden for one line."""
        return Hidden(*self.coupled[line].design.split(field), linear[..., self.places[line]])

    def given(
        self, psis: Sequence[Array], noises: Sequence[NoiseParameters]
    ) -> tuple[Factorised, Array]:
        """Solve for all that is hidden, at each row. Also returns ln p(lines | ψ, noise)."""
        bands, pulls, inner, constant = self._equations(psis, noises)
        factors = self.coupled[0].design.fronts.factorise(bands)
        solved = Factorised(factors, *eliminate(factors, pulls, inner))
        return solved, constant - solved.volume - solved.chi2 / 2

    def _equations(
        self, psis: Sequence[Array], noises: Sequence[NoiseParameters]
    ) -> tuple[Array, Array, Array, Array]:
        """Return A, Bᵀ and C − 1 as `conditional` has them, and the likelihood's normalisation."""
        count, design, columns = len(psis[0]), self.coupled[0].design, self.n_linear + 1
        bands, pulls = design.priors(count), np.zeros((count, columns, design.size))
        inner = np.zeros((count, columns, columns))
        constant = np.full(count, self.continuum.volume)
        for line, echo in enumerate(self.coupled):
            own = NormalEquations.of(echo, psis[line], noises[line], onto=bands)
            place = np.append(self.places[line], self.n_linear)
            pulls[:, place] += own.pulls
            inner[:, place[:, None], place] += own.inner
            constant += echo.design.add_shared_prior(bands, noises[line]) / 2
            constant += echo.noise.log_normalisation(own.weights)
        return bands, pulls, inner, constant
