import csv
import json

import numpy as np
import pytest

import pixonbayes as pb
from pixonbayes.cli import main
from pixonbayes.features.correlate.result import fractional_variability

MADE = pb.simulate(lag=10, span=150, cadence=(1, 2))
QUICK = {"lags": (-10, 30), "draws": 60, "quiet": True}


def tilted(curve, slope):
    return curve._replace(flux=curve.flux + slope * (curve.time - 75) / 150)


def test_the_command_saves_what_the_call_returns(tmp_path, capsys):
    MADE.save(tmp_path)
    files = [str(tmp_path / name) for name in ("continuum.txt", "line.txt")]
    options = ["--lags", "-10", "30", "--draws", "60", "--out", str(out := tmp_path / "run")]
    assert main(["correlate", *files, *options]) == 0
    found, summary = (
        pb.cross_correlate(*files, **QUICK),
        json.loads((out / "summary.json").read_text()),
    )
    assert pb.Interval(**summary["centroid"]) == found.centroid == pb.load(out).centroid
    assert pb.Interval(**summary["peak"]) == found.peak != found.centroid
    assert found.centroid.lower95 < MADE.centroid < found.centroid.upper95
    assert summary["f_var"]["line"]["value"] == found.f_var["line"].value
    with (out / "realisations.csv").open() as file:
        peaks = [float(row["peak"]) for row in csv.DictReader(file)]
    assert np.median(peaks) == pytest.approx(found.peak.median)
    assert (out / "cross_correlation.png").exists()
    assert str(found) in capsys.readouterr().out


def test_detrending_takes_a_slope_from_both_curves():
    curves = tilted(MADE.continuum, 1), tilted(MADE.line, -1.5)
    plain = pb.cross_correlate(MADE.continuum, MADE.line, detrend=1, **QUICK)
    found = pb.cross_correlate(*curves, detrend=1, **QUICK)
    assert found.centroid.as_dict() == pytest.approx(plain.centroid.as_dict())
    assert found.centroid.median == pytest.approx(10, abs=1.5)
    assert found.f_var["line"].value > 2 * plain.f_var["line"].value
    lost = pb.cross_correlate(*curves, **QUICK)
    assert [notice.code for notice in lost.warnings] == ["weak-echo"]
    assert lost.summary()["centroid"] is None
    assert lost.summary()["r_max"] == lost.r_max < 0.3
    assert "no lag" in str(lost)


def test_a_peak_beyond_the_window_is_doubted():
    found = pb.cross_correlate(MADE.continuum, MADE.line, **QUICK | {"lags": (-10, 5)})
    assert [notice.code for notice in found.warnings] == ["window-edge"]


def test_the_default_window_finds_a_line_that_leads():
    made = pb.simulate(lag=4, span=150, cadence=(1, 1))
    found = pb.cross_correlate(made.line, made.continuum, draws=0)
    assert found.centroid.value == pytest.approx(-4, abs=0.6)


def test_a_sine_has_the_autocorrelation_of_a_cosine():
    time = np.arange(0, 1200, 0.7)
    sine = pb.LightCurve(time, 5 + np.sin(2 * np.pi * time / 60), np.full(len(time), 0.01))
    found = pb.cross_correlate(sine, sine, lags=(-20, 20), draws=0)
    assert found.autocorrelation_width == pytest.approx(20, abs=0.2)


def test_f_var_and_its_error_are_those_of_repeated_observations():
    rng, time = np.random.default_rng(0), np.arange(100.0)
    truth, error = 10 + np.sin(time / 5), np.full(100, 0.5)
    curves = (pb.LightCurve(time, rng.normal(truth, error), error) for _ in range(500))
    values, errors = np.transpose([fractional_variability(one) for one in curves])
    assert values.mean() == pytest.approx(truth.std(ddof=1) / truth.mean(), rel=0.015)
    assert errors.mean() == pytest.approx(values.std(), rel=0.08)
    for flux, sigma in ((truth - 10, error), (truth, 4 * error)):
        assert np.isnan(fractional_variability(pb.LightCurve(time, flux, sigma)).value)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"lags": (5, -5)}, "reversed"),
        ({"detrend": 1.5}, "whole number"),
        ({"detrend": 9, "time_range": (0, 15)}, "too few epochs for a trend"),
    ],
)
def test_bad_options_are_refused(options, words):
    with pytest.raises(pb.InputError, match=words):
        pb.cross_correlate(MADE.continuum, MADE.line, **options)


def test_binning_is_that_of_a_fit(tmp_path):
    found = pb.cross_correlate(MADE.continuum, MADE.line, bin=4, **QUICK)
    best = pb.fit(MADE.continuum, MADE.line, bin=4, lags=(0, 30), step=3, sample=False, quiet=True)
    assert len(found.line) == 38 < len(MADE.line)
    assert np.array_equal(found.line.flux, best.line.flux)
    assert np.array_equal(found.continuum.flux, best.continuum.flux)
    assert found.centroid.lower95 < MADE.centroid < found.centroid.upper95
    assert "bins of 4 d." in " ".join(pb.load(found.save(tmp_path))._content().methods)


def test_a_lag_that_moves_on_detrending_is_noted(tmp_path):
    curves = tilted(MADE.continuum, -3 * MADE.continuum.flux.std()), MADE.line
    found = pb.load(pb.cross_correlate(*curves, **QUICK).save(tmp_path))
    level = pb.cross_correlate(*curves, detrend=1, **QUICK)
    (notice,) = found.warnings
    assert f"to {level.centroid.best_fit:.3g} d" in notice.message
    assert "--detrend 1" in notice.message
    assert level.warnings == pb.cross_correlate(MADE.continuum, MADE.line, **QUICK).warnings == ()
