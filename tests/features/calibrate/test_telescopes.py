from dataclasses import replace

import numpy as np
import pytest
from reference import LEVEL_VARIANCE, Dense, finite_difference, unband
from scipy.stats import multivariate_normal

from pixonbayes.features.calibrate.intercalibration import TelescopeModel
from pixonbayes.model import conditional, expansion
from pixonbayes.model.continuum import MODELS, RandomWalk, TimeGrid, WalkPrior
from pixonbayes.model.curves import ScaledCurves, Terms
from pixonbayes.model.echo import Echo
from pixonbayes.model.grid import Grid

WALK = RandomWalk(sigma=1.3, timescale=40.0, scatter=0.05)


def walk_covariance(first, second, sigma=WALK.sigma, timescale=WALK.timescale):
    return sigma**2 * np.exp(-np.abs(first[:, None] - second) / timescale) + LEVEL_VARIANCE


@pytest.fixture
def model():
    rng = np.random.default_rng(0)
    time, owner = np.sort(rng.uniform(0, 40, 30)), np.r_[2, rng.integers(2, size=29)]
    flux = np.sin(time / 4) + 0.5 * owner + rng.normal(0, 0.2, 30)
    return TelescopeModel(
        time, flux, rng.uniform(0.01, 0.05, 30), owner, np.array([0.15, 0.7]), 2.0
    )


def as_reported(model, standard):
    """The covariance of the fluxes as the telescopes report them, which needs no Jacobian."""
    point = model.at(standard)
    walk = WalkPrior.for_curve(model.time, model.variance).walk(np.r_[standard[:2], 0])
    scale = np.exp(point.ln_scale)[model.owner]
    same = (model.owner[:, None] == model.owner) & (model.owner > 0)
    source = walk_covariance(model.time, model.time, walk.sigma, walk.timescale) + 2.0**2 * same
    noise = model.variance + point.scatter[model.owner] ** 2
    return np.outer(scale, scale) * source + np.diag(noise), scale


def test_the_density_and_its_gradient_match_dense_ones(model):
    def dense(standard):
        likelihood = multivariate_normal(cov=as_reported(model, standard)[0]).logpdf(model.flux)
        return likelihood - standard @ standard / 2

    standard = np.random.default_rng(1).normal(size=model.size)
    value, gradient = model.log_density(standard)
    assert value == pytest.approx(dense(standard), abs=1e-6)
    assert gradient == pytest.approx(finite_difference(dense, standard, 1e-4), abs=2e-3)


def test_the_shifts_match_dense_ones(model):
    standard = np.random.default_rng(2).normal(size=model.size)
    covariance, scale = as_reported(model, standard)
    cross = 2.0**2 * scale * (model.owner == [[1], [2]])
    gain = cross @ np.linalg.inv(covariance)
    assert model.shifts(standard) == pytest.approx([0, *gain @ model.flux])
    assert model.shift_covariance(standard) == pytest.approx(4 * np.eye(2) - gain @ cross.T)


def curve_with_terms(seed, size, count):
    rng = np.random.default_rng(seed)
    time = np.sort(rng.uniform(0, 25, size))
    terms = Terms(rng.normal(0, 0.3, (count, size)), rng.normal(size=count))
    flux = np.sin(time / 3) + rng.normal(0, 0.1, size)
    return ScaledCurves.of(time, flux, rng.uniform(0.1, 0.3, size), 0.0, terms=terms)


def test_a_continuum_with_terms_is_the_gaussian_process_given_the_data():
    curve, times = curve_with_terms(0, 30, 3), TimeGrid(start=-6.0, step=0.5, size=70)
    noise = np.diag(curve.variance[0] + WALK.scatter**2) + curve.terms.T @ curve.terms
    cross = walk_covariance(times.time, curve.time)
    gain = cross @ np.linalg.inv(walk_covariance(curve.time, curve.time) + noise)
    fast = MODELS["drw"](curve, WALK, times)
    found = np.linalg.inv(unband(fast.precision)) + fast.levels.T @ fast.levels
    expected = walk_covariance(times.time, times.time) - gain @ cross.T
    assert fast.mean == pytest.approx(gain @ curve.flux[0], abs=1e-4)
    assert found == pytest.approx(expected, abs=1e-4)
    without = MODELS["drw"](replace(curve, terms=curve.terms[:0]), WALK, times)
    assert without.mean != pytest.approx(fast.mean, abs=1e-2)


@pytest.mark.parametrize("name", ["drw", "pixon"])
def test_an_echo_with_terms_in_both_curves_matches_the_dense_one(name):
    driver, line, grid = curve_with_terms(1, 20, 4), curve_with_terms(2, 14, 2), Grid(0, 6, 5, 1)
    times = TimeGrid.covering(driver.time, line.time, grid)
    echo = Echo(line, replace(MODELS[name](driver, WALK, times), entropy_weight=0), grid, 1)
    psi, noise = np.array([0.1, 0.3, 0.2, 0.05, 0.2]), echo.noise.parameters([0.3])

    def dense(one):
        return Dense(echo).solve(one[None], np.array([0.3]))[0][0]

    fast = conditional.given(echo, psi[None], noise[None]).log_likelihood[0]
    assert fast == pytest.approx(dense(psi), abs=1e-6)
    slope = expansion.expand(echo, psi, noise).gradient(psi)
    assert slope == pytest.approx(-2 * finite_difference(dense, psi), abs=1e-4)
