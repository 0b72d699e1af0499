import numpy as np
import pytest

import pixonbayes as pb
from pixonbayes.features.fit.problem import Problem
from pixonbayes.inference import outliers
from pixonbayes.inference.settings import Settings


def flagged(values, error=0.5):
    """Judge independent values, whose true σ of 1 the stated error understates."""
    values = np.atleast_2d(values)
    seen = np.ones(values.shape, bool)
    return outliers.flag(lambda _: outliers.Distances.of(values, error**2, 0.0), seen)


def test_clean_curves_seldom_lose_a_point_and_spoilt_ones_do():
    noise = np.random.default_rng(0).standard_normal((300, 100))
    assert np.mean([flagged(one).any() for one in noise]) < 0.04
    wild = np.arange(100) < 10
    found = np.vstack([flagged(one + 6 * wild) for one in noise[:30]])
    assert found[:, wild].mean() > 0.95
    assert found[:, ~wild].mean() < 0.02


def test_a_point_within_four_of_its_errors_is_never_an_outlier():
    values = np.append(np.random.default_rng(0).standard_normal(99), 12)
    assert flagged(values, error=2.9)[0, -1]
    assert not flagged(values, error=3.1).any()


def test_a_bin_that_fits_badly_keeps_its_epochs():
    values = np.random.default_rng(0).standard_normal((20, 40))
    values[3] *= 6
    values[8, 8] = 9
    assert np.argwhere(flagged(values)).tolist() == [[8, 8]]


def test_a_point_that_was_only_dragged_is_let_back_in():
    """Point 0 is wild. While it counts, point 1 looks even worse."""
    noise = np.random.default_rng(0).standard_normal((1, 60))

    def judge(aside):
        values = noise.copy()
        values[0, :2] = 20, 0 if aside[0, 0] else 25
        return outliers.Distances.of(values, 1.0, 0.0)

    assert np.flatnonzero(outliers.flag(judge, np.ones((1, 60), bool))).tolist() == [0]


@pytest.mark.parametrize("robust", [False, True])
@pytest.mark.parametrize("epochs", [[], [0], [40, 41], [20, 22, 70, 100]])
def test_wild_points_of_the_continuum_are_found_even_side_by_side(epochs, robust):
    made = pb.simulate(span=150, cadence=(1, 3), regular=True, snr=40, seed=2)
    one = made.continuum
    flux = one.flux + 10 * one.error * np.isin(np.arange(len(one)), epochs)
    settings = Settings(lags=(0, 40), robust=robust)
    problem = Problem.build(pb.LightCurve(one.time, flux, one.error), made.line, settings)
    assert np.flatnonzero(problem.continuum_outliers).tolist() == epochs
    assert (~problem.scaled_continuum.counted).sum() == robust * len(epochs)


def test_a_saved_fits_outliers_are_not_sought_again():
    made = pb.simulate(span=100, cadence=(2, 3))
    given = np.arange(len(made.continuum))[None] == 5
    problem = Problem.build(made.continuum, made.line, Settings(robust=True), given)
    assert np.array_equal(~problem.scaled_continuum.counted, given)


def test_a_cosmic_ray_costs_one_bin_of_one_spectrum():
    made = pb.simulate("disc", bins=4, span=75, cadence=(1.5, 3), regular=True, seed=1)
    options = {"lags": (0, 36), "step": 3, "sample": False, "quiet": True, "robust": True}
    centroids = []
    for size in (0, 300, 1e5):
        one, flux, error = made.line, made.line.flux.copy(), made.line.error.copy()
        flux[12, 2] += size * error[12, 2]
        error[5, 1] = -1
        result = pb.fit2d(
            made.continuum, pb.Spectra(one.time, one.velocity, flux, error), **options
        )
        assert np.argwhere(result.spectra.outlier).tolist() == [[12, 2]] * bool(size)
        centroids.append(result.lag["centroid"].best_fit)
    assert centroids[1:] == pytest.approx(2 * centroids[:1], rel=0.02)
