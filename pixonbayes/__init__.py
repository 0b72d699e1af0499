"""Reverberation mapping by the pixon method, with credible intervals.

The names below are the public interface. Each loads on first use, so importing is quick.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from pixonbayes.batching import batch
    from pixonbayes.campaigns import fit_many
    from pixonbayes.comparing import compare_bases
    from pixonbayes.data.light_curve import LightCurve
    from pixonbayes.data.reader import read_light_curve
    from pixonbayes.data.simulation import simulate
    from pixonbayes.fitting import fit, fit2d, sample
    from pixonbayes.messages import InputError
    from pixonbayes.results.storage import load

__version__ = "0.1.0"
__all__ = [
    "InputError",
    "LightCurve",
    "batch",
    "compare_bases",
    "fit",
    "fit2d",
    "fit_many",
    "load",
    "read_light_curve",
    "sample",
    "simulate",
]

_HOMES = {
    "InputError": "messages",
    "LightCurve": "data.light_curve",
    "batch": "batching",
    "compare_bases": "comparing",
    "fit": "fitting",
    "fit2d": "fitting",
    "fit_many": "campaigns",
    "load": "results.storage",
    "read_light_curve": "data.reader",
    "sample": "fitting",
    "simulate": "data.simulation",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'pixonbayes' has no attribute {name!r}")
    return getattr(import_module(f"pixonbayes.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
