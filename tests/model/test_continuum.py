import numpy as np
import pytest
from reference import LEVEL_VARIANCE, finite_difference, unband
from scipy.stats import multivariate_normal

import pixonbayes as pb
from pixonbayes.inference.noise_fit import fit_walk
from pixonbayes.model.continuum import MODELS, NoisyWalk, RandomWalk, TimeGrid
from pixonbayes.model.curves import ScaledCurves

WALK = RandomWalk(sigma=1.3, timescale=40.0, scatter=0.05)
TIMES = TimeGrid(start=-6.0, step=0.5, size=70)


@pytest.fixture
def curve():
    rng = np.random.default_rng(2)
    # Repeated epochs, several in one cell, one on a node, and a gap.
    time = np.sort(np.r_[rng.uniform(0, 10, 25), 3.1, 3.1, 3.2, 5.0, rng.uniform(20, 25, 8)])
    flux = np.sin(time / 3) + rng.normal(0, 0.1, len(time))
    return ScaledCurves.of(time, flux, rng.uniform(0.05, 0.2, len(time)), 0.0)


def covariance(first, second):
    return (
        WALK.sigma**2 * np.exp(-np.abs(first[:, None] - second) / WALK.timescale) + LEVEL_VARIANCE
    )


def data_covariance(curve):
    return covariance(curve.time, curve.time) + np.diag(curve.variance[0] + WALK.scatter**2)


def test_walk_likelihood_and_leave_one_out_residuals_match_dense_ones(curve):
    fast = NoisyWalk(WALK, curve.time, curve.variance[0], np.ones((1, len(curve.time))))
    flux, dense = curve.flux[0], data_covariance(curve)
    assert fast.log_likelihood(flux) == pytest.approx(
        multivariate_normal(cov=dense).logpdf(flux), abs=1e-4
    )
    inverse = np.linalg.inv(dense)
    residual, uncertainty = fast.left_out(flux)
    assert residual == pytest.approx(inverse @ flux / np.diag(inverse), abs=1e-4)
    white = curve.variance[0] + WALK.scatter**2
    assert uncertainty + white == pytest.approx(1 / np.diag(inverse), rel=1e-4)


def test_drw_continuum_is_the_gaussian_process_given_the_data(curve):
    cross = covariance(TIMES.time, curve.time)
    gain = cross @ np.linalg.inv(data_covariance(curve))
    fast = MODELS["drw"](curve, WALK, TIMES)
    found = np.linalg.inv(unband(fast.precision)) + fast.levels.T @ fast.levels
    assert fast.mean == pytest.approx(gain @ curve.flux[0], abs=1e-3)
    assert found == pytest.approx(covariance(TIMES.time, TIMES.time) - gain @ cross.T, abs=1e-3)


def test_fixed_continuum_is_held_during_the_campaign_and_free_before_it(curve):
    fixed = MODELS["fixed"](curve, WALK, TIMES)
    spread = np.sqrt(np.diag(np.linalg.inv(unband(fixed.precision))) + fixed.levels[0] ** 2)
    assert fixed.mean == pytest.approx(MODELS["drw"](curve, WALK, TIMES).mean)
    assert spread[(TIMES.time > 1) & (TIMES.time < 20)].max() < 1e-5
    assert spread[0] > 0.3


def test_pixon_continuum_is_the_smoothed_walk_given_the_data(curve):
    fast = MODELS["pixon"](curve, WALK, TIMES)
    assert len(fast.smoothing) > 1
    smooth = sum(tap * np.eye(TIMES.size, fast.n_latent, k) for k, tap in enumerate(fast.smoothing))
    latent_time = TIMES.step * np.arange(fast.n_latent)
    prior = smooth @ covariance(latent_time, latent_time) @ smooth.T
    seen = np.array([np.interp(curve.time, TIMES.time, node) for node in np.eye(TIMES.size)]).T
    wander = WALK.wander(TIMES.step, (curve.time - TIMES.start) / TIMES.step % 1)
    noise = np.diag(curve.variance[0] + WALK.scatter**2 + wander)
    expected = prior @ seen.T @ np.linalg.solve(seen @ prior @ seen.T + noise, curve.flux[0])
    assert fast.mean == pytest.approx(expected, abs=1e-6)
    slope = finite_difference(fast.entropy, fast.mean)
    assert fast.entropy_gradient(fast.mean) == pytest.approx(slope, abs=1e-8)


def test_a_smooth_continuum_gets_wider_pixons_than_a_rough_one():
    lengths = {}
    for spectrum in ("drw", "power-law"):
        data = pb.simulate(spectrum=spectrum).continuum
        curve = ScaledCurves.of(data.time, data.flux, data.error, 0.0)
        lengths[spectrum] = len(
            MODELS["pixon"](curve, fit_walk(curve), TimeGrid(0, 1, 252)).smoothing
        )
    assert lengths["power-law"] > 2 * lengths["drw"]


def test_walk_fit_recovers_a_long_simulation_and_its_hidden_scatter():
    data = pb.simulate(span=8000, cadence=(1, 50), regular=True, snr=25).continuum
    curve = ScaledCurves.of(data.time, data.flux, 0.6 * data.error, 0.0)
    walk = fit_walk(curve)
    assert walk.sigma * curve.spread == pytest.approx(0.15, rel=0.15)
    assert walk.timescale == pytest.approx(50, rel=0.3)
    assert walk.scatter * curve.spread == pytest.approx(0.8 * 0.04, rel=0.1)
