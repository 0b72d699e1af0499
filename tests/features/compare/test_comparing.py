import json
from dataclasses import replace

import numpy as np
import pytest
from reference import QUICK, quick_pair

import pixonbayes as pb
from pixonbayes.features.fit import free_form
from pixonbayes.inference.evidence import Evidence

OPTIONS = {"bases": ["gaussian", "top-hat"], "max_steps": 40, **QUICK}


@pytest.fixture(scope="module")
def comparison():
    return pb.compare_bases(*quick_pair(), jobs=1, **OPTIONS)


@pytest.mark.slow
def test_results_do_not_depend_on_the_workers(comparison):
    assert pb.compare_bases(*quick_pair(), jobs=2, **OPTIONS).summary() == comparison.summary()


def test_evidence_needs_no_chain(comparison):
    unsampled = pb.compare_bases(*quick_pair(), jobs=1, sample=False, **OPTIONS)
    assert unsampled.evidence == comparison.evidence
    assert "leading basis" in str(unsampled)
    assert unsampled.plot_evidence().axes[1].lines


def test_a_true_echo_is_found_and_an_unrelated_line_is_not(comparison):
    assert comparison.ln_bayes_factor_echo > 10
    options = OPTIONS | {"bases": ["gaussian"]}
    unrelated = pb.compare_bases(quick_pair(0)[0], quick_pair(1)[1], **options)
    assert unrelated.ln_bayes_factor_echo < 0
    assert "no-echo" in {notice.code for notice in unrelated.warnings}


def test_bayes_factor_does_not_depend_on_flux_units(comparison):
    continuum, line = quick_pair()
    line = pb.LightCurve(line.time, 1e-15 * line.flux, 1e-15 * line.error)
    scaled = pb.compare_bases(continuum, line, **OPTIONS | {"bases": ["gaussian"]})
    shift = len(line) * np.log(1e15)
    assert scaled.evidence["gaussian"].ln_z - shift == pytest.approx(
        comparison.evidence["gaussian"].ln_z
    )
    assert scaled.no_echo.ln_z - shift == pytest.approx(comparison.no_echo.ln_z)


@pytest.mark.parametrize(("lead", "words"), [(np.log(3), "It is a tie"), (6.0, "prefer")])
def test_verdict_and_average_follow_the_evidence(comparison, lead, words):
    first, second = comparison.fits
    changed = replace(comparison, evidence={first: Evidence(lead, 0.1), second: Evidence(0.0, 0.1)})
    assert words in changed.verdict
    from_first = changed.average.draws["centroid"] == changed.fits[first].draws["centroid"]
    assert from_first.mean() == pytest.approx(1 / (1 + np.exp(-lead)), abs=0.01)


def test_a_failed_basis_is_reported_beside_the_others(monkeypatch):
    fit_basis = free_form.best_fit
    monkeypatch.setattr(
        free_form,
        "best_fit",
        lambda p, *_: 1 / 0 if p.settings.basis == "top-hat" else fit_basis(p),
    )
    found = pb.compare_bases(*quick_pair(), jobs=1, **OPTIONS)
    assert found.weights == {"gaussian": 1}
    assert "ZeroDivisionError" in found.summary()["failures"]["top-hat"]
    assert "failed" in str(found)


def test_saves_and_loads(comparison, tmp_path):
    assert pb.load(comparison.save(tmp_path)).summary() == comparison.summary()
    saved = json.loads((tmp_path / "evidence.json").read_text())
    assert sum(one["weight"] for one in saved["bases"].values()) == pytest.approx(1)
    assert pb.load(tmp_path / "average").lag == comparison.average.lag
    assert pb.load(tmp_path / "top-hat").settings.basis == "top-hat"
