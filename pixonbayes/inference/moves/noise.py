"""Redrawing the noise's parameters θ, given the image, on the surrogate."""

from typing import Protocol

import numpy as np

from pixonbayes._plumbing.arrays import Array
from pixonbayes.model.noise import Noise, NoiseParameters

_CANDIDATES = 8
# A cloud's spread is each parameter's resolution times a factor, even in ln over this range.
_NARROWEST, _WIDEST = np.log(0.5), np.log(4.0)


class StandIn(Protocol):
    """What is needed of a `Surrogate`."""

    def project(self, log_image: Array) -> Array: ...

    def at(self, projected: Array, noise: Array) -> Array: ...


def redraw_noise(
    model: Noise,
    surrogate: StandIn,
    log_image: Array,
    noise: NoiseParameters,
    power: float,
    rng: np.random.Generator,
) -> NoiseParameters:
    """Choose among the present θ and a cloud of candidates, by their density (Tjelmeland 2004).

    The cloud's centre is drawn about θ as the candidates are about the centre. All of them are
    then exchangeable, which makes the choice reversible. Steps reflect off the prior's bounds.
    """
    low, width, resolution, slope = model.ranges
    count = len(log_image)
    spread = resolution * np.exp(rng.uniform(_NARROWEST, _WIDEST, (count, len(low))))
    steps = rng.standard_normal((_CANDIDATES + 1, count, len(low)))
    unfolded = (noise.values - low + spread * (steps - steps[0])) % (2 * width)
    cloud = low + width - np.abs(unfolded - width)
    density = power * surrogate.at(surrogate.project(log_image), cloud) - cloud @ slope
    chosen = (density + rng.gumbel(size=density.shape)).argmax(axis=0)
    return model.parameters(cloud[chosen, np.arange(count)])
