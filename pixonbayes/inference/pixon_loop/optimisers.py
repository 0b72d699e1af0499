"""Minimisers of χ² − 2S over the pseudo-image, for one fixed pixon map."""

from collections.abc import Callable

import numpy as np
from scipy.linalg import solve_triangular
from scipy.optimize import minimize, nnls

from pixonbayes._runtime.arrays import Array, multiplier
from pixonbayes.model.expansion import Quadratic
from pixonbayes.model.responses.pixons import PixonMap, entropy_with_gradient

# In units of χ²: far below the change of 1 that the data can tell.
_TOLERANCE = 1e-3
_MAX_EVALUATIONS = 1000
_MAX_NEWTON_STEPS = 12
# An empty pixel has no gradient in √x, so each search starts with this share of the mean added.
_LIFT = 1e-2
# The least response that either optimiser returns, in the model's units; S needs some.
_FLOOR = 1e-12


class Objective:
    """G(x) = χ² − 2S and its gradient."""

    def __init__(self, chi2: Quadratic, pixons: PixonMap) -> None:
        self.chi2, self._weight = chi2, pixons.entropy_weight
        self._smooth, self._gather = multiplier(pixons.matrix.T), multiplier(pixons.matrix)

    def __call__(self, image: Array) -> tuple[float, Array]:
        half_slope = self.chi2.gram @ image - self.chi2.pull
        entropy, slope = entropy_with_gradient(self._smooth(image), self._weight)
        value = self.chi2.constant + image @ (half_slope - self.chi2.pull) - 2 * entropy
        return value, 2 * (half_slope - self._gather(slope))


def truncated_newton(objective: Objective, start: Array) -> Array:
    """Run SciPy's TNC on √x, in which an empty pixel is an ordinary minimum."""
    unit = max(start.mean(), 0.1 / len(start))

    def in_roots(root: Array) -> tuple[float, Array]:
        value, gradient = objective(unit * root * root + _FLOOR)
        return value, gradient * root * (2 * unit)

    options = {
        "ftol": _TOLERANCE,
        "maxfun": _MAX_EVALUATIONS,
        "scale": np.ones(len(start)),
        "offset": np.zeros(len(start)),
    }
    found = minimize(
        in_roots, np.sqrt(start / unit + _LIFT), jac=True, method="TNC", options=options
    )
    return unit * found.x**2 + _FLOOR


def newton(objective: Objective, start: Array) -> Array:
    """Take Newton steps with the Hessian of χ², each solved under x ≥ 0 by an active set."""
    gram = objective.chi2.gram
    # Smoothing leaves the Hessian singular; a slight ridge about the last point mends that.
    ridge = 1e-8 * np.trace(gram) / len(gram) + 1e-8
    lower = np.linalg.cholesky(gram + ridge * np.eye(len(gram)))
    image = start + _LIFT * start.mean()
    value, gradient = objective(image)
    for _ in range(_MAX_NEWTON_STEPS):
        target = image @ lower - solve_triangular(lower, gradient / 2, lower=True)
        step = nnls(lower.T, target, maxiter=50 * len(gram))[0] + _FLOOR - image
        for share in 0.5 ** np.arange(8):
            new_value, new_gradient = objective(image + share * step)
            if new_value < value:
                break
        else:
            break
        gain = value - new_value
        image, value, gradient = image + share * step, new_value, new_gradient
        if gain < _TOLERANCE:
            break
    return np.maximum(image, _FLOOR)


Optimiser = Callable[[Objective, Array], Array]
OPTIMISERS: dict[str, Optimiser] = {"tnc": truncated_newton, "newton": newton}
