"""Values rounded to their errors, as a paper gives them."""

import math
from dataclasses import dataclass

from pixonbayes.output.figures.text import power_of, ten_to
from pixonbayes.output.intervals import Interval
from pixonbayes.output.report.content import Cell, Measured, UpperLimit


@dataclass(frozen=True)
class Rounded:
    """(value, + above, − below) × 10^power. There may be no errors, or one for both sides."""

    value: str
    above: str = ""
    below: str = ""
    power: int = 0

    @property
    def factor(self) -> str:
        return f" × {ten_to(self.power)}" if self.power else ""

    def __str__(self) -> str:
        if self.below:
            words = f"{self.value} (+{self.above}, -{self.below})"
        else:
            words = f"{self.value} ± {self.above}" if self.above else self.value
        return words.replace("-", "−") + self.factor


def value_of(cell: Cell) -> float | None:
    """Return the number in a cell, or None if it holds words or nothing."""
    if isinstance(cell, UpperLimit):
        return cell.interval.upper95
    value = cell.value if isinstance(cell, Interval | Measured) else cell
    if value is None or isinstance(value, str | bool) or not math.isfinite(value):
        return None
    return value


def rounded(cell: Cell, decimals: int | None = None) -> Rounded | None:
    """Round to two figures of the smaller error. An interval's errors are those of its 68%.

    A number with no error gets the given `decimals`, or else four figures.
    """
    if (value := value_of(cell)) is None:
        return None
    if isinstance(cell, UpperLimit):
        return Rounded(f"< {_fixed(value, 1 - _power(value))}")
    errors = []
    if isinstance(cell, Measured):
        errors = [cell.error]
    elif isinstance(cell, Interval) and cell.lower68 is not None and cell.upper68 is not None:
        errors = [cell.upper68 - value, value - cell.lower68]
    if not (all(map(math.isfinite, errors)) and any(errors)):
        errors = []
    if not errors and (decimals is not None or isinstance(value, int)):
        return Rounded(_fixed(value, decimals or 0))
    power = power_of([value, *errors])
    value, *errors = (one / 10.0**power for one in (value, *errors))
    if not errors:
        return Rounded(f"{value:.{max(4, _power(value) + 1)}g}", power=power)
    # One error may be next to nothing, as when draws pile at a bound; it must not set the digits.
    decimals = 1 - _power(float(f"{max(min(errors), max(errors) / 10):.2g}"))
    value_text, *texts = (_fixed(one, decimals) for one in (value, *errors))
    return Rounded(value_text, texts[0], "".join(texts[1:]), power)


def _fixed(value: float, decimals: int) -> str:
    # Adding zero takes the sign off −0.0.
    return f"{round(value, decimals) + 0.0:.{max(decimals, 0)}f}"


def _power(size: float) -> int:
    return math.floor(math.log10(abs(size))) if size else 0
