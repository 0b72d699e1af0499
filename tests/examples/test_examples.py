import json
import re
import runpy
import sys
from argparse import Namespace
from pathlib import Path

import numpy as np
import pytest
from reference import finite_difference, quick_pair

import pixonbayes as pb

EXAMPLES = Path(__file__).parents[2] / "examples"


@pytest.fixture(autouse=True)
def _studies(monkeypatch):
    monkeypatch.syspath_prepend(EXAMPLES / "studies")


def run(script, folder, monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", [script, str(folder)])
    runpy.run_path(EXAMPLES / script, run_name="__main__")
    return [float(number) for number in re.findall(r"-?\d+\.\d+", capsys.readouterr().out)]


@pytest.mark.slow
def test_first_fit(tmp_path, monkeypatch, capsys):
    truth, lower, upper = run("first_fit.py", tmp_path, monkeypatch, capsys)[-3:]
    assert lower < truth < upper
    assert (tmp_path / "bands.pdf").read_bytes().startswith(b"%PDF")


@pytest.mark.slow
def test_velocity_map(tmp_path, monkeypatch, capsys):
    assert run("velocity_map.py", tmp_path, monkeypatch, capsys)[0] > 0
    assert pb.load(tmp_path).map.shape == (8, 13)


@pytest.mark.slow
def test_small_calibration_study_and_its_negative_control(tmp_path, monkeypatch):
    import calibration
    from harness import FAMILIES, mean, resumable

    def study(variant, families):
        cases = [
            {"regime": "sparse, S/N 40", "family": family, "seed": seed, "variant": variant}
            for seed, family in enumerate(families)
        ]
        return resumable(calibration.measure, cases, tmp_path / "log.jsonl", jobs=1)

    for variant in ("default", "the plain recipe"):
        quick = {"step": 2, "max_steps": 40, "optimiser": "newton"}
        monkeypatch.setitem(calibration.VARIANTS, variant, calibration.VARIANTS[variant] | quick)
    rows = study("default", FAMILIES)
    assert 0.55 < mean(rows, "band68") < 0.85
    assert mean(rows, "band95") > 0.88
    assert mean(rows, "centroid95") > 0.8
    assert mean(study("the plain recipe", FAMILIES[:3]), "centroid95") < 0.5

    monkeypatch.setattr(calibration, "measure", None)
    assert study("default", FAMILIES) == rows


@pytest.mark.slow
def test_maximum_entropy_baseline():
    import max_entropy

    log_psi = np.random.default_rng(0).normal(size=8)
    slope = finite_difference(lambda x: max_entropy.entropy(x)[0], log_psi)
    assert max_entropy.entropy(log_psi)[1] == pytest.approx(slope, abs=1e-6)
    made = pb.simulate("gaussian", seed=1)
    psi = max_entropy.fit(made.continuum, made.line, lags=(0, 60), step=2)
    assert 2 * np.abs(psi - np.interp(np.arange(0, 61, 2), *made.truth)).sum() < 0.25


STUDIES = {path.stem: path.read_text("utf-8") for path in sorted(EXAMPLES.glob("studies/*.py"))}


class Measured(Exception):
    pass


@pytest.mark.slow
@pytest.mark.parametrize("study", [name for name in STUDIES if "= resumable(" in STUDIES[name]])
def test_each_study_measures_its_first_case(study, real_data, tmp_path, monkeypatch):
    import harness

    def first_only(measure, cases, log, jobs, resumable=harness.resumable):
        case = next(iter(cases))
        raise Measured(resumable(measure, [case], log, 1)[0].keys() - case.keys())

    def cut_short(name, **limits):
        call = getattr(pb, name)
        monkeypatch.setattr(pb, name, lambda *given, **own: call(*given, **own | limits))

    for name in ("fit", "fit2d", "fit_many", "fit_disc", "compare_shapes", "relation"):
        cut_short(name, max_steps=10)
    cut_short("check", trials=0, jobs=1)
    survey = pb.simulate_survey
    monkeypatch.setattr(pb, "simulate_survey", lambda _, *given, **own: survey(5, *given, **own))
    monkeypatch.setattr(harness, "resumable", first_only)
    monkeypatch.setattr(sys, "argv", [study, "--out", str(tmp_path), "--jobs", "1"])
    with pytest.raises(Measured) as found:
        runpy.run_path(EXAMPLES / "studies" / f"{study}.py", run_name="__main__")
    assert found.value.args[0]


@pytest.mark.slow
def test_the_benchmark_and_the_moves_measure_a_tiny_case(fitted, tmp_path):
    import benchmark
    import moves

    pair = benchmark.write_curves(tmp_path, *quick_pair())
    words = ["fit", *pair, "--step", 3, "--max-steps", 10, "--no-plots"]
    (runs,) = benchmark.take_turns(tmp_path, words, Namespace(earlier=None), 1)
    assert runs.tally == "0 of 1"
    assert runs.cost.megabytes > 50
    assert "ours" in moves.measure(fitted, False, "ours", 20)


@pytest.mark.parametrize("path", sorted(EXAMPLES.parent.glob("docs/*.ipynb")), ids=lambda p: p.stem)
def test_each_tutorial_is_kept_without_output(path):
    notebook = json.loads(path.read_bytes())
    code = [cell for cell in notebook["cells"] if cell["cell_type"] == "code"]
    assert code
    assert not any(cell["outputs"] or cell["execution_count"] for cell in code)


@pytest.mark.slow
def test_the_study_of_spectra_runs_on_a_tiny_case(tmp_path, monkeypatch, capsys):
    words = ["--count", "1", "--fitted", "0", "--jobs", "1", "--out", str(tmp_path)]
    monkeypatch.setattr(sys, "argv", ["spectra", *words])
    runpy.run_path(EXAMPLES / "studies" / "spectra.py", run_name="__main__")
    row = re.search(r"seeing and shifts \| ([\d.]+) \| ([\d.]+)", capsys.readouterr().out)
    assert all(0.5 < float(misfit) < 2 for misfit in row.groups())
