"""The set shapes' weights, against SciPy's distributions and plain sums."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import pixonbayes as pb
from pixonbayes.model.grid import Grid
from pixonbayes.model.responses.shapes import FORMS, SetShape

GRID = Grid(-5, 25, 16)
EDGES = np.linspace(GRID.low, GRID.high, 30_001)
FINE = (EDGES[1:] + EDGES[:-1]) / 2
TENTS = np.maximum(1 - np.abs(FINE[:, None] - GRID.lags) / GRID.step, 0)


def summed(distribution):
    mass = np.diff(distribution.cdf(EDGES))
    return mass @ TENTS / mass.sum()


def gamma(lag, width, skewness):
    return summed(stats.pearson3(skewness, lag, width))


def two(first_lag, first_width, second_lag, second_width, second_share):
    assert first_lag <= second_lag
    first, second = stats.norm(first_lag, first_width), stats.norm(second_lag, second_width)
    return (1 - second_share) * summed(first) + second_share * summed(second)


def trough(lag, width, trough_lag, trough_width, depth, **parts):
    return summed(stats.norm(lag, width)) - depth * summed(stats.norm(trough_lag, trough_width))


EXPECTED = {
    "delay": lambda lag: summed(stats.uniform(lag - 1e-4, 2e-4)),
    "gaussian": lambda lag, width: summed(stats.norm(lag, width)),
    "top-hat": lambda lag, width: summed(stats.uniform(lag - 3**0.5 * width, 12**0.5 * width)),
    "gamma": gamma,
    "two-gaussians": two,
    "trough": trough,
}


@pytest.mark.parametrize("name", FORMS)
@settings(max_examples=8)
@given(seed=st.integers(0, 2**16))
def test_each_shape_is_the_distribution_that_its_parameters_name(name, seed):
    response = SetShape.named(name, GRID)
    u = np.append(0, np.random.default_rng(seed).standard_normal(len(response.parameters)))
    values = {key.removeprefix("shape_"): one for key, one in response.described(u, 1.0).items()}
    assert response.psi(u) * GRID.quadrature == pytest.approx(EXPECTED[name](**values), abs=3e-3)


def test_the_two_gaussians_lie_anywhere_in_the_window():
    response = SetShape.named("two-gaussians", GRID)
    values = response.described(response.draw(2000, np.random.default_rng(0))[0], 1.0)
    first, second = values["shape_first_lag"], values["shape_second_lag"]
    assert stats.kstest(np.r_[first, second], stats.uniform(-5, 30).cdf).pvalue > 0.01
    assert stats.kstest(first, stats.uniform(-5, 30).cdf).pvalue < 1e-6


def test_a_users_gaussian_is_the_built_in_one():
    def bell(lags, lag, width):
        return np.exp(-(((lags - lag) / width) ** 2) / 2)

    own = pb.Shape("bell", bell, lag=stats.uniform(-5, 30), width=stats.loguniform(0.15, 7.5))
    u = np.array([[0.3, -0.4, 0.5], [-1, 1.5, 2]])
    wanted = SetShape.named("gaussian", GRID).psi(u)
    assert SetShape.named(own, GRID).psi(u) == pytest.approx(wanted, abs=2e-3)
