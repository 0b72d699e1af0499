"""The one form that every file and container is brought to before it is interpreted."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pixonbayes._plumbing.arrays import Array
from pixonbayes._plumbing.labels import excerpt
from pixonbayes._plumbing.messages import InputError
from pixonbayes.io.cells import is_date, parse_cell


@dataclass(frozen=True, eq=False)
class Column:
    """One column. `name` and `unit` are empty if unknown."""

    name: str
    unit: str
    numbers: Array  # NaN where a cell is missing or is text
    is_text: Array
    cells: Sequence[str] | None = None  # as written, for columns that came as text

    @classmethod
    def from_cells(cls, name: str, unit: str, cells: Sequence[str]) -> "Column":
        parsed = [parse_cell(cell) for cell in cells]
        is_text = np.array([number is None for number in parsed], dtype=bool)
        return cls(name, unit, np.array(parsed, dtype=float), is_text, cells)

    @classmethod
    def from_numbers(cls, name: str, unit: str, numbers: Array) -> "Column":
        return cls(name, unit, numbers, np.zeros(len(numbers), dtype=bool))

    @property
    def is_numeric(self) -> bool:
        """Whether it is meant to hold numbers or dates; a few bad cells do not change that."""
        if self.is_text.any() and self.cells and is_date(self.cells[int(self.is_text.argmax())]):
            return True
        return bool(np.isfinite(self.numbers).sum() > self.is_text.sum())

    def labels(self) -> Array:
        """Return the cells as strings."""
        cells = self.cells or [f"{number:.10g}" for number in self.numbers]
        return np.array(cells, dtype=object)


@dataclass(frozen=True, eq=False)
class Table:
    """Columns of equal length, and where each row came from."""

    name: str
    columns: tuple[Column, ...]
    lines: Array | None = None  # each row's line in a text file
    blocks: Array | None = None  # each row's label, in a file laid out in blocks
    packed: bool = False  # whether the format says that the blocks are different curves
    preamble: tuple[str, ...] = ()  # titles and comments above the data, other than the header

    def place(self, row: int) -> str:
        """Return the words by which a user finds a row."""
        return f"row {row + 1}" if self.lines is None else f"line {self.lines[row]}"

    def title(self, column: Column) -> str:
        """Return a column's name, or else its position from 1."""
        return excerpt(column.name) or str(self.columns.index(column) + 1)

    def numbers(self, column: Column) -> Array:
        """Return a column's numbers, with NaN for missing cells. Text is an error."""
        if column.is_text.any():
            row = int(column.is_text.argmax())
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
