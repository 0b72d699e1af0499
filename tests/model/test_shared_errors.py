"""Errors that the two curves share, against the full covariance of both."""

from dataclasses import replace

import numpy as np
import pytest
import reference
from hypothesis import given as for_any
from hypothesis import settings
from hypothesis import strategies as st
from scipy.stats import multivariate_normal

import pixonbayes as pb
from pixonbayes.features.fit.problem import Problem
from pixonbayes.inference.evidence import no_echo_evidence
from pixonbayes.inference.settings import Settings
from pixonbayes.model.conditional import given, leave_one_out
from pixonbayes.model.dense import Dense
from pixonbayes.model.expansion import expand
from pixonbayes.model.given_continuum import Epochs, GivenContinuum, log_likelihood
from pixonbayes.model.noise import partners


def problem_of(jitter=0.0, **options):
    """Epochs on the model's nodes, but for `jitter`. The line lacks two, and has two of its own."""
    rng = np.random.default_rng(3)
    time = np.sort(rng.choice(np.arange(0, 60, 2.0), 20, replace=False)) + rng.uniform(
        0, jitter, 20
    )
    own = np.sort(np.r_[np.delete(time, [4, 9]), time[[6, 12]] + 0.7])
    continuum, line = (
        pb.LightCurve(at, 5 + np.sin(at / 4) + rng.normal(0, 0.3, 20), rng.uniform(0.2, 0.4, 20))
        for at in (time, own)
    )
    return Problem.build(continuum, line, Settings(**{"lags": (-4, 14), "step": 2} | options))


def full_covariance(problem, psi, noise):
    """Return the mean and the covariance of the line given the continuum's fluxes."""
    echo, curve, walk = problem.echo, problem.scaled_continuum, problem.walk
    dense, nodes = reference.Dense(echo), echo.continuum.times.time
    inflation, correlation, *drift = noise
    driver = 25 + walk.sigma**2 * np.exp(-np.abs(nodes[:, None] - nodes) / walk.timescale)
    seen = np.array([np.interp(curve.time, nodes, one) for one in np.eye(len(nodes))]).T
    echoed = np.einsum("j,jkt->kt", psi, dense.shifts)
    first = np.sqrt(curve.variance[0] + walk.scatter**2)
    second = np.sqrt(echo.line.variance[0] + np.expm1(2 * inflation) * dense.typical)
    part = (curve.time - nodes[0]) % 2
    wander = walk.sigma**2 / walk.timescale * part * (2 - part)
    own = seen @ driver @ seen.T + np.diag(first**2 + wander)
    same = echo.line.time[:, None] == curve.time
    across = echoed @ driver @ seen.T + correlation * same * np.outer(second, first)
    line = echoed @ driver @ echoed.T + np.diag(second**2) + dense.background
    line += dense.drift(*np.transpose([drift]))[0] if drift else 0
    return across @ np.linalg.solve(own, curve.flux[0]), line - across @ np.linalg.solve(
        own, across.T
    )


def expected(problem, psis, noises):
    moments = [full_covariance(problem, *row) for row in zip(psis, noises, strict=True)]
    return np.array(
        [multivariate_normal(*one).logpdf(problem.echo.line.flux[0]) for one in moments]
    )


def states(echo, count=5):
    rng = np.random.default_rng(0)
    return rng.uniform(0, 0.3, (count, echo.grid.size)), echo.noise.draw(count, rng)


@pytest.mark.parametrize(
    ("options", "tolerance"),
    [
        ({}, 1e-6),
        ({"drift": "none"}, 1e-6),
        ({"lags": (0, 12), "trend": 1}, 1e-6),
        ({"jitter": 0.6}, 0.02),
    ],
)
def test_the_likelihood_is_that_of_the_full_covariance(options, tolerance):
    problem = problem_of(**options)
    echo, (psi, noise) = problem.echo, states(problem.echo)
    wanted = expected(problem, psi, noise.values)
    assert given(echo, psi, noise).log_likelihood == pytest.approx(wanted, abs=tolerance)
    dense = Dense.of(echo).log_likelihood(psi, noise.values) - 10 * np.log(2 * np.pi)
    assert dense == pytest.approx(given(echo, psi, noise).log_likelihood, abs=1e-6)
    independent = noise.values * (np.arange(len(noise.names)) != 1)
    assert np.abs(expected(problem, psi, independent) - wanted).max() > 0.5


@pytest.mark.parametrize("options", [{}, {"drift": "none"}, {"prompt": True}])
def test_the_kalman_filter_gives_it_for_a_known_continuum(options):
    echo = problem_of(0.6, **options).echo
    (psi, noise), curve = states(echo), np.random.default_rng(1).normal(echo.continuum.mean, 0.3)
    known = GivenContinuum(echo, Epochs.of(echo), np.tile(curve, (5, 1)))
    columns = known.residual(psi)
    work = np.empty_like(columns[0]), np.empty(columns.shape[2]), np.eye(columns.shape[2])
    rows = zip(noise.values, known.errors, columns, strict=True)
    found = np.array([log_likelihood(known.epochs, *row, *work) for row in rows])
    held = replace(
        echo.continuum,
        mean=curve,
        levels=0 * echo.continuum.levels,
        precision=1e12 * echo.continuum.precision,
    )
    wanted = given(replace(echo, continuum=held), psi, noise).log_likelihood
    assert found - 10 * np.log(2 * np.pi) == pytest.approx(wanted, abs=1e-4)


@pytest.mark.parametrize("options", [{}, {"continuum_model": "pixon"}, {"lags": (-3, 15)}])
def test_the_gradient_matches_finite_differences(options):
    echo = problem_of(0.6, **options).echo
    echo = replace(echo, continuum=replace(echo.continuum, entropy_weight=0.0))
    psi, noise = (one[2] for one in states(echo))

    def chi2(point):
        return -2 * given(echo, point[None], noise[None]).log_likelihood[0]

    slope = reference.finite_difference(chi2, psi)
    assert expand(echo, psi, noise).gradient(psi) == pytest.approx(slope, abs=1e-4)


def test_each_epoch_is_predicted_from_the_others_as_the_full_covariance_says():
    problem = problem_of()
    echo, (psi, noise) = problem.echo, states(problem.echo, 1)
    mean, covariance = full_covariance(problem, psi[0], noise.values[0])
    precision, flux = np.linalg.inv(covariance), echo.line.flux[0]
    found = leave_one_out(echo, psi, noise, echo.line.seen)
    assert found.variance[0] == pytest.approx(1 / np.diag(precision), rel=1e-5)
    wanted = flux - precision @ (flux - mean) / np.diag(precision)
    assert found.mean[0] == pytest.approx(wanted, abs=1e-5)


def test_the_model_with_no_echo_has_the_term_too():
    problem, rng = problem_of(), np.random.default_rng(0)
    echo, count = problem.echo, 6000
    noise = echo.noise.draw(count, rng)
    values = Dense.of(echo).log_likelihood(np.zeros((count, echo.grid.size)), noise.values)
    unit = 10 * np.log(2 * np.pi) + 20 * np.log(echo.line.spread)
    wanted = np.logaddexp.reduce(values) - np.log(count) - unit
    assert no_echo_evidence(echo, rng).ln_z == pytest.approx(wanted, abs=0.2)


@settings(max_examples=30)
@for_any(st.integers(0, 2**16))
def test_epochs_are_paired_one_to_one_and_never_by_chance(seed):
    rng = np.random.default_rng(seed)
    time = np.sort(rng.integers(0, 60, 40)).astype(float)
    line = np.sort(rng.choice(time, 25, replace=False))
    found = partners(time, line + 0.004)
    assert len(set(found)) == 25
    assert np.array_equal(time[found], line)
    assert partners(*np.sort(rng.uniform(0, 5, (2, 100)))) is None


@pytest.mark.parametrize(
    "options",
    [
        {"shared_errors": "none"},
        {"drift": "none", "map": "paper", "refine": 1, "prior": "flat"},
        {"lags": (2, 14)},
    ],
)
def test_the_term_is_left_out_where_it_is_not_wanted_or_cannot_be_had(options):
    problem = problem_of(**options)
    assert "correlation" not in problem.echo.noise.guess.names
    assert [one.code for one in problem.line.notices] == ["shared-errors"] * ("lags" in options)
