"""A second thread for one fit. It gains only on work that is mostly in compiled loops."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar

Value = TypeVar("Value")

_LENT: ContextVar[ThreadPoolExecutor | None] = ContextVar("second core", default=None)


@contextmanager
def lent(jobs: int | None) -> Iterator[None]:
    """Say that a core is idle during this block, unless the user's `jobs` allows only one."""
    with ThreadPoolExecutor(1) as thread:
        token = _LENT.set(None if jobs == 1 else thread)
        try:
            yield
        finally:
            _LENT.reset(token)


def begin(task: Callable[[], Value]) -> Callable[[], Value]:
    """Return a function that gives the task's value. If a core is lent, the task starts now."""
    return thread.submit(task).result if (thread := _LENT.get()) else task


def shared(work: Callable[[Any], Value], items: Sequence[Any]) -> list[Value]:
    """Do the `work` on each item, and on the first half of them with any core that is lent."""
    half = len(items) // 2
    first = begin(lambda: list(map(work, items[:half])))
    rest = list(map(work, items[half:]))
    return first() + rest
