"""Short cuts for the processes that are ours: the command's, and the workers'."""

import gc
import os
import sys
import threading
from importlib import import_module
from types import ModuleType

# The matrices are small. BLAS threads would only cost the time that they take to start.
ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)
_CLAIMED = threading.Event()


def claim() -> None:
    """Say that this process is ours, so that its settings are ours to change."""
    _CLAIMED.set()
    os.environ.update(ONE_THREAD)
    # The libraries make millions of lasting objects, and searching them for cycles is slow.
    gc.set_threshold(100_000, 20, 100)


def import_emcee() -> ModuleType:
    """In our own processes, leave out scipy.stats, which would add a seventh to a fit's time.

    Only emcee's KDEMove needs it, and is lost to the process.
    """
    if not _CLAIMED.is_set() or "scipy.stats" in sys.modules:
        return import_module("emcee")
    # A None makes the import fail at once, which emcee allows for.
    sys.modules["scipy.stats"] = None  # type: ignore[assignment]
    try:
        return import_module("emcee")
    finally:
        del sys.modules["scipy.stats"]
