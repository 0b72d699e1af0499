"""Running independent tasks side by side, so that one failure does not stop the rest."""

import os
import signal
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import as_completed
from dataclasses import dataclass
from functools import partial
from typing import Any

from pixonbayes.messages import InputError
from pixonbayes.reporting import Reporter

Task = Callable[[], Any]

_THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")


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


def run_all(tasks: Mapping[str, Task], jobs: int | None) -> Iterator[tuple[str, Any]]:
    """Yield each task's label with its result or `Failure`, as they finish.

    `jobs` is the number of processes; None means one for each core. The workers are fresh
    interpreters that do not re-run the caller's script, so it needs no `__main__` guard.
    """
    import loky

    if jobs is not None and (not isinstance(jobs, int) or jobs < 1):
        raise InputError(f"jobs cannot be {jobs!r}. Give a whole number from 1.")
    count = min(jobs or loky.cpu_count(), len(tasks))
    if count <= 1:
        yield from ((label, attempt(task)) for label, task in tasks.items())
        return
    executor = loky.ProcessPoolExecutor(
        count,
        initializer=partial(_follow_parent, os.getpid()),
        env=dict.fromkeys(_THREAD_VARIABLES, "1"),
    )
    try:
        futures = {executor.submit(attempt, task): label for label, task in tasks.items()}
        for future in as_completed(futures):
            yield futures.pop(future), attempt(future.result)
    finally:
        executor.shutdown(kill_workers=True)


def gather(
    tasks: Mapping[str, Task], jobs: int | None, reporter: Reporter, unit: str
) -> tuple[dict[str, Any], dict[str, str]]:
    """Return the results, and the reasons for any failures, in the order of `tasks`."""
    outcomes = dict.fromkeys(tasks)
    with reporter.progress("fitting", unit, len(tasks)) as advance:
        for label, outcome in run_all(tasks, jobs):
            outcomes[label] = outcome
            advance()
    failures = {label: one.reason for label, one in outcomes.items() if isinstance(one, Failure)}
    if len(failures) == len(tasks):
        raise InputError(next(iter(failures.values())))
    return {label: one for label, one in outcomes.items() if label not in failures}, failures


def _follow_parent(parent: int) -> None:
    """Leave Ctrl-C to the parent, and exit when it does, even if it is killed outright."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.2)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
