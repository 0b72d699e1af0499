from dataclasses import replace

import numpy as np
import pytest
from scipy.special import logsumexp, softmax

import pixonbayes as pb
from pixonbayes.features.disc import sampling
from pixonbayes.features.fit.problem import Problem, on_shared_grid
from pixonbayes.inference.settings import Settings
from pixonbayes.model.responses.disc import Family


@pytest.fixture(scope="module")
def weak():
    """Data so weak that weighted draws of the prior give the posterior and the evidence."""
    waves = {"UV": 2000, "U": 3500, "V": 5000}
    reference, *bands = pb.simulate_disc(waves, span=40, epochs=12, noise=0.35, share=0.3).values()
    settings = Settings(lags=(-3, 12), step=3, drift="none")
    problems = on_shared_grid([Problem.build(reference, one, settings) for one in bands], settings)
    echoes, rng = [problem.echo for problem in problems], np.random.default_rng(0)
    family = Family.of(np.array([1.75, 2.5]), echoes[0].grid)._replace(slow=True)
    density, count = sampling.density_of(echoes, family), 40_000
    u = density.lines[0].response.draw(count, rng)[0]
    # The amplitudes are drawn from half their prior's width, which wastes fewer draws.
    u[:, 4:6] /= 2
    narrowed = (1.5 * u[:, 4:6] ** 2 - np.log(2)).sum(axis=1)
    states = density.join([u], [echo.noise.draw(count, rng) for echo in echoes])
    found = sampling.sample(echoes, family, 200, rng)
    return found, states, density.complete(states, None).log_weight + narrowed


def shift(draws, states, log_weight):
    """The furthest that a mean lies from that of the weighted states, in standard deviations."""
    means = softmax(log_weight) @ states
    return (np.abs(draws.mean(axis=(0, 1)) - means) / draws.std(axis=(0, 1))).max()


def test_the_chain_matches_weighted_draws_of_the_prior(weak):
    found, states, log_weight = weak
    assert 1 / (softmax(log_weight) ** 2).sum() > 150
    assert shift(found.states, states, log_weight) < 0.25
    assert shift(found.states, states, np.zeros_like(log_weight)) > 0.25


def test_the_jumps_alone_keep_the_posterior(weak):
    (found, states, log_weight), rng = weak, np.random.default_rng(1)
    jump = sampling.Jump.fitted_to(found.density, found.states)
    walkers = found.density.complete(rng.choice(states, 200, p=softmax(log_weight)), rng)
    first = found.density.states(walkers)
    for _ in range(20):
        walkers = jump.step(walkers, rng).walkers
    last = found.density.states(walkers)
    assert (first != last).any(axis=1).mean() > 0.9
    assert shift(last[None], states, log_weight) < 0.25


def test_the_evidence_matches_the_mean_likelihood_under_the_prior(weak):
    found, _, log_weight = weak
    evidence = sampling.evidence(found, 600, np.random.default_rng(2))
    assert evidence.ln_z == pytest.approx(logsumexp(log_weight, b=1 / len(log_weight)), abs=0.25)
    assert 0 < evidence.ln_z_error < 0.2


def test_a_noise_priors_share_undoes_its_quantile(weak):
    shares = np.linspace(0, 1, 7)
    for prior in weak[0].density.lines[0].echo.noise.priors:
        for one in (prior, replace(prior, slope=-1)):
            assert one.share_below(one.quantile(shares)) == pytest.approx(shares)
