import numpy as np
import pytest

from pixonbayes._runtime.messages import InputError
from pixonbayes.io.reader import read_light_curve


def observe(seed, offset=0.0, start=0.0, lag=0.0):
    rng = np.random.default_rng(seed)
    time = start + np.sort(rng.uniform(0, 100, 40))
    flux = 10 + offset + np.sin((time - lag) / 8) + rng.normal(0, 0.05, 40)
    return [f"{t:.3f} {f:.3f} 0.05" for t, f in zip(time, flux, strict=True)]


def as_column(groups):
    return "\n".join(f"{row} {label}" for label, rows in groups.items() for row in rows)


def as_blocks(groups):
    return "\n".join(f"# {label} {len(rows)}\n" + "\n".join(rows) for label, rows in groups.items())


@pytest.fixture(params=[as_column, as_blocks])
def write(request, tmp_path):
    def write(**groups):
        path = tmp_path / "groups.txt"
        path.write_text(request.param(groups))
        return path

    return write


def codes(curve):
    return [notice.code for notice in curve.notices]


@pytest.mark.parametrize("start", [0, 50, 365])
def test_calibrated_groups_merge_quietly(write, start):
    curve = read_light_curve(write(lick_g=observe(1), ztf_r=observe(2, start=start), empty=[]))
    assert (len(curve), codes(curve)) == (80, [])


@pytest.mark.parametrize("change", [{"offset": 0.4}, {"lag": 10}])
def test_mild_disagreement_names_the_group(write, change):
    curve = read_light_curve(write(Lick=observe(1), MDM=observe(2), Wise=observe(3, **change)))
    assert codes(curve) == ["groups-disagree"]
    assert "errors: Wise." in curve.notices[0].message


@pytest.mark.parametrize("change", [{"offset": 8}, {"offset": 90, "start": 365}])
def test_different_curves_are_refused_whatever_their_labels(write, change):
    with pytest.raises(InputError, match="Lick, Wise"):
        read_light_curve(write(Lick=observe(1), Wise=observe(2, **change)))


def test_bands_are_picked_by_label_or_position(write):
    path = write(g=observe(1), r=observe(2, offset=0.4))
    with pytest.raises(InputError, match=r"2 bands.*g, r.*@g"):
        read_light_curve(path)
    red = [float(row.split()[1]) for row in observe(2, offset=0.4)]
    for selector in ("r", "R", "2"):
        assert list(read_light_curve(f"{path}@{selector}").flux) == red
    assert codes(read_light_curve(f"{path}@all")) == ["groups-disagree"]
    with pytest.raises(InputError, match=r"no curve 'z'\. Its labels are g, r"):
        read_light_curve(f"{path}@z")


def test_telescopes_stay_on_the_curve_and_a_chosen_band_does_not(write):
    curve = read_light_curve(write(Lick=observe(1), Wise=observe(2)))
    wise = [float(row.split()[0]) for row in observe(2)]
    assert list(curve.time[curve.labels == "Wise"]) == wise
    assert set(curve.labels) == {"Lick", "Wise"}
    path = write(g=observe(1), i=observe(2))
    assert read_light_curve(f"{path}@g").labels is None
    assert set(read_light_curve(path).labels) == {"g", "i"}


def test_bands_that_agree_are_merged_with_a_notice(write):
    assert codes(read_light_curve(write(g=observe(1), i=observe(2)))) == ["bands-merged"]


def test_unlabelled_curves_in_one_file_are_not_merged(tmp_path):
    path = tmp_path / "two.txt"
    path.write_text("\n".join([*observe(1), "", *observe(2, offset=8)]))
    with pytest.raises(InputError, match="block 1, block 2"):
        read_light_curve(path)
    assert len(read_light_curve(f"{path}@2")) == 40


def test_numeric_labels_and_two_selectors(tmp_path):
    path = tmp_path / "coded.txt"
    path.write_text(as_column({"1 a": observe(1), "1 b": observe(2), "2 a": observe(3, 8)}))
    assert len(read_light_curve(f"{path}@1", columns=[1, 2, 3, 4])) == 80
    path.write_text("t flux err filter site\n" + path.read_text())
    assert len(read_light_curve(f"{path}@1@b")) == 40


@pytest.mark.parametrize(
    ("source", "epochs", "expected"),
    [
        ("rm160/continuum.dat", 876, []),
        ("ngc5548/telescopes_continuum.txt", 101, ["groups-disagree"]),
        ("ngc5548/telescopes_hbeta.txt", 95, ["groups-disagree"]),
        ("mcg08/ugriz.txt@g", 85, []),
        ("mica2-mock/curves.txt@2", 126, []),
    ],
)
def test_published_files(real_data, source, epochs, expected):
    curve = read_light_curve(real_data / source)
    assert (len(curve), codes(curve)) == (epochs, expected)


def test_published_bands_are_listed(real_data):
    with pytest.raises(InputError, match="u, g, r, i, z"):
        read_light_curve(real_data / "mcg08/ugriz.txt")
