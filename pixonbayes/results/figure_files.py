"""Writing a result's figures into its folder."""

import pickle
from collections.abc import Iterator
from contextlib import AbstractContextManager, closing
from pathlib import Path

from pixonbayes._plumbing.head_start import head_start, waiting
from pixonbayes._plumbing.messages import InputError
from pixonbayes._plumbing.tasks import Failure, Task
from pixonbayes._plumbing.workers import run_all
from pixonbayes.plots.files import write_image
from pixonbayes.plots.sketch import Sketch, rehearse
from pixonbayes.results.figures import sketch
from pixonbayes.results.saved import Saved
from pixonbayes.results.storage import subfolders

# With this many workers, one fit's figures take no longer than its corner plot alone.
_ENOUGH_FOR_A_FIT = 3
# These go first, so that no worker is left with one after the others have finished.
_SLOWEST = ("corner", "overview", "trace")


def getting_ready(jobs: int | None) -> AbstractContextManager[None]:
    """Surround one fit and the saving of its figures: idle cores load Matplotlib meanwhile."""
    return head_start(rehearse, min(jobs or _ENOUGH_FOR_A_FIT, _ENOUGH_FOR_A_FIT))


def slow_drawings(result: Saved) -> list[Task]:
    """Return the longest of the tasks that `save_figures` will have for this fit."""
    return [sketch(name, result).png for name in result._figures() if name in _SLOWEST]


def save_figures(result: Saved, folder: Path, jobs: int | None) -> list[Path]:
    """Write each figure of `result`, and of its parts in their subfolders; return the files."""
    figures = [
        (name, one, place / f"{name}.png")
        for one, place in _members(result, folder)
        for name in one._figures()
    ]
    # A figure that several fits have in common, such as their cross-correlation, is drawn once.
    alike: dict[bytes, tuple[Sketch, list[Path]]] = {}
    for name, one, path in sorted(figures, key=lambda figure: figure[0] not in _SLOWEST):
        ready = sketch(name, one)
        alike.setdefault(pickle.dumps(ready), (ready, []))[1].append(path)
    tasks = [(paths, ready.png) for ready, paths in alike.values()]
    if not subfolders(result):
        # Starting workers only now would cost one fit more than they save.
        jobs = pool.count if (pool := waiting()) else 1
    failures = []
    # Only this process writes, so a worker that is stopped leaves nothing behind.
    with closing(run_all(tasks, len(tasks), jobs)) as finished:
        for paths, image in finished:
            if isinstance(image, Failure):
                failures.append(f"{paths[0]} could not be drawn. {image.reason}")
                continue
            for path in paths:
                write_image(image, path)
    if failures:
        raise InputError(failures[0])
    return [path for *_, path in figures]


def _members(result: Saved, folder: Path) -> Iterator[tuple[Saved, Path]]:
    yield result, folder
    for name, part in subfolders(result).items():
        yield from _members(part, folder / name)
