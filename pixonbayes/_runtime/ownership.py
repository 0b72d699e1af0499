"""The record of which files each result in a folder owns, and the rules for replacing them.

Everything that the package saves goes through `writing`, which keeps that record:

    {"fit":         {"state.npz": SHA256, "summary.json": SHA256, "hbeta/state.npz": SHA256},
     "fit/figures": {"overview.png": SHA256}}

An owner is a kind of result, or something that was added to it and goes when it is replaced. A name
with a slash says that the result in that subfolder is a part of this one.
"""

import hashlib
import json
import re
import zipfile
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager, suppress
from enum import Enum, auto
from pathlib import Path

from pixonbayes._runtime import calls, folders
from pixonbayes._runtime.messages import InputError

RECORD = "pixonbayes-files.json"
STATE = "state.npz"
FIGURES = "figures"

Owners = dict[str, dict[str, str]]
# A damaged or hostile record must not lead outside its folder.
_NAME = re.compile(rf"(?!\.\.?(/|$))[^/\\:\0]+(/{re.escape(STATE)})?")


class Replace(Enum):
    """Which files may be replaced. An input, or a file of another kind of result, never may."""

    NOTHING = auto()
    UNEDITED = auto()
    OWN = auto()
    ANYTHING = auto()

    def unless(self, overwrite: bool) -> "Replace":
        return Replace.ANYTHING if overwrite else self


def owners(folder: Path) -> Owners:
    """Return the record of `folder`, without the owners whose files have all been deleted."""
    try:
        found = {
            owner: {name: one for name, one in files.items() if _NAME.fullmatch(name)}
            for owner, files in json.loads((folder / RECORD).read_bytes()).items()
        }
    except (OSError, ValueError, AttributeError):
        found = _older_owners(folder)
    return {
        owner: files
        for owner, files in found.items()
        if any("/" not in name and (folder / name).is_file() for name in files)
    }


def owner_of(name: str, held: Owners) -> str:
    """Return the owner of a file, or "" if it is the user's."""
    return next((owner for owner, files in held.items() if name in files), "")


def is_unedited(path: Path, held: Owners) -> bool:
    """Whether the package wrote this file, and it is still as it was written."""
    recorded = held.get(owner_of(path.name, held), {}).get(path.name)
    return bool(recorded) and recorded == digest(path)


def digest(path: Path) -> str:
    with suppress(OSError), path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
    return ""


def check_not_a_part(folder: Path) -> None:
    """Refuse the subfolder of a larger result, whose other files would not match a new part."""
    place = folder.resolve()
    if (place / STATE).exists() and owner_of(f"{place.name}/{STATE}", owners(place.parent)):
        raise InputError(
            f"{folder} is a part of the result in {place.parent}, and cannot be replaced alone. "
            "Choose another folder, or make the whole result again."
        )


def check_kind(folder: Path, owner: str, names: Collection[str]) -> None:
    """Refuse if one of these files belongs to another kind of result than `owner` does."""
    held = owners(folder)
    others = held.keys() - {owner.partition("/")[0]}
    for name in names:
        if (kind := owner_of(name, held).partition("/")[0]) in others:
            raise InputError(
                f"{folder / name} belongs to another kind of result ({kind}), which is never "
                "replaced. Choose another folder."
            )


def make_room(
    folder: Path, owner: str, names: Collection[str], replace: Replace, *, adding: bool = False
) -> set[Path]:
    """Refuse unless `owner` may write these files. Change nothing, but return those that must go.

    If it is only `adding`, the owner keeps its earlier files and whatever was added to them.
    """
    folders.check_writable(folder)
    held = owners(folder)
    taken = [name for name in sorted(names, key=STATE.__ne__) if (folder / name).exists()]
    going = set() if adding or owner not in held else set(_files_of(owner, folder, held))
    check_kind(folder, owner, taken)
    for path in (*(folder / name for name in taken), *going):
        if calls.is_input(path):
            raise InputError(f"{path} is an input, which is never replaced. Choose another folder.")
    for name in taken:
        _check_replaceable(folder / name, owner, owner_of(name, held), replace, held)
    return going


def _check_replaceable(path: Path, owner: str, whose: str, replace: Replace, held: Owners) -> None:
    if path.is_dir():
        raise InputError(f"{path} is in the way of the results. Move it, or choose another folder.")
    if replace is Replace.OWN and whose != owner:
        raise InputError(
            f"{path} was not written by a {owner.partition('/')[0]}, so it is kept. Move it."
        )
    if replace is Replace.NOTHING or (replace is Replace.UNEDITED and not is_unedited(path, held)):
        held_here = whose and path.name == STATE
        found = f"{path.parent} already holds a result" if held_here else f"{path} already exists"
        raise InputError(f"{found}. Choose another folder, or replace it with --overwrite.")


def _files_of(owner: str, folder: Path, held: Owners) -> Iterator[Path]:
    """List an owner's files and parts, and what was added to them unless it has been edited."""
    for whose, files in held.items():
        if whose.startswith(f"{owner}/"):
            yield from (folder / name for name in files if is_unedited(folder / name, held))
    for name in held.get(owner, ()):
        part = (folder / name).parent
        if part == folder:
            yield folder / name
        # A batch has no state of its own, and its objects outlast its table.
        elif STATE in held[owner] and part.is_symlink():
            yield part
        elif STATE in held[owner]:
            yield from _files_of(owner_of(STATE, inner := owners(part)), part, inner)
            yield part / RECORD


@contextmanager
def writing(
    folder: Path,
    owner: str,
    replace: Replace,
    *,
    parts: Mapping[Path, str] = {},
    members: Collection[str] = (),
    adding: bool = False,
) -> Iterator[Path]:
    """Yield an empty folder. Its files then go into `folder` and its record, all or none.

    Args:
        parts: The owner of each subfolder of `folder` that is written.
        members: Subfolders whose results are already in place, and are parts of this one.
        adding: As for `make_room`.
    """
    folders.check_writable(folder)
    with folders.scratch_folder(folder) as scratch:
        yield scratch
        going: set[Path] = set()
        for place, whose in {folder: owner, **parts}.items():
            source = scratch / place.relative_to(folder)
            paths = (path / STATE if path.is_dir() else path for path in sorted(source.iterdir()))
            new = {one.relative_to(source).as_posix(): digest(one) for one in paths if one.exists()}
            held: Owners = {}
            # What lies beyond a link that is itself to go is not replaced.
            if not any(one in going and one.is_symlink() for one in (place, *place.parents)):
                going |= make_room(place, whose, new, replace, adding=adding)
                held = owners(place)
            new |= {f"{name}/{STATE}": _state_digest(place / name) for name in members}
            gone = {*new, *(path.name for path in going if path.parent == place)}
            kept = {k: {n: one for n, one in v.items() if n not in gone} for k, v in held.items()}
            kept[whose] = (kept.get(whose, {}) if adding else {}) | new
            # A folder of figures alone, such as a paper's, needs no record.
            if held or not whose.endswith(FIGURES):
                record = {k: v for k, v in kept.items() if v}
                (source / RECORD).write_text(json.dumps(record, indent=2) + "\n", encoding="utf-8")
        # A summary arrives last and leaves first, so that its presence vouches for the rest.
        last = {path.name for path in (*scratch.rglob("*"), *going) if path.suffix == ".json"}
        folders.move_into(scratch, folder, last - {RECORD}, first=(RECORD, STATE), earlier=going)


def put(
    folder: Path, owner: str, files: Mapping[str, bytes], replace: Replace, *, adding: bool = True
) -> None:
    """Write files whose content is at hand."""
    with writing(folder, owner, replace, adding=adding) as scratch:
        for name, content in files.items():
            (scratch / name).write_bytes(content)


def _state_digest(folder: Path) -> str:
    held = owners(folder)
    return held.get(owner_of(STATE, held), {}).get(STATE, "")


def replaced_parts(folder: Path, owner: str) -> list[str]:
    """Name the subfolders that hold another result than they did when `owner` was written."""
    recorded = owners(folder).get(owner, {})
    parts = {name.partition("/")[0]: one for name, one in recorded.items() if "/" in name}
    return [name for name, one in parts.items() if _state_digest(folder / name) not in ("", one)]


# The rest of this file reads folders from before format 4, which have no record.

_SIGNED = re.compile(rb"(.*\n)[^\n]*Written by pixonbayes report \((\w+)\)[^\n]*\n", re.DOTALL)
_DRAWN = b"pixonbayes, from a saved result"


def _older_owners(folder: Path) -> Owners:
    """Make the record from the lists and marks that earlier releases left in their files."""

    def content(name: str) -> bytes:
        with suppress(OSError):
            return (folder / name).read_bytes()
        return b""

    def drawn(*stems: str) -> list[str]:
        names = (f"{stem}.{suffix}" for stem in stems for suffix in ("png", "pdf", "svg"))
        return [name for name in names if _DRAWN in content(name)]

    def is_signed(name: str) -> bool:
        found = _SIGNED.fullmatch(content(name))
        return bool(found and hashlib.sha256(found[1]).hexdigest().startswith(found[2].decode()))

    found: dict[str, list[str]] = {}
    kind, listed = _older_listing(folder)
    if kind:
        pictures = [name for name in listed if name.endswith(".png")]
        names = [name for name in listed if name not in pictures]
        found[kind] = [f"{one}/{STATE}" if (folder / one).is_dir() else one for one in names]
        found[f"{kind}/{FIGURES}"] = [*pictures, *drawn(*(name[:-4] for name in pictures))]
    if re.match(rb"name,status,error\b", content("results.csv")):
        objects = [f"{path.parent.name}/{STATE}" for path in folder.glob("*/batch.json")]
        found |= {"batch": ["results.csv", *objects], f"batch/{FIGURES}": drawn("results")}
    if b'"pixonbayes_version"' in content("check.json"):
        check = f"{kind or 'result'}/check"
        found |= {check: ["check.json"], f"{check}/{FIGURES}": drawn("check")}
    reports = filter(is_signed, ("report.html", "table.tex", "table.ecsv"))
    found[f"{kind or 'batch'}/report"] = list(reports)
    if content("truth.json"):
        curves = [one.name for one in folder.glob("*.txt") if content(one.name)[:7] == b"# time "]
        tables = [one.name for one in folder.glob("*truth.csv")]
        found["simulation"] = ["truth.json", *curves, *tables, *{"objects.csv"} - {*listed}]
    return {
        owner: {name: digest(folder / name) for name in names if _NAME.fullmatch(name)}
        for owner, names in found.items()
    }


def _older_listing(folder: Path) -> tuple[str, list[str]]:
    """Return the kind of the result in `folder` and its files, or nothing if that is unknown."""
    kind, names = "", []
    # On damaged bytes, zipfile raises nearly every kind of error.
    with suppress(Exception), zipfile.ZipFile(folder / STATE) as archive:
        state = json.loads(archive.read("state.npy").partition(b" \n")[2])
        kind = state.get("kind") or state["result"]["class"].replace("set", "fit")
        names = [STATE, *map(str, state.get("files", ()))]
    with suppress(OSError, ValueError, LookupError, TypeError):
        batch = json.loads((folder / "batch.json").read_bytes())
        names += ["batch.json", *map(str, batch["files"]), *map(str, batch["figures"])]
        kind = kind or ("scan" if "scan.csv" in names else "fit")
    return kind, names
