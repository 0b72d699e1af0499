"""Progress and warnings, on standard error."""

import sys
import textwrap
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from pixonbayes._runtime.messages import Notice, ranked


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
