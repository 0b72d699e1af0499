import re
from dataclasses import dataclass, replace
from pathlib import Path

import pytest
from reference import QUICK, SAVED, quick_pair

import pixonbayes as pb
from pixonbayes.cli import main
from pixonbayes.features.check import doubts as trials
from pixonbayes.features.check.doubts import Variant
from pixonbayes.features.check.result import Check
from pixonbayes.features.fit.methods import of_mass
from pixonbayes.inference.settings import OPTIONS
from pixonbayes.output.figures.sheet import About
from pixonbayes.output.page import cited
from pixonbayes.output.quantities import Reported
from pixonbayes.output.result import Saved

OLD = SAVED / "format_2"
# Another value of each option, which the methods must tell apart.
OTHERS = {
    "time_range": (10, 150),
    "basis": "triangle",
    "continuum_model": "fixed",
    "trend": 2,
    "bin": 0.5,
    "prompt": True,
    "robust": True,
    "redshift": 0.7,
    "line_width": (3000, 100),
    "virial_factor": (4, 1),
    "map": "paper",
    "sensitivity": 5,
    "refine": 0.7,
    "prior": "flat",
    "likelihood": "linearised",
    "shape": "gamma",
}
# The methods take these from what the fit holds, and not from its settings.
FROM_THE_FIT = {"lags", "step", "drift", "shared_errors", "calibrate", "sample"}
# These change the route to the answer, its units, or how much of it is shown.
UNSAID = {"reference", "start_size", "optimiser", "max_steps", "effective_draws", "seed", "split"}


def methods(result):
    return cited(result._content().methods).text


def page_of(result, folder, **options):
    return result.report(folder, plots=False, **options).read_text("utf-8")


def test_the_methods_follow_every_option(fitted):
    assert set(OPTIONS) == set(OTHERS) | FROM_THE_FIT | UNSAID
    for name, value in OTHERS.items():
        other = replace(fitted, settings=replace(fitted.settings, **{name: value}))
        assert [*other._methods([other]), *of_mass(other)] != fitted._content().methods, name
    for name, option in OPTIONS.items():
        for choice in option.choices:
            assert methods(replace(fitted, settings=replace(fitted.settings, **{name: choice})))


def test_the_methods_claim_only_what_was_done(fitted):
    plain = methods(pb.fit(*quick_pair(), drift="none", sample=False, **QUICK))
    for claim in ("drift", "emcee", "Bayes factor", "flux randomisation", "virial", "converged"):
        assert claim in methods(fitted)
        assert claim not in plain
    said = {name: methods(pb.load(OLD / name)) for name in ("fit", "set", "map", "comparison")}
    claims = {"fit": "telescope", "set": "jointly", "map": "flux scale", "comparison": "bases"}
    for name, claim in claims.items():
        assert [kind for kind, words in said.items() if claim in words] == [name]


def test_the_bibtex_is_what_the_paragraph_cites(fitted):
    found = cited(fitted._content().methods)
    keys = re.findall(r"\\citep\{(\w+)\}", found.latex)
    assert sorted(re.findall(r"@article\{(\w+),", found.bibtex)) == sorted(set(keys))
    assert "(Foreman-Mackey et al. 2013)" in found.text
    assert "[@" not in found.text
    assert "li2014" not in keys


def test_a_page_stands_alone_and_leads_with_the_verdict(tmp_path):
    result = pb.load(OLD / "calibration")
    result = replace(result, observed=replace(result.observed, name="<i> a_b&c"))
    page = result.report(tmp_path).read_text("utf-8")
    assert {link[:5] for link in re.findall(r'(?:src|href)="([^"]*)', page)} == {"data:"}
    assert re.findall(r'<section id="(\w+)', page) == [
        "verdict",
        "numbers",
        "figures",
        "read",
        "methods",
    ]
    assert "&lt;i&gt; a_b&amp;c" in page
    assert "<i>" not in page


def test_a_check_joins_the_page_and_its_doubt_marks_the_lag(fitted, tmp_path):
    fitted.save(tmp_path / "fit")
    fit = Variant("as fitted", fitted.lag, 9.0)
    half = Variant("first half", {k: v.scaled(3) for k, v in fitted.lag.items()}, 5.0)
    alarms, recovered = trials.false_alarm([4.0] + [0.0] * 19, 0, 3, 9.0), trials.recovery([], 0)
    counts = {"failures": {}, "halves_together": None, "false_alarm": alarms, "recovery": recovered}
    check = Check(name="line", fit=fit, variants=[half], **counts, _of_fit=(), _about_fit=About())
    check.save(tmp_path / "fit")
    assert list(check.to_table()["name"]) == ["as fitted", "first half"]
    page = pb.report(tmp_path / "fit", out=tmp_path / "out", plots=False).read_text("utf-8")
    assert page.index("fragile") < page.index("<h2>Numbers") < page.index("<td>first half")
    assert "of 20 lines with no echo, 1 reach" in page
    assert pb.load(tmp_path / "fit").to_table()["doubts"][0] == "fragile"
    assert "first half" not in page_of(pb.load(OLD / "fit"), tmp_path / "fit")
    (tmp_path / "fit" / "check.json").write_text("{")
    with pytest.raises(pb.InputError, match=r"check\.json is damaged"):
        pb.report(tmp_path / "fit")


def test_only_unedited_reports_are_replaced_and_a_new_fit_removes_them(fitted, tmp_path):
    fitted.save(tmp_path)
    assert page_of(fitted, tmp_path) != page_of(fitted, tmp_path, virial_factor=(4, 1))
    edited = (tmp_path / "table.tex").read_text().replace("Centroid", "Lag")
    (tmp_path / "table.tex").write_text(edited)
    with pytest.raises(pb.InputError, match=r"table\.tex already exists"):
        page_of(fitted, tmp_path)
    fitted.save(tmp_path, overwrite=True)
    assert not (tmp_path / "report.html").exists()
    assert (tmp_path / "table.tex").read_text() == edited
    page_of(fitted, tmp_path, overwrite=True)
    assert (tmp_path / "table.tex").read_text() != edited


def test_a_new_kind_of_result_has_a_table_and_a_page_with_no_code_for_them(tmp_path):
    @dataclass(frozen=True)
    class Line(Saved):
        warnings = ()

        def _quantities(self):
            return [Reported("slope", "Slope", pb.Interval(0.5, 0.52, 0.48, 0.57, 0.4, 0.6))]

        def _figures(self):
            return {}

    assert Line().summary()["slope"]["lower95"] == 0.4
    assert re.search(r"Slope +0.520 \+0.050/-0.040 +0.400 to 0.600", str(Line()))
    assert Line().to_table()["slope_upper68"][0] == 0.57
    assert "0.520" in page_of(Line(), tmp_path)
    with pytest.raises(pb.InputError, match="redshift cannot apply"):
        page_of(Line(), tmp_path, redshift=1)


def test_a_batch_lists_every_object_and_links_to_its_page(tmp_path, monkeypatch):
    from astropy.table import Table

    monkeypatch.chdir(tmp_path)
    pb.simulate(lag=10, span=120, cadence=(1, 2)).save("in")
    rows = [f"{name},in/continuum.txt,in/line.txt" for name in ("=<i>", "50%")]
    Path("t.csv").write_text("\n".join(["name,continuum,line", *rows, "lost,no.txt,no.txt"]))
    options = {"lags": (0, 30), "step": 3, "sample": False, "jobs": 1, "quiet": True}
    pb.batch("t.csv", out="all", **options)
    mass = ["--line-width", "2000", "0", "--virial-factor", "4", "1"]
    assert main(["report", "all", "--no-plots", "--jobs", "1", *mass[3:]]) == 2
    assert main(["report", "all", "--no-plots", "--jobs", "1", *mass]) == 0
    page, table = Path("all/report.html").read_text("utf-8"), Table.read("all/table.ecsv")
    assert list(table["name"]) == ["=<i>", "50%", "lost"]
    assert list(table["mass"].mask) == [False, False, True]
    assert page.count("<polyline") == 2
    assert "Not fitted: " in page
    first, _ = links = [Path("all", link) for link in re.findall(r'<a href="([^"]*)', page)]
    assert "<h1>=&lt;i&gt;</h1>" in first.read_text("utf-8")
    pb.batch("t.csv", out="all", **options | {"step": 2})
    assert not any(path.exists() for path in [*links, Path("all/report.html")])
