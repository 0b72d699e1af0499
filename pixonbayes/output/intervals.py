"""Equal-tailed credible intervals and bands."""

from dataclasses import asdict, dataclass
from typing import NamedTuple

import numpy as np

from pixonbayes._runtime.arrays import Array
from pixonbayes._runtime.messages import InputError
from pixonbayes._runtime.records import record

QUANTILES = {"median": 0.5, "lower68": 0.16, "upper68": 0.84, "lower95": 0.025, "upper95": 0.975}


class Band(NamedTuple):
    """Bounds at each point, which hold the truth there with the stated probability."""

    lower: Array
    upper: Array


def band(draws: Array, level: float) -> Band:
    """Return the band of `draws`, of shape (chain, draw, ...)."""
    if not 0 < level < 1:
        raise InputError(f"A band's level cannot be {level}. Give a fraction, such as 0.95.")
    return Band(*np.quantile(draws, [(1 - level) / 2, (1 + level) / 2], axis=(0, 1)))


def quantiles(draws: Array) -> dict[str, Array]:
    """Return the median and the 68% and 95% bounds of `draws`, of shape (chain, draw, ...)."""
    values = np.quantile(draws, list(QUANTILES.values()), axis=(0, 1))
    return dict(zip(QUANTILES, values, strict=True))


@record("interval")
@dataclass(frozen=True)
class Interval:
    """A best fit and, if the posterior was sampled, its median and bounds (not error bars).

    Attributes:
        best_fit: The value at the best fit.
        median: The posterior's median; None without sampling, as are the bounds.
        lower68, upper68, lower95, upper95: The ends of its central 68% and 95%.
    """

    best_fit: float
    median: float | None = None
    lower68: float | None = None
    upper68: float | None = None
    lower95: float | None = None
    upper95: float | None = None

    @classmethod
    def of(cls, best_fit: float | Array, draws: Array | None) -> "Interval":
        bounds = {} if draws is None else quantiles(draws)
        return cls(float(best_fit), **{name: float(value) for name, value in bounds.items()})

    @property
    def value(self) -> float:
        """The median, or the best fit if there is none."""
        return self.best_fit if self.median is None else self.median

    def as_dict(self) -> dict[str, float]:
        return {name: value for name, value in asdict(self).items() if value is not None}

    def scaled(self, factor: float) -> "Interval":
        return Interval(**{name: value * factor for name, value in self.as_dict().items()})


def facing_errors(first: Interval, second: Interval) -> tuple[float, float]:
    """Return each one's 68% error on the side that faces the other; zero if it has none."""

    def towards(one: Interval, other: Interval) -> float:
        bound = one.upper68 if other.value > one.value else one.lower68
        return 0.0 if bound is None else abs(bound - one.value)

    return towards(first, second), towards(second, first)
