"""Writing a figure to a file."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from pixonbayes._plumbing.folders import staged_file
from pixonbayes.plots import png
from pixonbayes.plots.style import house_style

if TYPE_CHECKING:
    from matplotlib.axis import Axis
    from matplotlib.figure import Figure

# Sharp on paper at the figures' own size. For a vector file, call `savefig` on the figure.
_DPI = 200
# The middle of each side of a panel, in shares of its width and height.
_SIDES = {"left": (0, 0.5), "right": (1, 0.5), "bottom": (0.5, 0), "top": (0.5, 1)}


def write_image(image: bytes, path: Path) -> Path:
    with staged_file(path) as scratch:
        scratch.write_bytes(image)
    return path


def to_png(figure: Figure) -> bytes:
    """Render a finished figure: afterwards its ticks and labels no longer follow changes."""
    from matplotlib.backends.backend_agg import FigureCanvasAgg

    with house_style():
        # On one canvas, at the file's resolution, each text is measured only once.
        canvas = FigureCanvasAgg(figure)
        figure.set_dpi(_DPI)
        if figure.get_layout_engine():
            _settle(figure)
        canvas.draw()
    return png.encode(np.asarray(canvas.buffer_rgba()), _DPI)


def _settle(figure: Figure) -> None:
    """Fix the ticks and axis labels, which Matplotlib would work out again at every measurement."""
    from matplotlib.ticker import FixedLocator

    every_axis = [axis for axes in figure.axes for axis in (axes.xaxis, axes.yaxis)]
    for axis in every_axis:
        axis.set_major_locator(FixedLocator(list(axis.get_majorticklocs())))
        for spine in axis.axes.spines.values():
            spine.set_in_layout(False)
    for axis in every_axis:
        _pin_label(axis)


def _pin_label(axis: Axis) -> None:
    """Keep an axis's label at its present distance from the panel, wherever that moves."""
    from matplotlib.transforms import Affine2D

    label, panel, side = axis.label, axis.axes.transAxes, _SIDES[axis.get_label_position()]
    if label.get_text():
        # Measuring the axis is what places its label.
        axis.get_tightbbox()
    shift = label.get_transform().transform(label.get_position()) - panel.transform(side)
    axis.set_label_coords(*side, transform=panel + Affine2D().translate(*shift))
