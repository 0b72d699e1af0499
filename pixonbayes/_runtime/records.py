"""Declaring which dataclasses can be saved, and which of their fields older files lack.

    @record("evidence")
    @dataclass(frozen=True)
    class Evidence:
        ln_z: float
        method: str = added(4, "annealing")

A saved file can name no other class. A field is saved under its own name, less any leading
underscore. To rename one, or to change its meaning, add a step in `output/state.py`.
"""

from collections.abc import Callable
from dataclasses import MISSING, field
from typing import Any, TypeVar

# Any change to a format that has been released raises this.
FORMAT_VERSION = 4

# The classes that have been declared, by their names in the saved format.
RECORDS: dict[str, type] = {}

Class = TypeVar("Class", bound=type)


def record(name: str) -> Callable[[Class], Class]:
    """Let a dataclass be saved under `name`, which must never change once it is released."""

    def declare(kind: Class) -> Class:
        RECORDS[name] = kind
        return kind

    return declare


def added(since: int, default: Any = MISSING, *, before: Any = MISSING, **metadata: Any) -> Any:
    """Declare a field that files hold from the format `since` on.

    Args:
        before: Its value in older files, if that is not `default`; or a function that finds this
            value from a mapping of the record's other fields.
        **metadata: Such as `name`, if it is saved under another name than its own.
    """
    before = default if before is MISSING else before
    return field(default=default, metadata={"since": since, "before": before, **metadata})
