"""IPAC tables, which IRSA serves: lines of names, types, units and nulls between bars."""

from itertools import pairwise, takewhile

import numpy as np

from pixonbayes._runtime.messages import InputError
from pixonbayes.io.table import Column, Table, check_size


def parse_ipac(lines: list[str], name: str) -> Table | None:
    """Return an IPAC table, or None for any other text."""
    content = [
        (number, line)
        for number, line in enumerate(lines, start=1)
        if line.strip() and not line.startswith(("\\", "#"))
    ]
    head = [line.rstrip() for _, line in takewhile(lambda one: one[1].startswith("|"), content)]
    body = content[len(head) :]
    # Markdown's tables and their kin have bars in the rows too.
    if not 1 <= len(head) <= 4 or not body or "|" in body[0][1]:
        return None
    headings, _, units, nulls = (
        [cell.strip(" -") if row < 3 else cell.strip() for cell in line.strip("|").split("|")]
        for row, line in enumerate(head + [""] * (4 - len(head)))
    )
    check_size(len(body), len(headings), name)
    bars = [index for index, character in enumerate(head[0]) if character == "|"]
    rows = [_cells(line, bars, len(headings), f"{name}, line {number}") for number, line in body]
    blank = [""] * len(headings)
    columns = tuple(
        Column.from_cells(heading, unit, ["" if cell == null else cell for cell in cells])
        for heading, unit, null, *cells in zip(
            headings, units + blank, nulls + blank, *rows, strict=False
        )
    )
    return Table(name, columns, lines=np.array([number for number, _ in body]))


def _cells(line: str, bars: list[int], count: int, place: str) -> list[str]:
    """Divide a row under the bars, or at its spaces if it has been moved from under them."""
    if len(bars) == count + 1 and not any(line[bar : bar + 1].strip() for bar in bars):
        return [line[start:stop].strip() for start, stop in pairwise(bars)]
    if len(cells := line.split()) != count:
        raise InputError(
            f"{place} has {len(cells)} values for {count} columns, and they are not between the "
            "bars of the header. Write null for a missing value."
        )
    return cells
