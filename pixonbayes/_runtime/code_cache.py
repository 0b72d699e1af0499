"""Numba's cache of machine code, made safe against upgrades and damage.

Numba keys a function's code on that function's own file. But the code also holds every function
that it calls and every constant that they read, wherever those are defined. So here the cache's
files are named by a digest of them all.
"""

import dis
import hashlib
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np
from numba.core.caching import FunctionCache


def keep_on_disk(dispatcher: Any, options: dict[str, Any]) -> None:
    """Do what `cache=True` does, with the safer cache."""
    function = dispatcher.py_func
    words = _ingredients((function, *options.items()), function.__module__.split(".")[0], set())
    digest = hashlib.sha256(repr(list(words)).encode()).hexdigest()[:16]
    named = FunctionType(function.__code__, function.__globals__, closure=function.__closure__)
    named.__qualname__ = f"{function.__name__}.{digest}"
    # Without a folder that can be written, Numba raises, and each run compiles afresh.
    with suppress(RuntimeError, OSError):
        dispatcher._cache = _Cache(named)


class _Cache(FunctionCache):
    """Compiles again what cannot be read, and goes without what cannot be written."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            found = super().load_overload((sig, _fields(sig)), target_context)
        # Unpickling a damaged file can raise nearly every kind of error.
        except Exception:
            with suppress(OSError):
                self.flush()
            return None
        # A save that was cut short can leave the index pointing to other arguments' code.
        return found if found and found.signature.args == tuple(sig) else None

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(Exception):
            super().save_overload((sig, _fields(sig)), data)


def _fields(kinds: Any) -> tuple[Any, ...]:
    """The names in the arguments' named tuples, whose order the machine code fixes."""
    return tuple((getattr(one, "fields", ()), _fields(getattr(one, "types", ()))) for one in kinds)


def _ingredients(
    value: Any, package: str, seen: set[Any], names: tuple[str, ...] = ()
) -> Iterator[str]:
    """Spell out a value and all that it refers to within `package`, alike in every process.

    `names` are the attributes that may be read from a module.
    """
    parts: list[Any] = []
    match value:
        case FunctionType() if value.__module__.split(".")[0] == package and value not in seen:
            seen.add(value)
            names, read = _names_in(value.__code__)
            parts = [value.__code__, value.__defaults__, *map(value.__globals__.get, read)]
            parts += [cell.cell_contents for cell in value.__closure__ or ()]
        case ModuleType() if value.__name__.split(".")[0] == package and (value, names) not in seen:
            seen.add((value, names))
            parts = [vars(value)[name] for name in names if name in vars(value)]
        case CodeType():
            parts = [value.co_code, value.co_names, value.co_varnames, value.co_consts]
        case tuple():
            parts = [type(value), *value]
        case set() | frozenset():
            parts = sorted(value, key=repr)
        case np.ndarray():
            parts = [value.dtype, value.shape, value.tobytes()]
        case type():
            parts = [value.__name__, getattr(value, "_fields", getattr(value, "__members__", None))]
        case _:
            yield getattr(value, "__name__", None) or repr(value)
    yield str(len(parts))
    for part in parts:
        yield from _ingredients(part, package, seen, names)


@cache
def _names_in(code: CodeType) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """Return all the names that the code uses, and those of the globals that it reads."""
    steps = list(_instructions(code))
    names = tuple(one.argval for one in steps if one.opcode in dis.hasname)
    return names, tuple(one.argval for one in steps if one.opname == "LOAD_GLOBAL")


def _instructions(code: CodeType) -> Iterator[dis.Instruction]:
    yield from dis.get_instructions(code)
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _instructions(constant)
