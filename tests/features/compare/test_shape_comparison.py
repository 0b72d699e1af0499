import json
from dataclasses import replace

import numpy as np
import pytest
from reference import QUICK

import pixonbayes as pb
from pixonbayes.inference.evidence import Evidence

LAGS = np.linspace(0, 45, 901)


def bell(lags, lag):
    return np.exp(-(((lags - lag) / 2) ** 2) / 2)


@pytest.fixture(scope="module")
def found():
    psi = 0.6 * bell(LAGS, 8) + 0.4 * bell(LAGS, 30)
    made = pb.simulate((LAGS, psi), span=180, cadence=(1.5, 3.5), snr=200, seed=1)
    shapes = ["gaussian", "gamma", "two-gaussians"]
    return pb.compare_shapes(
        made.continuum, made.line, shapes=shapes, sample=False, jobs=1, **QUICK
    )


def with_evidence(found, fits=None, **ln_z):
    evidence = {
        name: Evidence(found.no_echo.ln_z + ln_z[name], 0.1)
        for name in sorted(ln_z, key=ln_z.get, reverse=True)
    }
    fits = {name: {**found.fits, **(fits or {})}[name] for name in evidence}
    return replace(found, fits=fits, evidence=evidence)


def with_psi(fit, psi):
    return replace(fit, best=replace(fit.best, psi=psi))


def test_two_peaks_are_found_saved_and_drawn(found, tmp_path):
    assert found.verdict.startswith("A second peak is needed")
    assert pb.load(found.save(tmp_path)).summary() == found.summary()
    saved = json.loads((tmp_path / "evidence.json").read_text())
    assert set(saved["shapes"]) == {"free", "gaussian", "gamma", "two-gaussians"}
    assert saved["shapes"]["two-gaussians"]["ln_z"] > saved["no_echo"]["ln_z"] + 3
    assert pb.load(tmp_path / "gamma").settings.shape == "gamma"
    drawn = {line.get_label() for line in found.plot_evidence().axes[1].lines}
    assert drawn == set(saved["shapes"])
    assert found.verdict in str(found)


@pytest.mark.parametrize(
    ("ln_z", "words"),
    [
        ({"free": 20, "gaussian": 20, "gamma": 21, "two-gaussians": 22}, "One peak is enough"),
        ({"free": 24, "gaussian": 20, "gamma": 24, "two-gaussians": 25}, "The peak is skewed"),
        ({"free": 30, "gaussian": 20, "gamma": 24, "two-gaussians": 25}, "No set shape will do"),
        ({"free": 24, "gaussian": 20, "two-gaussians": 25}, "Add the shape gamma"),
        ({"free": 1, "gaussian": 2}, "no echo established"),
    ],
)
def test_the_verdict_follows_the_evidence(found, ln_z, words):
    assert words in with_evidence(found, **ln_z).verdict


def test_two_gaussians_that_blend_are_one_skewed_peak(found):
    lags = found.fits["free"].lags
    blended = with_psi(
        found.fits["two-gaussians"], bell(lags, 9) + 0.3 * np.exp(-abs(lags - 9) / 9)
    )
    ln_z = {"free": 29, "gaussian": 20, "gamma": 22, "two-gaussians": 30}
    assert "second peak" in with_evidence(found, **ln_z).verdict
    assert "skewed" in with_evidence(found, {"two-gaussians": blended}, **ln_z).verdict


@pytest.mark.parametrize(("depth", "negative"), [(0.4, True), (0.01, False)])
def test_a_trough_counts_only_if_it_goes_negative(found, depth, negative):
    lags = found.fits["free"].lags
    trough = with_psi(found.fits["gaussian"], bell(lags, 9) - depth * bell(lags, 30))
    changed = with_evidence(found, {"trough": trough}, free=20, gaussian=20, trough=30)
    assert ("goes negative" in changed.verdict) == negative


def test_shapes_need_names_of_their_own():
    twins = [pb.Shape("mine", np.exp), pb.Shape("mine", np.cos)]
    with pytest.raises(pb.InputError, match="same name"):
        pb.compare_shapes("a.txt", "b.txt", shapes=twins)
    with pytest.raises(pb.InputError, match="no set shape"):
        pb.compare_shapes("a.txt", "b.txt", shapes=[])
