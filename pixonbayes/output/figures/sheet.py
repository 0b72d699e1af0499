"""What every figure is drawn on. It alone applies the user's `Look` and the result's cautions."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, TypedDict, cast

from pixonbayes._runtime.messages import InputError
from pixonbayes._runtime.options import Option, check_names
from pixonbayes.output.figures import Axes, Axis, Figure, text
from pixonbayes.output.figures.style import ACCENT, FONT, on_ground, setting

# Dark enough to stay black in a grey print.
_CAUTION = "#9c2a00"
# What an axis can show, with its unit. {line} and {continuum} stand for the fluxes' own.
AXES = {
    "time": "days",
    "lag": "days, {frame} frame",
    "psi": "{line} / {continuum} / {day}",
    "response": "{line} / {continuum}",
    "continuum": "{continuum}",
    "line": "{line}",
    "flux": "{flux}",
    "wavelength": "{wavelength}",
    "velocity": "km/s",
    "r": "",
}
_FLUXES = ("continuum", "line", "flux")
_RANGE = Option("", float, ("LOW", "HIGH"), within=(-math.inf, math.inf), ascending=True)


class Look(TypedDict, total=False):
    """The keywords of every `plot_` method; docs/figures.md describes them."""

    ax: Any
    title: str | None
    units: str | Mapping[str, str] | None
    limits: Mapping[str, tuple[float, float]] | None
    rest_frame: bool


@dataclass(frozen=True)
class About:
    """What a result tells every figure: reasons not to trust it, and what its input said."""

    cautions: list[str] = field(default_factory=list)
    units: Mapping[str, str] = field(default_factory=dict)
    redshift: float | None = None


def take_look(keywords: dict[str, Any]) -> Look:
    """Remove a figure's own keywords from among others, and return them."""
    return cast(Look, {k: keywords.pop(k) for k in Look.__annotations__ if k in keywords})


class Sheet:
    """A figure's function asks it for panels, draws, names their axes, and returns `finish()`.

    Attributes:
        stretch: Lags must come divided by this, and Ψ multiplied by it.
        ax: The user's own panel, in which only the main one is drawn; or None.
    """

    figure: Figure

    def __init__(self, look: Look, about: About) -> None:
        check_names(look, Look.__annotations__)
        self.ax, self.stretch = look.get("ax"), _stretch_of(look, about)
        self.rest_frame = bool(look.get("rest_frame"))
        self._title, self._cautions = look.get("title"), about.cautions
        self._limits, self._units = _limits_of(look), _units_of(look, about)
        self._axes: list[tuple[Axis, str, str, int, str]] = []
        if self.ax is not None:
            if not hasattr(self.ax, "xaxis"):
                raise InputError(f"ax must be one Matplotlib Axes, not {type(self.ax).__name__}.")
            self.figure = self.ax.figure.figure
        self._others = [one for one in self.figure.axes if one is not self.ax] if self.ax else []

    def new_figure(self, width: float, height: float, layout: Any = "constrained") -> Figure:
        """Start a figure that has no one main panel. Its size is in inches, for the house font."""
        from pixonbayes.output.figures.standalone import StandaloneFigure

        if self.ax is not None:
            raise InputError("This figure has several panels, so it takes no ax. Leave that out.")
        scale = setting("font.size") / FONT
        self.figure = StandaloneFigure(figsize=(scale * width, scale * height), layout=layout)
        return self.figure

    def panels(self, width: float, height: float, heights: Sequence[float] = (1,)) -> list[Axes]:
        """Return panels that share their x axis, from the main one down; or else the user's."""
        if self.ax is not None:
            return [self.ax]
        figure = self.new_figure(width, height)
        return list(
            figure.subplots(len(heights), sharex=True, squeeze=False, height_ratios=heights)[:, 0]
        )

    @property
    def heading_lines(self) -> int:
        """How many lines the user's title and the cautions take, above the panels."""
        return len(self._cautions) + len((self._title or "").splitlines())

    def unit(self, quantity: str, room: int = 99) -> str:
        """Return the unit of one of `AXES`; a ratio that needs more `room` is cut."""
        full = _spelt(quantity, self._units, self.rest_frame)
        if quantity not in ("psi", "response") or len(full) <= room:
            return full
        return _spelt(quantity, {"line": "line", "continuum": "cont."}, self.rest_frame)

    def limits(self, quantity: str) -> tuple[float, float] | None:
        """Return the user's limits for a quantity, if there are any."""
        return self._limits.get(quantity)

    def label(self, axis: Axis, quantity: str, name: str, room: int = 60, unit: str = "") -> None:
        """Say what an axis shows, for its limits and its label, which has `room` for characters.

        `unit` is one from a file, for figures whose curves may differ in theirs.
        """
        own = unit.replace("$", r"\$") if quantity not in self._units else ""
        self._axes.append((axis, quantity, name, room, own or self.unit(quantity, 3 * room // 2)))

    def heading(self, axes: Axes, words: str) -> None:
        """Head the figure, unless the user has given a title."""
        if self._title is None:
            text.title(axes, words, maths=True)

    def legend(self, entries: Mapping[str, Any], ncols: int, *, maths: bool = False) -> None:
        if self.ax is None:
            text.legend(self.figure, entries, maths=maths, loc="outside lower center", ncols=ncols)
        else:
            text.legend(self.ax, entries, maths=maths)

    def finish(self) -> Figure:
        from matplotlib.text import Text

        for axis, quantity, name, room, unit in self._axes:
            if limits := self.limits(quantity):
                axis.axes.set(**{"xlim" if axis is axis.axes.xaxis else "ylim": limits})
            text.label_axis(axis, name, unit, room, in_full=quantity in ("time", "wavelength"))
        style = {"color": on_ground(_CAUTION, ACCENT), "weight": "bold", "parse_math": False}
        if self.ax is None:
            self.figure.align_ylabels()
            self._head_figure("\n".join(self._cautions), style)
        else:
            self._head_panel("\n".join(self._cautions), style)
        # LaTeX would stop at a Ψ, a per cent sign or a file's name.
        ours = [one for one in self.figure.axes if one not in self._others]
        for owner in ours if self.ax else [self.figure] * setting("text.usetex"):
            for words in owner.findobj(Text):
                words.set_usetex(False)
        return self.figure

    def _head_figure(self, caution: str, style: dict[str, Any]) -> None:
        from matplotlib.text import Annotation

        size = setting("figure.titlesize")
        if not caution:
            if self._title:
                self.figure.suptitle(self._title, size=size)
            return
        # The layout makes room for one text alone, so the title stands in its blank first lines.
        blank = " \n" * len((self._title or "").splitlines())
        head = self.figure.suptitle(blank + caution, size=size, wrap=True, **style)
        if self._title:
            place: dict[str, Any] = {"xycoords": head, "ha": "center", "va": "top"}
            self.figure.add_artist(Annotation(self._title, (0.5, 1), size=size, **place))

    def _head_panel(self, caution: str, style: dict[str, Any]) -> None:
        axes: Any = self.ax
        if self._title:
            axes.set_title(self._title)
        if caution and (key := axes.get_legend()):
            # The legend finds itself a free place.
            key.set_title(caution, prop={"size": "small"})
            key.get_title().set(**style)
        elif caution:
            ground = {"fc": axes.get_facecolor(), "ec": "none", "alpha": 0.8, "pad": 1}
            place = {"transform": axes.transAxes, "va": "top", "zorder": 6}
            axes.text(0.02, 0.97, caution, size="small", bbox=ground, **place, **style)


def _stretch_of(look: Look, about: About) -> float:
    """Return the factor by which lags are divided: 1 + z in the rest frame, and else 1."""
    if not look.get("rest_frame"):
        return 1.0
    if about.redshift is None:
        raise InputError("The rest frame needs a redshift, and this result has none. Fit with one.")
    return 1 + about.redshift


def _limits_of(look: Look) -> dict[str, tuple[float, float]]:
    limits = look.get("limits") or {}
    if not isinstance(limits, Mapping):
        raise InputError(f"limits cannot be {limits!r}. Name each, as in {{'lag': (0, 20)}}.")
    check_names(limits, AXES)
    return {name: _RANGE.checked(f"limits of {name}", one) for name, one in limits.items()}


def _units_of(look: Look, about: About) -> dict[str, str]:
    """Return the known units. The user's may hold Matplotlib's mathematics; a file's are text."""
    given = look.get("units") or {}
    given = dict.fromkeys(_FLUXES, given) if isinstance(given, str) else given
    if not isinstance(given, Mapping):
        raise InputError(f"units cannot be {given!r}. Give one name, or such as {{'line': 'mJy'}}.")
    check_names(given, (*_FLUXES, "wavelength"))
    read = {name: unit.replace("$", r"\$") for name, unit in about.units.items() if unit}
    return read | {name: str(unit) for name, unit in given.items()}


def _spelt(quantity: str, units: Mapping[str, str], rest_frame: bool) -> str:
    """Return the unit of one of the `AXES`."""
    words = dict.fromkeys((*_FLUXES, "wavelength"), "input units") | dict(units)
    words |= {"frame": "rest" if rest_frame else "observed"}
    words |= {"day": "rest-frame day" if rest_frame else "day"}
    if quantity in ("psi", "response"):
        if units.get("line", 0) == units.get("continuum"):
            return f"per {words['day']}" if quantity == "psi" else ""
        for role in ("line", "continuum"):
            words[role] = re.sub(r"^(.*[ /].*)$", r"[\1]", units.get(role, "")) or f"{role} flux"
    return AXES[quantity].format(**words)
