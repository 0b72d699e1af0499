"""Writing files and folders so that an interruption leaves nothing half done."""

import os
import re
import secrets
import shutil
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from pixonbayes._plumbing.messages import InputError


def _scratch_name() -> str:
    return f".partial-{secrets.token_hex(4)}"


def clear_scratch(folder: Path) -> None:
    """Remove the scratch files and folders that a killed run left in `folder`."""
    for path in folder.glob(".partial-*"):
        if re.fullmatch(r"\.partial-[0-9a-f]{8}", path.name):
            with suppress(OSError):
                shutil.rmtree(path) if path.is_dir() else path.unlink()


@contextmanager
def _explained(target: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(
            f"{target}: cannot write here ({error.strerror or error}). Choose another folder."
        ) from error


@contextmanager
def staged_file(target: Path) -> Iterator[Path]:
    """Yield a scratch path, which takes the place of `target` once it is written whole."""
    scratch = target.with_name(_scratch_name())
    with _explained(target):
        target.parent.mkdir(parents=True, exist_ok=True)
        try:
            yield scratch
            scratch.replace(target)
        finally:
            scratch.unlink(missing_ok=True)


@contextmanager
def scratch_folder(target: Path) -> Iterator[Path]:
    """Yield an empty hidden folder on the same disk as `target`, and remove it afterwards."""
    scratch = (target if target.is_dir() else target.parent) / _scratch_name()
    with _explained(target):
        scratch.mkdir(parents=True)
        try:
            yield scratch
        finally:
            shutil.rmtree(scratch, ignore_errors=True)


def move_into(source: Path, target: Path, last: tuple[str, ...]) -> None:
    """Move the contents of `source` to `target`, beside whatever else is there.

    A new folder appears in one step. In an old one, the files named in `last` come last, so
    that their presence vouches for the rest.
    """
    if not target.exists():
        source.rename(target)
        return
    for path in sorted(source.iterdir(), key=lambda path: path.name in last):
        if path.is_dir():
            move_into(path, target / path.name, last)
        else:
            path.replace(target / path.name)


def check_writable(folder: Path) -> None:
    """Refuse now, not after a long fit, a folder that cannot be written."""
    with _explained(folder):
        nearest = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    if not nearest.is_dir():
        raise InputError(f"{nearest} is a file, so results cannot go in it. Choose another folder.")
    if not os.access(nearest, os.W_OK | os.X_OK):
        raise InputError(f"{nearest}: no permission to write here. Choose another folder.")


def check_no_clash(scratch: Path, folder: Path, overwrite: bool) -> None:
    """Refuse to move `scratch` into `folder` if that would fail, or replace a file unasked."""
    for path in scratch.rglob("*"):
        there = folder / path.relative_to(scratch)
        if there.exists() and there.is_dir() != path.is_dir():
            raise InputError(
                f"{there} is in the way of the results. Move it, or choose another folder."
            )
        if there.is_file() and not overwrite:
            raise taken(there)


def taken(path: Path) -> InputError:
    return InputError(
        f"{path} already exists. Choose another folder, or replace it with --overwrite."
    )


@contextmanager
def uninterrupted() -> Iterator[None]:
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
