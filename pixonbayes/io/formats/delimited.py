"""From lines of text to a table: where the data start and end, its columns and its blocks."""

import re
from collections import Counter
from collections.abc import Callable
from itertools import chain, repeat
from typing import NamedTuple

import numpy as np

from pixonbayes._runtime.arrays import Array
from pixonbayes._runtime.messages import InputError, excerpt
from pixonbayes.data.reading import MAX_COLUMNS
from pixonbayes.io.formats import dialects
from pixonbayes.io.headings import is_unit, role_of, split_unit
from pixonbayes.io.table import RawColumn, RawTable, check_size, decimal_mark, is_value, parse_cell

# Room for the widest table allowed, at twenty characters a cell.
_MAX_LINE_LENGTH = 20 * MAX_COLUMNS
_SAMPLE_ROWS = 200
_COUNTED_HEADING = re.compile(r"(.*\S)\s(\d{1,9})")
# Shorter runs, on average, are a file's spacing and not its structure.
_MIN_MEAN_BLOCK = 3


class _Row(NamedTuple):
    line: int  # from 1
    cells: list[str]


def parse_text_table(lines: list[str], name: str) -> RawTable:
    """Return the table in `lines`, without its titles, comments, rules and footnotes."""
    written, lines = lines, dialects.with_whole_cells(lines)
    has_blocks = lines == written  # The blanks that a joined cell leaves divide nothing.
    delimiter, rows = _split_rows(lines, name)
    rows = _data_rows(rows)
    above = lines[: rows[0].line - 1]
    repeats = {line.strip() for line in above}
    rows = [row for row in rows if lines[row.line - 1].strip() not in repeats]

    cells, value_width = _align(rows, name)
    paired = [
        any(dialects.count_values([cell]) for cell in column if "±" in cell) for column in cells
    ]
    widths = range(value_width, len(cells) + sum(paired) + 1)
    head = dialects.unfold_latex_head(above)
    header_index, headings = dialects.find_header(
        head, delimiter, widths, numbered=_is_numbered(cells)
    )
    units: list[str] = []
    if header_index is not None:
        units = dialects.find_units(head[header_index + 1 :], delimiter, len(headings or []))
        lines = [line if line != head[header_index] else "" for line in lines]

    line_numbers = np.array([row.line for row in rows])
    table = RawTable(
        name,
        _make_columns(cells, paired, headings or [], units),
        lines=line_numbers,
        blocks=label_blocks(lines, line_numbers, name) if has_blocks else None,
        preamble=tuple(line for line in lines[: len(above)] if line.strip()),
    )
    _check_decimal_marks(table)
    return table


def parse_headed_table(
    lines: list[str], name: str, is_header: Callable[[list[str]], bool]
) -> RawTable:
    """Return a table of any cells, numbers or not, under the first line that `is_header`.

    A cell beyond the last heading goes to a column with no name.
    """
    lines = dialects.with_whole_cells(lines)
    headers = (
        (index, delimiter, cells)
        for index, line in enumerate(lines[:_SAMPLE_ROWS])
        for delimiter in dialects.DELIMITERS
        if is_header(cells := dialects.split_cells(dialects.comment_text(line) or line, delimiter))
    )
    index, delimiter, headings = next(headers, (len(lines), "", []))
    rows: dict[int, list[str]] = {}
    for number, line in enumerate(lines[index + 1 :], start=index + 2):
        cells = dialects.split_cells(line, delimiter)
        filled = [cell for cell in cells if cell.strip("-=+: ")]
        # A spreadsheet quotes a comment that holds a comma, but then leaves the row empty.
        is_comment = line.lstrip()[:1] in "#%!" or (
            dialects.comment_text(line) and len(filled) == 1
        )
        are_units = not rows and all(is_unit(cell) or cell[0] in "([" for cell in filled)
        if filled and not (is_comment or are_units or cells == headings):
            rows[number] = cells
    width = max(map(len, [headings, *rows.values()]))
    check_size(len(rows), width, name)
    padded = (cells + [""] * (width - len(cells)) for cells in [headings, *rows.values()])
    columns = [
        RawColumn.from_cells(title, "", cells) for title, *cells in zip(*padded, strict=True)
    ]
    return RawTable(name, tuple(columns), np.array(list(rows)), preamble=tuple(lines[:index]))


def _split_rows(lines: list[str], name: str) -> tuple[str, list[_Row]]:
    content = dict(dialects.content_lines(lines))
    if not content:
        raise InputError(f"{name} is empty but for comments. Check that it is the right file.")
    for number, line in enumerate(lines, start=1):
        if len(line) > _MAX_LINE_LENGTH:
            raise InputError(
                f"{name}, line {number} is over the limit of {_MAX_LINE_LENGTH:,} characters. "
                "Give a table with one epoch a line."
            )
    delimiter = dialects.find_delimiter(list(content.values()))
    if delimiter is None:
        number, line = list(content.items())[len(content) // 2]
        raise InputError(
            f"{name} has no rows of three numbers; line {number} reads '{excerpt(line)}'. Give "
            "columns of time, flux and error, divided by spaces, tabs, commas or semicolons."
        )
    # Dividing every line of a table that is too large would take minutes.
    sample = list(content.values())[:: max(1, len(content) // _SAMPLE_ROWS)]
    width = int(np.median([len(dialects.split_line(line, delimiter)) for line in sample]))
    check_size(len(content), width, name)
    rows = (_Row(number, dialects.split_line(line, delimiter)) for number, line in content.items())
    return delimiter, [row for row in rows if row.cells]


def _data_rows(rows: list[_Row]) -> list[_Row]:
    """Cut off the text at either end. A damaged row there is kept, to be reported."""
    sample = rows[:: max(1, len(rows) // _SAMPLE_ROWS)]
    full = [row.cells for row in sample if dialects.is_full_row(row.cells)] or [rows[-1].cells]
    typical = full[len(full) // 2]

    def belongs(row: _Row) -> bool:
        values = dialects.count_values(row.cells)
        extra_text = _count_text(row.cells) - _count_text(typical)
        if len(row.cells) == len(typical):
            return values >= 2 or (values == 1 and extra_text <= 0)
        # A title may hold a number or two, but it has more words than numbers.
        return values > 0 and (
            _count_text(row.cells) <= values / 2 or (is_value(row.cells[0]) and values >= 3)
        )

    first = next((index for index, row in enumerate(rows) if belongs(row)), 0)
    last = next((index for index in range(len(rows) - 1, first, -1) if belongs(rows[index])), first)
    return rows[first : last + 1]


def _count_text(cells: list[str]) -> int:
    return sum(parse_cell(cell.partition("±")[0]) is None for cell in cells)


def _align(rows: list[_Row], name: str) -> tuple[list[list[str]], int]:
    """Return the cells column by column, and how many columns reach the last one with numbers.

    Rows may differ in the text at their end. Any other difference could shift a number into
    the wrong column, so it is an error.
    """
    usual = Counter(len(row.cells) for row in rows).most_common(1)[0][0]
    width = max(len(row.cells) for row in rows)
    check_size(len(rows), width, name)
    sample = [row.cells for row in rows if len(row.cells) == usual][:_SAMPLE_ROWS]
    value_width = max(_value_width(cells) for cells in sample)

    aligned = []
    for line, cells in rows:
        if len(cells) != usual:
            if len(cells) < min(3, value_width) and dialects.count_values(cells):
                cells = []  # Whichever value is absent, the epoch is unusable.
            elif len(cells) < value_width or _value_width(cells) > value_width:
                raise InputError(
                    f"{name}, line {line} has {len(cells)} columns where most lines have {usual}: "
                    f"'{excerpt(' '.join(cells))}'. Write NaN for a missing value, put quotes "
                    "around a label with spaces, or start the line with #."
                )
        aligned.append(cells + [""] * (width - len(cells)))
    return [list(column) for column in zip(*aligned, strict=True)], value_width


def _is_numbered(cells: list[list[str]]) -> bool:
    """Tell whether the first column counts the rows, and a later one runs on as times do."""
    first, *others = (
        np.diff(np.array([parse_cell(cell) for cell in column[:_SAMPLE_ROWS]], dtype=float))
        for column in cells
    )
    return bool(first.size and np.all(first == 1)) and any(np.mean(one > 0) > 0.9 for one in others)


def _value_width(cells: list[str]) -> int:
    return max((n for n, cell in enumerate(cells, 1) if is_value(cell.split("±")[0])), default=0)


def _make_columns(
    cells: list[list[str]], paired: list[bool], headings: list[str], units: list[str]
) -> tuple[RawColumn, ...]:
    """Name the columns, and divide each one of "flux±error" into two."""
    errors_have_headings = len(headings) > len(cells)
    below = chain(units, repeat(""))
    names = (
        (name, unit or under)
        for (name, unit), under in zip(map(split_unit, headings), below, strict=False)
    )
    columns = []
    for column, is_paired in zip(cells, paired, strict=True):
        name, unit = next(names, ("", ""))
        if not is_paired:
            columns.append(RawColumn.from_cells(name, unit, column))
            continue
        parts = [cell.partition("±") for cell in column]
        name = name.partition("±")[0]
        error_name = (f"{name}_err" if name else "", unit)
        if errors_have_headings:
            error_name = next(names, error_name)
        columns.append(RawColumn.from_cells(name, unit, [part[0].strip() for part in parts]))
        sides = [[side.strip() for side in part[2].split("±")] for part in parts]
        if all(len(one) == 1 for one in sides):
            columns.append(RawColumn.from_cells(*error_name, [one[0] for one in sides]))
            continue
        for end, side in ((0, "hi"), (-1, "lo")):
            heading = f"{error_name[0] or 'err'}_{side}"
            columns.append(
                RawColumn.from_cells(heading, error_name[1], [one[end] for one in sides])
            )
    return tuple(columns)


def _check_decimal_marks(table: RawTable) -> None:
    """Refuse a mix of decimal points and commas, in which 1,234 could be either number."""
    # A flag may be a list, such as 56,57.
    columns = [c.cells or () for c in table.columns if c.is_numeric and role_of(c.name) != "flag"]

    def first_with(mark: str) -> str | None:
        for cells in columns:
            for row, cell in enumerate(cells):
                if mark in cell and decimal_mark(cell) == mark:
                    return f"'{excerpt(cell)}' on {table.place(row)}"
        return None

    if (comma := first_with(",")) and (point := first_with(".")):
        raise InputError(
            f"{table.name} has both {comma} and {point}, so a comma could mark decimals or "
            "thousands. Use one decimal mark, and no thousands separators."
        )


def label_blocks(lines: list[str], rows: Array, name: str) -> Array | None:
    """Return a label for each row if comments or blank lines divide the rows into blocks.

    `rows` holds the line numbers of the data, from 1. A block takes its label from the comment
    above it, which may end in the block's row count, as in "# Lick 23".
    """
    starts = np.flatnonzero(np.diff(rows, prepend=-1) > 1)
    if len(starts) < 2:
        return None
    sizes = np.diff(starts, append=len(rows))
    ends_before = np.append(0, rows[starts[1:] - 1])
    headings = [
        _last_comment(lines[end : rows[start] - 1])
        for end, start in zip(ends_before, starts, strict=True)
    ]
    counted = [match for heading in headings if (match := _COUNTED_HEADING.fullmatch(heading))]
    if len(counted) == len(headings):
        wrong = np.array([int(match[2]) for match in counted]) != sizes
        if wrong.mean() < 0.5:  # Otherwise the numbers are part of the names, as in "# site 2".
            if wrong.any():
                block = wrong.argmax()
                raise InputError(
                    f"{name}, line {rows[starts[block]]}: the block's heading promises "
                    f"{counted[block][2]} rows, but it has {sizes[block]}. Correct the count."
                )
            return np.repeat(np.array([match[1].strip() for match in counted], object), sizes)
    if sizes.mean() < _MIN_MEAN_BLOCK:
        return None
    labels = [heading or f"block {number}" for number, heading in enumerate(headings, start=1)]
    return np.repeat(np.array(labels, dtype=object), sizes)


def _last_comment(lines: list[str]) -> str:
    return next((text for line in reversed(lines) if (text := dialects.comment_text(line))), "")
