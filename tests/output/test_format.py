import json
import re
from dataclasses import dataclass, fields, replace

import h5netcdf
import numpy as np
import pytest
from reference import SAVED

import pixonbayes as pb
from pixonbayes._runtime.records import FORMAT_VERSION, RECORDS, added
from pixonbayes.features import FEATURES

FORMAT_1 = SAVED / "format_1"
RELEASED = sorted(str(one.parent.relative_to(SAVED)) for one in SAVED.glob("*/*/state.npz"))
RELEASED += ["format_3/batch/first"]


def findings(warnings):
    """The advice after a warning's first sentence may change, and ln B may have more decimals."""
    said = (f"{one['code']} {one['message'].partition('. ')[0]}" for one in warnings)
    return sorted(
        re.sub(r"(?<=ln B = )[-\d.]+", lambda m: f"{float(m[0]):.1f}", one) for one in said
    )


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
                    groups = [file[one] for one in ("posterior", "sample_stats") if one in file]
                    stored = {k: v for group in groups for k, v in group.variables.items()}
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
        if old.name in ("check.json", "batch.json"):
            continue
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


def test_no_field_is_from_a_later_format_than_the_present():
    pb.load(FORMAT_1 / "fit")
    versions = {one.metadata.get("since", 1) for kind in RECORDS.values() for one in fields(kind)}
    assert versions <= set(range(1, FORMAT_VERSION + 1))


def test_a_fit_in_format_2_keeps_its_model_for_cross_validation():
    saved = pb.load(FORMAT_1.with_name("format_2") / "fit")
    density = saved.to_arviz().log_likelihood["line"].values
    assert density.shape == (*saved.draws["lp"].shape, len(saved.line.time))
    assert np.isfinite(density).all()


def test_every_public_kind_of_result_is_in_the_table_of_features():
    listed = {f"{name}.{one}" for name, feature in FEATURES.items() for one in feature.results}
    kinds = {one for name in pb.__all__ if hasattr(one := getattr(pb, name), "save_plots")}
    # A check lies in the folder of the result that it checks, and is not loaded.
    for kind in kinds - {pb.Check}:
        assert kind in RECORDS.values()
        assert kind.__module__.removeprefix("pixonbayes.features.") in listed


def test_an_added_field_takes_its_earlier_value_in_older_files(monkeypatch):
    @dataclass(kw_only=True)
    class Grown:
        ln_z: float
        ln_z_error: float
        method: str = added(2, "bridge", before="annealing")
        z: float = added(2, before=lambda others: np.exp(others["ln_z"]))

    monkeypatch.setitem(RECORDS, "evidence", Grown)
    no_echo = pb.load(FORMAT_1 / "comparison").no_echo
    assert (no_echo.method, no_echo.z) == ("annealing", np.exp(no_echo.ln_z))


def test_what_would_need_pickle_is_not_saved(tmp_path):
    result = pb.load(FORMAT_1 / "fit")
    result = replace(result, draws={}, _coordinates={"labels": np.array([{}, None])})
    with pytest.raises(TypeError, match="no place"):
        result.save(tmp_path / "run")
    assert not list(tmp_path.iterdir())
