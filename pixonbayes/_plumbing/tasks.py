"""A piece of work whose failure is a value, so that it stops no other."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, TypeVar

from pixonbayes._plumbing.messages import InputError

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
