import csv

import numpy as np
import pytest

import pixonbayes as pb
from pixonbayes.cli import main
from pixonbayes.features.fit import stages
from pixonbayes.output.quantities import rounded

OPTIONS = {"lags": (0, 24), "step": 2, "max_steps": 40, "joint": True, "quiet": True, "jobs": 1}
WAVELENGTHS = [4000, 6000, 8000]


@pytest.fixture(scope="module")
def made():
    return pb.simulate(lag=8, wavelengths=WAVELENGTHS, span=110, cadence=(4, 2), seed=2)


@pytest.fixture(scope="module")
def results(made):
    lines = dict(zip("rz", made.lines.values(), strict=True))
    short = made.continuum
    lines["short"] = pb.LightCurve(short.time[:5], short.flux[:5], short.error[:5])
    return pb.fit_many(made.continuum, lines, wavelengths=[*WAVELENGTHS, 5000], trend=1, **OPTIONS)


@pytest.mark.slow
def test_the_draws_do_not_depend_on_the_cores():
    made = pb.simulate(lag=[6, 12], span=480, gap=250, cadence=(3, 4), seed=1)
    options = OPTIONS | {"seasons": True, "step": 3, "max_steps": 15}
    one, two = (pb.fit_many(made.continuum, made.lines, **options | {"jobs": n}) for n in (1, 2))
    assert len(one) == 4
    assert all(np.array_equal(one[label].draws["psi"], two[label].draws["psi"]) for label in one)


def test_a_chain_that_fails_takes_only_its_own_season(monkeypatch):
    made = pb.simulate(lag=[6, 12], span=480, gap=250, cadence=(3, 4), seed=1)
    draw_chains = stages.draw_chains

    def all_but_the_first(problem, *others):
        return 1 / 0 if problem.line.time[0] < 200 else draw_chains(problem, *others)

    monkeypatch.setattr(stages, "draw_chains", all_but_the_first)
    options = OPTIONS | {"seasons": True, "step": 3, "max_steps": 15}
    found = pb.fit_many(made.continuum, made.lines, **options)
    assert list(found) == ["line-1-season-02", "line-2-season-02"]
    assert list(found.failures) == ["line-1-season-01", "line-2-season-01"]
    assert all("ZeroDivisionError" in why for why in found.failures.values())


def test_a_line_that_fails_leaves_the_rest_joined(results):
    assert list(results.failures) == ["short"]
    assert [fit.joint for fit in results.values()] == [("r", "z")] * 2


def test_draws_are_aligned_and_give_the_difference_and_the_disc(results):
    r, z = results.values()
    for shared in ("xi_s", "xi_q", "lp"):
        assert np.array_equal(r.draws[shared], z.draws[shared])
    difference = results.lag_differences["r", "z"]
    assert difference.median == np.median(z.draws["centroid"] - r.draws["centroid"])
    assert difference.median == pytest.approx(8 * (2 ** (4 / 3) - 1.5 ** (4 / 3)), abs=1)
    assert results.disc_lag == results.disc.lag.median == pytest.approx(8, abs=1)
    assert r.ln_bayes_factor_echo > 3
    assert r.diagnostics == z.diagnostics
    assert f"{rounded(difference)}" in str(results)


def test_a_joint_fit_is_saved_whole(results, tmp_path):
    loaded = pb.load(results.save(tmp_path / "run"))
    assert str(loaded) == str(results)
    assert loaded.disc == results.disc
    (row,) = csv.DictReader((tmp_path / "run" / "lag_differences.csv").read_text().splitlines())
    assert (row["first"], row["second"]) == ("r", "z")
    assert float(row["median"]) == pytest.approx(results.lag_differences["r", "z"].median)


def test_one_figure_holds_every_curve_and_every_response(results):
    titles = [axes.get_title("left") for axes in results.plot_echoes().axes]
    assert titles[1:3] == ["r", "z"]
    assert sum(title.startswith("Centroid") for title in titles) == 2
    with pytest.raises(pb.InputError, match="labelled 'short'"):
        results.plot_echoes("short")


def test_a_member_cannot_be_sampled_again_alone(results):
    with pytest.raises(pb.InputError, match="jointly"):
        pb.sample(results["r"])


def test_a_joint_fit_must_sample(made):
    with pytest.raises(pb.InputError, match="--no-sample"):
        pb.fit_many(made.continuum, made.lines, sample=False, **OPTIONS)


def test_lines_too_large_together_are_refused_before_any_is_fitted(made, monkeypatch):
    monkeypatch.setattr("pixonbayes.inference.window.MAX_CELLS", 1500)
    with pytest.raises(pb.InputError, match="These 2 lines together"):
        pb.fit_many(made.continuum, made.lines, **OPTIONS)


@pytest.mark.slow
def test_the_command_joins_each_season_of_several_telescopes(tmp_path):
    made = pb.simulate(lag=[6, 12], span=480, gap=250, cadence=(2, 3), telescopes=2, seed=1)
    files = [tmp_path / f"{name}.csv" for name in "cab"]
    for file, curve in zip(files, [made.continuum, *made.lines.values()], strict=True):
        rows = zip(curve.time, curve.flux, curve.error, curve.labels, strict=True)
        file.write_text(
            "time,flux,error,telescope\n" + "".join(",".join(map(str, r)) + "\n" for r in rows)
        )
    flags = "--joint --seasons --calibrate --lags 0 24 --step 3 --max-steps 20 --jobs 1 --no-plots"
    main(["fit", *map(str, files), *flags.split(), "--quiet", "--out", str(tmp_path / "run")])
    results = pb.load(tmp_path / "run")
    assert list(results.lag_differences) == [(f"a-season-0{n}", f"b-season-0{n}") for n in (1, 2)]
    assert [one.median for one in results.lag_differences.values()] == pytest.approx([6, 6], abs=2)
    assert all(set(fit.calibration) == {"continuum", "line"} for fit in results.values())
