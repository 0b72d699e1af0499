"""What every command and public call does around its own work.

It notes the files that are read, so that saving the result can never replace one. The outermost
call shows the result and then its warnings; those that it makes in turn show nothing.
"""

import inspect
import os
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from functools import wraps
from pathlib import Path
from typing import Any, TypeVar, cast

from pixonbayes._runtime.messages import Reporter

Call = TypeVar("Call", bound=Callable[..., Any])
# In a worker, this environment variable names the file that says that it has had to compile.
COMPILING_FLAG = "PIXONBAYES_COMPILING_FLAG"


@dataclass
class Run:
    """The outermost command or call. `inputs` has the `_identity` of each file that it has read."""

    quiet: bool = True
    is_command: bool = False
    inputs: set[str] = field(default_factory=set)
    said_compiling: bool = False


_RUN: ContextVar[Run | None] = ContextVar("run", default=None)


def current() -> Run:
    return _RUN.get() or Run()


@contextmanager
def running(quiet: bool, *, is_command: bool = False) -> Iterator[Run]:
    """Begin a run, or join the one that is under way."""
    token = _RUN.set(run := _RUN.get() or Run(quiet, is_command))
    try:
        yield run
    finally:
        _RUN.reset(token)


def say_compiling() -> None:
    """Explain the wait, once in a run. A worker leaves that to its parent, by making a file."""
    from tqdm import tqdm

    run = current()
    if flag := os.environ.get(COMPILING_FLAG):
        Path(flag).touch()
    elif not (run.quiet or run.said_compiling):
        run.said_compiling = True
        words = "Compiling the inner loops. This takes up to half a minute, once after installing."
        tqdm.write(words, file=sys.stderr)


def _identity(path: Path) -> str:
    """Name a file alike by whatever link it is reached, even on a disk that ignores letter case."""
    return os.path.realpath(path).casefold()


def note_input(path: Path) -> None:
    current().inputs.add(_identity(path))


def is_input(path: Path) -> bool:
    return _identity(path) in current().inputs


def _inputs_of(value: Any) -> frozenset[str]:
    """Return the files that a public call read to make `value`, or the values in it."""
    if isinstance(value, list | tuple | dict):
        members = value.values() if isinstance(value, Mapping) else value
        return frozenset().union(*(getattr(one, "_files_read", ()) for one in members))
    return getattr(value, "_files_read", frozenset())


def public_call(call: Call) -> Call:
    """Mark a function or method of the public interface that reads or writes files."""
    # A call that has no such option says nothing.
    quiet = "quiet" not in inspect.signature(call).parameters

    @wraps(call)
    def outer(*arguments: Any, **options: Any) -> Any:
        outermost = _RUN.get() is None
        with running(options.get("quiet", quiet)) as run:
            run.inputs.update(*map(_inputs_of, (*arguments, *options.values())))
            result = call(*arguments, **options)
        if not outermost:
            return result
        if run.inputs and hasattr(result, "__dict__"):
            vars(result)["_files_read"] = frozenset(run.inputs)
        if hasattr(result, "_warnings_to_print"):
            reporter = Reporter(run.quiet)
            reporter.say(repr(result).removeprefix("<").removesuffix(">"))
            reporter.warn(result._warnings_to_print())
        return result

    return cast(Call, outer)
