"""The posterior of one or more lines over one continuum, with any pixon maps fixed.

    p ∝ N(ξ; 0, 1) · Π exp(−(χ² − 2S) / 2) · p(u) · p(θ) · p(drift | θ) · p(background)

The product runs over the lines, and keeps the Gaussian normalisation, since θ varies.

A *state* holds the coordinates u of each line's response, and its noise's parameters θ, end to end.
All else is Gaussian given those. *Coordinates* are a state, and then `linear`, `shared` and ξ_s.
"""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple, cast

import numpy as np

from pixonbayes._runtime.arrays import Array
from pixonbayes.model.conditional import Factorised, NormalEquations, eliminate
from pixonbayes.model.continuum import Continuum
from pixonbayes.model.design import SparseDesign
from pixonbayes.model.echo import Echo, Hidden
from pixonbayes.model.noise import NoiseParameters
from pixonbayes.model.responses import Response
from pixonbayes.model.responses.pixons import PixonImage
from pixonbayes.model.solvers import banded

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
    """The likelihood of one or more lines that echo one continuum.

    Given the continuum the lines are independent, so their normal equations add. The continuum's s
    and every line's shared values are interleaved in one system, whose cost is linear in the
    campaign's length. `linear` holds ξ_q, and then each line's background. Methods take a sequence
    of ψ and one of the noise's parameters, with an entry for each line.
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


class Line(NamedTuple):
    """One line's likelihood, and the family of its transfer functions."""

    echo: Echo
    response: Response


class Walkers(NamedTuple):
    """States with all that is hidden drawn, as rows of `coords`.

    `log_likelihood` is the marginal one, times e^continuum_entropy, and `entropy` is the lines' S.
    `log_density` is that of the hidden values, given the state, under the Gaussian continuum.
    `curve` is a further, independent draw of that continuum, and `mean_curve` its mean.
    """

    coords: Array
    log_likelihood: Array
    entropy: Array
    continuum_entropy: Array
    log_density: Array
    curve: Array
    mean_curve: Array

    @property
    def log_weight(self) -> Array:
        """ln of the state's posterior over its prior."""
        return self.log_likelihood + self.entropy

    def picked(self, rows: Array) -> "Walkers":
        return Walkers(*(part[rows] for part in self))

    def where(self, chosen: Array, other: "Walkers") -> "Walkers":
        """Take the chosen rows from `other`."""
        return Walkers(*(np.where(chosen, b.T, a.T).T for a, b in zip(self, other, strict=True)))


@dataclass(frozen=True, eq=False)
class Density:
    """The density that is sampled, and the exact draws of all that is Gaussian in it."""

    lines: Sequence[Line]

    @cached_property
    def echo(self) -> JointEcho:
        return JointEcho([line.echo for line in self.lines])

    @cached_property
    def _places(self) -> list[slice]:
        sizes = [(len(response.names), len(echo.noise.priors)) for echo, response in self.lines]
        return [slice(*pair) for pair in pairwise(np.append(0, np.cumsum(sizes)))]

    @property
    def state_size(self) -> int:
        return int(self._places[-1].stop)

    def split(self, states: Array) -> tuple[list[Array], list[NoiseParameters]]:
        """Return each line's u, and its θ, from states or from coordinates."""
        parts = [states[..., place] for place in self._places]
        pairs = zip(self.lines, parts[1::2], strict=True)
        return parts[::2], [line.echo.noise.parameters(values) for line, values in pairs]

    def image(self, line: int = 0) -> PixonImage:
        """Return a line's response, for the moves that serve pixon images alone."""
        return cast(PixonImage, self.lines[line].response)

    def states(self, walkers: Walkers) -> Array:
        return walkers.coords[:, : self.state_size]

    @staticmethod
    def join(us: Sequence[Array], noises: Sequence[NoiseParameters]) -> Array:
        return np.hstack([one for u, n in zip(us, noises, strict=True) for one in (u, n.values)])

    def psis(self, states: Array) -> list[Array]:
        pairs = zip(self.lines, self.split(states)[0], strict=True)
        return [line.response.psi(u) for line, u in pairs]

    def gaussian_part(self, coords: Array) -> list[Array]:
        """Return `linear`, `shared` and ξ_s."""
        shared = sum(line.echo.noise.n_shared for line in self.lines)
        return np.split(coords, np.cumsum([self.state_size, self.echo.n_linear, shared]), -1)[1:]

    def hidden(self, coords: Array) -> list[Hidden]:
        """Return what is hidden for each line, from rows of coordinates."""
        linear, shared, xi_s = self.gaussian_part(coords)
        field = np.hstack([banded.solve_upper(self.echo.continuum.factor, xi_s), shared])
        return [self.echo.hidden(k, field, linear) for k in range(len(self.lines))]

    def log_prior(self, states: Array) -> Array:
        """Return ln p(u) p(θ), summed over the lines."""
        parts = zip(self.lines, *self.split(states), strict=True)
        each = [one.response.log_density(u) + one.echo.noise.log_prior(n) for one, u, n in parts]
        return np.sum(each, 0)

    def continuum_entropy(self, hidden: Hidden) -> Array:
        return self.echo.continuum.entropy(self.lines[0].echo.curve(hidden))

    def log_prob(self, coords: Array) -> Array:
        """Return the log posterior, up to a constant, of each row of coordinates."""
        hiddens, (linear, _, xi_s) = self.hidden(coords), self.gaussian_part(coords)
        found = self.log_prior(coords) + self.continuum_entropy(hiddens[0])
        found -= ((xi_s**2).sum(axis=1) + (linear**2).sum(axis=1)) / 2
        parts = zip(self.lines, self.psis(coords), self.split(coords)[1], hiddens, strict=True)
        for (echo, response), psi, noise, hidden in parts:
            found += echo.log_likelihood(psi, noise, hidden) + response.entropy(psi)
            found += echo.noise.log_density(hidden.shared, noise)
        return found

    def complete(self, states: Array, rng: np.random.Generator | None) -> Walkers:
        """Draw all that is hidden from its Gaussian conditional; without `rng`, take its mean."""
        echo, psis, noises = self.echo, self.psis(states), self.split(states)[1]
        standard = np.zeros((len(states), 3, echo.size))
        if rng:
            standard[:, :2] = rng.standard_normal((len(states), 2, echo.size))

        def solve(rows: slice) -> tuple[Array, ...]:
            solved, log_likelihood = echo.given([p[rows] for p in psis], [n[rows] for n in noises])
            return *solved.values(standard[rows]), solved.volume, log_likelihood

        pieces = map(solve, echo.batches(len(states)))
        field, linear, volume, log_likelihood = map(np.concatenate, zip(*pieces, strict=True))
        own, curve, mean = self.lines[0].echo.curve(echo.hidden(0, field, linear)).swapaxes(0, 1)
        latent = field[:, 0, : echo.continuum.n_latent]
        shared = field[:, 0, echo.continuum.n_latent :]
        xi_s = banded.multiply_upper(echo.continuum.factor, latent)
        of_curve = echo.continuum.entropy(own)
        entropies = [line.response.entropy(psi) for line, psi in zip(self.lines, psis, strict=True)]
        return Walkers(
            coords=np.hstack([states, linear[:, 0], shared, xi_s]),
            log_likelihood=log_likelihood + of_curve,
            entropy=np.sum(entropies, axis=0),
            continuum_entropy=of_curve,
            log_density=volume - echo.continuum.volume - (standard[:, 0] ** 2).sum(axis=1) / 2,
            curve=curve,
            mean_curve=mean,
        )

    def walkers_at(self, coords: Array, rng: np.random.Generator) -> Walkers:
        """Return walkers that keep the hidden values of these coordinates."""
        drawn = self.complete(coords[:, : self.state_size], rng)
        entropy = self.continuum_entropy(self.hidden(coords)[0])
        likelihood = drawn.log_likelihood + entropy - drawn.continuum_entropy
        density = self.log_prob(coords) - self.log_prior(coords) - likelihood - drawn.entropy
        return Walkers(coords, likelihood, drawn.entropy, entropy, density, *drawn[-2:])

    def log_prob_of(self, walkers: Walkers) -> Array:
        """Return `log_prob` of their coordinates, from what they already hold."""
        return self.log_prior(walkers.coords) + walkers.log_weight + walkers.log_density

    def log_marginal(self, states: Array) -> Array:
        """Return the log posterior of each state, with all that is hidden integrated out.

        A pixon continuum's entropy is not Gaussian, and is taken at the conditional mean.
        """
        return self.complete(states, None).log_weight + self.log_prior(states)


class TiedDensity(Density):
    """Lines whose responses are functions of the same u, under the same prior, as a disc's are.

    A state holds u once, and then each line's θ.
    """

    @cached_property
    def _places(self) -> list[slice]:
        sizes = [len(self.lines[0].response.names)]
        sizes += [len(line.echo.noise.priors) for line in self.lines]
        of_u, *of_noises = (slice(*pair) for pair in pairwise(np.append(0, np.cumsum(sizes))))
        return [place for of_noise in of_noises for place in (of_u, of_noise)]

    @staticmethod
    def join(us: Sequence[Array], noises: Sequence[NoiseParameters]) -> Array:
        return np.hstack([us[0], *(noise.values for noise in noises)])

    def log_prior(self, states: Array) -> Array:
        us, noises = self.split(states)
        pairs = zip(self.lines, noises, strict=True)
        of_noises = sum(line.echo.noise.log_prior(noise) for line, noise in pairs)
        return self.lines[0].response.log_density(us[0]) + of_noises
