import numpy as np
import pytest

import pixonbayes as pb
from pixonbayes.cli import main

DENSE = {"span": 900, "gap": 0, "cadence": (1, 3), "snr": 1e4, "line_error": 1e-4, "timescale": 60}


def test_the_lags_follow_the_relation():
    truth = pb.simulate_survey(60, slope=-0.3, scatter=0.1, span=900, timescale=20).truth
    line = np.polynomial.Polynomial.fit(
        truth["log_luminosity"] - 44, np.log10(truth["rest_frame_lag"]), 1
    )
    assert line.convert().coef == pytest.approx([1.6, -0.3], abs=0.05)


@pytest.mark.parametrize("echoing", [1, 0])
def test_a_line_repeats_its_continuum_at_the_observed_lag(echoing):
    made = pb.simulate_survey(1, width=0.02, echoing=echoing, luminosities=(44, 44), **DENSE)
    (continuum, line), truth = made.curves["q1"], made.truth
    lag = truth["rest_frame_lag"][0] * (1 + made.catalogue["redshift"][0])
    late = line.time > lag + 5
    driver = np.interp(line.time[late] - lag, continuum.time, continuum.flux)
    residual = line.flux[late] - 1 - truth["responsivity"][0] * (driver - 1)
    assert (residual.std() < 0.15 * line.flux.std()) == bool(echoing)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("--slope 0.5", "--slope is for a survey"),
        ("--survey 0", "cannot have 0 objects"),
        ("--survey 3 --lag 5", "follow its relation"),
        ("--survey 3 --pivot 0", "Check the pivot"),
        ("--survey 3 --shape disc", "not a map"),
    ],
)
def test_bad_options_are_refused(words, message, tmp_path, capsys):
    assert main(["simulate", "--out", str(tmp_path / "new"), *words.split()]) == 2
    assert message in capsys.readouterr().err
