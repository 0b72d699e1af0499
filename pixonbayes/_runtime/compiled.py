"""Compiling inner loops with Numba, which is imported only when one first runs."""

from collections.abc import Callable
from functools import cache, wraps
from threading import Lock
from typing import Any, TypeVar, cast

from pixonbayes._runtime.workers import stop_if_abandoned

Function = TypeVar("Function", bound=Callable[..., Any])

# Sums may be reordered, so that they vectorise. Infinities and NaN keep their meaning.
_OPTIONS: dict[str, Any] = {
    "fastmath": {"reassoc", "contract"},
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
}
_UNREGISTERED: list[Callable[..., Any]] = []
_REGISTERING = Lock()


def compiled(function: Function) -> Function:
    """Compile on the first call, and keep the machine code for later runs where possible."""

    @cache
    def machine_code() -> Callable[..., Any]:
        import numba
        from numba.extending import register_jitable

        from pixonbayes._runtime.code_cache import keep_on_disk

        with _REGISTERING:
            while _UNREGISTERED:
                register_jitable(**_OPTIONS, _nrt=False)(_UNREGISTERED.pop())
        dispatcher = numba.njit(nogil=True, **_OPTIONS)(function)
        keep_on_disk(dispatcher, _OPTIONS)
        return dispatcher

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
