import io
import json

import numpy as np
import pandas as pd
import pytest
from astropy.table import Table
from numpy.testing import assert_allclose
from tables import FLUX, JD, MAG, MJD, MJY, N, alternating, codes, dropped, said, table

from pixonbayes._runtime.messages import InputError
from pixonbayes.io.reader import read_light_curve, read_light_curves

ZTF = {
    "oid": 686103400034440, "expid": np.arange(N), "hjd": JD, "mjd": MJD, "mag": MAG,
    "magerr": 0.012, "catflags": 0, "filtercode": "zg", "ra": 10.0, "dec": 20.0, "field": 686,
    "ccdid": 3, "qid": 4, "clrcoeff": -FLUX / 100, "clrcounc": 3e-5,
}  # fmt: skip
ALERTS = {"oid": "ZTF18a", "mjd": MJD, "fid": 1, "magpsf": MAG, "sigmapsf": 0.05, "isdiffpos": "t"}
FORCED = {
    "index": np.arange(N), "field": 686, "filter": "ZTF_g", "infobitssci": 0, "zpdiff": 26.0,
    "jd": JD, "forcediffimflux": 100 * FLUX, "forcediffimfluxunc": 40.0, "procstatus": 0,
}  # fmt: skip
ATLAS = {
    "MJD": MJD, "m": MAG, "dm": 0.015, "uJy": 1e3 * MJY, "duJy": 20, "F": "o", "err": 0,
    "chi/N": 1.2, "RA": 10.0, "Dec": 20.0, "x": 500 + FLUX, "y": 700 - FLUX, "maj": 2.1, "min": 2.0,
    "phi": 3.0, "apfit": -0.4, "mag5sig": 19.5, "Sky": 20.4,
    "Obs": alternating("01a59000o0618o", "02a59000o0716o"),
}  # fmt: skip
SKY_PATROL = {
    "JD": JD, "Flux": MJY, "Flux Error": 0.04, "Mag": MAG, "Mag Error": 0.03, "Limit": 17.5,
    "FWHM": 1.5, "Filter": "g", "Quality": "G", "Camera": alternating("bG", "bg"),
}  # fmt: skip
GAIA_DAYS = JD - 2_455_197.5
GAIA = {
    "source_id": 1234567890123456789, "transit_id": np.arange(N), "band": "G", "time": GAIA_DAYS,
    "mag": MAG, "flux": FLUX, "flux_error": 0.1, "rejected_by_photometry": False,
    "rejected_by_variability": False, "other_flags": 1,
}  # fmt: skip
PS1 = {
    "objID": 132001234567891234, "filterID": 2, "obsTime": MJD, "psfFlux": FLUX, "psfFluxErr": 0.1,
    "psfQfPerfect": 0.99, "infoFlag": 102760453,
}  # fmt: skip
RUBIN = {
    "diaObjectId": 611255759837069401, "band": "g", "expMidptMJD": MJD, "psfDiffFlux": FLUX - 10,
    "psfDiffFluxErr": 0.1, "psfFlux": FLUX, "psfFluxErr": 0.1, "psfFlux_flag": False,
    "psfDiffFlux_flag": False, "pixelFlags_saturatedCenter": False,
}  # fmt: skip
WISE = {
    "ra": 10.0, "dec": 20.0, "w1mpro": MAG, "w1sigmpro": 0.02, "w2mpro": MAG - 1, "w2sigmpro": 0.03,
    "cc_flags": "0000", "ph_qual": "AA", "moon_masked": "00", "qual_frame": 10, "qi_fact": 1.0,
    "saa_sep": 30.0, "mjd": MJD,
}  # fmt: skip
PYPETAL = {"x": MJD, "y": FLUX, "yerr": 0.1, "mask": False}

# Each archive's columns, what to pick, the flux that they hold, and cells that spoil rows 2 and 5.
CASES = {
    "ztf": (ZTF, "", MJY, {"catflags": {2: 32768, 5: 1}}),
    "ztf-alerts": (ALERTS | {"nbad": 0}, "", MJY, {"nbad": {2: 1, 5: 3}}),
    "ztf-forced": (
        FORCED,
        "",
        100 * FLUX,
        {"procstatus": {2: 59, 3: 57, 4: 56}, "infobitssci": {5: 2**25}},
    ),
    "atlas": (ATLAS, "", 1e3 * MJY, {"err": {2: 1}, "mag5sig": {5: 4.0}}),
    "asas-sn": (SKY_PATROL, "", MJY, {"Quality": {2: "B", 5: "B"}}),
    "gaia": (
        GAIA,
        "",
        FLUX,
        {"rejected_by_photometry": {2: True}, "rejected_by_variability": {5: True}},
    ),
    "pan-starrs": (PS1, "", FLUX, {"psfQfPerfect": {2: 0.4}, "infoFlag": {5: 102760453 | 0x1000}}),
    "rubin": (
        RUBIN,
        "",
        FLUX - 10,
        {
            "psfFlux_flag": {3: True},
            "psfDiffFlux_flag": {2: True},
            "pixelFlags_saturatedCenter": {5: True},
        },
    ),
    "wise": (WISE, "@W1", MJY, {"qual_frame": {2: 0}, "moon_masked": {3: "01", 5: "10"}}),
    "pypetal": (PYPETAL, "", FLUX, {"mask": {2: True, 5: True}}),
}
FORMS = ["csv", "tabs", "ipac", "votable", "fits", "ascii.ecsv", "parquet", "xlsx", "json"]


def exported(text, form, tmp_path):
    """Return CSV text as another program would export it."""
    if form in ("csv", "tabs"):
        return text.replace(",", "\t" if form == "tabs" else ",")
    frame, path = pd.read_csv(io.StringIO(text)), tmp_path / f"export.{form}"
    if form == "json":
        return frame.to_json(orient="records")
    if form in ("parquet", "xlsx"):
        frame.to_parquet(path) if form == "parquet" else frame.to_excel(path, index=False)
    else:
        frame.columns = [name.replace(" ", "_").replace("/", "_") for name in frame.columns]
        Table.from_pandas(frame).write(path, format=form.replace("ipac", "ascii.ipac"))
    return path.read_bytes()


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("archive", CASES)
def test_each_archive_in_each_form(read, tmp_path, archive, form):
    columns, pick, flux, spoilt = CASES[archive]
    content = exported(table(columns, **spoilt), form, tmp_path)
    curve = read(content, pick)
    assert_allclose(curve.flux, np.delete(flux, [2, 5]), rtol=1e-4)
    assert (curve.reading.format, curve.reading.rows, curve.reading.kept) == (archive, N, N - 2)
    assert f"dropped 2 of {N} rows that the archive flags" in said(curve)
    assert not {"units-unclear", "flags-ignored", "columns-assumed"} & set(codes(curve))
    if archive != "pypetal":
        assert_allclose(curve.time + curve.time_origin, np.delete(JD, [2, 5]), rtol=0, atol=1e-6)
    kept = read(content, pick, keep_flagged=True, format=archive)
    assert (len(kept), "flags-ignored" in codes(kept)) == (N, True)


@pytest.mark.parametrize(
    ("columns", "name", "labels", "alias"),
    [
        (ZTF, "filtercode", ("zg", "zr"), "r"),
        (ALERTS, "fid", (1, 2), "r"),
        (FORCED, "filter", ("ZTF_g", "ZTF_r"), "r"),
        (ATLAS, "F", ("c", "o"), "o"),
        (SKY_PATROL, "Filter", ("V", "g"), "g"),
        (GAIA, "band", ("G", "BP"), "BP"),
        (PS1, "filterID", (2, 5), "y"),
        (RUBIN, "band", ("g", "i"), "i"),
    ],
)
def test_bands_are_not_merged_even_if_they_agree(read, columns, name, labels, alias):
    content = table(columns | {name: alternating(*labels)})
    with pytest.raises(InputError, match=f"2 bands in column {name}: {labels[0]}, {labels[1]}"):
        read(content)
    assert list(read(content, f"@{alias}").time) == list(read(content, "@all").time[1::2])
    assert len(read(content, f"@{labels[1]}")) == N / 2


def test_an_absent_numbered_band_is_not_taken_for_a_position(read):
    with pytest.raises(InputError, match="no curve '1'"):
        read(table(PS1 | {"filterID": alternating(2, 3)}), "@1")


@pytest.mark.parametrize("form", ["csv", "fits", "parquet"])
@pytest.mark.parametrize(
    ("columns", "name"), [(ZTF, "oid"), (GAIA, "source_id"), (PS1, "objID"), (RUBIN, "diaObjectId")]
)
def test_objects_whose_numbers_differ_in_the_last_digit(read, tmp_path, columns, name, form):
    first = columns[name]
    content = exported(table(columns | {name: alternating(first, first + 1)}), form, tmp_path)
    for pick in ("", "@all"):
        with pytest.raises(InputError, match=f"2 objects in column {name}: {first}, {first + 1}"):
            read(content, pick)
    assert len(read(content, f"@{first + 1}")) == N / 2


def test_one_ztf_source_in_two_fields_is_one_object(read):
    fields = ZTF | {"oid": alternating(6861, 17301), "field": alternating(686, 1730)}
    assert list(read(table(fields)).labels) == alternating("6861", "17301")
    with pytest.raises(InputError, match="2 objects"):
        read(table(fields | {"dec": alternating(20.0, 20.001)}))


def test_ztf_bulk_files_hold_an_array_in_each_cell(read):
    row = {"filterid": 1, "hmjd": MJD, "mag": MAG, "magerr": np.full(N, 0.01)}
    frame = pd.DataFrame([row | {"objectid": n, "catflags": np.arange(N) // 10} for n in (71, 72)])
    assert dropped(read(frame.to_parquet(), "@72")) == [10, 11]


@pytest.mark.parametrize("negative", ["f", "0", "-1"])
def test_an_alert_fainter_than_its_reference_is_negative(read, negative):
    curve = read(table(ALERTS, isdiffpos={4: negative}, magpsf={7: ""}))
    assert_allclose(curve.flux, np.delete(np.where(np.arange(N) == 4, -MJY, MJY), 7), rtol=1e-4)
    assert np.all(curve.error > 0)


def test_alert_packets_repeat_their_history(read):
    epochs = [
        {"jd": t, "fid": 1, "magpsf": m, "sigmapsf": 0.05} for t, m in zip(JD, MAG, strict=True)
    ]
    packets = [
        {"objectId": "a", "candidate": epochs[n], "prv_candidates": epochs[:n]} for n in (7, 11)
    ]
    assert_allclose(read(json.dumps(packets)).flux, MJY, rtol=1e-4)


def test_the_brokers_names(read):
    fink = {f"i:{name}": values for name, values in ALERTS.items()} | {"d:tag": "valid"}
    assert dropped(read(table(fink, **{"d:tag": {1: "badquality", 2: "upperlim"}}))) == [1, 2]
    alerce = ALERTS | {"magpsf_corr": MAG - 2.5, "sigmapsf_corr_ext": 0.02, "isdiffpos": -1}
    records = pd.read_csv(io.StringIO(table(alerce, sigmapsf_corr_ext={0: 100}))).to_dict("records")
    curve = read(json.dumps({"detections": records, "non_detections": []}), "@magpsf_corr")
    assert_allclose(curve.flux, 10 * MJY[1:], rtol=1e-4)


@pytest.mark.parametrize("columns", [None, ["jd", "forcediffimflux", "forcediffimfluxunc"]])
def test_forced_counts_are_put_on_one_zero_point(read, columns):
    text = table(
        FORCED,
        " ",
        zpdiff={3: 23.5},
        forcediffimflux={3: 10 * FLUX[3], 6: "null", 8: -99999},
        procstatus={1: "57,62", 9: "57,61"},
    )
    header, body = text.split("\n", 1)
    preamble = "# Requested JD start = 2458194.5 days\n# jd = Julian Date at start [days]\n"
    curve = read(f"{preamble} {header.replace(' ', ', ')}\n#\n{body}# -----\n", columns=columns)
    assert_allclose(curve.flux, 100 * np.delete(FLUX, [6, 8, 9]))
    assert_allclose(curve.error[2:5], [40, 400, 40])


def test_a_field_that_may_have_bad_pixels_is_kept_with_a_note(read):
    curve = read(table(FORCED | {"procstatus": [56] * 10 + [0] * 2}))
    assert (len(curve), codes(curve)) == (N, ["archive-note"])
    assert "10 rows of the file have procstatus 56" in said(curve)


@pytest.mark.parametrize(("lost", "doubted"), [(6, False), (7, True)])
def test_losing_over_half_the_rows_is_a_doubt(read, lost, doubted):
    rows = range(lost)
    for text in (
        table(ZTF, catflags=dict.fromkeys(rows, 1)),
        table({"t": MJD, "mag": MAG, "err": 0.02}, mag=dict.fromkeys(rows, ">17")),
        table({"t": MJD, "mag": MAG, "err": 0.02}, mag=dict.fromkeys(rows, "nan")),
    ):
        assert ("most-rows-dropped" in codes(read(text))) == doubted
    empty = dict.fromkeys(rows, "")
    wide = {"t": MJD, "cont": FLUX, "cont_err": 0.1, "Hb": FLUX, "Hb_err": 0.1}
    assert codes(read(table(wide, Hb=empty, Hb_err=empty), "@Hb")) == ["rows-dropped"]


@pytest.mark.parametrize(("form", "error"), [("csv", "e_mag"), ("json", "mag_unc")])
def test_alerces_forced_photometry_has_signs_and_fluxes_near_zero(read, tmp_path, form, error):
    columns = {"oid": "ZTF19b", "mjd": MJD, "fid": 1, "mag": MAG, error: 0.04, "isdiffpos": 1}
    # Rows 6 and 7 lie near zero flux with the usual error. Rows 8 and 9 have lost theirs.
    changes = {
        "isdiffpos": {1: -1, 2: -1},
        "mag": {6: 26, 7: 106, 8: 100, 9: 104},
        error: {6: 4e2, 7: 4e34, 8: 100},
    }
    curve = read(exported(table(columns, **changes), form, tmp_path))
    assert dropped(curve) == [8, 9]
    assert_allclose(curve.flux[:8], MJY[:8] * [1, -1, -1, 1, 1, 1, 0, 0], atol=1e-3)
    assert_allclose(curve.error, 0.053, rtol=0.2)


def rubin_alert(last):
    def source(row, **more):
        values = {"midpointMjdTai": MJD[row], "psfFlux": 500 * FLUX[row], "psfFluxErr": 90.0}
        return {"diaObjectId": 611255759837069401, "band": "r", **values, **more}

    return {
        "diaSourceId": last,
        "diaSource": source(last, isDipole=False),
        "prvDiaSources": [source(row, psfFlux=1.0, isDipole=True) for row in range(0, last, 3)],
        "prvDiaForcedSources": [source(row) for row in range(last)],
        "cutoutScience": "pixels" * 999,
    }


@pytest.mark.parametrize("form", ["json", "json of several", "parquet"])
def test_rubins_alerts_give_their_forced_history_once(read, form):
    packets = [rubin_alert(7), rubin_alert(N - 1)]
    text = json.dumps(packets[-1] if form == "json" else packets)
    curve = read(pd.DataFrame(packets).to_parquet() if form == "parquet" else text)
    assert_allclose([curve.time, curve.flux, curve.error], [MJD, 500 * FLUX, [90] * N])
    assert (curve.reading.unit, codes(curve)) == ("nJy", [])


def test_rubins_sources_as_lists_within_their_object(read):
    sources = {"midpointMjdTai": MJD, "psfFlux": FLUX, "psfFluxErr": FLUX / 50, "band": ["g"] * N}
    frame = pd.DataFrame([{"diaObjectId": 5, "diaSource": sources}])
    assert_allclose(read(frame.to_parquet()).flux, FLUX)


def test_rubins_ordinary_flags_pass_and_withdrawn_rows_go(read):
    ordinary = ["shape_flag", "isDipole", "dipoleFitAttempted", "pixelFlags_cr", "isNegative"]
    columns = RUBIN | dict.fromkeys(ordinary, alternating(True, False))
    assert codes(read(table(columns))) == []
    assert codes(read(table(columns | {"my_mask": alternating(0, 1)}))) == ["flags-ignored"]
    withdrawn = table(columns | {"timeWithdrawnMjdTai": ""}, timeWithdrawnMjdTai={4: 61100.5})
    assert dropped(read(withdrawn)) == [4]
    assert_allclose(read(withdrawn, "@psfFlux", keep_flagged=True).flux, FLUX)


@pytest.mark.parametrize("name", ["cam", "camera", "telescope"])
def test_sky_patrols_cameras_under_any_heading(read, name):
    columns = {"jd": JD, "flux": MJY, "flux_err": 0.04, name: alternating("bq", "bQ")}
    text = table(columns | {"asas_sn_id": 5})
    assert list(read(text).labels) == alternating("bq", "bQ")
    assert_allclose(read(text, "@bq").flux, MJY[::2])


def test_another_surveys_microjanskys_are_not_atlass(read):
    columns = {"mjd": MJD - 130, "filter": "z", "ujy": 1e3 * MJY, "dujy": 20}
    curve = read("#" + table(columns))
    assert (curve.reading.format, codes(curve)) == ("table", [])
    assert read(table(columns | {"filter": "c"})).reading.format == "atlas"


def test_uvots_history_counts_from_mission_time(read, tmp_path):
    met = (MJD - 51910) * 86400
    columns = {"MET": met, "TIME": met - met[0], "FILTER": "UVM2", "SSS_FACTOR": 1.0}
    columns |= {"AB_FLUX_AA": FLUX * 1e-15, "AB_FLUX_AA_ERR_STAT": 1e-16, "AB_FLUX_AA_ERR": 2e-16}
    content = exported(table(columns, SSS_FACTOR={3: -99.9}), "fits", tmp_path)
    for curve in (read(content), read(content, "@AB_FLUX_AA")):
        assert (dropped(curve), curve.time_origin) == ([3], 2400000.5)
        assert_allclose([curve.flux[0], curve.error[0]], [1e-14, 2e-16])


@pytest.mark.parametrize("form", ["votable", "fits"])
def test_gaias_transits_as_arrays_in_one_row(read, tmp_path, form):
    arrays = {
        "g_transit_time": GAIA_DAYS,
        "g_transit_flux": FLUX,
        "g_transit_flux_error": FLUX / 99,
    }
    arrays["variability_flag_g_reject"] = np.arange(N) == 2
    Table([{"source_id": 9, **arrays}]).write(tmp_path / "gaia", format=form)
    curve = read_light_curve(f"{tmp_path / 'gaia'}@G")
    assert (dropped(curve, GAIA_DAYS), curve.time_origin) == ([2], 2455197.5)
    assert_allclose(curve.flux, np.delete(FLUX, 2))


def test_atlas_magnitudes_carry_the_sign_of_the_flux(read):
    curve = read("###" + table(ATLAS, " ", m={2: -MAG[2]}), "@m")
    assert_allclose(curve.flux, np.where(np.arange(N) == 2, -MJY, MJY), rtol=1e-4)
    assert list(curve.labels) == alternating("01a", "02a")


def test_atlas_warns_of_a_new_reference_image(read):
    assert "58882" in said(read(table(ATLAS | {"MJD": MJD - 130})))
    assert codes(read(table(ATLAS))) == []


def test_asas_sn_non_detections_and_failures(read):
    changes = {"Mag": {1: 17.5}, "Mag Error": {1: 99.999}, "Flux Error": {4: 99.99}}
    content = '# "asas_sn_id":229541,"ra_deg":10.0\n\n' + table(SKY_PATROL, **changes)
    assert dropped(read(content), JD) == [4]
    assert dropped(read(content, "@Mag"), JD) == [1]
    assert set(read(content).labels) == {"bG", "bg"}


@pytest.mark.parametrize(
    "names",
    [
        "g_transit_time g_transit_flux g_transit_flux_error bp_obs_time bp_flux bp_flux_error "
        "variability_flag_bp_reject",
        "TimeG FG e_FG TimeBP FBP e_FBP BPrVFlag",
    ],
)
def test_gaia_bands_side_by_side(read, names):
    values = [GAIA_DAYS, FLUX, 0.1, GAIA_DAYS + 0.01, FLUX / 2, 0.1, ["true"] + ["false"] * (N - 1)]
    content = table(dict(zip(names.split(), values, strict=True)))
    with pytest.raises(InputError, match=r"2 bands: BP .*, G "):
        read(content)
    assert_allclose(read(content, "@G").flux, FLUX)
    blue = read(content, "@BP")
    assert_allclose(
        [blue.time + blue.time_origin - JD[1:], blue.flux], [[0.01] * (N - 1), FLUX[1:] / 2], 1e-6
    )


def test_wise_flags_and_limits_are_by_band(read):
    content = table(WISE, cc_flags={1: "0h00"}, ph_qual={2: "AU"}, w2sigmpro={2: "null"})
    assert (dropped(read(content, "@w1mpro")), dropped(read(content, "@W2"))) == ([], [1, 2])


def test_wise_neighbours_are_told_by_position(read):
    assert dropped(read(table(WISE, dec={3: 20.002}), "@W1")) == [3]
    with pytest.raises(InputError, match="2 objects"):
        read(table(WISE | {"dec": alternating(20.0, 20.002)}), "@W1")


def qdp(blocks, heading="MJD", time=MJD):
    texts = [
        f"! {comment}\n!{heading}\tT_+ve\tT_-ve\tRate\tRatepos\tRateneg\n"
        + "".join(f"{time[n]}\t0.1\t-0.1\t{FLUX[n]}\t{error}\t-{error / 2}\n" for n in rows)
        for comment, rows, error in blocks
    ]
    return "! Swift/XRT data\nREAD TERR 1 2\n" + "NO\tNO\tNO\tNO\tNO\tNO\n".join(texts)


def test_swift_modes_limits_and_seconds(read):
    blocks = [
        ("WT data", range(5), 0.4),
        ("PC data", range(5, 10), 0.4),
        ("PC upper limits", [10, 11], 0),
    ]
    curve = read(qdp(blocks))
    assert (dropped(curve), list(curve.labels)) == ([10, 11], ["WT"] * 5 + ["PC"] * 5)
    assert_allclose(curve.error, 0.3)
    curve = read(qdp(blocks, "Time", 86400 * (MJD - 59000)))
    assert_allclose(curve.time, MJD[:10] - 59000)
    assert (curve.time_origin, "unknown start" in said(curve)) == (None, True)
    start = "! T0 for this burst is Swift MET=612576000.0, = 2020 May 31 at 00:00:00 UT\n"
    curve = read(start + qdp(blocks, "Time", 86400 * (MJD - 59000)))
    assert_allclose(curve.time + curve.time_origin, JD[:10], rtol=0, atol=1e-6)


def test_swift_hard_and_soft_bands_are_not_merged(read):
    content = qdp([("PC -- hard data", range(N), 0.4), ("PC -- soft data", range(N), 0.4)])
    with pytest.raises(InputError, match="2 bands: hard, soft"):
        read(content)
    assert len(read(content, "@soft")) == N


def test_a_named_format_reads_a_file_without_its_header(read):
    body = table(PYPETAL, mask={2: True}).split("\n", 1)[1]
    assert (codes(read(body)), dropped(read(body, format="pyPetal"))) == (["flags-ignored"], [2])
    assert_allclose(read(table(ATLAS, " ").split("\n", 1)[1], format="atlas").flux, 1e3 * MJY)


def test_the_general_reader_can_be_asked_for(read):
    curve = read(table(ZTF, catflags={2: 1}), format="table")
    assert_allclose(curve.flux, MJY, rtol=1e-4)
    assert curve.reading.flags_not_applied == ("catflags",)


def test_a_format_must_exist_and_fit_some_file(tmp_path):
    ztf, plain = tmp_path / "ztf.csv", tmp_path / "plain.csv"
    ztf.write_text(table(ZTF))
    plain.write_text(table({"time": MJD, "flux": FLUX, "error": 0.1}))
    curves = read_light_curves([plain, ztf], format="ZTF")
    assert [curve.reading.format for curve in curves] == ["table", "ztf"]
    with pytest.raises(InputError, match=r"plain\.csv is not in the format atlas, which has MJD"):
        read_light_curves([plain, ztf], format="atlas")
    with pytest.raises(InputError, match=r"cannot be 'sdss'\. Choose asas-sn"):
        read_light_curve(ztf, format="sdss")


def test_a_file_that_is_flagged_throughout_says_how_to_keep_it(read):
    with pytest.raises(InputError, match=r"too few.*12 for catflags.*--keep-flagged"):
        read(table(ZTF | {"catflags": 4}))


@pytest.mark.parametrize(
    ("source", "expected"),
    [
        ("ztf_irsa.csv", ("mag", 30, 1.4454)),
        ("ztf_irsa_two_bands.csv", "zg, zr"),
        ("ztf_irsa_two_bands.csv@zg", ("mag", 15, 1.4454)),
        ("ztf_irsa_flagged.csv", ("mag", 27, 1.4454)),
        ("ztf_alerts.csv", ("magpsf", 30, 1.4454)),
        ("ztf_forced.txt", ("forcediffimflux", 30, 1000)),
        ("ztf_forced_zeropoint.txt", ("forcediffimflux", 30, 1000)),
        ("atlas.txt", ("uJy", 30, 1445)),
        ("atlas_stacked.csv", ("uJy", 30, 1445.4)),
        ("atlas.txt@m", ("m", 30, 1.4454)),
        ("atlas_two_bands.txt", "c, o"),
        ("wise.csv@w1mpro", ("w1mpro", 30, 57.544)),
        ("mag_prefix.txt@magAV", ("magAV", 30, 1.4454)),
        ("headerless_mags.dat", ("2", 30, -15.3)),
        ("masked.dat", ("y", 28, 10)),
        ("asassn_limits.csv", ("flux", 30, 1.445)),
        ("asassn_limits.csv@mag", ("mag", 28, 1.4454)),
        ("limit_in_other_band.tsv@V", ("Magnitude", 28, 1.397)),
        ("xrt.qdp", ("Rate", 28, 0.5)),
        ("plain.csv.gz", ("flux", 30, 1445.4)),
        ("ps1.csv", "filterID: 1, 2, 3"),
        ("sdssrm.txt@f_line", "101, 191"),
        ("gaia.csv", ("flux", 28, 1445.4)),
        ("rubin.csv@psfFlux", ("psfFlux", 30, 1445400)),
        ("vizier.tsv@FHb", ("FHb", 30, 7.521)),
    ],
)
def test_the_shared_layouts(real_data, source, expected):
    path = real_data / "survey-layouts" / source
    if isinstance(expected, str):
        with pytest.raises(InputError, match=expected):
            read_light_curve(path)
    else:
        curve = read_light_curve(path)
        assert (curve.reading.flux, len(curve)) == expected[:2]
        assert curve.flux[0] == pytest.approx(expected[2], rel=1e-4)
