"""What a result puts in its tables and on its page, as plain values.

Words are plain text, which may hold Greek letters, superscripts and subscripts. The page and the
LaTeX each escape them, so no name needs care here.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from pixonbayes._runtime.messages import Notice, codes_of
from pixonbayes.output.intervals import Interval
from pixonbayes.output.report.sketch import Sketch

# The key of a row's doubts, whose codes are joined by spaces. They mark what rests on its lag.
DOUBTS = "doubts"


class Measured(NamedTuple):
    """A value with its 1σ error."""

    value: float
    error: float


class UpperLimit(NamedTuple):
    """An interval of which only the upper end of the 95% is a measurement."""

    interval: Interval


Cell = Interval | UpperLimit | Measured | float | str | bool | None
# Its values are cells, but type checkers cannot infer that of a mixed dictionary.
Row = Mapping[str, Any]


@dataclass(frozen=True)
class Column:
    """How a quantity is shown.

    Attributes:
        heading: Its name in words.
        unit: As Astropy spells it.
        of_lag: It is marked where the lag is in doubt.
        minor: A table of several rows has no room for it, except in Astropy's.
        decimals: How many to show of a number that has no error; by default, four figures.
    """

    heading: str
    unit: str = ""
    of_lag: bool = False
    minor: bool = False
    decimals: int | None = None


@dataclass(frozen=True)
class Table:
    """Rows of cells by name. `columns` adds to `columns.COLUMNS`, or overrides it."""

    caption: str
    rows: Sequence[Row]
    notes: Sequence[str] = ()
    columns: Mapping[str, Column] = field(default_factory=dict)


@dataclass(frozen=True, kw_only=True)
class Content:
    """A page, from the top down.

    Attributes:
        title: What it is about.
        verdict: The finding, in a sentence or two.
        warnings: Doubts and notes.
        tables: By name, the main one first.
        figures: The call that draws each, by its caption.
        sketch: Ψ in small, for a page with no figures and for a batch's table.
        read: A sentence for each source.
        check, check_image: What `check` found, and its figure. Its table is named "check".
        methods: Sentences for a paper. "[@key]" cites an entry of references.bib.
    """

    title: str
    verdict: Sequence[str] = ()
    warnings: Sequence[Notice] = ()
    tables: Mapping[str, Table]
    figures: Mapping[str, Callable[..., Any]] = field(default_factory=dict)
    sketch: Sketch | None = None
    read: Sequence[str] = ()
    check: Sequence[str] = ()
    check_image: Path | None = None
    methods: Sequence[str] = ()

    @property
    def main(self) -> Table:
        return next(iter(self.tables.values()))


def doubts_of(warnings: Sequence[Notice]) -> str:
    """Return the cell `DOUBTS` of a row."""
    return codes_of(one for one in warnings if one.severity == "doubt")


def joined_doubts(cells: Iterable[str]) -> str:
    """Return the cell `DOUBTS` of a row that shares the doubts of others."""
    return " ".join(dict.fromkeys(" ".join(cells).split()))


def numbers_in(summary: Mapping[str, Any]) -> dict[str, Cell]:
    """Return a summary's own intervals and numbers as a row, for a result that picks none."""
    row: dict[str, Cell] = {}
    for name, value in summary.items():
        if isinstance(value, Mapping) and "best_fit" in value:
            row[name] = Interval(**value)
        elif isinstance(value, int | float):
            row[name] = value
    return row
