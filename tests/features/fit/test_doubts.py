import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from reference import QUICK, quick_pair

import pixonbayes as pb
from pixonbayes._runtime.messages import SEVERITIES
from pixonbayes.simulation.responses import normal


def codes(continuum, line, **options):
    result = pb.fit(continuum, line, **QUICK | {"sample": False} | options)
    return {notice.code for notice in result.warnings}


def changed(curve, flux=0.0, error=1.0):
    return pb.LightCurve(curve.time, curve.flux + flux, curve.error * error)


def test_a_good_fit_has_no_warnings(fitted):
    assert fitted.warnings == ()


def test_a_dense_continuums_wander_within_a_step_is_no_misfit():
    made = pb.simulate(lag=10, span=120, cadence=(0.02, 2), regular=True)
    result = pb.fit(made.continuum, made.line, lags=(0, 30), step=2, sample=False, quiet=True)
    residuals = result.continuum.residuals
    assert np.corrcoef(residuals[1:], residuals[:-1])[0, 1] * len(residuals) ** 0.5 > 10
    assert not {"correlated-residuals", "poor-fit"} & {one.code for one in result.warnings}
    seen = result.continuum
    bent = replace(seen, predicted=seen.predicted + 2 * seen.total_error * np.sin(seen.time / 9))
    found = {one.code for one in replace(result, continuum=bent).warnings}
    assert {"correlated-residuals", "poor-fit"} <= found


def test_window_edge():
    assert "window-edge" in codes(*quick_pair(), lags=(0, 18), step=1.5)
    assert "window-edge" in codes(*quick_pair(), lags=(22, 60))
    assert "window-edge" in codes(*quick_pair()[::-1])


@pytest.mark.parametrize("drift", ["auto", "none"])
def test_the_drift_is_advised_only_where_it_is_off(drift):
    result = pb.fit(*quick_pair(), **QUICK | {"sample": False, "lags": (22, 60), "drift": drift})
    edge = next(one for one in result.warnings if one.code == "window-edge")
    assert ("--drift auto" in edge.message) == (drift == "none")


@pytest.mark.parametrize("years", [False, True])
def test_a_short_chain_gives_one_size_everywhere_and_advises_seasons_only_for_years(fitted, years):
    short = replace(fitted.diagnostics, converged=False, min_ess=520.0, min_tail_ess=250.0)
    line = replace(fitted.line, time=fitted.line.time * (5 if years else 1))
    result = replace(fitted, diagnostics=short, line=line)
    message = next(one.message for one in result.warnings if one.code == "not-converged")
    assert ("--seasons" in message) == years
    for words in (message, str(result), result.plot_bands().get_suptitle()):
        assert re.search(r"effective sample (is )?250\b", words)


def test_a_response_at_full_height_at_zero_lag_is_no_fault():
    lags = np.linspace(0, 45, 200)
    assert "window-edge" not in codes(*quick_pair(shape=(lags, np.exp(-lags / 6) / 6)), step=1)


def test_a_response_that_fills_its_window_is_cut_off_however_broad(fitted):
    def doubted(psi):
        draws = {**fitted.draws, "psi": np.broadcast_to(psi, fitted.draws["psi"].shape)}
        return "window-edge" in {one.code for one in replace(fitted, draws=draws).warnings}

    assert doubted(np.interp(fitted.lags, [0, 36, 42], [1, 1, 0.25]))
    assert not doubted(np.interp(fitted.lags, [0, 36, 42], [1, 1, 0.1]))


def test_lags_differ_only_beyond_their_errors_and_the_skew(fitted):
    def noted(shift, **lags):
        own = fitted.cross_correlation
        moved = {**own, "centroid": own["centroid"] + shift, "draws": own["draws"] + shift}
        draws = {**fitted.draws, **{name: fitted.draws[name] + one for name, one in lags.items()}}
        result = replace(fitted, cross_correlation=moved, draws=draws)
        return "lags-differ" in {one.code for one in result.warnings}

    assert noted(-15)
    assert not noted(-3)
    assert not noted(-15, peak=-15)


def test_centroid_drift_needs_weak_and_distant_response():
    lags = np.linspace(0, 45, 200)
    dragged = 0.88 * normal(lags, 6, 2) + 0.12 * normal(lags, 35, 5)
    assert "centroid-drift" in codes(*quick_pair(shape=(lags, dragged)), step=1)
    assert "centroid-drift" not in codes(*quick_pair(shape="displaced"), step=1)


def test_a_drifting_line_is_noticed_and_a_trend_cures_it():
    continuum, line = quick_pair()
    line = changed(line, flux=0.5 * (line.time / 90 - 1) ** 2)
    # So bad a misfit can also leave its worst points beyond the limit for outliers.
    assert codes(continuum, line, drift="none") - {"outliers"} == {
        "poor-fit",
        "correlated-residuals",
    }
    assert codes(continuum, line, drift="none", trend=2) == set()


def test_errors_that_are_too_small_or_too_large():
    continuum, line = quick_pair()
    assert codes(continuum, changed(line, error=0.3)) == {"errors-inflated"}
    assert codes(continuum, changed(line, error=2.5)) == {"errors-too-large"}


def test_a_coarse_step_is_not_blamed_on_the_continuum():
    simulation = pb.simulate(span=600, cadence=(3, 6), seed=1)
    assert "errors-inflated" not in codes(simulation.continuum, simulation.line, step=5)


def test_a_line_that_mostly_has_no_continuum():
    continuum, line = quick_pair()
    assert "low-overlap" in codes(continuum.between(0, 50), line)


def test_curves_that_hardly_overlap_are_doubted():
    continuum, line = quick_pair()

    def doubted(end):
        result = pb.fit(continuum.between(0, end), line, **QUICK | {"sample": False})
        return any(
            "hardly overlap" in one.message for one in result.warnings if one.severity == "doubt"
        )

    assert doubted(line.time[0] + 15)
    assert not doubted(line.time[-1] - 30)


@pytest.mark.parametrize("role", ["continuum", "line"])
@pytest.mark.parametrize("call", [pb.fit, pb.scan, pb.cross_correlate, pb.compare_bases])
def test_one_date_from_another_origin_is_refused_and_named(call, role):
    curves = dict(zip(("continuum", "line"), quick_pair(), strict=True))
    time = curves[role].time + 2_450_000 * (np.arange(len(curves[role])) == 7)
    curves[role] = pb.LightCurve(time, curves[role].flux, curves[role].error)
    with pytest.raises(pb.InputError, match=rf"the date {time[7]:.10g} lies 6,70\d years"):
        call(*curves.values(), quiet=True)


def test_a_distant_date_serves_if_it_is_plausible_or_outside_the_time_range():
    continuum, line = quick_pair()
    for days, span in ((-7000, None), (2_450_000, (0, 1000))):
        time = continuum.time + days * (np.arange(len(continuum)) == 7)
        moved = pb.LightCurve(time, continuum.flux, continuum.error)
        found = pb.cross_correlate(moved, line, time_range=span, draws=0, quiet=True)
        assert found.centroid.value == pytest.approx(20, abs=4)


def test_a_fit_notes_that_its_cross_correlation_rests_on_a_trend():
    made = pb.simulate(lag=15, span=200, cadence=(1, 3), seed=52)
    result = pb.fit(made.continuum, made.line, lags=(0, 45), step=3, max_steps=10, quiet=True)
    (notice,) = (one for one in result.warnings if one.code == "trend-moves-lag")
    assert "--detrend 1" in notice.message


def test_poor_fit(fitted):
    line = replace(fitted.line, total_error=fitted.line.total_error / 2)
    assert "poor-fit" in {notice.code for notice in replace(fitted, line=line).warnings}


def test_window_too_long():
    assert "window-too-long" in codes(*quick_pair(), lags=(0, 90))


def test_weak_echo():
    continuum, line = quick_pair()
    noise = np.random.default_rng(0).normal(0, line.error)
    assert "weak-echo" in codes(continuum, changed(line, flux=noise - line.flux))


def test_low_overlap():
    lags = np.linspace(130, 230, 100)
    simulation = pb.simulate(
        (lags, normal(lags, 180, 10)), span=2500, cadence=(3, 6), gap=150, seed=3
    )
    assert "low-overlap" in codes(simulation.continuum, simulation.line, lags=(0, 300), step=10)


def test_not_converged_keeps_the_result_and_says_what_to_change():
    result = pb.fit(*quick_pair(), max_steps=10, **QUICK)
    assert result.summary()["diagnostics"]["converged"] is False
    assert result.draws["psi"].shape[1] == 10
    assert result.warnings[0].code == "not-converged"
    assert "--max-steps" in result.warnings[0].message
    assert "NOT CONVERGED" in str(result)


@pytest.mark.parametrize("which", [0, 1])
def test_outliers_are_flagged_in_either_curve(which):
    curves = list(quick_pair())
    curves[which] = changed(curves[which], flux=0.3 * (np.arange(len(curves[which])) == 30))
    flagged = pb.fit(*curves, sample=False, **QUICK).summary()["outliers"]
    assert list(flagged.values())[which] == [curves[which].time[30]]


def test_every_code_has_a_severity_and_a_troubleshooting_entry():
    root = Path(__file__).parents[3]
    source = "".join(path.read_text("utf-8") for path in (root / "pixonbayes").rglob("*.py"))
    page = (root / "docs" / "troubleshooting.md").read_text("utf-8")
    raised = set(re.findall(r'Notice\(\s*"([a-z-]+)"', source))
    assert raised == set(re.findall(r"^\| `([a-z-]+)` \|", page, re.M))
    assert raised == set(SEVERITIES)
    doubts = re.findall("`([a-z-]+)`", re.search(r"The doubts are (.*?)\.", page, re.S)[1])
    assert set(doubts) == {code for code in raised if SEVERITIES[code] == "doubt"}
