"""What no command may do to a user's files. A new command gets every test by a line in COMMANDS."""

import inspect
import io
import shutil
from contextlib import chdir, redirect_stderr, redirect_stdout
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pytest
from reference import SAVED

import pixonbayes as pb
from pixonbayes.cli import main
from pixonbayes.features import FEATURES

GRID = {"lags": (0, 24), "step": 6, "sample": False, "quiet": True}
FIT = "--lags 0 24 --step 6 --no-sample --no-plots"
LINE = "line.txt"


class Case(NamedTuple):
    """A quick run. In `words`, {} stands for `input`; `call` makes a result from its path."""

    words: str
    input: str = ""
    call: Any = None


COMMANDS = {
    "demo": Case("--step 10 --no-sample --no-plots"),
    "fit": Case(f"{{}} {LINE} {FIT}", "continuum.txt", lambda one: pb.fit(one, LINE, **GRID)),
    "from-pixon": Case(f"{{}} --continuum-model drw {FIT}", "param"),
    "compare": Case(
        f"{{}} {LINE} --bases triangle --jobs 1 {FIT}",
        "continuum.txt",
        lambda one: pb.compare_bases(one, LINE, bases=["triangle"], jobs=1, **GRID),
    ),
    "disc": Case(
        f"{{}} {LINE} --wavelengths 2000 5000 --lags 0 24 --step 6 --max-steps 10 --no-plots",
        "continuum.txt",
        lambda one: pb.fit_disc(
            [one, LINE], wavelengths=[2000, 5000], lags=(0, 24), step=6, max_steps=10, quiet=True
        ),
    ),
    "fit2d": Case(
        f"gas/continuum.txt {{}} {FIT}",
        "gas/spectra.txt",
        lambda one: pb.fit2d("gas/continuum.txt", one, **GRID),
    ),
    "check": Case("saved --trials 0 --jobs 1 --no-plots"),
    "correlate": Case(
        f"{{}} {LINE} --draws 20 --no-plots",
        "continuum.txt",
        lambda one: pb.cross_correlate(one, LINE, draws=20, quiet=True),
    ),
    "calibrate": Case(
        "{} --no-plots", "two/continuum.txt", lambda one: pb.calibrate(one, quiet=True)
    ),
    "extract": Case(
        "{} --redshift 0.03 --no-plots",
        "raw.txt",
        lambda one: pb.extract(one, redshift=0.03, quiet=True),
    ),
    "plot": Case("saved --corner centroid width"),
    "report": Case("saved --no-plots"),
    "simulate": Case(
        f"--like {{}} {LINE}", "continuum.txt", lambda one: pb.simulate(like=[one, LINE])
    ),
    "batch": Case(f"{{}} --jobs 1 {FIT}", "objects.csv"),
    "relation": Case(
        "{} --against size --mismatches 0 --max-steps 10 --jobs 1 --no-plots",
        "objects.csv",
        lambda one: pb.relation(
            one, against="size", mismatches=0, max_steps=10, jobs=1, quiet=True
        ),
    ),
}
WITH_INPUT = [name for name, case in COMMANDS.items() if case.input]


def contents(folder):
    files = (path for path in Path(folder).rglob("*") if path.is_file())
    return {path: path.read_bytes() for path in files}


def run(name, out, *flags, input=None):
    """Return the exit status, and both streams in the order that they were written."""
    case = COMMANDS[name]
    words = case.words.format(input or case.input).split()
    # `plot` always redraws, and so has no --overwrite.
    flags = [one for one in flags if (name, one) != ("plot", "--overwrite")]
    with redirect_stdout(printed := io.StringIO()), redirect_stderr(printed):
        return main([name, *words, "--out", str(out), *flags]), printed.getvalue()


@pytest.fixture(scope="module")
def first_run(tmp_path_factory):
    """Work among small inputs. Gives each command's folder and printout from a single run."""
    with chdir(root := tmp_path_factory.mktemp("inputs")):
        short = {"span": 80, "cadence": (3, 4)}
        pb.simulate(lag=10, **short).save(".")
        pb.simulate("disc", bins=4, **short).save("gas")
        pb.simulate(telescopes=2, span=80, cadence=(2, 4)).save("two")
        time, wavelength, *measured = pb.simulate_spectra(nights=6, pixels=200).spectra
        cells = np.reshape(np.broadcast_arrays(time[:, None], wavelength, *measured), (4, -1))
        np.savetxt("raw.txt", cells.T, header="time wavelength flux error")
        shutil.copytree(SAVED / "format_3" / "set" / "line-1", "saved")
        pair = root / "continuum.txt", root / LINE
        Path("param").write_text("fcont = {}\nfline = {}\n".format(*pair))
        rows = ["name,continuum,line,redshift,size"]
        for n in range(3):
            made = pb.simulate(lag=10, seed=n, **short).save(root / f"q{n}")
            rows.append(f"q{n},{made / 'continuum.txt'},{made / LINE},0.1,{n}")
        Path("objects.csv").write_text("\n".join(rows))

        @cache
        def first_run(name):
            status, printed = run(name, root / "first" / name)
            assert status == 0, printed
            return root / "first" / name, printed

        yield first_run


def input_in_the_way(name, first, out):
    """Copy a command's input to `out`, under the name of a file that the command writes."""
    written = sorted(path.name for path in first.iterdir() if path.is_file())
    tables = [one for one in written if one.endswith((".csv", ".txt"))]
    out.mkdir(exist_ok=True)
    return shutil.copy(COMMANDS[name].input, out / [*tables, *written][0])


def test_every_command_is_listed():
    assert set(COMMANDS) == {name for one in FEATURES.values() for name in one.commands}


def test_every_public_function_that_returns_something_to_save_is_a_public_call():
    functions = [name for name in pb.__all__ if inspect.isfunction(getattr(pb, name))]
    bare = {name for name in functions if not hasattr(getattr(pb, name), "__wrapped__")}
    assert bare <= {"load", "line_widths", "report"}


@pytest.mark.parametrize("earlier", ["a new folder", "its own result"])
@pytest.mark.parametrize("name", WITH_INPUT)
def test_no_command_replaces_its_input(first_run, name, earlier, tmp_path):
    first, _ = first_run(name)
    if earlier == "its own result":
        shutil.copytree(first, tmp_path, dirs_exist_ok=True)
    path = input_in_the_way(name, first, tmp_path)
    before = contents(tmp_path)
    status, printed = run(name, tmp_path, "--overwrite", input=path)
    assert (status, contents(tmp_path)) == (2, before)
    assert f"{path} is an input" in printed


@pytest.mark.parametrize("name", [name for name, case in COMMANDS.items() if case.call])
def test_no_call_replaces_its_input(first_run, name, tmp_path):
    path = input_in_the_way(name, first_run(name)[0], tmp_path)
    before, result = contents(tmp_path), COMMANDS[name].call(path)
    with pytest.raises(pb.InputError, match="is an input"):
        result.save(tmp_path, overwrite=True)
    assert contents(tmp_path) == before


@pytest.fixture(scope="module")
def scans(tmp_path_factory):
    """A kind that no command writes at the top of a folder, as format 3 and as the present."""
    present = pb.load(SAVED / "format_3" / "scan").save(tmp_path_factory.mktemp("scan"))
    return {"format 3": SAVED / "format_3" / "scan", "present": present}


@pytest.mark.parametrize("format", ["format 3", "present"])
@pytest.mark.parametrize("name", sorted(COMMANDS.keys() - {"check", "plot", "report"}))
def test_no_command_replaces_another_kind_of_result(first_run, scans, name, format, tmp_path):
    stateful = (first_run(name)[0] / "state.npz").exists()
    before = contents(out := shutil.copytree(scans[format], tmp_path / "out"))
    status, printed = run(name, out, "--overwrite")
    # A kind whose files all have other names may join it, and its record.
    before.pop(out / "pixonbayes-files.json", None)
    assert before.items() <= contents(out).items()
    assert (status, "another kind of result (scan)" in printed) == (2 * stateful, stateful)


@pytest.mark.parametrize("name", ["plot", "report"])
def test_no_command_replaces_the_figures_or_report_of_another_kind(first_run, name, tmp_path):
    relation = pb.load(SAVED / "format_3" / "relation")
    relation.report(relation.save(tmp_path), plots=False)
    assert main(["plot", str(tmp_path), "--corner", "slope", "intercept"]) == 0
    before = contents(tmp_path)
    status, printed = run(name, tmp_path, "--overwrite")
    assert (status, contents(tmp_path)) == (2, before)
    assert "another kind of result (relation)" in printed


@pytest.mark.parametrize("part", ["set/line-1", "comparison/triangle", "batch/first"])
@pytest.mark.parametrize("name", sorted(COMMANDS.keys() - {"check", "plot", "report"}))
def test_no_command_replaces_a_part_of_a_result(first_run, name, part, tmp_path):
    if (first_run(name)[0] / "state.npz").exists():
        whole = Path(part).parent
        before = contents(shutil.copytree(SAVED / "format_3" / whole, tmp_path / whole))
        status, printed = run(name, tmp_path / part, "--overwrite")
        assert (status, contents(tmp_path)) == (2, before)
        assert "is a part of the result" in printed
    else:
        assert name in ("batch", "simulate")


# A batch resumes instead, and `plot` and `report` make their files again from the saved result.
@pytest.mark.parametrize("name", sorted(COMMANDS.keys() - {"batch", "plot", "report"}))
def test_no_command_replaces_its_earlier_result_unasked(first_run, name):
    before = contents(first := first_run(name)[0])
    status, printed = run(name, first)
    assert (status, printed.count("\n"), contents(first)) == (2, 1, before)
    assert "--overwrite" in printed


@pytest.mark.parametrize("name", COMMANDS)
def test_every_command_prints_its_result_before_any_warning_and_each_warning_once(first_run, name):
    before, _, after = first_run(name)[1].partition("Saved in")
    assert "warning [" not in before
    assert "note [" not in before
    warned = [line for line in after.splitlines() if line.startswith(("warning [", "note ["))]
    assert len(warned) == len(set(warned))


def test_a_relation_keeps_its_scans_out_of_a_batch_and_a_batch_out_of_scans(first_run, tmp_path):
    fits = shutil.copytree(first_run("batch")[0], tmp_path / "fits")
    scans = shutil.copytree(first_run("relation")[0] / "scans", tmp_path / "scans")
    before = contents(tmp_path)
    for status, printed in (
        run("relation", tmp_path / "out", "--scans", str(fits), "--overwrite"),
        run("batch", scans, "--overwrite"),
    ):
        assert (status, contents(tmp_path)) == (2, before)
        assert "another kind of result" in printed


def test_an_input_is_known_through_a_link_and_through_a_curve_read_earlier(first_run, tmp_path):
    out = shutil.copytree(first_run("calibrate")[0], tmp_path / "out")
    shutil.copy("two/continuum.txt", out / "curve.csv")
    (tmp_path / "link.txt").symlink_to(out / "curve.csv")
    result = pb.calibrate(pb.read_light_curve(tmp_path / "link.txt"), quiet=True)
    with pytest.raises(pb.InputError, match="is an input"):
        result.save(out, overwrite=True)
    # The file is no input of another result, although this process has read it.
    pb.calibrate("two/continuum.txt", quiet=True).save(out, overwrite=True)


def test_results_whose_files_differ_share_a_folder(first_run, tmp_path):
    for name in ("simulate", "correlate", "batch"):
        assert run(name, tmp_path)[0] == 0
    names = set(contents(tmp_path))
    for name in ("correlate", "simulate"):
        assert run(name, tmp_path, "--overwrite")[0] == 0
    assert set(contents(tmp_path)) == names
