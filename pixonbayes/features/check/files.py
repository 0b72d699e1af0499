"""The files that `check` adds to a result's folder. They go when that result is replaced."""

from collections.abc import Iterable
from pathlib import Path

from pixonbayes._runtime import folders
from pixonbayes.output.figures.files import FORMAT, rendered_beside

CHECK = "check.json"


def of_check(folder: Path) -> list[Path]:
    """List the files of an earlier check, and none of the user's own with the same names."""
    summary = folder / CHECK
    ours = summary.is_file() and b'"pixonbayes_version"' in summary.read_bytes()
    return [summary] * ours + rendered_beside(summary)


def refuse_taken(places: Iterable[Path], overwrite: bool) -> None:
    """Refuse a folder that cannot be written, or whose check would be replaced unasked."""
    for folder in places:
        folders.check_writable(folder)
        for suffix in () if overwrite else ("json", *FORMAT.choices):
            if (path := (folder / CHECK).with_suffix(f".{suffix}")).exists():
                raise folders.taken(path)
