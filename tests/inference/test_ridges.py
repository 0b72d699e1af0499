import numpy as np
import pytest

from pixonbayes.inference.pixon_loop.loop import ridge_tilt


@pytest.mark.parametrize("slope", [-1.0, 0.0, 0.4])
def test_tilt_is_the_slope_of_a_straight_ridge(slope):
    channel, lag = np.indices((21, 61))
    psi = np.exp(-0.5 * ((lag - 30 - slope * (channel - 10)) / 3) ** 2)
    assert ridge_tilt(psi)[10, 27:34] == pytest.approx(slope, abs=0.05)


def test_a_ring_tilts_both_ways():
    channel, lag = np.indices((41, 41)) - 20
    tilt = ridge_tilt(np.exp(-0.5 * ((np.hypot(channel, lag) - 14) / 2) ** 2))
    assert tilt[10, 10] == pytest.approx(-1, abs=0.25)
    assert tilt[30, 10] == pytest.approx(1, abs=0.25)


@pytest.mark.parametrize("psi", [np.ones((5, 8)), np.arange(8.0)[None]])
def test_flat_maps_and_light_curves_have_none(psi):
    assert ridge_tilt(psi) == pytest.approx(0, abs=1e-6)
