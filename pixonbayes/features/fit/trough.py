"""A quick test for negative response, which a free form cannot show.

Ψ is held, and a broad Gaussian is cut from it wherever it is faint, at each of a few lags. The
trough's depth, the total and the noise are fitted again. The statistic is the rise in ln L over the
same refit with no trough.
"""

from typing import NamedTuple

import numpy as np

from pixonbayes._runtime.arrays import Array
from pixonbayes.inference.pixon_loop.noise_fit import best_noise
from pixonbayes.model.conditional import given
from pixonbayes.model.echo import Echo
from pixonbayes.model.expansion import expand
from pixonbayes.model.noise import NoiseParameters

# How many troughs are tried, evenly over the window, and their σ as a share of it.
_PLACES, _WIDTH = 6, 0.1
# Ψ is faint under this share of its peak.
_FAINT = 0.1
# A drift can stand in for a trough, so the search also starts from one that is this much smaller
# in ln roughness.
_CALMER = 2.0
# The response and the noise are fitted by turns, this many times.
_TURNS = 2


class Trough(NamedTuple):
    """The rise in ln L, and the best trough's `lag` and its `depth` as a share of Ψ's area."""

    gain: float
    lag: float
    depth: float


def deepest_trough(echo: Echo, psi: Array, noise: NoiseParameters) -> Trough | None:
    """Return None if Ψ is signed already, or is nowhere faint."""
    grid, window = echo.grid, echo.grid.high - echo.grid.low
    centres = grid.low + window * (np.arange(_PLACES) + 0.5) / _PLACES
    cuts = np.exp(-(((grid.lags - centres[:, None]) / (_WIDTH * window)) ** 2) / 2)
    cuts *= psi < _FAINT * psi.max()
    if psi.min() < 0 or not (cuts := cuts[cuts.max(axis=1) > 0.5]).size:
        return None
    cuts *= psi @ grid.quadrature / (cuts @ grid.quadrature)[:, None]
    calm = noise.values - _CALMER * np.equal(noise.names, "roughness")
    calm = echo.noise.parameters(np.maximum(calm, echo.noise.ranges[0]))
    plain = _refitted(echo, psi, np.zeros((1, len(psi))), [noise])[0]
    found, cut, depth = _refitted(echo, psi, cuts, [noise, calm])
    return Trough(max(found - plain, 0.0), float(np.average(grid.lags, weights=cut)), depth)


def _refitted(
    echo: Echo, psi: Array, cuts: Array, starts: list[NoiseParameters]
) -> tuple[float, Array, float]:
    """Return the highest ln L of total · ψ − size · cut, with that cut and size / total."""
    basis, model, best = np.vstack([psi, -cuts]).T, psi, -np.inf
    for _ in range(_TURNS):
        for noise in starts:
            chi2, sizes = expand(echo, model, noise).through(basis), np.zeros((len(cuts), 2))
            for k in range(len(cuts)):
                pair = [0, k + 1]
                sizes[k] = np.linalg.lstsq(chi2.gram[np.ix_(pair, pair)], chi2.pull[pair], None)[0]
                if sizes[k].min() <= 0:
                    sizes[k] = max(chi2.pull[0] / chi2.gram[0, 0], 1e-3), 0
            models = sizes[:, :1] * psi - sizes[:, 1:] * cuts
            values = given(echo, models, noise[None][[0] * len(cuts)]).log_likelihood
            if values[k := int(values.argmax())] > best:
                best, chosen = values[k], (models[k], noise, cuts[k], sizes[k, 1] / sizes[k, 0])
        model, noise, cut, depth = chosen
        starts = [best_noise(echo, model, noise)]
        best = max(best, given(echo, model[None], starts[0][None]).log_likelihood[0])
    return float(best), cut, float(depth)
