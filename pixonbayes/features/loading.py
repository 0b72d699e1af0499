"""Loading a result of any kind. docs/reference.md describes the files."""

import json
from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import partial
from importlib import import_module
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from pixonbayes._runtime import folders
from pixonbayes._runtime.arrays import Array
from pixonbayes._runtime.messages import InputError
from pixonbayes._runtime.ownership import STATE, digest
from pixonbayes._runtime.records import FORMAT_VERSION
from pixonbayes.features import FEATURES
from pixonbayes.features.fit.result import Result
from pixonbayes.features.fit.values import FitValues
from pixonbayes.model.grid import lag_statistics
from pixonbayes.output.arviz import read_draws
from pixonbayes.output.quantities import quantiles
from pixonbayes.output.result import Origin, Saved
from pixonbayes.output.state import Node, State


class _Unreadable(InputError):
    """Says in full why a folder's result cannot be loaded."""


def load(folder: str | PathLike[str]) -> Any:
    """Return the result that was saved in `folder`, of whatever kind.

    Example:
        >>> import pixonbayes as pb
        >>> made = pb.simulate(lag=10, span=120, cadence=(1, 2))
        >>> best = pb.fit(made.continuum, made.line, lags=(0, 30), step=2, sample=False, quiet=True)
        >>> folder = best.save("run")
        >>> pb.load(folder).summary() == best.summary()
        True
    """
    for name, feature in FEATURES.items():
        for module in feature.results:
            import_module(f"pixonbayes.features.{name}.{module}")
    folder = folders.user_path(folder)
    try:
        return _read(folder)
    except _Unreadable as error:
        for hidden in folders.left_behind(folder):
            with suppress(_Unreadable):
                _read(hidden)
                raise InputError(
                    f"{folder}: a save was cut short here. A whole result is in {hidden}: "
                    "load that, and save it elsewhere."
                ) from error
        raise InputError(str(error)) from error.__cause__


def _read(folder: Path) -> Saved:
    try:
        if not (folder / STATE).is_file():
            raise _Unreadable(
                f"{folder} holds no saved result ({STATE} is missing). Give a fit's own folder."
            )
        state = State.read(folder)
        if state.version > FORMAT_VERSION:
            raise _Unreadable(
                f"{folder} has format version {state.version}, and this release "
                f"reads up to {FORMAT_VERSION}. Upgrade pixonbayes."
            )
        result = state.result(partial(_fetch, folder, state.version))
        if not (folder / result._SUMMARY).is_file():
            raise FileNotFoundError("its summary is missing")
        summary = json.loads((folder / result._SUMMARY).read_bytes())
        if state.version < 4:
            _check_older_parts(folder, result, summary)
        if state.version == 1 and isinstance(result, Result) and result.diagnostics:
            check_draws(result, summary)
        return result._from(Origin(state.description["pixonbayes_version"], folder.absolute()))
    except (_Unreadable, ImportError):
        raise
    except PermissionError as error:
        raise _Unreadable(
            f"{folder}: the saved result cannot be read ({error}). Check its permissions."
        ) from error
    # On damaged bytes, zipfile, NumPy and HDF5 between them raise nearly every kind of error.
    except Exception as error:
        raise _Unreadable(
            f"{folder}: the saved result is damaged ({error}). Restore it or fit again."
        ) from error


def _fetch(folder: Path, version: int, node: Node) -> Any:
    """Return a part of a result that has a subfolder or a file of its own."""
    name = node.get("folder") or node["netcdf"]
    if name == ".." or Path(name).name != name:
        raise ValueError(f"{name!r} is not a plain file name")
    if "netcdf" in node:
        return read_draws(folder / name, node["sha256"] if version > 1 else None)
    part = _read(folder / name)
    if version >= 4 and digest(folder / name / STATE) != node["sha256"]:
        raise _mixed(folder, name)
    return part


def _check_older_parts(folder: Path, result: Saved, summary: Any) -> None:
    """Before format 4, only the whole result's summary vouches for each part, by its centroid."""
    whole = json.dumps(summary)
    for part in result._parts().values():
        if (place := part._origin.folder) is not None:
            centroid = json.loads((place / part._SUMMARY).read_bytes())["lag"]["centroid"]
            if json.dumps(centroid) not in whole:
                raise _mixed(folder, place.name)


def _mixed(folder: Path, name: str) -> _Unreadable:
    return _Unreadable(
        f"{folder / name} has been replaced by another fit, so the parts of {folder} no longer "
        "belong together. Use each subfolder alone, or fit them all again."
    )


_STATISTICS = ("centroid", "half_response", "peak", "width", "response")
_OTHERS = ("psi", "background", "line_scatter", "pseudo_image", "xi_q", "xi_s", "lp")
# Of an array's largest value: far above any machine's rounding, and far below a draw's scatter.
_TOLERANCE = 1e-7
# A draw of a continuous quantity is hardly ever exactly zero, and never this many in a row.
_ZEROS = 8
# Except these, which can rest on a bound at zero.
_BOUNDED = ("peak", "line_scatter")


def check_draws(result: FitValues, summary: Mapping[str, Any]) -> None:
    """Raise ValueError unless the draws of format 1 are those that `summary` was made from.

    That format has no checksum. Ψ, the lag statistics and the line's scatter are tied to each other
    and to the summary. Nothing else repeats the other draws, so there only a zeroed block shows.
    """
    with np.errstate(all="ignore"):
        for fault in _faults(result, summary):
            raise ValueError(f"posterior.nc is damaged or belongs to another fit: {fault}")


def _faults(result: FitValues, summary: Mapping[str, Any]) -> Iterator[str]:
    draws, ess = result.draws, summary["diagnostics"]["min_ess"]
    if result.diagnostics and ess is not None and ess != result.diagnostics.min_ess:
        yield "it comes with another fit's summary"
    of_maps = [name for name in ("psi_map", "background_map") if name in result.best]
    if odd := set(draws) ^ {*_STATISTICS, *_OTHERS, *of_maps}:
        yield f"it differs in holding {', '.join(sorted(odd))}"
    for name, interval in {**summary["lag"], **_pick(summary, "response", "line_scatter")}.items():
        bounds = quantiles(draws[name])
        if not _agree(np.array(list(bounds.values())), np.array([interval[k] for k in bounds])):
            yield f"its {name} is not the summary's"
    derived = _pick(lag_statistics(result.lags, draws["psi"]), *_STATISTICS)
    derived |= {name.removesuffix("_map"): draws[name].sum(axis=2) for name in of_maps}
    for name, values in derived.items():
        if not _agree(draws[name], values):
            yield f"its {name} does not follow from its other draws"
    for name, values in draws.items():
        if name not in _BOUNDED and _longest_run(values.ravel() == 0) >= _ZEROS:
            yield f"its {name} has a block of zeros"


def _pick(values: Mapping[str, Any], *names: str) -> dict[str, Any]:
    return {name: values[name] for name in names}


def _agree(found: Array, expected: Array) -> bool:
    limit = _TOLERANCE * np.abs(expected).max()
    return found.shape == expected.shape and bool(np.all(np.abs(found - expected) <= limit))


def _longest_run(marked: Array) -> int:
    edges = np.flatnonzero(np.diff(marked, prepend=False, append=False))
    return int((edges[1::2] - edges[::2]).max(initial=0))
