"""What every figure is drawn on. It alone applies the user's `Look` and the result's cautions."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from pixonbayes._runtime.messages import InputError
from pixonbayes._runtime.options import check_names
from pixonbayes.output.figures import text
from pixonbayes.output.figures.look import About, Look, limits_of, spelt, stretch_of, units_of
from pixonbayes.output.figures.style import ACCENT, FONT, on_ground, setting

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis
    from matplotlib.figure import Figure

# Dark enough to stay black in a grey print.
_CAUTION = "#9c2a00"


class Sheet:
    """A function of `plots` asks it for panels, draws, names their axes, and returns `finish()`.

    Attributes:
        stretch: Lags must come divided by this, and Ψ multiplied by it.
        ax: The user's own panel, in which only the main one is drawn; or None.
    """

    figure: Figure

    def __init__(self, look: Look, about: About) -> None:
        check_names(look, Look.__annotations__)
        self.ax, self.stretch = look.get("ax"), stretch_of(look, about)
        self.rest_frame = bool(look.get("rest_frame"))
        self._title, self._cautions = look.get("title"), about.cautions
        self._limits, self._units = limits_of(look), units_of(look, about)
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

    def unit(self, quantity: str, room: int = 99) -> str:
        """Return the unit of one of `look.QUANTITIES`; a ratio that needs more `room` is cut."""
        full = spelt(quantity, self._units, self.rest_frame)
        if quantity not in ("psi", "response") or len(full) <= room:
            return full
        return spelt(quantity, {"line": "line", "continuum": "cont."}, self.rest_frame)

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
        for owner in ours if self.ax else [self.figure]:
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
