"""How a result is written to a folder."""

import json
import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any, ClassVar, NamedTuple, Self

from pixonbayes._runtime import __version__, ownership
from pixonbayes._runtime.calls import public_call
from pixonbayes._runtime.folders import safe_name, user_path
from pixonbayes._runtime.ownership import STATE, Owner, Replace
from pixonbayes._runtime.records import FORMAT_VERSION, RECORDS
from pixonbayes.output.storage.state import Node, write_state
from pixonbayes.output.tables import to_csv

# The endings of the files, other than tables, that a result's folder holds or may later be given.
_FILE_ENDINGS = (".json", ".npz", ".nc", ".html", ".tex", "table.ecsv", ".png", ".pdf", ".svg")


class Origin(NamedTuple):
    """The version that made a result, and the folder that it was loaded from, if it was."""

    version: str = __version__
    folder: Path | None = None


class Stored(ABC):
    """A frozen dataclass that can be written to a folder. The hooks say what goes in it."""

    _SUMMARY: ClassVar[str] = "summary.json"
    # Only results of one kind may replace each other. By default each record is a kind.
    _KIND: ClassVar[str] = ""
    # Whether it goes in the folder of the result that it is about, and so has no state of its own.
    _BESIDE: ClassVar[bool] = False
    _origin = Origin()

    @abstractmethod
    def summary(self) -> dict[str, Any]: ...

    @public_call
    def save(self, folder: str | PathLike[str], *, overwrite: bool = False) -> Path:
        """Write everything but the figures to `folder`, for `pixonbayes.load` to read.

        `overwrite` replaces an earlier result of the same kind, but never an input.
        """
        folder = user_path(folder)
        self._check_room(folder, overwrite)
        allowed = Replace.NOTHING.unless(overwrite)
        with ownership.writing(folder, self._owners(folder), allowed) as scratch:
            self._write(scratch)
        return folder

    def _replaced(self, **fields: Any) -> Self:
        changed = replace(self, **fields)._from(self._origin)  # type: ignore[type-var]
        vars(changed)["_files_read"] = getattr(self, "_files_read", frozenset())
        return changed

    def _from(self, origin: Origin) -> Self:
        vars(self)["_origin"] = origin
        return self

    def _parts(self) -> Mapping[str, Any]:
        """Results that go in subfolders, by label."""
        return {}

    def _tables(self) -> dict[str, Mapping[str, Any]]:
        """The columns of each CSV file, by file name."""
        return {}

    def _write_apart(self, folder: Path) -> dict[int, Node]:
        """Write any values that have files of their own, and return their nodes by `id`."""
        return {}

    def _later(self) -> list[str]:
        """The names of the files that may be added to its folder, and go when it is replaced."""
        return []

    @classmethod
    def _kind(cls, folder: Path) -> str:
        if cls._BESIDE:
            return ownership.kind_of(STATE, folder)
        names = {kind: name for name, kind in RECORDS.items()}
        return cls._KIND or names.get(cls, cls.__name__)

    def _owners(self, folder: Path) -> dict[Path, Owner]:
        """The owner of `folder`, and of each part's subfolder."""
        found = {folder: Owner(self._kind(folder), self._later(), added=self._BESIDE)}
        for name, part in self._subfolders().items():
            found |= part._owners(folder / name)
        return found

    @classmethod
    def _check_room(cls, folder: Path, overwrite: bool, *others: str) -> None:
        """Refuse, before any work, a folder that cannot take this kind and these other files."""
        names = [cls._SUMMARY, *others]
        if not cls._BESIDE:
            ownership.check_not_a_part(folder)
            names.append(STATE)
        owner = Owner(cls._kind(folder), added=cls._BESIDE)
        ownership.make_room(folder, owner, names, Replace.NOTHING.unless(overwrite))

    def _subfolders(self) -> dict[str, Any]:
        """Name a folder for each part, unlike any other or any file, even ignoring letter case."""
        named: dict[str, Any] = {}
        for label, part in self._parts().items():
            name = safe_name(label)
            while name.lower() in map(str.lower, named) or self._is_file_name(name.lower()):
                name += "_"
            named[name] = part
        return named

    def _is_file_name(self, name: str) -> bool:
        return name.endswith(_FILE_ENDINGS) or (name.endswith(".csv") and name in self._tables())

    def _write(self, folder: Path) -> None:
        elsewhere = self._write_apart(folder)
        for name, part in self._subfolders().items():
            (folder / name).mkdir()
            part._write(folder / name)
            node = {"folder": name, "sha256": ownership.digest(folder / name / STATE)}
            elsewhere.setdefault(id(part), node)
        for name, table in self._tables().items():
            (folder / name).write_text(to_csv(table), encoding="utf-8")
        versions = {"format_version": FORMAT_VERSION, "pixonbayes_version": __version__}
        (folder / self._SUMMARY).write_text(to_json(versions | self.summary()), encoding="utf-8")
        if not self._BESIDE:
            write_state(folder, self, versions | {"kind": self._kind(folder)}, elsewhere)


def to_json(values: Any) -> str:
    """Return strict JSON, in which a number that is not finite is null."""

    def strict(value: Any) -> Any:
        if isinstance(value, Mapping):
            return {key: strict(one) for key, one in value.items()}
        if isinstance(value, list | tuple):
            return [strict(one) for one in value]
        return None if isinstance(value, float) and not math.isfinite(value) else value

    return json.dumps(strict(values), indent=2, allow_nan=False) + "\n"
