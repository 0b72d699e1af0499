"""Writing a result's figures into its folder."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path

from matplotlib.figure import Figure

from pixonbayes._plumbing.folders import staged_file
from pixonbayes._plumbing.messages import InputError
from pixonbayes._plumbing.reporting import Reporter
from pixonbayes._plumbing.workers import gather
from pixonbayes.plots.figures import FIGURES
from pixonbayes.plots.style import house_style
from pixonbayes.results.saved import Saved
from pixonbayes.results.storage import subfolders

# Sharp on paper at the figures' own size. For a vector file, call `savefig` on the figure.
_DPI = 200
# Higher levels take about twice as long, for somewhat smaller files.
_COMPRESSION = 2


def save_figures(result: Saved, folder: Path, jobs: int | None) -> list[Path]:
    """Write each figure of `result`, and of its parts in their subfolders; return the files."""
    tasks = {str(place): partial(_save_own, one, place) for one, place in _members(result, folder)}
    paths, failures = gather(tasks, jobs, Reporter(quiet=True), "folders")
    for place, reason in failures.items():
        raise InputError(f"{place}: the figures could not be drawn. {reason}")
    return [path for own in paths.values() for path in own]


def write_png(figure: Figure, path: Path) -> Path:
    with house_style(), staged_file(path) as scratch:
        # Left to lay the figure out itself, savefig would draw it twice.
        if engine := figure.get_layout_engine():
            engine.execute(figure)
            figure.set_layout_engine(None)
        figure.savefig(scratch, format="png", dpi=_DPI, pil_kwargs={"compress_level": _COMPRESSION})
    return path


def _members(result: Saved, folder: Path) -> Iterator[tuple[Saved, Path]]:
    yield result, folder
    for name, part in subfolders(result).items():
        yield from _members(part, folder / name)


def _save_own(result: Saved, folder: Path) -> list[Path]:
    return [write_png(FIGURES[name](result), folder / f"{name}.png") for name in result._figures()]
