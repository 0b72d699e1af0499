"""The table of a batch or a relation: one object a row, with its files and options."""

import math
import re
from collections import Counter
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from difflib import SequenceMatcher
from functools import partial
from pathlib import Path
from typing import Any

from pixonbayes._runtime.folders import user_path
from pixonbayes._runtime.messages import InputError, excerpt, listing
from pixonbayes._runtime.options import Option
from pixonbayes.data.light_curve import LightCurve
from pixonbayes.data.reading import MAX_ROWS
from pixonbayes.io.formats.delimited import parse_headed_table
from pixonbayes.io.reader import READING, load_table, located, read_light_curves
from pixonbayes.io.table import RawTable, decimal_mark, parse_cell

_FILES = ("continuum", "line")
_LAG_ENDS = ("lag_low", "lag_high")
_TRUTHS = dict.fromkeys(["true", "yes", "t", "y", "1", "1.0"], True) | dict.fromkeys(
    ["false", "no", "f", "n", "0", "0.0"], False
)
_SYNONYMS = {"object": "name", "id": "name"}
# A shorter name than the first is too like other words to be misspelt; the second bears two slips.
_SHORTEST_MISSPELT, _LONG_NAME = 4, 8
# Common in catalogues, and one letter from an option.
_NO_SLIPS = ("magnitude", "link")
_PLAIN_NUMBER = re.compile(r"[-+]?(0|[1-9][0-9]{0,30})?(\.[0-9]*)?([eE][-+]?[0-9]+)?")
# How a masked or absent cell of a binary table comes out as text.
_MASKED = ("nan", "--", "None", "<NA>")


@dataclass(frozen=True)
class ObjectRow:
    """One row. Its cells are interpreted only on request, so that a bad one spoils no other row.

    `cells` holds the files and options that are filled in, and `others` every other column.
    """

    name: str
    table: Path
    place: str
    cells: Mapping[str, str]
    surplus: str
    others: Mapping[str, str]

    @property
    def catalogue(self) -> dict[str, Any]:
        """Any redshift and the other columns, as numbers or text, by their headings as written."""
        cells = {name: text for name, text in self.cells.items() if name == "redshift"}
        return {heading: _copied(text) for heading, text in (cells | dict(self.others)).items()}

    def number(self, column: str) -> float | None:
        """Return the number in any column; None if the cell is empty."""
        cells = {**self.cells, **{spelt(heading): text for heading, text in self.others.items()}}
        number = parse_cell(text := cells.get(spelt(column)) or "nan")
        if number is None or math.isinf(number):
            raise self.refusal(f"{column} cannot be '{excerpt(text)}'. Give a number.")
        return None if math.isnan(number) else number

    def refusal(self, reason: object) -> InputError:
        return InputError(f"{self.table}, {self.place}: {reason}")

    def options(self, known: Mapping[str, Option]) -> dict[str, Any]:
        """Return the checked options that this row sets, with those for the reader."""
        try:
            if self.surplus:
                raise InputError(
                    f"the cell '{excerpt(self.surplus)}' is under no heading. Remove it, or put "
                    "quotes around a cell that holds the delimiter."
                )
            if absent := [role for role in _FILES if role not in self.cells]:
                raise InputError(f"the {absent[0]} cell is empty. Give the path of a light curve.")
            return options_in({k: v for k, v in self.cells.items() if k not in _FILES}, known)
        except InputError as error:
            raise self.refusal(error) from None

    def curves(self, options: Mapping[str, Any]) -> list[LightCurve]:
        """Read the continuum and the line, named as in the table wherever that is read from."""
        reading = {name: options[name] for name in (*READING, "calibrate") if name in options}
        cells = [self.cells[role] for role in _FILES]
        paths = [str(self.table.parent / user_path(cell)) for cell in cells]
        curves = []
        for cell, path, curve in zip(
            cells, paths, read_light_curves(paths, **reading), strict=True
        ):
            notices = [replace(n, message=n.message.replace(path, cell, 1)) for n in curve.notices]
            curves.append(curve._replace(name=cell, notices=notices))
        return curves


def read_object_table(
    path: Path, known: Mapping[str, Option], wanted: Collection[str] = ()
) -> list[ObjectRow]:
    """Return the rows, with distinct names.

    `known` holds the options that a column may set, and `wanted` columns that must be there.
    """
    file, name, selectors = located(path, "")
    parse = partial(parse_headed_table, is_header=_is_header)
    table, unused = load_table(file, name, selectors, parse, MAX_ROWS)
    if unused:
        raise InputError(f"{name}: the file has no sheet or extension '{excerpt(unused[0])}'.")
    try:
        header, others = _header([column.name for column in table.columns], known, wanted)
    except InputError as error:
        is_text = table.columns and table.lines is not None
        raise InputError(
            f"{name}{f', line {len(table.preamble) + 1}' * bool(is_text)}: {error}"
        ) from None
    entries = []
    for row, cells in enumerate(zip(*_texts(table, [*others, "redshift"]), strict=True)):
        filled = {column: cell for column, cell in zip(header, cells, strict=True) if cell}
        label, surplus = filled.pop("name", ""), filled.pop("", "")
        own = {written: filled.pop(column, "") for column, written in others.items()}
        entries.append(ObjectRow(label, Path(file), table.place(row), filled, surplus, own))
    if not entries:
        raise InputError(f"{name} has a header but no objects. Add a row for each.")
    return _named(entries)


def _is_header(cells: list[str]) -> bool:
    """Tell whether a line names both files' columns, or one of them and a slip for the other."""
    names = set(map(spelt, filter(None, cells)))
    return bool(names & set(_FILES)) and all(
        any(name == role or _is_slip(name, role) for name in names if name) for role in _FILES
    )


def _texts(table: RawTable, copied: Collection[str]) -> list[list[str]]:
    """Return each column's cells as text. In those `copied`, decimal commas become points."""
    columns = [
        list(one.cells or (repr(number).removesuffix(".0") for number in one.numbers.tolist()))
        for one in table.columns
    ]
    if table.lines is None or not all(one.cells for one in table.columns):
        return [["" if cell in _MASKED else cell for cell in cells] for cells in columns]
    if not any(decimal_mark(cell) == "." for cells in columns for cell in cells):
        for column, cells in zip(table.columns, columns, strict=True):
            if column.is_numeric and spelt(column.name) in copied:
                cells[:] = [re.sub(r"^([-+]?\d*),(?=\d+([eE]\S+)?$)", r"\1.", one) for one in cells]
    return columns


def spelt(heading: str) -> str:
    """Return a heading without the differences that do not count."""
    return re.sub(r"[-\s]+", "_", heading.lower().lstrip("-"))


def _header(
    cells: list[str], known: Mapping[str, Option], wanted: Collection[str]
) -> tuple[list[str], dict[str, str]]:
    """Return each column's name; and for those that set nothing, their headings as written."""
    header = [spelt(cell) for cell in cells]
    header = [_SYNONYMS.get(column, column) for column in header]
    columns = Counter(filter(None, header))
    negations = [f"no_{name}" for name, option in known.items() if option.kind is bool]
    valid = ["name", *_FILES, *known, *negations, *_LAG_ENDS, *READING]
    others = {
        one: cell for one, cell in zip(header, cells, strict=True) if one and one not in valid
    }
    for column in others if columns.keys() & _FILES else ():
        meant = [name for name in valid if name not in columns and _is_slip(column, name)]
        if meant and column not in map(spelt, wanted):
            raise InputError(
                f"'{excerpt(column)}' is not an option. Did you mean {meant[0]}? If it is a "
                f"column of your catalogue, rename it, as catalogue_{excerpt(column)}."
            )
    if absent := [role for role in _FILES if role not in columns]:
        raise InputError(
            f"there is no column '{absent[0]}'. Start with a header such as name,continuum,line."
        )
    if absent := [column for column in wanted if spelt(column) not in columns]:
        raise InputError(
            f"there is no column '{excerpt(absent[0])}'. The table has {listing(cells)}."
        )
    if repeated := [column for column, count in columns.items() if count > 1]:
        raise InputError(f"two columns give the {excerpt(repeated[0])}. Remove one.")
    return header, others


def _is_slip(column: str, name: str) -> bool:
    """Whether the column is the name but for one letter, or two if it is long, or for its _."""
    if column.replace("_", "") == name.replace("_", ""):
        return True
    allowed = (len(name) >= _SHORTEST_MISSPELT) + (len(name) >= _LONG_NAME)
    if column in _NO_SLIPS or column[0] != name[0] or abs(len(column) - len(name)) > allowed:
        return False
    shared = sum(block.size for block in SequenceMatcher(None, column, name).get_matching_blocks())
    # A digit makes another quantity, as in line2.
    return max(len(column), len(name)) - shared <= allowed and not column[-1].isdigit()


def _copied(text: str) -> Any:
    """Return a cell as a number if it plainly is one, and not a label such as 0012."""
    number = parse_cell(text) if _PLAIN_NUMBER.fullmatch(text) else None
    if number is None or not math.isfinite(number):
        return text or None
    return int(text) if text.lstrip("+-").isdecimal() else number


def _named(entries: list[ObjectRow]) -> list[ObjectRow]:
    """Refuse a repeated name, and name the other rows after their lines' files."""
    taken: dict[str, str] = {}
    for entry in entries:
        if entry.name and taken.setdefault(entry.name, entry.place) != entry.place:
            raise InputError(
                f"{entry.table}, {entry.place}: the name '{excerpt(entry.name)}' is "
                f"also on {taken[entry.name]}. Give each row its own."
            )
    repeats: Counter[str] = Counter()

    def invented(entry: ObjectRow) -> str:
        name = stem = re.sub(r"\.[A-Za-z]\w*(?=@|$)", "", entry.cells.get("line", "")) or "unnamed"
        while name in taken:
            repeats[stem] += 1
            name = f"{stem}-{repeats[stem] + 1}"
        taken[name] = entry.place
        return name

    return [entry if entry.name else replace(entry, name=invented(entry)) for entry in entries]


def options_in(cells: Mapping[str, str], known: Mapping[str, Option]) -> dict[str, Any]:
    """Return the checked options that these cells set, with those for the reader."""
    texts = {key: text for key, text in cells.items() if not _is_blank(key, text, known.get(key))}
    if ends := [texts.pop(column) for column in _LAG_ENDS if column in texts]:
        if len(ends) < 2 or "lags" in texts:
            raise InputError("give both lag_low and lag_high, or else lags alone.")
        texts["lags"] = " ".join(ends)
    options: dict[str, Any] = {}
    for column, text in texts.items():
        name = column.removeprefix("no_")
        if name in options:
            raise InputError(f"{name} and no_{name} are both given. Leave one empty.")
        if name == "columns":
            options[name] = _parts(text)
        elif name == "format":
            options[name] = excerpt(text)
        elif name in READING or known[name].kind is bool:
            if text.lower() not in _TRUTHS:
                raise InputError(f"{column} cannot be '{excerpt(text)}'. Give true or false.")
            options[name] = _TRUTHS[text.lower()] == (name == column)
        else:
            options[name] = known[name].checked(name, _value(text, known[name]))
    return options


def _is_blank(column: str, text: str, option: Option | None) -> bool:
    """Programs write NA, NaN or None for an empty cell, but an option may have the choice none."""
    if option and text.lower() in option.choices:
        if text == "None":
            raise InputError(
                f"{column} is None, which could mean no value. Write none, or nothing."
            )
        return False
    number = parse_cell(text)
    return number is not None and math.isnan(number)


def _parts(text: str) -> list[str]:
    """Divide "0 60", "(0, 60)" or "0,60". Beside spaces, a comma within a number is decimal."""
    text = text.strip("()[] ")
    return re.split(r"\s*[,;]?\s+" if " " in text else "[,;]", text)


def _value(text: str, option: Option) -> Any:
    """Return what a cell means; text that means nothing is left for the option to refuse."""
    if option.kind is str:
        return excerpt(text).lower().replace("_", "-") if option.choices else text
    if len(option.values) > 1:
        return [_number(part) for part in _parts(text)]
    return _number(text)


def _number(text: str) -> Any:
    number = parse_cell(text)
    if number is None:
        return excerpt(text)
    if not number.is_integer():
        return number
    # A long seed would lose digits as a float; pandas writes 3 as 3.0 in a column with gaps.
    return int(text) if text.isdecimal() else int(number)
