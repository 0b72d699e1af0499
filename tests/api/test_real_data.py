"""Published campaigns, against their published lags."""

import numpy as np
import pytest

import pixonbayes as pb


def fit(folder, **options):
    result = pb.fit(folder / "continuum.txt", folder / "hbeta.txt", quiet=True, **options)
    assert result.diagnostics.converged
    return result


def codes(result):
    return {notice.code for notice in result.warnings}


@pytest.mark.parametrize(
    "options",
    [{"lags": (0, 15)}, {"lags": (-5, 20)}, {}, {"lags": (0, 15), "continuum_model": "pixon"}],
)
def test_arp151(real_data, options):
    result = fit(real_data / "arp151", **options)
    assert 3.6 < result.lag["centroid"].median < 4.9
    assert "centroid-drift" not in codes(result)


@pytest.mark.parametrize("high", [30, 45])
def test_arp151_in_a_long_window_owns_up_to_any_drift(real_data, high):
    result = fit(real_data / "arp151", lags=(0, high))
    assert 3.2 < result.lag["half_response"].median < 4.7
    assert result.lag["centroid"].median < 4.9 or "centroid-drift" in codes(result)


def test_ngc5548_first_season(real_data):
    result = fit(real_data / "ngc5548", lags=(0, 60), time_range=(47509, 47809))
    assert 19 < result.lag["centroid"].median < 24


def test_mcg08_bands(real_data):
    path = real_data / "mcg08" / "ugriz.txt"
    results = pb.fit_many(f"{path}@g", [f"{path}@{band}" for band in "riz"], lags=(-5, 15), jobs=1)
    found = {band: one.lag["centroid"].median for band, one in results.items()}
    assert found == pytest.approx({"r": 2.3, "i": 1.6, "z": 1.7}, abs=1)


def test_mica2_mock(real_data):
    path = real_data / "mica2-mock" / "curves.txt"
    result = pb.fit(f"{path}@1", f"{path}@2", lags=(0, 80))
    assert result.lag["centroid"].median == pytest.approx(32.5, abs=1.5)


def test_rm160_runs_as_it_is_and_is_doubted(real_data):
    result = pb.fit(
        real_data / "rm160" / "continuum.dat", real_data / "rm160" / "hb.dat", sample=False
    )
    assert np.isfinite(result.best_fit).all()
    assert result.warnings


def test_brains_mock_summed_over_velocity_is_its_line(real_data):
    folder = real_data / "brains-mock"
    options = {"lags": (0, 12), "step": 0.5, "max_steps": 60, "quiet": True}
    line = pb.fit(folder / "continuum.txt", folder / "line.txt", **options)
    spectra = pb.fit2d(
        folder / "continuum.txt", folder / "spectra.txt", line_centre=4861, rebin=3, **options
    )
    # The two files have different flux units.
    unit = spectra.mean_spectrum.sum() / np.loadtxt(folder / "line.txt")[:, 1].mean()
    summed, band = spectra.map.sum(axis=0) / unit, line.band(0.95)

    def share_inside(psi):
        return np.mean((band.lower <= psi) & (psi <= band.upper))

    assert share_inside(summed) >= 0.95
    assert share_inside(summed[::-1]) < 0.6
