"""Worker processes on this machine, which end with their parent and leave no files behind."""

import gc
import multiprocessing
import os
import shutil
import signal
import tempfile
import threading
from collections.abc import Callable
from concurrent.futures import BrokenExecutor, Future
from contextlib import suppress
from functools import partial
from typing import Any

# The matrices are small. BLAS threads would only cost the time that they take to start.
ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)


def claim() -> None:
    """Say that this process is ours, so that its settings are ours to change."""
    os.environ.update(ONE_THREAD)
    # The libraries make millions of lasting objects, and searching them for cycles is slow.
    gc.set_threshold(100_000, 20, 100)


class Processes:
    """Fresh interpreters, which do not re-run the caller's script: it needs no `__main__` guard."""

    def __init__(self, count: int) -> None:
        self.count = count
        self._executor: Any = None
        # A killed worker cannot remove its own temporary files, so they all go in one place.
        self._scratch = tempfile.mkdtemp(prefix="pixonbayes-")
        # Nothing is sent: on every platform, the pipe closes when this process ends.
        self._watched, self._held = multiprocessing.Pipe(duplex=False)

    def submit(self, task: Callable[[], Any]) -> Future[Any]:
        import loky

        if self._executor is not None:
            with suppress(BrokenExecutor):
                return self._executor.submit(task)
            self._executor.shutdown(kill_workers=True)
        self._executor = loky.ProcessPoolExecutor(
            self.count,
            initializer=partial(_follow_parent, self._watched, self._scratch),
            env=ONE_THREAD | {"TMPDIR": self._scratch},
        )
        future = self._executor.submit(task)
        manager = self._executor._executor_manager_thread
        manager.kill_workers = partial(_kill, manager.processes)
        return future

    def close(self) -> None:
        if self._executor is not None:
            self._executor.shutdown(kill_workers=True)
        self._held.close()
        self._watched.close()
        shutil.rmtree(self._scratch, ignore_errors=True)


def _kill(processes: dict[int, Any], reason: str = "") -> None:
    """Stands in for loky's way, which needs psutil or pgrep to seek children that ours lack."""
    while processes:
        pid, process = processes.popitem()
        if process.is_alive():
            with suppress(OSError):
                os.kill(pid, getattr(signal, "SIGKILL", signal.SIGTERM))
        process.join()


def _follow_parent(pipe: Any, scratch: str) -> None:
    """Leave Ctrl-C to the parent, and exit when it does, even if it is killed outright."""
    claim()
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def watch() -> None:
        with suppress(EOFError, OSError):
            pipe.recv_bytes()
        shutil.rmtree(scratch, ignore_errors=True)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
