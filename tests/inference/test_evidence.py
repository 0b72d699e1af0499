from dataclasses import replace

import dynesty
import numpy as np
import pytest
from reference import (
    LEVEL_VARIANCE,
    Dense,
    brute_force,
    entropy_tilt,
    gathered_line,
    gathered_psi,
    noise_from_cube,
    prior_tilt,
    tiny_line,
    warmed_up,
)
from scipy.integrate import quad
from scipy.special import betaincinv, ndtri

from pixonbayes.inference import evidence as weighing
from pixonbayes.inference.evidence import bridge, no_echo_evidence
from pixonbayes.inference.sampling import tuning
from pixonbayes.model.echo import Echo
from pixonbayes.model.responses.pixons import Layers


def estimate(line, seed=0, start=0.3, tolerance=0.1):
    rng = np.random.default_rng(seed)
    return weighing.image_evidence(warmed_up([line], rng, height=start), rng, lambda _: tolerance)


def in_input_units(ln_z, line):
    return ln_z - len(line.time) * np.log(line.spread)


@pytest.fixture(scope="module")
def brute():
    return brute_force(tiny_line())[4:]


def test_analytic_case_of_a_continuum_that_does_not_vary():
    line = tiny_line()
    echo = line.echo
    flat = replace(
        echo.continuum,
        mean=0 * echo.continuum.mean,
        levels=0 * echo.continuum.levels,
        smoothing=np.zeros(1),
    )
    found = estimate(line._replace(echo=Echo(echo.line, flat, echo.grid, 0)))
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
    found = estimate(tiny_line())
    assert found.ln_z == pytest.approx(brute[0], abs=3 * np.hypot(found.ln_z_error, brute[1]))


def test_a_prior_whose_entropy_is_not_normalised_does_not_match(brute):
    line = tiny_line()
    u, log_weights = line.response.draw(20_000, np.random.default_rng(0))
    entropy = line.response.entropy(line.response.psi(u))
    unnormalised = brute[0] + np.log(np.average(np.exp(entropy), weights=np.exp(log_weights)))
    found = estimate(line)
    assert abs(found.ln_z - unnormalised) > 5 * np.hypot(found.ln_z_error, brute[1])


def test_tempering_to_the_exact_likelihood_in_many_stages_agrees(brute, monkeypatch):
    monkeypatch.setattr(tuning, "EXACT_SURVIVAL", 0.95)
    found = estimate(tiny_line())
    assert found.ln_z == pytest.approx(brute[0], abs=3 * np.hypot(found.ln_z_error, brute[1]))


@pytest.mark.slow
def test_matches_nested_sampling():
    line = tiny_line()
    # One layer, since nested sampling is slow in many dimensions.
    layers = Layers(line.response.pixons.maps[:1])
    weights = line.response.weights[:4]
    line = line._replace(response=replace(line.response, weights=weights, pixons=layers))
    dense = Dense(line.echo)

    def from_cube(cube):
        broken = betaincinv(weights[:3], np.cumsum(weights[::-1])[::-1][1:], cube[..., :3])
        left = np.cumprod(np.insert(1 - broken, 0, 1, axis=-1), axis=-1)
        image = left * np.insert(broken, 3, 1, axis=-1) * np.exp(1.5 * ndtri(cube[..., 3:4]))
        noise = noise_from_cube(cube[..., 4:], line.echo)
        return np.concatenate([image @ layers.matrix.T, noise], axis=-1)

    def log_likelihood(point):
        psi = point[None, :4]
        return dense.solve(psi, point[4:])[0][0] + np.log(prior_tilt(psi, line)[0])

    rng = np.random.default_rng(0)
    nested = dynesty.NestedSampler(
        log_likelihood, from_cube, 7, nlive=300, bound="single", sample="unif", rstate=rng
    )
    nested.run_nested(dlogz=1.0, print_progress=False)
    tilt = prior_tilt(from_cube(rng.random((20_000, 7)))[:, :4], line).mean()
    expected = in_input_units(nested.results.logz[-1] - np.log(tilt), line.echo.line)
    found = estimate(line)
    error = np.hypot(found.ln_z_error, nested.results.logzerr[-1])
    assert found.ln_z == pytest.approx(expected, abs=2 * error)


@pytest.mark.slow
def test_the_gathered_prior_matches_nested_sampling():
    line, rng = gathered_line(count=2), np.random.default_rng(0)
    dense = Dense(line.echo)

    def log_likelihood(cube):
        psi, weight = gathered_psi(line.response, cube[None, 3:])
        found = dense.solve(psi, noise_from_cube(cube[:3], line.echo))[0]
        return (found + np.log(1e-300 + weight * entropy_tilt(psi, line)))[0]

    nested = dynesty.NestedSampler(
        log_likelihood, np.copy, 14, nlive=150, bound="none", sample="unif", rstate=rng
    )
    nested.run_nested(dlogz=1.0, print_progress=False)
    psi, weight = gathered_psi(line.response, rng.random((5000, 11)))
    tilt = (weight * entropy_tilt(psi, line)).mean()
    expected = in_input_units(nested.results.logz[-1] - np.log(tilt), line.echo.line)
    found = estimate(line)
    error = np.hypot(found.ln_z_error, nested.results.logzerr[-1])
    assert error < 0.25
    assert found.ln_z == pytest.approx(expected, abs=2.5 * error)


@pytest.mark.parametrize("drift", ["auto", "none"])
def test_no_echo_matches_averaging_a_dense_likelihood_over_the_drift_prior(drift):
    echo, rng = tiny_line(drift=drift).echo, np.random.default_rng(0)
    noise = noise_from_cube(rng.random((40_000, 3)), echo)
    likelihood = np.exp(Dense(echo).solve(np.zeros((len(noise), 4)), noise)[0])
    found = no_echo_evidence(echo, rng)
    assert found.ln_z_error < 0.05
    assert found.ln_z == pytest.approx(
        in_input_units(np.log(likelihood.mean()), echo.line), abs=0.1
    )


def test_a_best_fit_of_zero_does_not_spoil_the_estimate(brute):
    found = estimate(tiny_line(), start=1e-12)
    assert found.ln_z == pytest.approx(brute[0], abs=3 * np.hypot(found.ln_z_error, brute[1]))


def test_work_stops_at_the_error_asked_for():
    rough, fine = (estimate(tiny_line(), tolerance=one).ln_z_error for one in (1.0, 0.12))
    assert fine < 0.12 < rough


def test_a_bridge_finds_a_wider_normal_that_importance_sampling_misses():
    """The second density is 5 times as wide in each of two axes, so r is 25."""
    rng, found, plain = np.random.default_rng(0), [], []
    for _ in range(200):
        first, second = (
            (1 - 1 / 25) * (rng.normal(0, spread, (8, 24, 2)) ** 2).sum(axis=-1) / 2
            for spread in (1, 5)
        )
        estimates, shared = bridge(first, second)
        own = np.exp(estimates).std(ddof=1) / np.exp(estimates).mean() / np.sqrt(8)
        found.append(np.log(np.exp(estimates).mean() / 25) / np.hypot(own, shared))
        plain.append(np.exp(first).mean())
    assert abs(np.mean(found)) < 0.25
    assert 0.8 < np.std(found) < 1.25
    assert np.median(plain) < 25 / 2


def test_a_bridge_across_a_gap_admits_an_error_as_wide_as_the_gap():
    first, second = np.random.default_rng(0).normal([[[0]], [[60]]], 1, (2, 8, 10))
    assert 20 < bridge(first, second)[1] < 30
