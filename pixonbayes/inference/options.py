"""The calls' options as editors, type checkers and help() see them.

`Settings` declares each option: its meaning, default, checks, flag and place in saved files. A type
checker cannot turn a dataclass into keywords, so each name and type stands here once more, in the
class that says which calls take it. A test keeps the two in step.
"""

import inspect
from collections.abc import Callable, Sequence
from dataclasses import fields
from typing import Any, TypedDict, TypeVar, get_args

from pixonbayes.inference.settings import OPTIONS, Settings


class _ChainOptions(TypedDict, total=False):
    refine: float | None
    prior: str | None
    max_steps: int
    effective_draws: int
    seed: int


class SamplingOptions(_ChainOptions, total=False):
    """Those that can change once the pixon map is found."""

    likelihood: str | None


class ComparisonOptions(_ChainOptions, total=False):
    """A comparison chooses the bases or the shapes itself, and uses the exact likelihood."""

    lags: Sequence[float] | None
    step: float | None
    time_range: Sequence[float] | None
    bin: float | None
    continuum_model: str
    trend: int
    drift: str
    prompt: bool
    shared_errors: str
    robust: bool
    calibrate: bool
    reference: str | None
    redshift: float | None
    line_width: Sequence[float] | None
    virial_factor: Sequence[float] | None
    split: Sequence[float] | float | None
    map: str
    start_size: float | None
    sensitivity: float
    optimiser: str
    sample: bool


class FitOptions(ComparisonOptions, SamplingOptions, total=False):
    """Every field of `Settings`."""

    shape: str
    basis: str


def names_of(options: type) -> list[str]:
    """Return the options that one of these types holds, in the order of `Settings`."""
    return [name for name in OPTIONS if name in options.__annotations__]


Call = TypeVar("Call", bound=Callable[..., Any])


def takes_settings(call: Call) -> Call:
    """Spell out `**options: Unpack[...]` in a call's signature and docstring, for help()."""
    signature = inspect.signature(call)
    *named, rest = signature.parameters.values()
    (options,) = get_args(rest.annotation)
    defaults = {one.name: one.default for one in fields(Settings)}
    above, *example = (inspect.getdoc(call) or "").partition("\n\nExample:")
    lines = [above, "", "Options:"]
    for name in names_of(options):
        option, kind = OPTIONS[name], options.__annotations__[name]
        named.append(
            inspect.Parameter(name, rest.KEYWORD_ONLY, default=defaults[name], annotation=kind)
        )
        choices = f" ({', '.join(option.choices)})" if option.choices else ""
        lines.append(f"    {name}: {option.help}{choices}")
    call.__signature__ = signature.replace(parameters=named)  # type: ignore[attr-defined]
    call.__doc__ = "\n".join(lines) + "".join(example)
    return call
