"""The parameter files of the PIXON program, translated to the options of a fit."""

import difflib
import math
import os
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pixonbayes._runtime.messages import InputError, excerpt
from pixonbayes.io.files import read_lines
from pixonbayes.io.table import parse_cell

_BASES = (
    "paraboloid",
    "gaussian",
    "modified-gaussian",
    "lorentzian",
    "wendland",
    "triangle",
    "top-hat",
)
_CONTINUUM_MODELS = (("pixon",), ("drw",), ("fixed",), ("pixon", "drw", "fixed"))
_MAPS = {"true": "uniform", "1": "uniform", "false": "pooled", "0": "pooled"}

_IGNORED = {
    "fix_bg": "the background is always fitted",
    "bg": "the background is always fitted",
    "tol": "the optimiser sets its own tolerance",
    "nfeval_max": "the optimiser sets its own limit on evaluations",
    "pixon_sub_factor": "the ladder of pixon sizes has its own spacing",
    "pixon_size_factor": "the ladder of pixon sizes has its own spacing",
    "pixon_map_low_bound": "PIXON records it, but derives it from pixon_sub_factor",
}
# What PIXON takes for an omitted key: Config::load_cfg, in its src/utilities.cpp.
_DEFAULTS = {
    "pixon_basis_type": "0",
    "pixon_uniform": "true",
    "drv_lc_model": "0",
    "tau_range_low": "0",
    "tau_range_up": "10",
    "tau_interval": "1",
    "max_pixon_size": "10",
    "sensitivity": "10",
}


@dataclass(frozen=True)
class PixonParameters:
    """What a parameter file asks for.

    Attributes:
        continuum: The continuum's file, relative to the working folder.
        line: The line's file, likewise.
        options: Keyword options of `fit`.
        continuum_models: The models to fit, one run each.
        ignored: For each key that has no effect, the reason.
        defaults: For each key that the file omits, the value that PIXON would take.
    """

    continuum: Path
    line: Path
    options: dict[str, Any]
    continuum_models: tuple[str, ...]
    ignored: dict[str, str]
    defaults: dict[str, str]


def _number(text: str) -> float:
    number = None if "," in text else parse_cell(text)
    if number is None or not math.isfinite(number):
        raise ValueError("a number")
    return number


def _positive(text: str) -> float:
    if (number := _number(text)) <= 0:
        raise ValueError("a positive number")
    return number


def _path(text: str) -> Path:
    if not text:
        raise ValueError("a file's path")
    return Path(text)


def _one_of(choices: dict[str, Any]) -> Callable[[str], Any]:
    def convert(text: str) -> Any:
        if text.lower() not in choices:
            raise ValueError(f"one of {', '.join(choices)}")
        return choices[text.lower()]

    return convert


# Each raises a ValueError that says what it expected.
_CONVERTERS: dict[str, Callable[[str], Any]] = {
    "fcont": _path,
    "fline": _path,
    "pixon_basis_type": _one_of({str(code): basis for code, basis in enumerate(_BASES)}),
    "pixon_uniform": _one_of(_MAPS),
    "drv_lc_model": _one_of({str(code): models for code, models in enumerate(_CONTINUUM_MODELS)}),
    "tau_range_low": _number,
    "tau_range_up": _number,
    "tau_interval": _positive,
    "max_pixon_size": _positive,
    "sensitivity": _number,
} | dict.fromkeys(_IGNORED, str)

_OPTION_NAMES = {
    "tau_interval": "step",
    "pixon_basis_type": "basis",
    "pixon_uniform": "map",
    "sensitivity": "sensitivity",
}


def read_pixon_parameters(path: str | os.PathLike[str]) -> PixonParameters:
    """Read a file of `key = value` lines with # comments."""
    name = os.fspath(path)
    values = _read_values(read_lines(Path(path), name), name)
    for key in ("fcont", "fline"):
        if key not in values:
            raise InputError(f"{name} does not set {key}. Add a line '{key} = ...'.")

    ignored = {key: reason for key, reason in _IGNORED.items() if key in values}
    defaults = {key: text for key, text in _DEFAULTS.items() if key not in values}
    values |= {key: _CONVERTERS[key](text) for key, text in defaults.items()}
    options = {option: values[key] for key, option in _OPTION_NAMES.items()}
    low, high = options["lags"] = values["tau_range_low"], values["tau_range_up"]
    if low >= high:
        raise InputError(
            f"{name}: the lag window {low:g} to {high:g} is reversed or empty. "
            "Set tau_range_up above tau_range_low."
        )
    options["start_size"] = values["max_pixon_size"] * options["step"]
    models = values["drv_lc_model"]
    return PixonParameters(values["fcont"], values["fline"], options, models, ignored, defaults)


def _read_values(lines: list[str], name: str) -> dict[str, Any]:
    values: dict[str, Any] = {}
    for number, line in enumerate(lines, start=1):
        content = line.partition("#")[0].strip()
        if content in ("", "[param]"):  # The one section that PIXON reads.
            continue
        place = f"{name}, line {number}"
        key, equals, text = (part.strip() for part in content.partition("="))
        if not equals:
            raise InputError(f"{place}: expected 'key = value', but found '{excerpt(content)}'.")
        if key not in _CONVERTERS:
            (nearest,) = difflib.get_close_matches(excerpt(key).lower(), _CONVERTERS, 1, cutoff=0)
            raise InputError(f"{place}: unknown key '{excerpt(key)}'. Did you mean '{nearest}'?")
        if key in values:
            raise InputError(f"{place}: {key} is set twice. Remove one of the lines.")
        try:
            values[key] = _CONVERTERS[key](text.strip("\"'"))
        except ValueError as expected:
            raise InputError(f"{place}: {key} must be {expected}, not '{excerpt(text)}'.") from None
    return values
