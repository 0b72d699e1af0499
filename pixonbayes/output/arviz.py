"""The one place that knows how ArviZ lays out draws."""

import warnings
from collections.abc import Mapping
from functools import cache
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np

from pixonbayes._runtime import __version__
from pixonbayes._runtime.arrays import Array
from pixonbayes.features.fit.values import FitValues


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

# The axes of each sampled quantity, after chain and draw.
_AXES = {
    "psi": ("lag",),
    "psi_map": ("velocity", "lag"),
    "pseudo_image": ("node",),
    "background": ("order",),
    "background_map": ("velocity", "order"),
    "xi_s": ("xi_index",),
    "noise": ("noise_parameter",),
}
# ArviZ keeps these apart from the posterior.
_SAMPLE_STATS = {"lp", "noise"}


def groups_of(result: FitValues) -> dict[str, dict[str, Variable]]:
    """Return the groups of posterior.nc."""
    chains, length = result.draws["psi"].shape[:2]
    axes = {"chain": np.arange(chains), "draw": np.arange(length)}
    posterior = {
        name: Variable(("chain", "draw", *_AXES.get(name, ())), values)
        for name, values in result.draws.items()
    }
    stats = {name: posterior.pop(name) for name in result.draws if name in _SAMPLE_STATS}
    named = axes | {"lag": result.lags, **result._coordinates}
    posterior |= {name: Variable((name,), values) for name, values in named.items()}
    stats |= {name: posterior[name] for name in axes}
    observed = {
        f"{role}_{name}": Variable((f"{role}_time",), getattr(curve, name))
        for role, curve in (("continuum", result.continuum), ("line", result.line))
        for name in ("time", "flux", "error")
    }
    return {"posterior": posterior, "sample_stats": stats, "observed_data": observed}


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
