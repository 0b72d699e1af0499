import csv
import json
import re
from dataclasses import replace

import numpy as np
import pytest
from reference import SAVED

import pixonbayes as pb
from pixonbayes._runtime.messages import Notice, Reporter
from pixonbayes.features.batch.call import _describe
from pixonbayes.inference.evidence import Evidence
from pixonbayes.output.quantities import quantiles

FORMAT_1 = SAVED / "format_1"
NOTE = Notice("rows-dropped", "many words " * 20)
DOUBT = Notice("not-converged", "many words " * 20)
NO_ECHO = Notice("no-echo", "none")


def with_ln_b(result, value, **others):
    return replace(result, ln_bayes_factor_echo=value, ln_bayes_factor_echo_error=0.4, **others)


def set_of(**fits):
    lines = dict(zip(fits, fits, strict=True))
    return pb.ResultSet(fits=fits, lines=lines, failures={}, wavelengths={}, by_season=False)


def test_doubts_come_first_notes_take_a_line_and_none_comes_twice(fitted, capsys):
    notices = [NOTE, DOUBT, NOTE, NO_ECHO, DOUBT]
    result = replace(fitted, _notices=notices)
    assert result.warnings == (NO_ECHO, DOUBT, NOTE)
    assert [one["severity"] for one in result.summary()["warnings"]] == ["doubt", "doubt", "note"]
    assert str(result).endswith("no-echo, not-converged (doubts); rows-dropped (note).")
    Reporter(quiet=False).warn(notices)
    lines = capsys.readouterr().err.splitlines()
    heads = [line.split(":")[0] for line in lines if not line.startswith(" ")]
    assert heads == ["warning [no-echo]", "warning [not-converged]", "note [rows-dropped]"]
    assert lines[-1].endswith(NOTE.message)


def test_what_several_fits_share_is_printed_once(fitted):
    results = set_of(a=replace(fitted, _notices=[NOTE]), b=replace(fitted, _notices=[NOTE, DOUBT]))
    assert [one.message[:2] for one in results.warnings] == ["b:", "a:", "b:"]
    assert [one.message.split(":")[0] for one in results._warnings_to_print()] == ["b", "a, b"]


def test_warnings_that_differ_only_in_numbers_are_printed_once(fitted):
    said = {"a": ("1", "2.5"), "b": ("1", "13"), "c": ("1", "2.5"), "d": ("2", "2.5")}
    notices = {
        label: Notice("errors-inflated", f"The errors of line-{n}.txt grew {factor}-fold.")
        for label, (n, factor) in said.items()
    }
    results = set_of(**{k: replace(fitted, _notices=[one]) for k, one in notices.items()})
    first, second = (one.message for one in results._warnings_to_print())
    assert first.startswith(f"a, c: {notices['a'].message} Likewise b;")
    assert second == f"d: {notices['d'].message}"
    assert len(results.warnings) == 4


def test_old_results_have_severities_and_nothing_made_up():
    summary = pb.load(FORMAT_1 / "map").summary()
    assert {one["code"]: one["severity"] for one in summary["warnings"]}["not-converged"] == "doubt"
    for name in ("drift", "ln_bayes_factor_echo", "ln_bayes_factor_echo_error"):
        assert summary[name] is None


@pytest.mark.parametrize(("ln_b", "sure"), [(2.9, False), (np.nan, False), (3.0, True)])
def test_the_first_line_says_if_no_echo_is_established(fitted, ln_b, sure):
    result = with_ln_b(fitted, ln_b)
    several = set_of(a=with_ln_b(fitted, 50.0), b=result)
    rows = [{"status": "ok"} | row for row in several.table()]
    for printed in (str(result), str(several), _describe(rows)):
        assert printed.startswith("No echo is established") != sure
        assert np.isnan(ln_b) or f"{ln_b:.1f}" in printed


def test_tables_say_which_lags_to_trust(fitted, tmp_path):
    fits = {"a": with_ln_b(fitted, 9.0, _notices=[NOTE]), "b": replace(fitted, _notices=[DOUBT])}
    loaded = pb.load(set_of(**fits).save(tmp_path))
    a, b = csv.DictReader((tmp_path / "lags.csv").read_text().splitlines())
    assert (a["doubt"], b["doubt"]) == ("False", "True")
    assert (a["ln_bayes_factor_echo"], a["ln_bayes_factor_echo_error"]) == ("9", "0.4")
    assert (loaded["a"].ln_bayes_factor_echo, loaded["a"].ln_bayes_factor_echo_error) == (9, 0.4)


def test_a_comparison_gives_one_verdict(fitted):
    fits = {"gaussian": with_ln_b(fitted, 1.0, _notices=[NO_ECHO]), "triangle": fitted}
    evidence = dict.fromkeys(fits, Evidence(2.0, 0.4))
    both = pb.Comparison(fits=fits, evidence=evidence, no_echo=Evidence(0.0, 0.1), failures={})
    assert str(both).startswith("No echo is established: ln B = 2.00 +/- 0.30")
    assert [one.code for one in both.warnings] == ["no-echo"]
    assert both.average.ln_bayes_factor_echo == pytest.approx(2)


def test_the_drift_is_summarised_printed_and_saved(fitted, tmp_path):
    ramp = np.linspace(0, 1, fitted.draws["lp"].size).reshape(fitted.draws["lp"].shape)
    curve = np.sin(fitted.line.model_time)
    bands = quantiles(curve * ramp[:, :2, None])
    result = replace(
        fitted,
        draws={**fitted.draws, "drift_amplitude": ramp / 2, "drift_timescale": 1000 * ramp},
        best=replace(fitted.best, drift_amplitude=np.array(0.2), drift_timescale=np.array(30.0)),
        line=replace(fitted.line, drift=curve, drift_bands=bands),
    )
    loaded = pb.load(result.save(tmp_path))
    drift = json.loads((tmp_path / "summary.json").read_text())["drift"]
    assert drift == loaded.summary()["drift"]
    assert drift["amplitude"]["best_fit"] == 0.2
    assert drift["timescale"]["upper95"] == pytest.approx(975)
    assert re.search(r"Drift amplitude .* 0.25 \+0.17/-0.17 .*\n.* 500 \+340/-340", str(loaded))
    np.testing.assert_equal((loaded.line.drift, loaded.line.drift_bands), (curve, bands))
    best = replace(result, draws={}, diagnostics=None)
    assert best.summary()["drift"]["timescale"] == {"best_fit": 30}
    assert re.search(r"Drift amplitude .* 0.2\nDrift timescale \(d\) +30\n", str(best))
