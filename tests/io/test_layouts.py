"""Layouts whose plain reading would shift a lag, or refuse a sound file."""

import io

import astropy.units as u
import numpy as np
import pandas as pd
import pytest
from astropy.io import fits
from astropy.table import Table
from astropy.time import Time
from astropy.timeseries import BinnedTimeSeries
from numpy.testing import assert_allclose
from tables import FLUX, MAG, MJD, N, alternating, codes, dropped, said, table

import pixonbayes as pb

CURVE = {"mjd": MJD, "flux": FLUX, "flux_err": np.full(N, 0.1)}


def saved(write, **options):
    file = io.BytesIO()
    write(file, **options)
    return file.getvalue()


def fits_file(**tables):
    units = [fits.BinTableHDU(Table(columns), name=name) for name, columns in tables.items()]
    return saved(fits.HDUList([fits.PrimaryHDU(), *units]).writeto)


def assert_times(curve, expected):
    assert_allclose(curve.time, expected, rtol=0, atol=1e-6)


@pytest.mark.parametrize(
    "header",
    [
        "mjd_cont,cont,cont_err,mjd_hbeta,hbeta,hbeta_err",
        "MJD,cont,cont_err,MJD_hbeta,hbeta,hbeta_err",
        "MJD,cont,cont_err,MJD,hbeta,hbeta_err",
        "MJD,cont,cont_err,MJD.1,hbeta,hbeta_err",
        "t1,cont,cont_err,t2,hbeta,hbeta_err",
        "contMJD,cont,e_cont,hbetaMJD,hbeta,e_hbeta",
    ],
)
@pytest.mark.parametrize("later", [0.9, 1.0, 7.3])
def test_curves_side_by_side_keep_their_own_times(read, header, later):
    rows = table(dict(enumerate([MJD, FLUX, 0.1, MJD + later, FLUX / 2, 0.05]))).split("\n", 1)[1]
    assert_times(read(f"{header}\n{rows}", "@cont"), MJD)
    assert_times(read(f"{header}\n{rows}", "@hbeta"), MJD + later)


def test_names_tie_times_to_fluxes_in_any_order(read):
    columns = {"t_b": MJD + 1, "t_a": MJD, "f_a": FLUX, "f_b": FLUX, "e_f_a": 0.1, "e_f_b": 0.1}
    assert_times(read(table(columns), "@f_b"), MJD + 1)
    assert_times(read(table(columns), "@f_a"), MJD)


@pytest.mark.parametrize(
    "edges",
    ["mjd mjd_stop", "time_min time_max", "TSTART TSTOP", "MJD_start MJD_end", "start stop"],
)
def test_bins_are_read_at_their_middles(read, edges):
    start, stop = edges.split()
    text = table({start: MJD, stop: MJD + 2, "flux": FLUX, "err": 0.1})
    assert_times(read(text), MJD + 1)
    assert codes(read(text)) == []
    assert_times(read(text, columns=[start, "flux", "err"]), MJD)


def test_times_that_are_not_starts_stay_as_they_are(read):
    assert_times(read(table({"mjd_start": MJD - 0.2, "mjd_stop": MJD + 1} | CURVE)), MJD)
    assert_times(read(table(CURVE | {"mjd_max": MJD[-1]})), MJD)
    assert_times(read(table({"time_min": MJD * 1440, "flux": FLUX, "err": 0.1})), MJD)


def test_a_binned_time_series_is_read_at_its_centres(read):
    data = {"flux": FLUX, "flux_err": CURVE["flux_err"]}
    series = BinnedTimeSeries(
        time_bin_start=Time(MJD, format="mjd"), time_bin_size=48 * u.hour, data=data
    )
    text = io.StringIO()
    series.write(text, format="ascii.ecsv")
    for curve in (pb.read_light_curve(series), read(text.getvalue())):
        assert_times(curve, series.time_bin_center.mjd)
        assert curve.time_origin == 2_400_000.5


@pytest.mark.parametrize("note", ["HJD-2400000.5", "Heliocentric Julian Date - 2,400,000.5"])
def test_an_origin_may_stand_in_a_description_or_a_comment(read, note):
    columns = {"HJD": MJD, "flux": FLUX, "e_flux": CURVE["flux_err"]}
    source = Table(columns, descriptions={"HJD": note})
    assert pb.read_light_curve(source).time_origin == 2_400_000.5
    assert read(f"# Times are {note}\n{table(columns)}").time_origin == 2_400_000.5
    assert read(table(columns)).time_origin == 2_400_000


@pytest.mark.parametrize("name", ["zp", "ZEROPT", "zero_point"])
def test_counts_are_brought_to_one_zero_point_and_calibrated_fluxes_are_not(read, name):
    points = np.array(alternating(25.2, 25.0))
    gain = 10 ** (0.4 * (points - 25))
    curve = read(table(CURVE | {"flux": FLUX * gain, name: points, "zpsys": "ab"}))
    assert_allclose([curve.flux, curve.error], [FLUX, 0.1 / gain])
    assert curve.labels is None
    assert_allclose(read(table(CURVE | {name: points})).flux, FLUX)
    assert codes(read(table(CURVE | {name: 25 + np.arange(N) / 200}))) == ["units-unclear"]


def test_exact_copies_count_once_and_repeated_times_stay(read):
    frame = pd.DataFrame(CURVE)
    curve = read(pd.concat([frame] * 3, ignore_index=True).to_csv())
    assert_allclose([curve.flux, curve.error], [FLUX, CURVE["flux_err"]])
    assert codes(curve) == ["rows-dropped"]
    assert "24 of 36 rows that are exact copies" in said(curve)
    assert len(pb.read_light_curve(pd.concat([frame, frame.assign(flux=FLUX + 0.01)]))) == 2 * N


@pytest.mark.parametrize("bands", ["F275W F336W", "sdssg sdssr", "lsst::g lsst::r", "blue red"])
def test_merged_bands_are_noted_however_they_are_spelt(read, bands):
    text = table(CURVE | {"band": alternating(*bands.split())})
    assert codes(read(text)) == ["bands-merged"]


def workbook(**sheets):
    file = io.BytesIO()
    with pd.ExcelWriter(file) as book:
        for name, columns in sheets.items():
            pd.DataFrame(columns).to_excel(book, sheet_name=name, index=False)
    return file.getvalue()


@pytest.mark.parametrize("write", [fits_file, workbook])
def test_an_extension_or_a_sheet_is_picked_by_name_or_position(read, write):
    good_times = {"START": MJD, "STOP": MJD + 1}
    content = write(GTI=good_times, CONT=CURVE, HBETA=CURVE | {"flux": FLUX / 2})
    for selector, share in {"@hbeta": 2, "@2": 2, "@CONT": 1, "@1": 1}.items():
        assert_allclose(read(content, selector).flux, FLUX / share)
        assert codes(read(content, selector)) == []
    assert "CONT, HBETA" in said(read(content))
    assert codes(read(write(RATE=CURVE, GTI=good_times))) == []


def test_bands_in_one_cell_are_picked_by_position(read):
    rates = np.outer(FLUX, [1, 0.5, 0.25])
    content = fits_file(RATE={"TIME": MJD, "RATE": rates, "RATE_ERR": rates / 100})
    curve = read(content, "@3")
    assert_allclose([curve.time, curve.flux, curve.error], [MJD, FLUX / 4, FLUX / 400])
    with pytest.raises(pb.InputError, match="holds 3 curves"):
        read(content)


@pytest.mark.parametrize("layout", ["list", "records"])
@pytest.mark.parametrize("name", ["lc", "epochs"])
def test_nested_curves_are_read_and_not_their_objects_means(read, layout, name):
    curves = [pd.DataFrame(CURVE | {"flux": FLUX * n}).to_dict(layout) for n in (1, 2)]
    frame = pd.DataFrame({"objectId": [7, 8, 9], "flux": 5.0, "flux_err": 1, name: [*curves, None]})
    assert_allclose(read(frame.to_parquet(), "@8").flux, 2 * FLUX)
    assert_allclose(pb.read_light_curve(frame[:1]).flux, FLUX)
    with pytest.raises(pb.InputError, match=r"2 objects.*7, 8"):
        pb.read_light_curve(pd.read_parquet(io.BytesIO(frame.to_parquet())))


def test_a_failed_frame_is_dropped_but_a_count_of_zero_is_not(read):
    zeros = {"flux": {4: 0}, "flux_err": {4: 0}}
    assert dropped(read(table(CURVE, **zeros))) == [4]
    with pytest.raises(pb.InputError, match="line 6: the error is 0"):
        read(table(CURVE | {"flux": alternating(1, 4), "flux_err": alternating(1, 2)}, **zeros))


@pytest.mark.parametrize("filtered", ["KSPSAP_FLUX", "DET_FLUX"])
def test_a_detrended_flux_lends_only_its_errors(read, filtered):
    columns = {"TIME": MJD, "CADENCENO": 5000 + np.arange(N), "SAP_FLUX": FLUX / 10}
    text = table(columns | {filtered: alternating(1.001, 0.999), f"{filtered}_ERR": 0.002})
    for curve in (read(text), read(text, "@SAP_FLUX")):
        assert_allclose([curve.flux, curve.error], [FLUX / 10, [0.002] * N])
    assert read(text, f"@{filtered}").flux[0] == 1.001


@pytest.mark.parametrize(("yes", "no"), [(True, False), ("yes", "no"), ("T", "F"), (1, 0)])
def test_a_non_detection_is_dropped_and_truth_values_are_no_telescopes(read, yes, no):
    curve = read(table(CURVE | {"detected": yes}, detected={5: no}, flux={5: 14}))
    assert (dropped(curve), codes(curve)) == ([5], ["rows-dropped"])
    other = read(table(CURVE | {"clear": yes}, clear={5: no}, flux={5: 19}))
    assert "groups-disagree" not in codes(other)


def test_the_error_whose_name_matches_best_is_taken(read):
    columns = {"JD": MJD, "rel_flux_T1_n": FLUX, "rel_flux_T1": FLUX / 2}
    text = table(columns | {"rel_flux_err_T1": 0.004, "rel_flux_err_T1_n": 0.008})
    assert read(text, "@rel_flux_T1").error[0] == 0.004
    assert read(text, "@rel_flux_T1_n").error[0] == 0.008


def test_fluxes_that_look_like_magnitudes_can_be_declared(read):
    text = table({"t": MJD, "V": MAG, "err": 0.01})
    assert "--no-magnitudes" in said(read(text))
    assert codes(read(text, magnitudes=False)) == []
    assert codes(read(text.replace("V", "mag"), magnitudes=False)) == ["units-unclear"]


def test_quoted_cells_keep_their_rows(read):
    text = table({"frame": [f'"#{n}"' for n in range(N)]} | CURVE, frame={3: '"thin\ncloud"'})
    assert_allclose(read(text).flux, FLUX)
    assert read(text).labels is None


@pytest.mark.parametrize("encoding", ["cp1252", "utf-8", "utf-16-le", "utf-32"])
@pytest.mark.parametrize("title", ["", "# Å\n", "# München, 5100 Å\n"])
def test_signs_beyond_ascii_survive_any_encoding(read, encoding, title):
    rows = "".join(f"{time} {flux} ± 0.1\n" for time, flux in zip(MJD, FLUX, strict=True))
    curve = read(f"{title}MJD flux[µJy] error\n{rows}".encode(encoding))
    assert_allclose([curve.flux, curve.error], [FLUX, CURVE["flux_err"]])
    assert curve.reading.unit == "µJy"


def test_ipac_rows_that_left_their_bars_lose_no_digits(read):
    rows = "".join(f"{time} {flux} 0.1\n" for time, flux in zip(MJD, FLUX, strict=True))
    assert_allclose(read(f"|mjd|flux|err|\n|real|real|real|\n{rows}").flux, FLUX)
