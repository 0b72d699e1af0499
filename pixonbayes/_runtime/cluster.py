"""Workers on other machines, by way of a Dask scheduler."""

import sys
import threading
import time
import uuid
from collections.abc import Callable
from concurrent.futures import BrokenExecutor, Future
from functools import partial
from typing import Any

from pixonbayes._runtime.messages import InputError

_CONNECT_SECONDS = 10
# How soon a worker that joins a cluster is noticed.
RECOUNT_SECONDS = 2
_TURN = threading.Lock()


class Cluster:
    """The workers of a Dask scheduler, which may come and go."""

    def __init__(self, address: str) -> None:
        try:
            from distributed import Client
        except ImportError as error:
            raise InputError(
                "A scheduler needs Dask. Install it with: pip install 'dask[distributed]'"
            ) from error
        advice = "Give the address that `dask scheduler` printed, such as tcp://HOST:8786."
        if not isinstance(address, str) or not address.strip():
            raise InputError(f"scheduler cannot be {address!r}. {advice}")
        try:
            self._client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError, TypeError, RuntimeError) as error:
            raise InputError(
                f"The scheduler {address} cannot be reached ({error}). {advice}"
            ) from error
        self._address = address
        self._executor = self._client.get_executor(pure=False)
        self._workers, self._recount_at = 0, time.monotonic()
        self._empty_counts = 0

    @property
    def count(self) -> int:
        if time.monotonic() >= self._recount_at:
            self._recount()
        return self._workers

    def submit(self, task: Callable[[], Any]) -> Future[Any]:
        return self._ask(partial(self._executor.submit, _start_once, task, uuid.uuid4().hex))

    def close(self) -> None:
        self._client.close()

    def _recount(self) -> None:
        from tqdm import tqdm

        self._workers = len(self._ask(self._client.nthreads))
        self._recount_at = time.monotonic() + RECOUNT_SECONDS
        self._empty_counts = 0 if self._workers else self._empty_counts + 1
        # One empty count may be a restart. Even a quiet run says this, or it would seem to hang.
        if self._empty_counts == 2:
            tqdm.write(
                f"The scheduler {self._address} has no workers, so the run is waiting. Start one "
                f"with `dask worker {self._address}`, or press Ctrl-C and rerun later.",
                file=sys.stderr,
            )

    def _ask(self, request: Callable[[], Any]) -> Any:
        try:
            return request()
        except Exception as error:
            if self._client.status == "running" and not isinstance(error, OSError):
                raise
            raise InputError(
                f"The scheduler {self._address} was lost. Start it again, and rerun to resume."
            ) from error


def _start_once(task: Callable[[], Any], token: str) -> Any:
    """Run `task` on a Dask worker, unless it has started before and never finished.

    Dask restarts the tasks of a dead worker by itself, which would multiply our own tries. A flag
    on the scheduler outlives the worker, and turns such a restart into a loss that we count.
    """
    from distributed import Event
    from threadpoolctl import threadpool_limits

    # A worker's threads take turns: BLAS limits and plot styles belong to the process.
    with _TURN, threadpool_limits(1):
        unfinished = Event(f"pixonbayes-{token}")
        if unfinished.is_set():
            raise BrokenExecutor
        unfinished.set()
        outcome = task()
        unfinished.clear()
        return outcome
