"""The population's fit, on made-up likelihoods whose answer is known."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from scipy.special import softmax

from pixonbayes.features.survey.doubts import of_relation, threshold
from pixonbayes.features.survey.likelihood import LAG_STEP, LOG_RESPONSIVITIES, Likelihood
from pixonbayes.features.survey.population import (
    PopulationModel,
    infer,
)
from pixonbayes.inference import parametric
from pixonbayes.inference.evidence import Evidence

LAGS = LAG_STEP * np.arange(5, 52)
ERROR = 0.12
NULL = Evidence(0.0, 0.0)


def measured(log_lag, height=12.0):
    """Return a normal likelihood in the observed log lag, and in a responsivity of 1."""
    chi2 = ((LAGS[:, None] - log_lag) / ERROR) ** 2 + (LOG_RESPONSIVITIES / 0.2) ** 2
    return Likelihood(5, 1, np.stack([height - chi2 / 2] * 3, axis=1))


def population(log_lags, x, x_error=0.0, heights=12.0, slope=None):
    """At a redshift of 1."""
    pairs = np.broadcast(log_lags + np.log10(2), heights)
    ones = np.ones(len(x))
    return PopulationModel.of([measured(*one) for one in pairs], ones, x, x_error * ones, 44, slope)


def test_each_objects_likelihood_is_the_normal_convolution():
    x, log_lags = np.array([43.5, 44, 45]), np.array([1.3, 1.9, 2.0])
    given = {"intercept": 1.6, "slope": 0.5, "scatter": 0.25, "echoing_share": 0.7}
    given |= {"responsivity": 0.8, "responsivity_spread": 0.3, "response_width": 0.4}
    found = population(log_lags, x, heights=3).pointwise({k: np.r_[v] for k, v in given.items()})
    lag = ERROR * stats.norm.pdf(log_lags, 1.6 + 0.5 * (x - 44), np.hypot(0.25, ERROR))
    responsivity = 0.2 * stats.norm.pdf(0, np.log10(0.8), np.hypot(0.3, 0.2))
    wanted = np.log(0.3 + 0.7 * np.exp(3) * 2 * np.pi * lag * responsivity)
    np.testing.assert_allclose(found[0], wanted, atol=0.03)


def test_the_sampler_finds_two_modes_and_their_evidence():
    centres, width = np.array([[1.0, 0, 0.5], [-0.8, 0.3, 0.5]]), 0.25

    def log_likelihood(points):
        return np.logaddexp(*(stats.norm.logpdf(points, one, width).sum(axis=1) for one in centres))

    rng = np.random.default_rng(0)
    weights = stats.norm.pdf(centres, 0, np.hypot(1, width)).prod(axis=1)
    explored = parametric.explore(log_likelihood, 3, rng)
    assert explored.evidence.ln_z == pytest.approx(np.log(weights.sum()), abs=0.2)
    draws, mode, diagnostics = parametric.sample(log_likelihood, explored, 600, rng)
    assert (draws[..., 0] > 0).mean() == pytest.approx(weights[0] / weights.sum(), abs=0.06)
    assert draws[..., 2].std() == pytest.approx(width / np.hypot(1, width), rel=0.07)
    assert mode == pytest.approx(centres[1] / (1 + width**2), abs=0.01)
    assert not parametric.sample(log_likelihood, explored, 20, rng)[2].converged
    assert diagnostics.min_ess > 200


def test_errors_of_the_column_flatten_the_slope_unless_they_are_given():
    rng = np.random.default_rng(1)
    true = rng.normal(44, 0.5, 100)
    log_lags, x = rng.normal(1.6 + 0.5 * (true - 44), ERROR), rng.normal(true, 0.4)

    def slopes(error):
        model = population(log_lags, x, error)
        slope, scatter = np.mgrid[0:1:0.025, 0:0.4:0.05].reshape(2, -1)
        held = {"intercept": log_lags.mean(), "responsivity": 1, "responsivity_spread": 0}
        draws = {
            name: np.full(len(slope), one)
            for name, one in (held | {"echoing_share": 1, "response_width": 1}).items()
        }
        draws |= {"slope": slope, "scatter": scatter}
        weights = softmax(model.pointwise(draws).sum(axis=1))
        return weights @ draws["slope"]

    assert slopes(0.4) == pytest.approx(0.5, abs=0.12)
    assert slopes(0.0) < 0.35


@pytest.fixture(scope="module")
def sound():
    x = np.linspace(43, 45, 16)
    model = population(1.6 + 0.5 * (x - 44) + np.resize([0.2, -0.2], 16), x)
    return infer(model, NULL, 60, 3, np.random.default_rng(0))


def doubts(found, mismatched=()):
    notices = of_relation(found, mismatched, [f"q{n}" for n in range(16)])
    return {one.code: one.message for one in notices if one.code != "not-converged"}


def test_a_relation_must_stand_clear_of_the_mismatched_surveys(sound):
    ln_b = sound.evidence.ln_z
    assert doubts(sound, [-1, 2, 0]) == {}
    assert "mismatched pairs" in doubts(sound, [ln_b - 2])["no-echo"]
    assert "no-echo" in doubts(sound, [ln_b - 5, ln_b - 10, ln_b - 15])
    assert threshold([]) == threshold([-4, -4.5]) == 3
    assert "no-echo" in doubts(replace(sound, evidence=replace(sound.evidence, ln_z=np.nan)))


def test_a_few_objects_that_decide_are_named():
    x = np.linspace(43, 45, 16)
    model = population(1.6 + 0.5 * (x - 44), x, heights=np.where(np.arange(16) % 8 == 3, 15, 0))
    found = infer(model, NULL, 60, 3, np.random.default_rng(0))
    assert set(found.leaders) >= {3, 11}
    assert "fragile" in doubts(found)


@pytest.mark.parametrize(
    ("log_lags", "code", "words"),
    [
        ([0.2], "window-edge", "shorter"),
        ([2.3, 2.6, 2.9], "window-edge", "longer"),
        ([2.95], "no-echo", "never observed"),
    ],
)
def test_a_relation_beyond_what_the_campaign_shows_is_doubted(log_lags, code, words):
    log_lags = np.resize(log_lags, 15)
    model = population(log_lags, 44 + log_lags, slope=1)
    assert words in doubts(infer(model, NULL, 20, 3, np.random.default_rng(0)))[code]
