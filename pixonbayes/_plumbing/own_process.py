"""Short cuts for the processes that are ours: the command's, and the workers'."""

import gc
import sys
from importlib import import_module


def collect_seldom() -> None:
    """The libraries make millions of lasting objects, and searching them for cycles is slow."""
    gc.set_threshold(100_000, 20, 100)


def import_emcee_quickly() -> None:
    """Import emcee without scipy.stats, which would add a seventh to the time of a fit.

    Only emcee's KDEMove needs it, and is lost to this process. So no library call may do this.
    """
    if "scipy.stats" in sys.modules:
        return
    # A None makes the import fail at once, which emcee allows for.
    sys.modules["scipy.stats"] = None  # type: ignore[assignment]
    try:
        import_module("emcee")
    finally:
        del sys.modules["scipy.stats"]
