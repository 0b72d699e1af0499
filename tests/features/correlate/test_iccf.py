import numpy as np
import pytest
from scipy.stats import ks_2samp, pearsonr

from pixonbayes.data.light_curve import LightCurve
from pixonbayes.features.correlate import iccf as cross_correlation
from pixonbayes.features.correlate.iccf import cross_correlate
from pixonbayes.io.reader import read_light_curve

LAG = 6.0


def observe(seed, lag, size):
    rng = np.random.default_rng(seed)
    time = np.sort(rng.uniform(0, 200, size))
    flux = np.sin((time - lag) / 9) + np.sin((time - lag) / 4.3) + rng.normal(0, 0.1, size)
    return LightCurve(time, flux, np.full(size, 0.1))


CONTINUUM, LINE = observe(1, 0, 120), observe(2, LAG, 70)


def run(continuum=CONTINUUM, line=LINE, lags=(0, 20), draws=50, **options):
    return cross_correlate(continuum, line, lags, np.random.default_rng(0), draws=draws, **options)


def plain_r(continuum, line, lag):
    def one_way(a, b, lag):
        keep = (a.time + lag >= b.time[0]) & (a.time + lag <= b.time[-1])
        return np.corrcoef(a.flux[keep], np.interp(a.time[keep] + lag, b.time, b.flux))[0, 1]

    return (one_way(continuum, line, lag) + one_way(line, continuum, -lag)) / 2


def plain_centroid(continuum, line, lags):
    r = np.array([plain_r(continuum, line, lag) for lag in lags])
    top = r >= 0.8 * r.max()
    return np.average(lags[top], weights=r[top]), r.max()


def test_matches_a_plain_calculation_on_a_fine_grid():
    centroid, r_max = plain_centroid(CONTINUUM, LINE, np.arange(-5, 20, 0.02))
    result = run(draws=0)
    assert result.centroid == pytest.approx(centroid, abs=0.03)
    assert result.r_max == pytest.approx(r_max, abs=0.003)
    for lag, r in zip(result.lags[::9], result.r[::9], strict=True):
        assert r == pytest.approx(plain_r(CONTINUUM, LINE, lag))


def test_the_peak_is_that_of_a_plain_calculation_on_a_fine_grid():
    lags = np.arange(4, 8, 0.01)
    highest = lags[np.argmax([plain_r(CONTINUUM, LINE, lag) for lag in lags])]
    result = run(draws=200, steps=cross_correlation.FINE_STEPS)
    assert result.peak == pytest.approx(highest, abs=0.05)
    assert len(np.unique(result.peak_draws)) == 200
    assert abs(result.peak_draws.mean() - LAG) < 3 * result.peak_draws.std() < 1.5


def test_draws_scatter_as_those_of_a_plain_resampling():
    rng = np.random.default_rng(3)

    def resample(curve):
        kept, n = np.unique(rng.integers(len(curve), size=len(curve)), return_counts=True)
        error = curve.error[kept] / np.sqrt(n)
        return LightCurve(curve.time[kept], rng.normal(curve.flux[kept], error), error)

    plain = [run(resample(CONTINUUM), resample(LINE), draws=0).centroid for _ in range(150)]
    draws = run(draws=600).draws
    assert len(draws) == 600
    assert ks_2samp(draws, plain).pvalue > 0.01
    assert abs(draws.mean() - LAG) < 3 * draws.std()


@pytest.mark.parametrize("lags", [(0, 6.5), (6, 30), (-20, 20)])
def test_the_window_does_not_cut_the_peak(lags):
    assert run(lags=lags).centroid == pytest.approx(run().centroid, abs=0.1)


def test_the_peak_is_taken_inside_the_window():
    assert run(lags=(45, 75)).centroid > 45


@pytest.mark.parametrize("lags", [(0, 4), (8, 20)])
def test_an_end_of_the_window_is_no_peak(lags):
    result = run(lags=lags)
    assert result.r_max > 0.8
    assert (result.failure, len(result.draws)) == ("edge", 0)
    assert np.isnan(result.centroid)


def noisy_line(seed, signal):
    noise = np.random.default_rng(seed).normal(0, 1, len(LINE))
    return LightCurve(LINE.time, signal * LINE.flux + noise, np.ones(len(LINE)))


def test_noise_seldom_has_a_lag_and_a_faint_echo_has():
    def lags_found(signal, count):
        lines = (noisy_line(seed, signal) for seed in range(count))
        return sum(np.isfinite(run(line=one, lags=(0, 50), draws=0).centroid) for one in lines)

    assert lags_found(0, 60) <= 5
    assert lags_found(1, 10) == 10
    # Student's test alone would pass far more. With 70 pairs it asks for an r of 0.24.
    noises = (run(line=noisy_line(seed, 0), lags=(0, 50), draws=0) for seed in range(60))
    assert sum(one.r_max > 0.24 for one in noises) > 9


def test_significance_is_students_test():
    time, outcomes = np.arange(60.0), set()
    for seed in range(30):
        x, noise = np.random.default_rng(seed).normal(size=(2, 60))
        y = 0.3 * np.roll(x, 10) + noise
        curves = (LightCurve(time, flux, np.ones(60)) for flux in (x, y))
        result = run(*curves, (9.7, 10.3), draws=0)
        if result.lags[result.r.argmax()] == pytest.approx(10):
            outcomes.add(weak := result.failure == "weak")
            # Between these two chances, the test against shuffled fluxes decides.
            chance = pearsonr(x[:-10], y[10:]).pvalue
            assert chance > 0.02 if weak else chance < 0.05
    assert outcomes == {True, False}


def test_failed_realisations_are_counted():
    assert run().failed_share == 0
    assert np.isnan(run(draws=0).failed_share)
    for result in (run(lags=(0, 6.5), draws=200), run(line=noisy_line(1, 0.6), draws=200)):
        assert 0 < result.failed_share < 1
        assert len(result.draws) == round(200 * (1 - result.failed_share))


def test_ignores_flux_scale_offset_and_the_zero_of_time():
    moved = [
        LightCurve(c.time + 2_450_000, (c.flux + 100) * 1e-15, c.error * 1e-15)
        for c in (CONTINUUM, LINE)
    ]
    np.testing.assert_allclose(run(*moved).draws, run().draws, atol=1e-5)


@pytest.mark.filterwarnings("error")
def test_undefined_centroids_are_nan():
    opposite = LightCurve(CONTINUUM.time, -CONTINUUM.flux, CONTINUUM.error)
    for result in (run(line=opposite, lags=(-1, 1)), run(lags=(500, 600))):
        assert np.isnan(result.centroid)
        assert len(result.draws) == 0


@pytest.mark.parametrize(
    ("continuum", "line", "stop", "lags", "expected"),
    [
        ("arp151/continuum.txt", "arp151/hbeta.txt", np.inf, (0, 15), 4.3),
        ("arp151/continuum.txt", "arp151/hbeta.txt", np.inf, (-5, 20), 4.3),
        ("arp151/continuum.txt", "arp151/hbeta.txt", np.inf, (0, 30), 4.3),
        ("ngc5548/continuum.txt", "ngc5548/hbeta.txt", 47809, (0, 60), 19.8),
        ("mcg08/ugriz.txt@g", "mcg08/ugriz.txt@u", np.inf, (-5, 15), -0.1),
        ("mcg08/ugriz.txt@g", "mcg08/ugriz.txt@r", np.inf, (-5, 15), 2.3),
        ("mcg08/ugriz.txt@g", "mcg08/ugriz.txt@i", np.inf, (-5, 15), 1.6),
        ("mcg08/ugriz.txt@g", "mcg08/ugriz.txt@z", np.inf, (-5, 15), 1.7),
    ],
)
def test_published_campaigns(real_data, continuum, line, stop, lags, expected):
    curves = [read_light_curve(real_data / name).between(0, stop) for name in (continuum, line)]
    assert run(*curves, lags, draws=0).centroid == pytest.approx(expected, abs=0.3)
