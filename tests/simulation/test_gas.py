import json

import numpy as np
import pytest

import pixonbayes as pb
from pixonbayes.cli import main

# Both curves at the same dense epochs, and all but free of noise.
CLEAN = {"snr": 1e9, "cadence": (0.1, 0.1), "regular": True, "span": 120}


def moments(made):
    lags, psi = made.truth
    width = np.sqrt(np.average((lags - made.centroid) ** 2, weights=psi))
    return psi.sum() * (lags[1] - lags[0]), made.centroid, width


def earlier(made, lag):
    return np.interp(made.line.time - lag, made.continuum.time, made.continuum.flux, left=np.nan)


def misfit(made, expected):
    return np.sqrt(np.nanmean((made.line.flux - expected) ** 2))


@pytest.mark.parametrize("shape", ["gaussian", "tail", "disc"])
def test_width_narrows_a_shape_and_keeps_its_area_and_lag(shape):
    made = pb.simulate(shape, lag=12, width=0.05, span=30, bins=4)
    assert moments(made) == pytest.approx((1, 12, 0.6), rel=0.01)


def test_clouds_match_clouds_placed_at_random():
    rng = np.random.default_rng(0)
    direction = rng.standard_normal((400_000, 3))
    direction /= np.linalg.norm(direction, axis=1, keepdims=True)
    direction = direction[abs(direction[:, 2]) < 0.5]
    lags = rng.lognormal(np.log(8), 0.7, len(direction)) * (1 - direction @ [0.5, 0, 0.75**0.5])
    lags = lags[lags < 60]
    assert moments(pb.simulate("clouds")) == pytest.approx((1, lags.mean(), lags.std()), rel=0.01)


def test_the_line_follows_a_power():
    made = pb.simulate(lag=5, width=0.005, power=0.5, smoothing=2, **CLEAN)
    assert misfit(made, earlier(made, 5) ** 0.5) < 1e-4 < 0.01 < misfit(made, earlier(made, 5))
    assert moments(made)[0] == pytest.approx(0.5, rel=1e-3)


@pytest.mark.parametrize("change", [{"lag_jump": 2}, {"breathing": 0.6, "amplitude": 0.3}])
def test_a_changing_lag_has_the_campaigns_average_as_its_truth(change):
    options = {"lag": 9, "width": 0.01, "smoothing": 2} | CLEAN
    made = pb.simulate(**options, **change)
    level = pb.simulate(**options, amplitude=0.3).line.flux
    lag = level**0.6 if "breathing" in change else 1.0 + (made.line.time > 60)
    lag *= 9 / lag.mean()
    assert misfit(made, earlier(made, lag)) < 3e-4 < 0.005 < misfit(made, earlier(made, 9))
    assert moments(made) == pytest.approx((1, 9, np.hypot(lag.std(), 0.09)), rel=0.01)


def test_a_band_is_the_continuum_and_a_share_of_the_line():
    line, band = pb.simulate(**CLEAN), pb.simulate(band=0.2, **CLEAN)
    assert misfit(band, 0.8 * line.continuum.flux + 0.2 * line.line.flux) < 1e-4
    assert moments(band) == pytest.approx((0.2, 20, 5), rel=1e-3)


def test_a_bands_own_continuum_can_lag():
    made = pb.simulate(band=0, band_lag=1, smoothing=3, **CLEAN)
    trials = np.arange(0, 2, 0.1)
    assert min(trials, key=lambda lag: misfit(made, earlier(made, lag))) == pytest.approx(1)


def test_a_band_with_no_line_says_so(tmp_path, capsys):
    main(["simulate", "--band", "0", "--out", str(tmp_path / "band")])
    assert "no echo" in capsys.readouterr().out
    truth = json.loads((tmp_path / "band" / "truth.json").read_text())
    assert truth == {"centroid": None, "response": 0}


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"width": 0.5}, "smaller width"),
        ({"band_lag": 1}, "Give band too"),
        ({"band": 0.2, "shape": "disc"}, "for light curves"),
    ],
)
def test_what_cannot_be_made_is_refused(options, words):
    with pytest.raises(pb.InputError, match=words):
        pb.simulate(**options)
