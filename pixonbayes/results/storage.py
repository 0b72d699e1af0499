"""Saving and loading results. docs/reference.md describes the format; it uses no pickle."""

import json
import math
import zipfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import fields, is_dataclass
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from pixonbayes._plumbing import folders
from pixonbayes._plumbing.arrays import Array, frozen
from pixonbayes._plumbing.labels import safe_name
from pixonbayes._plumbing.messages import InputError, Notice
from pixonbayes._plumbing.version import __version__
from pixonbayes.inference.diagnostics import Diagnostics
from pixonbayes.inference.evidence import Evidence
from pixonbayes.inference.settings import Settings
from pixonbayes.results.arviz_adapter import read_draws, write_netcdf
from pixonbayes.results.comparison import Comparison
from pixonbayes.results.map_result import MapResult
from pixonbayes.results.reconstruction import Reconstruction
from pixonbayes.results.result import Result
from pixonbayes.results.result_set import ResultSet
from pixonbayes.results.saved import Saved
from pixonbayes.results.tables import to_csv

FORMAT_VERSION = 1
STATE = "state.npz"
POSTERIOR = "posterior.nc"
_SUMMARIES = (Saved._SUMMARY, Comparison._SUMMARY)

# The only classes that a file can name. These names, and their fields, are the format.
_CLASSES: dict[str, type] = {
    "fit": Result,
    "map": MapResult,
    "comparison": Comparison,
    "set": ResultSet,
    "settings": Settings,
    "reconstruction": Reconstruction,
    "diagnostics": Diagnostics,
    "evidence": Evidence,
    "notice": Notice,
}
_NAMES = {kind: name for name, kind in _CLASSES.items()}


def save(result: Saved, folder: Path, overwrite: bool) -> Path:
    check_vacant(folder, overwrite)
    with folders.scratch_folder(folder) as scratch:
        _write(result, scratch)
        folders.check_no_clash(scratch, folder, overwrite)
        with folders.uninterrupted():
            _discard(folder)
            folders.move_into(scratch, folder, last=_SUMMARIES)
    return folder


def load(folder: str | PathLike[str]) -> Any:
    """Return the result that was saved in `folder`, of whichever kind it is."""
    folder = Path(folder)
    if not (folder / STATE).is_file():
        raise InputError(
            f"{folder} holds no saved result ({STATE} is missing). Give a fit's own folder."
        )
    try:
        with zipfile.ZipFile(folder / STATE), np.load(folder / STATE, allow_pickle=False) as arrays:
            state = json.loads(arrays["state"].tobytes())
            if state["format_version"] > FORMAT_VERSION:
                raise InputError(
                    f"{folder} has format version {state['format_version']}, and this release "
                    f"reads up to {FORMAT_VERSION}. Upgrade pixonbayes."
                )
            if not any((folder / name).is_file() for name in _SUMMARIES):
                raise FileNotFoundError("its summary is missing")
            return _decode(state["result"], arrays, folder)
    except InputError:
        raise
    except (OSError, ValueError, KeyError, TypeError, zipfile.BadZipFile) as error:
        raise InputError(
            f"{folder}: the saved result is damaged ({error}). Restore it or fit again."
        ) from error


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
    parts = subfolders(result)
    for name, part in parts.items():
        (folder / name).mkdir()
        _write(part, folder / name)
    for name, table in result._tables().items():
        (folder / name).write_text(to_csv(table), encoding="utf-8")
    if groups := result._groups():
        write_netcdf(folder / POSTERIOR, groups, FORMAT_VERSION)
    versions = {"format_version": FORMAT_VERSION, "pixonbayes_version": __version__}
    (folder / result._SUMMARY).write_text(to_json(versions | result.summary()), encoding="utf-8")

    elsewhere = {id(part): {"folder": name} for name, part in parts.items()}
    if isinstance(result, Result) and result.draws:
        elsewhere[id(result.draws)] = {"netcdf": POSTERIOR}
    arrays: dict[str, Any] = {}
    state = {
        **versions,
        "result": _encode(result, arrays, elsewhere),
        "files": [path.name for path in folder.iterdir()] + [f"{n}.png" for n in result._figures()],
    }
    np.savez(folder / STATE, state=np.frombuffer(json.dumps(state).encode(), np.uint8), **arrays)


def _encode(value: Any, arrays: dict[str, Array], elsewhere: Mapping[int, Any]) -> Any:
    """Describe `value` in JSON, moving its arrays into `arrays`."""

    def each(items: Any) -> dict[str, Any]:
        return {key: _encode(one, arrays, elsewhere) for key, one in items}

    if id(value) in elsewhere:
        return elsewhere[id(value)]
    if isinstance(value, np.ndarray | np.generic):
        arrays[key := f"array{len(arrays)}"] = np.asarray(value)
        return {"array": key}
    if is_dataclass(value):
        items = ((field.name, getattr(value, field.name)) for field in fields(value))
        return {"class": _NAMES[type(value)], "fields": each(items)}
    if isinstance(value, Mapping):
        return {"mapping": each(value.items())}
    if isinstance(value, Sequence) and not isinstance(value, str):
        return [_encode(one, arrays, elsewhere) for one in value]
    return value


def _decode(node: Any, arrays: Mapping[str, Array], folder: Path) -> Any:
    def each(items: Mapping[str, Any]) -> dict[str, Any]:
        return {key: _decode(one, arrays, folder) for key, one in items.items()}

    match node:
        case {"array": key}:
            return frozen(arrays[key])
        case {"class": name, "fields": items}:
            return _CLASSES[name](**each(items))
        case {"mapping": items}:
            return each(items)
        case {"folder": name}:
            return load(_inside(folder, name))
        case {"netcdf": name}:
            return {key: frozen(one) for key, one in read_draws(_inside(folder, name)).items()}
        case list():
            return tuple(_decode(one, arrays, folder) for one in node)
    return node


def _inside(folder: Path, name: str) -> Path:
    if name in ("", "..") or Path(name).name != name:
        raise ValueError(f"{name!r} is not a plain file name")
    return folder / name


def _own_files(folder: Path) -> Iterator[Path]:
    """List what an earlier result wrote here, summary first; nothing else is ours to remove."""
    try:
        with np.load(folder / STATE, allow_pickle=False) as arrays:
            names = json.loads(arrays["state"].tobytes())["files"]
        paths = [_inside(folder, name) for name in names]
    except (OSError, EOFError, ValueError, KeyError, zipfile.BadZipFile):
        return
    yield from sorted(paths, key=lambda path: path.name not in _SUMMARIES)
    yield folder / STATE


def _discard(folder: Path) -> None:
    for path in _own_files(folder):
        if path.is_dir() and not path.is_symlink():
            _discard(path)
            with suppress(OSError):
                path.rmdir()
        else:
            path.unlink(missing_ok=True)
