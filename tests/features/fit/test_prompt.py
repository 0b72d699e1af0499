import numpy as np
import pytest

import pixonbayes as pb

OPTIONS = {"lags": (0, 40), "step": 2, "max_steps": 40, "quiet": True}


def band(share=0.25, **changes):
    options = {"lag": 14, "span": 180, "cadence": (1.5, 1.5), "snr": 200, "seed": 2}
    return pb.simulate(band=share, **options | changes)


def codes(result):
    return {notice.code for notice in result.warnings}


@pytest.fixture(scope="module")
def made():
    return band()


@pytest.fixture(scope="module")
def result(made):
    return pb.fit(made.continuum, made.line, prompt=True, **OPTIONS)


def test_the_echo_is_found_beside_the_prompt_light(made, result):
    centroid, prompt = result.lag["centroid"], result.summary()["prompt"]
    assert centroid.lower95 < made.centroid < centroid.upper95
    assert centroid.median == pytest.approx(made.centroid, rel=0.2)
    assert prompt["median"] == pytest.approx(0.75, abs=0.06)
    assert result.ln_bayes_factor_echo > 3
    assert {one.code for one in result.warnings if one.severity == "doubt"} <= {"not-converged"}
    assert "prompt-light" not in codes(result)


def test_without_it_the_lag_is_lost_and_the_option_is_suggested(made):
    plain = pb.fit(made.continuum, made.line, **OPTIONS)
    assert plain.lag["centroid"].upper95 < made.centroid / 2
    assert plain.summary()["prompt"] is plain.prompt is None
    assert "prompt-light" in codes(plain)


def test_a_band_with_no_line_has_no_echo_though_its_continuum_lags():
    made = band(0, band_lag=1)
    found = pb.fit(made.continuum, made.line, prompt=True, **OPTIONS | {"step": 1})
    assert "no-echo" in codes(found)
    assert np.median(found.draws["prompt_delay"]) == pytest.approx(1, abs=0.3)


def test_the_parts_add_up_in_the_users_units(made):
    continuum, line = made.continuum, made.line
    continuum = pb.LightCurve(continuum.time, 7 + 3 * continuum.flux, 3 * continuum.error)
    best = pb.fit(continuum, line, prompt=True, sample=False, **OPTIONS)
    line, driver = best.line, best.continuum
    lagged = np.interp(line.model_time[:, None] - best.lags, driver.model_time, driver.model)
    echo = lagged @ (best.best_fit * np.r_[1, [2] * 19, 1])
    whole = best.best.background[0] + line.prompt + echo + line.drift
    assert whole == pytest.approx(line.model, abs=1e-6)
    assert best.prompt.best_fit == pytest.approx(0.25, abs=0.03)


def test_it_is_saved_and_drawn(result, tmp_path):
    loaded = pb.load(result.save(tmp_path / "saved"))
    assert loaded.prompt == result.prompt
    panels = {axes.get_label(): axes for axes in loaded.plot_overview().axes}
    assert np.ptp(panels["echo"].get_ylim()) < np.ptp(panels["line"].get_ylim()) / 2


def test_it_serves_joint_fits():
    made = band(lag=[10, 18])
    joint = pb.fit_many(made.continuum, made.lines, joint=True, prompt=True, jobs=1, **OPTIONS)
    for fit, lag in zip(joint.values(), (10, 18), strict=True):
        assert fit.lag["centroid"].median == pytest.approx(lag, rel=0.25)
        assert fit.prompt.median == pytest.approx(0.75, abs=0.08)


def test_what_cannot_hold_it_is_refused(made):
    with pytest.raises(pb.InputError, match="lags that hold it"):
        pb.fit(made.continuum, made.line, prompt=True, lags=(2, 40))
    spectra = pb.simulate("disc", bins=3, span=80, cadence=(2, 3))
    for option in ({"prompt": True}, {"prior": "gathered"}):
        with pytest.raises(pb.InputError, match="is for light curves"):
            pb.fit2d(spectra.continuum, spectra.line, **option)


@pytest.mark.parametrize("prompt", [False, True])
def test_continuum_bands_are_never_told_to_take_their_prompt_light_out(made, prompt, tmp_path):
    options = OPTIONS | {"sample": False, "optimiser": "newton", "prompt": prompt, "jobs": 1}
    lines = pb.fit_many(made.continuum, {"r": made.line}, **options)
    assert ("prompt-light" in codes(lines), "prompt-in-bands" in codes(lines)) == (
        not prompt,
        False,
    )
    bands = pb.fit_many(made.continuum, {"r": made.line}, wavelengths=[4800, 6200], **options)
    loaded = pb.load(bands.save(tmp_path))
    for result in (bands, loaded, loaded["r"]):
        assert "prompt-light" not in codes(result)
        assert ("prompt-in-bands" in codes(result)) == prompt
