import json
import pickle
import signal
import warnings
from pathlib import Path

import numpy as np
import pytest
from reference import QUICK, quick_pair

import pixonbayes as pb
from pixonbayes.results import storage
from pixonbayes.results.format import schema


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
    assert summary["format_version"] == 2
    assert list(summary["lag"]) == ["centroid", "half_response", "peak", "width"]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)
        import arviz
    posterior = arviz.from_netcdf(tmp_path / "posterior.nc").posterior
    assert np.array_equal(posterior["psi"].sel(lag=21), fitted.draws["psi"][..., 7])


def test_overwriting_needs_asking_and_removes_only_the_old_result(fitted, tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    fitted.save(tmp_path)
    (tmp_path / "corner.png").write_text("stale")
    best, before = pb.fit(*quick_pair(), sample=False, **QUICK), contents(tmp_path)
    with pytest.raises(pb.InputError, match="--overwrite"):
        best.save(tmp_path)
    assert contents(tmp_path) == before
    best.save(tmp_path, overwrite=True)
    assert {path.name for path in tmp_path.iterdir()} == {
        "notes.txt",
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

    monkeypatch.setattr(storage, "write_netcdf", interrupt)
    with pytest.raises(KeyboardInterrupt):
        fitted.save(tmp_path / "run", overwrite=True)
    assert contents(tmp_path) == before
    assert (tmp_path / "run").exists() == earlier


@pytest.mark.parametrize("name", ["state.npz", "posterior.nc"])
def test_damage_gets_a_message(fitted, tmp_path, name):
    fitted.save(tmp_path)
    (tmp_path / name).write_bytes((tmp_path / name).read_bytes()[:500])
    with pytest.raises(pb.InputError, match="damaged"):
        pb.load(tmp_path)


def test_a_later_format_asks_for_an_upgrade(fitted, tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(schema, "FORMAT_VERSION", schema.FORMAT_VERSION + 1)
        fitted.save(tmp_path)
    with pytest.raises(pb.InputError, match="Upgrade"):
        pb.load(tmp_path)
