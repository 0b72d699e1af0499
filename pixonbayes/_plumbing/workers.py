"""Running independent tasks side by side, so that one failure does not stop the rest."""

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
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait
from contextlib import closing, contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass
from functools import partial
from typing import Any, Protocol, TypeVar

from pixonbayes._plumbing.messages import InputError
from pixonbayes._plumbing.reporting import Reporter

Task = Callable[[], Any]
Label = TypeVar("Label")

_THREAD_VARIABLES = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
)
# One task runs while the next waits, so that a worker never waits for the parent.
_TASKS_PER_WORKER = 2
_CONNECT_SECONDS = 10
# How soon a worker that joins a cluster is noticed.
_RECOUNT_SECONDS = 2
_TURN = threading.Lock()
_WAITING: ContextVar["_Processes | None"] = ContextVar("waiting workers", default=None)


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

    if jobs is not None and (not isinstance(jobs, int) or jobs < 1):
        raise InputError(f"jobs cannot be {jobs!r}. Give a whole number from 1.")
    count = min(jobs or loky.cpu_count(), total)
    if scheduler is None and count <= 1:
        yield from ((label, attempt(task)) for label, task in tasks)
        return
    pool = _local_pool(count) if scheduler is None else _Cluster(scheduler, jobs)
    with closing(pool):
        # A dying worker takes blameless tasks with it, so the lost ones run again. At the last
        # they run one at a time, twice, since a task may never have started before.
        for most in (sys.maxsize, sys.maxsize, 1, 1):
            lost = yield from _run_once(tasks, pool, most)
            tasks = [(label, task) for label, task, _ in lost]
    for label, _, cause in lost:
        advice = "It may have run out of memory, or lack this version of pixonbayes."
        yield label, Failure(f"its worker was lost four times ({cause}). {advice}")


def gather(
    tasks: Mapping[str, Task], jobs: int | None, reporter: Reporter, unit: str
) -> tuple[dict[str, Any], dict[str, str]]:
    """Return the results, and the reasons for any failures, in the order of `tasks`."""
    outcomes = dict.fromkeys(tasks)
    with (
        reporter.progress("fitting", unit, len(tasks)) as advance,
        closing(run_all(tasks.items(), len(tasks), jobs)) as finished,
    ):
        for label, outcome in finished:
            outcomes[label] = outcome
            advance()
    failures = {label: one.reason for label, one in outcomes.items() if isinstance(one, Failure)}
    if len(failures) == len(tasks):
        raise InputError(next(iter(failures.values())))
    return {label: one for label, one in outcomes.items() if label not in failures}, failures


@contextmanager
def head_start(prepare: Task, most: int) -> Iterator[None]:
    """Start up to `most` workers on `prepare`, for the next `run_all` in the block to use.

    With one core, or where processes cannot be started, none are, and nothing is lost but time.
    """
    import loky

    if (count := min(most, loky.cpu_count())) <= 1:
        yield
        return
    with closing(_Processes(count, prepare)) as pool:
        try:
            with suppress(Exception):
                # A first task is what starts them; this one does nothing.
                pool.submit(tuple)
                _WAITING.set(pool)
            yield
        finally:
            _WAITING.set(None)


def waiting() -> int:
    """Return how many workers have a head start."""
    return pool.count if (pool := _WAITING.get()) else 0


def _local_pool(count: int) -> "_Pool":
    pool = _WAITING.get()
    if pool is None or pool.count != count:
        return _Processes(count)
    _WAITING.set(None)
    return pool


class _Pool(Protocol):
    def room(self) -> int:
        """Return how many tasks should be in flight."""

    def submit(self, task: Task) -> Future[Any]:
        """Start `attempt(task)`, once. The future raises only if the task was lost on the way."""

    def close(self) -> None:
        """Abandon the tasks in flight."""


def _run_once(
    tasks: Iterable[tuple[Label, Task]], pool: _Pool, most: int
) -> Generator[tuple[Label, Any], None, list[tuple[Label, Task, str]]]:
    """Yield the outcomes that come back, and return the tasks that were lost, with the cause."""
    queued = iter(tasks)
    lost: list[tuple[Label, Task, str]] = []
    running: dict[Future[Any], tuple[Label, Task]] = {}
    while True:
        while len(running) < min(pool.room(), most) and (labelled := next(queued, None)):
            running[pool.submit(labelled[1])] = labelled
        if not running:
            return lost
        for future in wait(running, _RECOUNT_SECONDS, FIRST_COMPLETED).done:
            label, task = running.pop(future)
            try:
                outcome = future.result()
            except Exception as error:
                lost.append((label, task, type(error).__name__))
            else:
                yield label, outcome


class _Processes:
    """Fresh interpreters, which do not re-run the caller's script: it needs no `__main__` guard."""

    def __init__(self, count: int, prepare: Task | None = None) -> None:
        self.count, self._prepare = count, prepare
        self._executor: Any = None
        # A killed worker cannot remove its own temporary files, so they all go in one place.
        self._scratch = tempfile.mkdtemp(prefix="pixonbayes-")
        # Nothing is sent: on every platform, the pipe closes when this process ends.
        self._watched, self._held = multiprocessing.Pipe(duplex=False)

    def room(self) -> int:
        return _TASKS_PER_WORKER * self.count

    def submit(self, task: Task) -> Future[Any]:
        import loky

        if self._executor is not None:
            with suppress(BrokenExecutor):
                return self._executor.submit(attempt, task)
            self._executor.shutdown(kill_workers=True)
        self._executor = loky.ProcessPoolExecutor(
            self.count,
            initializer=partial(_begin, self._watched, self._scratch, self._prepare),
            env=dict.fromkeys(_THREAD_VARIABLES, "1") | {"TMPDIR": self._scratch},
        )
        return self._executor.submit(attempt, task)

    def close(self) -> None:
        if self._executor is not None:
            self._executor.shutdown(kill_workers=True)
        self._held.close()
        self._watched.close()
        shutil.rmtree(self._scratch, ignore_errors=True)


def _begin(pipe: Any, scratch: str, prepare: Task | None) -> None:
    _follow_parent(pipe, scratch)
    if prepare is not None:
        attempt(prepare)
        # What it loaded stays for good, so the garbage collector need not look at it again.
        gc.freeze()


def _follow_parent(pipe: Any, scratch: str) -> None:
    """Leave Ctrl-C to the parent, and exit when it does, even if it is killed outright."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def watch() -> None:
        with suppress(EOFError, OSError):
            pipe.recv_bytes()
        shutil.rmtree(scratch, ignore_errors=True)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


class _Cluster:
    """The workers of a Dask scheduler, which may come and go."""

    def __init__(self, address: str, jobs: int | None) -> None:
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
        self._address, self._jobs = address, jobs
        self._executor = self._client.get_executor(pure=False)
        self._workers, self._recount_at = 0, time.monotonic()
        self._empty_counts = 0

    def room(self) -> int:
        if time.monotonic() >= self._recount_at:
            self._recount()
        room = _TASKS_PER_WORKER * max(self._workers, 1)
        return min(room, self._jobs or room)

    def submit(self, task: Task) -> Future[Any]:
        return self._ask(partial(self._executor.submit, _attempt_once, task, uuid.uuid4().hex))

    def close(self) -> None:
        self._client.close()

    def _recount(self) -> None:
        from tqdm import tqdm

        self._workers = len(self._ask(self._client.nthreads))
        self._recount_at = time.monotonic() + _RECOUNT_SECONDS
        self._empty_counts = 0 if self._workers else self._empty_counts + 1
        # One empty count may be a restart. Even a quiet run says this, or it would seem to hang.
        if self._empty_counts == 2:
            tqdm.write(
                f"The scheduler {self._address} has no workers, so the run is waiting. Start one "
                f"with `dask worker {self._address}`, or press Ctrl-C and rerun later.",
                file=sys.stderr,
            )

    def _ask(self, request: Task) -> Any:
        try:
            return request()
        except Exception as error:
            if self._client.status == "running" and not isinstance(error, OSError):
                raise
            raise InputError(
                f"The scheduler {self._address} was lost. Start it again, and rerun to resume."
            ) from error


def _attempt_once(task: Task, token: str) -> Any:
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
        outcome = attempt(task)
        unfinished.clear()
        return outcome
