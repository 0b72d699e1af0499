import json
from dataclasses import fields, make_dataclass, replace

import h5netcdf
import numpy as np
import pytest
from reference import SAVED

import pixonbayes as pb
from pixonbayes.features.loading import KINDS as CLASSES
from pixonbayes.features.loading import RECORDS
from pixonbayes.output.storage import schema
from pixonbayes.output.storage.folder import SUMMARIES

FORMAT_1 = SAVED / "format_1"
KINDS = ["fit", "map", "comparison", "set"]
RELEASED = [f"format_{n}/{kind}" for n in (1, 2) for kind in KINDS] + ["format_2/calibration"]


def findings(warnings):
    """The advice after a warning's first sentence may change."""
    return sorted(f"{one['code']} {one['message'].partition('. ')[0]}" for one in warnings)


def assert_holds(now, then, place="summary"):
    """Every value of `then` is in `now`, which may have gained others."""
    if isinstance(then, dict):
        for key, value in then.items():
            assert_holds(now[key], value, f"{place}.{key}")
    elif isinstance(then, list):
        if place.endswith("warnings"):
            now, then = findings(now), findings(then)
        assert len(now) == len(then), place
        for one, other in zip(now, then, strict=True):
            assert_holds(one, other, place)
    else:
        assert now == (pytest.approx(then, rel=1e-9) if isinstance(then, float) else then), place


def assert_is_what_was_stored(result, folder):
    """Walk the files by the released formats' own rules, with none of the package's reading."""
    with np.load(folder / "state.npz") as file:
        arrays = dict(file)
    unseen = set(arrays) - {"state"}

    def compare(value, node):
        match node:
            case {"array": key}:
                np.testing.assert_array_equal(value, arrays[key], strict=True)
                unseen.discard(key)
            case {"fields": items}:
                for name, one in items.items():
                    compare(getattr(value, name if hasattr(value, name) else f"_{name}"), one)
            case {"mapping": items}:
                assert set(value) == set(items)
                for name, one in items.items():
                    compare(value[name], one)
            case {"folder": name}:
                assert_is_what_was_stored(value, folder / name)
            case {"netcdf": name}:
                with h5netcdf.File(folder / name) as file:
                    stored = {**file["posterior"].variables, **file["sample_stats"].variables}
                    draws = {k: v[...] for k, v in stored.items() if "draw" in v.dimensions[1:]}
                assert list(value) == list(draws)
                for key, one in draws.items():
                    np.testing.assert_array_equal(value[key], one, strict=True)
            case float():
                np.testing.assert_equal(value, node)
            case list():
                for one, other in zip(value, node, strict=True):
                    compare(one, other)
            case _:
                assert value == node

    compare(result, json.loads(arrays["state"].tobytes())["result"])
    assert not unseen


@pytest.mark.parametrize("name", RELEASED)
def test_a_released_format_opens_whole_and_survives_the_present_one(name, tmp_path):
    folder = FORMAT_1.parent / name
    result = pb.load(folder)
    assert_is_what_was_stored(result, folder)
    assert_is_what_was_stored(pb.load(result.save(tmp_path)), folder)
    for old in folder.rglob("*.json"):
        then = json.loads(old.read_text())
        del then["format_version"], then["pixonbayes_version"]
        assert_holds(json.loads((tmp_path / old.relative_to(folder)).read_text()), then)
    for old in folder.rglob("*.csv"):
        then, now = (
            np.genfromtxt(path, delimiter=",", names=True)
            for path in (old, tmp_path / old.relative_to(folder))
        )
        for column in then.dtype.names:
            np.testing.assert_allclose(now[column], then[column], rtol=1e-8)


@pytest.mark.parametrize("kind", ["fit", "map"])
def test_maps_saved_in_format_1_can_be_sampled_again(kind):
    saved = pb.load(FORMAT_1 / kind)
    again = pb.sample(saved, max_steps=20, quiet=True)
    assert again.draws["psi"].shape == (8, 20, 5)
    # They keep their model, in which the only noise is the extra scatter.
    assert again.draws["noise"].shape == (8, 20, 1)


@pytest.mark.parametrize("name", RECORDS)
def test_the_schema_lists_every_field(name):
    record = RECORDS[name]
    assert set(record.fields) == {one.name for one in fields(record.kind)}
    assert all(one.since <= schema.FORMAT_VERSION for one in record.fields.values())


def test_a_fit_in_format_2_keeps_its_model_for_cross_validation():
    saved = pb.load(FORMAT_1.with_name("format_2") / "fit")
    density = saved.to_arviz().log_likelihood["line"].values
    assert density.shape == (*saved.draws["lp"].shape, len(saved.line.time))
    assert np.isfinite(density).all()


def test_every_kind_of_result_can_be_loaded_and_vouched_for():
    public = [getattr(pb, name) for name in pb.__all__]
    # A check is no result of its own: it lies in the folder of the one that it checks.
    assert {one for one in public if hasattr(one, "save_plots")} - set(CLASSES) == {pb.Check}
    assert {kind._SUMMARY for kind in CLASSES} == set(SUMMARIES)


def test_an_added_field_takes_its_earlier_value_in_older_files(monkeypatch):
    grown = schema.Record(
        make_dataclass("Grown", ["ln_z", "ln_z_error", "method", "z"]),
        "ln_z",
        "ln_z_error",
        schema.Field("method", since=2, before="annealing"),
        schema.Field("z", since=2, before=lambda others: np.exp(others["ln_z"])),
    )
    monkeypatch.setitem(RECORDS, "evidence", grown)
    no_echo = pb.load(FORMAT_1 / "comparison").no_echo
    assert (no_echo.method, no_echo.z) == ("annealing", np.exp(no_echo.ln_z))


def test_what_would_need_pickle_is_not_saved(tmp_path):
    result = pb.load(FORMAT_1 / "fit")
    result = replace(result, draws={}, _coordinates={"labels": np.array([{}, None])})
    with pytest.raises(TypeError, match="no place"):
        result.save(tmp_path / "run")
    assert not list(tmp_path.iterdir())
