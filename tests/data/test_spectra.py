import numpy as np
import pandas as pd
import pytest

from pixonbayes._plumbing.messages import InputError
from pixonbayes.data.spectra import Spectra
from pixonbayes.io.spectra_reader import SPEED_OF_LIGHT, read_spectra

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
        (VELOCITY + 50 * TIME[:, None], FLUX, ERROR, "different grids"),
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
    "different grids": (long_table().eval("velocity = velocity + 50 * time").to_csv(), {}),
    "appear twice": (pd.concat([long_table()] * 2).to_csv(), {}),
    "header with one each": (long_table().to_csv(header=False), {}),
}


@pytest.mark.parametrize("cause", REFUSED)
def test_refusals(tmp_path, cause):
    text, options = REFUSED[cause]
    (tmp_path / "spectra").write_text(text)
    with pytest.raises(InputError, match=cause):
        read_spectra(tmp_path / "spectra", **options)


def test_published_brains_file(real_data):
    spectra = read_spectra(real_data / "brains-mock/spectra.txt", line_centre=4861)
    assert spectra.flux.shape == (100, 42)
