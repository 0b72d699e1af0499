import shutil

import h5py
import numpy as np
import pytest
from reference import SAVED

import pixonbayes as pb

FORMAT_1 = SAVED / "format_1"


@pytest.fixture(params=["format 1", "present format"])
def saved(request, tmp_path):
    """A map's folder, in which to do harm."""
    if request.param == "format 1":
        return shutil.copytree(FORMAT_1 / "map", tmp_path / "run")
    return pb.load(FORMAT_1 / "map").save(tmp_path / "run")


def assert_refused_or_unharmed(folder, name, harms):
    """Write each harmed content in turn; return how many were refused."""
    whole, refused = pb.load(folder), 0
    for content in harms:
        (folder / name).write_bytes(content)
        try:
            found = pb.load(folder)
        except pb.InputError:
            refused += 1
            continue
        assert found.settings == whole.settings
        for group in ("draws", "best"):
            np.testing.assert_equal(dict(getattr(found, group)), dict(getattr(whole, group)))
        np.testing.assert_equal(vars(found.spectra), vars(whole.spectra))
    return refused


@pytest.mark.parametrize("name", ["state.npz", "posterior.nc", "summary.json"])
@pytest.mark.parametrize("kept", [0, 500])
def test_a_file_cut_short_is_refused(saved, name, kept):
    (saved / name).write_bytes((saved / name).read_bytes()[:kept])
    with pytest.raises(pb.InputError, match="damaged"):
        pb.load(saved)


def test_no_flipped_bit_in_the_state_gets_through(saved):
    whole = (saved / "state.npz").read_bytes()
    # The archive's index has no checksum, so take its first entry's fields one by one.
    index = whole.index(b"PK\x01\x02")
    places = [*range(index, index + 46), *np.random.default_rng(0).integers(len(whole), size=40)]
    harms = (whole[:at] + bytes([whole[at] ^ 1 << at % 8]) + whole[at + 1 :] for at in places)
    assert assert_refused_or_unharmed(saved, "state.npz", harms) > 40


def test_no_zeroed_block_in_the_draws_gets_through(saved):
    whole = (saved / "posterior.nc").read_bytes()
    starts = range(0, len(whole) - 512, 512)
    harms = (whole[:at] + bytes(512) + whole[at + 512 :] for at in starts)
    assert assert_refused_or_unharmed(saved, "posterior.nc", harms) > len(starts) / 3


@pytest.mark.parametrize("name", ["psi", "psi_map", "centroid", "background_map"])
def test_one_changed_draw_is_refused(saved, name):
    with h5py.File(saved / "posterior.nc", "r+") as file:
        file["posterior"][name][3, 4] *= 1.001
    with pytest.raises(pb.InputError, match=r"posterior\.nc"):
        pb.load(saved)


@pytest.mark.parametrize("names", [["posterior.nc"], ["posterior.nc", "summary.json"]])
def test_the_draws_of_another_seed_are_refused(saved, names, tmp_path):
    other = pb.sample(pb.load(saved), seed=1, quiet=True).save(tmp_path / "other")
    for name in names:
        shutil.copy(other / name, saved)
    with pytest.raises(pb.InputError, match="another fit"):
        pb.load(saved)
