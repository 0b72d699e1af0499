"""The one place that knows how ArviZ lays out draws."""

import warnings
from collections.abc import Mapping
from functools import cache
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np

from pixonbayes._runtime import __version__
from pixonbayes._runtime.arrays import Array


@cache
def import_arviz() -> ModuleType:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)
        try:
            import arviz
        # It notes the day in a file, and fails if another process has done so at that moment.
        except FileNotFoundError:
            import arviz
    return arviz


ATTRIBUTES = {"inference_library": "pixonbayes", "inference_library_version": __version__}


class Variable(NamedTuple):
    """Values along named axes. One that bears its axis's name is that axis's coordinate."""

    axes: tuple[str, ...]
    values: Array


Groups = Mapping[str, Mapping[str, Variable]]


def posterior_group(
    draws: Mapping[str, Array], axes: Mapping[str, tuple[str, ...]]
) -> dict[str, Variable]:
    """Return draws of shape (chain, draw, ...) as a group. `axes` names any further axes."""
    sizes = dict(zip(("chain", "draw"), next(iter(draws.values())).shape, strict=False))
    group = {name: Variable((*sizes, *axes.get(name, ())), one) for name, one in draws.items()}
    return group | {name: Variable((name,), np.arange(size)) for name, size in sizes.items()}


def to_arviz(groups: Groups) -> Any:
    import xarray

    arviz = import_arviz()
    datasets: dict[str, Any] = {
        group: xarray.Dataset({name: tuple(one) for name, one in items.items()}, attrs=ATTRIBUTES)
        for group, items in groups.items()
    }
    if predicted := datasets.get("posterior_predictive"):
        # ArviZ wants a prediction for each observed variable. As coordinates, the others keep
        # their names and places, and ArviZ passes them by.
        observed = datasets["observed_data"]
        datasets["observed_data"] = observed.set_coords([k for k in observed if k not in predicted])
    if arviz.__version__.startswith("0."):
        return arviz.InferenceData(**datasets)
    return xarray.DataTree.from_dict(datasets)
