"""Writing a result's figures into its folder."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path

from pixonbayes._plumbing.messages import InputError
from pixonbayes._plumbing.reporting import Reporter
from pixonbayes._plumbing.workers import gather
from pixonbayes.plots.files import write_png
from pixonbayes.results.figures import draw
from pixonbayes.results.saved import Saved
from pixonbayes.results.storage import subfolders


def save_figures(result: Saved, folder: Path, jobs: int | None) -> list[Path]:
    """Write each figure of `result`, and of its parts in their subfolders; return the files."""
    tasks = {str(place): partial(_save_own, one, place) for one, place in _members(result, folder)}
    paths, failures = gather(tasks, jobs, Reporter(quiet=True), "folders")
    for place, reason in failures.items():
        raise InputError(f"{place}: the figures could not be drawn. {reason}")
    return [path for own in paths.values() for path in own]


def _members(result: Saved, folder: Path) -> Iterator[tuple[Saved, Path]]:
    yield result, folder
    for name, part in subfolders(result).items():
        yield from _members(part, folder / name)


def _save_own(result: Saved, folder: Path) -> list[Path]:
    return [write_png(draw(name, result), folder / f"{name}.png") for name in result._figures()]
