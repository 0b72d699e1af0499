"""Saving a result to a folder, and loading it. docs/reference.md describes the files."""

import hashlib
import json
import math
from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any

from pixonbayes._plumbing import folders
from pixonbayes._plumbing.arrays import frozen
from pixonbayes._plumbing.labels import safe_name
from pixonbayes._plumbing.messages import InputError
from pixonbayes._plumbing.version import __version__
from pixonbayes.results.arviz_adapter import groups_of, read_draws, write_netcdf
from pixonbayes.results.comparison import Comparison
from pixonbayes.results.format import schema
from pixonbayes.results.format.state import STATE, Node, State, write_state
from pixonbayes.results.format.unsigned_draws import check_draws
from pixonbayes.results.result import Result
from pixonbayes.results.saved import Saved
from pixonbayes.results.tables import to_csv

POSTERIOR = "posterior.nc"
_SUMMARIES = (Saved._SUMMARY, Comparison._SUMMARY)


class _Unreadable(InputError):
    """Says in full why a folder's result cannot be loaded."""


def save(result: Saved, folder: Path, overwrite: bool) -> Path:
    check_vacant(folder, overwrite)
    with folders.scratch_folder(folder) as scratch:
        _write(result, scratch)
        folders.check_no_clash(scratch, folder, overwrite)
        folders.move_into(scratch, folder, _SUMMARIES, first=(STATE,), earlier=_own_files(folder))
    return folder


def load(folder: str | PathLike[str]) -> Any:
    """Return the `Result`, `MapResult`, `ResultSet`, `Comparison` or `Calibration` in `folder`.

    Example:
        >>> import pixonbayes as pb
        >>> made = pb.simulate(lag=10, span=120, cadence=(1, 2))
        >>> best = pb.fit(made.continuum, made.line, lags=(0, 30), step=2, sample=False, quiet=True)
        >>> folder = best.save("run")
        >>> pb.load(folder).summary() == best.summary()
        True
    """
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


def check_vacant(folder: Path, overwrite: bool) -> None:
    """Refuse a folder that cannot be written, or whose result would be replaced unasked."""
    folders.check_writable(folder)
    if not overwrite and any((folder / name).exists() for name in (STATE, *_SUMMARIES)):
        raise InputError(
            f"{folder} already holds a result. Choose another, or replace it with --overwrite."
        )


def subfolders(result: Saved) -> dict[str, Saved]:
    """Name a folder for each part; names stay distinct even where letter case is ignored."""
    named: dict[str, Saved] = {}
    for label, part in result._parts().items():
        name = safe_name(label)
        while name.lower() in map(str.lower, named):
            name += "_"
        named[name] = part
    return named


def to_json(values: Any) -> str:
    """Return strict JSON, in which a number that is not finite is null."""

    def strict(value: Any) -> Any:
        if isinstance(value, Mapping):
            return {key: strict(one) for key, one in value.items()}
        if isinstance(value, list | tuple):
            return [strict(one) for one in value]
        return None if isinstance(value, float) and not math.isfinite(value) else value

    return json.dumps(strict(values), indent=2, allow_nan=False) + "\n"


def _write(result: Saved, folder: Path) -> None:
    elsewhere: dict[int, Node] = {}
    for name, part in subfolders(result).items():
        (folder / name).mkdir()
        _write(part, folder / name)
        elsewhere.setdefault(id(part), {"folder": name})
    for name, table in result._tables().items():
        (folder / name).write_text(to_csv(table), encoding="utf-8")
    if isinstance(result, Result) and result.draws:
        write_netcdf(folder / POSTERIOR, groups_of(result), schema.FORMAT_VERSION)
        elsewhere[id(result.draws)] = {"netcdf": POSTERIOR, "sha256": _digest(folder / POSTERIOR)}
    versions = {"format_version": schema.FORMAT_VERSION, "pixonbayes_version": __version__}
    (folder / result._SUMMARY).write_text(to_json(versions | result.summary()), encoding="utf-8")
    files = sorted(path.name for path in folder.iterdir())
    files += [f"{name}.png" for name in result._figures()]
    write_state(folder, result, versions | {"files": files}, elsewhere)


def _read(folder: Path) -> Saved:
    try:
        if not (folder / STATE).is_file():
            raise _Unreadable(
                f"{folder} holds no saved result ({STATE} is missing). Give a fit's own folder."
            )
        state = State.read(folder)
        if state.version > schema.FORMAT_VERSION:
            raise _Unreadable(
                f"{folder} has format version {state.version}, and this release "
                f"reads up to {schema.FORMAT_VERSION}. Upgrade pixonbayes."
            )
        result = state.result(partial(_fetch, folder, state.version))
        if not (folder / result._SUMMARY).is_file():
            raise FileNotFoundError("its summary is missing")
        summary = json.loads((folder / result._SUMMARY).read_bytes())
        if state.version == 1 and isinstance(result, Result) and result.diagnostics:
            check_draws(result, summary)
        return result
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
    if "folder" in node:
        return _read(_inside(folder, node["folder"]))
    path = _inside(folder, node["netcdf"])
    # This comes first, since HDF5 is not safe against damaged files.
    if version > 1 and _digest(path) != node["sha256"]:
        raise ValueError(f"{path.name} has changed since it was saved, or belongs to another fit")
    return {name: frozen(values) for name, values in read_draws(path).items()}


def _digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _inside(folder: Path, name: str) -> Path:
    if name in ("", "..") or Path(name).name != name:
        raise ValueError(f"{name!r} is not a plain file name")
    return folder / name


def _own_files(folder: Path) -> Iterator[Path]:
    """List what an earlier result wrote here; nothing else is ours to remove."""
    try:
        paths = [_inside(folder, name) for name in State.read(folder).description["files"]]
    except Exception:
        return
    for path in [*paths, folder / STATE]:
        if path.is_dir() and not path.is_symlink():
            yield from _own_files(path)
        else:
            yield path
