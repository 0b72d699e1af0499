from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from reference import Dense, finite_difference, tiny_line

import pixonbayes as pb
from pixonbayes.data.spectra import Spectra
from pixonbayes.features.fit.problem import Problem
from pixonbayes.inference.settings import Settings
from pixonbayes.model import conditional
from pixonbayes.model.continuum import MODELS
from pixonbayes.model.expansion import expand
from pixonbayes.model.posterior import Density

NOISE = np.array([0.3, -0.5, -1.5])
NOISE_OF_SPECTRA = np.append(NOISE, [-1.0, -2.0])


def random_echo(seed, model="drw", trend=0, channels=1, low=0.0, drift="auto", gap=0):
    rng = np.random.default_rng(seed)
    time = np.sort(rng.uniform(0, 30, 20))
    continuum = pb.LightCurve(time, np.sin(time / 3) + rng.normal(0, 0.1, 20), np.full(20, 0.1))
    time = np.sort(np.r_[rng.uniform(2, 35, 12), 9.0, 9.0])
    time[-4:] += gap
    flux, error = rng.normal(size=(14, channels)), rng.uniform(0.2, 0.6, (14, channels))
    if channels == 1:
        line = pb.LightCurve(time, flux[:, 0], error[:, 0])
    else:
        error[3, 0] = error[7, 1] = -1
        line = Spectra(time, np.arange(channels), flux + 10 * np.arange(channels), error)
    options = Settings(lags=(low, 7), step=1.3, continuum_model=model, trend=trend, drift=drift)
    return Problem.build(continuum, line, options).echo, rng


@settings(max_examples=25)
@given(
    st.integers(0, 999),
    st.sampled_from(list(MODELS)),
    st.integers(0, 2),
    st.sampled_from([1, 3]),
    st.floats(-6, 2),
    st.sampled_from(["auto", "none"]),
    st.sampled_from([0, 40]),
)
def test_banded_likelihood_matches_the_dense_one(seed, model, trend, channels, low, drift, gap):
    echo, rng = random_echo(seed, model, trend, channels, low, drift, gap=gap)
    psi, noise = rng.uniform(0, 0.4, (3, echo.grid.size)), echo.noise.draw(3, rng)
    expected = Dense(echo).solve(psi, noise.values)[0]
    assert conditional.given(echo, psi, noise).log_likelihood == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("channels", [1, 3])
@pytest.mark.parametrize("model", ["drw", "fixed"])
def test_expansion_has_the_slope_of_the_marginal_likelihood(model, channels):
    echo, rng = random_echo(1, model, 1, channels)
    psi, dense = rng.uniform(0, 0.4, echo.grid.size), Dense(echo)
    noise = NOISE if channels == 1 else NOISE_OF_SPECTRA
    slope = finite_difference(lambda x: -2 * dense.solve(x[None], noise)[0][0], psi)
    assert expand(echo, psi, echo.noise.parameters(noise)).gradient(psi) == pytest.approx(
        slope, abs=1e-4
    )


def test_expansion_is_exact_everywhere_for_a_known_continuum():
    echo, rng = random_echo(2, "drw", 1, 3)
    known = replace(echo.continuum, smoothing=np.zeros(1), levels=0 * echo.continuum.levels)
    echo = replace(echo, continuum=known)
    smoothing, image = rng.uniform(0, 0.1, (echo.grid.size, 5)), rng.uniform(0, 3, (4, 5))
    quadratic = expand(
        echo, rng.uniform(0, 0.4, echo.grid.size), echo.noise.parameters(NOISE_OF_SPECTRA)
    ).through(smoothing)
    assert quadratic(image) == pytest.approx(
        -2
        * conditional.given(
            echo, image @ smoothing.T, echo.noise.parameters([NOISE_OF_SPECTRA] * 4)
        ).log_likelihood
    )


@pytest.mark.parametrize("channels", [1, 3])
def test_a_gap_does_not_widen_the_band(channels):
    near, far = (random_echo(0, channels=channels, gap=gap)[0] for gap in (0, 400))
    assert far.design.width == near.design.width


def test_bins_that_are_copies_count_as_one():
    """Thrice the bins at a redundancy of 3 give the likelihood of the original ones."""
    echo, rng = random_echo(3, channels=2, drift="none")
    psi, noise = rng.uniform(0, 0.4, (3, *echo.grid.shape)), echo.noise.draw(3, rng)
    expected = conditional.given(echo, psi.reshape(3, -1), noise).log_likelihood
    thrice = {
        name: np.repeat(getattr(echo.line, name), 3, axis=0)
        for name in ("flux", "variance", "offset")
    }
    copies = replace(echo, line=replace(echo.line, **thrice), grid=replace(echo.grid, n_channels=6))

    def spread_of_errors(redundancy):
        model = replace(copies, redundancy=redundancy)
        found = conditional.given(model, np.repeat(psi, 3, axis=1).reshape(3, -1), noise)
        return np.ptp(found.log_likelihood - expected)

    # The copies' backgrounds have a prior each, which makes the slight difference.
    assert spread_of_errors(3) < 0.02 * spread_of_errors(1)


@pytest.mark.parametrize("model", MODELS)
def test_joint_density_is_the_marginal_times_the_conditional(model):
    """Over draws of ξ at one (x, η), −2 ln p is then χ² with one degree for each parameter."""
    posterior, rng = Density([tiny_line(continuum_model=model)]), np.random.default_rng(0)
    state = np.append(np.log([0.2, 0.5, 0.1, 0.3] * 2), NOISE)
    drawn = posterior.complete(np.tile(state, (3000, 1)), rng)
    log_prob = posterior.log_prob_of(drawn)
    assert log_prob == pytest.approx(posterior.log_prob(drawn.coords))
    degrees = drawn.coords.shape[1] - len(state)
    assert (2 * log_prob).var() == pytest.approx(2 * degrees, rel=0.12)
