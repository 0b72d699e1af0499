"""Compiling inner loops with Numba, which is imported only when one first runs.

Numba's own cache looks only at a function's file. But the machine code also holds the functions
that it calls and the constants that they read, wherever those are defined. So here the cache's
files are named by a hash of that file and of every file of the package that it leads to by imports.
"""

import hashlib
import re
from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial, wraps
from pathlib import Path
from threading import Lock
from types import FunctionType
from typing import Any, TypeVar, cast

from pixonbayes._runtime.calls import say_compiling
from pixonbayes._runtime.workers import stop_if_abandoned

Function = TypeVar("Function", bound=Callable[..., Any])

# Sums may be reordered, so that they vectorise. Infinities and NaN keep their meaning.
_OPTIONS: dict[str, Any] = {
    "fastmath": {"reassoc", "contract"},
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
}
_UNREGISTERED: list[Callable[..., Any]] = []
_COMPILING = Lock()
# The package's imports are all absolute, as ruff's rule TID252 ensures.
_IMPORT = re.compile(r"^\s*(?:from ([\w.]+) import (\([^)]*\)|.*)|import ([\w.]+))", re.MULTILINE)
# Nearly every file leads to these, which hold only words and threads.
_NEVER_COMPILED = {Path(__file__).with_stem(one) for one in ("calls", "messages", "workers")}


def compiled(function: Function) -> Function:
    """Compile on the first call, and keep the machine code for later runs where possible."""
    # This is found now, since an upgrade could change the files under a running program.
    sources = _hash_of_sources(function)
    machine_code = cache(partial(_dispatcher, function, sources))

    @wraps(function)
    def call(*arguments: Any) -> Any:
        stop_if_abandoned()
        return machine_code()(*arguments)

    return cast(Function, call)


def inner(function: Function) -> Function:
    """Let compiled functions call this one. To Python it stays as it is.

    It may not allocate an array, and in return it counts no references to those that it is given.
    """
    _UNREGISTERED.append(function)
    return function


def _dispatcher(function: Any, sources: str) -> Callable[..., Any]:
    """Return Numba's form of a function, with a cache of its own for each set of argument types.

    In a cache that they share, two processes can give one file to the code for different types.
    """
    import numba
    from numba.extending import register_jitable

    dispatcher, kept = numba.njit(nogil=True, **_OPTIONS)(function), []

    def compile_for(types: tuple[Any, ...]) -> Any:
        with _COMPILING:
            while _UNREGISTERED:
                register_jitable(**_OPTIONS, _nrt=False)(_UNREGISTERED.pop())
            if types not in dispatcher.overloads:
                key = hashlib.sha256(repr((sources, types, _fields(types))).encode()).hexdigest()
                # Machine code lasts only as long as the dispatcher that made it.
                kept.append(_compile(function, f"{function.__name__}_{key[:16]}", types))
                dispatcher.add_overload(kept[-1].overloads[types])
        return dispatcher.overloads[types].entry_point

    dispatcher.compile = compile_for
    return dispatcher


def _compile(function: Any, name: str, types: tuple[Any, ...]) -> Any:
    """Load or compile the function for these types. Numba names the cache's files by `name`."""
    import numba
    from numba.core import event

    class Announce(event.Listener):
        def on_start(self, _: Any) -> None:
            say_compiling()

        def on_end(self, _: Any) -> None: ...

    code, defaults, closure = function.__code__, function.__defaults__, function.__closure__
    named = FunctionType(code, function.__globals__, name, defaults, closure)
    named.__qualname__ = name
    with event.install_listener("numba:compile", Announce()):
        # Reading a damaged cache, or writing where that is not allowed, can raise nearly anything.
        for damaged in (False, True):
            single = None
            with suppress(Exception):
                single = numba.njit(cache=True, nogil=True, **_OPTIONS)(named)
                if damaged:
                    single.recompile()  # This empties the cache.
                single.compile(types)
            if single and single.signatures:
                return single
        return numba.njit([types], nogil=True, **_OPTIONS)(named)


def _fields(types: Any) -> tuple[Any, ...]:
    """The names in the arguments' named tuples, whose order the machine code fixes."""
    return tuple((getattr(one, "fields", ()), _fields(getattr(one, "types", ()))) for one in types)


def _hash_of_sources(function: Any) -> str:
    first = Path(function.__code__.co_filename)
    top = function.__module__.partition(".")[0]
    package = next((one for one in first.parents if one.name == top), first.parent)
    found: dict[Path, str] = {}
    waiting = [first, Path(__file__)]
    while waiting:
        if (path := waiting.pop()) not in found and path not in _NEVER_COMPILED and path.is_file():
            found[path], imported = _source(path, package, path.stat().st_mtime_ns)
            waiting += imported
    return " ".join(sorted(found.values()))


@cache
def _source(path: Path, package: Path, _changed: int) -> tuple[str, list[Path]]:
    """Return a file's digest, and the files in the folder `package` that it imports."""
    content = path.read_bytes()
    modules = []
    for parent, names, module in _IMPORT.findall(content.decode()):
        if (parent or module).partition(".")[0] == package.name:
            modules += [parent or module, *(f"{parent}.{one}" for one in re.findall(r"\w+", names))]
    places = (package.parent.joinpath(*one.split(".")) for one in modules)
    files = (one for place in places for one in (place.with_suffix(".py"), place / "__init__.py"))
    return hashlib.sha256(content).hexdigest(), [one for one in files if one.is_file()]
