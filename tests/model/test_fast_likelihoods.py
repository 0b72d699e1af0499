"""The sampler's two shortcuts, against full covariance matrices."""

from dataclasses import replace

import numpy as np
import pytest
import reference
from hypothesis import given, settings
from hypothesis import strategies as st

import pixonbayes as pb
from pixonbayes.features.fit.problem import Problem
from pixonbayes.inference.settings import Settings
from pixonbayes.model.dense import Dense
from pixonbayes.model.given_continuum import (
    Epochs,
    GivenContinuum,
    is_plain,
    log_likelihood,
    pivoted_factors,
)

OPTIONS = [{}, {"drift": "none"}, {"trend": 2}, {"continuum_model": "fixed"}]


def echo_of(count, **options):
    """Ten lags, and epochs of which two share a night."""
    rng = np.random.default_rng(count)
    time = np.sort(np.r_[rng.uniform(0, 60, count - 2), 30, 30.01])
    continuum, line = (
        pb.LightCurve(at, 5 + np.sin(at / 4) + rng.normal(0, 0.2, len(at)), np.full(len(at), 0.2))
        for at in (np.linspace(-5, 55, 15), time)
    )
    return Problem.build(continuum, line, Settings(lags=(0, 18), step=2, **options)).echo


def states(echo, rng):
    return rng.uniform(0, 0.3, (5, echo.grid.size)), echo.noise.draw(5, rng).values


@pytest.mark.parametrize("options", OPTIONS)
@pytest.mark.parametrize("count", [8, 35])
def test_the_dense_likelihood_is_the_marginal_one(count, options):
    echo = echo_of(count, **options)
    psi, noise = states(echo, np.random.default_rng(0))
    expected = reference.Dense(echo).solve(psi, noise)[0] + count / 2 * np.log(2 * np.pi)
    assert Dense.of(echo).log_likelihood(psi, noise) == pytest.approx(expected, abs=1e-6)


def with_known_continuum(echo, curve, psi, noise):
    """ln L, from the reference with the continuum held at `curve`."""
    dense = reference.Dense(replace(echo, continuum=replace(echo.continuum, mean=curve)))
    dense.root = 0 * dense.root
    dense.background = echo.background.T @ echo.background
    return dense.solve(echo.responses(psi)[:, 0], noise)[0]


@pytest.mark.parametrize("options", [*OPTIONS, {"prompt": True}])
@pytest.mark.parametrize("count", [8, 35])
def test_the_kalman_filter_gives_the_likelihood_for_a_known_continuum(count, options):
    echo, rng = echo_of(count, **options), np.random.default_rng(0)
    (psi, noise), curve = states(echo, rng), rng.normal(echo.continuum.mean, 0.3)
    known = GivenContinuum(echo, Epochs.of(echo), np.tile(curve, (5, 1)))
    columns = known.residual(psi)
    work = np.empty_like(columns[0]), np.empty(columns.shape[2]), np.eye(columns.shape[2])
    found = [
        log_likelihood(known.epochs, *row, *work)
        for row in zip(noise, known.errors, columns, strict=True)
    ]
    expected = with_known_continuum(echo, curve, psi, noise) + count / 2 * np.log(2 * np.pi)
    assert found == pytest.approx(expected, abs=1e-6)

    same = noise[[0] * 5]
    root, aim = known.quadratic(same)
    chi2 = (((psi[:, None] @ root)[:, 0] - aim) ** 2).sum(axis=1)
    expected = with_known_continuum(echo, curve, psi, same)
    assert np.diff(chi2) == pytest.approx(-2 * np.diff(expected), abs=1e-6)


def test_each_refuses_what_it_does_not_cover():
    assert not Dense.covers(echo_of(20, prompt=True))
    assert not Dense.covers(echo_of(20, continuum_model="pixon"))
    assert not is_plain(replace(echo_of(20), redundancy=2.0))


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.integers(1, 12), st.integers(1, 9), st.integers(1, 3), st.integers(0, 2**16))
def test_a_pivoted_factor_has_the_rank_and_the_product_of_its_matrix(rows, free, leading, seed):
    columns = np.random.default_rng(seed).normal(size=(1, rows + leading, leading + free + 1))
    gram = columns.swapaxes(1, 2) @ columns
    (factor,) = factors = np.zeros_like(gram)
    assert pivoted_factors(gram, leading, factors) == leading + min(rows, free)
    assert (factor.T @ factor)[:-1] == pytest.approx(gram[0, :-1], abs=1e-9)
    assert factor[leading:, :leading] == pytest.approx(0, abs=1e-9)
