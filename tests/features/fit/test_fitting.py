import inspect
import subprocess
import sys
import tempfile
from dataclasses import replace

import numpy as np
import pytest
from reference import QUICK, quick_pair

import pixonbayes as pb


def test_recovers_the_lag_and_the_response(fitted):
    assert fitted.diagnostics.converged
    assert fitted.lag["centroid"].median == pytest.approx(20, abs=1.5)
    assert fitted.response.median == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize(
    ("days", "scales", "centred"),
    [
        (0, (1e-15, 1e-15), False),
        (0, (1e-15, 1e42), False),
        (0, (1, 1), True),
        (2_450_000, (1, 1), False),
    ],
)
def test_units_offsets_and_the_zero_of_time_do_not_matter(fitted, days, scales, centred):
    curves = [
        pb.LightCurve(
            one.time + days, scale * (one.flux - centred * one.flux.mean()), scale * one.error
        )
        for one, scale in zip(quick_pair(), scales, strict=True)
    ]
    result = pb.fit(*curves, **QUICK)
    assert result.lag["centroid"].as_dict() == pytest.approx(fitted.lag["centroid"].as_dict())
    assert result.median * scales[0] / scales[1] == pytest.approx(fitted.median)
    assert "centroid" in str(result)


def test_two_stages_give_what_one_call_gives(fitted, tmp_path):
    best = pb.load(pb.fit(*quick_pair(), sample=False, **QUICK).save(tmp_path))
    assert np.array_equal(pb.sample(best, quiet=True).draws["psi"], fitted.draws["psi"])
    with pytest.raises(pb.InputError, match="not an option here"):
        pb.sample(best, lags=(0, 10))


def test_negative_lags():
    lags = np.linspace(-14, -2, 50)
    result = pb.fit(*quick_pair(shape=(lags, np.full(50, 1 / 12))), lags=(-30, 15), sample=False)
    assert result.lag["centroid"].best_fit == pytest.approx(-8, abs=1.5)


@pytest.mark.slow
def test_robust_fit_withstands_outliers():
    simulation, rng = pb.simulate(seed=4), np.random.default_rng(0)
    line, options = simulation.line, {"lags": (0, 60), "step": 2, "quiet": True}
    moved = np.isin(np.arange(len(line)), rng.choice(len(line), 8, replace=False))
    spoilt = pb.LightCurve(line.time, line.flux + 10 * line.error * moved, line.error)
    clean = pb.fit(simulation.continuum, line, **options).draws["centroid"]
    robust = pb.fit(simulation.continuum, spoilt, robust=True, **options)
    assert np.array_equal(robust.line.outlier, moved)
    assert f"for {len(line) - 8} points" in str(robust)
    assert abs(robust.lag["centroid"].median - np.median(clean)) < clean.std()
    assert robust.draws["centroid"].std() < 1.3 * clean.std()


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"lag": (0, 5)}, "Did you mean lags"),
        ({"lags": (9, 2)}, "reversed"),
        ({"lags": 9}, "two numbers"),
        ({"lags": (0, np.nan)}, "finite"),
        ({"basis": "box"}, "top-hat"),
        ({"trend": 1.5}, "whole number"),
        ({"refine": 0}, "from 0.01"),
        ({"seed": None}, "whole number"),
        ({"time_range": (900, 990)}, "time range"),
    ],
)
def test_bad_options_get_a_remedy(options, words):
    with pytest.raises(pb.InputError, match=words):
        pb.fit(*quick_pair(), **options)


def test_the_fewest_lags_fit_and_are_drawn(tmp_path):
    made = pb.simulate("gaussian", span=150, seed=1)
    result = pb.fit(made.continuum, made.line, lags=(0, 45), step=15, max_steps=20, quiet=True)
    assert result.lags == pytest.approx([0, 15, 30, 45])
    assert result.lag["centroid"].median == pytest.approx(20, abs=5)
    result.plot_bands().savefig(tmp_path / "bands.png")


@pytest.mark.parametrize("seed", range(8))
def test_a_handful_of_precise_epochs_is_refused_or_doubted(seed):
    made = pb.simulate("gaussian", span=100, cadence=(2, 3), snr=3000, seed=seed)
    rng = np.random.default_rng(seed)
    curves = [
        rng.permutation(np.column_stack([one.time, one.flux, one.error]))[:6]
        for one in (made.continuum, made.line)
    ]
    try:
        said = str(pb.fit(*curves, lags=(0, 30), step=3, max_steps=10, quiet=True).warnings)
    except pb.InputError as error:
        said = str(error)
    assert "has not converged" in said or "(6 epochs) constrain the response too little" in said


def test_help_lists_the_options():
    assert inspect.signature(pb.fit).parameters["basis"].default == "gaussian"
    assert "continuum_model" in pb.fit.__doc__


def test_imports_are_lazy_and_change_no_global_state():
    script = """
import os, sys, warnings
import pixonbayes as pb, pixonbayes.cli
assert "numpy" not in sys.modules
import numpy, scipy.optimize, scipy.interpolate, scipy.ndimage, threadpoolctl
state = lambda: (dict(os.environ), list(warnings.filters), numpy.random.get_state()[1].tolist())
before = state()
[getattr(pb, name) for name in pb.__all__]
assert state() == before
made = pb.simulate(span=150, cadence=(2, 3))
pb.fit(made.continuum, made.line, step=3, max_steps=10).save(sys.argv[1])
print(sorted({"arviz", "matplotlib", "astropy", "pandas", "dask", "xarray"} & set(sys.modules)))
"""
    with tempfile.TemporaryDirectory() as folder:
        ran = subprocess.run([sys.executable, "-c", script, folder], capture_output=True, text=True)
    assert ran.stdout == "[]\n", ran.stderr


@pytest.mark.parametrize("which", [0, 1])
def test_a_wild_point_that_is_set_aside_leaves_no_trace(fitted, which):
    curves = list(quick_pair())
    one = curves[which]
    curves[which] = pb.LightCurve(one.time, one.flux + 1e6 * (np.arange(len(one)) == 30), one.error)
    result = pb.fit(*curves, robust=True, **QUICK)
    assert result.response.median == pytest.approx(fitted.response.median, abs=0.02)
    assert result.lag["centroid"].median == pytest.approx(fitted.lag["centroid"].median, abs=0.3)


@pytest.mark.parametrize("factor", [1e-2, 1e-6])
def test_errors_that_are_far_too_small_are_made_up_by_the_scatter(fitted, factor):
    continuum, line = quick_pair()
    result = pb.fit(continuum, pb.LightCurve(line.time, line.flux, factor * line.error), **QUICK)
    assert result.diagnostics.converged
    assert np.median(result.draws["line_scatter"]) == pytest.approx(line.error[0], rel=0.35)
    assert result.lag["centroid"].median == pytest.approx(fitted.lag["centroid"].median, abs=0.5)


def test_sampling_again_keeps_nothing_of_an_earlier_verdict_or_average(fitted):
    stale = replace(fitted, ln_bayes_factor_with_trend=-7.0, averaged_bases=("gaussian", "top-hat"))
    again = pb.sample(stale, max_steps=10, quiet=True)
    assert (again.ln_bayes_factor_with_trend, again.averaged_bases) == (None, ())
