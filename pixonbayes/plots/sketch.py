"""A figure that is ready to be drawn, in this process or another."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from pixonbayes.plots import text
from pixonbayes.plots.files import to_png
from pixonbayes.plots.style import house_style, new_figure

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# One of this package's functions, with its values filled in.
Drawing = Callable[[], "Figure"]


@dataclass(frozen=True)
class Sketch:
    """A drawing with any cautions to head it. A worker needs nothing of the fit to draw it."""

    drawing: Drawing
    cautions: Sequence[str]

    def draw(self) -> "Figure":
        with house_style():
            figure = self.drawing()
            text.caution(figure, self.cautions)
        return figure

    def png(self) -> bytes:
        return to_png(self.draw())


def rehearse() -> None:
    """Draw a small figure, which loads Matplotlib, its fonts and its parser of mathematics."""
    with house_style():
        figure = new_figure(2, 2)
        axes = figure.subplots()
        axes.contourf([[0, 1], [1, 2]])
        axes.set_title("$1.0^{+0.1}_{-0.1}$")
        to_png(figure)
