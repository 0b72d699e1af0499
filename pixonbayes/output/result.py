"""What every kind of result has in common: it can be summarised, saved and drawn."""

from abc import abstractmethod
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self, Unpack

from pixonbayes._runtime.folders import user_path
from pixonbayes._runtime.messages import InputError, Notice
from pixonbayes.features.check.reported import with_check
from pixonbayes.output.figures.files import FORMAT, save_figures
from pixonbayes.output.figures.look import About, Look
from pixonbayes.output.figures.sheet import Sheet
from pixonbayes.output.report import pages, writing
from pixonbayes.output.report.astropy_table import to_astropy
from pixonbayes.output.report.columns import caption, in_page_order
from pixonbayes.output.report.content import DOUBTS, Content, Table, doubts_of, numbers_in
from pixonbayes.output.report.writing import Revisions
from pixonbayes.output.storage.saved import Stored

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Saved(Stored):
    """A frozen dataclass that can be written to a folder. The hooks say what goes in it.

    The figure NAME is drawn by the method `plot_NAME`, on a `_sheet`.
    """

    @property
    @abstractmethod
    def warnings(self) -> tuple[Notice, ...]: ...

    def save_plots(
        self,
        folder: str | PathLike[str],
        *,
        jobs: int | None = None,
        plot_format: str = "png",
        **look: Unpack[Look],
    ) -> list[Path]:
        """Draw every figure into `folder` as "png", "pdf" or "svg", and return the files.

        Several fits' are drawn in `jobs` processes. Other keywords go to every `plot_` method.
        """
        suffix = FORMAT.checked("plot_format", plot_format)
        self._sheet(look)  # A bad keyword is refused once, before anything is drawn.
        plots = {
            path.with_suffix(f".{suffix}"): partial(plot, **look)
            for path, plot in self._plots(user_path(folder))
        }
        # Starting workers would cost one fit more than they save.
        return save_figures(plots, jobs if self._parts() else 1)

    def to_table(self, name: str | None = None) -> Any:
        """Return the main numbers as an Astropy table with units: a row for each fit.

        An interval has its median as NAME, beside NAME_lower68 and its other bounds. `name` picks
        another of the report's tables, such as "disc" or "velocity_bins".
        """
        content = self._checked_content()
        if name is not None and name not in content.tables:
            raise InputError(f"There is no table {name!r}. Choose {', '.join(content.tables)}.")
        return to_astropy(content.tables[name] if name else content.main)

    def report(
        self,
        folder: str | PathLike[str],
        *,
        plots: bool = True,
        overwrite: bool = False,
        jobs: int | None = None,
        **changes: Unpack[Revisions],
    ) -> Path:
        """Write report.html, table.tex and table.ecsv in `folder`, and return the page's path.

        Args:
            plots: Put the figures on the page.
            overwrite: Replace even files that were edited, or that no report wrote.
            jobs: How many processes draw the figures of several fits.
            **changes: A `redshift`, `line_width` or `virial_factor` to use in place of the fit's;
                or `disc_without`, the bands to leave out of a disc's law.
        """
        folder = user_path(folder)
        writing.check_free(folder, overwrite)
        content = self._revised(writing.given(changes))._checked_content(folder)
        page = pages.page(content, plots, jobs if self._parts() else 1)
        return writing.write(folder, page, list(content.tables.values()))

    def _repr_html_(self) -> str:
        return pages.fragment(self._checked_content())

    def _content(self) -> Content:
        """What its tables and its page hold. A kind of result replaces what it can say better."""
        row = {**numbers_in(self.summary()), DOUBTS: doubts_of(self.warnings)}
        return Content(
            title=type(self).__name__,
            warnings=self._warnings_to_print(),
            tables={"results": Table("Results", [row])},
            figures={
                caption(k): getattr(self, f"plot_{k}") for k in in_page_order(self._figures())
            },
        )

    def _checked_content(self, beside: Path | None = None) -> Content:
        """Add what `check` found, if that lies in the result's own folder or else `beside`."""
        return with_check(self._content(), filter(None, (self._origin.folder, beside)))

    def _revised(self, changes: Mapping[str, Any]) -> Self:
        """Return it with other values of the `Revisions`, which need no refit."""
        if changes:
            raise InputError(
                f"{' and '.join(changes)} cannot apply to this result. Leave that out."
            )
        return self

    def _warnings_to_print(self) -> tuple[Notice, ...]:
        return self.warnings

    def _about(self) -> About:
        """What every figure should know: reasons not to trust it, units and the redshift."""
        return About()

    def _plots(self, folder: Path) -> Iterator[tuple[Path, Callable[..., "Figure"]]]:
        """Each figure's path without its suffix, the parts' included, with its `plot_` method."""
        for name in self._figures():
            yield folder / name, getattr(self, f"plot_{name}")
        for name, part in self._subfolders().items():
            yield from part._plots(folder / name)

    def _sheet(self, look: Look) -> Sheet:
        return Sheet(look, self._about())
