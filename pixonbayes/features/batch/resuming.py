"""Working through a table's objects, in a way that can stop at any moment and resume.

Only the parent touches the user's files: a worker gets arrays, and returns the bytes to be saved.
"""

import hashlib
import json
import tempfile
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import closing, suppress
from dataclasses import asdict, dataclass
from functools import partial
from pathlib import Path
from typing import Any

from pixonbayes._runtime import __version__, folders, ownership
from pixonbayes._runtime.folders import safe_name
from pixonbayes._runtime.messages import InputError, Reporter
from pixonbayes._runtime.ownership import STATE, Owner, Replace
from pixonbayes._runtime.workers import Failure, Task, attempt, run_all
from pixonbayes.data.light_curve import LightCurve
from pixonbayes.features.loading import load
from pixonbayes.model.responses.shapes import Shape
from pixonbayes.output.figures.files import FORMAT
from pixonbayes.output.page import REPORT_FILES
from pixonbayes.output.result import Saved
from pixonbayes.output.state import to_json

# In each object's folder, this file says which data and options the result came from.
SOURCE = "batch.json"
SUMMARY = Saved._SUMMARY
RESULTS, FIGURE = "results.csv", "results"
BATCH = Owner("batch", [*REPORT_FILES, *(f"{FIGURE}.{suffix}" for suffix in FORMAT.choices)])


@dataclass(frozen=True)
class Drawing:
    wanted: bool = False
    format: str = "png"


@dataclass(frozen=True)
class Rendered:
    """A result's files and its figures' by name, and any complaint about the figures."""

    owner: Owner
    files: dict[str, bytes]
    figures: dict[str, bytes]
    error: str


@dataclass(frozen=True)
class Slot:
    """An object's folder, and the fingerprint of the data and options that it is to hold."""

    name: str
    folder: Path
    fingerprint: str

    def finished(self) -> Any:
        """Return the result if it is there, whole, and made from the same data and options."""
        files = ownership.records(self.folder).get(ownership.kind_of(SOURCE, self.folder), {})
        saved = [(self.folder / name, one) for name, one in files.items() if one]
        if self._is_current() and all(ownership.digest(path) == one for path, one in saved):
            with suppress(InputError):
                return load(self.folder)
        return None

    def check_free(self) -> None:
        """Refuse a folder whose result was saved by hand."""
        folders.check_writable(self.folder)
        if not ownership.kind_of(SOURCE, self.folder):
            for path in filter(Path.exists, (self.folder / STATE, self.folder / SUMMARY)):
                raise InputError(
                    f"{path} was not written by a batch, so it is not replaced. "
                    "Move it, or rename the object."
                )

    def store(self, rendered: Rendered) -> None:
        """Replace the last result. Its check, figures and report stay only if they still apply."""
        source = {
            "name": self.name,
            "fingerprint": self.fingerprint,
            "files": {name: len(content) for name, content in rendered.files.items()},
            "figures": list(rendered.figures),
        }
        self.check_free()
        owners, same = {self.folder: rendered.owner}, self._is_current()
        with ownership.writing(self.folder, owners, Replace.OWN, keep=same) as scratch:
            for name, content in (rendered.files | {SOURCE: to_json(source).encode()}).items():
                (scratch / name).write_bytes(content)
        if rendered.figures:
            ownership.add(self.folder, rendered.owner.kind, rendered.figures, Replace.OWN)

    def _is_current(self) -> bool:
        with suppress(OSError, ValueError, LookupError, TypeError):
            return (
                json.loads((self.folder / SOURCE).read_bytes())["fingerprint"] == self.fingerprint
            )
        return False


def prepare(folder: Path, names: Sequence[str], kind: str) -> dict[str, Path]:
    """Return each object's subfolder, having cleared what a killed run left half done.

    A folder whose objects hold another kind of result is refused before any work.
    """
    folders.check_writable(folder)
    places = dict(zip(names, (folder / one for one in _folder_names(names)), strict=True))
    for place in filter(Path.is_dir, places.values()):
        ownership.check_kind(place, kind, [STATE], ownership.records(place))
    for place in (folder, *places.values()):
        folders.clear_scratch(place)
    return places


# Returns an object's place, and the work that it still needs if there is any.
Plan = Callable[[], tuple[Slot, Task | None]]


def work_through(
    plans: Mapping[str, Plan],
    collect: Callable[[Path, str], Any],
    reporter: Reporter,
    doing: str,
    jobs: int | None,
    scheduler: str | None,
) -> dict[str, Any]:
    """Carry out each object's plan, and return by name its `Failure` or what was collected.

    `collect` gets the object's folder, and any complaint about its figures.
    """
    outcomes = dict.fromkeys(plans)
    unchanged = 0

    def tasks() -> Iterator[tuple[Slot, Task]]:
        nonlocal unchanged
        for name, plan in plans.items():
            match attempt(plan):
                case Failure() as failure:
                    record(name, failure)
                case slot, None:
                    record(name, attempt(partial(collect, slot.folder, "")))
                    unchanged += 1
                case slot, task:
                    yield slot, partial(_on_same_version, __version__, task)

    def record(name: str, outcome: Any) -> None:
        outcomes[name] = outcome
        advance()

    def store(slot: Slot, rendered: Rendered) -> Any:
        slot.store(rendered)
        return collect(slot.folder, rendered.error)

    with (
        reporter.progress(doing, "objects", len(plans)) as advance,
        closing(run_all(tasks(), len(plans), jobs, scheduler)) as finished,
    ):
        for slot, outcome in finished:
            failed = isinstance(outcome, Failure)
            record(slot.name, outcome if failed else attempt(partial(store, slot, outcome)))
    if unchanged:
        reporter.say(f"{unchanged} of {len(plans)} were finished and unchanged, and were kept.")
    return outcomes


def _on_same_version(version: str, task: Task) -> Any:
    if version != __version__:
        raise InputError(
            f"A worker has pixonbayes {__version__}, and this batch runs {version}. "
            "Install the same version on every machine."
        )
    return task()


def _folder_names(names: Sequence[str]) -> list[str]:
    """Name the folders unlike each other or any file, in any letter case or order of rows."""
    safe = [safe_name(name) for name in names]
    uses = Counter(one.casefold() for one in [*safe, RESULTS, ownership.RECORD, *BATCH.later])
    return [
        one if uses[one.casefold()] == 1 else f"{one}~{hashlib.sha256(raw).hexdigest()[:12]}"
        for one, raw in zip(safe, map(str.encode, names), strict=True)
    ]


def fingerprint(curves: Sequence[LightCurve], settings: Any) -> str:
    doubts = [[notice.code for notice in curve.notices] for curve in curves]
    described = [__version__, asdict(settings), [len(curve) for curve in curves], doubts]
    described += [[curve.time_origin, str(curve.reading)] for curve in curves]
    if isinstance(shape := getattr(settings, "shape", None), Shape):
        described.append(shape._digest())
    digest = hashlib.sha256(json.dumps(described).encode())
    for curve in curves:
        for values in (curve.time, curve.flux, curve.error):
            digest.update(values.astype("<f8").tobytes())
        if curve.labels is not None:
            digest.update(json.dumps(curve.labels.tolist()).encode())
    return digest.hexdigest()


def render(result: Saved, drawing: Drawing) -> Rendered:
    with tempfile.TemporaryDirectory(prefix="pixonbayes-") as scratch:
        folder = result.save(scratch)
        # A figure that cannot be drawn is no reason to lose the fit.
        draw = partial(result.save_plots, folder, plot_format=drawing.format)
        drawn = attempt(draw) if drawing.wanted else None
        error = f"a figure was not drawn: {drawn.reason}" if isinstance(drawn, Failure) else ""
        files = {path.name: path.read_bytes() for path in sorted(folder.iterdir())}
    del files[ownership.RECORD]
    figures = {name: files.pop(name) for name in list(files) if name.endswith(drawing.format)}
    return Rendered(result._owners(folder)[folder], files, figures, error)
