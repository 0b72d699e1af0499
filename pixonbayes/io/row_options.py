"""What the cells in a row of a batch's table mean as options."""

import math
import re
from collections.abc import Mapping
from typing import Any

from pixonbayes._runtime.labels import excerpt
from pixonbayes._runtime.messages import InputError
from pixonbayes._runtime.options import Option
from pixonbayes.io.cells import parse_cell
from pixonbayes.io.reader import READING

LAG_ENDS = ("lag_low", "lag_high")
_TRUTHS = dict.fromkeys(["true", "yes", "t", "y", "1", "1.0"], True) | dict.fromkeys(
    ["false", "no", "f", "n", "0", "0.0"], False
)


def options_in(cells: Mapping[str, str], known: Mapping[str, Option]) -> dict[str, Any]:
    """Return the checked options that these cells set, with those for the reader."""
    texts = {key: text for key, text in cells.items() if not _is_blank(key, text, known.get(key))}
    if ends := [texts.pop(column) for column in LAG_ENDS if column in texts]:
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
