import numpy as np
import pytest
from reference import quick_pair

import pixonbayes as pb
from pixonbayes.features.correlate.iccf import default_window
from pixonbayes.inference import window


def narrow_echo(centre, **options):
    lags = np.linspace(centre - 2, centre + 2, 50)
    simulation = pb.simulate((lags, np.full(50, 0.25)), **options)
    return simulation.continuum, simulation.line


def test_default_window_is_a_quarter_of_a_short_campaign():
    simulation = pb.simulate()
    assert default_window(simulation.continuum, simulation.line) == (0, 62)


def test_default_window_of_a_long_campaign_follows_the_lag():
    low, high = default_window(*narrow_echo(15, span=3000, cadence=(1, 1)))
    assert low == 0
    assert 60 < high < 90


def test_default_window_includes_a_negative_lag():
    assert default_window(*narrow_echo(-6))[0] < -8


def test_several_exposures_a_night_are_one_visit():
    assert window.cadence(
        np.add.outer(2.0 * np.arange(30), [0, 0.01, 0.02]).ravel()
    ) == pytest.approx(1.98)


def test_overlap_vanishes_half_a_year_from_short_seasons():
    curves = narrow_echo(15, span=1400, cadence=(2, 4), regular=True, gap=200)
    shares = window.overlap(*curves, np.arange(0, 366.0))
    assert shares[0] == 1
    assert shares[182] == 0
    assert shares[365] == pytest.approx(0.75, abs=0.03)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"lags": (0, 60), "step": 1e-4}, "Give a step from 0.1 to 20"),
        ({"lags": (0, 60), "step": 50}, "limits are 4 and 601"),
        ({"lags": (0, 0.01), "step": 1e-4}, "cells"),
        ({"lags": (900, 990)}, "Give shorter lags"),
    ],
)
def test_impossible_grids_are_refused(options, words):
    with pytest.raises(pb.InputError, match=words):
        pb.fit(*quick_pair(), **options)


@pytest.mark.parametrize(("lag", "wider"), [(15, False), (52, True)])
def test_a_default_window_grows_only_if_response_reaches_its_end(lag, wider):
    lags = np.linspace(0, 100, 501)
    made = pb.simulate((lags, np.exp(-(((lags - lag) / 4) ** 2) / 2)), span=200, seed=2)
    result = pb.fit(made.continuum, made.line, sample=False, quiet=True)
    assert (result.lags[-1] > 50) == wider
    assert result.lag["half_response"].value == pytest.approx(lag, abs=2)
    given = pb.fit(made.continuum, made.line, lags=(0, 50), sample=False, quiet=True)
    assert given.lags[-1] == 50
