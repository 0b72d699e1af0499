from dataclasses import asdict

import numpy as np

import pixonbayes as pb
from pixonbayes.features.check.refits import choices
from pixonbayes.inference.settings import Settings

SETTINGS = Settings(lags=(0, 40), step=2, prior="flat", basis="triangle", drift="none")


def by_name(made, settings=SETTINGS):
    level = np.sin(made.line.time)
    return {one.name: one for one in choices(made.continuum, made.line, settings, level)}


def test_each_choice_changes_one_thing():
    changed = [
        [name for name, value in asdict(one.settings).items() if value != getattr(SETTINGS, name)]
        for one in by_name(pb.simulate(span=100, cadence=(2, 2))).values()
    ]
    assert changed == [["lags"], ["lags"], ["step"], ["prior"], ["trend"], ["robust"], [], []]


def test_seasons_are_also_parted_by_their_level():
    made = pb.simulate(span=1000, gap=120, cadence=(5, 8))
    found = by_name(made)
    for low, high, key in (("first", "second", lambda t: t), ("faint", "bright", np.sin)):
        first, second = (
            found[f"{name} half"].inputs(made.continuum, made.line)[1].time for name in (low, high)
        )
        assert key(first).max() < key(second).min()
        assert abs(len(first) - len(second)) <= 1


def test_a_telescope_leaves_both_curves_and_is_no_longer_the_reference():
    made = pb.simulate(span=100, telescopes=3)
    found = by_name(made, Settings(lags=(0, 40), step=2, calibrate=True, reference="A"))
    for curve in found["without telescope A"].inputs(made.continuum, made.line):
        assert set(curve.labels) == {"B", "C"}
    assert [found[f"without telescope {k}"].settings.reference for k in "AB"] == [None, "A"]
