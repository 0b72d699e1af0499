"""The one form that every file and container is brought to, and what its cells mean."""

import math
import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta
from functools import cached_property

import numpy as np

from pixonbayes._runtime.arrays import Array
from pixonbayes._runtime.messages import InputError, Notice, excerpt
from pixonbayes.data.clocks import MJD
from pixonbayes.data.reading import MAX_CELLS, MAX_COLUMNS, MAX_ROWS
from pixonbayes.io.headings import role_of

_MISSING = re.compile(
    r"|-+|—|\.+|…|\?+|\*+|n/?a|n\.a\.|<na>|nat|null|none|missing|indef|#n/a|#[a-z/0]+[!?]",
    re.IGNORECASE,
)
_FORTRAN_EXPONENT = re.compile(r"(?<=[\d.])[dD](?=[+-]?\d+$)")
_THOUSANDS_BY_COMMA = re.compile(r"[+-]?\d{1,3}((,\d{3})+\.\d*|(,\d{3}){2,})")
_THOUSANDS_BY_POINT = re.compile(r"[+-]?\d{1,3}(\.\d{3})+,\d*")
_ISO_DATE = re.compile(r"\d{4}([-/])\d\d\1\d\d")
_ANY_DATE = re.compile(
    r"(\d{1,4}([-/.])\w{1,3}\2\d{1,4}|\d{1,4} [A-Z][a-z]{2,8} \d{1,4})([T ]\d\d?:.*)?"
)
_CLOCK = re.compile(
    r"T?(\d\d?)[:h] ?(\d\d)(?:[:m] ?(\d\d(?:[.,]\d*)?)s?|m)? ?(?:([ap])\.?m\.?)? ?"
    r"(?:Z|UTC?|GMT|([-+]\d\d):?(\d\d))?",
    re.IGNORECASE,
)
_LIMIT = re.compile(r"(?:[<>]=?|[≤≥≲≳])\s*([-+]?[\d.,]+(?:[eEdD][-+]?\d+)?)")
_MJD_ZERO = datetime(1858, 11, 17, tzinfo=UTC)


def parse_cell(text: str) -> float | None:
    """Return a cell's number: MJD for an ISO date, NaN if missing or a limit, None for text."""
    if "_" in text:  # Python alone reads 1_2 as twelve.
        return None
    try:
        return float(text)
    except ValueError:
        pass
    if _MISSING.fullmatch(text) or is_limit(text):
        return math.nan
    try:
        return _mjd(text) if _ISO_DATE.match(text) else float(_plain_number(text))
    except ValueError:
        return None


def is_value(text: str) -> bool:
    """Tell whether a cell is meant as a number, a limit or a date, even an ambiguous one."""
    number = parse_cell(text)
    return is_date(text) if number is None else not math.isnan(number) or is_limit(text)


def is_limit(text: str) -> bool:
    """Tell whether a cell is a bound, such as >16.5, and not a measurement."""
    return bool(_LIMIT.fullmatch(text))


def is_date(text: str) -> bool:
    """Tell whether a cell looks like a calendar date, in any order of day, month and year."""
    return bool(_ANY_DATE.fullmatch(text))


def time_of_day(text: str) -> float:
    """Return a clock's reading, such as 06:30:00 or 6:30 PM, in days; NaN for any other text."""
    if not (found := _CLOCK.fullmatch(text)):
        return math.nan
    hours, minutes, seconds, half, zone, zone_minutes = found.groups()
    hour = int(hours) % 12 + 12 * (half.lower() == "p") if half else int(hours)
    ahead = int(zone) + int(zone[0] + zone_minutes) / 60 if zone else 0
    second = float((seconds or "0").replace(",", "."))
    return (hour - ahead + int(minutes) / 60 + second / 3600) / 24


def decimal_mark(text: str) -> str:
    """Return the decimal mark that a number is read with, or "" if it has none."""
    if is_date(text) or not is_value(text):
        return ""
    if _THOUSANDS_BY_COMMA.fullmatch(text):
        return "."
    return "," if "," in text else "." if "." in text else ""


def _plain_number(text: str) -> str:
    if _THOUSANDS_BY_COMMA.fullmatch(text):
        text = text.replace(",", "")
    elif _THOUSANDS_BY_POINT.fullmatch(text):
        text = text.replace(".", "")
    return _FORTRAN_EXPONENT.sub("e", text.replace(",", "."))


def _mjd(text: str) -> float:
    if not math.isnan(fraction := time_of_day(text[11:])) and text[-1] in "mM":
        return _mjd(text[:10]) + fraction  # ISO has no AM or PM.
    moment = datetime.fromisoformat(text.replace("/", "-"))
    return (moment.replace(tzinfo=moment.tzinfo or UTC) - _MJD_ZERO) / timedelta(days=1)


# Nines, as catalogues write them: 9.99, 99, 99.9, 999.99, 9999 and so on, of either sign.
_NINES = [
    float("9" * whole + "." + "9" * decimals)
    for whole in range(1, 8)
    for decimals in range(7)
    if whole > 1 or decimals > 1
]


def is_missing(values: Array) -> Array:
    """Return the mask of values that are NaN, infinite, or a placeholder such as −99.

    A run of nines is a placeholder only if it could not be one of the other values: it is
    negative among positive ones, or lies far outside their range.
    """
    missing = ~np.isfinite(values)
    # The tolerance admits nines that were stored in single precision.
    nines = np.zeros(values.shape, dtype=bool)
    for candidate in _NINES:
        nines |= np.abs(np.abs(values) - candidate) < 1e-7 * candidate
    others = values[~missing & ~nines]
    if not others.size:
        return missing | (nines & (values < 0))
    low, high = float(others.min()), float(others.max())
    margin = max(high - low, abs(high) / 2)
    floor = max(low - margin, 0.0) if low >= 0 else low - margin
    return missing | (nines & ((values < floor) | (values > high + margin)))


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
