import json
import shlex
from pathlib import Path

import pytest

import pixonbayes as pb
from pixonbayes.cli import main
from pixonbayes.features import FEATURES
from pixonbayes.output.result import Saved

FIT = "fit data/continuum.txt data/line.txt --lags 0 45 --step 3"


def run(command):
    return main(shlex.split(command))


@pytest.fixture(autouse=True)
def _workplace(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert run("simulate --shape gaussian --span 180 --cadence 1.5 2.5 --out data") == 0
    capsys.readouterr()


def test_demo_converges_on_the_true_lag_and_draws_everything(capsys):
    assert run("demo --out demo") == 0
    summary = json.loads(Path("demo/summary.json").read_text())
    assert summary["diagnostics"]["converged"]
    assert summary["lag"]["centroid"]["lower95"] < 20 < summary["lag"]["centroid"]["upper95"]
    assert {path.stem for path in Path("demo").glob("*.png")} == {
        "overview",
        "bands",
        "corner",
        "trace",
        "cross_correlation",
    }
    printed = capsys.readouterr()
    assert "Centroid (d)" in printed.out
    assert "sampling" in printed.err


def test_fit_is_the_python_call_and_names_a_new_folder_each_time(capsys):
    assert [run(f"{FIT} --no-sample --no-plots --basis triangle") for _ in range(2)] == [0, 0]
    assert "Saved in pixonbayes-fit-2" in capsys.readouterr().out
    direct = pb.fit(
        "data/continuum.txt", "data/line.txt", lags=(0, 45), step=3, sample=False, basis="triangle"
    )
    assert pb.load("pixonbayes-fit").summary() == direct.summary()
    assert run("plot pixonbayes-fit") == 0
    assert {path.stem for path in Path("pixonbayes-fit").glob("*.png")} == {
        "overview",
        "bands",
        "cross_correlation",
    }


@pytest.mark.slow
def test_a_second_core_changes_no_result():
    for jobs in (1, 2):
        assert run(f"{FIT} --max-steps 30 --no-plots --jobs {jobs} --out {jobs}") == 0
    one, two = pb.load("1"), pb.load("2")
    assert one.ln_bayes_factor_echo > 3
    assert len(one.cross_correlation["draws"]) > 400
    assert one.summary() == two.summary()


def test_quiet_hides_progress_but_not_warnings(capsys):
    assert run(f"{FIT} --max-steps 10 --no-plots --quiet --out run") == 0
    assert capsys.readouterr().err.startswith("warning [not-converged]")
    assert run("plot run --corner 'psi[7]' xi_q") == 0
    assert Path("run/corner.png").exists()


def test_a_call_says_its_result_and_then_its_warnings(capsys):
    options = {"lags": (0, 45), "step": 3, "max_steps": 10}
    result = pb.fit("data/continuum.txt", "data/line.txt", **options)
    before, after = capsys.readouterr().err.split(repr(result).strip("<>"))
    assert "warning [" not in before
    assert after.count("warning [not-converged]") == 1


def test_result_is_saved_before_any_plot(monkeypatch):
    monkeypatch.setattr(Saved, "save_plots", lambda *_, **__: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        run(f"{FIT} --no-sample --out run")
    assert pb.load("run").n_pixon > 1


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", "empty"),
        ("1 2 0.1\n2 3 0.1\n", "too few"),
        ("".join(f"{n} {n} {n - 3}\n" for n in range(9)), "line 1"),
        ("".join(f"{n} 5 0.1\n" for n in range(9)), "constant"),
        ("".join(f"{900 + n} {n} 0.1\n" for n in range(9)), "overlap"),
    ],
)
def test_bad_files_get_one_message(text, words, capsys):
    Path("bad.txt").write_text(text)
    assert run("fit data/continuum.txt bad.txt --out run") == 2
    printed = capsys.readouterr()
    assert (printed.out, printed.err.count("\n")) == ("", 1)
    assert "bad.txt" in printed.err
    assert words in printed.err
    assert not Path("run").exists()


@pytest.mark.parametrize(
    ("command", "words"),
    [
        ("fit data/continuum.txt nothing.txt", "nothing.txt"),
        (f"{FIT} --lags 9 2", "reversed"),
        (f"{FIT} --basis box", "wendland"),
        (f"{FIT} --step fine", "--step"),
        (f"{FIT} --out data/line.txt", "is a file"),
        ("compare data/continuum.txt data/line.txt --bases box", "wendland"),
        ("plot data", "no saved result"),
        ("", "--help"),
    ],
)
def test_bad_options_get_one_message(command, words, capsys):
    assert run(command) == 2
    message = capsys.readouterr().err
    assert words in message
    assert message.count("\n") == 1


def test_an_earlier_result_is_refused_before_fitting(capsys):
    command = f"{FIT} --no-sample --no-plots --out run"
    assert run(command) == 0
    capsys.readouterr()
    assert run(command) == 2
    assert capsys.readouterr().err.startswith("pixonbayes: run already holds a result")
    assert run(f"{command} --overwrite") == 0


def test_a_users_figures_and_data_are_not_replaced():
    Path("overview.png").write_text("mine")
    Path("line.txt").write_text("mine")
    assert run(f"{FIT} --out .") == 2
    assert run("simulate --out . --overwrite") == 2
    assert Path("overview.png").read_text() == Path("line.txt").read_text() == "mine"


def test_several_lines_get_subfolders():
    Path("other.txt").write_text(Path("data/line.txt").read_text())
    assert (
        run(
            "fit data/continuum.txt data/line.txt other.txt --step 3 "
            "--no-sample --no-plots --jobs 1 --out run"
        )
        == 0
    )
    assert {path.parent.name for path in Path("run").glob("*/summary.json")} == {"line", "other"}


def test_lines_can_be_labelled_and_their_warnings_name_no_folder(capsys):
    with Path("data/line.txt").open("a") as file:
        file.write("90.123 50 0.01\n")
    both = "fit data/continuum.txt data/line.txt data/line.txt --lags 0 45 --step 3 --no-sample"
    assert run(f"{both} --labels g g --no-plots") == 2
    assert "a different name for each of the 2 lines" in capsys.readouterr().err
    assert run(f"{both} --labels g Hβ --no-plots --jobs 1 --quiet --out run") == 0
    printed = capsys.readouterr()
    assert list(pb.load("run")) == ["g", "Hβ"]
    assert "Lags ran from 0 to 45 d" in printed.out
    assert "note [outliers]: g, Hβ: the line has outliers" in printed.err
    assert "data/" not in printed.err


def test_compare_and_fit2d():
    assert run(f"compare {FIT[4:]} --bases triangle --max-steps 10 --no-plots --out bases") == 0
    assert list(pb.load("bases").fits) == ["triangle"]
    assert run("simulate --shape inflow --span 120 --cadence 2 3 --bins 8 --out gas") == 0
    assert (
        run(
            "fit2d gas/continuum.txt gas/spectra.txt --rebin 2 --step 5 "
            "--no-sample --no-plots --out map"
        )
        == 0
    )
    assert len(pb.load("map").velocity) == 4


def test_from_pixon_prints_a_command_that_gives_the_same_fit(capsys):
    Path("param").write_text(
        "fcont = data/continuum.txt\nfline = data/line.txt\ntau_range_low = -3\n"
        "tau_range_up = 45\ntau_interval = 3\npixon_basis_type = 5\ntol = 1e-6\n"
    )
    assert run("from-pixon param --no-sample --no-plots --out run") == 0
    printed, first = capsys.readouterr(), pb.load("run").summary()
    assert "tol has no effect" in printed.err
    command = printed.out.splitlines()[0].removeprefix("Equivalent command: pixonbayes ")
    assert run(f"{command} --overwrite --no-plots") == 0
    assert pb.load("run").summary() == first
    assert first["settings"]["basis"] == "triangle"


@pytest.mark.parametrize("command", [name for one in FEATURES.values() for name in one.commands])
def test_help(command, capsys):
    with pytest.raises(SystemExit, match="0"):
        run(f"{command} --help")
    assert f"usage: pixonbayes {command}" in capsys.readouterr().out
