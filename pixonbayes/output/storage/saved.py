"""How a result is written to a folder."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any, ClassVar, NamedTuple, Self

from pixonbayes._runtime import __version__
from pixonbayes._runtime.folders import user_path
from pixonbayes._runtime.labels import safe_name
from pixonbayes._runtime.records import FORMAT_VERSION
from pixonbayes.output.csv import to_csv
from pixonbayes.output.storage.folder import add, fill, to_json
from pixonbayes.output.storage.state import Node, write_state


class Origin(NamedTuple):
    """The version that made a result, and the folder that it was loaded from, if it was."""

    version: str = __version__
    folder: Path | None = None


class Stored(ABC):
    """A frozen dataclass that can be written to a folder. The hooks say what goes in it."""

    _SUMMARY: ClassVar[str] = "summary.json"
    # Whether it goes in the folder of the result that it is about, and so has no state of its own.
    _BESIDE: ClassVar[bool] = False
    _origin = Origin()

    @abstractmethod
    def summary(self) -> dict[str, Any]: ...

    def save(self, folder: str | PathLike[str], *, overwrite: bool = False) -> Path:
        """Write everything but the figures to `folder`, for `pixonbayes.load` to read."""
        return (add if self._BESIDE else fill)(user_path(folder), self._write, overwrite)

    def _replaced(self, **fields: Any) -> Self:
        return replace(self, **fields)._from(self._origin)  # type: ignore[type-var]

    def _from(self, origin: Origin) -> Self:
        vars(self)["_origin"] = origin
        return self

    def _parts(self) -> Mapping[str, Any]:
        """Results that go in subfolders, by label."""
        return {}

    def _tables(self) -> dict[str, Mapping[str, Any]]:
        """The columns of each CSV file, by file name."""
        return {}

    @abstractmethod
    def _figures(self) -> Collection[str]:
        """The names of the figures that apply."""

    def _write_apart(self, folder: Path) -> dict[int, Node]:
        """Write any values that have files of their own, and return their nodes by `id`."""
        return {}

    def _subfolders(self) -> dict[str, Any]:
        """Name a folder for each part; names stay distinct even where letter case is ignored."""
        named: dict[str, Any] = {}
        for label, part in self._parts().items():
            name = safe_name(label)
            while name.lower() in map(str.lower, named):
                name += "_"
            named[name] = part
        return named

    def _write(self, folder: Path) -> None:
        elsewhere = self._write_apart(folder)
        for name, part in self._subfolders().items():
            (folder / name).mkdir()
            part._write(folder / name)
            elsewhere.setdefault(id(part), {"folder": name})
        for name, table in self._tables().items():
            (folder / name).write_text(to_csv(table), encoding="utf-8")
        versions = {"format_version": FORMAT_VERSION, "pixonbayes_version": __version__}
        (folder / self._SUMMARY).write_text(to_json(versions | self.summary()), encoding="utf-8")
        if self._BESIDE:
            return
        files = sorted(path.name for path in folder.iterdir())
        files += [f"{name}.png" for name in self._figures()]
        write_state(folder, self, versions | {"files": files}, elsewhere)
