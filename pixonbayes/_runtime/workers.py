"""Running independent tasks side by side: in a second thread, in processes or on a Dask cluster.

One failure does not stop the rest. Local workers end with their parent, and leave no files behind.
"""

import gc
import multiprocessing
import os
import shutil
import signal
import sys
import tempfile
import threading
import time
import uuid
from collections.abc import Callable, Generator, Iterable, Iterator, Mapping
from concurrent.futures import (
    FIRST_COMPLETED,
    BrokenExecutor,
    CancelledError,
    Future,
    ThreadPoolExecutor,
    wait,
)
from contextlib import closing, contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass
from functools import partial
from multiprocessing import current_process
from numbers import Integral
from pathlib import Path
from typing import Any, TypeVar

from pixonbayes._runtime.calls import COMPILING_FLAG, say_compiling
from pixonbayes._runtime.messages import InputError, Reporter

Value = TypeVar("Value")

_LENT: ContextVar[ThreadPoolExecutor | None] = ContextVar("second core", default=None)
_ABANDONED: ContextVar[threading.Event | None] = ContextVar("abandoned", default=None)
_THREAD_NAME = "pixonbayes-second-core"


@contextmanager
def second_core_lent(jobs: int | None) -> Iterator[None]:
    """Say that a core is idle during this block, unless the user's `jobs` allows only one.

    A second thread then takes a task, which gains only if it is mostly in compiled loops.
    An error or Ctrl-C does not wait for the thread, which stops at its next compiled call.
    """
    abandoned = threading.Event()
    thread = ThreadPoolExecutor(1, _THREAD_NAME, _ABANDONED.set, (abandoned,))
    token = _LENT.set(None if jobs == 1 else thread)
    try:
        yield
        thread.shutdown()
    finally:
        _LENT.reset(token)
        abandoned.set()
        thread.shutdown(wait=False, cancel_futures=True)


def stop_if_abandoned() -> None:
    if (abandoned := _ABANDONED.get()) and abandoned.is_set():
        raise CancelledError


def second_core_is_busy() -> bool:
    """Whether an abandoned thread is still at work. Python would wait for it before exiting."""
    return any(thread.name.startswith(_THREAD_NAME) for thread in threading.enumerate())


def begin_on_second_core(task: Callable[[], Value]) -> Callable[[], Value]:
    """Return a function that gives the task's value. If a core is lent, the task starts now."""
    return thread.submit(task).result if (thread := _LENT.get()) else task


# The matrices are small. BLAS threads would only cost the time that they take to start.
ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)


def tune_process() -> None:
    """Change the settings of a process that is wholly ours: a command's, or a worker's."""
    os.environ.update(ONE_THREAD)
    # The libraries make millions of lasting objects, and searching them for cycles is slow.
    gc.set_threshold(100_000, 20, 100)


class Processes:
    """Fresh interpreters, which do not re-run the caller's script: it needs no `__main__` guard."""

    def __init__(self, count: int) -> None:
        self.count = count
        self._executor: Any = None
        # A killed worker cannot remove its own temporary files, so they all go in one place.
        self._scratch = tempfile.mkdtemp(prefix="pixonbayes-")
        self.compiling_flag = Path(self._scratch, "compiling")
        # Nothing is sent: on every platform, the pipe closes when this process ends.
        self._watched, self._held = multiprocessing.Pipe(duplex=False)

    def submit(self, task: Callable[[], Any]) -> Future[Any]:
        """Start a task that does not raise, once. So the future raises only if it was lost."""
        import loky

        if self._executor is not None:
            with suppress(BrokenExecutor):
                return self._executor.submit(task)
            self._executor.shutdown(kill_workers=True)
        self._executor = loky.ProcessPoolExecutor(
            self.count,
            initializer=partial(_follow_parent, self._watched, self._scratch),
            env=ONE_THREAD | {"TMPDIR": self._scratch, COMPILING_FLAG: str(self.compiling_flag)},
        )
        return self._executor.submit(task)

    def close(self) -> None:
        """Kill the workers. With psutil, loky also finds and kills any children of theirs."""
        if self._executor is not None:
            self._executor.shutdown(kill_workers=True)
        self._held.close()
        self._watched.close()
        shutil.rmtree(self._scratch, ignore_errors=True)


def _follow_parent(pipe: Any, scratch: str) -> None:
    """Leave Ctrl-C to the parent, and exit when it does, even if it is killed outright."""
    tune_process()
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def watch() -> None:
        with suppress(EOFError, OSError):
            pipe.recv_bytes()
        shutil.rmtree(scratch, ignore_errors=True)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


_CONNECT_SECONDS = 10
# How soon a worker that joins a cluster is noticed.
RECOUNT_SECONDS = 2
_TURN = threading.Lock()


class Cluster:
    """The workers of a Dask scheduler, which may come and go."""

    def __init__(self, address: str) -> None:
        try:
            from distributed import Client
        except ImportError as error:
            raise InputError(
                "A scheduler needs Dask. Install it with: pip install 'dask[distributed]'"
            ) from error
        advice = "Give the address that `dask scheduler` printed, such as tcp://HOST:8786."
        if not isinstance(address, str) or not address.strip():
            raise InputError(f"scheduler cannot be {address!r}. {advice}")
        try:
            self._client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError, TypeError, RuntimeError) as error:
            raise InputError(
                f"The scheduler {address} cannot be reached ({error}). {advice}"
            ) from error
        self._address = address
        self._executor = self._client.get_executor(pure=False)
        self._workers, self._recount_at = 0, time.monotonic()
        self._empty_counts = 0

    @property
    def count(self) -> int:
        if time.monotonic() >= self._recount_at:
            self._recount()
        return self._workers

    def submit(self, task: Callable[[], Any]) -> Future[Any]:
        return self._ask(partial(self._executor.submit, _start_once, task, uuid.uuid4().hex))

    def close(self) -> None:
        self._client.close()

    def _recount(self) -> None:
        from tqdm import tqdm

        self._workers = len(self._ask(self._client.nthreads))
        self._recount_at = time.monotonic() + RECOUNT_SECONDS
        self._empty_counts = 0 if self._workers else self._empty_counts + 1
        # One empty count may be a restart. Even a quiet run says this, or it would seem to hang.
        if self._empty_counts == 2:
            tqdm.write(
                f"The scheduler {self._address} has no workers, so the run is waiting. Start one "
                f"with `dask worker {self._address}`, or press Ctrl-C and rerun later.",
                file=sys.stderr,
            )

    def _ask(self, request: Callable[[], Any]) -> Any:
        try:
            return request()
        except Exception as error:
            if self._client.status == "running" and not isinstance(error, OSError):
                raise
            raise InputError(
                f"The scheduler {self._address} was lost. Start it again, and rerun to resume."
            ) from error


def _start_once(task: Callable[[], Any], token: str) -> Any:
    """Run `task` on a Dask worker, unless it has started before and never finished.

    Dask restarts the tasks of a dead worker by itself, which would multiply our own tries. A flag
    on the scheduler outlives the worker, and turns such a restart into a loss that we count.
    """
    from distributed import Event
    from threadpoolctl import threadpool_limits

    # A worker's threads take turns: BLAS limits and plot styles belong to the process.
    with _TURN, threadpool_limits(1):
        unfinished = Event(f"pixonbayes-{token}")
        if unfinished.is_set():
            raise BrokenExecutor
        unfinished.set()
        outcome = task()
        unfinished.clear()
        return outcome


Task = Callable[[], Any]
Label = TypeVar("Label")


@dataclass(frozen=True)
class Failure:
    """Stands in for the result of a task that raised."""

    reason: str


def attempt(task: Task) -> Any:
    try:
        return task()
    except InputError as error:
        return Failure(str(error))
    except Exception as error:
        return Failure(f"{type(error).__name__}: {error}")


def parted(outcomes: Mapping[Label, Any]) -> tuple[dict[Label, Any], dict[Label, str]]:
    """Return the results, and apart from them the reason for each failure."""
    reasons = {label: one.reason for label, one in outcomes.items() if isinstance(one, Failure)}
    return {label: one for label, one in outcomes.items() if label not in reasons}, reasons


# One task runs while the next waits, so that a worker never waits for the parent.
_TASKS_PER_WORKER = 2


def run_all(
    tasks: Iterable[tuple[Label, Task]], total: int, jobs: int | None, scheduler: str | None = None
) -> Generator[tuple[Label, Any], None, None]:
    """Yield each task's label with its result or `Failure`, as they finish.

    Args:
        tasks: Labels with their tasks, drawn only as workers are ready for them.
        total: How many tasks there can be.
        jobs: The most workers to use; None means one for each core, or the whole cluster.
        scheduler: The address of a Dask scheduler; None means local processes.

    Closing the generator stops the workers.
    """
    import loky

    if jobs is not None and (not isinstance(jobs, Integral) or jobs < 1):
        raise InputError(f"jobs cannot be {jobs!r}. Give a whole number from 1.")
    jobs = jobs and int(jobs)
    # A worker of the user's own multiprocessing.Pool may start no processes.
    count = 1 if current_process().daemon else min(jobs or loky.cpu_count(), total)
    if scheduler is None and count <= 1:
        yield from ((label, attempt(task)) for label, task in tasks)
        return
    limit = jobs if scheduler and jobs else sys.maxsize
    pool = Processes(count) if scheduler is None else Cluster(scheduler)
    with closing(pool):
        # A dying worker takes blameless tasks with it, so the lost ones run again. At the last
        # they run one at a time, twice, since a task may never have started before.
        for most in (limit, limit, 1, 1):
            lost = yield from _run_once(tasks, pool, most)
            tasks = [(label, task) for label, task, _ in lost]
    for label, _, cause in lost:
        advice = "It may have run out of memory, or lack this version of pixonbayes."
        yield label, Failure(f"its worker was lost four times ({cause}). {advice}")


def gather(
    tasks: Mapping[str, Task], jobs: int | None, reporter: Reporter, unit: str
) -> tuple[dict[str, Any], dict[str, str]]:
    """Return the results, and the reasons for any failures, in the order of `tasks`."""
    with reporter.progress("fitting", unit, len(tasks)) as advance:
        found = outcomes_of(tasks.items(), len(tasks), jobs, advance)
    results, failures = parted({label: found[label] for label in tasks})
    if not results:
        raise InputError(next(iter(failures.values())))
    return results, failures


def outcomes_of(
    tasks: Iterable[tuple[Label, Task]], total: int, jobs: int | None, advance: Callable[[], object]
) -> dict[Label, Any]:
    """Return by label all that `run_all` yields, and call `advance` at each."""
    outcomes = {}
    with closing(run_all(tasks, total, jobs)) as finished:
        for label, outcome in finished:
            outcomes[label] = outcome
            advance()
    return outcomes


def _run_once(
    tasks: Iterable[tuple[Label, Task]], pool: Processes | Cluster, most: int
) -> Generator[tuple[Label, Any], None, list[tuple[Label, Task, str]]]:
    """Yield the outcomes that come back, and return the tasks that were lost, with the cause."""
    queued = iter(tasks)
    lost: list[tuple[Label, Task, str]] = []
    running: dict[Future[Any], tuple[Label, Task]] = {}
    while True:
        room = min(_TASKS_PER_WORKER * max(pool.count, 1), most)
        while len(running) < room and (labelled := next(queued, None)):
            running[pool.submit(partial(attempt, labelled[1]))] = labelled
        if not running:
            return lost
        done = wait(running, RECOUNT_SECONDS, FIRST_COMPLETED).done
        if isinstance(pool, Processes) and pool.compiling_flag.exists():
            say_compiling()
        for future in done:
            label, task = running.pop(future)
            try:
                outcome = future.result()
            except Exception as error:
                lost.append((label, task, type(error).__name__))
            else:
                yield label, outcome
