"""Running independent tasks side by side, so that one failure does not stop the rest."""

import sys
from collections.abc import Callable, Generator, Iterable, Mapping
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import closing
from dataclasses import dataclass
from functools import partial
from multiprocessing import current_process
from typing import Any, Protocol, TypeVar

from pixonbayes._runtime import cluster
from pixonbayes._runtime.messages import InputError
from pixonbayes._runtime.processes import Processes
from pixonbayes._runtime.progress import Reporter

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

    if jobs is not None and (not isinstance(jobs, int) or jobs < 1):
        raise InputError(f"jobs cannot be {jobs!r}. Give a whole number from 1.")
    # A worker of the user's own multiprocessing.Pool may start no processes.
    count = 1 if current_process().daemon else min(jobs or loky.cpu_count(), total)
    if scheduler is None and count <= 1:
        yield from ((label, attempt(task)) for label, task in tasks)
        return
    limit = jobs if scheduler and jobs else sys.maxsize
    pool: _Pool = Processes(count) if scheduler is None else cluster.Cluster(scheduler)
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


class _Pool(Protocol):
    @property
    def count(self) -> int:
        """How many workers there are now."""

    def submit(self, task: Task) -> Future[Any]:
        """Start a task that does not raise, once. So the future raises only if it was lost."""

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
        room = min(_TASKS_PER_WORKER * max(pool.count, 1), most)
        while len(running) < room and (labelled := next(queued, None)):
            running[pool.submit(partial(attempt, labelled[1]))] = labelled
        if not running:
            return lost
        for future in wait(running, cluster.RECOUNT_SECONDS, FIRST_COMPLETED).done:
            label, task = running.pop(future)
            try:
                outcome = future.result()
            except Exception as error:
                lost.append((label, task, type(error).__name__))
            else:
                yield label, outcome
