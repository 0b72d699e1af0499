"""The random walk that best describes one light curve alone."""

import numpy as np
from scipy.optimize import minimize

from pixonbayes._runtime.arrays import Array
from pixonbayes.inference.outliers import Distances
from pixonbayes.model.curves import LEVEL_PRIOR, ScaledCurves
from pixonbayes.model.drw import NoisyWalk, RandomWalk, WalkPrior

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
