"""Loading a result of any kind. docs/reference.md describes the files."""

import json
from contextlib import suppress
from functools import partial
from importlib import import_module
from os import PathLike
from pathlib import Path
from typing import Any

from pixonbayes._runtime import folders
from pixonbayes._runtime.messages import InputError
from pixonbayes._runtime.ownership import STATE, digest
from pixonbayes._runtime.records import FORMAT_VERSION
from pixonbayes.features import FEATURES
from pixonbayes.features.fit.result import Result
from pixonbayes.features.fit.unsigned_draws import check_draws
from pixonbayes.output.result import Saved
from pixonbayes.output.storage.netcdf import read_draws
from pixonbayes.output.storage.saved import Origin
from pixonbayes.output.storage.state import Node, State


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
