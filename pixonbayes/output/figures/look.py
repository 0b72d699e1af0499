"""What a user may ask of any figure, and the units that follow from it."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, TypedDict, cast

from pixonbayes._runtime.messages import InputError
from pixonbayes._runtime.options import Option, check_names

# What an axis can show, with its unit. {line} and {continuum} stand for the fluxes' own.
QUANTITIES = {
    "time": "days",
    "lag": "days, {frame} frame",
    "psi": "{line} / {continuum} / {day}",
    "response": "{line} / {continuum}",
    "continuum": "{continuum}",
    "line": "{line}",
    "flux": "{flux}",
    "wavelength": "{wavelength}",
    "velocity": "km/s",
    "r": "",
}
_FLUXES = ("continuum", "line", "flux")
_RANGE = Option("", float, ("LOW", "HIGH"), within=(-math.inf, math.inf), ascending=True)


class Look(TypedDict, total=False):
    """The keywords of every `plot_` method; docs/figures.md describes them."""

    ax: Any
    title: str | None
    units: str | Mapping[str, str] | None
    limits: Mapping[str, tuple[float, float]] | None
    rest_frame: bool


@dataclass(frozen=True)
class About:
    """What a result tells every figure: reasons not to trust it, and what its input said."""

    cautions: list[str] = field(default_factory=list)
    units: Mapping[str, str] = field(default_factory=dict)
    redshift: float | None = None


def take_look(keywords: dict[str, Any]) -> Look:
    """Remove a figure's own keywords from among others, and return them."""
    return cast(Look, {k: keywords.pop(k) for k in Look.__annotations__ if k in keywords})


def stretch_of(look: Look, about: About) -> float:
    """Return the factor by which lags are divided: 1 + z in the rest frame, and else 1."""
    if not look.get("rest_frame"):
        return 1.0
    if about.redshift is None:
        raise InputError("The rest frame needs a redshift, and this result has none. Fit with one.")
    return 1 + about.redshift


def limits_of(look: Look) -> dict[str, tuple[float, float]]:
    limits = look.get("limits") or {}
    if not isinstance(limits, Mapping):
        raise InputError(f"limits cannot be {limits!r}. Name each, as in {{'lag': (0, 20)}}.")
    check_names(limits, QUANTITIES)
    return {name: _RANGE.checked(f"limits of {name}", one) for name, one in limits.items()}


def units_of(look: Look, about: About) -> dict[str, str]:
    """Return the known units. The user's may hold Matplotlib's mathematics; a file's are text."""
    given = look.get("units") or {}
    given = dict.fromkeys(_FLUXES, given) if isinstance(given, str) else given
    if not isinstance(given, Mapping):
        raise InputError(f"units cannot be {given!r}. Give one name, or such as {{'line': 'mJy'}}.")
    check_names(given, (*_FLUXES, "wavelength"))
    read = {name: unit.replace("$", r"\$") for name, unit in about.units.items() if unit}
    return read | {name: str(unit) for name, unit in given.items()}


def spelt(quantity: str, units: Mapping[str, str], rest_frame: bool) -> str:
    """Return the unit of one of the `QUANTITIES`."""
    words = dict.fromkeys((*_FLUXES, "wavelength"), "input units") | dict(units)
    words |= {"frame": "rest" if rest_frame else "observed"}
    words |= {"day": "rest-frame day" if rest_frame else "day"}
    if quantity in ("psi", "response"):
        if units.get("line", 0) == units.get("continuum"):
            return f"per {words['day']}" if quantity == "psi" else ""
        for role in ("line", "continuum"):
            words[role] = re.sub(r"^(.*[ /].*)$", r"[\1]", units.get(role, "")) or f"{role} flux"
    return QUANTITIES[quantity].format(**words)
