"""The kind of figure that users are given."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from io import BytesIO
from pathlib import PurePath
from threading import RLock
from typing import Any

from matplotlib import rcParams
from matplotlib.figure import Figure

from pixonbayes.output.figures.style import setting

_FONT_TYPES: dict[str, Any] = {"pdf": "pdf.fonttype", "ps": "ps.fonttype", "eps": "ps.fonttype"}
_TURN = RLock()


@contextmanager
def rendering() -> Iterator[None]:
    """Threads take turns to measure or draw text, since Matplotlib's means are shared."""
    with _TURN, warnings.catch_warnings():
        # A file's name may be in a script that the font lacks, which does the figure no harm.
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        yield


class StandaloneFigure(Figure):
    """A figure that pyplot does not know of, and whose files have fonts that journals accept."""

    def savefig(self, fname: Any, **options: Any) -> None:
        kind = options.get("format") or PurePath(str(fname)).suffix[1:]
        # PdfPages embeds its fonts later, by the setting as it is then.
        name = None if hasattr(fname, "savefig") else _FONT_TYPES.get(kind.lower())
        with rendering():
            # Matplotlib takes the type of font from its settings alone.
            before = {name: rcParams[name]} if name else {}
            rcParams.update({key: setting(key) for key in before})
            try:
                super().savefig(fname, **options)
            finally:
                rcParams.update(before)

    def _repr_png_(self) -> bytes:
        """Notebooks learn to show figures only once pyplot has started, so offer the image."""
        image = BytesIO()
        self.savefig(image, format="png")
        return image.getvalue()
