"""A result's folder: putting files in it all at once, and knowing which files are ours."""

import json
import math
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

from pixonbayes._runtime import folders
from pixonbayes._runtime.messages import InputError
from pixonbayes.features.check.files import of_check
from pixonbayes.output.figures.files import rendered_beside
from pixonbayes.output.storage.signed import signed_in
from pixonbayes.output.storage.state import STATE, State

# Each kind of result has one of these. It arrives last, so it vouches for the other files.
SUMMARIES = ("summary.json", "evidence.json", "relation.json")


def fill(folder: Path, write: Callable[[Path], None], overwrite: bool) -> Path:
    """Let `write` fill a scratch folder, whose files then replace any earlier result's."""
    check_vacant(folder, overwrite)
    with folders.scratch_folder(folder) as scratch:
        write(scratch)
        folders.check_no_clash(scratch, folder, overwrite)
        folders.move_into(scratch, folder, SUMMARIES, first=(STATE,), earlier=_own_files(folder))
    return folder


def add(folder: Path, write: Callable[[Path], None], overwrite: bool) -> Path:
    """Let `write` fill a scratch folder, whose files then join those of the result in `folder`."""
    folders.check_writable(folder)
    with folders.scratch_folder(folder) as scratch:
        write(scratch)
        folders.check_no_clash(scratch, folder, overwrite)
        places = [folder / path.relative_to(scratch) for path in scratch.rglob("*.json")]
        stale = [image for path in places for image in rendered_beside(path)]
        folders.move_into(scratch, folder, (), earlier=stale)
    return folder


def check_vacant(folder: Path, overwrite: bool) -> None:
    """Refuse a folder that cannot be written, or whose result would be replaced unasked."""
    folders.check_writable(folder)
    if not overwrite and any((folder / name).exists() for name in (STATE, *SUMMARIES)):
        raise InputError(
            f"{folder} already holds a result. Choose another, or replace it with --overwrite."
        )


def to_json(values: Any) -> str:
    """Return strict JSON, in which a number that is not finite is null."""

    def strict(value: Any) -> Any:
        if isinstance(value, Mapping):
            return {key: strict(one) for key, one in value.items()}
        if isinstance(value, list | tuple):
            return [strict(one) for one in value]
        return None if isinstance(value, float) and not math.isfinite(value) else value

    return json.dumps(strict(values), indent=2, allow_nan=False) + "\n"


def inside(folder: Path, name: str) -> Path:
    if name in ("", "..") or Path(name).name != name:
        raise ValueError(f"{name!r} is not a plain file name")
    return folder / name


def _own_files(folder: Path) -> Iterator[Path]:
    """List what an earlier result wrote here; nothing else is ours to remove."""
    try:
        paths = [inside(folder, name) for name in State.read(folder).description["files"]]
    except Exception:
        return
    # A report would go on showing the earlier numbers.
    for path in [*paths, *of_check(folder), *signed_in(folder), folder / STATE]:
        if path.is_dir() and not path.is_symlink():
            yield from _own_files(path)
        else:
            yield from {path, *(rendered_beside(path) if path.suffix == ".png" else ())}
