"""A page and tables for one result or a batch, and the commands `report` and `plot`."""

import csv
import json
from argparse import ArgumentParser, Namespace
from collections.abc import Mapping, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice
from os import PathLike
from pathlib import Path
from typing import Any, TypedDict, Unpack
from urllib.parse import quote

import numpy as np

from pixonbayes._runtime.folders import user_path
from pixonbayes._runtime.messages import InputError, Reporter, csv_text
from pixonbayes._runtime.options import check_names
from pixonbayes._runtime.ownership import STATE, replaced_parts
from pixonbayes._runtime.workers import Failure, run_all
from pixonbayes.features.batch.resuming import BATCH, RESULTS, SOURCE, SUMMARY
from pixonbayes.features.disc.result import DiscFit
from pixonbayes.features.fit.text import lag_table, verdict_among
from pixonbayes.features.loading import load
from pixonbayes.inference.settings import OPTIONS, Settings
from pixonbayes.output import command as flags
from pixonbayes.output import page
from pixonbayes.output.figures.files import save_figures
from pixonbayes.output.page import PAGE, Content
from pixonbayes.output.result import SavedDraws
from pixonbayes.output.tables import TableRow


class Revisions(TypedDict, total=False):
    """What can be changed in a result with no refit."""

    redshift: float | None
    line_width: Sequence[float] | None
    virial_factor: Sequence[float] | None
    split: Sequence[float] | float | None
    disc_without: Sequence[str] | None


def given(changes: Mapping[str, Any]) -> dict[str, Any]:
    check_names(changes, Revisions.__annotations__)
    return {name: value for name, value in changes.items() if value is not None}


def report(
    folder: str | PathLike[str],
    *,
    out: str | PathLike[str] | None = None,
    plots: bool = True,
    overwrite: bool = False,
    jobs: int | None = None,
    quiet: bool = False,
    **changes: Unpack[Revisions],
) -> Path:
    """Write report.html, table.tex and table.ecsv for a saved result or a batch; return the page.

    A batch's page lists its objects, and each of them gets a page in a subfolder.

    Args:
        folder: The folder of any saved result, or of a batch.
        out: Where the files go; by default, that folder.
        plots, overwrite, jobs: As for `Result.report`.
        quiet: Show no progress.
        **changes: A `redshift`, `line_width`, `virial_factor` or `split` to use in place of the
            fit's; or `disc_without`, the bands to leave out of a disc's law.

    Example:
        >>> import pixonbayes as pb
        >>> made = pb.simulate(lag=10, span=120, cadence=(1, 2))
        >>> best = pb.fit(made.continuum, made.line, lags=(0, 30), step=2, sample=False, quiet=True)
        >>> pb.report(best.save("run"), plots=False).name
        'report.html'
    """
    folder = user_path(folder)
    out = folder if out is None else user_path(out)
    if (folder / STATE).is_file() or not (folder / RESULTS).exists():
        return load(folder).report(
            out, plots=plots, overwrite=overwrite, jobs=jobs, **given(changes)
        )
    errors, places = _objects(folder)
    page.check_free(out, BATCH.kind, overwrite)
    for place in places.values():
        page.check_free(out / place, "fit", overwrite, [PAGE])
    tasks = [
        (name, partial(_object, folder / place, name, plots, given(changes)))
        for name, place in places.items()
    ]
    done: dict[str, _Object] = {}
    with (
        Reporter(quiet).progress("pages", "objects", len(tasks)) as advance,
        closing(run_all(tasks, len(tasks), jobs)) as finished,
    ):
        for name, outcome in finished:
            if isinstance(outcome, Failure):
                errors[name] = outcome.reason
            else:
                page.write(out / places[name], "fit", outcome.page)
                done[name] = replace(outcome, page="")
            advance()
    if not done:
        raise InputError(
            f"No object in {folder} can be reported. {next(iter(errors.values()), '')}"
        )
    masses = [one.content.main.rows[0].get("mass") for one in done.values()]
    if changes.get("virial_factor") and not any(masses):
        raise InputError(
            "A mass needs the line's width too, and no object has one. Add --line-width."
        )
    content = _batch(folder.absolute().name, done, errors)
    listed = [
        page.Listed(quote(f"{places[name]}/{PAGE}"), done[name].content.sketch)
        if name in done
        else page.Listed(error=error)
        for name, error in errors.items()
    ]
    return page.write(out, BATCH.kind, page.listing_page(content, listed), [content.main])


@dataclass(frozen=True)
class _Object:
    content: Content
    page: str


def _objects(folder: Path) -> tuple[dict[str, str], dict[str, str]]:
    """Return each object's error, in the table's order, and the subfolders of those fitted."""
    saved = {}
    for record in folder.glob(f"*/{SOURCE}"):
        with suppress(OSError, ValueError, KeyError, TypeError):
            name = json.loads(record.read_bytes())["name"]
            saved[csv_text(name)] = name, record.parent.name
    errors, places, mixed = {}, {}, replaced_parts(folder, BATCH.kind)
    try:
        with (folder / RESULTS).open(encoding="utf-8", newline="") as file:
            for row in csv.DictReader(file):
                name, place = saved.get(row["name"], (row["name"], None))
                errors[name] = row["error"] or "its folder is missing. Run the batch again."
                if place and row["status"] == "ok":
                    places[name] = place
                    mixed += [place] * _contradicts(folder / place, row)
    except (OSError, ValueError, KeyError, csv.Error) as error:
        raise InputError(
            f"{folder / RESULTS} is not a batch's table ({error!r}). Run the batch again."
        ) from error
    if mixed:
        raise InputError(
            f"{folder / mixed[0]} has been fitted again since {RESULTS} was written, so a report "
            "would mix two runs. Run the batch again, to its end."
        )
    return errors, places


def _contradicts(folder: Path, row: Mapping[str, str]) -> bool:
    """Whether an object's centroid is not its row's. Before format 4, nothing else ties the two."""
    with suppress(OSError, ValueError, LookupError, TypeError):
        centroid = json.loads((folder / SUMMARY).read_bytes())["lag"]["centroid"] or {}
        keys = [key for key in ("best_fit", "median") if f"centroid_{key}" in row]
        cells = [float(row[f"centroid_{key}"] or "nan") for key in keys]
        saved = np.array([centroid.get(key) for key in keys], float)
        return not np.allclose(cells, saved, rtol=1e-4, equal_nan=True)
    return False


def _object(folder: Path, name: str, plots: bool, changes: Mapping[str, Any]) -> _Object:
    """Make an object's page. It has the first figure alone, or a survey would take hours."""
    result = load(folder)
    if not (changes.get("line_width") or result.settings.line_width):
        changes = {key: one for key, one in changes.items() if key != "virial_factor"}
    content = result._revised(changes)._full_content()
    key, main = next(iter(content.tables.items()))
    tables = {**content.tables, key: replace(main, rows=[replace(main.rows[0], name=name)])}
    figures = dict(islice(content.figures.items(), 1))
    content = replace(content, title=name, tables=tables, figures=figures)
    return _Object(
        replace(content, figures={}), page.result_page(content, plots, back=f"../{PAGE}")
    )


def _batch(title: str, done: Mapping[str, _Object], errors: Mapping[str, str]) -> Content:
    failures = {name: error for name, error in errors.items() if name not in done}
    rows = [
        done[name].content.main.rows[0] if name in done else TableRow([], name, ["fit-failed"])
        for name in errors
    ]
    first, *others = (one.content.methods for one in done.values())
    shared = [sentence for sentence in first if all(sentence in other for other in others)]
    if any(list(one) != shared for one in (first, *others)):
        shared.append("What differs between the objects is on their own pages.")
    return Content(
        title=title,
        verdict=verdict_among([row for row in rows if row.name in done], failures),
        tables={"lags": lag_table("Lags", rows)},
        methods=shared,
    )


def add_report(parser: ArgumentParser) -> None:
    parser.add_argument("folder", metavar="DIR", help="the folder of a saved result, or of a batch")
    parser.add_argument("--out", metavar="DIR", help="where the files go (default: that folder)")
    parser.add_argument("--overwrite", action="store_true", help="replace even edited files")
    parser.add_argument("--no-plots", action="store_true", help="draw no figures")
    parser.add_argument("--quiet", action="store_true", help="show no progress")
    flags.add_jobs_option(parser)
    flags.add_disc_option(parser)
    others = OPTIONS.keys() - Revisions.__annotations__
    flags.add_options(parser, Settings, "in place of the fit's own, with no refit", others)


def run_report(arguments: Namespace) -> None:
    passed = ("out", "overwrite", "quiet", "jobs", "disc_without")
    options = {name: getattr(arguments, name) for name in passed}
    options |= flags.given(arguments, Settings)
    print(report(arguments.folder, plots=not arguments.no_plots, **options))


def add_plot(parser: ArgumentParser) -> None:
    parser.add_argument("folder", metavar="DIR", help="the folder of a saved result")
    parser.add_argument("--out", metavar="DIR", help="where the figures go (default: that folder)")
    parser.add_argument(
        "--corner",
        nargs="+",
        metavar="NAME",
        help="draw only a corner plot, of such as centroid, 'psi[12]', xi_q or 'xi_s[3]'",
    )
    flags.add_plot_format(parser)
    parser.add_argument("--title", metavar="TEXT", help="head every figure with this")
    parser.add_argument("--rest-frame", action="store_true", help="divide lags by 1 + z")
    flags.add_disc_option(parser)


def run_plot(arguments: Namespace) -> None:
    result, folder = load(arguments.folder), user_path(arguments.out or arguments.folder)
    result = result._revised(given({"disc_without": arguments.disc_without}))
    look = {"title": arguments.title, "rest_frame": arguments.rest_frame}
    if not arguments.corner:
        print(*result.save_plots(folder, plot_format=arguments.plot_format, **look), sep="\n")
        return
    if not isinstance(result, SavedDraws | DiscFit):
        raise InputError(f"{arguments.folder} holds several fits. Give one of its subfolders.")
    corner = partial(result.plot_corner, arguments.corner, **look)
    print(
        *save_figures({folder / f"corner.{arguments.plot_format}": corner}, result._owners(folder))
    )
