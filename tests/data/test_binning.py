import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from tables import codes

from pixonbayes._runtime.messages import InputError
from pixonbayes.data.epochs import binned
from pixonbayes.data.light_curve import LightCurve
from pixonbayes.data.spectra import Spectra

TIME = 59000 + np.arange(20_000) / 48


@settings(max_examples=25)
@given(st.integers(0, 999), st.floats(0.3, 4), st.sampled_from([1e-200, 1.0]))
def test_each_telescope_gets_its_own_weighted_means_once(seed, days, unit):
    rng = np.random.default_rng(seed)
    time, error = 2459000 + rng.uniform(0, 40, 90), rng.uniform(1, 3, 90)
    flux, labels = rng.normal(0, 0.1, 90), rng.choice(["north", "south"], 90)
    curve = binned(LightCurve(time, unit * flux, unit * error, labels=labels), days)
    counted = 0
    for when, mean, sigma, label in zip(
        curve.time, curve.flux, curve.error, curve.labels, strict=True
    ):
        own = (labels == label) & (time // days == when // days)
        weights, counted = error[own] ** -2, counted + own.sum()
        assert when == pytest.approx(np.average(time[own], weights=weights), abs=1e-7, rel=0)
        assert mean / unit == pytest.approx(np.average(flux[own], weights=weights))
        assert sigma / unit == pytest.approx(weights.sum() ** -0.5)
    assert (counted, codes(curve)) == (90, ["epochs-binned"])
    assert binned(curve, days) is curve


@pytest.mark.parametrize("understated", [1, 3])
def test_errors_follow_the_noise_and_not_the_source(understated):
    def source(time):
        return 3 * np.sin(time / 2)

    noise = np.random.default_rng(1).normal(0, 0.2, len(TIME))
    curve = binned(LightCurve(TIME, source(TIME) + noise, 0 * TIME + 0.2 / understated), 0.5)
    misses = curve.flux - source(TIME[:19_992]).reshape(-1, 24).mean(axis=1)[[*range(833), -1]]
    assert 0.88 < np.std((misses / curve.error)[:-1]) < 1.15
    assert (np.std(misses[:-1]) / (0.2 / understated / 24**0.5) > 2) == (understated > 1)


def test_spectra_keep_their_masks():
    time = np.arange(24) / 4
    flux, error = np.outer(time // 1 + 5, [1, 2]), np.full((24, 2), 0.2)
    error[1, 0] = error[4:8, 1] = -1
    spectra = binned(Spectra(time, [-500, 500], flux, error), 1)
    assert_allclose(spectra.time, np.arange(6) + 0.375)
    assert_allclose(spectra.flux[:3], [[5, 10], [6, 0], [7, 14]])
    assert_allclose(spectra.error[:2], [[0.2 / 3**0.5, 0.1], [0.1, np.inf]])


def test_too_few_bins_are_refused():
    with pytest.raises(InputError, match=r"only 3 bins of 200 d.*shorter --bin"):
        binned(LightCurve(TIME, np.sin(TIME), 0 * TIME + 1), 200)
