import csv
import json
import shutil
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import psutil
import pytest
from reference import SAVED

import pixonbayes as pb
from pixonbayes.cli import main
from pixonbayes.features.batch import resuming
from pixonbayes.inference.settings import Settings

QUICK = {"lags": (0, 40), "step": 4, "sample": False, "optimiser": "newton", "quiet": True}
FLAGS = ["--lags", "0", "40", "--step", "4", "--no-sample", "--optimiser", "newton", "--no-plots"]
COUNT = 8


def write_table(path, *rows, header="name,continuum,line"):
    path.write_text("\n".join([header, *rows]))
    return path


def files(n):
    return f"data/{n}/continuum.txt,data/{n}/line.txt"


def saved(out):
    """Identify each finished result's file, so that a refit shows."""
    stats = {path.parent.name: path.stat() for path in out.glob("[!.]*/summary.json")}
    return {name: (stat.st_ino, stat.st_mtime_ns) for name, stat in stats.items()}


def wait_until(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.01)


@pytest.fixture(scope="module")
def survey(tmp_path_factory):
    """A table with one sampled object, and its results from one process."""
    root = tmp_path_factory.mktemp("survey")
    for n in range(COUNT):
        pb.simulate("gaussian", span=120, cadence=(2, 3), seed=n).save(root / f"data/{n}")
    rows = [f"q{n},{files(n)}" + ",yes,20" * (n == 3) for n in range(COUNT)]
    table = write_table(root / "survey.csv", *rows, header="name,continuum,line,sample,max-steps")
    results = pb.batch(table, out=root / "out", jobs=1, **QUICK)
    assert [row["status"] for row in results] == ["ok"] * COUNT
    text = (root / "out/results.csv").read_text()
    return SimpleNamespace(root=root, table=table, rows=results, text=text)


@pytest.fixture
def here(survey, tmp_path, monkeypatch):
    """A working folder with a copy of the survey and its results."""
    shutil.copytree(survey.root, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    return tmp_path


def run(table, **options):
    return pb.batch(table, **({"out": "out", "jobs": 1} | QUICK | options))


def test_a_row_is_the_fit_of_its_object(survey):
    data = survey.root / "data/1"
    alone = pb.fit(data / "continuum.txt", data / "line.txt", **QUICK)
    np.testing.assert_array_equal(pb.load(survey.root / "out/q1").best_fit, alone.best_fit)
    assert survey.rows[1]["centroid_best_fit"] == alone.lag["centroid"].best_fit
    written = list(csv.DictReader(survey.text.splitlines()))
    assert [row["name"] for row in written] == [f"q{n}" for n in range(COUNT)]
    assert list(written[0]) == list(survey.rows[0])
    assert [bool(row["centroid_median"]) for row in written] == [n == 3 for n in range(COUNT)]


@pytest.mark.slow
def test_jobs_and_order_change_nothing_even_in_a_script_without_a_guard(survey, here):
    header, *rows = survey.table.read_text().splitlines()
    write_table(here / "reversed.csv", *rows[3::-1], header=header)
    call = f"pb.batch('reversed.csv', out='new', jobs=2, **{QUICK})"
    Path("script.py").write_text(f"import json, pixonbayes as pb\nprint(json.dumps({call}))")
    printed = subprocess.check_output([sys.executable, "script.py"], timeout=120)
    assert json.loads(printed) == survey.rows[3::-1]


def test_bad_objects_are_recorded_and_the_command_resumes(here, capsys):
    rows = ["lost,nowhere.txt,data/0/line.txt", f"typo,{files(0)},soon", f"good,{files(0)}"]
    rows.append(f"empty,{files(0)},,900 990")
    write_table(here / "few.csv", *rows, header="name,continuum,line,seed,time_range")
    command, out = ["batch", "few.csv", "--jobs", "1", *FLAGS], here / "pixonbayes-batch-few"
    assert main([*command, "--quiet"]) == 0
    printed = capsys.readouterr()
    assert "1 fitted" in printed.out
    lost, typo, empty = printed.err.splitlines()
    assert "[lost]: nowhere.txt: no such file" in lost
    assert "[typo]: few.csv, line 3: seed cannot be 'soon'" in typo
    assert "0 epochs lie in the time range" in empty
    results = csv.DictReader((out / "results.csv").read_text().splitlines())
    assert [row["status"] for row in results] == ["failed", "failed", "ok", "failed"]

    before = saved(out)
    shutil.copy("data/0/continuum.txt", "nowhere.txt")
    assert main(command) == 0
    printed = capsys.readouterr()
    assert ("2 fitted" in printed.out, printed.err.count("error [typo]")) == (True, 1)
    assert saved(out).keys() == {"good", "lost"}
    assert saved(out)["good"] == before["good"]


def test_a_rerun_refits_only_what_changed(survey, here):
    before = saved(here / "out")
    assert run("survey.csv") == survey.rows
    assert saved(here / "out") == before

    shutil.copy("data/1/line.txt", "data/0/line.txt")
    Path("data/1/line.txt").write_text("# a remark\n" + Path("data/1/line.txt").read_text())
    Path("survey.csv").write_text(survey.table.read_text().replace(",yes,20", ""))
    Path("out/q4/state.npz").write_bytes(b"cut short")
    state = Path("out/q5/state.npz").read_bytes()
    Path("out/q5/state.npz").write_bytes(state[:500] + bytes(100) + state[600:])
    Path("out/q6/transfer_function.csv").unlink()
    Path("out/q3/notes.txt").write_text("mine")
    run("survey.csv")
    refitted = {name for name, _ in saved(here / "out").items() - before.items()}
    assert refitted == {"q0", "q3", "q4", "q5", "q6"}
    assert Path("out/q3/notes.txt").read_text() == "mine"
    assert not Path("out/q3/posterior.nc").exists()


@pytest.mark.parametrize("change", ["overwrite", "version"])
def test_overwrite_or_a_new_version_refits(here, monkeypatch, change):
    before = saved(here / "out")
    if change == "version":
        monkeypatch.setattr(resuming, "__version__", "99")
    (row,) = run(write_table(here / "one.csv", f"q0,{files(0)}"), overwrite=change == "overwrite")
    assert row["status"] == "ok"
    assert {name for name, _ in saved(here / "out").items() - before.items()} == {"q0"}


@pytest.mark.slow
def test_figures_are_added_without_a_refit(survey, here, monkeypatch):
    monkeypatch.setattr("pixonbayes.features.batch.call.fit", None)
    (row,) = run(write_table(here / "one.csv", f"q0,{files(0)}"), plots=True)
    assert row.items() <= survey.rows[0].items()
    assert Path("out/q0/overview.png").read_bytes().startswith(b"\x89PNG")
    assert Path("out/results.png").read_bytes().startswith(b"\x89PNG")
    run("one.csv", plots=True, plot_format="pdf")
    assert not Path("out/results.png").exists()
    assert Path("out/q0/overview.pdf").read_bytes().startswith(b"%PDF")


def test_a_refit_takes_away_the_report_and_figures_of_the_earlier_fit(here):
    table, folder = write_table(here / "one.csv", f"q0,{files(0)}"), here / "out/q0"
    added = [pb.report(folder, plots=False), *pb.load(folder).save_plots(folder, plot_format="svg")]
    (folder / "overview.pdf").write_text("mine")
    run(table, overwrite=True)
    assert all(path.exists() for path in added)
    run(table, trend=1)
    assert not any(path.exists() for path in added)
    assert (folder / "overview.pdf").read_text() == "mine"


def test_a_catalogue_is_copied_and_changes_no_fit(survey, here):
    before = saved(here / "out")
    header = "name,continuum,line,Dec,Plate,status,=class"
    rows = f"q0,{files(0)},-27.123456789012,0012,new,=1+1", "lost,nowhere,nowhere,5,,old,"
    first, lost = run(write_table(here / "two.csv", *rows, header=header))
    assert first["centroid_best_fit"] == survey.rows[0]["centroid_best_fit"]
    assert (first["Dec"], first["status"], first["catalogue_status"]) == (
        -27.123456789012,
        "ok",
        "new",
    )
    assert saved(here / "out") == before
    assert (lost["Dec"], lost["Plate"], lost["status"]) == (5, None, "failed")
    heading, written, _ = Path("out/results.csv").read_text().splitlines()
    assert heading.endswith(",Dec,Plate,catalogue_status,'=class")
    assert written.endswith(",-27.123456789012,0012,new,'=1+1")


def test_a_replacement_that_is_cut_short_is_not_taken_for_a_result(survey, here, monkeypatch):
    move, stopped = Path.replace, []

    def stopping(origin, place):
        if stopped or place == Path("out/q0/summary.json"):
            stopped.append(place)
            raise OSError(5, "the disk has gone")
        return move(origin, place)

    with monkeypatch.context() as patch:
        patch.setattr(Path, "replace", stopping)
        with pytest.raises(pb.InputError):
            run(write_table(here / "one.csv", f"q0,{files(0)}"), overwrite=True)
    with pytest.raises(pb.InputError, match=r"cut short here.* A whole result is in"):
        pb.load("out/q0")
    assert run("survey.csv") == survey.rows


def test_files_of_others_are_never_replaced(here):
    table = write_table(here / "one.csv", f"q0,{files(0)}")
    shutil.rmtree("out/q0")
    pb.load("out/q1").save("out/q0")
    before = saved(here / "out")
    (row,) = run(table, overwrite=True)
    assert "not written by a batch" in row["error"]
    assert saved(here / "out") == before

    Path("data/results.csv").write_text("my,own,table")
    with pytest.raises(pb.InputError, match="not written by a batch"):
        run(table, out="data", overwrite=True)
    assert Path("data/results.csv").read_text() == "my,own,table"


@pytest.mark.parametrize("format", ["format 3", "present"])
def test_a_report_does_not_mix_an_interrupted_rerun_with_the_run_before(here, format):
    table, change = write_table(here / "one.csv", f"first,{files(0)}"), {"redshift": 1}
    if format == "present":
        run(table, out="one")
    else:
        shutil.copytree(SAVED / "format_3" / "batch", "one")
    # The objects are saved one by one, and the table and its record only at the end.
    run(table, out=shutil.copytree("one", "rerun"), **change)
    shutil.copytree("rerun/first", "one/first", dirs_exist_ok=True)
    with pytest.raises(pb.InputError, match="would mix two runs"):
        pb.report("one", plots=False)
    run(table, out="one", **change)
    assert pb.report("one", plots=False).is_file()


def test_any_name_gets_a_folder_of_its_own(here):
    names = ["NGC 5548", "ngc/5548", "../up", "results.csv", "report.html", "summary.json"]
    names += ["state.npz", "pixonbayes-files.json"]
    run(write_table(here / "odd.csv", *(f"{name},{files(0)}" for name in names)), out="odd")
    records = list(Path("odd").glob("*/batch.json"))
    assert sorted(json.loads(path.read_text())["name"] for path in records) == sorted(names)
    assert len({path.parent.name.lower() for path in records}) == len(names)
    assert Path("odd/results.csv").is_file()
    assert pb.report("odd", plots=False, jobs=1).is_file()
    assert len(list(Path("odd").glob("*/report.html"))) == len(names)


def test_a_name_stays_text_in_a_spreadsheet_that_splits_at_semicolons(here):
    (row,) = run(write_table(here / "odd.csv", f"a;=2+2,{files(0)}"), out="odd")
    assert (row["name"], row["status"]) == ("a;=2+2", "ok")
    _, cells = csv.reader(Path("odd/results.csv").read_text().splitlines(), delimiter=";")
    assert cells[1].startswith("'=2+2,ok")


def test_other_telescope_labels_are_other_input():
    curve = pb.simulate(span=20, telescopes=2).line
    curves = [
        pb.LightCurve(curve.time, curve.flux, curve.error, labels=labels)
        for labels in (None, curve.labels, np.sort(curve.labels))
    ]
    assert len({resuming.fingerprint([one], Settings()) for one in curves}) == 3


@pytest.mark.slow
def test_a_killed_batch_resumes_with_nothing_lost(survey, tmp_path):
    out = tmp_path / "out"
    arguments = ["batch", str(survey.table), "--out", str(out), "--quiet", *FLAGS]
    command = [sys.executable, "-m", "pixonbayes", *arguments, "--jobs", "2"]
    with psutil.Popen(command, stdout=subprocess.PIPE) as parent:
        wait_until(lambda: saved(out) or parent.poll() is not None)
        children = parent.children(recursive=True)
        parent.kill()
        # The pipe closes only when the last process that shares it has gone.
        parent.communicate(timeout=60)
    assert len(children) >= 2
    before = saved(out)
    assert 0 < len(before) < COUNT
    assert all(pb.load(out / name).chi2 > 0 for name in before)

    (out / ".partial-0123abcd").mkdir()
    (out / ".partial-notes").touch()
    assert main([*arguments, "--jobs", "1"]) == 0
    assert (out / "results.csv").read_text() == survey.text
    assert before.items() < saved(out).items()
    assert [path.name for path in out.glob(".*")] == [".partial-notes"]


@pytest.fixture
def cluster(tmp_path_factory):
    """A Dask scheduler on loopback, whose processes run in a folder without the data."""
    home = tmp_path_factory.mktemp("cluster")
    contact = home / "scheduler.json"
    local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    with ExitStack() as stack:

        def start(role, *arguments):
            command = [sys.executable, "-m", f"distributed.cli.dask_{role}", *local, *arguments]
            process = stack.enter_context(subprocess.Popen(command, cwd=home))
            stack.callback(process.kill)
            return process

        scheduler = start("scheduler", "--port", "0", "--scheduler-file", contact)
        wait_until(lambda: contact.exists() and contact.read_text().rstrip().endswith("}"))
        address = json.loads(contact.read_text())["address"]
        yield SimpleNamespace(
            address=address,
            scheduler=scheduler,
            start_worker=lambda name: start(
                "worker", address, "--name", name, "--no-nanny", "--nthreads", "2"
            ),
        )


@pytest.mark.slow
def test_a_cluster_that_loses_a_worker_gives_the_same_table(survey, here, cluster):
    from distributed import Client

    doomed, _ = cluster.start_worker("doomed"), cluster.start_worker("spared")
    with Client(cluster.address, set_as_default=False) as client, ThreadPoolExecutor() as threads:
        client.wait_for_workers(2, timeout=120)
        members = client.scheduler_info()["workers"]
        address = next(key for key, one in members.items() if one["name"] == "doomed")
        rows = threads.submit(run, "survey.csv", out="far", jobs=None, scheduler=cluster.address)
        wait_until(lambda: rows.done() or (saved(here / "far") and client.processing()[address]))
        doomed.kill()
        assert len(saved(here / "far")) < COUNT
        assert rows.result(timeout=120) == survey.rows
    assert Path("far/results.csv").read_text() == survey.text
    np.testing.assert_array_equal(pb.load("far/q3").median, pb.load("out/q3").median)


@pytest.mark.slow
def test_a_lost_scheduler_stops_the_batch(here, cluster, monkeypatch):
    from distributed import Client

    monkeypatch.setattr("pixonbayes._runtime.workers._CONNECT_SECONDS", 2)
    with ThreadPoolExecutor() as threads:
        with Client(cluster.address, set_as_default=False) as client:
            rows = threads.submit(run, "survey.csv", out="far", scheduler=cluster.address)
            wait_until(lambda: rows.done() or client.who_has())
        cluster.scheduler.kill()
        with pytest.raises(pb.InputError, match="was lost"):
            rows.result(timeout=120)
