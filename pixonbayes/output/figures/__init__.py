"""The style and the pieces that all figures share."""

from typing import TYPE_CHECKING

__all__ = ["Axes", "Axis", "Figure"]

# Matplotlib is imported only to draw, so until then its classes are known by name alone.
if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis
    from matplotlib.figure import Figure
else:
    Axes, Axis, Figure = __all__
