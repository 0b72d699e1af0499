from dataclasses import replace

import numpy as np
import pytest

import pixonbayes as pb
from pixonbayes.features.check import doubts as trials
from pixonbayes.features.check.doubts import ALONE, AS_FITTED, PARTS_DIFFER, Variant
from pixonbayes.features.check.lag_change import LagChange
from pixonbayes.output.figures.sheet import About


def interval(value, below=1.0, above=1.0):
    return pb.Interval(
        value, value, value - below, value + above, value - 2 * below, value + 2 * above
    )


def variant(name, *lag, counterpart=None, **more):
    return Variant(name, {"centroid": interval(*lag), **more}, 9.0, counterpart)


def checked(*variants, fit=None, nulls=(), change=None):
    return pb.Check(
        name="line",
        fit=fit or variant(AS_FITTED, 10),
        variants=variants,
        failures={},
        halves_together=change,
        false_alarm=trials.false_alarm(nulls, 0, 3, 9.0),
        recovery=trials.recovery([], 0),
        _of_fit=(),
        _about_fit=About(),
    )


def test_a_choice_is_judged_by_the_larger_of_the_errors_that_face_each_other():
    assert checked(variant("wide", 15, 4, 0.5)).warnings == ()
    found = checked(variant("near", 10.5), variant("wide", 15, 0.5, 4))
    (notice,) = found.warnings
    assert (notice.code, notice.severity) == ("fragile", "doubt")
    assert "from 10 d to 15 d, or 5.0σ, in the variant 'wide'" in notice.message
    assert "'wide' gives a centroid of 15.0" in found.advice
    marks = {one.get_label(): one for one in found.plot_check().axes[0].lines}
    assert [marks[name].get_marker() for name in ("near", "wide")] == ["o", "D"]
    assert marks["wide"].get_xdata()[0] == 15


@pytest.mark.parametrize("share", [0.95, 1.05])
def test_halves_are_held_against_each_other_and_named_once(share):
    gap = share * PARTS_DIFFER * np.sqrt(2)
    found = checked(variant("a", 20, counterpart="b"), variant("b", 20 + gap, counterpart="a"))
    assert len(found.warnings) == (share > 1)
    assert ("only as an average" in found.advice) == (share > 1)


def test_a_jump_is_named_unless_the_halves_show_it_themselves():
    assert checked(change=LagChange(7, 14, 2.5)).warnings == ()
    found = checked(change=(jump := LagChange(7, 14, 3.5)))
    assert [one.code for one in found.warnings] == ["fragile"]
    assert "from about 7 d in the first half to 14 d" in found.advice
    halves = variant("a", 7, counterpart="b"), variant("b", 14, counterpart="a")
    assert len(checked(*halves, change=jump).warnings) == 1


def test_a_half_whose_counterpart_failed_is_not_judged():
    assert checked(variant("a", 30, counterpart="b")).summary()["variants"][0]["shift"] is None


def test_a_map_is_fragile_in_its_blue_minus_red():
    fit = variant(AS_FITTED, 10, blue_minus_red=interval(3))
    found = checked(variant("rebinned", 10, blue_minus_red=interval(0)), fit=fit)
    assert "blue minus red moves from 3 d to 0 d" in found.warnings[0].message
    assert len(found.plot_check().axes) == 2


def test_the_variants_of_a_joint_fit_are_held_against_the_line_alone():
    assert (
        checked(
            replace(variant(ALONE, 14, 3, 3), same_data=False), variant("narrow", 14, 1, 1)
        ).warnings
        == ()
    )


def test_one_false_alarm_as_high_as_the_fit_may_be_luck():
    assert checked(nulls=[10, 4, *[0] * 8]).warnings == ()
    assert checked(nulls=[10, 11, *[0] * 8]).warnings[0].code == "no-echo"


def test_recovery_counts_each_interval():
    found = trials.recovery([(truth, interval(10)) for truth in (10.5, 8.5, 13)], failed=1)
    assert [found[name] for name in ("trials", "inside68", "inside95")] == [4, 1, 2]
    assert found["bias"] == pytest.approx(-2 / 3)


def test_a_shift_that_rounds_to_nothing_is_printed_without_a_minus():
    rows = str(checked(variant("near", 9.99), variant("shorter", 9.5))).splitlines()
    shifts = {row.split()[0]: row.split()[-1] for row in rows if row}
    assert (shifts["near"], shifts["shorter"]) == ("0.0", "-0.5")


def test_an_interval_that_grows_is_fragile_and_a_lag_that_holds_is_advised():
    fit = variant(AS_FITTED, 13.1, half_response=interval(12.9))
    wide = variant("wide", 15.3, 2.6, 5.2, half_response=interval(13.8, 1.4, 1.3))
    found = checked(wide, fit=fit)
    assert "3.9 times as wide" in found.warnings[0].message
    assert found.advice.startswith("Quote the half-response lag, 12.9")
    assert "'wide' gives a centroid of 15.3" in found.advice
    both = variant("wide", 15.3, 2.6, 5.2, half_response=interval(15, 2.6, 5.2))
    assert checked(both, fit=fit).advice.startswith("Quote a centroid of 13.1")
    assert checked(replace(wide, same_data=False), fit=fit).warnings == ()
    assert checked(variant("wide", 14.5, 1.5, 2.5), fit=fit).warnings == ()
    assert checked(variant("wide", 13.5, 1.5, 6), fit=fit).warnings == ()
