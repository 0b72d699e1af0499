import csv
import json
import shutil
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

import pixonbayes as pb
from pixonbayes._runtime.messages import Notice
from pixonbayes.cli import main
from pixonbayes.features.survey import call as surveying
from pixonbayes.features.survey.scan_result import ScanSettings

QUICK = {"against": "log_luminosity", "jobs": 1, "quiet": True, "mismatches": 1, "max_steps": 40}
COUNT = 8


@pytest.fixture(scope="module")
def survey(tmp_path_factory):
    """Eight bright quasars and three bad rows, through the commands."""
    root = tmp_path_factory.mktemp("relation")
    words = "--echoing 1 --line-error 0.02 --cadence 14 60 --luminosities 43.5 45 --seed 2"
    assert main(["simulate", "--survey", str(COUNT), "--out", str(root), *words.split()]) == 0
    table, files = root / "objects.csv", "q1-continuum.txt,q1-line.txt"
    with table.open("a") as file:
        file.write(f"lost,none.txt,none.txt,1,44\nblank,{files},1,\nnines,{files},1,-999\n")
    words = "--against log_luminosity --pivot 44 --mismatches 1 --jobs 1 --quiet --no-plots"
    assert main(["relation", str(table), "--out", str(root / "run"), *words.split()]) == 0
    return SimpleNamespace(root=root, table=table, found=pb.load(root / "run"))


@pytest.fixture
def again(survey, tmp_path, monkeypatch):
    """Fit a changed table, beside the scans that are there."""
    shutil.copytree(survey.root, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    return lambda **options: pb.relation("objects.csv", scans="run/scans", **QUICK | options)


def scans_written():
    return {
        path.parent.name: path.stat().st_mtime_ns for path in Path().glob("run/scans/*/state.npz")
    }


def with_cell(column, value, name="q3"):
    """Change one cell of the table. A new column is 0.1 in every other row."""
    rows = list(csv.DictReader(Path("objects.csv").read_text().splitlines()))[:COUNT]
    rows = [{column: 0.1} | row | ({column: value} if row["name"] == name else {}) for row in rows]
    with Path("objects.csv").open("w", newline="") as file:
        writer = csv.DictWriter(file, rows[0])
        writer.writeheader()
        writer.writerows(rows)


def test_a_relation_and_a_scan_have_tables_and_pages(survey, tmp_path):
    table = survey.found.to_table()
    assert table["intercept"].quantity.physical[0].value == pytest.approx(
        10**survey.found.intercept.value
    )
    first = survey.found.to_table("objects")[0]
    assert first["lag_alone"] == survey.found.objects[0]["lag_alone_median"]
    page = survey.found.report(tmp_path, plots=False).read_text("utf-8")
    assert page.index("is established") < page.index("For nines:") < page.index("were mismatched")
    scan = pb.load(survey.root / "run/scans/q1")
    assert scan.to_table()["lag"].quantity.to_value("d")[0] == scan.lag.median
    assert "log-normal responses" in scan.report(tmp_path, plots=False).read_text("utf-8")


def test_the_relation_and_each_lag_are_found(survey):
    saved = json.loads((survey.root / "run/relation.json").read_text())
    for name, true in {"intercept": 1.6, "slope": 0.5, "scatter": 0.2, "responsivity": 0.8}.items():
        assert saved[name]["lower95"] < true < saved[name]["upper95"]
    assert saved["slope"]["lower95"] > 0
    assert (saved["established"], saved["diagnostics"]["converged"]) == (True, True)
    assert saved["ln_bayes_factors_mismatched"][0] < 6 < saved["ln_bayes_factor"]
    rows, truth = (
        list(csv.DictReader((survey.root / name).read_text().splitlines()))
        for name in ("run/objects.csv", "truth.csv")
    )
    true = np.array([float(row["rest_frame_lag"]) for row in truth])
    for kind in ("alone", "given_relation"):
        low, high = (
            np.array([float(row[f"lag_{kind}_{end}95"]) for row in rows[:COUNT]])
            for end in ("lower", "upper")
        )
        assert ((low < true) & (true < high)).sum() >= COUNT - 1
        assert ((low < 3 * true) & (3 * true < high)).sum() <= 2


def test_bad_rows_are_named_and_left_out(survey):
    failures = survey.found.failures
    assert "no such file" in failures["lost"]
    assert "line 11: log_luminosity is empty" in failures["blank"]
    assert "seems to stand for no value" in failures["nines"]
    (notice,) = (one for one in survey.found.warnings if one.code == "fit-failed")
    assert "3 of 11 objects were left out: lost, blank, nines" in notice.message


def test_a_rerun_keeps_the_scans_whatever_the_order_and_can_hold_the_slope(survey, again):
    header, *rows = survey.table.read_text().splitlines()
    Path("objects.csv").write_text("\n".join([header, *rows[::-1]]))
    before = scans_written()
    held = again(slope=0.5, pivot=45)
    assert scans_written() == before
    assert held.failures.keys() == survey.found.failures.keys()
    assert set(held.slope.as_dict().values()) == {0.5}
    assert held.intercept.lower95 < 2.1 < held.intercept.upper95
    assert "not-converged" in [notice.code for notice in held.warnings]
    assert pb.load(held.save("held")).summary() == held.summary()
    assert "slope" not in held.to_arviz().posterior
    assert held.band(45, 0.68) == pytest.approx(
        10 ** np.r_[held.intercept.lower68, held.intercept.upper68]
    )


def test_a_changed_curve_is_scanned_again_with_its_borrower(again):
    shutil.copy("q2-line.txt", "kept.txt")
    Path("q2-line.txt").write_text("\n".join(Path("kept.txt").read_text().splitlines()[:-1]))
    before = scans_written()
    again()
    stale = [name for name, written in scans_written().items() if written != before[name]]
    assert "q2" in stale
    assert 2 <= len(stale) <= 4


@pytest.mark.parametrize(("column", "value"), [("log_luminosity", 433.1), ("e_log_luminosity", 30)])
def test_a_wild_value_is_named_and_cannot_flatten_the_slope(again, column, value):
    with_cell(column, value)
    found = again()
    assert list(found.failures) == ["q3"]
    assert f"line 4: {column} is {value}" in found.failures["q3"]
    assert 0.1 < found.slope.lower95 < 0.5 < found.slope.upper95


@pytest.mark.parametrize(("column", "value"), [("log_luminosity", 48.3), ("redshift", 12)])
def test_a_remote_value_is_kept_with_a_doubt(survey, again, column, value):
    with_cell(column, value)
    (notice,) = (one for one in again().warnings if one.code == "catalogue-outlier")
    assert f"The {column} of q3 ({value})" in notice.message
    assert "catalogue-outlier" not in [one.code for one in survey.found.warnings]


def test_a_pivot_in_other_units_is_refused(again):
    with pytest.raises(pb.InputError, match=r"pivot cannot be 1e\+44.*such as 44"):
        again(pivot=1e44)
    assert "pivot-outside" in [one.code for one in again(pivot=0).warnings]


def test_mismatched_pairs_are_not_established(survey, tmp_path):
    rows = [f"q{n},q{n}-continuum.txt,q{n % 5 + 1}-line.txt,0.5,{43 + n / 3}" for n in range(1, 6)]
    (table := survey.root / "wrong.csv").write_text(
        "\n".join(["name,continuum,line,redshift,L", *rows])
    )
    found = pb.relation(table, **QUICK | {"against": "L", "mismatches": 0})
    assert (found.established, found.warnings[0].code) == (False, "no-echo")
    assert found.ln_bayes_factor < 1
    assert "NOT ESTABLISHED" in str(found)


def test_the_figure_holds_the_band_and_says_when_there_is_no_relation(survey):
    figure = survey.found.plot_relation()
    x, median = figure.axes[0].lines[0].get_data()
    assert np.log10(np.interp(44, x, median)) == pytest.approx(
        survey.found.intercept.median, abs=0.01
    )
    assert "No relation" not in figure.get_suptitle()
    beaten = replace(survey.found, notices=(Notice("no-echo", ""),))
    assert "No relation is established" in beaten.plot_relation().get_suptitle()


@pytest.mark.parametrize(
    ("header", "cells", "message"),
    [
        ("redshift,mass", "1,{}", "no column 'L'. The table has"),
        ("z,L", "1,{}", "no column 'redshift'"),
        ("redshift,L", "1,{}e44", "give its logarithm"),
        ("redshift,L", "1,44", "no slope to find"),
        ("redshift,L", "1,high", "0 of 4 objects.*line 2: L cannot be 'high'"),
        ("redshift,L,e_L", "1,{},-1", "e_L is -1"),
    ],
)
def test_a_bad_table_is_refused_before_any_scan(tmp_path, header, cells, message):
    rows = [f"c,l,{cells.format(n)}" for n in range(2, 6)]
    (tmp_path / "t.csv").write_text("\n".join([f"continuum,line,{header}", *rows]))
    with pytest.raises(pb.InputError, match=message):
        pb.relation(tmp_path / "t.csv", against="L", scans=tmp_path / "scans")
    assert not (tmp_path / "scans").exists()


def test_a_borrowed_line_is_prepared_as_in_its_own_scan():
    made = pb.simulate(lag=10, span=120, cadence=(2, 4), telescopes=2)
    unit = np.where(made.line.labels == "B", 10, 1)
    line = made.line._replace(flux=made.line.flux * unit, error=made.line.error * unit)
    settings = ScanSettings(calibrate=True, reference="B", line_mean=10, bin=3)
    found = surveying.scan_pair(made.continuum, line, settings, [(line, settings)])
    assert found.ln_bayes_factor_echo > 3
    assert found.mismatched[0] == pytest.approx(found.likelihood.cells, abs=1e-3)
