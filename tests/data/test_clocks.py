import numpy as np
import pytest
from astropy.time import Time
from numpy.testing import assert_allclose
from tables import FLUX, JD, MJD, codes

from pixonbayes._runtime.messages import InputError
from pixonbayes.data.clocks import on_clock_of
from pixonbayes.data.epochs import check_pair
from pixonbayes.data.light_curve import LightCurve
from pixonbayes.data.reading import Reading
from pixonbayes.data.spectra import Spectra

ARCHIVE = Reading(format="ztf", time="hjd", flux="mag", error="magerr", rows=12, kept=12)


def curve(time, origin=None, reading=None):
    return LightCurve(time, FLUX, FLUX / 50, time_origin=origin, reading=reading)


def headed(heading):
    return curve(MJD - 50000, reading=Reading(time=heading, flux="f", error="e", rows=12, kept=12))


@pytest.mark.parametrize(
    ("continuum", "line", "expected"),
    [
        (curve(JD, 0), curve(MJD, 2400000.5), ["times-shifted"]),
        (curve(MJD, 2400000.5), curve(MJD + 0.5, 2400000), ["times-shifted"]),
        (curve(Time(JD, format="jd")), curve(JD, 0), ["times-shifted"]),
        (curve(MJD, 2400000.5), curve(JD), ["times-shifted"]),
        (curve(JD, 0, ARCHIVE), curve(MJD), ["times-shifted", "origin-assumed"]),
        (curve(MJD), curve(JD, 0, ARCHIVE), ["times-shifted", "origin-assumed"]),
        (curve(MJD, 2400000.5), curve(MJD), ["origin-assumed"]),
        (curve(MJD), curve(MJD, 2400000), ["origin-assumed"]),
        (curve(MJD), curve(MJD), []),
        (curve(JD, 0), curve(JD), []),
        (headed("MJD"), headed("HJD"), ["origin-assumed"]),
        (headed("JD"), headed("HJD"), []),
    ],
)
def test_the_line_takes_the_continuums_origin_once(continuum, line, expected):
    moved = on_clock_of(continuum, on_clock_of(continuum, line))
    assert_allclose(moved.time, continuum.time, rtol=0, atol=1e-8)
    assert codes(moved) == expected


@pytest.mark.parametrize("origin", [None, 0])
def test_an_unknown_origin_is_refused_with_the_offset(origin):
    continuum = curve(JD, origin)
    with pytest.raises(InputError, match=r"add 2400000\.5"):
        check_pair(continuum, on_clock_of(continuum, curve(MJD)))


def test_spectra_keep_their_origin_and_are_moved_too():
    flux = np.outer(FLUX, [1, 2, 2, 1])
    spectra = Spectra(MJD, np.arange(4), flux, flux / 50, time_origin=2400000.5)
    assert_allclose(on_clock_of(curve(JD, 0), spectra.rebin(2).between(0, 1e5)).time, JD)
