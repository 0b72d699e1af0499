"""Times that take more than one cell or keyword to tell."""

import datetime
import io

import numpy as np
import pandas as pd
import pytest
from astropy.io import fits
from astropy.table import Table
from astropy.time import Time
from numpy.testing import assert_allclose
from tables import FLUX, JD, MJD, N, codes, table

from pixonbayes._runtime.messages import InputError
from pixonbayes.data.light_curve import LightCurve
from pixonbayes.io.reader import read_light_curve

HOURS = 1.5 + 1.75 * np.arange(N)
WHEN = np.floor(MJD) + HOURS / 24
MOMENTS = Time(WHEN + 1e-9, format="mjd").to_datetime()
VALUES = {"flux": FLUX, "error": 0.1}


def spelt(form):
    return [moment.strftime(form) for moment in MOMENTS]


def assert_times(curve, mjd):
    assert_allclose(curve.time + curve.time_origin - 2400000.5, mjd, rtol=0, atol=1e-6)
    assert (list(curve.flux), curve.labels, codes(curve)) == (list(FLUX), None, [])


DATE = spelt("%Y-%m-%d")
SPLIT_TIMES = {
    "time": {"date": DATE, "time": spelt("%H:%M:%S")},
    "UT first": {"UT": spelt("%H:%M"), "RA": "12:30:00", "Date": DATE},
    "FITS's names": {"exptime": "00:05:00", "DATE-OBS": DATE, "TIME-OBS": spelt("%H:%M:%S.0")},
    "twelve hours": {"date": DATE, "time": spelt("%I:%M %p")},
    "hours and minutes": {"date": DATE, "UTC": spelt("%Hh%Mm")},
    "decimal hours": {"date": DATE, "UT": HOURS},
    "whole MJD": {"MJD": np.floor(MJD), "UT": spelt("%H:%M:%S")},
    "JD at midnight": {"JD": np.floor(MJD) + 2400000.5, "UT": spelt("%H:%M:%S")},
    "full MJD": {"MJD": WHEN, "date": DATE, "UT": spelt("%H:%M:%S")},
    "calendar": {"year": spelt("%Y"), "month": spelt("%m"), "day": spelt("%d"), "hour": HOURS},
}


@pytest.mark.parametrize("delimiter", [",", " "])
@pytest.mark.parametrize("case", SPLIT_TIMES)
def test_the_time_of_day_beside_a_date(read, case, delimiter):
    assert_times(read(table(SPLIT_TIMES[case] | VALUES, delimiter)), WHEN)


def test_the_time_of_day_in_a_workbook_a_frame_and_without_a_header(read):
    clocks = [datetime.time(one.hour, one.minute) for one in MOMENTS]
    frame, file = pd.DataFrame({"Date": pd.to_datetime(DATE), "UT": clocks} | VALUES), io.BytesIO()
    frame.to_excel(file, index=False)
    assert_times(read(file.getvalue()), WHEN)
    assert_times(read_light_curve(frame, columns=["Date", "flux", "error"]), WHEN)
    assert_times(read(frame.to_csv(header=False, index=False)), WHEN)


def test_the_time_of_day_beside_a_spreadsheets_count_of_days(read):
    curve = read(table({"date": np.floor(MJD) - 15018, "time": spelt("%H:%M")} | VALUES))
    assert_allclose(curve.time, WHEN - 15018, rtol=0, atol=1e-6)


def test_a_time_of_day_in_an_unknown_form_is_refused(read):
    with pytest.raises(InputError, match="column UT seems to hold the time of day"):
        read(table({"date": DATE, "UT": spelt("%H%M%S")} | VALUES))


def fits_file(time, unit=None, form="D", name="TIME", **keywords):
    columns = [fits.Column(name, form, unit, array=time), fits.Column("RATE", "D", array=FLUX)]
    unit = fits.BinTableHDU.from_columns([*columns, fits.Column("ERROR", "D", array=FLUX / 50)])
    unit.header.update(keywords)
    unit.writeto(file := io.BytesIO())
    return file.getvalue()


DAYS = MJD - 59000
KEYWORDS = {
    "starts": fits_file((DAYS - 1.5) * 86400, "s", TIMEPIXR=0.0, TIMEDEL=259200.0, MJDREF=59000),
    "ends": fits_file(DAYS + 1.5, TIMEPIXR=1.0, TIMEDEL=3.0, TIMEUNIT="d", MJDREF=59000),
    "middles": fits_file(DAYS, "d", TIMEDEL=3.0, TIMEUNIT="d", MJDREF=59000),
    "starts as MJD": fits_file(MJD - 1.5, name="MJD", TIMEPIXR=0.0, TIMEDEL=3.0, TIMEUNIT="d"),
    "an offset in seconds": fits_file(DAYS - 0.5, "d", TIMEOFFS=43200.0, MJDREF=59000),
    "an offset in days": fits_file(24 * DAYS - 48, "h", TIMEOFFS=2.0, TIMEUNIT="d", MJDREF=59000),
    "two parts": fits_file(np.c_[np.round(JD), JD - np.round(JD)], "d", "2D", JDREF=0.0),
}


@pytest.mark.parametrize("case", KEYWORDS)
def test_fits_keywords_from_a_path_and_through_astropy(read, case):
    source = Table.read(io.BytesIO(KEYWORDS[case]))
    before = source.copy()
    assert_times(read(KEYWORDS[case]), MJD)
    assert_times(read_light_curve(source), MJD)
    assert np.array_equal(source.as_array(), before.as_array())


def test_a_column_with_its_own_scale(read):
    axis = {"TCTYP1": "TT", "TCUNI1": "h", "TCRVL1": 6.0, "TCDLT1": 72.0, "TCRPX1": 1.0}
    assert_times(read(fits_file(np.arange(1, N + 1), form="J", MJDREF=59000, **axis)), MJD)


def test_a_table_whose_times_the_user_has_converted_keeps_them():
    source = Table({"TIME": MJD, "flux": FLUX, "error": FLUX / 50})
    source.meta |= {"MJDREF": 51910.0, "TIMEUNIT": "s"}
    assert list(read_light_curve(source).time) == list(MJD)


def test_blank_keywords_leave_the_unit_to_the_heading():
    source = Table({"time_h": 24 * DAYS, "flux": FLUX, "error": FLUX / 50})
    source.meta |= {"MJDREF": None, "TIMEPIXR": "", "TIMEZERO": [], 3: "notes"}
    assert_allclose(read_light_curve(source).time, DAYS)


@pytest.mark.parametrize(("unit", "per_day"), [("d", 1), ("s", 86400), ("yr", 1 / 365.25)])
def test_a_votables_origin_holds_in_any_unit(read, unit, per_day):
    fields = f'<FIELD name="obs_time" datatype="double" unit="{unit}" ref="clock"/>'
    fields += '<FIELD name="flux" datatype="double"/><FIELD name="error" datatype="double"/>'
    cells = zip((JD - 2458000) * per_day, FLUX, strict=True)
    rows = "".join(f"<TR><TD>{time}</TD><TD>{flux}</TD><TD>0.1</TD></TR>" for time, flux in cells)
    text = '<VOTABLE version="1.4"><RESOURCE><TIMESYS ID="clock" timeorigin="2458000" '
    text += f'timescale="TT" refposition="GEOCENTER"/><TABLE>{fields}<DATA><TABLEDATA>{rows}'
    assert_times(read(text + "</TABLEDATA></DATA></TABLE></RESOURCE></VOTABLE>"), MJD)


@pytest.mark.parametrize(("time", "expected"), [(JD, ["times-rounded"]), (MJD, [])])
def test_single_precision_is_doubted_where_it_rounds_much(read, time, expected):
    single = time.astype(np.float32)
    frame = pd.DataFrame({"time": single} | VALUES)
    curves = read(fits_file(single, form="E", name="JD")), read(frame.to_parquet())
    for curve in (*curves, LightCurve(single, FLUX, FLUX / 50)):
        assert codes(curve) == expected
        assert all("to 0.25 d" in notice.message for notice in curve.notices)
