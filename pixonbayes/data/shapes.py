"""Named transfer functions of unit area, as functions of lag in days."""

from collections.abc import Callable

import numpy as np

from pixonbayes.arrays import Array

Shape = Callable[[Array], Array]


def normal(lag: Array, centre: float | Array, width: float) -> Array:
    return np.exp(-0.5 * ((lag - centre) / width) ** 2) / (width * np.sqrt(2 * np.pi))


def _tail(lag: Array) -> Array:
    delay = np.maximum(lag - 5, 0)
    return delay * np.exp(-delay / 6) / 36


def _top_hat(lag: Array, start: float, stop: float) -> Array:
    return (np.heaviside(lag - start, 0.5) - np.heaviside(lag - stop, 0.5)) / (stop - start)


SHAPES: dict[str, Shape] = {
    "gaussian": lambda lag: normal(lag, 20, 5),
    "blended": lambda lag: 0.55 * normal(lag, 15, 4) + 0.45 * normal(lag, 27, 4.5),
    "tail": _tail,
    "tail_gaussian": lambda lag: 0.7 * _tail(lag) + 0.3 * normal(lag, 35, 3),
    "tophats": lambda lag: 0.5 * _top_hat(lag, 8, 18) + 0.5 * _top_hat(lag, 28, 38),
    "displaced": lambda lag: 0.5 * normal(lag, 12, 3) + 0.5 * normal(lag, 34, 3),
    "narrow": lambda lag: 0.7 * normal(lag, 28, 6) + 0.3 * normal(lag, 10, 0.7),
}
