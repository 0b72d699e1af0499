import csv
import json
from pathlib import Path

import numpy as np
import pytest
from reference import QUICK

import pixonbayes as pb
from pixonbayes.cli import main

MADE = pb.simulate(span=180, cadence=(1.5, 2.5), snr=60, telescopes=3, miscalibration=0.15, seed=3)
BEST = QUICK | {"sample": False, "optimiser": "newton", "calibrate": True}


@pytest.fixture(autouse=True)
def _here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    MADE.save("data")


def rows_of(path):
    return list(csv.DictReader(Path(path).read_text().splitlines()))


def write(path, curve, own, scale=1.0):
    rows = zip(curve.time[own], curve.flux[own], curve.error[own], curve.labels[own], strict=True)
    lines = [
        f"{time + 2_450_000.123456},{flux * factor},{error * factor},{label}"
        for time, flux, error, label in rows
        for factor in [scale if label == "B" else 1]
    ]
    Path(path).write_text("\n".join(["time,flux,error,telescope", *lines]))


def test_the_command_writes_the_curve_the_table_and_the_figure(capsys):
    write("raw.csv", MADE.continuum, slice(None), scale=1000)
    with pytest.raises(pb.InputError, match="use --calibrate"):
        pb.read_light_curve("raw.csv")
    assert main(["calibrate", "raw.csv", "--reference", "C", "--out", "out"]) == 0
    assert "the flux of C" in capsys.readouterr().out
    assert Path("out/calibration.png").read_bytes().startswith(b"\x89PNG")
    loaded, direct = pb.load("out"), pb.calibrate("raw.csv", reference="C")
    assert loaded.summary() == direct.summary()
    assert list(rows_of("out/curve.csv")[0]) == ["time", "flux", "error", "telescope"]
    merged = pb.read_light_curve("out/curve.csv")
    assert not merged.notices
    np.testing.assert_array_equal(merged.time, direct.curve.time)
    np.testing.assert_array_equal(merged.labels, direct.curve.labels)
    assert merged.flux == pytest.approx(direct.curve.flux)
    table = {row["telescope"]: row for row in rows_of("out/calibration.csv")}
    true = MADE.telescopes["continuum"]
    miss = float(table["B"]["scale"]) - 1000 * true["B"].scale / true["C"].scale
    assert abs(miss) < 3 * float(table["B"]["scale_error"]) < 300
    assert main(["calibrate", "raw.csv", "--out", "out"]) == 2


@pytest.mark.parametrize(
    ("heading", "origin"),
    [("MJD", 2_400_000.5), ("HJD-2400000", 2.4e6), ("JD-2455197.5", 2455197.5)],
)
def test_the_merged_curve_keeps_its_count_of_days_and_says_which(heading, origin):
    curve = MADE.continuum
    time = curve.time + 2_459_000 - origin
    table = {heading: time, "flux": curve.flux, "error": curve.error, "telescope": curve.labels}
    found = pb.calibrate(table)
    text = (found.save("out") / "curve.csv").read_text()
    assert json.loads(Path("out/summary.json").read_text())["time_origin"] == origin
    said = str(pb.load("out")).partition("The merged times are ")[2].partition(". ")[0]
    Path("headed.csv").write_text(text.replace("time", said, 1))
    merged = pb.read_light_curve("headed.csv")
    np.testing.assert_array_equal(merged.time, time)
    assert merged.time_origin == origin


def test_a_file_for_each_telescope_even_of_one_epoch():
    curve = MADE.continuum
    for name in "AB":
        write(f"{name}.csv", curve, curve.labels == name)
    write("C.csv", curve, np.flatnonzero(curve.labels == "C")[5:6])
    found = pb.calibrate("A.csv", "B.csv", "C.csv", quiet=True)
    assert {name: one.weakly_tied for name, one in found.corrections.items()} == {
        "A": False,
        "B": False,
        "C": True,
    }
    assert pb.calibrate(["A.csv", "B.csv", "C.csv"], quiet=True).table() == found.table()
    assert list(pb.calibrate({"big": "A.csv", "small": "B.csv"}).corrections) == ["big", "small"]
    assert list(pb.calibrate("A.csv", "A.csv").corrections) == ["A-1", "A-2"]


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: pb.calibrate(), "No light curve"),
        (lambda: pb.calibrate(pb.simulate().continuum), "column `telescope`"),
        (lambda: pb.calibrate(MADE.line, reference="Z"), "Choose from A, B, C"),
        (lambda: pb.fit(MADE.continuum, MADE.line, reference="Z", **BEST), "Choose from A, B, C"),
        (lambda: pb.scan(MADE.continuum, MADE.line, calibrate=True, reference="Z"), "from A, B, C"),
        (lambda: pb.fit(MADE.continuum, MADE.line, reference="B"), "Add --calibrate"),
    ],
)
def test_bad_requests(call, words):
    with pytest.raises(pb.InputError, match=words):
        call()


def test_a_fit_is_mended_saved_and_sampled_again():
    raw = pb.fit(MADE.continuum, MADE.line, **BEST | {"calibrate": False})
    best = pb.fit(MADE.continuum, MADE.line, **BEST)
    assert best.best.line_scatter < raw.best.line_scatter / 4
    assert best.lag["centroid"].best_fit == pytest.approx(MADE.centroid, rel=0.1)
    assert 0.3 < best.continuum.residuals.std() < 1.2
    assert 0.6 < best.line.residuals.std() < 1.2

    loaded = pb.load(best.save("fit"))
    assert loaded.summary() == best.summary()
    assert [row["curve"] for row in rows_of("fit/calibration.csv")][::3] == ["continuum", "line"]
    later = pb.sample(loaded, max_steps=20, quiet=True)
    at_once = pb.fit(MADE.continuum, MADE.line, **BEST | {"sample": True, "max_steps": 20})
    np.testing.assert_array_equal(later.draws["centroid"], at_once.draws["centroid"])
    predicted = np.asarray(later.to_arviz()["posterior_predictive"]["line"]).mean(axis=(0, 1))
    assert np.std((predicted - later.line.flux) / later.line.total_error) < 1.5


def test_the_reference_has_no_say_in_the_lag():
    fits = [pb.fit(MADE.continuum, MADE.line, reference=name, **BEST) for name in "AC"]
    assert [one.calibration["line"].reference for one in fits] == ["A", "C"]
    assert fits[0].lag["centroid"].best_fit == pytest.approx(fits[1].lag["centroid"].best_fit, 1e-3)


@pytest.mark.parametrize("role", ["continuum", "line"])
def test_what_is_uncertain_reaches_the_fit(role):
    """A step between telescopes that share no dates is found from the other curve."""
    made = pb.simulate(span=240, cadence=(1.5, 2.5), snr=100, seed=3)
    curves = {"continuum": made.continuum, "line": made.line}
    whole = curves[role]
    whole = whole._subset(np.abs(whole.time - 130) > 15)
    late = whole.time > 130
    split = whole._replace(flux=whole.flux + 0.25 * late, labels=np.where(late, "B", "A"))
    fit = pb.fit(**curves | {role: split}, **BEST)
    seen = getattr(fit, role)

    def step_from(flux):
        return np.mean((split.flux - flux)[late]) - np.mean((split.flux - flux)[~late])

    miss = abs(step_from(np.interp(split.time, seen.model_time, seen.model)) - 0.25)
    assert miss < 0.04
    assert abs(step_from(fit.calibration[role].curve.flux) - 0.25) > 2 * miss
    assert seen.residuals.std() < 1.2


def test_the_overview_tells_telescopes_apart():
    fit = pb.fit(MADE.continuum, MADE.line, **BEST | {"calibrate": False})
    (axes,) = [one for one in fit.plot_overview().axes if one.get_label() == "line"]
    assert [text.get_text() for text in axes.get_legend().get_texts()] == ["A", "B", "C"]
    assert len({points[0].get_marker() for points in axes.containers}) == 3
    for name, points in zip("ABC", axes.containers, strict=True):
        assert np.array_equal(points[0].get_xdata(), MADE.line.time[MADE.line.labels == name])


def test_curves_without_telescopes_say_so():
    made = pb.simulate(span=180, cadence=(1.5, 2.5))
    fit = pb.fit(made.continuum, made.line, **BEST)
    assert not fit.calibration
    assert "not-calibrated" in [notice.code for notice in fit.warnings]


def test_each_season_has_its_own_corrections():
    made = pb.simulate(span=600, gap=130, cadence=(3, 4), telescopes=2, seed=1)
    results = pb.fit_many(made.continuum, [made.line], seasons=True, reference="B", jobs=1, **BEST)
    found = [fit.calibration["line"] for fit in results.values()]
    assert [one.reference for one in found] == ["B", "B"]
    assert sum(len(one.observed) for one in found) == len(made.line)
    assert "season-02: The reference telescope is B" in str(results)


def test_a_batch_calibrates_the_rows_that_ask():
    for name in ("continuum", "line"):
        write(f"{name}.csv", getattr(MADE, name), slice(None), scale=1000)
    rows = ["name,continuum,line,calibrate,reference", "yes,continuum.csv,line.csv,true,B"]
    Path("objects.csv").write_text("\n".join([*rows, "no,continuum.csv,line.csv,,"]))
    yes, no = pb.batch("objects.csv", out="out", jobs=1, **BEST | {"calibrate": False})
    assert yes["centroid_best_fit"] == pytest.approx(MADE.centroid, rel=0.1)
    assert "use --calibrate" in no["error"]
    summary = json.loads(Path("out/yes/summary.json").read_text())
    assert summary["calibration"]["line"]["reference"] == "B"


def test_the_raw_season_of_ngc_5548(real_data):
    files = [real_data / "ngc5548" / f"telescopes_{name}.txt" for name in ("continuum", "hbeta")]
    fit = pb.fit(*files, **BEST | {"lags": (0, 60), "step": 2})
    assert 18 < fit.lag["centroid"].best_fit < 24


def test_wild_points_are_marked_and_do_not_set_the_figures_scale(tmp_path):
    one = pb.simulate(span=120, cadence=(1.5, 3), telescopes=2).continuum
    flux = one.flux + 50 * (np.arange(len(one)) == 30)
    time = one.time + 58000
    found = pb.calibrate(pb.LightCurve(time, flux, one.error, labels=one.labels), quiet=True)
    assert [notice.code for notice in found.warnings] == ["outliers"]
    for axes in found.plot_calibration().axes:
        assert axes.get_ylim()[1] < 2
        (mark,) = (line for line in axes.lines if line.get_label() == "Outlier above")
        assert mark.get_xdata().tolist() == [time[30]]
    folder = found.save(tmp_path / "wild")
    assert np.flatnonzero(pb.load(folder).outlier).tolist() == [30]
    assert [row["outlier"] for row in rows_of(folder / "curve.csv")] == [
        "1" if k == 30 else "0" for k in range(len(one))
    ]
    (folder / "dated.csv").write_text((folder / "curve.csv").read_text().replace("time", "MJD", 1))
    for name, origin in (("curve.csv", None), ("dated.csv", 2400000.5)):
        merged = pb.read_light_curve(folder / name)
        assert merged.flux == pytest.approx(found.curve.flux)
        assert (merged.time_origin, list(merged.labels)) == (origin, list(one.labels))
        assert [notice.code for notice in merged.notices] == ["archive-note"]
