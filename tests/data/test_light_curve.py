import astropy.units as u
import numpy as np
import pandas as pd
import pytest
from astropy.table import MaskedColumn
from astropy.time import Time

from pixonbayes._runtime.messages import InputError
from pixonbayes.data.epochs import check_pair
from pixonbayes.data.light_curve import LightCurve

TIME = 55000.0 + np.arange(6)
FLUX = np.array([1.0, 3, 2, 5, 4, 6])
ERROR = np.full(6, 0.1)
MASK = [False, True, False, False, False, False]


def test_is_sorted_and_immutable():
    curve = LightCurve(list(TIME[::-1]), list(FLUX[::-1]), list(ERROR))
    np.testing.assert_array_equal([curve.time, curve.flux], [TIME, FLUX])
    with pytest.raises(ValueError, match="read-only"):
        curve.flux[0] = 0
    with pytest.raises(AttributeError):
        curve.name = "other"


def test_order_of_repeated_epochs_does_not_matter():
    forward, backward = (LightCurve((TIME // 2)[::s], FLUX[::s], ERROR) for s in (1, -1))
    np.testing.assert_array_equal(forward.flux, backward.flux)


@pytest.mark.parametrize("flux", [FLUX * 1e-15, -FLUX, FLUX - FLUX.mean()])
def test_keeps_any_flux_scale(flux):
    np.testing.assert_array_equal(LightCurve(TIME, flux, ERROR).flux, flux)


@pytest.mark.parametrize(
    "time",
    [
        pd.Series(TIME, dtype="Float64"),
        Time(TIME, format="mjd"),
        TIME * 24 * u.hour,
        pd.Series(pd.date_range("2009-06-18", periods=6)),
        pd.Series(pd.date_range("2009-06-18 02:00", periods=6, tz="Etc/GMT-2")),
        MaskedColumn(TIME, unit="d"),
    ],
)
def test_times_become_days(time):
    np.testing.assert_allclose(LightCurve(time, FLUX, ERROR).time, TIME, rtol=1e-12)


def test_errors_take_the_unit_of_the_flux():
    np.testing.assert_allclose(LightCurve(TIME, FLUX * u.mJy, ERROR * u.Jy).error, 100)


@pytest.mark.parametrize(
    ("time", "flux", "error", "cause"),
    [
        (TIME, FLUX[:5], ERROR, "equal length"),
        (TIME, np.where(MASK, np.nan, FLUX), ERROR, "flux is masked, NaN"),
        (TIME, np.ma.array(FLUX, mask=MASK), ERROR, "flux is masked"),
        (TIME, MaskedColumn(FLUX, mask=MASK), ERROR, "flux is masked"),
        (TIME, list("abcdef"), ERROR, "real numbers"),
        (TIME * u.m, FLUX, ERROR, "not convertible"),
        (TIME, FLUX, ERROR * 0, "zero or negative"),
        (TIME[:4], FLUX[:4], ERROR[:4], "too few"),
        (TIME, FLUX * 0, ERROR, "constant"),
        (TIME * 0, FLUX, ERROR, "one time"),
        (*np.arange(1.0, 300_004).reshape(3, -1), "limit"),
    ],
)
def test_bad_input_names_the_curve_and_the_cause(time, flux, error, cause):
    with pytest.raises(InputError, match=f"^hbeta.*{cause}"):
        LightCurve(time, flux, error, name="hbeta")


def test_labels_follow_their_epochs():
    curve = LightCurve(TIME[::-1], FLUX, ERROR, labels=[1, 1, 2, 2, 3, "Lick"])
    assert list(curve.labels) == ["Lick", "3", "2", "2", "1", "1"]
    assert list(curve.between(55001, 55005).labels) == ["3", "2", "2", "1", "1"]
    assert LightCurve(TIME, FLUX, ERROR).between(55001, 55005).labels is None
    with pytest.raises(InputError, match="one label an epoch"):
        LightCurve(TIME, FLUX, ERROR, labels="Lick")


def test_between():
    curve = LightCurve(TIME, FLUX, ERROR)
    np.testing.assert_array_equal(curve.between(55001, 55005).flux, FLUX[1:])
    with pytest.raises(InputError, match=r"2 epochs.*55000 to 55005"):
        curve.between(55001, 55002)
    with pytest.raises(InputError, match="reversed"):
        curve.between(55005, 55000)


@pytest.mark.parametrize(
    ("shift", "advice"),
    [(2400000.5, "MJD and JD\\."), (-49999.5, "MJD and JD-2450000"), (300, "one campaign")],
)
def test_pair_must_overlap(shift, advice):
    continuum = LightCurve(TIME, FLUX, ERROR)
    check_pair(continuum, LightCurve(TIME + 2, FLUX, ERROR))
    with pytest.raises(InputError, match=f"do not overlap.*{advice}"):
        check_pair(continuum, LightCurve(TIME + shift, FLUX, ERROR))
