"""From bytes to lines of text, whatever saved the file."""

import codecs
import re
from pathlib import Path

from pixonbayes._runtime.messages import InputError
from pixonbayes.data.limits import MAX_ROWS
from pixonbayes.io.files import ZIP_SIGNATURE, read_bytes

# UTF-32 comes first, as its little-endian mark starts with that of UTF-16.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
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
    text = _decode(content)
    for mark, replacement in _TIDY.items():
        text = text.replace(mark, replacement)
    if "\0" in text:
        raise InputError(f"{name} is a binary file, not text. Save it as plain text or CSV.")
    lines = re.split(r"\r{0,8}\n|\r", text, maxsplit=limit + 1)
    if len(lines) > limit + 1:
        raise InputError(f"{name} has more lines than the limit of {limit:,}. Bin the data.")
    return lines


def _decode(content: bytes) -> str:
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if content.startswith(mark):
            return content.decode(encoding, errors="replace")
    # Unmarked UTF-16 shows in the zero byte beside each digit.
    for offset, encoding in enumerate(("utf-16-be", "utf-16-le")):
        if content[offset::2].count(0) > len(content) / 4:
            return content.decode(encoding, errors="replace")
    try:
        return content.decode("utf-8")
    except UnicodeDecodeError:
        # Code pages agree on digits, so a wrong guess can only misspell a label.
        return content.decode("cp1252", errors="replace")
