import json

import numpy as np
import pytest
from reference import quick_pair

import pixonbayes as pb
from pixonbayes.io.spectra_reader import read_spectra
from pixonbayes.simulation.geometries import velocity_delay_map
from pixonbayes.simulation.shapes import SHAPES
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


@pytest.mark.parametrize(("geometry", "sign"), [("disc", 0), ("inflow", 1), ("outflow", -1)])
def test_inflow_makes_the_red_side_answer_first(geometry, sign):
    lags = np.linspace(0, 60, 301)
    psi = velocity_delay_map(geometry, 2, lags)[1]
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
    ],
)
def test_bad_requests(shape, options, words):
    with pytest.raises(pb.InputError, match=words):
        pb.simulate(shape, **options)
