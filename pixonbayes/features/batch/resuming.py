"""Working through a table's objects, in a way that can stop at any moment and resume.

Only the parent touches the user's files: a worker gets arrays, and returns the bytes to be saved.
"""

import hashlib
import json
import tempfile
from collections import Counter
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import closing, suppress
from dataclasses import asdict, dataclass
from functools import partial
from pathlib import Path
from typing import Any

from pixonbayes._runtime import __version__, folders
from pixonbayes._runtime.labels import safe_name
from pixonbayes._runtime.messages import InputError, Reporter
from pixonbayes._runtime.workers import Failure, Task, attempt, run_all
from pixonbayes.data.light_curve import LightCurve
from pixonbayes.features.check.files import of_check
from pixonbayes.output.figures.files import rendered_beside
from pixonbayes.output.result import Saved
from pixonbayes.output.storage.folder import to_json
from pixonbayes.output.storage.signed import signed_in
from pixonbayes.output.storage.state import STATE

RECORD = "batch.json"
SUMMARY = Saved._SUMMARY


@dataclass(frozen=True)
class Drawing:
    wanted: bool = False
    format: str = "png"


@dataclass(frozen=True)
class Rendered:
    """A result as files. `figures` names those that it can have, whether drawn or not."""

    files: dict[str, bytes]
    figures: list[str]
    error: str


@dataclass(frozen=True)
class Slot:
    """An object's folder. Its record says what the result came from, and which files are ours."""

    name: str
    folder: Path
    fingerprint: str

    def is_finished(self) -> bool:
        record = self._record()
        return record["fingerprint"] == self.fingerprint and all(
            (path := self.folder / name).is_file() and path.stat().st_size == size
            for name, size in record["files"].items()
        )

    def is_drawn(self, format: str) -> bool:
        paths = (self.folder / name for name in self._record()["figures"])
        return all(path.suffix == f".{format}" and path.is_file() for path in paths)

    def check_free(self, names: Collection[str] = (RECORD, SUMMARY, STATE)) -> None:
        """Refuse if writing these files would replace one that no batch wrote."""
        folders.check_writable(self.folder)
        own = self._own_files()
        for name in names:
            if (self.folder / name).exists() and name not in own:
                raise InputError(
                    f"{self.folder / name} was not written by a batch, so it is not replaced. "
                    "Move it, or rename the object."
                )

    def store(self, rendered: Rendered) -> None:
        """Put a result in place of the last. At every step the record lists all that is ours."""
        self.check_free([RECORD, *rendered.files, *rendered.figures])
        sizes = {name: len(content) for name, content in rendered.files.items()}
        record = {
            "name": self.name,
            "fingerprint": self.fingerprint,
            "files": {name: size for name, size in sizes.items() if name not in rendered.figures},
            "figures": rendered.figures,
        }
        self.folder.parent.mkdir(parents=True, exist_ok=True)
        with folders.scratch_folder(self.folder.parent) as scratch:
            for name, content in rendered.files.items():
                (scratch / name).write_bytes(content)
            (scratch / RECORD).write_text(to_json(record), encoding="utf-8")
            earlier = [self.folder / name for name in self._own_files()]
            earlier += [*signed_in(self.folder), *self._outdated()]
            folders.move_into(scratch, self.folder, (SUMMARY,), first=(RECORD,), earlier=earlier)

    def _outdated(self) -> list[Path]:
        """List what `check` and `plot` have added to a result of other data or options."""
        record = self._record()
        if record["fingerprint"] in ("", self.fingerprint):
            return []
        redrawn = [one for name in record["figures"] for one in rendered_beside(self.folder / name)]
        return [*of_check(self.folder), *redrawn]

    def _own_files(self) -> set[str]:
        record = self._record()
        return {RECORD, *record["files"], *record["figures"]} if record["fingerprint"] else set()

    def _record(self) -> dict[str, Any]:
        with suppress(OSError, ValueError):
            match record := json.loads((self.folder / RECORD).read_bytes()):
                case {"fingerprint": str(), "files": dict(files), "figures": list(figures)}:
                    if all(name == safe_name(str(name)) for name in [*files, *figures]):
                        return record
        return {"fingerprint": "", "files": {}, "figures": []}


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


def folder_names(names: Sequence[str], reserved: Collection[str] = ()) -> list[str]:
    """Name the folders distinctly, even where letter case is ignored, whatever the rows' order."""
    safe = [safe_name(name) for name in names]
    uses = Counter(one.casefold() for one in [*safe, *reserved])
    return [
        one if uses[one.casefold()] == 1 else f"{one}~{hashlib.sha256(raw).hexdigest()[:12]}"
        for one, raw in zip(safe, map(str.encode, names), strict=True)
    ]


def fingerprint(curves: Sequence[LightCurve], settings: Any) -> str:
    doubts = [[notice.code for notice in curve.notices] for curve in curves]
    described = [__version__, asdict(settings), [len(curve) for curve in curves], doubts]
    described += [[curve.time_origin, str(curve.reading)] for curve in curves]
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
        return Rendered(
            files={path.name: path.read_bytes() for path in sorted(folder.iterdir())},
            figures=[f"{name}.{drawing.format}" for name in result._figures()],
            error=f"a figure was not drawn: {drawn.reason}" if isinstance(drawn, Failure) else "",
        )
