import io

import astropy.units as u
import numpy as np
import pytest
from astropy.io import fits
from astropy.table import QTable, Table
from astropy.time import Time
from numpy.testing import assert_allclose
from tables import FLUX, JD, MAG, MJD, MJY, N, codes, table

from pixonbayes._runtime.messages import InputError
from pixonbayes.data.light_curve import LightCurve
from pixonbayes.io.reader import read_light_curve
from pixonbayes.io.spectra_reader import read_spectra

DAYS, ERROR = MJD - 59000, np.full(N, 0.02)


def body(*columns, delimiter=" "):
    return table(dict(enumerate(columns)), delimiter).split("\n", 1)[1]


@pytest.mark.parametrize(
    "unit", ["ms", "Ms", "ks", "wk", "fortnight", "a", "kyr", "h", "cs", "1000 s"]
)
def test_units_of_time_follow_astropy(read, unit):
    curve = read(table({f"time [{unit}]": (DAYS * u.day).to_value(unit), "flux": FLUX, "err": 0.1}))
    assert_allclose(curve.time, DAYS)
    assert codes(curve) == []


def test_a_unit_may_end_a_name_and_unknown_ones_are_doubted(read):
    assert_allclose(read(table({"time_Ms": DAYS * 0.0864, "flux": FLUX, "err": 0.1})).time, DAYS)
    for unit in ("orbits", "frames"):
        assert codes(read(table({f"time ({unit})": DAYS, "f": FLUX, "e": 0.1}))) == [
            "units-unclear"
        ]


HOURS = DAYS * 24
UNIT_ROWS = {
    "ipac": "\\fixlen = T\n|time|V|err|\n|real|real|real|\n|h|mag|mag|\n" + body(HOURS, MAG, ERROR),
    "aastex": "\\tablehead{\n\\colhead{Time} &\n\\colhead{$V$} &\n\\colhead{Error} \\\\\n"
    "\\colhead{(hr)} & \\colhead{(mag)} &\n\\colhead{(mag)}}\n\\startdata\n"
    + body(HOURS, MAG, ERROR, delimiter=" & ").replace("\n", " \\\\\n")
    + "\\enddata\n",
    "latex": "Time & V & Error \\\\\n(1) & (2) & (3) \\\\\n(h) & (mag) & \\\\\n"
    + body(HOURS, MAG, ERROR, delimiter="&"),
    "vizier": "Time\tV\te_V\nh\tmag\tmag\n---\t---\t---\n"
    + body(HOURS, MAG, ERROR, delimiter="\t"),
    "comments": "# time V err\n# (h) (mag) (mag)\n" + body(HOURS, MAG, ERROR),
    "millimagnitudes": "t V err\nh mag mmag\n" + body(HOURS, MAG, 1e3 * ERROR),
}


@pytest.mark.parametrize("form", UNIT_ROWS)
def test_rows_of_units(read, form):
    curve = read(UNIT_ROWS[form])
    assert_allclose([curve.time, curve.flux, curve.error], [DAYS, MJY, 0.92103 * MJY * ERROR], 1e-4)
    assert codes(curve) == ["magnitudes-converted"]


def test_an_error_is_converted_to_the_unit_of_its_flux(read):
    curve = read(table({"time": DAYS, "flux [Jy]": FLUX, "err [mJy]": 100}))
    assert_allclose(curve.error, 0.1)


@pytest.mark.parametrize(
    ("unit", "keywords", "time"),
    [
        ("s", {"MJDREF": 58000.0}, (MJD - 58000) * 86400),
        (None, {"MJDREFI": 58000, "MJDREFF": 0.5, "TIMEZERO": 43200}, (MJD - 58001) * 86400),
        (None, {"MJDREF": 58000.0, "TIMEUNIT": "d", "TIMEZERI": 7, "TIMEZERF": 0.5}, MJD - 58007.5),
        ("d", {"JDREF": 2459000.5}, MJD - 59000),
        ("BJD - 2457000, days", {"BJDREFI": 2457000, "TIMEUNIT": "d"}, JD - 2457000),
    ],
)
@pytest.mark.parametrize("where", [0, 1])
def test_fits_time_keywords(read, unit, keywords, time, where):
    columns = [("TIME", unit, time), ("RATE", None, FLUX), ("ERROR", None, ERROR)]
    rows = fits.BinTableHDU.from_columns(
        [fits.Column(n, "D", one, array=a) for n, one, a in columns]
    )
    units, file = fits.HDUList([fits.PrimaryHDU(), rows]), io.BytesIO()
    units[where].header.update(keywords)
    units.writeto(file)
    curve = read(file.getvalue())
    assert ("units-unclear" in codes(curve)) == (unit is None and "TIMEUNIT" not in keywords)
    assert_allclose(curve.time + curve.time_origin, JD, rtol=0, atol=1e-6)


@pytest.mark.parametrize("form", ["fits", "ascii.ecsv", "parquet"])
def test_what_astropy_writes(tmp_path, form):
    source = QTable({"time": Time(JD, format="jd"), "V": MAG * u.mag, "err": ERROR * u.mag})
    source.write(tmp_path / "table", format=form)
    curve = read_light_curve(tmp_path / "table")
    assert_allclose([curve.time, curve.flux], [MJD, MJY], rtol=1e-4)
    assert_allclose(curve.time + curve.time_origin, JD, rtol=0, atol=1e-6)


def test_a_votable_states_its_origin(read):
    file = io.BytesIO()
    Table({"time": DAYS, "flux": FLUX, "error": ERROR}).write(file, format="votable")
    system = '<TIMESYS ID="t" timeorigin="2459000.5" timescale="TCB" refposition="BARYCENTER"/>'
    text = file.getvalue().decode().replace("<TABLE>", system + "<TABLE>")
    assert read(text.replace('name="time"', 'name="time" ref="t"')).time_origin == 2459000.5


@pytest.mark.parametrize("make", [LightCurve, lambda *arrays: read_light_curve(arrays)])
def test_quantities_in_magnitudes_and_dex(make):
    for unit in (u.mag, u.ABmag):
        curve = make(DAYS, MAG * unit, 1e3 * ERROR * u.mmag)
        assert_allclose(curve.flux, (MAG * u.ABmag).to_value(u.mJy))
        assert_allclose(curve.error / curve.flux, 0.921034 * ERROR, rtol=1e-6)
    curve = make(DAYS, np.log10(FLUX) * u.dex(u.erg / u.s), ERROR * u.dex)
    assert_allclose([curve.flux, curve.error], [FLUX, 2.302585 * FLUX * ERROR], rtol=1e-6)
    assert codes(curve) == ["dex-converted"]


def test_logarithms_are_converted_only_if_their_base_is_known(read):
    columns = {"t": DAYS, "logF [dex]": np.log10(FLUX), "err": ERROR}
    assert_allclose(read(table(columns)).flux, FLUX)
    assert codes(read(table(columns).replace(" [dex]", ""))) == ["units-unclear"]
    with pytest.raises(InputError, match="both in magnitudes"):
        LightCurve(DAYS, FLUX, ERROR * u.mag)


@pytest.mark.parametrize(("unit", "notices"), [(u.nm, []), (None, ["units-unclear"])])
def test_the_line_centre_may_be_a_quantity(unit, notices):
    wavelength = np.array([4850.0, 4861.0, 4872.0])
    flux = np.outer(FLUX, [1, 2, 1])
    axis = (wavelength * u.AA).to(unit) if unit else wavelength
    spectra = read_spectra((DAYS, axis, flux, flux / 50), line_centre=0.4861 * u.um)
    assert_allclose(spectra.velocity, [-678.4, 0, 678.4], atol=0.1)
    assert codes(spectra) == notices
    with pytest.raises(InputError, match="converts to"):
        read_spectra((DAYS, axis, flux, flux / 50), line_centre=3 * u.s)


@pytest.mark.parametrize(
    ("heading", "time", "origin"),
    [
        ("HJD", JD, 0),
        ("mjd_obs", MJD, 2400000.5),
        ("time (MJD)", MJD, 2400000.5),
        ("HJD-2450000", JD - 2450000, 2450000),
        ("JD (-2400000)", JD - 2400000, 2400000),
        ("MJD-50000", MJD - 50000, 2450000.5),
        ("date", [f"2020-06-{day:02d}" for day in range(1, N + 1)], 2400000.5),
        ("HJD", MJD, 2400000),
        ("B.J.D.", MJD, 2400000),
        ("Modified Julian Date", MJD, 2400000.5),
        ("HJD", JD - 2450000, None),
        ("MJD", DAYS, None),
        ("time", MJD, None),
    ],
)
def test_an_origin_is_known_if_heading_and_values_agree(read, heading, time, origin):
    assert read(table({heading: time, "flux": FLUX, "err": 0.1})).time_origin == origin
