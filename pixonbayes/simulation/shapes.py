"""Transfer functions to simulate, as functions of lag in days. The named ones have unit area."""

import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from pixonbayes._runtime.arrays import Array
from pixonbayes._runtime.folders import user_path
from pixonbayes._runtime.messages import InputError
from pixonbayes.data.limits import MAX_LIGHT_CURVE_LINES
from pixonbayes.io.cells import parse_cell
from pixonbayes.io.sources import is_path
from pixonbayes.io.text.decoding import read_lines

Shape = Callable[[Array], Array]


def normal(lag: Array, centre: float | Array, width: float) -> Array:
    return np.exp(-0.5 * ((lag - centre) / width) ** 2) / (width * np.sqrt(2 * np.pi))


def _tail(lag: Array) -> Array:
    delay = np.maximum(lag - 5, 0)
    return delay * np.exp(-delay / 6) / 36


def _top_hat(lag: Array, start: float, stop: float) -> Array:
    return (np.heaviside(lag - start, 0.5) - np.heaviside(lag - stop, 0.5)) / (stop - start)


def clouds(
    lag: Array,
    radius: float = 8.0,
    spread: float = 0.7,
    inclination: float = 30.0,
    opening: float = 30.0,
) -> Array:
    """Return the echo of a thick disc of clouds, with unit area from the first lag to the last.

    Their distances are log-normal, of median `radius` light-days and σ = `spread` in ln. They fill
    `opening` degrees either side of the disc's plane, whose axis is `inclination` degrees from us.
    """
    even, tilt = (np.arange(24) + 0.5) / 24, np.radians(inclination)
    height = np.sin(np.radians(opening)) * (2 * even[:, None] - 1)
    towards = height * np.cos(tilt) + np.sqrt(1 - height**2) * np.cos(np.pi * even) * np.sin(tilt)
    delay = np.maximum(lag, 1e-9)
    medians = np.log(radius * (1 - towards.ravel()))
    psi = np.sum([normal(np.log(delay), one, spread) for one in medians], axis=0) / delay
    return psi / ((psi[1:] + psi[:-1]) @ np.diff(lag) / 2)


# The studies of accuracy go through these.
SHAPES: dict[str, Shape] = {
    "gaussian": lambda lag: normal(lag, 20, 5),
    "blended": lambda lag: 0.55 * normal(lag, 15, 4) + 0.45 * normal(lag, 27, 4.5),
    "tail": _tail,
    "tail_gaussian": lambda lag: 0.7 * _tail(lag) + 0.3 * normal(lag, 35, 3),
    "tophats": lambda lag: 0.5 * _top_hat(lag, 8, 18) + 0.5 * _top_hat(lag, 28, 38),
    "displaced": lambda lag: 0.5 * normal(lag, 12, 3) + 0.5 * normal(lag, 34, 3),
    "narrow": lambda lag: 0.7 * normal(lag, 28, 6) + 0.3 * normal(lag, 10, 0.7),
}
NAMED_SHAPES = SHAPES | {"clouds": clouds}


def tabulated_shape(source: Any, names: list[str]) -> tuple[Shape, tuple[float, float]]:
    """Interpolate (lags, psi), or a file of those two columns; also return the lags' range."""
    name = "shape"
    if is_path(source):
        name = str(source)
        if not user_path(source).is_file():
            raise InputError(f"shape {name!r} is not a file, nor one of {', '.join(names)}.")
        source = _two_columns(Path(source), name)
    try:
        lags, psi = np.array(source, float)
        usable = (np.diff(lags) > 0).all() and np.isfinite([lags, psi]).all() and len(lags) > 1
    except (TypeError, ValueError):
        usable = False
    if not (usable and psi.min() >= 0 and psi.max() > 0):
        raise InputError(
            f"{name}: give two columns of finite numbers: lags in rising order, and a response "
            "that is nowhere negative and somewhere positive."
        )
    return lambda lag: np.interp(lag, lags, psi), (lags[0], lags[-1])


def _two_columns(path: Path, name: str) -> Array:
    rows: list[list[float | None]] = []
    for number, line in enumerate(read_lines(path, name, MAX_LIGHT_CURVE_LINES), 1):
        cells = [parse_cell(cell) for cell in re.findall(r"[^\s,;]+", line.partition("#")[0])]
        is_header = not rows and None in cells
        if not cells or is_header:
            continue
        if len(cells) != 2 or None in cells:
            raise InputError(f"{name}, line {number}: give just two numbers, a lag and a response.")
        rows.append(cells)
    return np.transpose(np.array(rows, float))
