"""All in the line that is neither echo nor background: white noise, and shared processes.

The white variance is error² + (e^{2η} − 1) · typical error², so the *inflation* η ≥ 0 is the log
of the factor by which extra scatter widens a typical error bar.

Where neighbouring channels repeat each other's noise, `redundancy` of them count as one: the
white noise's likelihood is raised to the power 1 / redundancy.

Where both curves come from the same spectra, the two errors of one epoch, of sizes σ_line and
σ_continuum, have a correlation ρ. Given the continuum's own residual there, y − c, the line is

    line = echo + slope · (y − c) + noise of variance σ_line² (1 − ρ² share),
    slope = ρ σ_line gain,    gain = σ_continuum / s²,    share = σ_continuum² / s².

s² is the variance of y − c. It exceeds σ_continuum² by the walk's wander between two nodes of the
model's grid. The continuum's own likelihood is unchanged, so it is still fitted alone.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from math import expm1, log, prod
from typing import Any, NamedTuple, Protocol

import numpy as np

from pixonbayes._runtime.arrays import Array
from pixonbayes._runtime.compiled import inner
from pixonbayes.model.continuum import RandomWalk, TimeGrid
from pixonbayes.model.curves import ScaledCurves

# The prior on ρ is uniform within this of zero. A subtracted continuum gives a negative one.
MOST_CORRELATION = 0.99
# Two epochs are one if they are within this many days, which allows for rounded dates, and within
# this share of the continuum's median spacing, which makes a match by chance rare.
_SAME_DAYS, _SAME_SHARE = 0.01, 0.05
# The curves share epochs if at least this share of the line's are matched, and at least so many.
_LEAST_SHARE, _FEWEST = 0.75, 8


def partners(continuum_time: Array, line_time: Array) -> Array | None:
    """Return for each epoch of the line the index of the same epoch of the continuum, or −1.

    Both times are sorted. Returns None if the curves do not share their epochs.
    """
    near = min(_SAME_DAYS, _SAME_SHARE * float(np.median(np.diff(np.unique(continuum_time)))))
    first = np.searchsorted(continuum_time, line_time - near)
    after = np.searchsorted(continuum_time, line_time + near, side="right")
    found, free = np.full(len(line_time), -1), 0
    for epoch in np.flatnonzero(first < after):
        if (index := max(first[epoch], free)) < after[epoch]:
            found[epoch], free = index, index + 1
    return found if (found >= 0).sum() >= max(_FEWEST, _LEAST_SHARE * len(found)) else None


class Regression(NamedTuple):
    """y, gain and share at each epoch of the line. The last two are 0 where nothing is shared."""

    flux: Array
    gain: Array
    share: Array


@dataclass(frozen=True, eq=False)
class SharedErrors:
    """The scaled `continuum`, its `walk`, and the `partners` of the line's epochs."""

    continuum: ScaledCurves
    walk: RandomWalk
    partners: Array

    def regression(self, line: ScaledCurves, times: TimeGrid) -> Regression:
        """Points that are set aside, in either curve, share nothing."""
        curve, index = self.continuum, self.partners
        white = curve.variance[0, index] + self.walk.scatter**2
        wander = self.walk.wander(times.step, times.interpolation(curve.time[index]).fraction)
        share = (
            white / (white + wander) * ((index >= 0) & curve.counted[0, index] & line.counted[0])
        )
        return Regression((curve.flux[0] - curve.shift)[index], share / np.sqrt(white), share)


# A best fit is drawn to uncorrelated errors over this distance in ρ.
_CORRELATION_LEEWAY = 0.3


@dataclass(frozen=True)
class NoisePrior:
    """One parameter's prior, ∝ exp(−slope · value) from `low` to `high`.

    A best fit starts at `guess` and is drawn to it over a distance of `leeway`; at zero it
    stays there. The data can fix the parameter to about `resolution` at best.
    """

    name: str
    low: float
    high: float
    guess: float
    leeway: float
    resolution: float
    slope: float = 0.0

    @classmethod
    def of_logarithm(
        cls, name: str, bounds: tuple[float, float], guess: float, **others: float
    ) -> "NoisePrior":
        """Return the prior on ln of a quantity, given that quantity's own bounds and guess."""
        return cls(name, np.log(bounds[0]), np.log(bounds[1]), np.log(guess), **others)

    def quantile(self, share: Array) -> Array:
        width = self.high - self.low
        if not self.slope:
            return self.low + share * width
        return self.low - np.log1p(share * np.expm1(-self.slope * width)) / self.slope

    def share_below(self, value: Array) -> Array:
        """Return the inverse of `quantile`."""
        above = value - self.low
        return (-np.expm1(-self.slope * above) / self.slope if self.slope else above) / self.volume

    @property
    def volume(self) -> float:
        """The integral of exp(−slope · (value − low))."""
        width = self.high - self.low
        return -expm1(-self.slope * width) / self.slope if self.slope else width


@dataclass(frozen=True, eq=False)
class NoiseParameters:
    """Values of the noise's parameters, of shape (..., len(names)). Indexing picks rows."""

    names: tuple[str, ...]
    values: Array

    def __getitem__(self, rows: Any) -> "NoiseParameters":
        return replace(self, values=self.values[rows])

    def get(self, name: str) -> Array:
        return self.values[..., self.names.index(name)]

    @property
    def inflation(self) -> Array:
        return self.get("inflation")


@inner
def reflected(value: float, ranges: Array, k: int) -> float:
    """Fold a value of parameter k into its prior's bounds, given `Noise.ranges`."""
    low, width = ranges[0, k], ranges[1, k]
    return low + width - abs((value - low) % (2 * width) - width)


class Process(Protocol):
    """A Gaussian Markov process that adds profile[channel, epoch] · value[knot[epoch]] to the line.

    `time` gives its knots in order. The epochs of one knot lie in one cell of the echo's grid.
    """

    time: Array
    knot: Array
    profile: Array
    priors: tuple[NoisePrior, ...]

    def precision(self, parameters: NoiseParameters) -> tuple[Array, Array, Array]:
        """Return each row's tridiagonal precision (diagonal, beside), and its log-determinant."""

    def between_epochs(self, values: Array, time: Array) -> Array:
        """Return what it adds at any times, of shape (..., n_channels, n_times)."""

    def described(self, parameters: NoiseParameters, spread: float) -> dict[str, Array]:
        """Return its parameters under the names, and in the units, that users see."""


class Noise:
    """The noise of `line`. The values at every process's knots, end to end, are called `shared`.

    Any `other_priors` stand in for those of the same names. With a `regression` on the continuum's
    errors, their correlation ρ follows η among the parameters.
    """

    def __init__(
        self,
        line: ScaledCurves,
        processes: Sequence[Process] = (),
        redundancy: float = 1.0,
        other_priors: Sequence[NoisePrior] = (),
        regression: Regression | None = None,
    ) -> None:
        self.line, self.processes, self.redundancy = line, tuple(processes), redundancy
        self.seen, self.typical_variance = line.seen, line.typical_variance
        self.n_points = float(self.seen.sum() / redundancy)
        # At the largest η, the extra scatter is thrice the line's whole spread. The slope gives
        # even odds that the errors need more than doubling.
        largest = float(0.5 * np.log1p(9 / np.sqrt(self.typical_variance).sum() ** 2))
        scatter = NoisePrior("inflation", 0, largest, 0, np.inf, self.n_points**-0.5, slope=1)
        self.regression, white = regression, [scatter]
        if regression:
            bounds, resolution = (-MOST_CORRELATION, MOST_CORRELATION), scatter.resolution
            white.append(NoisePrior("correlation", *bounds, 0, _CORRELATION_LEEWAY, resolution))
        self.n_white = len(white)
        usual = dict.fromkeys([*white, *(prior for one in processes for prior in one.priors)])
        others = {prior.name: prior for prior in other_priors}
        self.priors = tuple(others.get(prior.name, prior) for prior in usual)
        self._names = tuple(prior.name for prior in self.priors)
        self._starts = np.cumsum([0, *(len(one.time) for one in processes)])
        self.n_shared = int(self._starts[-1])
        self.knots = [start + one.knot for start, one in zip(self._starts, processes, strict=False)]

    def parameters(self, values: Array) -> NoiseParameters:
        return NoiseParameters(self._names, np.asarray(values))

    @cached_property
    def ranges(self) -> Array:
        """The priors' lower bounds, widths, resolutions and slopes, as four rows."""
        return np.array(
            [(p.low, p.high - p.low, p.resolution, p.slope) for p in self.priors]
        ).T.copy()

    @property
    def guess(self) -> NoiseParameters:
        return self.parameters(np.array([prior.guess for prior in self.priors], float))

    def draw(self, count: int, rng: np.random.Generator) -> NoiseParameters:
        """Return draws from the prior."""
        return self.parameters(
            np.column_stack([prior.quantile(rng.random(count)) for prior in self.priors])
        )

    def log_prior(self, parameters: NoiseParameters) -> Array:
        (low, width, _, slope), volume = self.ranges, prod(one.volume for one in self.priors)
        above = parameters.values - low
        inside = ((above >= 0) & (above <= width)).all(axis=-1)
        return np.where(inside, -above @ slope - log(volume), -np.inf)

    def extra_variance(self, parameters: NoiseParameters) -> Array:
        """Return the variance of each channel's extra scatter, of shape (..., n_channels, 1)."""
        return np.expm1(2 * parameters.inflation)[..., None, None] * self.typical_variance

    def variance(self, parameters: NoiseParameters) -> Array:
        """Return white variances of shape (..., n_channels, n_epochs); infinite where masked.

        They leave out the part that the continuum's errors explain.
        """
        whole = self.line.variance + self.extra_variance(parameters)
        if not self.regression:
            return whole
        correlation = parameters.get("correlation")[..., None, None]
        return whole * (1 - correlation**2 * self.regression.share)

    def slopes(self, parameters: NoiseParameters) -> Array:
        """Return each epoch's slope on the continuum's residual. With no regression it is empty."""
        if not self.regression:
            return np.zeros((*parameters.values.shape[:-1], 0))
        errors = np.sqrt(self.line.variance + self.extra_variance(parameters))[..., 0, :]
        return parameters.get("correlation")[..., None] * errors * self.regression.gain

    def weights(self, parameters: NoiseParameters) -> Array:
        """Return each point's weight in χ²."""
        return 1 / (self.redundancy * self.variance(parameters))

    def log_normalisation(self, weights: Array) -> Array:
        heights = np.where(self.seen, self.redundancy * weights / (2 * np.pi), 1.0)
        # Integrating over a channel's level costs a degree of freedom, and repeats must not pay.
        refund = (self.redundancy - 1) * np.log(weights.sum(axis=-1)).sum(axis=-1)
        return 0.5 * (np.log(heights).sum(axis=(-2, -1)) + refund) / self.redundancy

    def split(self, shared: Array) -> list[Array]:
        """Return each process's own values."""
        return np.split(shared, self._starts[1:], axis=-1)[:-1]

    def at_epochs(self, shared: Array) -> Array:
        """Return what the processes add to the line, of shape (..., n_channels, n_epochs)."""
        added = np.zeros((*shared.shape[:-1], *self.seen.shape))
        for process, knot in zip(self.processes, self.knots, strict=True):
            added += process.profile * shared[..., None, knot]
        return added

    def between_epochs(self, shared: Array, time: Array) -> Array:
        """Return the same at any times."""
        added = np.zeros((*shared.shape[:-1], len(self.seen), len(time)))
        for process, values in zip(self.processes, self.split(shared), strict=True):
            added += process.between_epochs(values, time)
        return added

    def precision(self, parameters: NoiseParameters) -> tuple[Array, Array, Array]:
        """Return the tridiagonal precision of `shared` for each row, and its log-determinant.

        `beside[k]` joins knots k and k + 1, and is zero at a process's last knot.
        """
        diagonal, beside = np.zeros((2, len(parameters.values), self.n_shared))
        log_determinant = np.zeros(len(diagonal))
        for one, (start, stop) in zip(self.processes, pairwise(self._starts), strict=True):
            diagonal[:, start:stop], beside[:, start : stop - 1], own = one.precision(parameters)
            log_determinant += own
        return diagonal, beside, log_determinant

    def log_density(self, shared: Array, parameters: NoiseParameters) -> Array:
        """Return ln p(shared | parameters) for each row, less a constant."""
        diagonal, beside, log_determinant = self.precision(parameters)
        pairs = (beside[:, :-1] * shared[:, :-1] * shared[:, 1:]).sum(axis=1)
        return (log_determinant - (diagonal * shared**2).sum(axis=1)) / 2 - pairs

    def described(self, parameters: NoiseParameters) -> dict[str, Array]:
        """Return the parameters under the names, and in the units, that users see."""
        extra = self.extra_variance(parameters).sum(axis=(-2, -1))
        values = {"line_scatter": self.line.spread * np.sqrt(extra)}
        if self.regression:
            values["error_correlation"] = parameters.get("correlation")
        for process in self.processes:
            values |= process.described(parameters, self.line.spread)
        return values
