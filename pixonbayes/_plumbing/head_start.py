"""Workers that a command starts early, and that then serve all of its stages."""

import pickle
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future
from contextlib import closing, contextmanager, suppress
from contextvars import ContextVar
from functools import partial
from typing import Any

from pixonbayes._plumbing.processes import Processes
from pixonbayes._plumbing.tasks import Task, attempt

# Given the result of a task, returns tasks that will be asked for later.
FollowUp = Callable[[Any], Iterable[Task]]

_WAITING: ContextVar["Waiting | None"] = ContextVar("waiting workers", default=None)


class Waiting(Processes):
    """Workers that start tasks before those are asked for, and know them again by their pickles."""

    def __init__(self, count: int, prepare: Task, follow_up: FollowUp | None) -> None:
        super().__init__(count, prepare)
        self._follow_up = follow_up
        self._ahead: dict[bytes, Future[Any]] = {}

    def follow(self, result: Any) -> None:
        # Whatever fails here will fail again when it is asked for, and be reported then.
        with suppress(Exception):
            for task in self._follow_up(result) if self._follow_up else ():
                attempted = partial(attempt, task)
                self._ahead[pickle.dumps(attempted)] = super().submit(attempted)

    def submit(self, task: Task) -> Future[Any]:
        with suppress(Exception):
            if self._ahead:
                return self._ahead.pop(pickle.dumps(task))
        return super().submit(task)


@contextmanager
def head_start(prepare: Task, most: int, follow_up: FollowUp | None = None) -> Iterator[None]:
    """Start up to `most` workers on `prepare`, for every `run_all` in the block to use.

    As a `gather` runs out of tasks, they go on to the `follow_up` of its results.
    With one core, or where processes cannot be started, none are, and nothing is lost but time.
    """
    import loky

    if (count := min(most, loky.cpu_count())) <= 1:
        yield
        return
    with closing(Waiting(count, partial(attempt, prepare), follow_up)) as pool:
        try:
            with suppress(Exception):
                # A first task is what starts them; this one does nothing.
                pool.submit(tuple)
                _WAITING.set(pool)
            yield
        finally:
            _WAITING.set(None)


def waiting() -> Waiting | None:
    """Return the workers that have a head start, if there are any."""
    return _WAITING.get()
