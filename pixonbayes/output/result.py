"""What every kind of result has in common: it can be printed, summarised, reported and drawn.

A new kind is a frozen dataclass that extends `Saved`. It declares its numbers once, in
`_quantities`, names its figures in `_figures`, and draws the figure NAME in `plot_NAME`. That gives
it a printout, a summary, tables and a page. To add words or further tables, it extends `_content`.
"""

import re
from abc import abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from os import PathLike
from pathlib import Path, PurePath
from typing import Any, Self, Unpack

from pixonbayes._runtime.arrays import Array
from pixonbayes._runtime.calls import public_call
from pixonbayes._runtime.folders import user_path
from pixonbayes._runtime.messages import InputError, Notice
from pixonbayes.output import page
from pixonbayes.output.arviz import Groups, posterior_group, to_arviz
from pixonbayes.output.figures import Figure, chains
from pixonbayes.output.figures.files import FORMAT, save_figures
from pixonbayes.output.figures.sheet import About, Look, Sheet, take_look
from pixonbayes.output.page import Content
from pixonbayes.output.quantities import Reported, json_of
from pixonbayes.output.storage.netcdf import write_draws
from pixonbayes.output.storage.saved import Stored
from pixonbayes.output.storage.state import Node
from pixonbayes.output.tables import ResultTable, TableRow, doubts_of, to_astropy


def renamed(notice: Notice, names: Mapping[str, str]) -> Notice:
    """Return a warning with some of the names in it replaced."""
    # The longest go first, since one path may hold another.
    pattern = "|".join(map(re.escape, sorted(names, key=len, reverse=True))) or "(?!)"
    message = re.sub(
        rf"(?<![\w/.-])({pattern})(?![\w/-])", lambda old: names[old[0]], notice.message
    )
    return Notice(notice.code, message)


class Saved(Stored):
    """A result as its reader meets it. `Stored` has the hooks that say what its folder holds."""

    @property
    @abstractmethod
    def warnings(self) -> tuple[Notice, ...]: ...

    def summary(self) -> dict[str, Any]:
        """Return what its file of JSON holds."""
        return json_of(self._quantities()) | {"warnings": [one.as_dict() for one in self.warnings]}

    @public_call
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
        return save_figures(plots, self._owners(user_path(folder)), self._processes(jobs))

    def to_table(self, name: str | None = None) -> Any:
        """Return the main numbers as an Astropy table with units: a row for each fit.

        An interval has its median as NAME, beside NAME_lower68 and its other bounds. `name` picks
        another of the report's tables.
        """
        content = self._full_content()
        if name is not None and name not in content.tables:
            raise InputError(f"There is no table {name!r}. Choose {', '.join(content.tables)}.")
        return to_astropy(content.tables[name] if name else content.main)

    @public_call
    def report(
        self,
        folder: str | PathLike[str],
        *,
        plots: bool = True,
        overwrite: bool = False,
        jobs: int | None = None,
        **changes: Any,
    ) -> Path:
        """Write report.html, table.tex and table.ecsv in `folder`, and return the page's path.

        Args:
            plots: Put the figures on the page.
            overwrite: Replace even files that were edited, or that no report wrote.
            jobs: How many processes draw the figures of several fits.
            **changes: Values to use in place of the result's own, with no refit, such as
                `redshift` or `virial_factor`. `pixonbayes.report` lists them.
        """
        folder = user_path(folder)
        page.check_free(folder, self._kind(folder), overwrite)
        given = {name: value for name, value in changes.items() if value is not None}
        content = self._revised(given)._full_content(folder)
        html = page.result_page(content, plots, self._processes(jobs))
        return page.write(folder, self._kind(folder), html, list(content.tables.values()))

    def __str__(self) -> str:
        return str(self._content())

    def _repr_html_(self) -> str:
        return page.fragment(self._full_content())

    def _quantities(self) -> list[Reported]:
        """Its numbers, with those to quote first."""
        return []

    @abstractmethod
    def _figures(self) -> Mapping[str, str]:
        """The caption of each figure that applies, by its name."""

    def _row(self, name: str | None = None) -> TableRow:
        return TableRow(self._quantities(), name, doubts_of(self.warnings))

    def _content(self) -> Content:
        """What it prints and reports. A kind of result replaces what it can say better."""
        captions = self._figures()
        # Those that show the sampler's work come last.
        names = sorted(captions, key=lambda name: name in ("corner", "trace"))
        return Content(
            title=type(self).__name__,
            warnings=self._warnings_to_print(),
            tables={"results": ResultTable("Results", [self._row()])},
            figures={captions[name]: getattr(self, f"plot_{name}") for name in names},
        )

    def _full_content(self, beside: Path | None = None) -> Content:
        """Add anything that was later saved in the result's own folder, or else `beside` it."""
        return self._content()

    def _revised(self, changes: Mapping[str, Any]) -> Self:
        """Return the result with other values of options that need no refit."""
        if changes:
            raise InputError(
                f"{' and '.join(changes)} cannot apply to this result. Leave that out."
            )
        return self

    def _sources(self) -> list[str]:
        """The names of its curves, which are paths if they came from files."""
        return []

    def _warnings_to_print(self) -> tuple[Notice, ...]:
        """Its warnings, with each source named by its file alone unless two files share a name."""
        files = {source: PurePath(source).name for source in self._sources()}
        distinct = len(set(files.values())) == len(files)
        return tuple(renamed(one, files) if distinct else one for one in self.warnings)

    def _about(self) -> About:
        """What every figure should know: reasons not to trust it, units and the redshift."""
        return About()

    def _sheet(self, look: Look) -> Sheet:
        return Sheet(look, self._about())

    def _plots(self, folder: Path) -> Iterator[tuple[Path, Callable[..., Figure]]]:
        """Each figure's path without its suffix, the parts' included, with its `plot_` method."""
        for name in self._figures():
            yield folder / name, getattr(self, f"plot_{name}")
        for name, part in self._subfolders().items():
            yield from part._plots(folder / name)

    def _later(self) -> list[str]:
        figures = [f"{name}.{suffix}" for name in self._figures() for suffix in FORMAT.choices]
        # A report in the folder of the result that this is about is that result's.
        return figures if self._BESIDE else [*figures, *page.REPORT_FILES]

    def _processes(self, jobs: int | None) -> int | None:
        """Starting workers would cost a single result's figures more than they save."""
        return jobs if self._parts() else 1


class SavedDraws(Saved):
    """A result with posterior `draws` by name, which ArviZ, corner and posterior.nc all get."""

    draws: Mapping[str, Array]

    def to_arviz(self) -> Any:
        """Return the draws as ArviZ holds them: a DataTree in 1.x, an InferenceData in 0.x."""
        return to_arviz(self._groups())

    def plot_corner(self, quantities: Sequence[str] | None = None, **keywords: Any) -> Figure:
        """Draw joint posteriors of names in `draws`, with an index where needed: "psi[12]".

        Keywords that other figures do not take go to `corner.corner`, such as `truths` or `color`.
        """
        sheet, names = self._sheet(take_look(keywords)), _listed(quantities)
        return chains.corner(sheet, self._chosen(names, sheet.stretch), keywords)

    def plot_trace(self, quantities: Sequence[str] | None = None, **look: Unpack[Look]) -> Figure:
        """Draw each chain's path, to judge mixing by eye. `quantities` are as for `plot_corner`."""
        sheet = self._sheet(look)
        return chains.trace(sheet, self._chosen(_listed(quantities), sheet.stretch))

    @abstractmethod
    def _chosen(self, names: Sequence[str] | None, stretch: float) -> list[chains.Chosen]:
        """The quantities of these names, or else the main ones, with their draws."""

    def _groups(self) -> Groups:
        """The groups of posterior.nc."""
        return {"posterior": posterior_group(self.draws, {})}

    def _write_apart(self, folder: Path) -> dict[int, Node]:
        return {id(self.draws): write_draws(folder, self._groups())} if self.draws else {}


def _listed(names: Sequence[str] | None) -> Sequence[str] | None:
    return [names] if isinstance(names, str) else names
