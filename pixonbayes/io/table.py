"""The one form that every file and container is brought to before it is interpreted."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pixonbayes._runtime.arrays import Array
from pixonbayes._runtime.messages import InputError, Notice, excerpt
from pixonbayes.data.clocks import MJD
from pixonbayes.data.reading import MAX_CELLS, MAX_COLUMNS, MAX_ROWS
from pixonbayes.io.cells import is_date, is_limit, parse_cell
from pixonbayes.io.headings import role_of

# Characters. Longer text is a remark or an image, and no number or label.
LONGEST_CELL = 200
_TRUE, _FALSE = ("true", "t", "yes", "y"), ("false", "f", "no", "n")


@dataclass(frozen=True, eq=False)
class RawColumn:
    """One column. `name` and `unit` are empty if unknown."""

    name: str
    unit: str
    numbers: Array  # NaN where a cell is missing or is text
    is_text: Array
    cells: Sequence[str] | None = None  # as written, for columns that came as text
    origin: float | None = None  # the Julian date at 0, for times whose source states it
    resolution: float = 0.0  # the step to which single precision rounded the numbers
    description: str = ""  # what the source says of it, beyond its name

    @classmethod
    def from_cells(cls, name: str, unit: str, cells: Sequence[str]) -> "RawColumn":
        parsed = [parse_cell(cell) for cell in cells]
        is_text = np.array([number is None for number in parsed], dtype=bool)
        numbers = np.array(parsed, dtype=float)
        known = np.flatnonzero(np.isfinite(numbers))
        origin = MJD if known.size and is_date(cells[known[0]].removesuffix("Z")) else None
        return cls(name, unit, numbers, is_text, cells, origin)

    @classmethod
    def from_numbers(
        cls, name: str, unit: str, numbers: Array, origin: float | None = None
    ) -> "RawColumn":
        return cls(name, unit, numbers, np.zeros(len(numbers), dtype=bool), origin=origin)

    def in_days(self, step: float, start: Array | float, origin: float | None) -> "RawColumn":
        """Return the times `start` + `step` × numbers, which are days from `origin`."""
        days, resolution = start + step * self.numbers, abs(step) * self.resolution
        return replace(self, unit="d", numbers=days, origin=origin, resolution=resolution)

    @cached_property
    def is_limit(self) -> Array:
        """The mask of cells such as >16.5."""
        mask = np.zeros(len(self.numbers), dtype=bool)
        if self.cells:
            absent = np.flatnonzero(np.isnan(self.numbers))
            mask[absent] = [is_limit(self.cells[row]) for row in absent.tolist()]
        return mask

    @cached_property
    def role(self) -> str:
        """That of its name, except that measured values are not identifiers."""
        role, known = role_of(self.name), self.numbers[np.isfinite(self.numbers)]
        is_measured = self.is_numeric and np.any(known % 1)
        return "" if is_measured and role in ("object", "number") else role

    @property
    def is_boolean(self) -> bool:
        """Whether it holds only such words as true and false."""
        return not self.is_numeric and are_truth_values(set(self.labels()[self.is_text]))

    @property
    def is_set(self) -> Array:
        """The mask of cells that are true, or a number other than zero."""
        mask = np.nan_to_num(self.numbers) != 0
        mask[self.is_text] = [word.lower() in _TRUE for word in self.labels()[self.is_text]]
        return mask

    @cached_property
    def is_numeric(self) -> bool:
        """Whether it is meant to hold numbers or dates; a few bad cells do not change that."""
        if self.is_text.any() and self.cells and is_date(self.cells[int(self.is_text.argmax())]):
            return True
        return bool(np.isfinite(self.numbers).sum() > self.is_text.sum())

    def labels(self) -> Array:
        """Return the cells as strings."""
        cells = self.cells or [
            f"{number:.17g}" if number.is_integer() else f"{number:.10g}" for number in self.numbers
        ]
        return np.array(cells, dtype=object)


@dataclass(frozen=True, eq=False)
class RawTable:
    """Columns of equal length, and where each row came from."""

    name: str
    columns: tuple[RawColumn, ...]
    lines: Array | None = None  # each row's line in a text file
    files: Array | None = None  # each row's file, in a table that joins several
    blocks: Array | None = None  # each row's label, in a file laid out in blocks
    packed: bool = False  # whether the format says that the blocks are different curves
    preamble: tuple[str, ...] = ()  # titles and comments above the data, other than the header
    notices: tuple[Notice, ...] = ()  # what was assumed in finding the table

    @property
    def n_rows(self) -> int:
        return len(self.columns[0].numbers)

    def place(self, row: int) -> str:
        """Return the words by which a user finds a row."""
        place = f"row {row + 1}" if self.lines is None else f"line {self.lines[row]}"
        return place if self.files is None else f"{place} of {excerpt(self.files[row], 200)}"

    def title(self, column: RawColumn) -> str:
        """Return a column's name, or else its position from 1."""
        return excerpt(column.name) or str(self.columns.index(column) + 1)

    def numbers(self, column: RawColumn, among: Array | bool = True) -> Array:
        """Return a column's numbers, with NaN for missing cells. Text `among` them is an error."""
        if (text := column.is_text & among).any():
            row = int(text.argmax())
            cell = column.labels()[row]
            remedy = (
                "Write dates as YYYY-MM-DD, or use MJD."
                if is_date(cell)
                else "Correct it, start the line with #, or choose other columns with --columns."
            )
            raise InputError(
                f"{self.name}, {self.place(row)}: cannot read '{excerpt(cell)}' in column "
                f"{self.title(column)} as a number. {remedy}"
            )
        return column.numbers


def are_truth_values(labels: Collection[str]) -> bool:
    """Tell whether labels are such as true and false. One letter alone may be a band, such as y."""
    found = {label.lower() for label in labels if label}
    pairs = map(set, zip(_TRUE, _FALSE, strict=True))
    return len("".join(found)) > 1 and any(found <= pair for pair in pairs)


def check_size(rows: int, columns: int, name: str) -> None:
    """Refuse a table that is too large, before any work on its cells."""
    if columns > MAX_COLUMNS or rows > MAX_ROWS or rows * columns > MAX_CELLS:
        raise InputError(
            f"{name} is over the limit of {MAX_COLUMNS:,} columns, {MAX_ROWS:,} rows or "
            f"{MAX_CELLS:,} cells. Keep only the columns that are needed, or bin the data."
        )
