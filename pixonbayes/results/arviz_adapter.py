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
# netCDF's own name for the scale of an axis that has no coordinate.
_BARE_AXIS = "This is a netCDF dimension but not a netCDF variable."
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
    """Write a file for `arviz.from_netcdf`, without the second that importing ArviZ takes.

    netCDF-4 is HDF5 in order of creation, with a dimension scale for each axis. h5netcdf would
    look every axis up again for each variable, which takes longer than the writing.
    """
    import h5py

    with h5py.File(path, "w", track_order=True) as file:
        file.attrs["format_version"] = format_version
        for name, variables in groups.items():
            group = file.create_group(name, track_order=True)
            group.attrs.update(_ATTRIBUTES)
            _write_group(group, variables)


def _write_group(group: Any, variables: Mapping[str, Variable]) -> None:
    def create(key: str, values: Array) -> Any:
        # A refused proposal repeats a whole row, which the lightest compression finds.
        packing = {"compression": "gzip", "compression_opts": 1, "chunks": values.shape}
        return group.create_dataset(key, data=values, **(packing if values.size >= _LARGE else {}))

    scales = {}
    for key, (axes, values) in variables.items():
        for axis, size in zip(axes, values.shape, strict=True):
            if axis not in scales:
                named = axis in variables
                scales[axis] = create(axis, variables[axis].values if named else np.zeros(size))
                scales[axis].make_scale(axis if named else f"{_BARE_AXIS}{size:10}")
        if key not in scales:
            dimensions = create(key, values).dims
            for place, axis in enumerate(axes):
                dimensions[place].attach_scale(scales[axis])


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
