"""The general reader: it reads the right columns and rows, says what it assumed, or refuses."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from tables import FLUX, MAG, MJD, MJY, N, alternating, codes, dropped, said, table

from pixonbayes._runtime.messages import InputError
from pixonbayes.io.reader import read_light_curve

PLAIN = {"time": MJD, "flux": FLUX, "error": 0.1}
GOOD = [
    "time flux error", "mjd mag magerr", "MJD mag err", "HJD Vmag e_Vmag", "t f e", "JD flux sigma",
    "mjd flux flux_err", "MJD F5100 e_F5100", "mjd magpsf sigmapsf", "time rate rate_err",
    "MJD Hbeta Hbeta_err", "mjd fnu dfnu", "MJD agn agn_err",
]  # fmt: skip
UNRELATED = (
    "airmass seeing fwhm fwhm_err ra dec ra_err dec_err x y x_err y_err xpos ypos chi chi2 sharp "
    "sky sky_err sky_flux sky_mag bkg bkg_err zp zp_err magzp magzprms magzpunc limitmag maglim "
    "mag5sig clrcoeff clrcounc color color_err exptime exp_time dead_time t_ccd t_eff epoch day "
    "phase snr n nobs field ccdid humidity temperature focus focus_err moon_sep counts peak "
    "comp_flux comp_flux_err ref_mag ref_mag_err ellipticity std rms weight velocity v_err pa "
    "redshift z_err aperture gain flag index mjd_ref"
)


@settings(max_examples=600, derandomize=True, deadline=None)
@given(
    st.sampled_from(GOOD),
    st.lists(st.sampled_from(UNRELATED.split()), min_size=1, max_size=6, unique=True),
    st.randoms(use_true_random=False),
)
def test_unrelated_columns_leave_the_reading_or_are_refused(header, names, random):
    good = dict(zip(header.split(), [MJD, MAG, np.full(N, 0.02)], strict=True))
    rng = np.random.default_rng(0)
    columns = [*good.items(), *((name, rng.uniform(0.5, 20, N)) for name in names)]
    columns = [(name, np.full(N, 5e4) if name == "mjd_ref" else one) for name, one in columns]
    random.shuffle(columns)
    try:
        curve = read_light_curve(dict(columns))
    except InputError:
        return
    expected = read_light_curve(good)
    assert_allclose(
        [curve.time, curve.flux, curve.error], [expected.time, expected.flux, expected.error]
    )


@pytest.mark.parametrize("header", GOOD)
def test_the_usual_extra_columns_are_not_a_reason_to_refuse(read, header):
    good = dict(zip(header.split(), [MJD, MAG, 0.02], strict=True))
    extra = dict.fromkeys(["airmass", "ra", "ra_err", "zp", "zp_err", "chi2", "limitmag"], FLUX)
    reading = read(table(extra | good)).reading
    assert [reading.time, reading.flux, reading.error] == header.split()


def test_an_unknown_column_with_an_error_does_not_beat_a_magnitude(read):
    columns = {"mjd": MJD, "colour": FLUX, "colour_unc": 0.1, "mag": MAG, "magerr": 0.02}
    assert_allclose(read(table(columns)).flux, MJY, rtol=1e-4)


@pytest.mark.parametrize("name", ["magAV", "mag_r", "MAG_AUTO", "rMag", "psfMag", "V [AB mag]"])
def test_names_of_magnitudes(read, name):
    curve = read(table({"mjd": MJD, name: MAG, "err": 0.02}), columns=[1, 2, 3])
    assert_allclose(curve.flux, MJY, rtol=1e-4)


@pytest.mark.parametrize(
    ("values", "error", "warned"),
    [(MAG, 0.02, True), (-MAG, 0.002, True), (FLUX, 0.1, False), (100 * MAG, 2, False)],
)
def test_values_that_look_like_magnitudes(read, values, error, warned):
    body = table({"a": MJD, "b": values, "c": error}).split("\n", 1)[1]
    assert ("look like magnitudes" in said(read(body))) == warned


def test_fluxes_that_meet_the_magnitudes_option_are_doubted(read):
    assert "looks like flux" in said(read(table(PLAIN), magnitudes=True))


@pytest.mark.parametrize(
    ("name", "good", "bad"), [("mask", 0, 1), ("QUALITY", "G", "B"), ("ok", True, False)]
)
def test_flags_that_are_not_applied_are_mentioned(read, name, good, bad):
    curve = read(table(PLAIN | {name: good}, **{name: {3: bad}}))
    assert (len(curve), codes(curve), curve.labels) == (N, ["flags-ignored"], None)
    assert f"not applied: {name}" in str(curve.reading)


@pytest.mark.parametrize("name", ["RMID", "object", "objID", "source_id", "target"])
def test_objects_are_never_merged(read, name):
    content = table(PLAIN | {name: alternating(101, 191), "site": "Lick"})
    for pick, columns in [("", None), ("@all", None), ("", ["time", "flux", "error", "site"])]:
        with pytest.raises(InputError, match=r"2 objects.*101, 191"):
            read(content, pick, columns=columns)
    assert list(read(content, "@191").labels) == ["Lick"] * (N // 2)


def test_curves_under_an_unfamiliar_number_are_compared(read):
    columns = PLAIN | {
        "flux": 10 + FLUX / 100 + alternating(0, 3),
        "twomass_id": alternating(71, 72),
    }
    with pytest.raises(InputError, match="2 groups in column twomass_id"):
        read(table(columns))


@pytest.mark.parametrize("name", ["allwise_cntr", "source_id_mf", "designation", "my_id"])
def test_objects_are_told_by_their_heading_or_their_places(read, name):
    first = 1230000000000000007
    columns = {"mjd": MJD, "W1_mag": FLUX, "W1_mag_error": 0.1, name: alternating(first, first + 1)}
    if name == "my_id":
        assert len(read(table(columns | {"ra": 31.0, "dec": alternating(4.0, 4.0002)}))) == len(MJD)
        columns |= {"ra": 31.0, "dec": alternating(4.0, 4.01)}
    with pytest.raises(InputError, match=f"2 objects in column {name}"):
        read(table(columns))
    assert list(read(table(columns), f"@{first}").time) == list(MJD[::2])


FORMS_OF_ERROR = {
    **dict.fromkeys(["ivar", "flux_ivar", "IVAR_FLUX", "invvar", "inv_var", "fluxIvar"], 16),
    **dict.fromkeys(["inverse_variance", "1/variance", "1/sigma^2", "inv_sigma2"], 16),
    **dict.fromkeys(["variance", "var", "flux_var", "FluxVariance", "sigma^2"], 0.0625),
}


@pytest.mark.parametrize("name", FORMS_OF_ERROR)
def test_a_variance_or_its_inverse_becomes_an_error(read, name):
    text = table({"mjd": MJD, "airmass": 1.3, name: FORMS_OF_ERROR[name], "flux": FLUX})
    for curve in (read(text), read(text, columns=["mjd", "flux", name])):
        assert (set(curve.error), codes(curve)) == ({0.25}, ["errors-converted"])


@pytest.mark.parametrize("name", ["var_flux", "flux_var", "flux_wt"])
def test_a_flux_that_is_called_variable_or_weighted_keeps_its_error(read, name):
    curve = read(table({"mjd": MJD, name: FLUX, f"{name}_err": 0.25}))
    assert (list(curve.flux), set(curve.error), codes(curve)) == (list(FLUX), {0.25}, [])


def test_other_forms_of_an_error(read):
    plain = {"mjd": MJD, "flux": FLUX}
    assert len(read(table(plain | {"ivar": 16}, ivar={3: 0}))) == len(MJD) - 1
    assert set(read(table(plain | {"flux_var": 9, "err": 0.5})).error) == {0.5}
    weighted = read(table(plain | {"weight": 16}))
    assert (set(weighted.error), "units-unclear" in codes(weighted)) == ({0.25}, True)
    assert "units-unclear" in codes(read(table(plain | {"frac_err": 0.02})))
    by_ratio = read(table(plain | {"SNR": 50}), columns=[1, 2, 3])
    assert by_ratio.error == pytest.approx(FLUX / 50)
    in_units = read(table({"mjd": MJD, "flux [mJy]": FLUX, "variance [uJy2]": 62500}))
    assert in_units.error == pytest.approx(0.25)


def test_the_half_width_of_a_bin_of_time_is_no_error(read):
    columns = {"TIME": MJD, "XAX_E": 0.5, "RATE": FLUX, "TIMEDEL": 1.0}
    with pytest.raises(InputError, match="no column of numbers is left for the error"):
        read(table(columns))
    assert set(read(table(columns | {"NET_ERR": 0.25})).error) == {0.25}


@pytest.mark.parametrize("delimiter", ["\t", ",", " "])
def test_a_hash_may_head_the_row_numbers(read, delimiter):
    columns = {"#": list(range(1, len(MJD) + 1)), "Label": [f"n{n}.fits" for n in range(len(MJD))]}
    columns |= {"J.D.-2400000": MJD, "rel_flux_T1": FLUX, "rel_flux_err_T1": 0.25}
    curve = read(table(columns, delimiter))
    assert (list(curve.time), list(curve.flux)) == (list(MJD), list(FLUX))
    assert (curve.time_origin, set(curve.error)) == (2400000, {0.25})
    # Here the first column is the time, and the last has no heading.
    rows = "".join(f"{day} {flux} 0.25 7\n" for day, flux in enumerate(FLUX, start=1))
    assert list(read("# time flux error\n" + rows).flux) == list(FLUX)


@pytest.mark.parametrize(
    ("cells", "labels"),
    [
        (('"Unit #N"', '"Unit # S"'), ["Unit #N", "Unit # S"]),
        (("Unit #N", "Unit #S"), ["Unit #N", "Unit #S"]),
        (("Unit # thin cloud", "Unit"), ["Unit", "Unit"]),
    ],
)
def test_a_hash_within_a_name_starts_no_comment(read, cells, labels):
    assert list(read(table(PLAIN | {"telescope": alternating(*cells)})).labels[:2]) == labels


@pytest.mark.parametrize(
    ("name", "cells", "count"),
    [
        ("telescope", ("Wise", "WISE"), 1),
        ("telescope", ("Pach\u00f3n", "Pacho\u0301n"), 1),
        ("telescope", ("ba", "bA"), 2),
        ("filter", ("lco_r", "LCO_R"), 2),
    ],
)
def test_labels_that_are_nearly_alike_are_mentioned(read, name, cells, count):
    curve = read(table(PLAIN | {name: alternating(*cells)}))
    assert (len(set(curve.labels)), "labels-alike" in codes(curve)) == (count, True)


def test_two_kinds_of_error_are_not_chosen_between(read):
    with pytest.raises(InputError, match="stat_err, sys_err"):
        read(table({"time": MJD, "flux": FLUX, "stat_err": 0.1, "sys_err": 0.2}))


def test_a_table_in_memory_is_not_told_to_use_an_at_sign():
    columns = {"t": MJD, "f": FLUX, "e": FLUX / 50, "object": alternating("a", "b")}
    with pytest.raises(InputError, match=r"a, b\. Give a table with the rows"):
        read_light_curve(columns)


def test_numbered_filters_and_telescopes_are_labels(read):
    columns = PLAIN | {"flux": 10 + FLUX / 100 + alternating(0, 3), "filterID": alternating(1, 2)}
    with pytest.raises(InputError, match=r"2 bands in column filterID.*1, 2") as refusal:
        read(table(columns))
    assert "@all" not in str(refusal.value)
    assert list(read(table(PLAIN | {"tel_id": alternating(7, 8)})).labels) == alternating("7", "8")


@pytest.mark.parametrize("limit", [">16.5", "<1e1", "> 16.5", "≤9"])
@pytest.mark.parametrize("delimiter", [",", " "])
def test_limits_are_dropped(read, limit, delimiter):
    curve = read(table(PLAIN, delimiter, flux={0: limit, 6: limit}, error={0: 0}))
    assert (dropped(curve), "2 of 12 rows that hold a limit" in said(curve)) == ([0, 6], True)


def test_limits_may_be_marked_in_their_own_column(read):
    assert dropped(read(table({"l_flux": ""} | PLAIN, l_flux={4: "<"}))) == [4]
    assert dropped(read(table(PLAIN | {"upper_limit": 0}, upper_limit={4: 1}))) == [4]


@pytest.mark.parametrize("cell", ["<14", "cloudy"])
def test_one_band_never_blocks_another(read, cell):
    columns = PLAIN | {"band": alternating("V", "B")}
    curve = read(table(columns, flux={1: cell}, error={3: 0}), "@V")
    assert (len(curve), codes(curve)) == (N / 2, [])


@pytest.mark.parametrize(
    "content",
    [
        table({"time": MJD, "flux": FLUX, upper: 0.3, lower: sign * 0.1})
        for upper, lower, sign in [
            ("err_hi", "err_lo", 1),
            ("flux_err_plus", "flux_err_minus", -1),
            ("E_flux", "e_flux", 1),
            ("+err", "-err", 1),
            ("fluxErrPos", "fluxErrNeg", -1),
        ]
    ]
    + [
        "".join(pattern % row + "\n" for row in zip(MJD, FLUX, strict=True))
        for pattern in ["%s & $%s^{+0.3}_{-0.1}$ \\\\", "%s %s +0.3/-0.1", "%s %s +0.3 -0.1"]
    ],
    ids=range(8),
)
def test_asymmetric_errors_are_averaged(read, content):
    curve = read(content)
    assert_allclose([curve.flux, curve.error], [FLUX, [0.2] * N])
    assert "errors-averaged" in codes(curve)
