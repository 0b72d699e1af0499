"""Velocity-delay maps of three simple broad-line regions, for simulations."""

from collections.abc import Callable

import numpy as np
from scipy.ndimage import gaussian_filter

from pixonbayes._runtime.arrays import Array
from pixonbayes.simulation.shapes import normal

# The gas lies log-normally about this radius in light-days, where its speed is this in km/s.
_RADIUS, _RADIUS_SPREAD, _SPEED = 14.0, 0.3, 3500.0
_SINE_OF_INCLINATION = 0.75
_TURBULENCE = 300.0
VELOCITY_REACH = 5000.0

# Given phases spread evenly over 0 to 1, each returns the share of the radius that points at
# the observer, and the share of the speed that points away.
GEOMETRIES: dict[str, Callable[[Array], tuple[Array, Array]]] = {
    "disc": lambda phase: (
        _SINE_OF_INCLINATION * np.cos(2 * np.pi * phase),
        _SINE_OF_INCLINATION * np.sin(2 * np.pi * phase),
    ),
    "inflow": lambda phase: (2 * phase - 1, 2 * phase - 1),
    "outflow": lambda phase: (2 * phase - 1, 1 - 2 * phase),
}


def centres(n_bins: int) -> Array:
    """Return the velocities of the bins, in km/s."""
    edges = np.linspace(-VELOCITY_REACH, VELOCITY_REACH, n_bins + 1)
    return (edges[:-1] + edges[1:]) / 2


def velocity_delay_map(geometry: str, n_bins: int, lags: Array) -> Array:
    """Return Ψ of shape (n_bins, n_lags), whose bins sum to unit area."""
    standard = np.linspace(-3, 3, 600)[:, None]
    radius = _RADIUS * np.exp(_RADIUS_SPREAD * standard)
    towards, away = GEOMETRIES[geometry]((np.arange(1000) + 0.5) / 1000)
    lag, velocity = radius * (1 - towards), _SPEED * np.sqrt(_RADIUS / radius) * away

    fine, step = 8, lags[1] - lags[0]
    edges = np.linspace(-VELOCITY_REACH, VELOCITY_REACH, fine * n_bins + 1)
    weights = np.broadcast_to(normal(standard, 0, 1), lag.shape).ravel()
    lag_edges = np.append(lags, lags[-1] + step) - step / 2
    counts = np.histogram2d(velocity.ravel(), lag.ravel(), (edges, lag_edges), weights=weights)[0]
    counts = gaussian_filter(counts, (_TURBULENCE / (edges[1] - edges[0]), 0.5 / step))
    psi = counts.reshape(n_bins, fine, -1).sum(axis=1)
    return psi / (psi.sum() * step)
