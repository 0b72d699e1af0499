from dataclasses import replace

import dynesty
import numpy as np
import pytest
from reference import LEVEL_VARIANCE, Dense, brute_force, plain_entropy, tiny_posterior
from scipy.integrate import quad
from scipy.special import betaincinv, ndtri

from pixonbayes.inference import evidence
from pixonbayes.model.echo import Echo


def estimate(posterior, seed=0):
    return evidence.echo_evidence(posterior, np.full(4, 0.3), np.random.default_rng(seed))


def in_input_units(ln_z, line):
    return ln_z - len(line.time) * np.log(line.spread)


@pytest.fixture(scope="module")
def brute():
    return brute_force(tiny_posterior())[4:]


def test_analytic_case_of_a_continuum_that_does_not_vary():
    posterior = tiny_posterior()
    echo = posterior.echo
    flat = replace(
        echo.continuum,
        mean=0 * echo.continuum.mean,
        levels=0 * echo.continuum.levels,
        smoothing=np.zeros(1),
    )
    found = estimate(replace(posterior, echo=Echo(echo.line, flat, echo.grid, 0)))
    flux, count, largest = echo.line.flux[0], len(echo.line.time), echo.noise.priors[0].high

    def integrand(inflation):
        variance = echo.line.variance[0, 0] * np.exp(2 * inflation)
        density = (2 * np.pi * variance) ** (-count / 2) * np.exp(-(flux @ flux) / (2 * variance))
        return density / np.sqrt(1 + count * LEVEL_VARIANCE / variance) * np.exp(-inflation)

    expected = np.log(quad(integrand, 0, largest, epsabs=0)[0] / (1 - np.exp(-largest)))
    assert found.ln_z == pytest.approx(
        in_input_units(expected, echo.line), abs=3 * found.ln_z_error
    )
    assert found.ln_z_error < 0.15


def test_matches_brute_force(brute):
    found = estimate(tiny_posterior())
    assert found.ln_z == pytest.approx(brute[0], abs=3 * np.hypot(found.ln_z_error, brute[1]))


def test_leaving_the_entropy_unnormalised_fails(brute, monkeypatch):
    monkeypatch.setattr(evidence, "_log_mean_entropy_factor", lambda *_: 0.0)
    found = estimate(tiny_posterior())
    assert abs(found.ln_z - brute[0]) > 5 * np.hypot(found.ln_z_error, brute[1])


def test_tempering_to_the_exact_likelihood_in_many_stages_agrees(brute, monkeypatch):
    monkeypatch.setattr(evidence, "_EXACT_SURVIVAL", 0.95)
    found = estimate(tiny_posterior())
    assert found.ln_z == pytest.approx(brute[0], abs=3 * np.hypot(found.ln_z_error, brute[1]))


def test_matches_nested_sampling():
    posterior = tiny_posterior()
    dense, weights = Dense(posterior.echo), posterior.prior.weights

    def from_cube(cube):
        broken = betaincinv(weights[:3], np.cumsum(weights[::-1])[::-1][1:], cube[..., :3])
        left = np.cumprod(np.insert(1 - broken, 0, 1, axis=-1), axis=-1)
        image = left * np.insert(broken, 3, 1, axis=-1) * np.exp(1.5 * ndtri(cube[..., 3:4]))
        inflation = -np.log1p(cube[..., 4:] * np.expm1(-posterior.echo.noise.priors[0].high))
        return np.concatenate([image @ posterior.pixons.matrix.T, inflation], axis=-1)

    def log_likelihood(point):
        psi = point[None, :4]
        return dense.solve(psi, point[4:])[0][0] + plain_entropy(psi, posterior.pixons)[0]

    rng = np.random.default_rng(0)
    nested = dynesty.NestedSampler(
        log_likelihood, from_cube, 5, nlive=300, bound="single", rstate=rng
    )
    nested.run_nested(dlogz=0.5, print_progress=False)
    tilt = np.exp(plain_entropy(from_cube(rng.random((20_000, 5)))[:, :4], posterior.pixons)).mean()
    expected = in_input_units(nested.results.logz[-1] - np.log(tilt), posterior.echo.line)
    found = estimate(posterior)
    assert found.ln_z == pytest.approx(expected, abs=found.ln_z_error + nested.results.logzerr[-1])


def test_no_echo_matches_averaging_a_dense_likelihood_over_the_prior():
    line, rng = tiny_posterior().echo.line, np.random.default_rng(0)
    centre = np.log([1, np.ptp(line.time) / 4, 0.3 * np.sqrt(line.variance[0, 0])])
    sigma, timescale, scatter = rng.lognormal(centre, [1, 1.5, 1.5], (40_000, 3)).T[..., None, None]
    covariance = sigma**2 * np.exp(-np.abs(line.time[:, None] - line.time) / timescale)
    covariance += LEVEL_VARIANCE + np.eye(len(line.time)) * (line.variance[0] + scatter**2)
    deviance = np.linalg.inv(covariance) @ line.flux[0] @ line.flux[0]
    deviance += np.linalg.slogdet(2 * np.pi * covariance)[1]
    expected = in_input_units(np.log(np.exp(-deviance / 2).mean()), line)
    assert evidence.no_echo_evidence(line, 0, rng).ln_z == pytest.approx(expected, abs=0.06)


def test_a_best_fit_of_zero_does_not_spoil_the_estimate(brute):
    found = evidence.echo_evidence(tiny_posterior(), np.full(4, 1e-12), np.random.default_rng(0))
    assert found.ln_z == pytest.approx(brute[0], abs=3 * np.hypot(found.ln_z_error, brute[1]))
