"""The one place that knows how ArviZ lays out draws, in memory and in a netCDF file."""

import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from pixonbayes._plumbing.arrays import Array
from pixonbayes._plumbing.version import __version__

if TYPE_CHECKING:
    from pixonbayes.results.result import Result

_ATTRIBUTES = {"inference_library": "pixonbayes", "inference_library_version": __version__}


class Variable(NamedTuple):
    """Values along named axes. One that bears its axis's name is that axis's coordinate."""

    axes: tuple[str, ...]
    values: Array


Groups = Mapping[str, Mapping[str, Variable]]

# Variables with fewer values than this are not worth compressing.
_LARGE = 50_000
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


def groups_of(result: "Result") -> dict[str, dict[str, Variable]]:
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
    with warnings.catch_warnings():
        # ArviZ 0.23 announces its successor on import; both are supported.
        warnings.simplefilter("ignore", FutureWarning)
        import arviz
    import xarray

    datasets: dict[str, Any] = {
        group: xarray.Dataset({name: tuple(one) for name, one in items.items()}, attrs=_ATTRIBUTES)
        for group, items in groups.items()
    }
    if arviz.__version__.startswith("0."):
        return arviz.InferenceData(**datasets)
    return xarray.DataTree.from_dict(datasets)


def write_netcdf(path: Path, groups: Groups, format_version: int) -> None:
    """Write a file for `arviz.from_netcdf`, without the second that importing ArviZ takes."""
    import h5netcdf

    with h5netcdf.File(path, "w") as file:
        file.attrs["format_version"] = format_version
        for name, variables in groups.items():
            group = file.create_group(name)
            group.attrs.update(_ATTRIBUTES)
            group.dimensions = {
                axis: size
                for axes, values in variables.values()
                for axis, size in zip(axes, values.shape, strict=True)
            }
            for key, (axes, values) in variables.items():
                # A refused proposal repeats a whole row, which the lightest compression finds.
                packing = {"compression": "gzip", "compression_opts": 1, "chunks": values.shape}
                large = values.size >= _LARGE
                group.create_variable(key, axes, data=values, **(packing if large else {}))


def read_draws(path: Path) -> dict[str, Array]:
    """Return every sampled variable of a file that `write_netcdf` wrote."""
    # h5netcdf would also read the axes' names, on which HDF5 can hang if they are damaged.
    import h5py

    with h5py.File(path, "r") as file:
        return {
            name: variable[...]
            for group in ("posterior", "sample_stats")
            for name, variable in file[group].items()
            if variable.ndim > 1
        }
