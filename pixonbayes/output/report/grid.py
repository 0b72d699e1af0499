"""A table laid out for reading, which the page and the LaTeX both follow."""

from dataclasses import dataclass

from pixonbayes.output.intervals import Interval
from pixonbayes.output.numbers import Rounded, rounded, value_of
from pixonbayes.output.report.columns import UNITS, columns_of
from pixonbayes.output.report.content import DOUBTS, Cell, Column, Table, UpperLimit

MARK = "†"


@dataclass(frozen=True)
class Entry:
    """Words or a number, whether it is `marked` as doubtful, and the `value` to sort it by."""

    words: str = ""
    number: Rounded | None = None
    marked: bool = False
    value: float | None = None


@dataclass(frozen=True)
class Grid:
    """`headings` pairs each column's words with its unit."""

    caption: str
    headings: list[tuple[str, str]]
    rows: list[list[Entry]]
    notes: list[str]


def grid_of(table: Table, *, listed: bool = False) -> Grid:
    """Lay out the main columns. A lone row, unless it must stay `listed`, is turned on its side,
    where there is room for all its quantities."""
    single = len(table.rows) == 1 and not listed
    columns = {
        name: column
        for name, column in columns_of(table).items()
        if (single or not column.minor)
        and any(row.get(name) not in ("", None) for row in table.rows)
    }
    headings = [(one.heading, UNITS.get(one.unit, one.unit)) for one in columns.values()]
    rows = [
        [_entry(row.get(name), column, bool(row.get(DOUBTS))) for name, column in columns.items()]
        for row in table.rows
    ]
    notes = [*_meaning_of_errors(table), *table.notes]
    if any(isinstance(row.get(name), UpperLimit) for row in table.rows for name in columns):
        notes.append("A limit is the upper end of a 95% interval whose lower end is not resolved.")
    if any(entry.marked for row in rows for entry in row):
        notes.append(f"{MARK} In doubt, for the reasons given under Doubts.")
    if single:
        pairs = zip(headings, rows[0], strict=True)
        rows = [[Entry(words + f" ({unit})" * bool(unit)), entry] for (words, unit), entry in pairs]
        headings = [("Quantity", ""), ("Value", "")]
    return Grid(table.caption, headings, rows, notes)


def _entry(cell: Cell, column: Column, doubted: bool) -> Entry:
    if isinstance(cell, str | bool):
        return Entry({True: "yes", False: "no"}[cell] if isinstance(cell, bool) else cell)
    number = rounded(cell, column.decimals)
    return Entry("", number, bool(number) and doubted and column.of_lag, value_of(cell))


def _meaning_of_errors(table: Table) -> list[str]:
    cells = (cell for row in table.rows for cell in row.values())
    bounded = {cell.median is not None for cell in cells if isinstance(cell, Interval)}
    meanings = {
        True: "Values with upper and lower errors are medians, with their central 68% intervals.",
        False: "Lags and masses with no errors are best fits.",
    }
    return [words for kind, words in meanings.items() if kind in bounded]
