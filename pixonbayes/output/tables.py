"""Tables of quantities: laid out for reading, as plain text, as Astropy holds them, and as CSV."""

import csv
import io
import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from pixonbayes._runtime.messages import Notice, csv_text, excerpt
from pixonbayes.output.quantities import QUANTILES, Interval, Reported

_MARK = "†"
# The columns that Astropy's table adds for a quantity, by their suffix, with their meaning.
_LIMIT = "is_upper_limit"
_SUFFIXES = {"": "", "error": ": its 1 sigma error", _LIMIT: ": quote only its upper end"} | {
    bound: f": the {bound[:5]} end of its {bound[5:]}% interval"
    for bound in QUANTILES
    if bound != "median"
}
# A printout may go to a file whose encoding lacks our signs, so they are spelt out there.
_IN_ASCII = {
    "km s⁻¹": "km/s", "M☉": "Msun", "χ²": "chi2", "τ₀": "tau0", "log₁₀": "log10", "Ψ": "Psi",
    "σ": "sigma", "±": "+/-", "−": "-", "×": "x",
}  # fmt: skip


@dataclass(frozen=True)
class TableRow:
    """Quantities, with the `name` of what they describe and the codes of the `doubts` on its lag.

    None leaves the column of names, or of doubts, out of the table.
    """

    quantities: Sequence[Reported]
    name: str | None = None
    doubts: Sequence[str] | None = None

    def get(self, name: str) -> Any:
        """Return the value of a quantity, or None."""
        return next((one.value for one in self.quantities if one.name == name), None)

    def doubting(self, doubts: Iterable[str]) -> "TableRow":
        """Return the row with further doubts."""
        return replace(self, doubts=list(dict.fromkeys([*(self.doubts or ()), *doubts])))


@dataclass(frozen=True)
class ResultTable:
    """Rows, with a `caption` above them and `notes` below."""

    caption: str
    rows: Sequence[TableRow]
    notes: Sequence[str] = ()

    def columns(self) -> list[list[Reported]]:
        """Return each quantity in every row. One that no row has a value for is left out."""
        rows = [
            {one.name: one for one in (Reported("name", "Name", row.name), *row.quantities)}
            for row in self.rows
        ]
        blank = {k: replace(one, value=None) for row in rows for k, one in row.items()}
        columns = [[row.get(name, blank[name]) for row in rows] for name in blank]
        codes = (None if row.doubts is None else " ".join(row.doubts) for row in self.rows)
        columns.append([Reported("doubts", "Doubts", one) for one in codes])
        return [column for column in columns if any(one.value is not None for one in column)]


def doubts_of(warnings: Iterable[Notice]) -> list[str]:
    """Return the codes of the doubts, for a row."""
    return list(dict.fromkeys(one.code for one in warnings if one.severity == "doubt"))


class Layout(NamedTuple):
    """A table as the page and the LaTeX show it.

    `headings` pairs each column's words with its unit, and `rows` pair each quantity with whether
    it is marked as doubtful.
    """

    caption: str
    headings: list[tuple[str, str]]
    rows: list[list[tuple[Reported, bool]]]
    notes: list[str]


def layout_of(table: ResultTable, *, listed: bool = False) -> Layout:
    """Lay out the main columns. A lone row, unless it must stay `listed`, is turned on its side,
    where there is room for all its quantities."""
    single = len(table.rows) == 1 and not listed
    columns = _shown(table, single)
    headings = [(column[0].label, column[0].shown_unit) for column in columns]
    rows = [
        [(one, bool(row.doubts and one.of_lag and one.rounded)) for one in cells]
        for row, cells in zip(table.rows, zip(*columns, strict=True), strict=True)
    ]
    shown = [one for column in columns for one in column]
    sampled = {one.value.median is not None for one in shown if isinstance(one.value, Interval)}
    meanings = {
        "Values with upper and lower errors are medians, with their central 68% intervals.": (
            True in sampled
        ),
        "Lags and masses with no errors are best fits.": False in sampled,
        **dict.fromkeys(table.notes, True),
        "A limit is the upper end of a 95% interval whose lower end is not resolved.": any(
            one.limit for one in shown
        ),
        f"{_MARK} In doubt, for the reasons given under Doubts.": any(
            marked for row in rows for _, marked in row
        ),
    }
    if single:
        rows = [[(Reported("", "", one.heading), False), (one, marked)] for one, marked in rows[0]]
        headings = [("Quantity", ""), ("Value", "")]
    return Layout(table.caption, headings, rows, [note for note in meanings if meanings[note]])


def as_text(table: ResultTable) -> str:
    """Lay out the same columns for a terminal. A lone row also gets its 95% intervals."""
    columns = _shown(table, len(table.rows) == 1)
    if len(table.rows) > 1:
        rows = [[column[0].heading for column in columns]]
        rows += [[excerpt(str(one), 80) for one in row] for row in zip(*columns, strict=True)]
        return aligned([[in_ascii(cell) for cell in row] for row in rows])
    own = [one for (one,) in columns if one.name not in ("name", "doubts")]
    rows = [[one.heading, str(one), one.wide_interval] for one in own]
    if any(row[-1] for row in rows):
        rows.insert(0, ["", "median, 68% errors", "95% interval"])
    return aligned([[in_ascii(cell) for cell in row] for row in rows])


def aligned(rows: Sequence[Sequence[str]]) -> str:
    """Lay out cells, with the first column to the left and the others to the right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join(
        "  ".join([first.ljust(widths[0]), *map(str.rjust, rest, widths[1:])]).rstrip()
        for first, *rest in rows
    )


def in_ascii(words: str) -> str:
    """Spell out our own signs, and write a power of ten as in 6.5e7."""
    words = re.sub(
        " × 10([⁻⁰¹²³⁴⁵⁶⁷⁸⁹]+)", lambda m: f"e{unicodedata.normalize('NFKC', m[1])}", words
    )
    return re.sub("|".join(_IN_ASCII), lambda sign: _IN_ASCII[sign[0]], words)


def to_astropy(table: ResultTable) -> Any:
    """Return every number in full, with its unit. Bounds get columns such as NAME_lower68."""
    from astropy.table import Column, MaskedColumn, Table

    made = Table(meta={"caption": table.caption, "notes": list(table.notes)})
    for column in table.columns():
        first, cells = column[0], [_by_suffix(one) for one in column]
        for suffix in dict.fromkeys(suffix for cell in cells for suffix in cell):
            values = [cell.get(suffix, False if suffix == _LIMIT else None) for cell in cells]
            blank = type(next(one for one in values if one is not None))()
            filled = np.array([blank if one is None else one for one in values])
            about = {
                "unit": (suffix != _LIMIT and first.astropy_unit) or None,
                "description": first.label + _SUFFIXES[suffix],
            }
            missing = [one is None for one in values]
            made[f"{first.name}_{suffix}" if suffix else first.name] = (
                MaskedColumn(filled, mask=missing, **about)
                if any(missing)
                else Column(filled, **about)
            )
    return made


def to_ecsv(table: ResultTable) -> str:
    text = io.StringIO()
    to_astropy(table).write(text, format="ascii.ecsv")
    lines = text.getvalue().replace("\r\n", "\n").split("\n")
    header = next(n for n, line in enumerate(lines) if not line.startswith("#"))
    # A row whose name starts with # would be read back as a comment.
    rows = (re.sub(r"^#\S*", r'"\g<0>"', line) for line in lines[header:])
    return "\n".join([*lines[:header], *rows])


def _shown(table: ResultTable, with_minor: bool) -> list[list[Reported]]:
    columns = (one for one in table.columns() if with_minor or not one[0].minor)
    return [column for column in columns if any(map(str, column))]


def _by_suffix(one: Reported) -> dict[str, Any]:
    if isinstance(one.value, Interval):
        bounds = {k: v for k, v in one.value.as_dict().items() if k in _SUFFIXES}
        return {"": one.value.value} | bounds | ({_LIMIT: True} if one.limit else {})
    if one.value is None:
        return {}
    return {"": one.value} | ({} if one.error is None else {"error": one.error})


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
