"""How an option is spelt and checked, so that calls, commands and tables all agree."""

import difflib
import math
from collections.abc import Collection, Mapping
from dataclasses import MISSING, dataclass, fields
from numbers import Integral, Real
from typing import Any, Self

import numpy as np

from pixonbayes._runtime.messages import InputError
from pixonbayes._runtime.records import added

POSITIVE = (1e-6, math.inf)


@dataclass(frozen=True)
class Option:
    """How an option is spelt and what it accepts. `values` names each value that it takes.

    If the last is "...", it takes any number of the first, and sorts them.
    """

    help: str
    kind: type
    values: tuple[str, ...] = ()
    choices: Collection[str] = ()
    within: tuple[float, float] = (-math.inf, math.inf)
    ascending: bool = False
    unit: str = ""  # to which an Astropy quantity is converted; days if its value is named DAYS

    def checked(self, name: str, value: Any) -> Any:
        """Return `value` as plain Python, or say what is wrong with it."""
        if self.values[-1:] == ("...",):
            several = value if np.iterable(value) and not isinstance(value, str) else [value]
            return tuple(sorted({self._checked_one(name, one) for one in several})) or None
        if len(self.values) < 2:
            return self._checked_one(name, value)
        if isinstance(value, str) or not np.iterable(value) or len(list(value)) != 2:
            raise InputError(f"{name} takes two numbers, {' and '.join(self.values)}; got {value}.")
        first, second = (self._checked_one(name, one) for one in value)
        if self.ascending and first >= second:
            raise InputError(
                f"{name} {first:.10g} to {second:.10g} is reversed or empty. Give the lower first."
            )
        return first, second

    def _checked_one(self, name: str, value: Any) -> Any:
        if self.kind is str and not self.choices:
            if not isinstance(value, str | Integral) or value == "":
                raise InputError(f"{name} cannot be {value!r}. Give a name.")
        elif self.kind is str:
            if not isinstance(value, str) or value not in self.choices:
                raise InputError(f"{name} cannot be {value!r}. Choose {', '.join(self.choices)}.")
        elif self.kind is bool:
            if value not in (True, False):
                raise InputError(f"{name} cannot be {value!r}. Give True or False.")
        else:
            value, (low, high) = self._plain(name, value), self.within
            number = isinstance(value, Integral if self.kind is int else Real)
            if not (number and math.isfinite(value) and low <= value <= high):
                wanted = "a whole number" if self.kind is int else "a finite number"
                wanted += f" from {low:g}" * (low > -math.inf) + f" to {high:g}" * (high < math.inf)
                raise InputError(f"{name} cannot be {value!r}. Give {wanted}.")
        return self.kind(value)

    def _plain(self, name: str, value: Any) -> Any:
        """Return the number in a quantity, in this option's unit, or in an array with no axes."""
        if hasattr(value, "to_value"):
            unit = self.unit or ("d" if "DAYS" in self.values else "")
            try:
                value = value.to_value(unit)
            except (TypeError, ValueError):
                wanted = f"a quantity that converts to {unit}, or " * bool(unit)
                raise InputError(f"{name} cannot be {value}. Give {wanted}a number.") from None
            if self.kind is int and np.ndim(value) == 0 and float(value).is_integer():
                return int(value)
        return value[()] if isinstance(value, np.ndarray) else value


def option(
    default: Any, *spelling: Any, since: int = 1, before: Any = MISSING, **rules: Any
) -> Any:
    """Declare a dataclass field that is an option. `since` and `before` are as for `added`."""
    return added(since, default, before=before, option=Option(*spelling, **rules))


def options_of(table: Any) -> dict[str, Option]:
    return {one.name: one.metadata["option"] for one in fields(table)}


class OptionTable:
    """The base of a frozen dataclass whose fields are options, which it checks and normalises."""

    def __post_init__(self: Any) -> None:
        for one in fields(self):
            value = getattr(self, one.name)
            # None stands only for a default of None.
            if value is not None or one.default is not None:
                object.__setattr__(self, one.name, one.metadata["option"].checked(one.name, value))

    @classmethod
    def of(cls, options: Mapping[str, Any]) -> Self:
        """Take options that must all be this table's."""
        check_names(options, options_of(cls))
        return cls(**options)

    @classmethod
    def among(cls, options: Mapping[str, Any]) -> Self:
        """Take those of the options that are this table's."""
        return cls(**{name: options[name] for name in options_of(cls) if name in options})


def check_names(given: Collection[str], known: Collection[str]) -> None:
    """Refuse an option that is not known, and suggest the nearest that is."""
    for name in given:
        if name not in known:
            close = difflib.get_close_matches(name, known, n=1)
            hint = f"Did you mean {close[0]}?" if close else f"Choose from {', '.join(known)}."
            raise InputError(f"{name!r} is not an option here. {hint}")
