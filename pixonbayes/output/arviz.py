"""Draws as ArviZ lays them out: in memory, and in the file posterior.nc.

HDF5 only ever sees the file in memory. On a disk, it fails where there are no locks, and crashes
the process when the disk fills.
"""

import warnings
from collections.abc import Mapping
from functools import cache
from hashlib import sha256
from io import BytesIO
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np

from pixonbayes._runtime import __version__
from pixonbayes._runtime.arrays import Array, frozen
from pixonbayes._runtime.records import FORMAT_VERSION
from pixonbayes.output.state import Node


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


POSTERIOR = "posterior.nc"
# Variables with fewer values than this are not worth compressing.
_LARGE = 50_000


def write_draws(folder: Path, groups: Groups) -> Node:
    """Write the file, and return the node that stands for it in the state."""
    import h5netcdf

    with h5netcdf.File(content := BytesIO(), "w") as file:
        file.attrs["format_version"] = FORMAT_VERSION
        for name, variables in groups.items():
            _write_group(file.create_group(name), variables)
    (folder / POSTERIOR).write_bytes(content.getvalue())
    return {"netcdf": POSTERIOR, "sha256": sha256(content.getvalue()).hexdigest()}


def _write_group(group: Any, variables: Mapping[str, Variable]) -> None:
    group.attrs.update(ATTRIBUTES)
    group.dimensions = {
        axis: size
        for axes, values in variables.values()
        for axis, size in zip(axes, values.shape, strict=True)
    }
    for name, (axes, values) in variables.items():
        # A refused proposal repeats a whole row, which the lightest compression finds.
        packing = {"compression": "gzip", "compression_opts": 1, "chunks": values.shape}
        group.create_variable(name, axes, data=values, **(packing if values.size >= _LARGE else {}))


def read_draws(path: Path, digest: str | None) -> dict[str, Array]:
    """Return every sampled variable. Only format 1 has no `digest` to vouch for the file."""
    import h5netcdf
    import h5py

    content = path.read_bytes()
    # This comes first, since HDF5 is not safe against damaged files.
    if digest is not None and sha256(content).hexdigest() != digest:
        raise ValueError(f"{path.name} has changed since it was saved, or belongs to another fit")
    # h5netcdf also reads the axes' names, on which HDF5 hangs for ever if they are damaged.
    with (h5netcdf if digest else h5py).File(BytesIO(content), "r") as file:
        return {
            name: frozen(variable[...])
            for group in ("posterior", "sample_stats")
            if group in file
            for name, variable in file[group].items()
            if variable.ndim > 1
        }
