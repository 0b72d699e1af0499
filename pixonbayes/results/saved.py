"""What every kind of result has in common: it can be summarised, saved and drawn."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar

from pixonbayes._plumbing.folders import user_path
from pixonbayes._plumbing.messages import Notice

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# In a result's folder, these names with ".png" belong to the result.
FIGURE_NAMES = (
    "overview", "bands", "corner", "trace", "evidence", "lag_by_time", "lag_by_wavelength",
    "map", "signal_to_noise", "lag_by_velocity", "spectra", "cross_correlation", "calibration",
    "echoes",
)  # fmt: skip


class Saved(ABC):
    """A frozen dataclass that `storage` can write to a folder. The hooks say what goes in it."""

    _SUMMARY: ClassVar[str] = "summary.json"

    @property
    @abstractmethod
    def warnings(self) -> tuple[Notice, ...]: ...

    @abstractmethod
    def summary(self) -> dict[str, Any]: ...

    def save(self, folder: str | PathLike[str], *, overwrite: bool = False) -> Path:
        """Write everything but the figures to `folder`, for `pixonbayes.load` to read."""
        from pixonbayes.results.storage import save

        return save(self, user_path(folder), overwrite)

    def save_plots(self, folder: str | PathLike[str], *, jobs: int | None = None) -> list[Path]:
        """Draw every figure into `folder`, several fits' in `jobs` processes; return the files."""
        from pixonbayes.results.figure_files import save_figures

        return save_figures(self, user_path(folder), jobs)

    def _warnings_to_print(self) -> tuple[Notice, ...]:
        return self.warnings

    def _parts(self) -> Mapping[str, "Saved"]:
        """Results that go in subfolders, by label."""
        return {}

    def _tables(self) -> dict[str, Mapping[str, Any]]:
        """The columns of each CSV file, by file name."""
        return {}

    @abstractmethod
    def _figures(self) -> tuple[str, ...]:
        """The names in `figures.FIGURES` that apply."""


def draw(name: str, result: Saved, **options: Any) -> "Figure":
    """Draw one of `figures.FIGURES`, which imports the results in its turn."""
    from pixonbayes.results import figures

    return figures.sketch(name, result, **options).draw()
