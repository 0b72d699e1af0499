"""A second thread for one fit. It gains only on work that is mostly in compiled loops."""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

Value = TypeVar("Value")

_LENT: ContextVar[ThreadPoolExecutor | None] = ContextVar("second core", default=None)


@contextmanager
def lent() -> Iterator[None]:
    """Say that a core is idle during this block. Only a command can know that."""
    with ThreadPoolExecutor(1) as thread:
        token = _LENT.set(thread)
        try:
            yield
        finally:
            _LENT.reset(token)


def begin(task: Callable[[], Value]) -> Callable[[], Value]:
    """Return a function that gives the task's value. If a core is lent, the task starts now."""
    return thread.submit(task).result if (thread := _LENT.get()) else task
