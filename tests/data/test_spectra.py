import numpy as np
import pandas as pd
import pytest
from astropy.table import Table
from tables import codes

from pixonbayes._runtime.messages import InputError
from pixonbayes.data.spectra import SPEED_OF_LIGHT, Spectra
from pixonbayes.io.spectra_reader import read_spectra

TIME = np.arange(7.0)
VELOCITY = np.linspace(-2000, 2000, 5)
WAVELENGTH = 4861 * 1.1 * (1 + VELOCITY / SPEED_OF_LIGHT)
FLUX = np.sin(TIME)[:, None] + 10 * np.arange(1, 6)
ERROR = np.full(FLUX.shape, 0.2)
LINE = {"line_centre": 4861, "redshift": 0.1}


def changed(array, where, value):
    array = array.copy()
    array[where] = value
    return array


def long_table(axis="velocity"):
    grid = VELOCITY if axis == "velocity" else WAVELENGTH
    columns = np.repeat(TIME, 5), np.tile(grid, 7), FLUX.ravel(), ERROR.ravel()
    return pd.DataFrame(dict(zip(["time", axis, "flux", "error"], columns, strict=True)))


def brains_text():
    return "# 7 5\n" + "\n".join(
        f"# {time}\n" + "".join(f"{w} {f} 0.2\n" for w, f in zip(WAVELENGTH, row, strict=True))
        for time, row in zip(TIME, FLUX, strict=True)
    )


def assert_clean(spectra):
    np.testing.assert_allclose(spectra.time, TIME)
    np.testing.assert_allclose(spectra.velocity, VELOCITY, atol=1e-6)
    np.testing.assert_allclose([spectra.flux, spectra.error], [FLUX, ERROR])


def test_both_axes_are_sorted():
    spectra = Spectra(TIME[::-1], VELOCITY[::-1], FLUX[::-1, ::-1], ERROR)
    assert_clean(spectra)
    assert not spectra.flux.flags.writeable
    np.testing.assert_array_equal(spectra.between(1, 5).flux, FLUX[1:6])


def test_masked_bins_have_no_weight_and_empty_epochs_go():
    error = changed(changed(ERROR, (1, 2), -1), 6, np.nan)
    spectra = Spectra(TIME, VELOCITY, changed(FLUX, (0, 0), np.nan), error)
    assert np.argwhere(np.isinf(spectra.error)).tolist() == [[0, 0], [1, 2]]
    assert spectra.flux[0, 0] == spectra.flux[1, 2] == 0
    assert (len(spectra), spectra.notices[0].code) == (6, "rows-dropped")


@pytest.mark.parametrize(
    ("velocity", "flux", "error", "cause"),
    [
        (VELOCITY, FLUX.T, ERROR.T, "one row an epoch"),
        (VELOCITY, FLUX, changed(ERROR, np.s_[2:, 0], -1), "-2000 km/s have no data"),
        (VELOCITY, FLUX, changed(ERROR, (2, 2), 0), "error is zero"),
        (VELOCITY + 900 * TIME[:, None], FLUX, ERROR, "different grids"),
        (VELOCITY**2, FLUX, ERROR, "repeated bins"),
        (VELOCITY, FLUX * 0, ERROR, "constant"),
    ],
)
def test_bad_spectra(velocity, flux, error, cause):
    with pytest.raises(InputError, match=cause):
        Spectra(TIME, velocity, flux, error)


def test_rebinning_is_unbiased_beside_a_masked_bin():
    spectra = Spectra(TIME, VELOCITY, FLUX, changed(ERROR, (2, 0), -1))
    binned = spectra.rebin(2)
    np.testing.assert_allclose(binned.velocity, [-1500, 500, 2000])
    np.testing.assert_allclose(binned.flux, np.sin(TIME)[:, None] + [15, 35, 50], atol=0.01)
    np.testing.assert_allclose(binned.error[2], [0.2, 0.2 / np.sqrt(2), 0.2])
    np.testing.assert_allclose(spectra.rebin(1).flux, spectra.flux)
    with pytest.raises(InputError, match="from 1 to 2"):
        spectra.rebin(3)


def test_arrays_and_frames():
    assert_clean(read_spectra((TIME, VELOCITY, FLUX, ERROR)))
    assert_clean(read_spectra((TIME, WAVELENGTH, FLUX, ERROR), **LINE))
    assert_clean(read_spectra(read_spectra(long_table().sample(frac=1, random_state=0))))


@pytest.mark.parametrize(
    "text",
    [
        brains_text(),
        long_table().to_csv(index=False),
        long_table("wavelength").to_csv(sep=";", decimal=","),
    ],
    ids=["BRAINS", "velocity", "wavelength"],
)
def test_files(tmp_path, text):
    (tmp_path / "spectra").write_text(text)
    assert_clean(read_spectra(tmp_path / "spectra", **LINE))


def test_absent_rows_are_masked():
    spectra = read_spectra(long_table().drop(index=7))
    assert np.argwhere(np.isinf(spectra.error)).tolist() == [[1, 2]]
    assert spectra.notices[0].code == "bins-masked"


REFUSED = {
    "--line-centre": (brains_text(), {}),
    "outside the wavelengths": (brains_text(), {"line_centre": 4861}),
    "promises 8 epochs": (brains_text().replace("# 7 5", "# 8 5"), LINE),
    "line 44: this epoch has 4 bins": (brains_text().rsplit("\n", 2)[0], LINE),
    "different grids": (long_table().eval("velocity = velocity + 900 * time").to_csv(), {}),
    "appear twice": (pd.concat([long_table()] * 2).to_csv(), {}),
    "header with one each": (long_table().to_csv(header=False), {}),
}


@pytest.mark.parametrize("cause", REFUSED)
def test_refusals(tmp_path, cause):
    text, options = REFUSED[cause]
    (tmp_path / "spectra").write_text(text)
    with pytest.raises(InputError, match=cause):
        read_spectra(tmp_path / "spectra", **options)


def read(tmp_path, text, pick=""):
    (tmp_path / "spectra").write_text(text)
    return read_spectra(f"{tmp_path / 'spectra'}{pick}", **LINE)


@pytest.mark.parametrize(
    ("change", "expected"),
    [
        ({"error [uJy]": 200}, []),
        ({"ivar": 25}, ["errors-converted"]),
        ({"error": 0.2, "mask": np.arange(35) == 8}, ["flags-ignored"]),
        ({"error": 0.2, "sky": 3.0, "sky_err": 1.0, "object": "Mrk 50"}, []),
    ],
)
def test_spectra_get_the_checks_of_light_curves(change, expected):
    frame = long_table().drop(columns="error").rename(columns={"flux": "flux [mJy]"})
    spectra = read_spectra(frame.assign(**change))
    assert_clean(spectra)
    assert codes(spectra) == expected


def test_several_objects_or_telescopes_are_not_merged_unseen(tmp_path):
    other = long_table().eval("time = time + 0.5").eval("flux = 3 * flux")
    both = pd.concat([long_table().assign(object="A1"), other.assign(object="B2")])
    with pytest.raises(InputError, match="2 objects in column object: A1, B2"):
        read(tmp_path, both.to_csv(index=False))
    assert_clean(read(tmp_path, both.to_csv(index=False), "@A1"))
    with pytest.raises(InputError, match="2 groups in column telescope"):
        read_spectra(both.rename(columns={"object": "telescope"}))


@pytest.mark.parametrize("order", [["time", "velocity"], ["velocity", "time"]])
def test_four_columns_without_a_header(tmp_path, order):
    rows = long_table()[[*order, "flux", "error"]].to_csv(sep=" ", header=False, index=False)
    spectra = read(tmp_path, "# 7 5\n" + rows)
    assert_clean(spectra)
    assert codes(spectra) == ["columns-assumed"]
    rows = long_table("wavelength").to_csv(sep=" ", header=False, index=False)
    with pytest.raises(InputError, match="# time wavelength flux error"):
        read(tmp_path, rows)
    assert_clean(read(tmp_path, "# time wavelength flux error\n" + rows))


@pytest.mark.parametrize(
    ("head", "line", "header"),
    [
        ("", "nights/{n}.txt {t}", ""),
        ("day,airmass,file\n", "{t},1.2,nights/{n}.txt", "wave flux sigma"),
        ("# file  time\n", "nights/{n}.txt\t{t}", "wavelength flux err"),
    ],
)
def test_a_list_of_one_file_a_night(tmp_path, head, line, header):
    (tmp_path / "nights").mkdir()
    for n, columns in enumerate(zip(FLUX, ERROR, strict=True)):
        np.savetxt(tmp_path / f"nights/{n}.txt", np.c_[WAVELENGTH, *columns], header=header)
    text = head + "".join(line.format(n=n, t=t) + "\n" for n, t in enumerate(TIME))
    assert_clean(read(tmp_path, text))
    night = tmp_path / "nights/3.txt"
    night.write_text(night.read_text().replace("2.000000000000000111e-01", "0", 1))
    with pytest.raises(InputError, match=r"line \d of nights/3\.txt: the error is 0"):
        read(tmp_path, text)
    night.unlink()
    with pytest.raises(InputError, match=r"nights/3\.txt: no such file"):
        read(tmp_path, text)


def test_a_table_with_one_spectrum_a_row():
    columns = {"time": TIME, "velocity": [VELOCITY] * 7, "flux": FLUX, "error": ERROR}
    assert_clean(read_spectra(Table(columns)))


@pytest.mark.parametrize("as_table", [False, True])
def test_grids_that_differ_a_little_are_resampled(as_table):
    def profile(velocity):
        return np.exp(-0.5 * (velocity / 1500) ** 2) * (10 + TIME[:, None])

    grids = np.linspace(-3000, 3000, 61) + np.array([0, 35, -20, 130, -5, 10, -140])[:, None]
    flux, error = profile(grids), changed(np.full(grids.shape, 0.2), (1, 30), -1)
    columns = np.repeat(TIME, 61), grids.ravel(), flux.ravel(), error.ravel()
    frame = pd.DataFrame(dict(zip(["time", "velocity", "flux", "error"], columns, strict=True)))
    spectra = read_spectra(frame.drop(index=150) if as_table else (TIME, grids, flux, error))
    seen = np.isfinite(spectra.error)
    assert "spectra-resampled" in codes(spectra)
    np.testing.assert_allclose(spectra.flux[seen], profile(spectra.velocity)[seen], atol=0.02)
    np.testing.assert_allclose(spectra.error[seen], 0.2)
    masked = [[1, 30], [1, 31], *[[2, 27], [2, 28]] * as_table, [3, 0], [6, 60]]
    assert np.argwhere(~seen).tolist() == masked


def test_published_brains_file(real_data):
    spectra = read_spectra(real_data / "brains-mock/spectra.txt", line_centre=4861)
    assert spectra.flux.shape == (100, 42)
