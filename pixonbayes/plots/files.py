"""Writing a result's figures into its folder."""

from pathlib import Path

from pixonbayes.folders import staged_file
from pixonbayes.plots.figures import FIGURES
from pixonbayes.plots.style import house_style
from pixonbayes.results.saved import Saved
from pixonbayes.results.storage import subfolders

# Sharp on paper at the figures' own size. For a vector file, call `savefig` on the figure.
_DPI = 200
# Higher levels take about twice as long, for somewhat smaller files.
_COMPRESSION = 2


def save_figures(result: Saved, folder: Path) -> list[Path]:
    """Write each figure of `result`, and of its parts in their subfolders; return the files."""
    paths = []
    for name in result._figures():
        figure, path = FIGURES[name](result), folder / f"{name}.png"
        with house_style(), staged_file(path) as scratch:
            # Left to lay the figure out itself, savefig would draw it twice.
            if engine := figure.get_layout_engine():
                engine.execute(figure)
                figure.set_layout_engine(None)
            figure.savefig(
                scratch, format="png", dpi=_DPI, pil_kwargs={"compress_level": _COMPRESSION}
            )
        paths.append(path)
    for name, part in subfolders(result).items():
        paths += save_figures(part, folder / name)
    return paths
