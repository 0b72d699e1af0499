"""Writing files and folders so that an interruption leaves nothing half done."""

import errno
import os
import re
import secrets
import shutil
import signal
import threading
import unicodedata
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from pixonbayes._runtime.messages import InputError

_PARTIAL, _EARLIER = ".partial", ".earlier"
# The disk is full, or the user has reached a quota or a limit on the size of a file.
NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
# At four bytes a character, this stays under the 255 bytes that file systems allow.
MAX_NAME_LENGTH = 60
_WINDOWS_DEVICE = re.compile(r"(con|prn|aux|nul|com\d|lpt\d)(\.|$)", re.IGNORECASE)


class _Stranded(InputError):
    """A replacement stopped halfway, so the hidden folders hold the only whole copy."""


def user_path(path: str | os.PathLike[str]) -> Path:
    """Return a path that a user gave, with `~` expanded as a shell would."""
    # Path.expanduser raises on a name such as "~draft", which a shell leaves as it is.
    return Path(os.path.expanduser(path))  # noqa: PTH111


def safe_name(label: str) -> str:
    """Return a folder name that is valid on every platform and stays inside its parent.

    Different labels can give the same name, so the caller must keep names apart.
    """
    name = re.sub(r"[^\w.+-]+", "_", unicodedata.normalize("NFKC", label))
    name = re.sub(r"\.{2,}", "_", name)[:MAX_NAME_LENGTH].strip("._-") or "unnamed"
    return f"_{name}" if _WINDOWS_DEVICE.match(name) else name


def _scratch_name(kind: str = _PARTIAL) -> str:
    return f"{kind}-{secrets.token_hex(4)}"


def left_behind(folder: Path) -> list[Path]:
    """List the hidden folders of saves that were cut short in `folder`."""
    return [path for kind in (_EARLIER, _PARTIAL) for path in folder.glob(f"{kind}-*")]


def clear_scratch(folder: Path) -> None:
    """Remove the scratch folders that a killed run left in `folder`."""
    for path in folder.glob(".partial-*"):
        if re.fullmatch(r"\.partial-[0-9a-f]{8}", path.name):
            shutil.rmtree(path, ignore_errors=True)


@contextmanager
def _explained(target: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        remedy = "Close any program that has a file open there"
        raise InputError(
            f"{target}: cannot write here ({error.strerror or error}). "
            f"{'Free some space' if error.errno in NO_ROOM else remedy}, or choose another folder."
        ) from error


@contextmanager
def scratch_folder(target: Path) -> Iterator[Path]:
    """Yield an empty hidden folder on the same disk as `target`, and remove it afterwards."""
    scratch = (target if target.is_dir() else target.parent) / _scratch_name()
    with _explained(target):
        scratch.mkdir(parents=True)
        needed = False
        try:
            yield scratch
        except _Stranded:
            needed = True
            raise
        finally:
            if not needed:
                shutil.rmtree(scratch, ignore_errors=True)


def move_into(
    source: Path,
    target: Path,
    last: Collection[str],
    *,
    first: Collection[str],
    earlier: Iterable[Path],
) -> None:
    """Move the contents of `source` to `target`, beside whatever else is there: all, or nothing.

    A new folder appears in one step. In an old one, the `earlier` files and any that would be
    replaced are first set aside in a hidden folder, and are deleted only once the new ones are all
    in. So even if the process is killed, one set or the other is whole in one folder.

    Files named in `last` arrive last and leave first, so their presence vouches for the rest.
    Those named in `first`, which list the rest, arrive first and leave last.
    """
    _flush(*source.rglob("*"), source)
    if not target.exists():
        source.rename(target)
        _flush(target.parent)
        return

    def turn(name: Path) -> tuple[int, int]:
        stage = (name.name in last) - (name.name in first)
        return stage, -stage * len(name.parts)

    new = [path.relative_to(source) for path in source.rglob("*") if not path.is_dir()]
    old = {path.relative_to(target) for path in earlier}
    # What lies beyond a link that is itself to go is not replaced.
    old |= {name for name in new if old.isdisjoint(name.parents)}
    leaving = [name for name in old if (target / name).is_file() or (target / name).is_symlink()]
    aside = target / _scratch_name(_EARLIER)
    moves = [(target / name, aside / name) for name in sorted(leaving, key=turn, reverse=True)]
    moves += [(source / name, target / name) for name in sorted(new, key=turn)]
    with _uninterrupted():
        try:
            _move_all(moves, refuges=(source, aside))
        except OSError:
            _remove_empty(target, [*new, *(aside.name / name for name in leaving)])
            raise
        _flush(*{(target / name).parent for name in new}, target)
        shutil.rmtree(aside, ignore_errors=True)
        _remove_empty(target, leaving)


def _move_all(moves: list[tuple[Path, Path]], refuges: tuple[Path, Path]) -> None:
    """Make every move, or else undo those that were made."""
    done: list[tuple[Path, Path]] = []
    try:
        for origin, place in moves:
            place.parent.mkdir(parents=True, exist_ok=True)
            origin.replace(place)
            done.append((origin, place))
    except BaseException as error:
        try:
            for origin, place in reversed(done):
                place.replace(origin)
        except OSError:
            raise _Stranded(
                f"The files could be neither replaced nor put back ({error}). Nothing is deleted: "
                f"the new ones are whole in {refuges[0]}, or the earlier ones in {refuges[1]}."
            ) from error
        raise


def _remove_empty(root: Path, names: Iterable[Path]) -> None:
    """Remove the folders that held these files within `root`, if they hold nothing now."""
    for folder in sorted({one for name in names for one in name.parents[:-1]}, reverse=True):
        with suppress(OSError):
            (root / folder).rmdir()


def _flush(*paths: Path) -> None:
    """Wait until these files, and these folders' lists of names, are on the disk."""
    for path in paths:
        # Windows flushes only a file that is open for writing, and cannot open a folder.
        is_folder = path.is_dir()
        try:
            handle = os.open(path, os.O_RDONLY if is_folder else os.O_RDWR)
            try:
                os.fsync(handle)
            finally:
                os.close(handle)
        except OSError as error:
            if not is_folder and error.errno not in (errno.EINVAL, errno.ENOTSUP):
                raise


def check_writable(folder: Path) -> None:
    """Refuse now, not after a long fit, a folder that cannot be written."""
    with _explained(folder):
        nearest = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    if not nearest.is_dir():
        raise InputError(f"{nearest} is a file, in the way of the results. Choose another folder.")
    if not os.access(nearest, os.W_OK | os.X_OK):
        raise InputError(f"{nearest}: no permission to write here. Choose another folder.")


@contextmanager
def _uninterrupted() -> Iterator[None]:
    """Hold back Ctrl-C and a polite kill until a few quick steps are all done."""
    caught: list[int] = []
    ours = threading.current_thread() is threading.main_thread()
    numbers = [
        n for n in (signal.SIGINT, signal.SIGTERM) if ours and signal.getsignal(n) is not None
    ]
    handlers = {n: signal.signal(n, lambda number, _: caught.append(number)) for n in numbers}
    try:
        yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
        if caught:
            signal.raise_signal(caught[0])
