"""The file state.npz: arrays, and under the key `state` a description of the result in JSON.

The description is a tree of JSON's own values and of these nodes:

    {"class": NAME, "fields": {...}}       a dataclass that is declared a `record`
    {"mapping": {...}}                     a dictionary
    {"array": KEY}                         an array in this file
    {"folder": NAME, "sha256": DIGEST}     a result in a subfolder, and its state's digest
    {"netcdf": NAME, "sha256": DIGEST}     the draws in a file beside this one

An older description is brought up to the present format a version at a time. Each step rewrites one
record's fields as JSON, and never imports a class, which may change under it. Fields that were only
added need no step, since `added` gives their earlier values.
"""

import dataclasses
import io
import json
import math
import zipfile
from collections.abc import Callable, Mapping
from dataclasses import Field, dataclass
from pathlib import Path
from typing import Any

import numpy as np

from pixonbayes._runtime.arrays import Array, frozen
from pixonbayes._runtime.ownership import STATE
from pixonbayes._runtime.records import FORMAT_VERSION, RECORDS

Fields = dict[str, Any]


def _from_1(record: str, fields: Fields) -> Fields:
    """Format 1 used the classes' private names, and held the best fit as a bare mapping."""
    if record not in ("fit", "map"):
        return fields
    for_spectra = ("psi_map", "background_map", "pixon_size_map", "pixon_velocity_size_map")
    best = dict.fromkeys(for_spectra) | fields["best"]["mapping"]
    renamed = {name.removeprefix("_"): value for name, value in fields.items()}
    return renamed | {"best": {"class": "best", "fields": best}}


# By the version that each step reads.
_STEPS: dict[int, Callable[[str, Fields], Fields]] = {1: _from_1}


def migrate(record: str, fields: Fields, version: int) -> Fields:
    """Return the fields of a record that was saved in `version`, as the present format has them."""
    for older in range(version, FORMAT_VERSION):
        if older in _STEPS:
            fields = _STEPS[older](record, fields)
    return fields


Node = dict[str, Any]


def _saved_fields(kind: type) -> dict[str, Field[Any]]:
    """Return a record's fields by their names in the file."""
    saved = dataclasses.fields(kind)
    return {one.metadata.get("name", one.name.removeprefix("_")): one for one in saved}


def write_state(
    folder: Path, result: Any, header: Mapping[str, Any], elsewhere: Mapping[int, Node]
) -> None:
    """Write `result`. `elsewhere` gives the node of each value in another file, by its `id`."""
    arrays: dict[str, Any] = {}
    names = {kind: name for name, kind in RECORDS.items()}

    def encode(value: Any) -> Any:
        if id(value) in elsewhere:
            return elsewhere[id(value)]
        if name := names.get(type(value)):
            saved = _saved_fields(type(value)).items()
            fields = {key: encode(getattr(value, field.name)) for key, field in saved}
            return {"class": name, "fields": fields}
        match value:
            case np.ndarray() if not value.dtype.hasobject:
                arrays[key := f"array{len(arrays)}"] = value
                return {"array": key}
            case np.generic():
                return value.item()
            case dict():
                return {"mapping": {key: encode(one) for key, one in value.items()}}
            case list() | tuple():
                return [encode(one) for one in value]
            case None | str() | int() | float():
                return value
        raise TypeError(f"The saved format has no place for this {type(value).__name__}.")

    description = json.dumps({**header, "result": encode(result)}).encode()
    np.savez(folder / STATE, state=np.frombuffer(description, np.uint8), **arrays)


@dataclass(frozen=True)
class State:
    """The contents of a state.npz, of any version."""

    description: Node
    arrays: Mapping[str, Array]

    @classmethod
    def read(cls, folder: Path) -> "State":
        # Only a member that is read to its end has its checksum tested, and NumPy may stop short.
        with zipfile.ZipFile(folder / STATE) as archive:
            arrays = {
                name.removesuffix(".npy"): np.load(io.BytesIO(archive.read(name)))
                for name in archive.namelist()
            }
        return cls(json.loads(arrays.pop("state").tobytes()), arrays)

    @property
    def version(self) -> int:
        return self.description["format_version"]

    def result(self, fetch: Callable[[Node], Any]) -> Any:
        """Build the result. `fetch` returns the value of a node that names another file."""

        def decode(node: Any) -> Any:
            match node:
                case {"class": name, "fields": fields}:
                    return build(name, migrate(name, fields, self.version))
                case {"mapping": items}:
                    return {key: decode(one) for key, one in items.items()}
                case {"array": key}:
                    return frozen(self.arrays[key])
                case dict():
                    return fetch(node)
                case list():
                    return tuple(map(decode, node))
            return node

        def build(name: str, saved: Node) -> Any:
            values, later = {}, {}
            for key, field in _saved_fields(RECORDS[name]).items():
                if field.metadata.get("since", 1) <= self.version:
                    values[field.name] = decode(saved[key])
                else:
                    later[field.name] = field.metadata["before"]
            for key, before in later.items():
                values[key] = before(values) if callable(before) else before
            return RECORDS[name](**values)

        return decode(self.description["result"])


def to_json(values: Any) -> str:
    """Return strict JSON, in which a number that is not finite is null."""

    def strict(value: Any) -> Any:
        if isinstance(value, Mapping):
            return {key: strict(one) for key, one in value.items()}
        if isinstance(value, list | tuple):
            return [strict(one) for one in value]
        return None if isinstance(value, float) and not math.isfinite(value) else value

    return json.dumps(strict(values), indent=2, allow_nan=False) + "\n"
