from dataclasses import replace

import numpy as np
import pytest
from reference import FINEST, finite_difference, tiny_line
from scipy.stats import dirichlet, lognorm

from pixonbayes.inference.settings import PRIORS
from pixonbayes.model.grid import Grid, lag_statistics
from pixonbayes.model.responses.pixons import PixonMap

IMAGE = np.array([0.2, 0.5, 0.1, 0.9, 0.05, 0.3, 0.01, 0.2])


def test_density_is_dirichlet_and_log_normal_times_compactness():
    line, total = tiny_line(), IMAGE.sum()
    width = lag_statistics(line.echo.grid.lags, line.response.pixons.matrix @ IMAGE)["width"]
    in_x = (
        dirichlet(line.response.weights).logpdf(IMAGE / total)
        + lognorm(1.5).logpdf(total)
        - (len(IMAGE) - 1) * np.log(total)
        - 2.5 * np.log(1 + (width / FINEST) ** 2)
    )
    assert line.response.log_density(np.log(IMAGE)) == pytest.approx(in_x + np.log(IMAGE).sum())


def test_gradient_matches_finite_differences():
    prior = tiny_line().response
    slope = finite_difference(lambda image: prior.log_density(np.log(image)), IMAGE)
    assert prior.factor_gradient(IMAGE[None])[0] + prior.weights / IMAGE == pytest.approx(slope)


def weights(prior, grid, width):
    found = prior.on(PixonMap.uniform(grid, "gaussian", width), None, np.ones(grid.size), 1.0)
    return found.weights.reshape(-1, grid.size)


def test_the_falloff_moves_weight_to_short_lags_and_keeps_its_sum():
    falling, level = (
        weights(prior, Grid(-10, 40, 51), 6.0)
        for prior in (PRIORS["compact"], replace(PRIORS["compact"], falloff=0))
    )
    assert falling.sum(axis=1) == pytest.approx(level.sum(axis=1))
    assert ((falling / level).argmax(axis=1) == 10).all()


@pytest.mark.parametrize("name", ["compact", "pixon"])
def test_weights_do_not_depend_on_the_step(name):
    coarse, fine = (weights(PRIORS[name], Grid(0, 60, n), n / 4).sum(axis=1) for n in (121, 481))
    assert coarse == pytest.approx(fine, rel=0.03)


def test_the_noise_has_no_density_outside_its_bounds():
    noise = tiny_line().echo.noise
    low, width = noise.ranges[:2]
    for beyond in (low - 1e-9, low + width + 1e-9):
        outside = np.where(np.eye(len(low)), beyond, noise.guess.values)
        assert (noise.log_prior(noise.parameters(outside)) == -np.inf).all()
    nodes, weights = np.polynomial.legendre.leggauss(12)
    grid = np.indices([len(nodes)] * len(low)).reshape(len(low), -1).T
    density = np.exp(noise.log_prior(noise.parameters(low + width * (nodes[grid] + 1) / 2)))
    assert density @ (weights[grid] * width / 2).prod(axis=1) == pytest.approx(1)
