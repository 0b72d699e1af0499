"""Credible intervals, how a result declares a quantity, and the one rule for rounding.

Printed text, JSON, Astropy's tables, LaTeX, the page and the figures' titles all read the same
`Reported`. Files keep its value in full, and everything meant for reading passes through `rounded`.
"""

import math
from collections.abc import Iterable
from dataclasses import KW_ONLY, asdict, dataclass, replace
from typing import Any, NamedTuple, Self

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


# A unit is written as Astropy spells it, and shown so. These are the exceptions, each with
# Astropy's spelling and the reader's. "lag" is a time that belongs on a figure's axis of lags.
_UNITS = {
    "lag": ("d", "d"),
    "km / s": ("km / s", "km s⁻¹"),
    "solMass": ("solMass", "M☉"),
    "dex(d)": ("dex(d)", "log₁₀ d"),
    "line": ("", "line flux"),
    "response": ("", "line / continuum flux"),
    "line s.d.": ("", "of line's s.d."),
}
# Numbers whose power of ten lies in this range are short enough to write out.
_WRITTEN_OUT = range(-3, 5)
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")

Value = Interval | float | str | bool | None


@dataclass(frozen=True)
class Rounded:
    """(value, + above, − below) × 10^power. There may be no errors, or one for both sides."""

    value: str
    above: str = ""
    below: str = ""
    power: int = 0

    @property
    def factor(self) -> str:
        return f" × {ten_to(self.power)}" if self.power else ""

    @property
    def latex(self) -> str:
        """Mathematics between dollar signs, which Matplotlib reads too."""
        return "$" + self._joined("^{{+{}}}_{{-{}}}", r" \pm {}", r" \times 10^{{{}}}") + "$"

    def __str__(self) -> str:
        return self._joined(" +{}/-{}", " ± {}", self.factor)

    def _joined(self, two_errors: str, one_error: str, factor: str) -> str:
        if not self.above:
            return self.value + factor.format(self.power) * bool(self.power)
        words = self.value + (two_errors if self.below else one_error).format(
            self.above, self.below
        )
        return f"({words}){factor.format(self.power)}" if self.power else words


@dataclass(frozen=True)
class Reported:
    """One quantity of a result. `str` gives its rounded value, as in "4.25 +0.68/-0.66".

    Attributes:
        name: Its name in Astropy's tables, and by default in JSON.
        label: Its name in words. These are plain text, with Greek letters and superscripts.
        value: None if it does not apply. It is then null in JSON, and is shown nowhere.
        unit: As Astropy spells it, or one of `_UNITS`.
        error: The 1σ error of a plain number. Files give it as NAME_error.
        limit: Only the upper end of its 95% interval is a measurement.
        of_lag: It is marked wherever the lag is in doubt.
        minor: A table of several rows has no room for it, except in Astropy's.
        decimals: How many to show of a number that has no error; by default, four figures.
        threshold: A verdict turns on which side of this it lies, so rounding must keep it there.
        key: Its place in JSON if that is not its name, as in "lag/centroid"; None for no place.
    """

    name: str
    label: str
    value: Value
    unit: str = ""
    _: KW_ONLY
    error: float | None = None
    limit: bool = False
    of_lag: bool = False
    minor: bool = False
    decimals: int | None = None
    threshold: float | None = None
    key: str | None = ""

    @classmethod
    def lag(cls, name: str, label: str, value: Value, **others: Any) -> Self:
        """Declare a lag in days."""
        return cls(name, label, value, "lag", of_lag=True, **others)

    @property
    def number(self) -> float | None:
        """The number to quote; None if it holds words, nothing or NaN."""
        value = self.value
        if isinstance(value, Interval):
            value = value.upper95 if self.limit else value.value
        if value is None or isinstance(value, str | bool) or not math.isfinite(value):
            return None
        return value

    @property
    def rounded(self) -> Rounded | None:
        if (number := self.number) is None:
            return None
        if self.limit:
            # Its own power of ten, taken as an error, leaves it two figures.
            bound = _rounded(number, [10 ** _power(number)], None, None)
            return Rounded(f"< {bound.value}", power=bound.power)
        errors = [] if self.error is None else [self.error]
        if isinstance(one := self.value, Interval) and not (
            one.lower68 is None or one.upper68 is None
        ):
            errors = [one.upper68 - number, number - one.lower68]
        return _rounded(number, errors, self.decimals, self.threshold)

    @property
    def wide_interval(self) -> str:
        """Its 95% interval, to the same decimals as its value; empty if it has none to quote."""
        one, shown = self.value, self.rounded
        if not (isinstance(one, Interval) and shown and shown.below):
            return ""
        decimals = len(shown.value.partition(".")[2])
        ends = (
            _fixed((end or 0) / 10.0**shown.power, decimals) for end in (one.lower95, one.upper95)
        )
        return " to ".join(end + shown.factor for end in ends)

    @property
    def astropy_unit(self) -> str:
        return _UNITS.get(self.unit, [self.unit])[0]

    @property
    def shown_unit(self) -> str:
        return _UNITS.get(self.unit, [self.unit])[-1]

    @property
    def heading(self) -> str:
        return f"{self.label} ({self.shown_unit})" if self.unit else self.label

    def scaled(self, factor: float) -> Self:
        """Return the quantity with its interval multiplied, as for the rest frame."""
        value = self.value
        return replace(self, value=value.scaled(factor)) if isinstance(value, Interval) else self

    def __str__(self) -> str:
        if isinstance(self.value, bool):
            return "yes" if self.value else "no"
        return self.value if isinstance(self.value, str) else str(self.rounded or "")


def rounded(value: Interval | float, error: float | None = None) -> Rounded:
    """Round a number for a sentence or a title, as a quantity with that value would be."""
    return Reported("", "", value, error=error).rounded or Rounded("NaN")


def json_of(quantities: Iterable[Reported]) -> dict[str, Any]:
    """Return the quantities in full, each in its place in a summary."""
    summary: dict[str, Any] = {}
    for one in quantities:
        if one.key is None:
            continue
        *groups, key = (one.key or one.name).split("/")
        place = summary
        for group in groups:
            place = place.setdefault(group, {})
        place[key] = one.value
        if isinstance(one.value, Interval):
            place[key] = None if one.number is None else one.value.as_dict()
        if one.error is not None:
            place[f"{key}_error"] = one.error
    return summary


def power_of(values: Iterable[float]) -> int:
    """Return the power of ten to count these in: 0 if they are short enough to write out."""
    size = max(map(abs, values))
    power = _power(size) if size < math.inf else 0
    return 0 if power in _WRITTEN_OUT else power


def ten_to(power: int) -> str:
    return "10" + str(power).translate(_SUPERSCRIPTS)


def _rounded(
    value: float, errors: list[float], decimals: int | None, threshold: float | None
) -> Rounded:
    """Round to two figures of the smaller error; with none, to `decimals` or to four figures."""
    if not (all(map(math.isfinite, errors)) and any(errors)):
        errors = []
    fixed = not errors and (decimals is not None or isinstance(value, int))
    power = 0 if fixed else power_of([value, *errors])
    value, *errors = (one / 10.0**power for one in (value, *errors))
    if errors:
        # One error may be next to nothing, as where draws pile at a bound. It must not set digits.
        decimals = 1 - _power(float(f"{max(min(errors), max(errors) / 10):.2g}"))
    elif not fixed:
        return Rounded(f"{value:.{max(4, _power(value) + 1)}g}", power=power)
    decimals = decimals or 0
    while threshold is not None and (round(value, decimals) < threshold) != (value < threshold):
        decimals += 1
    value_text, *texts = (_fixed(one, decimals) for one in (value, *errors))
    return Rounded(value_text, "".join(texts[:1]), "".join(texts[1:]), power)


def _fixed(value: float, decimals: int) -> str:
    # Adding zero takes the sign off −0.0.
    return f"{round(value, decimals) + 0.0:.{max(decimals, 0)}f}"


def _power(size: float) -> int:
    return math.floor(math.log10(abs(size))) if size else 0
