"""Words and numbers on figures: axis labels, legends, names from files and cautions."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from pixonbayes._plumbing.labels import excerpt
from pixonbayes.plots.values import Estimate

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis
    from matplotlib.figure import Figure

LAG = "Lag (days, observed frame)"
CENTROID = "Centroid lag (days, observed frame)"
TIME = "Time (days)"
VELOCITY = "Velocity (km/s)"
PSI_UNIT = "line flux / continuum flux / day"

# Numbers whose power of ten lies in this range are short enough to write out.
_WRITTEN_OUT = range(-3, 5)
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
# Dark enough to stay black in a grey print.
_CAUTION = "#9c2a00"


def short_name(name: str, length: int = 32) -> str:
    """Return a name on one line, less its leading folders if it is long.

    Show it with `parse_math=False`, since it may hold dollar signs.
    """
    name = excerpt(name, len(name))
    if len(name) <= length:
        return name
    tail = name[1 - length :]
    folder = re.search(r"[/\\].", tail)
    return "…" + (tail[folder.start() :] if folder else tail)


def label_axis(axis: Axis, name: str, unit: str = "", *, separator: str = "\n") -> None:
    """Label an axis that has its data, moving any common power of ten in with the unit."""
    from matplotlib.ticker import ScalarFormatter

    power = _power(axis.get_view_interval())
    formatter = ScalarFormatter(useOffset=False)
    formatter.set_scientific(power != 0)
    formatter.set_powerlimits((power, power))
    axis.set_major_formatter(formatter)
    axis.get_offset_text().set_visible(False)
    unit = f"{_ten_to(power)} {unit}".strip() if power else unit
    axis.set_label_text(f"{name}{separator}({unit})" if unit else name)


def interval_text(estimate: Estimate, limits: Iterable[float] | None = None) -> str:
    """Return mathtext for the median and its 68% interval, to two digits of the error.

    Given the `limits` of an axis, it takes the same power of ten as that axis's label.
    """
    value = estimate.value
    lower, upper = estimate.bounds.get("lower68"), estimate.bounds.get("upper68")
    power = _power((value, lower or 0, upper or 0) if limits is None else limits)
    scale, factor = 10.0**power, rf"\times10^{{{power}}}" if power else ""
    if lower is None or upper is None or math.isclose(lower, upper):
        return f"${value / scale:.4g}{factor}$"
    below, above = (value - lower) / scale, (upper - value) / scale
    # One error may be next to nothing, as when draws pile at a bound; it must not set the digits.
    error = max(min(below, above), max(below, above) / 10)
    digits = max(0, 1 - math.floor(math.log10(error)))
    errors = f"^{{+{above:.{digits}f}}}_{{-{below:.{digits}f}}}"
    return f"${value / scale:.{digits}f}{errors}{factor}$"


def legend(
    owner: Axes | Figure, entries: Mapping[str, Any], *, maths: bool = False, **options: Any
) -> None:
    """Add a legend of handles by label. Labels are plain text unless they hold our own `maths`."""
    # Matplotlib may drop a label that starts with an underscore, so the words go in afterwards.
    box = owner.legend(list(entries.values()), ["entry"] * len(entries), **options)
    for text, label in zip(box.get_texts(), entries, strict=True):
        text.set(text=label, parse_math=maths)


def caution(figure: Figure, lines: Sequence[str]) -> None:
    """Head a figure with any reasons not to trust it."""
    if lines:
        style: dict[str, Any] = {"color": _CAUTION, "weight": "bold", "size": 8.5}
        figure.suptitle("\n".join(lines), parse_math=False, wrap=True, **style)


def some_of(labels: Sequence[str], among: int) -> str:
    """Name some of several fits, or count them if the names would not fit."""
    names = ", ".join(short_name(label, 20) for label in labels)
    return names if len(names) <= 40 else f"{len(labels)} of {among} fits"


def _power(values: Iterable[float]) -> int:
    size = max(map(abs, values))
    power = math.floor(math.log10(size)) if 0 < size < math.inf else 0
    return 0 if power in _WRITTEN_OUT else power


def _ten_to(power: int) -> str:
    return "10" + str(power).translate(_SUPERSCRIPTS)
