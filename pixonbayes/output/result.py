"""What every kind of result has in common: it can be printed, saved, reported and drawn.

A new kind is a frozen dataclass that extends `Saved`. It declares its numbers once, in
`_quantities`, names its figures in `_figures`, and draws the figure NAME in `plot_NAME`. That gives
it a printout, a summary, tables and a page. To add words or further tables, it extends `_content`.
"""

import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from os import PathLike
from pathlib import Path, PurePath
from typing import Any, ClassVar, NamedTuple, Self, Unpack

from pixonbayes._runtime import __version__, ownership
from pixonbayes._runtime.arrays import Array
from pixonbayes._runtime.calls import public_call
from pixonbayes._runtime.folders import safe_name, user_path
from pixonbayes._runtime.messages import InputError, Notice
from pixonbayes._runtime.ownership import STATE, Owner, Replace
from pixonbayes._runtime.records import FORMAT_VERSION, RECORDS
from pixonbayes.output import page
from pixonbayes.output.arviz import Groups, posterior_group, to_arviz, write_draws
from pixonbayes.output.figures import Figure, chains
from pixonbayes.output.figures.files import FORMAT, save_figures
from pixonbayes.output.figures.sheet import About, Look, Sheet, take_look
from pixonbayes.output.page import Content
from pixonbayes.output.quantities import Reported, json_of
from pixonbayes.output.state import Node, to_json, write_state
from pixonbayes.output.tables import ResultTable, TableRow, doubts_of, to_astropy, to_csv

# The endings of the files, other than tables, that a result's folder holds or may later be given.
_FILE_ENDINGS = (".json", ".npz", ".nc", ".html", ".tex", "table.ecsv", ".png", ".pdf", ".svg")


class Origin(NamedTuple):
    """The version that made a result, and the folder that it was loaded from, if it was."""

    version: str = __version__
    folder: Path | None = None


def renamed(notice: Notice, names: Mapping[str, str]) -> Notice:
    """Return a warning with some of the names in it replaced."""
    # The longest go first, since one path may hold another.
    pattern = "|".join(map(re.escape, sorted(names, key=len, reverse=True))) or "(?!)"
    message = re.sub(
        rf"(?<![\w/.-])({pattern})(?![\w/-])", lambda old: names[old[0]], notice.message
    )
    return Notice(notice.code, message)


class Saved(ABC):
    """The base of every result. Its private methods are the hooks that a kind fills in."""

    _SUMMARY: ClassVar[str] = "summary.json"
    # Only results of one kind may replace each other. By default each record is a kind.
    _KIND: ClassVar[str] = ""
    # Whether it goes in the folder of the result that it is about, and so has no state of its own.
    _BESIDE: ClassVar[bool] = False
    _origin = Origin()

    @property
    @abstractmethod
    def warnings(self) -> tuple[Notice, ...]: ...

    def summary(self) -> dict[str, Any]:
        """Return what its file of JSON holds."""
        return json_of(self._quantities()) | {"warnings": [one.as_dict() for one in self.warnings]}

    @public_call
    def save(self, folder: str | PathLike[str], *, overwrite: bool = False) -> Path:
        """Write everything but the figures to `folder`, for `pixonbayes.load` to read.

        `overwrite` replaces an earlier result of the same kind, but never an input.
        """
        folder = user_path(folder)
        self._check_room(folder, overwrite)
        allowed = Replace.NOTHING.unless(overwrite)
        with ownership.writing(folder, self._owners(folder), allowed) as scratch:
            self._write(scratch)
        return folder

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

    def _processes(self, jobs: int | None) -> int | None:
        """Starting workers would cost a single result's figures more than they save."""
        return jobs if self._parts() else 1

    def _replaced(self, **fields: Any) -> Self:
        changed = replace(self, **fields)._from(self._origin)  # type: ignore[type-var]
        vars(changed)["_files_read"] = getattr(self, "_files_read", frozenset())
        return changed

    def _from(self, origin: Origin) -> Self:
        vars(self)["_origin"] = origin
        return self

    def _parts(self) -> Mapping[str, Any]:
        """Results that go in subfolders, by label."""
        return {}

    def _tables(self) -> dict[str, Mapping[str, Any]]:
        """The columns of each CSV file, by file name."""
        return {}

    def _write_apart(self, folder: Path) -> dict[int, Node]:
        """Write any values that have files of their own, and return their nodes by `id`."""
        return {}

    def _later(self) -> list[str]:
        """The names of the files that may be added to its folder, and go when it is replaced."""
        figures = [f"{name}.{suffix}" for name in self._figures() for suffix in FORMAT.choices]
        # A report in the folder of the result that this is about is that result's.
        return figures if self._BESIDE else [*figures, *page.REPORT_FILES]

    @classmethod
    def _kind(cls, folder: Path) -> str:
        if cls._BESIDE:
            return ownership.kind_of(STATE, folder)
        names = {kind: name for name, kind in RECORDS.items()}
        return cls._KIND or names.get(cls, cls.__name__)

    def _owners(self, folder: Path) -> dict[Path, Owner]:
        """The owner of `folder`, and of each part's subfolder."""
        found = {folder: Owner(self._kind(folder), self._later(), added=self._BESIDE)}
        for name, part in self._subfolders().items():
            found |= part._owners(folder / name)
        return found

    @classmethod
    def _check_room(cls, folder: Path, overwrite: bool, *others: str) -> None:
        """Refuse, before any work, a folder that cannot take this kind and these other files."""
        names = [cls._SUMMARY, *others]
        if not cls._BESIDE:
            ownership.check_not_a_part(folder)
            names.append(STATE)
        owner = Owner(cls._kind(folder), added=cls._BESIDE)
        ownership.make_room(folder, owner, names, Replace.NOTHING.unless(overwrite))

    def _subfolders(self) -> dict[str, Any]:
        """Name a folder for each part, unlike any other or any file, even ignoring letter case."""
        named: dict[str, Any] = {}
        for label, part in self._parts().items():
            name = safe_name(label)
            while name.lower() in map(str.lower, named) or self._is_file_name(name.lower()):
                name += "_"
            named[name] = part
        return named

    def _is_file_name(self, name: str) -> bool:
        return name.endswith(_FILE_ENDINGS) or (name.endswith(".csv") and name in self._tables())

    def _write(self, folder: Path) -> None:
        elsewhere = self._write_apart(folder)
        for name, part in self._subfolders().items():
            (folder / name).mkdir()
            part._write(folder / name)
            node = {"folder": name, "sha256": ownership.digest(folder / name / STATE)}
            elsewhere.setdefault(id(part), node)
        for name, table in self._tables().items():
            (folder / name).write_text(to_csv(table), encoding="utf-8")
        versions = {"format_version": FORMAT_VERSION, "pixonbayes_version": __version__}
        (folder / self._SUMMARY).write_text(to_json(versions | self.summary()), encoding="utf-8")
        if not self._BESIDE:
            write_state(folder, self, versions | {"kind": self._kind(folder)}, elsewhere)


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
