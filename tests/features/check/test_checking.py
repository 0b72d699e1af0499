import json
from dataclasses import replace

import numpy as np
import pytest
from reference import SAVED, quick_pair

import pixonbayes as pb
from pixonbayes.cli import main
from pixonbayes.features.check import refits as refitting
from pixonbayes.features.check.doubts import Variant
from pixonbayes.features.check.refits import Mocks

OLD = SAVED


def interval(value, error=1.0):
    return pb.Interval(value, value, *(value + error * np.array([-1, 1, -2, 2])).tolist())


@pytest.fixture
def unfitted(monkeypatch):
    """Build each variant's data, but give it a lag of 20 ± 1 d in place of a fit."""

    def variant(continuum, line, choice):
        choice.inputs(continuum, line)
        if "trend" in choice.name:
            raise pb.InputError("too few epochs")
        return Variant(choice.name, {"centroid": interval(20)}, 9.0, choice.counterpart)

    monkeypatch.setattr(refitting, "variant", variant)
    monkeypatch.setattr(refitting, "verdict", lambda inputs: float(len(inputs.line)))
    monkeypatch.setattr(refitting, "recovered", lambda inputs, truth: 1 / 0)


@pytest.mark.slow
def test_a_sound_fit_passes_and_its_own_files_are_untouched(fitted, tmp_path, capsys):
    folder = fitted.save(tmp_path / "fit")
    before = {path: path.read_bytes() for path in folder.iterdir()}
    assert main(["check", str(folder), "--trials", "1", "--jobs", "1", "--quiet"]) == 0
    assert {path.name for path in set(folder.iterdir()) - set(before)} == {
        "check.json",
        "check.png",
    }
    assert before == {path: path.read_bytes() for path in before}
    found = json.loads((folder / "check.json").read_text())
    assert len({one["centroid"]["median"] for one in found["variants"]}) == 8
    for one in found["variants"]:
        assert one["centroid"]["median"] == pytest.approx(20, abs=5)
    assert found["warnings"] == []
    assert (found["false_alarm"]["trials"], found["false_alarm"]["as_high"]) == (1, 0)
    assert found["recovery"]["rms_error"] < 3
    assert "Quote a centroid of 20." in capsys.readouterr().out

    assert main(["check", str(folder)]) == 2
    assert "--overwrite" in capsys.readouterr().err
    fitted.save(folder, overwrite=True)
    assert set(folder.iterdir()) == set(before)


def test_a_file_of_the_users_own_outlives_the_fit(fitted, tmp_path):
    (own := fitted.save(tmp_path) / "check.json").write_text("{}")
    fitted.save(tmp_path, overwrite=True)
    assert own.read_text() == "{}"


def test_what_could_not_be_fitted_is_counted(fitted, unfitted):
    found = pb.check(fitted, trials=3, jobs=1, quiet=True)
    assert found.failures == {"trend of order 1": "too few epochs"}
    assert [found.recovery[name] for name in ("trials", "failed", "inside95")] == [3, 3, 0]
    assert found.false_alarm["passed"] == found.false_alarm["as_high"] == 3
    assert [notice.code for notice in found.warnings] == ["no-echo", "poor-recovery"]
    assert found.advice.startswith("Quote no lag")
    assert "3 could not be fitted" in str(found)


@pytest.mark.parametrize("kind", ["1/fit", "1/map", "2/fit", "2/map", "2/set"])
def test_results_of_earlier_releases_can_be_checked(kind, unfitted, tmp_path):
    found = pb.check(OLD / f"format_{kind}", trials=1, jobs=1, quiet=True)
    summary = json.loads((found.save(tmp_path) / "check.json").read_text())
    names = [one["name"] for one in summary["variants"]]
    assert summary["false_alarm"]["passed"] == summary["false_alarm"]["trials"] > 0
    assert ("g: fitted alone" in names) == (tmp_path / "g/check.json").exists() == ("set" in kind)
    assert ("bins 2 times as wide" in names) == (kind == "2/map")
    assert "first half" in str(found)


@pytest.mark.parametrize(
    ("kind", "words"), [("1/set", "--no-sample"), ("2/calibration", "no fitted lag")]
)
def test_a_result_with_no_intervals_is_refused(kind, words):
    with pytest.raises(pb.InputError, match=words):
        pb.check(OLD / f"format_{kind}")


def test_a_band_with_no_echo_keeps_its_prompt_light():
    made = pb.simulate(lag=15, band=0.2, span=150, cadence=(2, 2), snr=200, regular=True)
    options = {"lags": (0, 40), "step": 2, "sample": False, "optimiser": "newton", "quiet": True}
    mock = Mocks(pb.fit(made.continuum, made.line, prompt=True, **options), seed=0).unrelated(0)
    assert mock.settings.prompt
    slope = np.polyfit(np.diff(made.continuum.flux), np.diff(mock.line.flux), 1)[0]
    assert slope == pytest.approx(0.8, abs=0.1)


def test_mock_echoes_follow_the_real_line_and_unrelated_ones_do_not(fitted):
    mocks, real = Mocks(fitted, seed=0), fitted.line.flux
    echoes, truths = zip(*map(mocks.echo, range(20)), strict=True)
    unrelated = [mocks.unrelated(trial) for trial in range(20)]
    r = [[np.corrcoef(real, one.line.flux)[0, 1] for one in kind] for kind in (echoes, unrelated)]
    assert np.median(r[0]) > 0.8
    assert abs(np.mean(r[1])) < 0.3
    assert np.median(truths) == pytest.approx(fitted.lag["centroid"].median, abs=0.8)
    for kind in (echoes, unrelated):
        assert np.mean([one.line.flux.std() for one in kind]) == pytest.approx(real.std(), rel=0.1)
    for one in (*echoes, *unrelated):
        assert np.array_equal(one.line.error, fitted.line.error)
        assert replace(one.settings, seed=0) == fitted.settings


def test_mock_lines_share_the_continuums_errors_as_the_fit_found():
    made = pb.simulate(lag=15, span=150, cadence=(2, 2), same_epochs=True, shared_error=0.06)
    options = {"lags": (0, 40), "step": 2, "max_steps": 20, "quiet": True}

    def correlation(line):
        return np.corrcoef(np.diff(made.continuum.flux, 2), np.diff(line.flux, 2))[0, 1]

    for choice, wanted in (("auto", correlation(made.line)), ("none", 0)):
        fit = pb.fit(made.continuum, made.line, shared_errors=choice, **options)
        mocks = Mocks(fit, seed=0)
        lines = [mocks.unrelated(k).line for k in range(5)]
        lines += [mocks.echo(k)[0].line for k in range(5 * (choice == "auto"))]
        assert np.mean(list(map(correlation, lines))) == pytest.approx(wanted, abs=0.15)


def test_a_signed_fit_is_checked_by_its_positive_part_and_its_page_says_so(unfitted, tmp_path):
    dipped = pb.Shape("dipped", lambda lags: 1.0 * (abs(lags - 10) < 3) - 0.1 * (lags > 25))
    signed = pb.fit(*quick_pair(), shape=dipped, lags=(0, 30), step=3, max_steps=10, quiet=True)
    found = pb.check(signed, trials=0, jobs=1, quiet=True)
    assert found.summary()["fit"]["centroid"]["median"] == pytest.approx(10, abs=0.5)
    found.save(signed.save(tmp_path))
    assert "as fitted" in pb.report(tmp_path, plots=False, quiet=True).read_text("utf-8").lower()
