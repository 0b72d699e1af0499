"""Putting a report's files in a folder."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, TypedDict

from pixonbayes._runtime import folders
from pixonbayes._runtime.messages import Reporter
from pixonbayes._runtime.options import check_names
from pixonbayes.output.report import latex
from pixonbayes.output.report.astropy_table import NoAstropy, to_ecsv
from pixonbayes.output.report.content import Table
from pixonbayes.output.storage.signed import ECSV, LATEX, PAGE, is_signed, signed


class Revisions(TypedDict, total=False):
    """What can be changed in a result with no refit."""

    redshift: float | None
    line_width: Sequence[float] | None
    virial_factor: Sequence[float] | None
    disc_without: Sequence[str] | None


def given(changes: Mapping[str, Any]) -> dict[str, Any]:
    check_names(changes, Revisions.__annotations__)
    return {name: value for name, value in changes.items() if value is not None}


def check_free(folder: Path, overwrite: bool, names: Sequence[str] = (PAGE, LATEX, ECSV)) -> None:
    """Refuse to replace a file that no report wrote, or that was edited since."""
    folders.check_writable(folder)
    for path in (folder / name for name in names):
        if path.exists() and not (overwrite or is_signed(path)):
            raise folders.taken(path)


def write(folder: Path, page: str, tables: Sequence[Table]) -> Path:
    """Write the page, and with Astropy the tables: all of them as LaTeX, and the first as ECSV."""
    try:
        texts = {LATEX: latex.tables(tables), ECSV: to_ecsv(tables[0])}
    except NoAstropy as error:
        Reporter(quiet=False).say(f"Only the page is written. {error}")
        texts = {}
        for earlier in filter(is_signed, (folder / LATEX, folder / ECSV)):
            earlier.unlink()
    for name, text in texts.items():
        put(folder / name, text)
    return put(folder / PAGE, page)


def put(path: Path, text: str) -> Path:
    with folders.staged_file(path) as scratch:
        scratch.write_bytes(signed(path.name, text))
    return path
