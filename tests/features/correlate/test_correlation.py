import numpy as np
import pytest
from reference import QUICK, SAVED, quick_pair

import pixonbayes as pb
from pixonbayes.features.fit.text import csv_row as row


def test_the_share_that_failed_is_reported_and_saved(fitted, tmp_path):
    loaded = pb.load(fitted.save(tmp_path / "fit"))
    share = 1 - len(fitted.cross_correlation["draws"]) / 500
    assert loaded.summary()["cross_correlation"]["failed_share"] == pytest.approx(share)
    assert row(loaded.summary())["iccf_failed_share"] == pytest.approx(share)
    assert f"{share:.1%} of its realisations failed" in str(loaded)


def test_the_figure_shows_the_results_own_numbers(fitted):
    found = fitted.cross_correlation
    top, bottom = fitted.plot_cross_correlation().axes
    lines = {line.get_label(): line for line in top.lines}
    np.testing.assert_array_equal(lines["Correlation"].get_data(), (found["lags"], found["r"]))
    assert lines["Centroid"].get_xdata()[0] == pytest.approx(np.median(found["draws"]))
    assert lines["Centroid taken above"].get_ydata()[0] == pytest.approx(0.8 * found["r_max"])
    for patch, name in zip(bottom.patches, ("draws", "peak_draws"), strict=True):
        edges = np.unique(patch.get_xy()[:, 0])
        assert patch.get_xy()[:, 1].max() == np.histogram(found[name], edges)[0].max()


def test_noise_is_told_why_it_has_no_lag(tmp_path):
    continuum, line = quick_pair()
    noise = np.random.default_rng(0).normal(10, 1, len(line))
    fit = pb.fit(continuum, (line.time, noise, np.ones(len(line))), **QUICK | {"sample": False})
    fit = pb.load(fit.save(tmp_path / "fit"))
    assert fit.summary()["cross_correlation"] is None
    cells = row(fit.summary())
    assert cells["r_max"] == fit.summary()["r_max"] == fit.cross_correlation["r_max"]
    assert (cells["window_low"], cells["window_high"]) == QUICK["lags"]
    assert "Cross-correlation: no lag, since its peak is not significant" in str(fit)
    (axes,) = fit.plot_cross_correlation().axes
    assert "no lag" in axes.get_title("left")


def test_a_fit_with_a_trend_gives_the_detrended_lag_too(fitted, tmp_path):
    continuum, line = quick_pair()
    sloping = line._replace(flux=line.flux + line.flux.std() * np.linspace(-3, 3, len(line)))
    fit = pb.fit(continuum, sloping, trend=1, **QUICK | {"sample": False})
    fit = pb.load(fit.save(tmp_path / "fit"))
    alone = pb.cross_correlate(continuum, sloping, lags=QUICK["lags"], detrend=1, draws=0)
    lag = row(fit.summary())["detrended_iccf_best_fit"]
    assert lag == pytest.approx(alone.centroid.value, abs=0.2)
    assert lag != pytest.approx(fit.cross_correlation["centroid"], abs=1)
    assert "With both curves detrended: peak r" in str(fit)
    assert fitted.summary()["detrended_cross_correlation"] is None


def test_format_1_has_no_curve_to_draw():
    old = pb.load(SAVED / "format_1" / "fit")
    assert old.summary()["cross_correlation"]["failed_share"] is None
    assert "cross_correlation" not in old._figures()
    with pytest.raises(pb.InputError, match="Fit again"):
        old.plot_cross_correlation()
