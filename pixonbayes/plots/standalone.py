"""The kind of figure that users are given."""

from io import BytesIO
from typing import Any

from matplotlib.backend_bases import RendererBase
from matplotlib.figure import Figure

from pixonbayes.plots.style import rendering


class StandaloneFigure(Figure):
    """A figure that pyplot does not know of, and that never calls LaTeX."""

    def draw(self, renderer: RendererBase) -> None:
        with rendering():
            super().draw(renderer)

    def savefig(self, *args: Any, **options: Any) -> None:
        with rendering():
            super().savefig(*args, **options)

    def _repr_png_(self) -> bytes:
        """Notebooks learn to show figures only once pyplot has started, so offer the image."""
        image = BytesIO()
        self.savefig(image, format="png")
        return image.getvalue()
