import numpy as np
import pytest
from reference import Dense, finite_difference, noise_from_cube, tiny_line

from pixonbayes.inference.evidence import no_echo_evidence
from pixonbayes.model.conditional import given
from pixonbayes.model.echo import kernels_on
from pixonbayes.model.expansion import expand
from pixonbayes.model.grid import Grid

NOISE = np.array([0.3, -0.5, -1.5])


def dense_log_likelihood(echo, psi, noise):
    """The prompt light's centre is more response, and its spread more covariance."""
    dense, prompt = Dense(echo), echo.prompt
    columns = prompt.spread[:, None] * (prompt.kernels @ (dense.shifts @ echo.continuum.mean))
    dense.background = dense.background + columns.T @ columns
    return dense.solve(psi + prompt.centre @ prompt.kernels, noise)[0]


@pytest.mark.parametrize("grid", [Grid(0, 60, 61), Grid(-7, 30, 25), Grid(0, 500, 11)])
def test_only_the_first_kernel_holds_light_and_the_others_delay_it(grid):
    light = kernels_on(grid) * grid.quadrature
    assert light.sum(axis=1) == pytest.approx([1, 0, 0], abs=1e-12)
    assert light @ grid.lags == pytest.approx(grid.high * np.array([0, 1 / 80, 1 / 30]), 0.01, 1e-9)


def test_the_likelihood_and_its_slope_are_the_dense_ones():
    echo, psi = tiny_line(prompt=True, trend=1).echo, np.array([0.1, 0.4, 0.2, 0.3])
    noise = echo.noise.parameters(NOISE)
    found = given(echo, psi[None], noise[None]).log_likelihood
    assert found == pytest.approx(dense_log_likelihood(echo, psi[None], NOISE))
    assert found != pytest.approx(Dense(echo).solve(psi[None], NOISE)[0], abs=0.01)
    slope = finite_difference(lambda x: -2 * dense_log_likelihood(echo, x[None], NOISE)[0], psi)
    assert expand(echo, psi, noise).gradient(psi) == pytest.approx(slope, abs=1e-4)


def test_the_model_with_no_echo_keeps_the_prompt_light():
    echo, rng = tiny_line(prompt=True).echo, np.random.default_rng(0)
    noise = noise_from_cube(rng.random((20_000, 3)), echo)
    likelihood = np.exp(dense_log_likelihood(echo, np.zeros((len(noise), 4)), noise))
    expected = np.log(likelihood.mean()) - len(echo.line.time) * np.log(echo.line.spread)
    assert no_echo_evidence(echo, rng).ln_z == pytest.approx(expected, abs=0.1)
