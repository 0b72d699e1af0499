"""QDP files, in which Swift's light curves come."""

import re

import numpy as np

from pixonbayes._runtime.labels import excerpt
from pixonbayes._runtime.messages import InputError
from pixonbayes.io.cells import parse_cell
from pixonbayes.io.table import Column, Table

# READ SERR gives the listed vectors one error column each, and READ TERR two.
_READ = re.compile(r"\s*READ\s+([ST])E?R?R?((?:[\s,]+\d+)+)", re.IGNORECASE)
_TIME_HEADING = re.compile(r"(time|met|t|[a-z]?jd)\b\s*(?:\((\w+)\))?", re.IGNORECASE)
# The name of the column that holds the comment above each row's block.
BLOCK = "QDP block"


def parse_qdp(lines: list[str], name: str) -> Table | None:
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
        Column.from_cells(*heading, cells)
        for heading, cells in zip(names, zip(*rows, strict=True), strict=True)
    )
    return Table(
        name, tuple(columns), lines=np.array(numbers), preamble=tuple(lines[: numbers[0] - 1])
    )
