"""The record of which files each result in a folder owns, and the rules for replacing them.

Everything that the package saves goes through `writing`. Saving a result also writes its record:

    {"fit": {"state.npz": SHA256, "hbeta/state.npz": SHA256, "report.html": null}}

A name with a slash says that the result in that subfolder is a part of this one. Null reserves a
name for a figure, report or check. Those are added later and change no other file, so a file of
that name is the result's only if it bears our mark.
"""

import hashlib
import json
import re
import zipfile
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager, suppress
from enum import Enum, auto
from pathlib import Path
from typing import NamedTuple

from pixonbayes._runtime import calls, folders
from pixonbayes._runtime.messages import InputError

RECORD = "pixonbayes-files.json"
STATE = "state.npz"
# The marks: a figure's creator, a key of JSON, and a last line that holds the digest of the rest.
CREATOR = "pixonbayes, from a saved result"
_VERSION_KEY = b'"pixonbayes_version"'
_LAST_LINES = {".html": "<!-- {} -->\n", ".tex": "% {}\n", ".ecsv": "# {}\n"}
# A damaged or hostile record must not lead outside its folder.
_NAME = re.compile(rf"(?!\.\.?(/|$))[^/\\:\0]+(/{re.escape(STATE)})?")

Records = dict[str, dict[str, str | None]]


class Owner(NamedTuple):
    """A kind of result, and the names of the files that may be added to it later.

    One that is itself `added` to a result, such as a check, has that result's kind and no record.
    """

    kind: str
    later: Collection[str] = ()
    added: bool = False


class Replace(Enum):
    """Which files may be replaced. An input, or a file of another kind of result, never may.

    MARKED spares a file that is edited or another's, until the user says to overwrite it. OWN
    spares another's for good.
    """

    NOTHING = auto()
    MARKED = auto()
    OWN = auto()
    ANYTHING = auto()

    def unless(self, overwrite: bool) -> "Replace":
        return Replace.ANYTHING if overwrite else self


def records(folder: Path) -> Records:
    """Return the record of each kind of result in `folder`, unless its files have been deleted."""
    try:
        found = {kind: {**files} for kind, files in json.loads(_content(folder / RECORD)).items()}
    except (ValueError, AttributeError, TypeError):
        found = _older_records(folder)
    return {
        kind: {name: one for name, one in files.items() if _NAME.fullmatch(name)}
        for kind, files in found.items()
        if any(one and "/" not in name and (folder / name).exists() for name, one in files.items())
    }


def kind_of(name: str, folder: Path) -> str:
    """Return the kind of result that saved this file, or "" if none did."""
    return next((kind for kind, files in records(folder).items() if files.get(name)), "")


def digest(path: Path) -> str:
    with suppress(OSError), path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
    return "missing"


def signed(name: str, content: bytes) -> bytes:
    """Mark one of a report's files, in a way that any edit undoes."""
    words = f"Written by pixonbayes report ({hashlib.sha256(content).hexdigest()[:16]})"
    return content + _LAST_LINES[Path(name).suffix].format(words).encode()


def is_marked(path: Path) -> bool:
    content = _content(path)
    if path.suffix in _LAST_LINES:
        return content == signed(path.name, content[: -len(signed(path.name, b""))])
    return (_VERSION_KEY if path.suffix == ".json" else CREATOR.encode()) in content


def _content(path: Path) -> bytes:
    with suppress(OSError):
        return path.read_bytes()
    return b""


def check_not_a_part(folder: Path) -> None:
    """Refuse the subfolder of a larger result, whose other files would not match a new part."""
    place = folder.resolve()
    if (place / STATE).exists() and kind_of(f"{place.name}/{STATE}", place.parent):
        raise InputError(
            f"{folder} is a part of the result in {place.parent}, and cannot be replaced alone. "
            "Choose another folder, or make the whole result again."
        )


def replaced_parts(folder: Path, kind: str) -> list[str]:
    """Name the subfolders that hold another result than they did when this kind was saved."""
    files = records(folder).get(kind, {})
    parts = {name.partition("/")[0]: one for name, one in files.items() if "/" in name}
    return [name for name, one in parts.items() if _state_digest(folder / name) not in (None, one)]


def _state_digest(folder: Path) -> str | None:
    return next((files[STATE] for files in records(folder).values() if STATE in files), None)


def check_kind(folder: Path, kind: str, names: Collection[str], held: Records) -> None:
    """Refuse if one of these files belongs to another kind of result."""
    for name in (one for one in names if one not in held.get(kind, ())):
        for other, files in held.items():
            if name in files and (files[name] or is_marked(folder / name)):
                raise InputError(
                    f"{folder / name} belongs to another kind of result ({other}), which is never "
                    "replaced. Choose another folder."
                )


def make_room(
    folder: Path, owner: Owner, names: Collection[str], replace: Replace, *, keep: bool = False
) -> set[Path]:
    """Refuse unless `owner` may write these files. Change nothing, but return those that must go.

    With `keep`, those of an earlier result stay, unless they have one of these names.
    """
    folders.check_writable(folder)
    held = records(folder)
    own = held.get(owner.kind, {})
    taken = [name for name in sorted(names, key=STATE.__ne__) if (folder / name).exists()]
    going: set[Path] = set()
    if not keep:
        going = set(_files_of(dict.fromkeys(owner.later) if owner.added else own, folder))
    for path in filter(calls.is_input, (*(folder / name for name in taken), *going)):
        raise InputError(f"{path} is an input, which is never replaced. Choose another folder.")
    check_kind(folder, owner.kind, taken, held)
    for name in taken:
        _check_replaceable(folder / name, bool(own.get(name)), owner, replace)
    return going


def _check_replaceable(path: Path, saved: bool, owner: Owner, replace: Replace) -> None:
    if path.is_dir():
        raise InputError(f"{path} is in the way of the results. Move it, or choose another folder.")
    if replace is Replace.NOTHING or (replace is Replace.MARKED and not is_marked(path)):
        found = f"{path.parent} already holds a result" if saved else f"{path} already exists"
        raise InputError(f"{found}. Choose another folder, or replace it with --overwrite.")
    if replace is Replace.OWN and not (saved or (owner.added and is_marked(path))):
        raise InputError(f"{path} was not written by a {owner.kind}, so it is kept. Move it.")


def _files_of(record: Mapping[str, str | None], folder: Path) -> Iterator[Path]:
    """List the files that are a result's own, and its parts'."""
    for name, saved in record.items():
        part = (folder / name).parent
        if part == folder and (saved or is_marked(folder / name)):
            yield folder / name
        # A batch has no state of its own, and its objects outlast its table.
        elif part == folder or STATE not in record:
            continue
        elif part.is_symlink():
            yield part
        else:
            inner = next((one for one in records(part).values() if STATE in one), {})
            yield from (*_files_of(inner, part), part / RECORD)


@contextmanager
def writing(
    folder: Path,
    owners: Mapping[Path, Owner],
    replace: Replace,
    *,
    members: Collection[str] = (),
    keep: bool = False,
) -> Iterator[Path]:
    """Yield an empty folder. Its files then go into `folder`, all or none.

    Args:
        owners: That of `folder`, and then that of each subfolder that is written.
        members: Subfolders whose results are already in place, and are parts of this one.
        keep: As for `make_room`.
    """
    folders.check_writable(folder)
    with folders.scratch_folder(folder) as scratch:
        yield scratch
        going: set[Path] = set()
        for place, owner in owners.items():
            source = scratch / place.relative_to(folder)
            paths = (path / STATE if path.is_dir() else path for path in sorted(source.iterdir()))
            new = {one.relative_to(source).as_posix(): digest(one) for one in paths if one.exists()}
            # What lies beyond a link that is itself to go is not replaced.
            unlinked = any(one in going and one.is_symlink() for one in (place, *place.parents))
            if not unlinked:
                going |= make_room(place, owner, new, replace, keep=keep)
            if not owner.added:
                held = {} if unlinked else records(place)
                parts = {f"{name}/{STATE}": _state_digest(place / name) for name in members}
                earlier = held.get(owner.kind, {}) if keep else {}
                held[owner.kind] = {**earlier, **new, **parts, **dict.fromkeys(owner.later)}
                (source / RECORD).write_text(json.dumps(held, indent=2) + "\n", encoding="utf-8")
        # A summary arrives last and leaves first, so that its presence vouches for the rest.
        last = {path.name for path in (*scratch.rglob("*"), *going) if path.suffix == ".json"}
        folders.move_into(scratch, folder, last - {RECORD}, first=(RECORD, STATE), earlier=going)


def add(folder: Path, kind: str, files: Mapping[str, bytes], replace: Replace) -> None:
    """Add figures or a report to a result of this kind, or write them in a folder of their own."""
    with writing(folder, {folder: Owner(kind, added=True)}, replace) as scratch:
        for name, content in files.items():
            (scratch / name).write_bytes(content)


def _older_records(folder: Path) -> Records:
    """Make the record of a folder from before format 4, from the lists that its files hold."""
    kind, listed = "", []
    # On damaged bytes, zipfile raises nearly every kind of error.
    with suppress(Exception), zipfile.ZipFile(folder / STATE) as archive:
        state = json.loads(archive.read("state.npy").partition(b" \n")[2])
        kind = state.get("kind") or state["result"]["class"].replace("set", "fit")
        listed = [STATE, *map(str, state.get("files", ()))]
    with suppress(ValueError, LookupError, TypeError):
        batch = json.loads(_content(folder / "batch.json"))
        listed += ["batch.json", *map(str, batch["files"]), *map(str, batch["figures"])]
        kind = kind or ("scan" if "scan.csv" in listed else "fit")

    def record(names: list[str], *later: str) -> dict[str, str | None]:
        images = [f"{Path(one).stem}.{end}" for one in later for end in ("png", "pdf", "svg")]
        added = dict.fromkeys([*images, "check.json", "report.html", "table.tex", "table.ecsv"])
        saved = (f"{name}/{STATE}" if (folder / name).is_dir() else name for name in names)
        return {**added, **{name: digest(folder / name) for name in saved if _NAME.fullmatch(name)}}

    found: Records = {}
    if kind:
        figures = [name for name in listed if name.endswith((".png", ".pdf", ".svg"))]
        saved = [name for name in listed if name not in figures or (folder / name).exists()]
        found[kind] = record(saved, "check", *figures)
    if re.match(rb"name,status,error\b", _content(folder / "results.csv")):
        objects = [path.parent.name for path in folder.glob("*/batch.json")]
        found["batch"] = record(["results.csv", *objects], "results")
    if (folder / "truth.json").is_file():
        curves = [one for one in folder.glob("*.txt") if _content(one).startswith(b"# time ")]
        tables = [*folder.glob("*truth.csv"), *folder.glob("objects.csv")]
        paths = (one for one in (folder / "truth.json", *curves, *tables) if one.name not in listed)
        found["simulation"] = {path.name: digest(path) for path in paths}
    return found
