"""From a path to its bytes or its lines, unpacked, within the limit on a file's size."""

import gzip
import io
import re
import zipfile
import zlib
from pathlib import Path

from charset_normalizer import from_bytes

from pixonbayes._runtime.calls import note_input
from pixonbayes._runtime.folders import user_path
from pixonbayes._runtime.messages import InputError, excerpt, listing
from pixonbayes.data.reading import MAX_FILE_BYTES, MAX_ROWS

ZIP_SIGNATURE = b"PK\x03\x04"
_DAMAGED = (OSError, EOFError, zlib.error, zipfile.BadZipFile, RuntimeError, ValueError)


def read_bytes(path: Path, name: str) -> bytes:
    """Return the unpacked content of a file that is neither empty nor over the size limit."""
    note_input(user_path(path))
    try:
        with user_path(path).open("rb") as file:
            content = file.read(MAX_FILE_BYTES + 1)
    except FileNotFoundError:
        raise InputError(f"{name}: no such file. Check the path.") from None
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"{name} cannot be read: {reason}. Give a readable file.") from error
    check_bytes(len(content), name, "")
    content = _unpacked(content, name)
    if not content.strip():
        raise InputError(f"{name} is empty. Check that it is the right file.")
    return content


def _unpacked(content: bytes, name: str) -> bytes:
    """Return the file inside `content`. A spreadsheet, or what is not packed, comes back whole."""
    kind = "gzip"
    try:
        if content.startswith(b"\x1f\x8b"):
            with gzip.open(io.BytesIO(content)) as file:
                content = file.read(MAX_FILE_BYTES + 1)
            check_bytes(len(content), name)
        if content.startswith(ZIP_SIGNATURE):
            kind = "spreadsheet or zip"
            content = _only_member(content, name)
    except InputError:
        raise
    except _DAMAGED as error:
        raise InputError(
            f"{name} is a {kind} file that cannot be unpacked: {excerpt(str(error), 200)}. "
            "Check that it is complete."
        ) from error
    return content


def _only_member(content: bytes, name: str) -> bytes:
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        check_bytes(sum(member.file_size for member in archive.infolist()), name)
        members = [one for one in archive.namelist() if not one.endswith("/")]
        members = [one for one in members if not one.startswith("__MACOSX/")]
        if "[Content_Types].xml" in members:
            return content
        if len(members) != 1:
            raise InputError(
                f"{name} is a zip archive or a spreadsheet of {len(members)} files: "
                f"{listing(members, most=5)}. Unpack it and name one, or save the table as CSV."
            )
        with archive.open(members[0]) as file:
            return file.read(MAX_FILE_BYTES)


def check_bytes(size: int, name: str, state: str = " once unpacked") -> None:
    """Refuse a file that is, or unpacks to, more than the limit."""
    if size > MAX_FILE_BYTES:
        raise InputError(
            f"{name} is larger than the limit of {MAX_FILE_BYTES / 1e6:g} MB{state}. "
            "Check that it is the right file, or bin the data."
        )


# Code pages agree on digits, so Western Europe's can at worst misspell a label in another.
_ENCODINGS = ["utf_8", "cp1252", "latin_1", "utf_16", "utf_16_le", "utf_16_be", "utf_32"]
_CONTAINERS = {
    ZIP_SIGNATURE: "a spreadsheet. Save the table as CSV",
    b"\xd0\xcf\x11\xe0": "a spreadsheet of the old kind. Save the table as CSV or xlsx",
    b"BZh9": "compressed with bzip2. Unpack it first",
    b"\xfd7zXZ": "compressed with xz. Unpack it first",
}
# Marks left inside joined files, DOS's end-of-file byte, and a word processor's minus signs.
_TIDY = {"\ufeff": "", "\u200b": "", "\x1a": "", "\u2212": "-", "\u2013": "-"}


def read_lines(path: Path, name: str, limit: int = MAX_ROWS) -> list[str]:
    """Return the lines of a text file."""
    return decode_lines(read_bytes(path, name), name, limit)


def decode_lines(content: bytes, name: str, limit: int = MAX_ROWS) -> list[str]:
    """Return the lines of a text file, without their ends."""
    for signature, advice in _CONTAINERS.items():
        if content.startswith(signature):
            raise InputError(f"{name} is {advice}.")
    text = str(from_bytes(content, cp_isolation=_ENCODINGS, threshold=1).best() or "\0")
    for mark, replacement in _TIDY.items():
        text = text.replace(mark, replacement)
    if "\0" in text:
        raise InputError(f"{name} is a binary file, not text. Save it as plain text or CSV.")
    lines = re.split(r"\r{0,8}\n|\r", text, maxsplit=limit + 1)
    if len(lines) > limit + 1:
        raise InputError(f"{name} has more lines than the limit of {limit:,}. Bin the data.")
    return lines
