import json

import numpy as np
import pytest
from reference import quick_pair

import pixonbayes as pb
from pixonbayes.cli import main
from pixonbayes.io.spectra_reader import read_spectra
from pixonbayes.simulation.responses import SHAPES, velocity_delay_map
from pixonbayes.simulation.variability import vary


@pytest.mark.parametrize("shape", SHAPES)
def test_named_shapes_have_unit_area(shape):
    assert SHAPES[shape](np.arange(0, 100, 0.01)).sum() * 0.01 == pytest.approx(1, abs=2e-3)


def test_the_walk_has_the_stated_spread_and_memory():
    values = vary("drw", 400_000, 1.0, np.random.default_rng(0))
    assert values.std() == pytest.approx(0.15, rel=0.03)
    assert np.corrcoef(values[50:], values[:-50])[0, 1] == pytest.approx(np.exp(-1), abs=0.03)


def test_the_power_law_has_the_variance_of_its_spectrum():
    assert vary("power-law", 400_000, 1.0, np.random.default_rng(0)).var() == pytest.approx(
        0.018, rel=0.06
    )


@pytest.mark.parametrize("lag", [-7, 12])
def test_a_sharp_response_delays_the_continuum(lag):
    made = pb.simulate(([lag - 0.05, lag + 0.05], [10, 10]), snr=1e6, span=60)
    seen = (made.line.time - lag >= 0) & (made.line.time - lag <= 60)
    earlier = np.interp(made.line.time - lag, made.continuum.time, made.continuum.flux)
    assert made.line.flux[seen] == pytest.approx(earlier[seen], abs=0.012)


@pytest.mark.parametrize(("shape", "lag"), [("tail", 1.5), ("tail", -4), ("inflow", 4)])
def test_a_shape_stretches_to_a_lag_and_keeps_its_area(shape, lag):
    made = pb.simulate(shape, lag=lag, span=30, bins=4)
    assert made.centroid == pytest.approx(lag, rel=1e-3)
    assert made.psi.sum() * np.diff(made.lags)[0] == pytest.approx(1, abs=2e-3)


def test_several_lines_echo_one_continuum_at_their_own_epochs():
    lags = [3, 11, -2]
    made = pb.simulate(([9.9, 10.1], [5, 5]), lag=lags, snr=1e6, span=60, cadence=(0.02, 1))
    assert list(made.centroids.values()) == pytest.approx(lags, abs=1e-3)
    for lag, line in zip(lags, made.lines.values(), strict=True):
        seen = (line.time - lag >= 0) & (line.time - lag <= 60)
        earlier = np.interp(line.time - lag, made.continuum.time, made.continuum.flux)
        assert line.flux[seen] == pytest.approx(earlier[seen], abs=0.02)
    assert not np.isin(made.lines["line-2"].time, made.lines["line-3"].time).any()


def test_the_command_writes_the_bands_of_a_disc(tmp_path, capsys):
    flags = "--lag 2 --wavelengths 8 1 27 --span 40 --drift 0.2 --out"
    assert main(["simulate", *flags.split(), str(tmp_path)]) == 0
    assert "line-2 epochs; the true centroid is 8.1" in capsys.readouterr().out
    truth = json.loads((tmp_path / "truth.json").read_text())
    expected = {"line-1": 2 * (1 / 16 - 1), "line-2": 2 * (81 / 16 - 1)}
    assert {name: one["centroid"] for name, one in truth.items()} == pytest.approx(expected, 1e-3)
    made = pb.simulate(lag=2, wavelengths=[8, 1, 27], span=40, drift=0.2)
    for name, line in made.lines.items():
        assert pb.read_light_curve(tmp_path / f"{name}.txt").flux == pytest.approx(line.flux)
        again = pb.simulate(tmp_path / f"{name}-truth.csv", span=40)
        assert again.centroid == pytest.approx(expected[name], 1e-3)


def test_cadence_gaps_and_noise():
    made, clean = (pb.simulate(span=730, cadence=(2, 5), gap=100, snr=snr) for snr in (20, 1e6))
    assert len(made.line) == pytest.approx(530 / 5, rel=0.15)
    assert (made.continuum.time % 365.25).max() < 265.25
    assert np.std(made.continuum.flux - clean.continuum.flux) == pytest.approx(0.05, rel=0.15)


def test_epochs_and_errors_of_real_curves_are_kept():
    real = [
        pb.LightCurve(c.time + 5e4, c.flux * k, c.error * k)
        for c, k in zip(quick_pair(), (2, 1e-9), strict=True)
    ]
    made = pb.simulate("tail", like=real, seed=3)
    assert np.array_equal(made.line.time, real[1].time)
    assert np.array_equal(made.line.error, real[1].error)
    result = pb.fit(made.continuum, made.line, lags=(0, 60), sample=False)
    assert result.response.best_fit == pytest.approx(
        made.psi.sum() * np.diff(made.lags)[0], rel=0.25
    )


def test_real_curves_are_brought_to_one_origin_of_time():
    continuum, line = quick_pair()
    continuum = continuum._replace(time=continuum.time + 59_000, time_origin=2_400_000.5)
    line = line._replace(time=line.time + 2_459_000.5)
    made = pb.simulate(like=[continuum, line])
    assert made.line.time == pytest.approx(line.time - 2_400_000.5, abs=1e-6)
    with pytest.raises(pb.InputError, match="different time origins"):
        pb.simulate(like=[continuum._replace(time_origin=None), line])


@pytest.mark.parametrize(("geometry", "sign"), [("disc", 0), ("inflow", 1), ("outflow", -1)])
def test_inflow_makes_the_red_side_answer_first(geometry, sign):
    lags = np.linspace(0, 60, 301)
    psi = velocity_delay_map(geometry, 2, lags)
    blue, red = psi @ lags / psi.sum(axis=1)
    assert np.sign(round(blue - red)) == sign


def test_saved_files_read_back(tmp_path):
    made = pb.simulate("blended", span=50)
    made.save(tmp_path)
    assert pb.read_light_curve(tmp_path / "line.txt").flux == pytest.approx(made.line.flux)
    assert json.loads((tmp_path / "truth.json").read_text())["centroid"] == pytest.approx(
        20.4, abs=0.01
    )
    assert pb.simulate(tmp_path / "truth.csv", span=50).centroid == pytest.approx(20.4, abs=0.01)
    with pytest.raises(pb.InputError, match="--overwrite"):
        made.save(tmp_path)
    made = pb.simulate("disc", span=30, bins=4)
    assert read_spectra(made.save(tmp_path / "map") / "spectra.txt").flux == pytest.approx(
        made.line.flux
    )


@pytest.mark.parametrize(
    ("shape", "options", "words"),
    [
        ("gausian", {}, "nor one of gaussian"),
        (([1, 2], [1, -1]), {}, "negative"),
        ("tail", {"span": 1}, "too few"),
        ("tail", {"lag": 0}, "lag of zero"),
        ("tail", {"lag": "5"}, "lag cannot be '5'"),
        ("tail", {"lag": []}, "Give 1 to 50"),
        ("tail", {"lag": 1e-7}, "too narrow"),
        (([-1, 1], [1, 1]), {"lag": 3}, "centred on zero"),
        ("tail", {"wavelengths": [1, 2]}, "give one lag"),
        ("tail", {"lag": 2, "wavelengths": [1, 1]}, "another wavelength"),
        ("tail", {"lag": [1, 2], "like": quick_pair()}, "3 curves here, not 2"),
        ("tail", {"bin_correlation": 0.5}, "is for spectra"),
        ("tail", {"telescopes": 20, "span": 10}, "too few for 20 telescopes"),
        ("disc", {"telescopes": 2}, "one telescope"),
        ("disc", {"lag": [3, 4]}, "one positive lag"),
    ],
)
def test_bad_requests(shape, options, words):
    with pytest.raises(pb.InputError, match=words):
        pb.simulate(shape, **options)
