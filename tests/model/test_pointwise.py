from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from reference import Dense, dense_left_out
from scipy.stats import norm

import pixonbayes as pb
from pixonbayes.features.fit.problem import Problem
from pixonbayes.inference.settings import Settings
from pixonbayes.model.conditional import leave_one_out
from pixonbayes.model.continuum import MODELS


class Walk:
    """A process with a knot in each occupied cell and two in the gap, of known covariance."""

    priors = ()

    def __init__(self, echo, timescale):
        _, first, cell_of = np.unique(echo.to_epochs.cell, return_index=True, return_inverse=True)
        self.time = np.sort(np.r_[echo.line.time[first], echo.line.time[0] + np.array([35, 45])])
        self.knot = np.searchsorted(self.time, echo.line.time[first])[cell_of]
        self.profile = np.linspace(0.5, 1, len(self.knot))[None]
        self.at_knots = 0.3 * np.exp(-np.abs(self.time - self.time[:, None]) / timescale)
        self.covariance = self.profile.T * self.at_knots[self.knot][:, self.knot] * self.profile

    def precision(self, parameters):
        inverse = np.linalg.inv(self.at_knots)
        return np.diag(inverse), np.diag(inverse, 1), np.linalg.slogdet(inverse)[1]


def gappy_echo(rng, n_processes, **options):
    """Several blocks long, with a gap, a late start, and two epochs at one time."""
    time = np.sort(rng.uniform(0, 120, 40))
    continuum = pb.LightCurve(time, np.sin(time / 5) + rng.normal(0, 0.1, 40), np.full(40, 0.1))
    time = np.sort(np.r_[rng.uniform(45, 70, 12), rng.uniform(110, 130, 12), 50, 50])
    line = pb.LightCurve(time, rng.normal(size=26), rng.uniform(0.02, 0.4, 26))
    echo = Problem.build(continuum, line, Settings(step=1.1, **options)).echo
    return replace(
        echo, processes=[partial(Walk, timescale=days) for days in (20, 3)[:n_processes]]
    )


@settings(max_examples=20)
@given(
    st.integers(0, 999),
    st.sampled_from(list(MODELS)),
    st.integers(0, 2),
    st.integers(0, 2),
    st.sampled_from([(0, 6), (-5, 38)]),
)
def test_each_epoch_given_the_others_matches_a_dense_solve(seed, model, trend, n_processes, lags):
    rng = np.random.default_rng(seed)
    echo = gappy_echo(rng, n_processes, continuum_model=model, trend=trend, lags=lags)
    psi, inflation = rng.uniform(0, 0.3, (3, echo.grid.size)), rng.uniform(0, 1, (3, 1))
    found = leave_one_out(echo, psi, echo.noise.parameters(inflation), echo.line.seen)
    shared = sum(process.covariance for process in echo.noise.processes)
    for row in range(3):
        mean, variance = dense_left_out(echo, psi[row], inflation[row, 0], shared)
        assert found.mean[row] == pytest.approx(mean, abs=1e-6)
        assert found.variance[row] == pytest.approx(variance, rel=1e-6)
        expected = norm.logpdf(echo.line.flux[0], mean, np.sqrt(variance))
        assert found.log_density(echo.line.flux)[row] == pytest.approx(expected, rel=1e-5, abs=1e-5)


@pytest.mark.parametrize("redundancy", [1.0, 2.5])
def test_a_spectrums_sum_given_all_else_matches_a_dense_solve(redundancy):
    rng = np.random.default_rng(0)
    made = pb.simulate("inflow", span=90, cadence=(3, 5), bins=4)
    error = made.line.error * rng.uniform(1, 4, made.line.error.shape)
    error[3, 1] = np.inf
    spectra = pb.Spectra(made.line.time, made.line.velocity, made.line.flux, error)
    echo = Problem.build(made.continuum, spectra, Settings(lags=(0, 20), step=4, drift="none")).echo
    echo = replace(echo, redundancy=redundancy)
    line, dense, over = echo.line, Dense(echo), echo.line.seen.copy()
    over[2, 5] = False
    psi, nightly = rng.uniform(0, 0.1, (1, echo.grid.size)), 0.02
    found = leave_one_out(echo, psi, echo.noise.parameters([[0, np.log(nightly)]]), over)

    seen, flux = dense.seen, line.flux.ravel()[dense.seen]
    design = np.einsum("vj,jkt->vkt", psi.reshape(4, -1), dense.shifts).reshape(len(seen), -1)[seen]
    loading, residual = design @ dense.root, flux - design @ echo.continuum.mean
    white = redundancy * line.variance.ravel()[seen]
    nights = np.kron(nightly * line.offset[:, None] / line.spread, np.eye(len(line.time)))[seen]
    covariance = loading @ loading.T + dense.background + nights @ nights.T + np.diag(white)
    for epoch, alone in enumerate(np.eye(len(line.time))):
        total = (over * alone).ravel()[seen]
        rest = np.eye(len(total)) - np.outer(white * total / (white @ total), total)
        rest = np.delete(rest, total.argmax(), axis=0)
        gain = np.linalg.solve(rest @ covariance @ rest.T, rest @ covariance @ total)
        miss = total - gain @ rest
        assert found.mean[0, epoch] == pytest.approx(total @ flux - miss @ residual, abs=1e-6)
        assert found.variance[0, epoch] == pytest.approx(miss @ covariance @ miss, rel=1e-5)
