import astropy.units as u
import numpy as np
import pytest

import pixonbayes as pb
from pixonbayes.inference.settings import Settings


def test_quantities_are_converted_to_each_options_unit():
    given = Settings(
        lags=[0, 0.2] * u.yr,
        step=12 * u.hour,
        time_range=(np.int64(3), 2 * u.wk),
        line_width=(2e6 * u.m / u.s, np.float32(50)),
        redshift=2 * u.percent,
        trend=np.int32(1),
        seed=np.array(3),
    )
    assert [*given.lags, given.step, *given.time_range] == pytest.approx([0, 73.05, 0.5, 3, 14])
    assert [*given.line_width, given.redshift] == pytest.approx([2000, 50, 0.02])
    assert (type(given.trend), type(given.seed)) == (int, int)


@pytest.mark.parametrize("options", [{"step": 2 * u.m}, {"redshift": 1 * u.d}, {"lags": 5 * u.d}])
def test_a_quantity_of_the_wrong_kind_is_refused(options):
    with pytest.raises(pb.InputError, match=next(iter(options))):
        Settings(**options)


def test_simulations_and_curves_take_quantities():
    made = pb.simulate(lag=240 * u.hour, span=0.2 * u.yr, cadence=[24, 48] * u.hour)
    assert made.centroid == pytest.approx(10, rel=1e-3)
    assert made.continuum.between(0 * u.d, 2 * u.wk).time[-1] == pytest.approx(14, abs=2)
    in_nm = pb.simulate(lag=1, wavelengths=[200 * u.nm, 0.4 * u.um], span=50)
    assert [*in_nm.centroids.values()] == pytest.approx([2 ** (4 / 3) - 1], rel=1e-3)
