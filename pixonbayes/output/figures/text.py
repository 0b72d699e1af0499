"""Words and numbers on figures: axis labels, titles, legends and names from files."""

from collections.abc import Mapping
from textwrap import wrap
from typing import Any

from pixonbayes._runtime.messages import excerpt
from pixonbayes.output.figures import Axes, Axis, Figure
from pixonbayes.output.figures.style import setting
from pixonbayes.output.quantities import power_of, ten_to

# A label that is too long for its axis shrinks, but to no less than this share of its size.
_SMALLEST = 0.7


def short_name(name: str, length: int = 32) -> str:
    """Return a name on one line, less its middle if it is long.

    Show it as plain text, since it may hold dollar signs.
    """
    name = excerpt(name, len(name))
    return name if len(name) <= length else f"{name[: length // 2]}…{name[1 - length // 2 :]}"


def title(axes: Axes, words: str, *, maths: bool = False) -> None:
    """Title a panel. The words are plain text unless they hold our own `maths`."""
    place, size = setting("axes.titlelocation"), setting("axes.titlesize")
    axes.set_title(words, loc=place, size=size, parse_math=maths)


def label_axis(axis: Axis, name: str, unit: str, room: int, *, in_full: bool = False) -> None:
    """Label an axis that has its data, moving any common power of ten in with the unit."""
    from matplotlib.font_manager import FontProperties

    power = 0
    if axis.get_scale() == "linear":
        power = 0 if in_full else power_of(axis.get_view_interval())
        count_in(axis, power)
    words = with_unit(name, unit, power, room)
    axis.set_label_text(words, parse_math=True)
    if "$" not in words and (longest := max(map(len, words.splitlines()))) > room:
        size = FontProperties(size=setting("axes.labelsize")).get_size_in_points()
        axis.label.set_fontsize(size * max(room / longest, _SMALLEST))


def count_in(axis: Axis, power: int) -> None:
    """Write the ticks in units of 10^power, which the label must name."""
    from matplotlib.ticker import ScalarFormatter

    formatter = ScalarFormatter(useOffset=False)
    formatter.set_usetex(False)
    formatter.set_scientific(power != 0)
    formatter.set_powerlimits((power, power))
    axis.set_major_formatter(formatter)
    axis.get_offset_text().set_visible(False)


def with_unit(name: str, unit: str, power: int, room: int) -> str:
    """Return a label whose lines have `room` for so many characters."""
    first, *rest = unit.split(" ")
    if power:
        first = f"{ten_to(power)} {first}".strip()
    if not (unit := " ".join([first, *rest])):
        return name
    if len(name) + len(unit) + 3 <= room:
        return f"{name} ({unit})"
    # Mathematics cannot be broken across lines.
    if "$" in unit:
        return f"{name}\n({unit})"
    # A power of ten stays with the word that follows it.
    tied = " ".join([first.replace(" ", "\0"), *rest])
    lines = wrap(f"({tied})", room, break_long_words=False, break_on_hyphens=False)
    return "\n".join([name, *lines]).replace("\0", " ")


def legend(
    owner: "Axes | Figure", entries: Mapping[str, Any], *, maths: bool = False, **options: Any
) -> None:
    """Add a legend of handles by label. Labels are plain text unless they hold our own `maths`."""
    # Matplotlib may drop a label that starts with an underscore, so the words go in afterwards.
    names = ("fontsize", "frameon", "columnspacing", "handletextpad")
    options = {name: setting(f"legend.{name}") for name in names} | options
    box = owner.legend(list(entries.values()), ["entry"] * len(entries), **options)
    for text, label in zip(box.get_texts(), entries, strict=True):
        text.set(text=label, parse_math=maths)
