"""A second thread for one fit. It gains only on work that is mostly in compiled loops."""

import threading
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

Value = TypeVar("Value")

_LENT: ContextVar[ThreadPoolExecutor | None] = ContextVar("second core", default=None)
_ABANDONED: ContextVar[threading.Event | None] = ContextVar("abandoned", default=None)
_NAME = "pixonbayes-second-core"


@contextmanager
def lent(jobs: int | None) -> Iterator[None]:
    """Say that a core is idle during this block, unless the user's `jobs` allows only one.

    An error or Ctrl-C does not wait for the thread, which stops at its next compiled call.
    """
    abandoned = threading.Event()
    thread = ThreadPoolExecutor(1, _NAME, _ABANDONED.set, (abandoned,))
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


def is_busy() -> bool:
    """Whether an abandoned thread is still at work. Python would wait for it before exiting."""
    return any(thread.name.startswith(_NAME) for thread in threading.enumerate())


def begin(task: Callable[[], Value]) -> Callable[[], Value]:
    """Return a function that gives the task's value. If a core is lent, the task starts now."""
    return thread.submit(task).result if (thread := _LENT.get()) else task
