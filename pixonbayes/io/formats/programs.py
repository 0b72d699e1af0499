"""The text layouts of other programs: MICA2, JAVELIN, QDP and BRAINS."""

import re
from dataclasses import replace

import numpy as np

from pixonbayes._runtime.messages import InputError, excerpt
from pixonbayes.io.formats.delimited import parse_text_table
from pixonbayes.io.formats.dialects import comment_text, content_lines, opening_comments
from pixonbayes.io.table import RawColumn, RawTable, is_value, parse_cell

_COUNT = re.compile(r"\d{1,9}")
_MICA_COUNTS = re.compile(r"\d{1,9}(\s*:\s*\d{1,9})+")


def parse_packed(lines: list[str], name: str) -> RawTable | None:
    """Return the curves of a packed file as blocks labelled from 1, or None for other files."""
    if counts := _mica_counts(lines):
        layout = "MICA2"
    elif counts := _javelin_counts(lines, name):
        layout = "JAVELIN"
        lines = ["" if _COUNT.fullmatch(line.strip()) else line for line in lines]
    else:
        return None
    table = parse_text_table(lines, name)
    if (rows := table.n_rows) != sum(counts):
        raise InputError(
            f"{name} is in {layout}'s format and its counts add up to {sum(counts)} rows, but it "
            f"has {rows}. Correct the counts, or check whether the file was cut short."
        )
    labels = np.array([str(number + 1) for number in range(len(counts))], dtype=object)
    return replace(table, blocks=np.repeat(labels, counts), packed=True)


def _mica_counts(lines: list[str]) -> list[int]:
    """Read "# N", then one "# a:b:c" for each of the N data sets."""
    comments = opening_comments(lines)
    sets = [text for text in comments if _MICA_COUNTS.fullmatch(text)]
    if str(len(sets)) not in comments:
        return []
    return [int(count) for text in sets for count in text.split(":")]


def _javelin_counts(lines: list[str], name: str) -> list[int]:
    """Read the number of curves, then the row count that heads each."""
    first = next((one for one in lines if one.strip() and comment_text(one) is None), "")
    if not _COUNT.fullmatch(first.strip()):
        return []
    content = [(number, line.strip()) for number, line in content_lines(lines)]
    heads = [index for index, (_, line) in enumerate(content) if _COUNT.fullmatch(line)]
    if heads[:2] != [0, 1] or len(heads) == len(content):
        return []
    counts = [int(content[index][1]) for index in heads[1:]]
    sizes = np.diff([*heads[1:], len(content)]) - 1
    for index, count, size in zip(
        heads, [int(content[0][1]), *counts], [len(counts), *sizes], strict=True
    ):
        if count != size:
            raise InputError(
                f"{name}, line {content[index][0]}: in JAVELIN's format this promises {count} "
                f"{'rows' if index else 'curves'}, but {size} follow. Correct the count."
            )
    return counts


# READ SERR gives the listed vectors one error column each, and READ TERR two.
_READ = re.compile(r"\s*READ\s+([ST])E?R?R?((?:[\s,]+\d+)+)", re.IGNORECASE)
_TIME_HEADING = re.compile(r"(time|met|t|[a-z]?jd)\b\s*(?:\((\w+)\))?", re.IGNORECASE)
# The name of the column that holds the comment above each row's block.
BLOCK = "QDP block"


def parse_qdp(lines: list[str], name: str) -> RawTable | None:
    """Return a QDP file's first two vectors and each row's block, or None for any other text."""
    commands = [found for line in lines[:200] if (found := _READ.match(line))]
    if not commands:
        return None
    errors = {
        vector: 1 + (command[1].upper() == "T")
        for command in commands
        for vector in re.findall(r"\d+", command[2])
    }
    if "2" not in errors:
        raise InputError(f"{name} is a QDP file with no errors on its rates. Add READ SERR 2.")
    start = 1 + errors.get("1", 0)
    headings = ["Rate", "RateErr"] if errors["2"] == 1 else ["Rate", "RatePos", "RateNeg"]

    clock, comments, block = ("Time", ""), [], 1
    rows, numbers = [], []
    for number, line in enumerate(lines, start=1):
        text, _, comment = (part.strip() for part in line.partition("!"))
        cells = text.replace(",", " ").split()
        if not cells:
            if (found := _TIME_HEADING.match(comment)) and len(comment.split()) > start:
                clock = found[1], found[2] or ""
            elif comment.strip("!"):
                comments.append(comment)
        elif all(cell.upper() == "NO" for cell in cells):
            comments, block = [], block + 1
        elif parse_cell(cells[0]) is not None:
            if len(cells) < start + len(headings):
                raise InputError(
                    f"{name}, line {number} has fewer columns than its READ command promises: "
                    f"'{excerpt(text)}'. Correct the line, or start it with !."
                )
            values = ["" if cell.upper() == "NO" else cell for cell in cells[start:]]
            label = comments[-1] if comments else f"block {block}"
            rows.append([cells[0], *values[: len(headings)], label])
            numbers.append(number)
    if not rows:
        raise InputError(f"{name} is a QDP file with no rows. Check that it is complete.")
    names = [clock, *((heading, "") for heading in [*headings, BLOCK])]
    columns = (
        RawColumn.from_cells(*heading, cells)
        for heading, cells in zip(names, zip(*rows, strict=True), strict=True)
    )
    return RawTable(
        name, tuple(columns), lines=np.array(numbers), preamble=tuple(lines[: numbers[0] - 1])
    )


_SHAPE = re.compile(r"(\d{1,9})\s+(\d{1,9})")


def brains_shape(lines: list[str]) -> tuple[int, int] | None:
    """Return the numbers of epochs and bins that a BRAINS file states, or None for others."""
    comments = opening_comments(lines)
    shape = next(filter(None, map(_SHAPE.fullmatch, comments)), None)
    return (int(shape[1]), int(shape[2])) if shape and is_value(comments[-1]) else None


def parse_brains(lines: list[str], name: str) -> RawTable | None:
    """Return a row for each epoch and bin, with the time in a column headed #; else None."""
    if (shape := brains_shape(lines)) is None:
        return None
    times = {
        number: parse_cell(text)
        for number, line in enumerate(lines, start=1)
        if (text := comment_text(line)) and is_value(text)
    }
    table = parse_text_table(lines, name)
    if len(times) != shape[0] or len(table.columns) < 3 or table.lines is None:
        raise InputError(
            f"{name} is in BRAINS's format and promises {shape[0]} epochs of wavelength, flux "
            f"and error, but it has {len(times)} epochs and {len(table.columns)} columns. "
            "Correct the first line, or check whether the file was cut short."
        )
    sizes = np.diff(np.searchsorted(table.lines, [*times, len(lines) + 1]))
    for number, size in zip(times, sizes, strict=True):
        if size != shape[1]:
            raise InputError(
                f"{name}, line {number}: this epoch has {size} bins, but the first line promises "
                f"{shape[1]}. Put all epochs on one grid, and mask absent bins by a negative error."
            )
    time = np.repeat(np.array(list(times.values()), dtype=float), sizes)
    columns = RawColumn.from_numbers("#", "", time), *table.columns[:3]
    return replace(table, columns=columns, blocks=np.repeat(list(times), sizes), packed=True)
