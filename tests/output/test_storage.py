import json
import os
import pickle
import re
import shutil
import signal
import warnings
from contextlib import suppress
from dataclasses import replace
from itertools import count
from pathlib import Path

import numpy as np
import pytest
from reference import QUICK, SAVED, quick_pair

import pixonbayes as pb

FORMAT_1 = SAVED / "format_1"


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_round_trip_is_whole(fitted, tmp_path):
    loaded = pb.load(fitted.save(tmp_path / "run"))
    assert loaded.summary() == fitted.summary()
    assert loaded.draws.keys() == fitted.draws.keys()
    for name, values in fitted.draws.items():
        assert np.array_equal(loaded.draws[name], values)
    assert np.array_equal(loaded.line.bands["upper95"], fitted.line.bands["upper95"])
    assert pickle.loads(pickle.dumps(loaded)).settings == fitted.settings


def test_files_have_the_documented_form(fitted, tmp_path):
    fitted.save(tmp_path)
    table = np.genfromtxt(tmp_path / "transfer_function.csv", delimiter=",", names=True)
    assert (
        ",".join(table.dtype.names)
        == "lag,best_fit,pixon_size,median,lower68,upper68,lower95,upper95"
    )
    assert table["lower95"] == pytest.approx(fitted.band(0.95).lower)
    summary = json.loads((tmp_path / "summary.json").read_text(), parse_constant=pytest.fail)
    assert summary["format_version"] == 4
    assert list(summary["lag"]) == ["centroid", "half_response", "peak", "width"]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)
        import arviz
    posterior = arviz.from_netcdf(tmp_path / "posterior.nc").posterior
    assert np.array_equal(posterior["psi"].sel(lag=21), fitted.draws["psi"][..., 7])


def test_overwriting_needs_asking_and_removes_only_the_old_result(fitted, tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    fitted.save(tmp_path)
    best, before = pb.fit(*quick_pair(), sample=False, **QUICK), contents(tmp_path)
    with pytest.raises(pb.InputError, match="--overwrite"):
        best.save(tmp_path)
    assert contents(tmp_path) == before
    best.save(tmp_path, overwrite=True)
    assert {path.name for path in tmp_path.iterdir()} == {
        "notes.txt",
        "pixonbayes-files.json",
        "state.npz",
        "summary.json",
        "transfer_function.csv",
    }
    assert (tmp_path / "transfer_function.csv").read_text().startswith("lag,best_fit,pixon_size\n")
    assert list(pb.load(tmp_path).summary()["response"]) == ["best_fit"]


def test_a_users_file_of_the_same_name_is_not_replaced(fitted, tmp_path):
    (tmp_path / "transfer_function.csv").write_text("mine")
    with pytest.raises(pb.InputError, match="already exists"):
        fitted.save(tmp_path)
    assert list(contents(tmp_path).values()) == [b"mine"]


def test_an_overwrite_that_cannot_succeed_keeps_the_earlier_result(fitted, tmp_path):
    continuum, line = quick_pair()
    fitted.save(tmp_path)
    (tmp_path / "hb").write_text("a file where a subfolder should go")
    with pytest.raises(pb.InputError, match="in the way"):
        pb.fit_many(continuum, {"hb": line}, sample=False, **QUICK).save(tmp_path, overwrite=True)
    assert pb.load(tmp_path).lag == fitted.lag


def test_ctrl_c_during_the_swap_waits_for_it(fitted, tmp_path, monkeypatch):
    fitted.save(tmp_path)
    move = Path.replace
    monkeypatch.setattr(
        Path, "replace", lambda *paths: (move(*paths), signal.raise_signal(signal.SIGINT))
    )
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    with pytest.raises(KeyboardInterrupt):
        fitted.save(tmp_path, overwrite=True)
    signal.signal(signal.SIGINT, previous)
    assert pb.load(tmp_path).lag == fitted.lag


@pytest.mark.parametrize("earlier", [False, True])
def test_an_interrupted_save_changes_nothing(fitted, tmp_path, monkeypatch, earlier):
    if earlier:
        fitted.save(tmp_path / "run")
    before = contents(tmp_path)

    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr("pixonbayes.output.result.write_draws", interrupt)
    with pytest.raises(KeyboardInterrupt):
        fitted.save(tmp_path / "run", overwrite=True)
    assert contents(tmp_path) == before
    assert (tmp_path / "run").exists() == earlier


def test_a_later_format_asks_for_an_upgrade(tmp_path):
    description = json.dumps({"format_version": 99}).encode()
    np.savez(tmp_path / "state.npz", state=np.frombuffer(description, np.uint8))
    with pytest.raises(pb.InputError, match="Upgrade"):
        pb.load(tmp_path)


def test_a_tilde_means_the_home_folder(tmp_path, monkeypatch):
    home, here = tmp_path / "home", tmp_path / "here"
    here.mkdir()
    monkeypatch.chdir(here)
    for name in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(name, str(home))
    result = pb.load(FORMAT_1 / "set" / "r")
    assert result.save("~/run") == home / "run"
    assert pb.load("~/run").lag == result.lag
    assert result.save_plots("~/figures")[0] == home / "figures" / "overview.png"
    made = pb.simulate(span=100, cadence=(2, 3))
    made.save("~/made")
    assert len(pb.read_light_curve("~/made/line.txt")) == len(made.line)
    (home / "shape.txt").write_text("0 0\n10 1\n20 0\n")
    assert pb.simulate("~/shape.txt", span=100).centroid == pytest.approx(10)
    assert not list(here.iterdir())


@pytest.fixture(params=[("fit", "set"), ("set", "fit"), ("comparison", "comparison")], ids=str)
def replacing(request, tmp_path):
    """A folder with an earlier result and a user's file, that result, and the one to come."""
    old, new = (pb.load(FORMAT_1 / name) for name in request.param)
    if isinstance(new, pb.Comparison):
        new = replace(new, failures={"top-hat": "it is the later one"})
    folder = old.save(tmp_path / "run")
    (folder / "notes.txt").write_text("mine")
    return folder, old, new


def test_an_overwrite_that_fails_at_any_move_changes_nothing(replacing, monkeypatch):
    folder, _, new = replacing
    before, move = (contents(folder), set(folder.rglob("*"))), Path.replace
    for failing in count():
        moves = count()

        def in_use(origin, place, moves=moves, failing=failing):
            if next(moves) == failing:
                raise PermissionError(13, "in use by another process")
            return move(origin, place)

        monkeypatch.setattr(Path, "replace", in_use)
        try:
            new.save(folder, overwrite=True)
            break
        except pb.InputError:
            assert (contents(folder), set(folder.rglob("*"))) == before
    assert failing > 8
    assert pb.load(folder).summary() == new.summary()
    assert not list(folder.glob(".*"))


def test_an_overwrite_that_stops_dead_at_any_move_leaves_a_whole_result(replacing, monkeypatch):
    earlier, old, new = replacing
    move = Path.replace
    for last in count():
        folder, moves = shutil.copytree(earlier, earlier.with_name(str(last))), count()

        def stopping(origin, place, moves=moves, last=last):
            if next(moves) >= last:
                raise OSError(5, "the disk has gone")
            return move(origin, place)

        monkeypatch.setattr(Path, "replace", stopping)
        with suppress(pb.InputError):
            new.save(folder, overwrite=True)
            break
        try:
            found = pb.load(folder)
        except pb.InputError as error:
            found = pb.load(re.search("whole result is in (.*): load", str(error))[1])
        assert found.summary() in (old.summary(), new.summary())
    assert last > 8


def test_earlier_files_that_cannot_be_deleted_do_not_stop_an_overwrite(replacing, monkeypatch):
    def in_use(*_, **__):
        raise PermissionError(13, "in use by another process")

    folder, _, new = replacing
    with monkeypatch.context() as patch:
        patch.setattr(os, "unlink", in_use)
        new.save(folder, overwrite=True)
    assert pb.load(folder).summary() == new.summary()


def test_every_file_is_on_the_disk_before_any_is_moved(replacing, monkeypatch):
    folder, _, new = replacing
    flushed, at_first_move, move = set(), [], Path.replace
    monkeypatch.setattr(os, "fsync", lambda handle: flushed.add(os.fstat(handle).st_ino))
    monkeypatch.setattr(Path, "replace", lambda *to: (at_first_move.append({*flushed}), move(*to)))
    new.save(folder, overwrite=True)
    written = {path.stat().st_ino for path in contents(folder) if path.name != "notes.txt"}
    assert written <= at_first_move[0]
