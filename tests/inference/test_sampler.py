import numpy as np
import pytest
from reference import brute_force, finite_difference, tiny_posterior

from pixonbayes.inference import sampler
from pixonbayes.inference.diagnostics import measure
from pixonbayes.inference.hamiltonian import Hamiltonian
from pixonbayes.inference.surrogate import Surrogate
from pixonbayes.model.conditional import Conditional

START = np.full(4, 0.3)


@pytest.fixture(scope="module")
def truth():
    return brute_force(tiny_posterior())[:4]


def features(psi, inflation, xi):
    """Bounded views of each parameter's centre and spread, and of how they vary together."""
    total = psi.sum(axis=-1, keepdims=True)
    plain = np.concatenate([np.log(total), psi / total, inflation[..., None], xi], axis=-1)
    return np.tanh(np.concatenate([plain, plain**2, np.log(total) * xi], axis=-1))


def worst_disagreement(truth, monkeypatch, likelihood="exact"):
    """Run a chain; return its largest distance from the brute-force means, in standard errors."""
    monkeypatch.setattr(sampler, "_FIRST_CHECK", 10**6)
    monkeypatch.setattr(sampler, "WALKERS", 48)
    posterior = tiny_posterior()
    point = sampler.sample(
        posterior, START, 300, np.random.default_rng(3), likelihood=likelihood
    ).draws
    xi = np.concatenate([point.linear[..., :1], point.xi_s], axis=-1)
    by_chain = features(posterior.psi(point.log_image), point.noise.inflation, xi).mean(axis=1)
    values, weights = features(*truth[:3]), truth[3]
    expected = weights @ values
    variance = weights**2 @ (values - expected) ** 2 + by_chain.var(axis=0) / len(by_chain)
    return np.abs((by_chain.mean(axis=0) - expected) / np.sqrt(variance)).max()


def test_chain_matches_the_brute_force_posterior(truth, monkeypatch):
    assert worst_disagreement(truth, monkeypatch) < 4.5


def test_a_move_without_the_exact_correction_fails(truth, monkeypatch):
    assert worst_disagreement(truth, monkeypatch, "linearised") > 6


def test_a_move_that_draws_xi_too_narrowly_fails(truth, monkeypatch):
    colour = Conditional.colour
    monkeypatch.setattr(Conditional, "colour", lambda self, noise: colour(self, 0.9 * noise))
    assert worst_disagreement(truth, monkeypatch) > 6


def test_equal_seeds_give_equal_chains_whatever_the_global_state():
    def chain(seed):
        return sampler.sample(tiny_posterior(), START, 15, np.random.default_rng(seed)).draws.xi_s

    first = chain(1)
    np.random.seed(7)  # noqa: NPY002
    assert np.array_equal(first, chain(1))
    assert not np.array_equal(first, chain(2))


def test_recorded_log_probability_belongs_to_the_recorded_state():
    posterior = tiny_posterior()
    chain = sampler.sample(posterior, START, 15, np.random.default_rng(0))
    assert chain.log_prob.ravel() == pytest.approx(posterior.log_prob(chain.whole.pack()))


def test_force_is_the_gradient_of_the_energy():
    posterior = tiny_posterior()
    surrogate = Surrogate.about(posterior, START, 0.2)
    hamiltonian = Hamiltonian.fitted_to(posterior.prior, surrogate, np.log(START)[None], 0.7)
    position, inflation = np.array([-50.0, -2.0, 0.5, 40.0]), np.array([0.4])

    def energy(z):
        return hamiltonian._energy(z[None], np.zeros((1, 4)), inflation)[0][0]

    force = hamiltonian.force_field(inflation)(position[None])[0]
    assert force == pytest.approx(-finite_difference(energy, position), rel=1e-5)


def test_long_chains_are_thinned_evenly():
    kept = sampler._Thinned(10)
    for step in range(45):
        kept.offer(np.array([step]))
    assert kept.by_chain()[0].tolist() == list(range(0, 45, 8))


def test_sampling_stops_once_converged():
    chain = sampler.sample(tiny_posterior(), START, 4000, np.random.default_rng(0))
    assert chain.diagnostics.converged
    assert chain.diagnostics.steps < 4000
    assert measure(np.exp(chain.draws.log_image).sum(axis=-1, keepdims=True))[0] > 300
