"""MICA2's and JAVELIN's files, which pack several curves behind their row counts."""

import re
from dataclasses import replace

import numpy as np

from pixonbayes._runtime.messages import InputError
from pixonbayes.io.table import Table
from pixonbayes.io.text.delimited import parse_text_table
from pixonbayes.io.text.dialects import content_lines, opening_comments

_COUNT = re.compile(r"\d{1,9}")
_MICA_COUNTS = re.compile(r"\d{1,9}(\s*:\s*\d{1,9})+")


def parse_packed(lines: list[str], name: str) -> Table | None:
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
