import multiprocessing
import os
import signal
import socket
import subprocess
import sys
import threading
import time
from concurrent.futures import CancelledError
from contextlib import closing
from functools import partial

import psutil
import pytest

from pixonbayes._runtime import workers
from pixonbayes._runtime.compiled import compiled
from pixonbayes._runtime.messages import InputError, Reporter
from pixonbayes._runtime.workers import gather, run_all

QUIET = Reporter(quiet=True)


@pytest.mark.parametrize("jobs", [1, 2])
def test_a_failure_stops_nothing_else(jobs):
    tasks = {"a": partial(abs, -1), "b": lambda: 1 / 0, "c": partial(abs, -3)}
    results, failures = gather(tasks, jobs, QUIET, "tasks")
    assert list(results.items()) == [("a", 1), ("c", 3)]
    assert failures == {"b": "ZeroDivisionError: division by zero"}


@pytest.mark.parametrize("jobs", [None, 1])
def test_a_lent_core_takes_a_task_and_returns_its_value_or_its_error(jobs):
    with workers.second_core_lent(jobs):
        used, failing = (
            workers.begin_on_second_core(threading.get_ident),
            workers.begin_on_second_core(lambda: 1 / 0),
        )
        assert (used() == threading.get_ident()) == (jobs == 1)
        with pytest.raises(ZeroDivisionError):
            failing()
    assert workers.begin_on_second_core(threading.get_ident)() == threading.get_ident()


def test_an_interruption_does_not_wait_for_the_lent_core_which_then_stops():
    started, released = threading.Event(), threading.Event()

    def long_task():
        started.set()
        assert released.wait(20)
        compiled(lambda: 1)()

    def interrupted():
        with workers.second_core_lent(None):
            begun.append(workers.begin_on_second_core(long_task))
            started.wait()
            raise KeyboardInterrupt

    begun = []
    with pytest.raises(KeyboardInterrupt):
        interrupted()
    assert workers.second_core_is_busy()
    released.set()
    with pytest.raises(CancelledError):
        begun[0]()


INTERRUPTED_COMMAND = """
import signal, threading
from pixonbayes._runtime import workers
from pixonbayes import cli

def run(_):
    with workers.second_core_lent(None):
        started = threading.Event()
        workers.begin_on_second_core(lambda: (started.set(), threading.Event().wait()))
        started.wait()
        signal.raise_signal(signal.SIGTERM)

cli.run = run
cli.script()
"""


def test_an_interrupted_command_ends_although_its_second_thread_is_busy():
    words = [sys.executable, "-c", INTERRUPTED_COMMAND]
    ended = subprocess.run(words, capture_output=True, text=True, timeout=60)
    assert (ended.returncode, ended.stderr.count("\n")) == (130, 1)


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_tasks_run_inside_the_users_own_pool():
    tasks = {"a": partial(abs, -1), "b": partial(abs, -2)}
    with multiprocessing.Pool(1) as pool:
        assert pool.apply(gather, (tasks, 2, QUIET, "tasks")) == ({"a": 1, "b": 2}, {})


@pytest.mark.filterwarnings("error")
def test_busy_workers_and_their_children_are_stopped_without_pgrep(monkeypatch):
    def start_child():
        child = subprocess.Popen([sys.executable, "-c", "import time; time.sleep(100)"])
        return os.getpid(), child.pid

    monkeypatch.setenv("PATH", "")
    tasks = [("quick", start_child), *((n, partial(time.sleep, 100)) for n in range(3))]
    with closing(run_all(tasks, 4, jobs=2)) as finished:
        processes = [psutil.Process(pid) for pid in next(finished)[1]]
    _, left = psutil.wait_procs(processes, timeout=1)
    assert all(one.status() == psutil.STATUS_ZOMBIE for one in left)
    assert not multiprocessing.active_children()


@pytest.mark.filterwarnings("error")
def test_only_the_task_that_always_kills_its_worker_fails(tmp_path):
    def dies_once():
        if not (tmp_path / "died").exists():
            (tmp_path / "died").touch()
            os._exit(1)
        return "survived"

    tasks = {"fatal": partial(os._exit, 1), "unlucky": dies_once}
    tasks |= {str(n): partial(abs, -n) for n in range(10)}
    results, failures = gather(tasks, 2, QUIET, "tasks")
    assert results == {"unlucky": "survived"} | {str(n): n for n in range(10)}
    assert list(failures) == ["fatal"]
    assert "worker was lost" in failures["fatal"]


def test_tasks_are_drawn_only_as_workers_are_ready():
    numbers = iter(range(100_000))
    tasks = ((n, partial(abs, n)) for n in numbers)
    with closing(run_all(tasks, 100_000, jobs=2)) as finished:
        assert all(label == outcome for label, outcome in (next(finished) for _ in range(10)))
    assert next(numbers) <= 14


def test_workers_have_one_blas_thread(monkeypatch):
    def threads():
        import scipy.linalg  # noqa: F401
        from threadpoolctl import threadpool_info

        return {library["num_threads"] for library in threadpool_info()}

    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "2")
    results, _ = gather({"a": threads, "b": threads}, 2, QUIET, "tasks")
    assert results == {"a": {1}, "b": {1}}
    assert os.environ["OPENBLAS_NUM_THREADS"] == "2"


UNGUARDED_SCRIPT = """
import os, tempfile, time
from pixonbayes._runtime.messages import Reporter
from pixonbayes._runtime.workers import gather

def work():
    tempfile.mkdtemp()
    # As on Windows, where a process keeps the number of a parent that has died.
    os.getppid = lambda parent=os.getppid(): parent
    os.write(1, b"working\\n")
    time.sleep(100)

print("started", flush=True)
gather({"a": work, "b": work}, 2, Reporter(True), "tasks")
"""


@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM", "SIGKILL"])
def test_workers_and_their_files_go_with_the_parent(tmp_path, name):
    (tmp_path / "script.py").write_text(UNGUARDED_SCRIPT)
    (scratch := tmp_path / "tmp").mkdir()
    with psutil.Popen(
        [sys.executable, tmp_path / "script.py"],
        env=os.environ | {"TMPDIR": str(scratch)},
        stdout=subprocess.PIPE,
        text=True,
        # A shell's background job inherits an ignored SIGINT.
        preexec_fn=partial(signal.signal, signal.SIGINT, signal.SIG_DFL),
    ) as parent:
        said = [parent.stdout.readline().strip() for _ in range(3)]
        parent.send_signal(getattr(signal, name))
        # The pipe closes only when the last process that shares it has gone.
        parent.communicate(timeout=60)
    assert said == ["started", "working", "working"]
    assert not list(scratch.iterdir())


@pytest.mark.parametrize("jobs", [0, -1, 1.5])
def test_bad_jobs(jobs):
    with pytest.raises(InputError, match="jobs cannot be"):
        gather({"a": time.time}, jobs, QUIET, "tasks")


def test_a_scheduler_needs_dask(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(InputError, match="pip install 'dask"):
        next(run_all([], 1, None, "tcp://127.0.0.1:0"))


@pytest.mark.parametrize("address", ["tcp://127.0.0.1:{}", "nonsense://127.0.0.1:{}", ""])
def test_a_scheduler_that_cannot_be_reached(monkeypatch, address):
    monkeypatch.setattr(workers, "_CONNECT_SECONDS", 0.3)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        with pytest.raises(InputError, match="Give the address"):
            next(run_all([], 1, None, address.format(deaf.getsockname()[1])))


@pytest.fixture
def local_cluster():
    from distributed import LocalCluster

    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
    with LocalCluster(n_workers=0, **options) as started:
        yield started


@pytest.mark.slow
def test_an_empty_cluster_is_reported_and_a_fatal_task_kills_only_four_workers(
    local_cluster, tmp_path, monkeypatch, capsys
):
    def fatal():
        (tmp_path / str(os.getpid())).touch()
        os._exit(1)

    monkeypatch.setattr(workers, "RECOUNT_SECONDS", 0.05)
    tasks = [("fatal", fatal), ("sound", partial(abs, -1))]
    finished, outcomes = run_all(tasks, 2, None, local_cluster.scheduler_address), {}
    # A run without workers waits for ever, and nothing waits for a daemon.
    running = threading.Thread(target=outcomes.update, args=[finished], daemon=True)
    running.start()
    said, deadline = "", time.monotonic() + 30
    while "has no workers" not in said and time.monotonic() < deadline:
        said += capsys.readouterr().err
        time.sleep(0.05)
    # Dask does not always restart a worker that died, so one more than will die is started.
    local_cluster.scale(5)
    running.join(timeout=120)
    assert not running.is_alive()
    assert said.count("has no workers") == 1
    assert outcomes["sound"] == 1
    assert "lost four times" in outcomes["fatal"].reason
    assert len(list(tmp_path.iterdir())) == 4
