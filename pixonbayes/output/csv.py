"""Results as the rows and columns of CSV files."""

import csv
import io
from collections.abc import Mapping, Sequence
from typing import Any

from pixonbayes._runtime.messages import csv_text


class _Copied(float):
    """A number from the user's own table, such as a coordinate, which keeps all its digits."""


def to_csv(table: Mapping[str, Any]) -> str:
    """Return columns as CSV text with a header. None becomes an empty cell."""

    def cell(value: Any) -> Any:
        if isinstance(value, str):
            return csv_text(value)
        if isinstance(value, _Copied):
            return float(value)
        return f"{value:.10g}" if isinstance(value, float) else value

    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(map(csv_text, table))
    writer.writerows(map(cell, values) for values in zip(*table.values(), strict=True))
    return text.getvalue()


def columns(rows: Sequence[Mapping[str, Any]]) -> dict[str, list[Any]]:
    """Turn rows, which may lack some keys, into columns."""
    names = dict.fromkeys(name for one in sorted(rows, key=len, reverse=True) for name in one)
    return {name: [one.get(name) for one in rows] for name in names}


def rows(table: Mapping[str, Any]) -> list[dict[str, Any]]:
    return [dict(zip(table, one, strict=True)) for one in zip(*table.values(), strict=True)]


def with_catalogue(
    table: Mapping[str, Any], catalogue: Sequence[Mapping[str, Any]]
) -> dict[str, Any]:
    """Add each row's other columns. One whose heading is taken gets `catalogue_` before it."""
    joined = dict(table)
    for heading, values in columns(catalogue).items():
        while heading.lower() in map(str.lower, joined):
            heading = f"catalogue_{heading}"
        joined[heading] = [_Copied(one) if isinstance(one, float) else one for one in values]
    return joined
