"""Writing a figure to a file."""

from pathlib import Path

from matplotlib.figure import Figure

from pixonbayes._plumbing.folders import staged_file
from pixonbayes.plots.style import house_style

# Sharp on paper at the figures' own size. For a vector file, call `savefig` on the figure.
_DPI = 200
# Higher levels take about twice as long, for somewhat smaller files.
_COMPRESSION = 2


def write_png(figure: Figure, path: Path) -> Path:
    with house_style(), staged_file(path) as scratch:
        # Left to lay the figure out itself, savefig would draw it twice.
        if engine := figure.get_layout_engine():
            engine.execute(figure)
            figure.set_layout_engine(None)
        figure.savefig(scratch, format="png", dpi=_DPI, pil_kwargs={"compress_level": _COMPRESSION})
    return path
