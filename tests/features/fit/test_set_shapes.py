"""Fits with a set shape, the parts of any Ψ, and the test for a trough."""

import json
import pickle
from dataclasses import replace

import numpy as np
import pytest
import reference
from reference import QUICK, SAVED, quick_pair
from scipy import stats

import pixonbayes as pb
from pixonbayes.cli import main
from pixonbayes.features.fit import set_shape
from pixonbayes.features.fit.problem import Problem
from pixonbayes.inference.sampling import sampler
from pixonbayes.inference.settings import Settings
from pixonbayes.model.responses.shapes import FORMS

LAGS = np.linspace(0, 45, 901)
SHORT = QUICK | {"max_steps": 20}


def bell(lags, lag, width=2.0):
    return np.exp(-(((lags - lag) / width) ** 2) / 2)


BELL = pb.Shape("bell", bell, lag=stats.uniform(0, 45))


def codes(result):
    return [one.code for one in result.warnings]


def echo_of(psi, **options):
    return pb.simulate((LAGS, psi), span=180, cadence=(1.5, 3), seed=3, **options)


@pytest.fixture(scope="module")
def signed():
    """A peak of area 1 at 10 d, and a trough of 0.4 at 30 d."""
    peak = echo_of(bell(LAGS, 10) / 5.013, snr=300)
    cut = echo_of(0.4 * bell(LAGS, 30) / 5.013, snr=1e6).line.flux
    return peak.continuum, pb.LightCurve(peak.line.time, peak.line.flux - cut, peak.line.error)


@pytest.fixture(scope="module")
def own():
    return pb.fit(*quick_pair(), shape=BELL, split=20, **SHORT)


@pytest.mark.parametrize("shape", FORMS)
def test_the_evidence_and_the_chain_match_brute_force(shape):
    rng, time = np.random.default_rng(2), np.linspace(0, 30, 9)
    continuum = pb.LightCurve(time, np.sin(time / 2.5) + rng.normal(0, 0.3, 9), np.full(9, 0.3))
    time = np.sort(rng.uniform(3, 32, 12))
    line = pb.LightCurve(time, np.sin((time - 3) / 2.5) + rng.normal(0, 0.3, 12), np.full(12, 0.3))
    problem = Problem.build(continuum, line, Settings(lags=(0, 8), step=2, shape=shape))
    start = set_shape.warm_up([problem], [{}], rng)
    (chain,) = sampler.sample(start, 150, rng)

    psi = chain.response.psi(chain.response.draw(20_000, rng)[0])
    noise = reference.noise_from_cube(rng.random((len(psi), 3)), problem.echo)
    weights = np.exp(reference.Dense(problem.echo).solve(psi, noise)[0])
    wanted = np.log(weights.mean()) - 12 * np.log(problem.echo.line.spread)
    assert set_shape.evidence(problem, start, rng, None).ln_z == pytest.approx(wanted, abs=0.25)
    drawn = np.c_[np.vstack(chain.draws.psi), np.vstack(chain.draws.noise.values)]
    weighted = np.average(np.c_[psi, noise], axis=0, weights=weights)
    assert (np.abs(drawn.mean(axis=0) - weighted) < 0.25 * drawn.std(axis=0)).all()
    assert (np.abs(drawn.mean(axis=0) - np.c_[psi, noise].mean(axis=0)) > drawn.std(axis=0)).any()


def test_a_delay_finds_both_lags_of_a_continuum_that_repeats():
    rng = np.random.default_rng(0)
    first, second = np.arange(0, 400, 2.0), np.sort(rng.uniform(200, 400, 25))

    def observed(time, lag):
        phase = 2 * np.pi * (time - lag) / 100
        flux = np.sin(phase) + np.sin(3 * phase + 1) + np.sin(7 * phase)
        return time, rng.normal(flux, 0.05), np.full(len(time), 0.05)

    options = {"lags": (0, 190), "step": 2, "max_steps": 60, "quiet": True}
    lags = pb.fit(observed(first, 0), observed(second, 31), shape="delay", **options).draws[
        "centroid"
    ]
    near = [(np.abs(lags - lag) < 1).mean() for lag in (31, 131)]
    assert min(near) > 0.02
    assert sum(near) > 0.98


def test_a_shape_reports_its_parameters_and_no_pixons(tmp_path):
    pb.simulate(lag=10, span=120, cadence=(2, 4)).save(tmp_path)
    curves = [str(tmp_path / name) for name in ("continuum.txt", "line.txt")]
    flags = f"--shape gaussian --lags 0 30 --split 10 20 --max-steps 20 --out {tmp_path}/fit"
    assert main(["fit", *curves, *flags.split(), "--no-plots", "--quiet"]) == 0
    summary = json.loads((tmp_path / "fit" / "summary.json").read_text())
    assert summary["shape"]["name"] == "gaussian"
    assert summary["shape"]["parameters"]["lag"]["median"] == pytest.approx(10, abs=1.5)
    assert summary["n_pixon"] is None
    assert [(one["low"], one["high"]) for one in summary["parts"]] == [(0, 10), (10, 20), (20, 30)]
    page = pb.report(tmp_path / "fit", plots=False, split=12).read_text()
    assert "as a Gaussian" in page
    assert "divided into parts at 12 d" in page
    assert "pixon map" not in page


def test_a_free_form_has_neither_shape_nor_parts(fitted):
    assert (fitted.summary()["shape"], fitted.summary()["parts"], fitted.shape) == (None, None, {})


def test_a_users_shape_opens_whole_without_its_function(own, tmp_path):
    loaded = pb.load(own.save(tmp_path / "fit"))
    assert loaded.summary() == own.summary()
    assert loaded.shape["lag"].median == pytest.approx(own.lag["centroid"].median, abs=0.1)
    assert loaded.plot_overview().axes
    assert loaded.to_arviz()["log_likelihood"]
    for needs in (pb.sample, pb.check, type(own).posterior, lambda fit: fit.prior_draws):
        with pytest.raises(pb.InputError, match="needs its function"):
            needs(loaded)
    assert pickle.loads(pickle.dumps(own.settings)).shape._function is bell


def test_the_posterior_of_a_shape_is_there_for_other_samplers(own):
    posterior = own.posterior(marginal=True)
    assert posterior.names[:2] == ["ln_total", "lag"]
    assert np.isfinite(posterior.log_prob(posterior.start(3))).all()


@pytest.mark.parametrize(
    ("function", "words"),
    [
        (lambda lags, a: np.where(lags > 20, np.nan, a), "NaN or infinity at the lag 20"),
        (lambda lags, a: lags[1:], r"shape \(119,\) for lags of shape \(120,\)"),
        (lambda lags, a: a, r"shape \(\) for lags"),
        (lambda lags, b: lags, "raised TypeError"),
        (lambda lags, a: 0 * lags, "zero at every lag"),
    ],
)
def test_a_faulty_function_is_explained(function, words):
    with pytest.raises(pb.InputError, match=words):
        pb.fit(*quick_pair(), shape=pb.Shape("mine", function, a=stats.uniform()), **QUICK)


def test_faulty_shapes_and_options_are_refused():
    with pytest.raises(pb.InputError, match="no usable prior for a"):
        pb.Shape("mine", bell, a=(0, 1))
    with pytest.raises(pb.InputError, match="cannot be named 'gamma'"):
        pb.Shape("gamma", bell)
    with pytest.raises(pb.InputError, match="Choose free, delay"):
        pb.fit(*quick_pair(), shape="gausian")
    with pytest.raises(pb.InputError, match="split 50 is not inside the lags"):
        pb.fit(*quick_pair(), split=[3, 50], **QUICK)
    with pytest.raises(pb.InputError, match="--joint or --shape"):
        pb.fit_many(quick_pair()[0], quick_pair(), joint=True, shape="delay")


def test_a_batch_fits_anew_when_the_function_changes(tmp_path):
    pb.simulate(lag=10, span=60, cadence=(2, 4)).save(tmp_path)
    (tmp_path / "all.csv").write_text("name,continuum,line\na,continuum.txt,line.txt\n")

    def centroid(lag):
        shape = pb.Shape("fixed", lambda lags: bell(lags, lag))
        options = {"lags": (0, 30), "step": 3, "sample": False, "jobs": 1, "quiet": True}
        (row,) = pb.batch(tmp_path / "all.csv", out=tmp_path / "out", shape=shape, **options)
        return row["centroid_best_fit"]

    assert [centroid(10), centroid(14)] == pytest.approx([10, 14], abs=0.01)


def test_a_trough_is_doubted_and_a_plain_echo_is_not(signed, fitted):
    found = pb.fit(*signed, **SHORT)
    assert "--shape trough" in found.warnings[codes(found).index("negative-response")].message
    assert "negative-response" in codes(pb.fit(*signed, sample=False, **QUICK))
    assert "negative-response" not in codes(fitted)


def test_a_signed_response_has_two_parts_and_no_centroid(signed, tmp_path):
    found = pb.fit(*signed, shape="trough", redshift=0.1, line_width=(2000, 100), **SHORT)
    values = [
        found.shape[f"{a}_{b}"].median for a in ("positive", "negative") for b in ("lag", "area")
    ]
    assert values == pytest.approx([10, 1, 30, -0.4], rel=0.25)
    summary = pb.load(found.save(tmp_path)).summary()
    assert set(summary["lag"].values()) == {None}
    assert "virial_product" not in summary
    assert "negative-response" not in codes(found)
    assert "nan" not in (str(found) + repr(found)).lower()
    early, late = found.split(20)
    assert late.share.median < 0 < early.share.median
    with pytest.raises(pb.InputError, match="no centroid"):
        found.mass(virial_factor=(4, 1))


def test_parts_are_the_integrals_of_psi_between_the_lags():
    old = pb.load(SAVED / "format_2" / "fit")
    cuts = np.interp([0.31, 0.6], [0, 1], old.lags[[0, -1]])
    fine = np.linspace(*old.lags[[0, -1]], 20_001)
    psi = np.interp(fine, old.lags, old.best_fit)
    for part in old.split(*cuts[::-1]):
        inside = (fine >= part.low) & (fine <= part.high)
        assert part.share.best_fit == pytest.approx(psi[inside].sum() / psi.sum(), abs=1e-3)
        wanted = np.average(fine[inside], weights=psi[inside])
        assert part.centroid.best_fit == pytest.approx(wanted, abs=0.01)
        assert part.share.lower95 <= part.share.median <= part.share.upper95
    table = replace(old, settings=replace(old.settings, split=cuts)).to_table("parts")
    assert list(table["low"]) == pytest.approx([old.lags[0], *cuts])


def test_more_effective_draws_can_be_asked_for():
    made = pb.simulate(lag=8, span=60, cadence=(2, 4))
    found = pb.fit(
        made.continuum, made.line, lags=(0, 20), shape="delay", effective_draws=1200, quiet=True
    )
    assert found.diagnostics.converged
    assert min(found.diagnostics.min_ess, found.diagnostics.min_tail_ess) >= 1200
    short = pb.sample(found, max_steps=30, quiet=True)
    assert "(wanted 1200)" in short.warnings[codes(short).index("not-converged")].message
