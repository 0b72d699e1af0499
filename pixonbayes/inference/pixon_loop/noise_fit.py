"""The best fit of all in the line that is not Ψ: the noise's parameters, and prompt light."""

from dataclasses import replace

import numpy as np
from scipy.optimize import minimize_scalar

from pixonbayes._runtime.arrays import Array
from pixonbayes.model.conditional import given
from pixonbayes.model.drift import Drift
from pixonbayes.model.echo import Echo, Hidden
from pixonbayes.model.noise import NoiseParameters
from pixonbayes.model.prompt import Prompt, kernels_on


def best_noise(echo: Echo, psi: Array, start: NoiseParameters) -> NoiseParameters:
    """Maximise the marginal likelihood over each parameter in turn, with a pull to its guess.

    The pull is Welsch's loss, 1 − exp(−z² / 2) for z = (value − guess) / leeway. Nearby it is a
    normal's, but it never costs more than 1 in ln L. A normal's would leave some drift in data that
    show none, and that drift would take over part of the echo and blur Ψ.
    """
    values = start.values.copy()

    def deviance(value: float, axis: int) -> float:
        prior, values[axis] = echo.noise.priors[axis], value
        solved = given(echo, psi[None], echo.noise.parameters(values[None]))
        z = (value - prior.guess) / prior.leeway
        return 1 - np.exp(-(z**2) / 2) - solved.log_likelihood[0]

    for axis, prior in enumerate(echo.noise.priors):
        if prior.leeway:
            bounds, options = (prior.low, prior.high), {"xatol": 0.1 * prior.resolution}
            values[axis] = minimize_scalar(deviance, bounds=bounds, args=(axis,), options=options).x
    return echo.noise.parameters(values)


def distance(echo: Echo, first: NoiseParameters, second: NoiseParameters) -> float:
    """Return about the most by which χ² can differ between two nearby best fits of the noise."""
    resolution = np.array([prior.resolution for prior in echo.noise.priors])
    return float((((first.values - second.values) / resolution) ** 2).sum())


_PASSES = 3
# The prior spread of the share, and of the light that each other kernel delays, in units of the
# share that would explain all of the line's variation.
_SPREADS = (1.0, 0.5, 0.5)


def with_prompt(echo: Echo) -> Echo:
    """Return the echo with prompt light, and its line in units of what that light leaves.

    The priors of Ψ's total and of the drift then centre on what is left. Here a drift stands in
    for the echo, which is smooth, so the share comes from the continuum's fastest changes.
    """
    kernels, psi = kernels_on(echo.grid), np.zeros(echo.grid.size)
    filtered = replace(echo, prompt=None).echo_of(kernels, echo.continuum.mean)[:, 0]
    line, spread = echo.line, echo.line.flux.std(where=echo.line.counted) * np.array(_SPREADS)
    centre = spread * np.eye(len(spread))[0] / 2
    for _ in range(_PASSES):
        prompt = Prompt(kernels, filtered, centre, spread)
        null = replace(echo, line=line, prompt=prompt, processes=(Drift,))
        noise = best_noise(null, psi, null.noise.guess)
        hidden = Hidden(*(one[0] for one in given(null, psi[None], noise[None]).along_linear()[0]))
        centre = centre + spread * null.zeta(hidden.linear)[0]
        left = line.flux - null.to_epochs(null.prompt_light(hidden))
        size = max(left.std(where=line.counted), np.sqrt(line.typical_variance.item()))
        line = line.rescaled(left.mean(where=line.counted), size)
        centre, spread = centre / size, spread / size
    return replace(echo, line=line, prompt=Prompt(kernels, filtered, centre, spread))
