"""Scanning every object in a table, with its own line and with other objects' lines."""

import hashlib
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from pixonbayes._plumbing import folders
from pixonbayes._plumbing.reporting import Reporter
from pixonbayes._plumbing.tasks import Failure, Task, attempt
from pixonbayes.api import resuming
from pixonbayes.api.resuming import Drawing, Rendered, Slot
from pixonbayes.api.scanning import Stranger, scan_pair
from pixonbayes.data.clocks import overlap
from pixonbayes.data.light_curve import LightCurve
from pixonbayes.data.pairs import paired
from pixonbayes.io.object_table import Entry
from pixonbayes.problem.scanning import SCAN_OPTIONS, ScanSettings
from pixonbayes.problem.settings import OPTIONS
from pixonbayes.results.loading import load
from pixonbayes.results.scan import Scan

# A batch's table may set any option of a fit. Those that a scan lacks have no effect on it.
COLUMNS = OPTIONS | SCAN_OPTIONS
# Another object's line keeps its dates if this share of its span is within this object's.
_SAME_SEASONS = 0.5


@dataclass(frozen=True, eq=False)
class _Pair:
    name: str
    continuum: LightCurve
    line: LightCurve
    settings: ScanSettings

    @classmethod
    def read(cls, entry: Entry, defaults: Mapping[str, Any]) -> "_Pair":
        options = {**defaults, **entry.options(COLUMNS)}
        settings = ScanSettings.among(options)
        continuum, line = entry.curves(options)
        return cls(entry.name, *paired(continuum, line, settings.time_range), settings)

    @property
    def place(self) -> tuple[int, bytes]:
        """Orders pairs at random, but with campaigns of about one length together."""
        return round(math.log(np.ptp(self.line.time))), hashlib.sha256(self.name.encode()).digest()

    def is_unrelated_to(self, other: "_Pair") -> bool:
        """Rows that share a curve, such as two lines of one quasar, are not."""
        curves = (self.continuum, other.continuum), (self.line, other.line)
        return not any(np.array_equal(ours.flux, theirs.flux) for ours, theirs in curves)

    def lent_to(self, other: "_Pair") -> Stranger:
        line = self.line
        if overlap(other.line, line) < _SAME_SEASONS * np.ptp(line.time):
            line = line._replace(time=line.time - line.time[0] + other.line.time[0])
        return line, self.settings


def scan_all(
    entries: Sequence[Entry],
    defaults: Mapping[str, Any],
    mismatches: int,
    folder: Path,
    reporter: Reporter,
    jobs: int | None,
    scheduler: str | None,
) -> dict[str, Scan | Failure]:
    """Return each object's scan by name. One that is in `folder` and unchanged is kept."""
    folders.check_writable(folder)
    folders.clear_scratch(folder)
    read = {entry.name: attempt(partial(_Pair.read, entry, defaults)) for entry in entries}
    places = dict(zip(read, resuming.folder_names(list(read)), strict=True))
    # Each pair borrows from the next in a ring, so a new row changes only its neighbours' scans.
    ring = sorted((one for one in read.values() if isinstance(one, _Pair)), key=lambda p: p.place)

    def plan(index: int) -> tuple[Slot, Task | None]:
        pair, following = (
            ring[index],
            (ring[k - len(ring)] for k in range(index, index + len(ring))),
        )
        others = islice(filter(pair.is_unrelated_to, following), mismatches)
        strangers = [other.lent_to(pair) for other in others]
        marks = [resuming.fingerprint([pair.continuum, pair.line], pair.settings)]
        marks += [resuming.fingerprint([line], settings) for line, settings in strangers]
        slot = Slot(pair.name, folder / places[pair.name], " ".join(marks))
        if slot.is_finished() and not isinstance(attempt(partial(load, slot.folder)), Failure):
            return slot, None
        slot.check_free()
        return slot, partial(_scan, pair, strangers)

    plans = {pair.name: partial(plan, index) for index, pair in enumerate(ring)}
    return read | resuming.work_through(
        plans, lambda saved, _: load(saved), reporter, "scanning", jobs, scheduler
    )


def _scan(pair: _Pair, strangers: Sequence[Stranger]) -> Rendered:
    with threadpool_limits(1):
        found = scan_pair(pair.continuum, pair.line, pair.settings, strangers)
    return resuming.render(found, Drawing())
