"""BRAINS's format for spectra: "# epochs bins", then "# time" above each epoch's rows."""

import re

import numpy as np

from pixonbayes._runtime.arrays import Array
from pixonbayes._runtime.messages import InputError
from pixonbayes.io.cells import is_value, parse_cell
from pixonbayes.io.text.delimited import parse_text_table
from pixonbayes.io.text.dialects import comment_text, opening_comments

_SHAPE = re.compile(r"(\d{1,9})\s+(\d{1,9})")


def brains_shape(lines: list[str]) -> tuple[int, int] | None:
    """Return the numbers of epochs and bins that a BRAINS file states, or None for others."""
    comments = opening_comments(lines)
    shape = next(filter(None, map(_SHAPE.fullmatch, comments)), None)
    return (int(shape[1]), int(shape[2])) if shape and is_value(comments[-1]) else None


def parse_brains(lines: list[str], name: str) -> tuple[Array, Array, Array, Array] | None:
    """Return time, then wavelength, flux and error by epoch and bin; None for other files."""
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
    wavelength, flux, error = (table.numbers(c).reshape(shape) for c in table.columns[:3])
    return np.array(list(times.values()), dtype=float), wavelength, flux, error
