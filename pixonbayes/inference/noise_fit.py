"""The best fit of all that is not Ψ: a curve's random walk, a line's noise, and prompt light."""

from dataclasses import replace

import numpy as np
from scipy.optimize import minimize, minimize_scalar

from pixonbayes._runtime.arrays import Array
from pixonbayes.inference.outliers import Distances
from pixonbayes.model.conditional import given
from pixonbayes.model.continuum import NoisyWalk, RandomWalk, WalkPrior
from pixonbayes.model.curves import LEVEL_PRIOR, ScaledCurves
from pixonbayes.model.echo import Echo, Hidden, Prompt, kernels_on
from pixonbayes.model.noise import NoiseParameters
from pixonbayes.model.processes import Drift

# In prior standard deviations; wide enough never to bind on a real curve.
_REACH = 8.0
# Fast variability and extra scatter can mimic each other, so a search starts from each.
_STARTS = np.array([[0.0, 0.0, -1.0], [0.0, 1.0, 1.5]])


class WalkPosterior:
    """The posterior of (σ_d, τ_d, scatter), in prior standard deviations from its centre."""

    def __init__(self, curve: ScaledCurves, columns: Array) -> None:
        self.curve, self.columns = curve, np.vstack([columns, curve.terms / LEVEL_PRIOR])
        self.prior = WalkPrior.for_curve(curve.time, curve.variance[0])

    def covariance(self, walk: RandomWalk) -> NoisyWalk:
        return NoisyWalk(walk, self.curve.time, self.curve.variance[0], self.columns)

    def log_density(self, standard: Array) -> float:
        """Return ln(likelihood × prior), both normalised."""
        if np.abs(standard).max() > _REACH + 1:
            return -np.inf
        covariance = self.covariance(self.prior.walk(standard))
        log_prior = -0.5 * (standard @ standard + len(standard) * np.log(2 * np.pi))
        return covariance.log_likelihood(self.curve.flux[0]) + float(log_prior)

    def mode(self) -> Array:
        fits = [
            minimize(
                lambda standard: -self.log_density(standard),
                start,
                method="L-BFGS-B",
                jac="3-point",
                bounds=[(-_REACH, _REACH)] * 3,
                options={"finite_diff_rel_step": 1e-4},
            )
            for start in _STARTS
        ]
        return min(fits, key=lambda fit: fit.fun).x


def fit_walk(curve: ScaledCurves) -> RandomWalk:
    """Return the most probable walk."""
    posterior = _about_a_level(curve)
    return posterior.prior.walk(posterior.mode())


def quick_walk(curve: ScaledCurves) -> RandomWalk:
    """Return a walk that is nearly as probable, for a fifth of the work."""
    posterior = _about_a_level(curve)
    fit = minimize(
        lambda standard: -posterior.log_density(standard),
        max(_STARTS, key=posterior.log_density),
        method="L-BFGS-B",
        bounds=[(-_REACH, _REACH)] * 3,
        options={"eps": 1e-4, "gtol": 0.1},
    )
    return posterior.prior.walk(fit.x)


def walk_distances(curve: ScaledCurves, walk: RandomWalk, aside: Array) -> Distances:
    """Judge each epoch by the walk through the others that are not set aside."""
    covariance = _about_a_level(curve.without(aside)).covariance(walk)
    residual, uncertainty = covariance.left_out(curve.flux[0])
    return Distances.of(residual, curve.stated, uncertainty + walk.scatter**2)


def _about_a_level(curve: ScaledCurves) -> WalkPosterior:
    return WalkPosterior(curve, np.ones((1, len(curve.time))))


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
