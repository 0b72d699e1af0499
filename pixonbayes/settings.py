"""The options of a fit: one table that serves the Python calls, the commands and batch files."""

import difflib
import inspect
import math
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field, fields
from numbers import Integral, Real
from typing import Any, TypeVar

from pixonbayes.inference.optimisers import OPTIMISERS
from pixonbayes.inference.pixon_loop import POOLING
from pixonbayes.messages import InputError
from pixonbayes.model.bases import PROFILES
from pixonbayes.model.continuum import MODELS
from pixonbayes.model.prior import WEIGHTS


@dataclass(frozen=True)
class Option:
    """How an option is spelt and what it accepts. `values` names each value that it takes."""

    help: str
    kind: type
    values: tuple[str, ...] = ()
    choices: Collection[str] = ()
    within: tuple[float, float] = (-math.inf, math.inf)
    ascending: bool = False

    def checked(self, name: str, value: Any) -> Any:
        """Return `value` as plain Python, or say what is wrong with it."""
        if len(self.values) < 2:
            return self._checked_one(name, value)
        if isinstance(value, str) or not hasattr(value, "__len__") or len(value) != 2:
            raise InputError(f"{name} takes two numbers, {' and '.join(self.values)}; got {value}.")
        first, second = (self._checked_one(name, one) for one in value)
        if self.ascending and first >= second:
            raise InputError(
                f"{name} {first:.10g} to {second:.10g} is reversed or empty. Give the lower first."
            )
        return first, second

    def _checked_one(self, name: str, value: Any) -> Any:
        if self.kind is str:
            if not isinstance(value, str) or value not in self.choices:
                raise InputError(f"{name} cannot be {value!r}. Choose {', '.join(self.choices)}.")
        elif self.kind is bool:
            if value not in (True, False):
                raise InputError(f"{name} cannot be {value!r}. Give True or False.")
        else:
            low, high = self.within
            number = isinstance(value, Integral if self.kind is int else Real)
            if not (number and math.isfinite(value) and low <= value <= high):
                wanted = "a whole number" if self.kind is int else "a finite number"
                wanted += f" from {low:g}" * (low > -math.inf) + f" to {high:g}" * (high < math.inf)
                raise InputError(f"{name} cannot be {value!r}. Give {wanted}.")
        return self.kind(value)


def _option(default: Any, *spelling: Any, **rules: Any) -> Any:
    return field(default=default, metadata={"option": Option(*spelling, **rules)})


_POSITIVE = (1e-6, math.inf)


@dataclass(frozen=True, kw_only=True)
class Settings:
    """The checked options of one fit. In a result, those chosen from the data are filled in."""

    lags: tuple[float, float] | None = _option(
        None, "lag window in days; LOW may be negative (default: from the data)",
        float, ("LOW", "HIGH"), ascending=True,
    )  # fmt: skip
    step: float | None = _option(
        None, "largest lag step (default: from the data)", float, ("DAYS",), within=_POSITIVE
    )
    time_range: tuple[float, float] | None = _option(
        None, "use only these epochs", float, ("FROM", "TO"), ascending=True
    )
    basis: str = _option("gaussian", "shape of a pixon", str, choices=PROFILES)
    continuum_model: str = _option("drw", "model of the continuum", str, choices=MODELS)
    trend: int = _option(0, "order of the background polynomial", int, ("N",), within=(0, 10))
    robust: bool = _option(False, "set outliers aside and fit again", bool)
    redshift: float | None = _option(
        None, "also report rest-frame lags", float, ("Z",), within=(-0.01, 20)
    )
    line_width: tuple[float, float] | None = _option(
        None, "rest-frame line width and its error in km/s, for the virial product",
        float, ("WIDTH", "ERROR"), within=(0, 1e5),
    )  # fmt: skip
    map: str = _option("pooled", "how pixon sizes adapt", str, choices=POOLING)
    start_size: float | None = _option(
        None, "pixon size from which the loop starts (default: the best of a ladder)",
        float, ("DAYS",), within=_POSITIVE,
    )  # fmt: skip
    sensitivity: float = _option(
        3.0, "threshold of the shrink rule; larger is smoother", float, ("SIGMA",), within=(0, 100)
    )
    optimiser: str = _option("tnc", "minimiser in the pixon loop", str, choices=OPTIMISERS)
    sample: bool = _option(True, "sample the posterior, for bands and intervals", bool)
    refine: float = _option(
        0.5, "factor on the pixon sizes before sampling", float, ("X",), within=(0.01, 10)
    )
    prior: str = _option("pixon", "prior on the pseudo-image", str, choices=WEIGHTS)
    max_steps: int = _option(
        4000, "steps after which an unconverged chain stops", int, ("N",), within=(10, math.inf)
    )
    seed: int = _option(0, "random seed", int, ("N",), within=(0, math.inf))

    def __post_init__(self) -> None:
        for name, option in OPTIONS.items():
            value = getattr(self, name)
            if value is not None or DEFAULTS[name] is not None:
                object.__setattr__(self, name, option.checked(name, value))
        if self.line_width and not self.line_width[1] < self.line_width[0]:
            raise InputError("line_width has an error as large as the width. Give the width first.")

    @classmethod
    def of(cls, options: Mapping[str, Any]) -> "Settings":
        check_names(options, OPTIONS)
        return cls(**options)


OPTIONS: dict[str, Option] = {one.name: one.metadata["option"] for one in fields(Settings)}
DEFAULTS: dict[str, Any] = {one.name: one.default for one in fields(Settings)}


def check_names(given: Collection[str], known: Collection[str]) -> None:
    """Refuse an option that is not known, and suggest the nearest that is."""
    for name in given:
        if name not in known:
            close = difflib.get_close_matches(name, known, n=1)
            hint = f"Did you mean {close[0]}?" if close else f"Choose from {', '.join(known)}."
            raise InputError(f"{name!r} is not an option here. {hint}")


Call = TypeVar("Call", bound=Callable[..., Any])


def takes_settings(*, without: Collection[str] = ()) -> Callable[[Call], Call]:
    """Spell out a call's `**options` in its signature and docstring, for help() and notebooks."""

    def describe(call: Call) -> Call:
        signature = inspect.signature(call)
        named = [one for one in signature.parameters.values() if one.kind is not one.VAR_KEYWORD]
        names = [name for name in OPTIONS if name not in {*without, *signature.parameters}]
        keyword = inspect.Parameter.KEYWORD_ONLY
        named += [inspect.Parameter(name, keyword, default=DEFAULTS[name]) for name in names]
        call.__signature__ = signature.replace(parameters=named)  # type: ignore[attr-defined]
        lines = [
            f"    {name}: {OPTIONS[name].help}"
            + (f" ({', '.join(OPTIONS[name].choices)})" if OPTIONS[name].choices else "")
            for name in names
        ]
        call.__doc__ = "\n".join([inspect.getdoc(call) or "", "", "Options:", *lines])
        return call

    return describe
