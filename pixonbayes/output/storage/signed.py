"""A report's files end with their own digest, which tells them from edited or other files."""

import hashlib
from contextlib import suppress
from pathlib import Path

PAGE, LATEX, ECSV = "report.html", "table.tex", "table.ecsv"
_COMMENTS = {PAGE: "<!-- {} -->\n", LATEX: "% {}\n", ECSV: "# {}\n"}


def signed(name: str, text: str) -> bytes:
    # A name that came from a file system may hold bytes that are no text.
    content = (text.rstrip("\n") + "\n").encode(errors="replace")
    return content + _signature(name, content)


def is_signed(path: Path) -> bool:
    with suppress(OSError):
        content = path.read_bytes()
        body = content[: -len(_signature(path.name, b""))]
        return content == body + _signature(path.name, body)
    return False


def signed_in(folder: Path) -> list[Path]:
    """List the files of a report that nobody has changed."""
    return [folder / name for name in _COMMENTS if is_signed(folder / name)]


def _signature(name: str, content: bytes) -> bytes:
    digest = hashlib.sha256(content).hexdigest()[:16]
    return _COMMENTS[name].format(f"Written by pixonbayes report ({digest})").encode()
