from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from scipy.linalg import block_diag
from scipy.special import logsumexp, softmax

import pixonbayes as pb
from pixonbayes.features.survey import line as lines
from pixonbayes.features.survey.likelihood import WIDTHS, lag_cells, tabulate
from pixonbayes.features.survey.line import quadratic_forms
from pixonbayes.features.survey.scan import driver_of, line_of
from pixonbayes.features.survey.scan_result import ScanSettings
from pixonbayes.model.curves import LEVEL_PRIOR
from pixonbayes.model.processes import ROUGHNESS, TIMESCALE


@pytest.fixture(scope="module")
def quasar():
    options = {"luminosities": (44.3, 44.3), "echoing": 1, "cadence": (14, 60), "drift": 0.3}
    continuum, line = pb.simulate_survey(1, **options, seed=3).curves["q1"]
    return continuum, pb.LightCurve(line.time, line.flux, np.full(len(line), 0.035))


@pytest.fixture(scope="module")
def scanned(quasar):
    return pb.scan(*quasar, quiet=True)


def models(continuum, line, **options):
    chosen = ScanSettings(**options)
    return driver_of(continuum, None, chosen)[0], line_of(line, None, chosen)[0]


def dense_echo(driver, time, lag, width):
    """Condition one joint normal on the continuum, with the log-normal in 60 equal parts."""
    law = stats.lognorm(np.sqrt(np.log1p(width**2)))
    delays = law.ppf((np.arange(60_000) + 0.5) / 60_000).reshape(60, -1).mean(axis=1)
    curve, walk = driver.curve, driver.walk
    every = np.concatenate([curve.time, (time[:, None] - delays * lag / delays.mean()).ravel()])
    prior = walk.sigma**2 * np.exp(-np.abs(every[:, None] - every) / walk.timescale)
    prior += LEVEL_PRIOR**2
    size, mean = len(curve.time), np.kron(np.eye(len(time)), np.full(60, 1 / 60))
    observed = prior[:size, :size] + np.diag(curve.variance[0] + walk.scatter**2)
    cross = mean @ prior[size:, :size]
    own = mean @ prior[size:, size:] @ mean.T
    return cross @ np.linalg.solve(observed, curve.flux[0]), own - cross @ np.linalg.solve(
        observed, cross.T
    )


def dense_ln_l(line, mean, covariance):
    """Average the line's density over its noise's prior, by a Cholesky factor at each point."""
    curve, unit = line.curve, stats.qmc.Sobol(3, seed=0).random(4096)
    typical, time = np.median(curve.variance), curve.time
    etas = np.linspace(lines.LEAST_INFLATION, np.log1p(9 / typical) / 2, 2000)
    below = np.cumsum(np.exp(np.minimum(3 * etas, -etas)))
    eta = np.interp(unit[:, 0], below / below[-1], etas)[:, None, None]
    roughness, timescale = (
        (low * (high / low) ** share)[:, None, None]
        for (low, high), share in zip((ROUGHNESS, TIMESCALE), unit.T[1:], strict=True)
    )
    apart = np.abs(time[:, None] - time) / np.ptp(time)
    total = roughness**2 * timescale * np.exp(-apart / timescale) + covariance + 1e4
    total += np.diag(curve.variance[0]) + np.expm1(2 * eta) * typical * np.eye(len(time))
    factor = np.linalg.cholesky(total)
    white = np.linalg.solve(factor, (curve.flux[0] - mean)[None, :, None])
    return logsumexp(
        -(white**2).sum(axis=(1, 2)) / 2 - np.log(factor.diagonal(0, 1, 2)).sum(axis=1)
    )


def test_a_scan_agrees_with_a_dense_computation(quasar, scanned):
    driver, line = models(*quasar)
    time = line.curve.time + line.curve.origin - driver.curve.origin
    ratio = (
        quasar[1].flux.mean() / quasar[1].flux.std() * quasar[0].flux.std() / quasar[0].flux.mean()
    )
    alone, found, wanted = dense_ln_l(line, 0, 0), [], []
    for lag, width in ((10, 1), (90, 0), (105, 2), (400, 1)):
        row = np.abs(np.log(scanned.lags / lag)).argmin()
        mean, covariance = dense_echo(driver, time, scanned.lags[row], WIDTHS[width])
        for responsivity in (0.25, 0.7):
            column = np.abs(np.log(scanned.responsivities / responsivity)).argmin()
            gain = scanned.responsivities[column] * ratio
            wanted.append(dense_ln_l(line, gain * mean, gain**2 * covariance) - alone)
            found.append(scanned.likelihood.values[row, width, column])
    assert np.ptp(wanted) > 3
    np.testing.assert_allclose(found, wanted, atol=0.05)


@settings(max_examples=15)
@given(st.integers(1, 40), st.integers(0, 40), st.floats(-3, 6), st.integers(0, 99))
def test_the_tridiagonal_route_gives_the_normal_density(size, rank, log_gain, seed):
    rng = np.random.default_rng(seed)
    root, (data, mean) = rng.normal(size=(size, rank)), rng.normal(size=(2, size))
    base, gain = rng.uniform(0.5, 9, size), 10.0 ** min(log_gain, 6 if rank > size + 5 else 2)
    covariance = (root @ root.T)[..., None].copy()
    found = quadratic_forms(data, mean[:, None].copy(), covariance, np.r_[gain], base, np.r_[0.7])
    chi2, excess = found.ravel()
    total = np.diag(0.49 * base) + gain**2 * root @ root.T
    residual = data - gain * mean
    wanted = residual @ np.linalg.solve(total, residual) + np.linalg.slogdet(total)[1]
    assert chi2 + np.log(excess) + np.log(0.49 * base).sum() == pytest.approx(wanted, rel=1e-7)


def test_an_unobserved_continuum_is_the_limit_of_one_observed_long_ago(quasar):
    driver, line = models(*quasar)
    later, lags = replace(line.curve, origin=line.curve.origin + 1e6), np.array([30.0, 900.0])
    unseen = replace(driver, observed=False).echoes(line, lags, 0.5)
    distant = driver.echoes(replace(line, curve=later), lags, 0.5)
    for ours, theirs in zip(unseen, distant, strict=True):
        np.testing.assert_allclose(ours, theirs, atol=1e-6)
    assert np.abs(driver.echoes(line, lags, 0.5).means).max() > 1


def test_units_change_nothing_and_a_host_only_the_responsivity(quasar, scanned):
    continuum, line = quasar
    other = pb.LightCurve(line.time, 1e-15 * line.flux, 1e-15 * line.error)
    np.testing.assert_allclose(
        pb.scan(continuum, other, quiet=True).ln_likelihood, scanned.ln_likelihood, atol=1e-5
    )
    host = pb.LightCurve(continuum.time, continuum.flux + continuum.flux.mean(), continuum.error)
    diluted = pb.scan(host, line, quiet=True)
    assert diluted.responsivity.median / scanned.responsivity.median == pytest.approx(2, rel=0.1)
    assert diluted.lag.median == pytest.approx(scanned.lag.median, rel=0.1)


@pytest.mark.parametrize("role", ["continuum", "line"])
def test_difference_fluxes_need_their_mean(quasar, scanned, role):
    curves = dict(zip(("continuum", "line"), quasar, strict=True))
    whole = curves[role]
    curves[role] = pb.LightCurve(whole.time, whole.flux - 0.98 * whole.flux.mean(), whole.error)
    with pytest.raises(pb.InputError, match=f"difference fluxes.*{role}_mean"):
        pb.scan(**curves)
    given = pb.scan(**curves, **{f"{role}_mean": whole.flux.mean()}, quiet=True)
    np.testing.assert_allclose(given.ln_likelihood, scanned.ln_likelihood, atol=1e-3)


def test_a_line_that_is_all_errors_says_nothing(quasar):
    continuum, line = quasar
    drowned = pb.LightCurve(line.time, line.flux + 100, 1e3 * line.error)
    found = pb.scan(continuum, drowned, line_mean=1, quiet=True)
    assert np.abs(found.ln_likelihood).max() < 0.05


def test_a_wild_point_is_set_aside(quasar):
    continuum, line = quasar
    wild = pb.LightCurve(line.time, line.flux + 0.9 * (np.arange(len(line)) == 7), line.error)
    robust, plain = (pb.scan(continuum, wild, robust=on, quiet=True) for on in (True, False))
    assert "outliers" in [notice.code for notice in robust.warnings]
    aside = models(continuum, wild)[1].aside
    assert aside[7]
    without = pb.scan(continuum, line._subset(~aside), robust=False, quiet=True)
    assert robust.ln_bayes_factor_echo == pytest.approx(without.ln_bayes_factor_echo, abs=0.1)
    assert plain.ln_bayes_factor_echo < without.ln_bayes_factor_echo - 0.5


def test_a_dense_campaign_gets_a_finer_table_and_binning_keeps_its_lag():
    made = pb.simulate(lag=10, span=120, cadence=(1, 3), seed=2)
    found = pb.scan(made.continuum, made.line, quiet=True)
    assert found.lag.upper68 / found.lag.lower68 < 1.1
    assert found.lag.median == pytest.approx(10, rel=0.1)
    assert found.responsivity.median == pytest.approx(1, rel=0.15)
    driver, line = models(made.continuum, made.line)
    line = replace(line, most_epochs=20)
    assert len(line.rows) < 20
    binned = replace(found, likelihood=tabulate(driver, line, lag_cells(driver, line)))
    assert binned.lag.median == pytest.approx(found.lag.median, rel=0.05)


def test_an_unrelated_line_has_no_echo_and_a_scan_survives_saving(quasar, tmp_path):
    continuum, line = quasar
    found = pb.scan(continuum, pb.LightCurve(line.time, 2 - line.flux, line.error), quiet=True)
    assert found.warnings[0].code == "no-echo"
    loaded = pb.load(found.save(tmp_path / "scan"))
    assert loaded.summary() == found.summary()
    np.testing.assert_array_equal(loaded.ln_likelihood, found.ln_likelihood)
    assert "Gaps hide the continuum" in [t.get_text() for t in loaded.plot_scan().legends[0].texts]


@pytest.mark.parametrize("seed", [0, 2])
def test_a_smooth_line_is_no_echo_of_a_continuum_that_was_not_observed(seed, tmp_path):
    ours, other = (pb.simulate(lag=20, span=150, cadence=(2, 4), seed=seed + k) for k in (0, 50))
    time = other.line.time - other.line.time[0] + ours.continuum.time[-1] - 1
    late = pb.LightCurve(time, other.line.flux, other.line.error)
    found = pb.load(pb.scan(ours.continuum, late, quiet=True).save(tmp_path))
    assert found.warnings[0].code == "no-echo"
    assert found.smoothness > 3
    assert pb.scan(other.continuum, other.line, quiet=True).ln_bayes_factor_echo > 10


def from_spectra(seed, **options):
    usual = {"lag": 20, "span": 200, "cadence": (5, 5), "same_epochs": True, "shared_error": 0.06}
    made = pb.simulate(seed=seed, **usual | options)
    return made.continuum, made.line


def dense_joint_ln_l(driver, line, lag, width, gain):
    """Average the density of both curves over the noise's prior, with their full covariance."""
    curve, time, size = line.curve, line.curve.time, len(line.curve.time)
    unit = stats.qmc.Sobol(4, seed=0).random(2**13)
    typical = np.median(curve.variance)
    etas = np.linspace(lines.LEAST_INFLATION, np.log1p(9 / typical) / 2, 2000)
    below = np.cumsum(np.exp(np.minimum(3 * etas, -etas)))
    eta = np.interp(unit[:, 0], below / below[-1], etas)[:, None]
    roughness, timescale = (
        (low * (high / low) ** share)[:, None, None]
        for (low, high), share in zip((ROUGHNESS, TIMESCALE), unit.T[1:], strict=False)
    )
    law = stats.lognorm(np.sqrt(np.log1p(width**2)))
    delays = law.ppf((np.arange(60_000) + 0.5) / 60_000).reshape(60, -1).mean(axis=1)
    every = np.append(time, time[:, None] - delays * lag / delays.mean())
    walk = driver.walk.sigma**2 * np.exp(-np.abs(every[:, None] - every) / driver.walk.timescale)
    both = block_diag(np.eye(size), gain * np.kron(np.eye(size), np.full(60, 1 / 60)))
    total = np.tile(both @ (walk + LEVEL_PRIOR**2) @ both.T, (len(unit), 1, 1))
    apart = np.abs(time[:, None] - time) / np.ptp(time)
    total[:, size:, size:] += roughness**2 * timescale * np.exp(-apart / timescale) + 1e4
    ours = np.sqrt(driver.curve.variance[0] + driver.walk.scatter**2)
    theirs = np.exp(eta) * np.sqrt(curve.variance[0] + line.scatter**2)
    theirs /= np.sqrt(1 + line.scatter**2 / typical)
    first, second = np.arange(size), size + np.arange(size)
    total[:, first, first] += ours**2
    total[:, second, second] += theirs**2
    total[:, second, first] += 0.99 * (2 * unit[:, 3:] - 1) * ours * theirs
    factor = np.linalg.cholesky(total)
    white = np.linalg.solve(factor, np.append(driver.curve.flux, curve.flux)[None, :, None])
    terms = -(white**2).sum(axis=(1, 2)) / 2 - np.log(factor.diagonal(0, 1, 2)).sum(axis=1)
    return logsumexp(terms), np.average(0.99 * (2 * unit[:, 3] - 1), weights=softmax(terms))


def test_a_scan_with_shared_errors_agrees_with_the_full_covariance():
    curves = from_spectra(1, cadence=(10, 10), shared_error=0.04)
    found, plain = (pb.scan(*curves, shared_errors=one, quiet=True) for one in ("auto", "none"))
    driver, line = models(*curves)
    alone, ours, without, wanted = dense_joint_ln_l(driver, line, 10, 0.5, 0)[0], [], [], []
    for lag, width, responsivity in ((0, 1, 0.3), (20, 0, 1), (60, 2, 0.5)):
        row = np.abs(found.lags - lag).argmin()
        column = np.abs(found.responsivities - responsivity).argmin()
        gain = found.responsivities[column] * line.level / driver.level
        ln_l, correlation = dense_joint_ln_l(driver, line, found.lags[row], WIDTHS[width], gain)
        wanted.append(ln_l - alone)
        ours.append(found.likelihood.values[row, width, column])
        row = np.abs(plain.lags - found.lags[row]).argmin()
        column = np.abs(plain.responsivities - found.responsivities[column]).argmin()
        without.append(plain.likelihood.values[row, width, column])
        if lag == 20:
            assert found.error_correlation.median == pytest.approx(correlation, abs=0.1)
    np.testing.assert_allclose(ours, wanted, atol=0.15)
    assert np.abs(np.subtract(without, wanted)).max() > 1


def test_shared_errors_no_longer_pass_for_an_echo_at_zero_lag(tmp_path):
    curves = from_spectra(7, cadence=(4, 4))
    found = pb.load(pb.scan(*curves, quiet=True).save(tmp_path))
    assert 10 < found.lag.lower95 < 20 < found.lag.upper95
    assert found.summary()["error_correlation"]["lower95"] > 0.5
    assert "shared-errors" in [one.code for one in found.warnings]
    plain = pb.scan(*curves, shared_errors="none", quiet=True)
    assert (plain.lag.lower95 < 3, plain.error_correlation) == (True, None)


def test_curves_with_other_epochs_share_nothing(quasar, scanned):
    assert scanned.summary()["error_correlation"] is None
    plain = pb.scan(*quasar, shared_errors="none", quiet=True)
    np.testing.assert_array_equal(plain.ln_likelihood, scanned.ln_likelihood)
