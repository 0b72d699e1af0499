"""Text files that hold their rows in blocks: packed curves, and runs headed by comments."""

import re

import numpy as np

from pixonbayes._runtime.arrays import Array
from pixonbayes._runtime.messages import InputError
from pixonbayes.io.text.dialects import comment_text

_COUNTED_HEADING = re.compile(r"(.*\S)\s(\d{1,9})")
# Shorter runs, on average, are a file's spacing and not its structure.
_MIN_MEAN_BLOCK = 3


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
    return next((text for line in reversed(lines) if (text := comment_text(line))), "")
