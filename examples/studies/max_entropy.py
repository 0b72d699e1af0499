"""The maximum entropy method, the baseline that the pixon paper compares with.

It minimises χ² − 2αS, where S = Σ ψ − m − ψ ln(ψ/m) and the default image m_i = √(ψ_{i−1} ψ_{i+1})
penalises curvature (Horne 1994). α is tuned until χ² = N. To make it a fair opponent, it gets
the same continuum model, background and grid as the pixon fit, and the true errors.
"""

from dataclasses import replace

import numpy as np
from scipy.optimize import brentq, minimize

from pixonbayes.data.light_curve import LightCurve
from pixonbayes.features.fit import free_form
from pixonbayes.features.fit.problem import Problem
from pixonbayes.inference.settings import Settings
from pixonbayes.model.conditional import given
from pixonbayes.model.expansion import Quadratic, expand

_LOG_ALPHA = (np.log(1e1), np.log(1e8))


def entropy(log_psi: np.ndarray) -> tuple[float, np.ndarray]:
    """Return S and its gradient in ln ψ. Each end's default is its one neighbour."""
    padded = np.pad(log_psi, 1, mode="reflect")
    log_default = (padded[:-2] + padded[2:]) / 2
    psi, default, bend = np.exp(log_psi), np.exp(log_default), log_psi - log_default
    by_default = (psi - default) / 2
    through = np.convolve(by_default, [1, 0, 1], "same")
    through[[1, -2]] += by_default[[0, -1]]
    return float((psi - default - psi * bend).sum()), through - psi * bend


def _solve(chi2: Quadratic, alpha: float, start: np.ndarray) -> np.ndarray:
    def objective(root: np.ndarray) -> tuple[float, np.ndarray]:
        psi = root**2
        value, slope = entropy(np.log(psi))
        gradient = 4 * root * (chi2.gram @ psi - chi2.pull) - 4 * alpha * slope / root
        return chi2(psi) - 2 * alpha * value, gradient

    bounds, options = [(1e-4, None)] * len(start), {"maxiter": 3000, "ftol": 1e-11, "maxcor": 40}
    return minimize(objective, np.sqrt(start), jac=True, bounds=bounds, options=options).x ** 2


def fit(continuum: LightCurve, line: LightCurve, **options: object) -> np.ndarray:
    """Return Ψ on the grid of a pixon fit with the same options."""
    problem = Problem.build(continuum, line, Settings.of({"drift": "none", **options}))
    optimum = free_form.best_fit(problem)
    start = optimum.expansion.psi + 0.05 * optimum.expansion.psi.mean()
    # The expansion is of −2 ln L. Shift it to be χ² itself, with the continuum's ξ·ξ.
    psi = optimum.expansion.psi
    level = float(given(problem.echo, psi[None], problem.echo.noise.guess[None]).chi2[0])
    chi2 = replace(expand(problem.echo, psi, problem.echo.noise.guess), chi2=level).through(
        np.eye(len(psi))
    )

    def misfit(log_alpha: float) -> float:
        return float(chi2(_solve(chi2, np.exp(log_alpha), start)))

    # Noise can put χ² = N out of reach. Fitting it at all costs would be unfair, so the target
    # is never less than the loosest fit's χ² plus its natural scatter in ten parameters.
    target = max(len(line), misfit(_LOG_ALPHA[0]) + 10)
    log_alpha = _LOG_ALPHA[1]
    if misfit(log_alpha) > target:
        log_alpha = brentq(lambda value: misfit(value) - target, *_LOG_ALPHA, xtol=0.1)
    return _solve(chi2, np.exp(log_alpha), start) * problem.psi_unit
