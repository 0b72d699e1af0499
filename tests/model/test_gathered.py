import numpy as np
import pytest
from hypothesis import given, settings, strategies
from reference import gathered_line, gathered_psi
from scipy.stats import dirichlet, ks_2samp, lognorm, norm

from pixonbayes.model.grid import Grid, lag_statistics
from pixonbayes.model.responses.gathered import Gathered
from pixonbayes.model.responses.pixons import PixonMap


def prior_on(low=-10, high=40, refine=None, **constants):
    grid = Grid(low, high, 51)
    pixons = PixonMap(grid, "gaussian", np.tile(np.linspace(3, 9, 51), (2, 1)))
    return Gathered(**constants).on(pixons, refine, np.ones(51), 1.0)


def test_density_is_the_product_of_its_named_parts():
    prior = prior_on()
    (u,), _ = prior.draw(1, np.random.default_rng(0))
    areas, (centre, *normals) = np.exp(u[:12]), u[-4:]
    late = 0.13 * 2 * (abs(centre) + 2.5) * np.exp(1.5 * normals[0] + 0.8 * normals[1])
    expected = (
        dirichlet([prior.law.concentration] * 12).logpdf(areas / areas.sum())
        + lognorm(1.5).logpdf(areas.sum())
        + np.log(areas.prod() / areas.sum() ** 11)
        - np.log(50)
        - (late / 10) ** 2
        + norm.logpdf(normals).sum()
    )
    assert prior.log_density(u) == pytest.approx(expected)


@pytest.mark.parametrize("right", [True, False])
def test_draws_are_those_of_an_independent_recipe(right):
    prior, rng = gathered_line().response, np.random.default_rng(0)
    u, log_weight = prior.draw(20_000, rng)
    ours = prior.psi(u[rng.random(len(u)) < np.exp(log_weight)])
    theirs, weight = gathered_psi(prior, rng.random((20_000, 17)), 2 if right else 8)
    theirs = theirs[rng.random(len(u)) < weight]
    lags = prior.pixons.grid.lags
    first, second = (lag_statistics(lags, psi) for psi in (ours, theirs))
    least = min(ks_2samp(first[name], second[name]).pvalue for name in first)
    assert (least > 1e-3) == right


@settings(max_examples=30)
@given(strategies.integers(0, 999), strategies.floats(-20, 5), strategies.sampled_from([None, 0.5]))
def test_the_response_is_the_sum_of_the_areas(seed, low, refine):
    prior = prior_on(low, refine=refine)
    u = prior.draw(5, np.random.default_rng(seed))[0]
    assert prior.psi(u) @ prior.pixons.grid.quadrature == pytest.approx(np.exp(u[:, :12]).sum(1))
    assert np.isfinite(prior.log_density(u)).all()


def test_the_prior_ignores_the_best_fit():
    pixons, rng = prior_on().pixons.maps[0], np.random.default_rng(0)
    first, second = (Gathered().on(pixons, None, rng.random(51), 1.0) for _ in range(2))
    u = first.draw(5, rng)[0]
    assert np.array_equal(first.log_density(u), second.log_density(u))
    assert np.array_equal(first.psi(u), second.psi(u))


@pytest.mark.parametrize("lag", [-10, 0, 17.3, 40])
def test_walkers_start_inside_the_prior_and_near_the_best_fit(lag):
    prior = prior_on()
    lags = prior.pixons.grid.lags
    psi = np.exp(-(((lags - lag) / 3) ** 2))
    u = prior.near(psi)
    assert np.isfinite(prior.log_density(u))
    for name in ("centroid", "response"):
        found, wanted = (lag_statistics(lags, one)[name] for one in (prior.psi(u), psi))
        assert found == pytest.approx(wanted, abs=0.5)
