"""A list of files with their dates, each file holding one night's spectrum."""

import os
import re
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np

from pixonbayes._runtime.folders import user_path
from pixonbayes._runtime.labels import excerpt
from pixonbayes._runtime.messages import InputError
from pixonbayes.io.column_names import split_unit
from pixonbayes.io.table import Column, Table, check_size
from pixonbayes.io.text.dialects import (
    SPACES,
    content_lines,
    count_values,
    split_line,
)
from pixonbayes.io.text.header import find_header

_FILE_NAME = re.compile(r".*\w\.[A-Za-z]\w{0,4}")


def parse_file_list(
    lines: list[str], source: Path, name: str, load: Callable[[Path, str], Table]
) -> Table | None:
    """Return the listed files as one table, with the list's columns first; None for other text."""
    content = content_lines(lines)
    delimiter = next((one for one in "\t;," if content and one in content[-1][1]), SPACES)
    folder = user_path(source).parent
    last = [split_line(line, delimiter) for _, line in content[-2:]]
    # A long table may name its files too, but each of them on many rows.
    named = [
        index for index, pair in enumerate(zip(*last, strict=False)) if _are_files(pair, folder)
    ]
    if len(last) < 2 or not named or not 0 < count_values(last[-1]) < 4:
        return None
    split = {number: split_line(line, delimiter) for number, line in content}
    rows = {number: cells for number, cells in split.items() if count_values(cells)}
    width = len(last[-1])
    for number in (number for number, cells in rows.items() if len(cells) != width):
        raise InputError(f"{name}, line {number}: give one file and its date, as on the last line.")
    files = [cells[named[0]] for cells in rows.values()]
    nights, count = [], 0
    for file in files:
        nights.append(load(folder / file, f"{name}: {excerpt(file, 200)}"))
        check_size(count := count + nights[-1].n_rows, len(nights[-1].columns), name)
        if _headings(nights[-1]) != _headings(nights[0]):
            raise InputError(
                f"{name}: {excerpt(files[0], 200)} and {excerpt(file, 200)} differ in their "
                "columns or units. Give every night the same."
            )
    above = lines[: min(rows) - 1]
    headings = find_header(above, delimiter, range(width, width + 1), numbered=False, least=1)[1]
    sizes = [night.n_rows for night in nights]
    listed = [
        Column.from_cells(*split_unit(heading), cells)
        for heading, *cells in zip(headings or [""] * width, *rows.values(), strict=True)
    ]
    del listed[named[0]]
    if not any(column.role == "time" for column in listed):
        first = next(n for n, column in enumerate(listed) if column.is_numeric)
        listed[first] = replace(listed[first], name="time")
    each_row = np.repeat(np.arange(len(nights)), sizes)
    # Whatever else the list holds must not be taken for part of a spectrum.
    kept = [one for one in listed if one.role in ("time", "site", "object") or not one.is_numeric]
    joined = zip(*(night.columns for night in nights), strict=True)
    places = [np.arange(one.n_rows) + 1 if one.lines is None else one.lines for one in nights]
    return Table(
        name,
        (*(_joined([column], each_row) for column in kept), *map(_joined, map(list, joined))),
        lines=np.concatenate(places),
        files=np.array(files, dtype=object)[each_row],
    )


def _are_files(cells: tuple[str, ...], folder: Path) -> bool:
    # Unlike Path.is_file, os.path answers False for a name that the system rejects.
    return len(set(cells)) > 1 and all(
        os.path.isfile(folder / cell) or _FILE_NAME.fullmatch(cell)  # noqa: PTH113
        for cell in cells
    )


def _headings(table: Table) -> list[tuple[str, str]]:
    return [(column.name.lower(), column.unit) for column in table.columns]


def _joined(parts: list[Column], rows: np.ndarray | slice = slice(None)) -> Column:
    """Return these rows of the columns, laid end to end."""
    numbers, is_text, cells = (
        np.concatenate(one)[rows]
        for one in zip(
            *((part.numbers, part.is_text, part.labels()) for part in parts), strict=True
        )
    )
    return replace(parts[0], numbers=numbers, is_text=is_text, cells=cells.tolist())
