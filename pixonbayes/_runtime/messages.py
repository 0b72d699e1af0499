"""What the package tells a user: errors, warnings and progress, and their labels made harmless."""

import re
import sys
import textwrap
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import PurePath
from typing import Literal

from pixonbayes._runtime.records import record

# Where the comma is the decimal mark, a spreadsheet starts a new cell at each semicolon.
_FORMULA = re.compile(r'(^|;)(?=[\s"]*[=+@-])')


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


Severity = Literal["doubt", "note"]

# A doubt says that the lag may be wrong; a note, something else worth knowing.
SEVERITIES: dict[str, Severity] = {
    "no-echo": "doubt",
    "trend-only": "doubt",
    "fragile": "doubt",
    "not-converged": "doubt",
    "weak-echo": "doubt",
    "negative-response": "doubt",
    "window-edge": "doubt",
    "centroid-drift": "note",
    "lags-differ": "note",
    "trend-moves-lag": "note",
    "poor-recovery": "note",
    "poor-fit": "doubt",
    "correlated-residuals": "doubt",
    "linearised": "doubt",
    "map-disagrees": "doubt",
    "fit-failed": "doubt",
    "disc-misfit": "doubt",
    "prompt-in-bands": "doubt",
    "catalogue-outlier": "doubt",
    "model-dependent": "doubt",
    "groups-disagree": "doubt",
    "telescope-disagrees": "doubt",
    "units-unclear": "doubt",
    "origin-assumed": "doubt",
    "flags-ignored": "doubt",
    "most-rows-dropped": "doubt",
    "times-rounded": "doubt",
    "window-too-long": "note",
    "low-overlap": "note",
    "prompt-light": "note",
    "shared-errors": "note",
    "errors-inflated": "note",
    "errors-too-large": "note",
    "outliers": "note",
    "noisy-evidence": "note",
    "rows-dropped": "note",
    "columns-assumed": "note",
    "magnitudes-converted": "note",
    "dex-converted": "note",
    "errors-averaged": "note",
    "times-shifted": "note",
    "archive-note": "note",
    "first-table": "note",
    "bands-merged": "note",
    "bins-masked": "note",
    "errors-converted": "note",
    "labels-alike": "note",
    "spectra-resampled": "note",
    "epochs-binned": "note",
    "spectra-set-aside": "note",
    "not-scaled": "note",
    "widths-unsure": "note",
    "weakly-tied": "note",
    "not-calibrated": "note",
    "options-ignored": "note",
    "pivot-outside": "note",
    "slope-unknown": "note",
}


class InputError(ValueError):
    """Bad data or options. The message names the source, the cause and the remedy."""


@record("notice")
@dataclass(frozen=True)
class Notice:
    """A warning, which does not stop a fit; docs/troubleshooting.md lists the codes."""

    code: str
    message: str

    @property
    def severity(self) -> Severity:
        """Follows from the code. One from a later release is a doubt, to be safe."""
        return SEVERITIES.get(self.code, "doubt")

    def as_dict(self) -> dict[str, str]:
        return {"code": self.code, "severity": self.severity, "message": self.message}


def ranked(notices: Iterable[Notice]) -> tuple[Notice, ...]:
    """Return each notice once: that there may be no echo, then the other doubts, then the notes."""
    distinct = dict.fromkeys(notices)
    return tuple(sorted(distinct, key=lambda one: (one.severity == "note", one.code != "no-echo")))


def codes_of(notices: Iterable[Notice], between: str = " ") -> str:
    """Return each code once, in their order."""
    return between.join(dict.fromkeys(notice.code for notice in notices))


@dataclass(frozen=True)
class Reporter:
    quiet: bool

    def say(self, message: str) -> None:
        if not self.quiet:
            print(message, file=sys.stderr, flush=True)

    def read(self, name: str, reading: object) -> None:
        """Say how a source was read, if it was."""
        if reading:
            self.say(f"{name}: {reading}")

    def warn(self, notices: Iterable[Notice]) -> None:
        """Print each doubt as a paragraph, and then each note on one line."""
        for notice in ranked(notices):
            if notice.severity == "note":
                self.say(f"note [{notice.code}]: {notice.message}")
                continue
            text = f"warning [{notice.code}]: {notice.message}"
            lines = textwrap.wrap(
                text, 100, subsequent_indent="  ", break_long_words=False, break_on_hyphens=False
            )
            self.say("\n".join(lines))

    @contextmanager
    def progress(
        self, label: str, unit: str, total: int | None = None
    ) -> Iterator[Callable[[], object]]:
        """Show a bar, and yield the function that advances it. A log gets few updates."""
        if self.quiet:
            yield lambda: None
            return
        from tqdm import tqdm

        interval = 0.2 if sys.stderr.isatty() else 10
        with tqdm(
            desc=label, unit=f" {unit}", total=total, mininterval=interval, file=sys.stderr
        ) as bar:
            yield bar.update
