"""Labels from a user's file, made harmless for folders, spreadsheets and terminals."""

import re
import unicodedata
from pathlib import PurePath

# At four bytes a character, this stays under the 255 bytes that file systems allow.
MAX_NAME_LENGTH = 60
_WINDOWS_DEVICE = re.compile(r"(con|prn|aux|nul|com\d|lpt\d)(\.|$)", re.IGNORECASE)
# Where the comma is the decimal mark, a spreadsheet starts a new cell at each semicolon.
_FORMULA = re.compile(r'(^|;)(?=[\s"]*[=+@-])')


def safe_name(label: str) -> str:
    """Return a folder name that is valid on every platform and stays inside its parent.

    Different labels can give the same name, so the caller must keep names apart.
    """
    name = re.sub(r"[^\w.+-]+", "_", unicodedata.normalize("NFKC", label))
    name = re.sub(r"\.{2,}", "_", name)[:MAX_NAME_LENGTH].strip("._-") or "unnamed"
    return f"_{name}" if _WINDOWS_DEVICE.match(name) else name


def short_label(source: str) -> str:
    """Name a curve by the NAME in PATH@NAME, or else by its file."""
    file, _, choice = PurePath(source).name.partition("@")
    stem = PurePath(file).stem
    return f"{stem}-{choice}" if choice.isdigit() else choice or stem


def csv_text(label: str) -> str:
    """Return `label` on one line, in a form that a spreadsheet does not take for a formula."""
    return _FORMULA.sub(r"\1'", _printable(label))


def excerpt(text: str, length: int = 40) -> str:
    """Return the start of `text` without control characters, to quote in a message."""
    return _printable(text if len(text) <= length else text[:length] + "...")


def listing(labels: list[str], most: int = 20) -> str:
    """Return the first labels joined by commas, for a message."""
    more = f" and {len(labels) - most} more" if len(labels) > most else ""
    return ", ".join(excerpt(label) for label in labels[:most]) + more


def _printable(text: str) -> str:
    return "".join(character if character.isprintable() else " " for character in text)
