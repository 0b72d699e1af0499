"""The line as an echo of the continuum.

    line(t) = background(t) + prompt(t) + Σ_j ψ_j q_j c(t − τ_j) + noise

Here ψ = Ψ · step in the model's units, flattened over channels and lags, and q is the grid's
quadrature. The noise includes the line's own drift, and any errors shared with the continuum.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pixonbayes._runtime.arrays import Array
from pixonbayes.model.continuum import Continuum
from pixonbayes.model.curves import LEVEL_PRIOR, Interpolation, ScaledCurves
from pixonbayes.model.design import SparseDesign
from pixonbayes.model.grid import Grid
from pixonbayes.model.noise import Noise, NoiseParameters, NoisePrior, Process, SharedErrors
from pixonbayes.model.solvers import banded

# The mean delays of prompt light's kernels, as shares of the longest lag. Each is a gamma law of
# this shape. An echo within about twice the longer one cannot be told from prompt light.
_DELAYS, _SHAPE = (1 / 80, 1 / 30), 4


@dataclass(frozen=True, eq=False)
class Prompt:
    """Prompt light: a share of the continuum that reaches the line's flux without echoing.

        prompt(t) = Σ_k (centre_k + spread_k · ζ_k) · (kernel_k ∗ c)(t),    ζ standard normal

    The first kernel has no delay, and its coefficient is the share. A real band's own continuum
    lags a little and is smoothed, so each other kernel moves light from zero lag to a short delay.

    The part in `centre` joins the echo's filter, and so carries the continuum's uncertainty. The
    small part in ζ takes c as the continuum's mean, which makes it a linear term like the
    background. So the prompt light is integrated out, and stays apart from Ψ's prior, entropy and
    statistics.

    `kernels`, of shape (n_terms, n_lags), are in the units of ψ. `filtered` is the mean continuum
    through each of them, at the echo's even times.
    """

    kernels: Array
    filtered: Array
    centre: Array
    spread: Array

    @property
    def curves(self) -> Array:
        """What a unit of each ζ adds."""
        return self.spread[:, None] * self.filtered

    def response(self, zeta: Array | float = 0.0) -> Array:
        """Return what the prompt light adds to ψ."""
        return (self.centre + self.spread * zeta) @ self.kernels


def kernels_on(grid: Grid) -> Array:
    """Return the kernels, with each delay shared between its two nearest lags."""
    x = np.linspace(0, 4, 400)
    gamma = x ** (_SHAPE - 1) * np.exp(-_SHAPE * x)
    delays = grid.high * np.outer([0, *_DELAYS], x)
    shares = np.maximum(1 - np.abs(delays[:, None] - grid.lags[:, None]) / grid.step, 0)
    kernels = shares @ gamma / gamma.sum() / grid.quadrature
    kernels[1:] -= kernels[0]
    return kernels


def trend_columns(time: Array, epochs: Array, order: int) -> Array:
    """Return Legendre polynomials over the span of `epochs`, of shape (order + 1, len(time))."""
    scaled = 2 * (time - epochs[0]) / np.ptp(epochs) - 1
    return np.polynomial.legendre.legvander(scaled, order).T


class Hidden(NamedTuple):
    """All that is Gaussian once ψ and the noise's parameters are given, over any leading axes.

    `latent` is the continuum's s, `shared` the noise's processes at their knots, and `linear`
    is (ξ_q, the coefficients of `Echo.background`).
    """

    latent: Array
    shared: Array
    linear: Array


@dataclass(frozen=True, eq=False)
class Echo:
    """The line's data, the continuum that drives it, and a background of order `trend`.

    Each of `processes` makes, for this echo, one process of the noise. `Noise` explains
    `redundancy` and `other_priors`.
    """

    line: ScaledCurves
    continuum: Continuum
    grid: Grid
    trend: int
    processes: Sequence[Callable[["Echo"], Process]] = ()
    redundancy: float = 1.0
    other_priors: Sequence[NoisePrior] = ()
    prompt: Prompt | None = None
    shared_errors: SharedErrors | None = None

    @cached_property
    def echo_time(self) -> Array:
        """The even times at which the echo is computed."""
        times = self.continuum.times
        return times.time[: times.size - self.grid.n_lags + 1] + self.grid.high

    def interpolation(self, time: Array) -> Interpolation:
        return Interpolation((time - self.echo_time[0]) / self.grid.step, len(self.echo_time))

    @cached_property
    def to_epochs(self) -> Interpolation:
        return self.interpolation(self.line.time)

    @cached_property
    def noise(self) -> Noise:
        processes = [make(self) for make in self.processes]
        shared = self.shared_errors
        regression = shared.regression(self.line, self.continuum.times) if shared else None
        return Noise(self.line, processes, self.redundancy, self.other_priors, regression)

    @cached_property
    def instant(self) -> Array:
        """The `taps` of a response of 1 at zero lag, which the grid must hold."""
        return np.maximum(1 - np.abs(self.grid.lags[::-1]) / self.grid.step, 0)

    def at_zero_lag(self, curve: Array) -> Array:
        """Return a continuum, given on its even times, at the line's epochs."""
        count, nodes = len(self.echo_time), np.flatnonzero(self.instant > 1e-9)
        return self.to_epochs(
            np.sum([self.instant[k] * curve[..., k : k + count] for k in nodes], 0)
        )

    def on_latent(self, taps: Array) -> Array:
        """Turn a filter of the continuum into a filter of its latent values s."""
        smoothing = self.continuum.smoothing
        return banded.correlate(banded.pad(taps, *[len(smoothing) - 1] * 2), smoothing)

    @property
    def knots(self) -> list[Array]:
        """For each process, the cell and the last epoch of each knot."""
        found = []
        for process in self.noise.processes:
            cell, last = self.interpolation(process.time).cell, np.zeros(len(process.time), int)
            cell[process.knot] = self.to_epochs.cell
            np.maximum.at(last, process.knot, np.arange(len(process.knot)))
            found.append(np.array([cell, last]))
        return found

    @cached_property
    def design(self) -> SparseDesign:
        return self.design_among(self.knots)

    def design_among(self, knots: Sequence[Array], first: int = 0) -> SparseDesign:
        """Return the line's part in a system with these `knots`. See `SparseDesign` for `first`."""
        precision, instant = self.continuum.precision, self.on_latent(self.instant)
        return SparseDesign(precision, instant, self.to_epochs, self.noise, knots, first)

    @cached_property
    def background(self) -> Array:
        """At the epochs: the polynomial's columns, the line's own terms, and the prompt light's."""
        columns = self.background_at(self.line.time), self.line.terms
        return np.vstack([*columns, self.to_epochs(self._prompt_curves)])

    @property
    def _prompt_curves(self) -> Array:
        return self.prompt.curves if self.prompt else np.zeros((0, len(self.echo_time)))

    @cached_property
    def lagged_mean(self) -> Array:
        return self.lagged(self.continuum.mean)

    @cached_property
    def lagged_levels(self) -> Array:
        return self.lagged(self.continuum.levels)

    @cached_property
    def instant_mean(self) -> Array:
        return self.at_zero_lag(self.continuum.mean)

    @cached_property
    def instant_levels(self) -> Array:
        return self.at_zero_lag(self.continuum.levels)

    @property
    def n_levels(self) -> int:
        return len(self.continuum.levels)

    @property
    def n_linear(self) -> int:
        return self.n_levels + self.grid.n_channels * len(self.background)

    def background_at(self, time: Array) -> Array:
        """Return the background's columns, scaled so that its coefficients are N(0, 1)."""
        return LEVEL_PRIOR * trend_columns(time, self.line.time, self.trend)

    def lagged(self, curve: Array) -> Array:
        """Return D, of shape (..., n_lags, n_epochs), such that ψ D is the echo of `curve`."""
        lagged = banded.windows(curve, len(self.echo_time))[..., ::-1, :]
        return self.to_epochs(lagged) * self.grid.quadrature[:, None]

    def images(self, psi: Array) -> Array:
        return psi.reshape(*psi.shape[:-1], *self.grid.shape)

    def responses(self, psi: Array) -> Array:
        """Return each channel's whole response to the continuum, with any prompt light's."""
        return self.images(psi) + self.prompt.response() if self.prompt else self.images(psi)

    def taps(self, psi: Array) -> Array:
        """Return each channel's filter from the continuum to its echo at `echo_time`."""
        return (self.responses(psi) * self.grid.quadrature)[..., ::-1]

    def coefficients(self, linear: Array) -> Array:
        """Pick the background, by channel, from `linear`."""
        return linear[..., self.n_levels :].reshape(*linear.shape[:-1], self.grid.n_channels, -1)

    def polynomial(self, linear: Array) -> Array:
        """Pick those of the background's coefficients that go with `background_at`."""
        return self.coefficients(linear)[..., : self.trend + 1]

    def zeta(self, linear: Array) -> Array:
        """Pick those that go with the prompt light."""
        return self.coefficients(linear)[..., self.trend + 1 + len(self.line.terms) :]

    def prompt_light(self, hidden: Hidden) -> Array:
        """Return the prompt light at `echo_time`, of shape (..., n_channels, n_times)."""
        steady = self.echo_of(np.zeros(self.grid.size), self.curve(hidden))
        return steady + self.zeta(hidden.linear) @ self._prompt_curves

    def curve(self, hidden: Hidden) -> Array:
        """Return the continuum on its even times."""
        return self.continuum.curve(hidden.latent, hidden.linear[..., : self.n_levels])

    def echo_of(self, psi: Array, curve: Array) -> Array:
        """Return the echo of `curve` at `echo_time`, of shape (..., n_channels, n_times)."""
        lagged = banded.windows(curve, len(self.echo_time)).copy()
        return np.ascontiguousarray(self.taps(psi)) @ lagged

    def at_epochs(self, psi: Array, curve: Array, hidden: Hidden) -> Array:
        """Return the echo of `curve` with the background and the processes, at the epochs."""
        rest = self.coefficients(hidden.linear) @ self.background
        return self.to_epochs(self.echo_of(psi, curve)) + rest + self.noise.at_epochs(hidden.shared)

    def predict(self, psi: Array, hidden: Hidden) -> Array:
        """Return the model line at its epochs, of shape (..., n_channels, n_epochs)."""
        return self.at_epochs(psi, self.curve(hidden), hidden)

    def residual(self, psi: Array, noise: NoiseParameters, hidden: Hidden) -> Array:
        """Return the flux less `predict`, and less what the continuum's errors explain."""
        curve = self.curve(hidden)
        residual = self.line.flux - self.at_epochs(psi, curve, hidden)
        if regression := self.noise.regression:
            shared = self.noise.slopes(noise) * (regression.flux - self.at_zero_lag(curve))
            residual -= shared[..., None, :]
        return residual

    def changes(self, psi: Array, noise: NoiseParameters, moves: Hidden) -> tuple[Array, Array]:
        """Return what `moves` of the hidden values add to `curve`, and take from `residual`."""
        curve = self.curve(moves) - self.continuum.mean
        line = self.at_epochs(psi, curve, moves)
        if self.noise.regression:
            line -= (self.noise.slopes(noise) * self.at_zero_lag(curve))[..., None, :]
        return curve, line

    def on_grid(self, psi: Array, hidden: Hidden) -> Array:
        """Return the model line at `echo_time`, of shape (..., n_channels, n_times)."""
        background = self.polynomial(hidden.linear) @ self.background_at(self.echo_time)
        background += self.zeta(hidden.linear) @ self._prompt_curves
        drift = self.noise.between_epochs(hidden.shared, self.echo_time)
        return self.echo_of(psi, self.curve(hidden)) + background + drift

    def log_likelihood(self, psi: Array, noise: NoiseParameters, hidden: Hidden) -> Array:
        """Return ln p(line | everything)."""
        weights = self.noise.weights(noise)
        chi2 = (self.residual(psi, noise, hidden) ** 2 * weights).sum(axis=(-2, -1))
        return self.noise.log_normalisation(weights) - chi2 / 2
