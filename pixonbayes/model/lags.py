"""Statistics of a transfer function, which is taken as linear between its grid points."""

import numpy as np

from pixonbayes._plumbing.arrays import Array

LAG_STATISTICS = ("centroid", "half_response", "peak", "width")


def lag_statistics(lags: Array, psi: Array) -> dict[str, Array]:
    """Return the four lag statistics in days, and the total `response`, over the last axis."""
    step = lags[1] - lags[0]
    running = np.cumsum((psi[..., 1:] + psi[..., :-1]) * (step / 2), axis=-1)
    response = running[..., -1]
    share = psi * step / response[..., None]
    share[..., [0, -1]] /= 2
    centroid = share @ lags
    return {
        "centroid": centroid,
        "half_response": lags[0] + step * _middle(running),
        "peak": lags[0] + step * _summit(psi),
        "width": np.sqrt((share * (lags - centroid[..., None]) ** 2).sum(axis=-1)),
        "response": response,
    }


def _at(values: Array, index: Array) -> Array:
    return np.take_along_axis(values, index[..., None], axis=-1)[..., 0]


def _middle(running: Array) -> Array:
    """Return where the running integral reaches half its end value, in steps."""
    half = running[..., -1] / 2
    cell = (running < half[..., None]).sum(axis=-1)
    before = np.where(cell > 0, _at(running, cell - 1), 0)
    return cell + (half - before) / (_at(running, cell) - before)


def _summit(psi: Array) -> Array:
    """Return the top of the parabola through the highest pixel and its neighbours, in steps."""
    top = psi.argmax(axis=-1)
    inner = np.clip(top, 1, psi.shape[-1] - 2)
    left, middle, right = (_at(psi, inner + offset) for offset in (-1, 0, 1))
    bend = np.maximum(2 * middle - left - right, np.finfo(float).tiny)
    return top + np.where(top == inner, right - left, 0) / (2 * bend)
