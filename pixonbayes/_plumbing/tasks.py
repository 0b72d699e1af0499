"""A piece of work whose failure is a value, so that it stops no other."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from pixonbayes._plumbing.messages import InputError

Task = Callable[[], Any]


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
