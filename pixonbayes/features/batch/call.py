"""Fitting every object in a table."""

import json
import re
import sys
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import asdict
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any, Unpack

from pixonbayes._runtime import folders
from pixonbayes._runtime.calls import public_call
from pixonbayes._runtime.labels import excerpt, listing
from pixonbayes._runtime.messages import InputError, Reporter
from pixonbayes._runtime.workers import Failure, Task, attempt
from pixonbayes.data.light_curve import LightCurve
from pixonbayes.data.reading import Reading
from pixonbayes.features.batch.figures import batch_figure
from pixonbayes.features.batch.resuming import (
    SUMMARY,
    Drawing,
    Rendered,
    Slot,
    fingerprint,
    folder_names,
    render,
    work_through,
)
from pixonbayes.features.fit.call import fit
from pixonbayes.features.fit.text import csv_row
from pixonbayes.features.loading import load
from pixonbayes.inference.options import FitOptions, takes_settings
from pixonbayes.inference.settings import OPTIONS, Settings
from pixonbayes.io.archives import archives_named
from pixonbayes.io.object_table import ObjectRow, read_object_table
from pixonbayes.io.reader import READING
from pixonbayes.output import csv as tables
from pixonbayes.output.figures.files import FORMAT, rendered_beside, save_figures
from pixonbayes.output.storage.signed import signed_in

RESULTS = "results.csv"
FIGURE = "results"

Row = dict[str, Any]


@public_call
@takes_settings
def batch(
    table: str | PathLike[str],
    *,
    out: str | PathLike[str],
    jobs: int | None = None,
    scheduler: str | None = None,
    plots: bool = False,
    plot_format: str = "png",
    overwrite: bool = False,
    quiet: bool = False,
    columns: Sequence[str | int] | None = None,
    magnitudes: bool | None = None,
    format: str | None = None,
    keep_flagged: bool = False,
    **options: Unpack[FitOptions],
) -> list[Row]:
    """Fit each object in a table, and return the rows of results.csv in the table's order.

    An object that fails has the status "failed" and an error, and the rest go on. A rerun skips
    what is finished and unchanged. The options are defaults, which a row's cells override.

    Args:
        table: A CSV file with the columns name, continuum and line, and any option as a column.
            Other columns are copied to results.csv.
        out: The folder for results.csv, and for a subfolder of each object that `load` opens.
        jobs: How many processes to use; one for each core by default. Results do not depend on it.
        scheduler: The address of a Dask scheduler, to fit on its workers instead.
        plots: Draw each object's figures, and one of all the lags.
        plot_format: Their kind of file: "png", "pdf" or "svg".
        overwrite: Fit again even what is finished and unchanged.
        quiet: Print no progress or failures.
        columns, magnitudes, format, keep_flagged: As for `read_light_curve`.

    Example:
        >>> import pixonbayes as pb
        >>> _ = pb.simulate(lag=10, span=120, cadence=(1, 2)).save("first")
        >>> with open("objects.csv", "w") as table:
        ...     print("name,continuum,line", file=table)
        ...     print("first,first/continuum.txt,first/line.txt", file=table)
        >>> rows = pb.batch("objects.csv", out="survey", sample=False, plots=False, quiet=True)
        >>> rows[0]["name"], rows[0]["status"]
        ('first', 'ok')
    """
    archives_named(format)  # A misspelt name should not fail once for each object.
    drawing = Drawing(plots, FORMAT.checked("plot_format", plot_format))
    reading = dict(zip(READING, (columns, magnitudes, format, keep_flagged), strict=True))
    defaults = asdict(Settings.of(options)) | reading
    entries = read_object_table(folders.user_path(table), OPTIONS)
    out, reporter = folders.user_path(out), Reporter(quiet)
    _prepare(out)
    figures = [f"{FIGURE}.{suffix}" for suffix in FORMAT.choices]
    names = folder_names([entry.name for entry in entries], [RESULTS, *figures])
    if carried := list(entries[0].others):
        reporter.say(f"These columns set no option, and are copied: {listing(carried)}.")
    plans = {
        entry.name: partial(_plan, entry, out / name, defaults, drawing, overwrite)
        for entry, name in zip(entries, names, strict=True)
    }
    outcomes = work_through(plans, _row, reporter, "fitting", jobs, scheduler)
    results = tables.columns(
        [
            {"name": name}
            | ({"status": "failed", "error": one.reason} if isinstance(one, Failure) else one)
            for name, one in outcomes.items()
        ]
    )
    results = tables.with_catalogue(results, [entry.catalogue for entry in entries])
    with folders.staged_file(out / RESULTS) as scratch:
        scratch.write_text(tables.to_csv(results), encoding="utf-8")
    rows = tables.rows(results)
    report_errors(rows, reporter)
    # An earlier run's figure and report would no longer show this table.
    for stale in [*rendered_beside(out / FIGURE), *signed_in(out)]:
        stale.unlink()
    if plots and any(row["status"] == "ok" for row in rows):
        drawn = attempt(partial(_draw, rows, out / f"{FIGURE}.{drawing.format}"))
        if isinstance(drawn, Failure):
            Reporter(quiet=False).say(drawn.reason)
    return rows


def report_errors(rows: Sequence[Row], reporter: Reporter) -> None:
    """Say on one line each what went wrong."""
    for row in rows:
        if row["error"]:
            reporter.say(f"error [{excerpt(row['name'], 80)}]: {excerpt(row['error'], 1000)}")


def _prepare(out: Path) -> None:
    """Make sure that results can go in `out`, and clear what a killed run left half done."""
    folders.check_writable(out)
    if (out / RESULTS).exists() and not _is_results_table(out / RESULTS):
        raise InputError(
            f"{out / RESULTS} was not written by a batch, so it is not replaced. "
            "Move it, or choose another folder."
        )
    folders.clear_scratch(out)


def _is_results_table(path: Path) -> bool:
    with suppress(OSError), path.open("rb") as file:
        return re.split(b"[,\r\n]", file.readline(100))[:3] == [b"name", b"status", b"error"]
    return False


def _plan(
    entry: ObjectRow, folder: Path, defaults: dict[str, Any], drawing: Drawing, overwrite: bool
) -> tuple[Slot, Task | None]:
    """Read an object's input, and return its place with the work that it still needs."""
    options = defaults | entry.options(OPTIONS)
    curves, settings = entry.curves(options), Settings.among(options)
    slot = Slot(entry.name, folder, fingerprint(curves, settings))
    if not overwrite and slot.is_finished():
        if not drawing.wanted or slot.is_drawn(drawing.format):
            return slot, None
        with suppress(InputError):
            return slot, partial(render, load(folder), drawing)
    slot.check_free()
    return slot, partial(_fit, curves, settings, drawing)


def _fit(curves: list[LightCurve], settings: Settings, drawing: Drawing) -> Rendered:
    return render(fit(*curves, quiet=True, **asdict(settings)), drawing)


def _row(folder: Path, error: str) -> Row:
    summary = json.loads((folder / SUMMARY).read_bytes())
    row = {"status": "ok", "error": error} | csv_row(summary)
    row |= {f"{role}_read": str(Reading(**one)) for role, one in summary["reading"].items()}
    # Otherwise each of a survey's rows would hold its own copy of the headings.
    return {sys.intern(key): value for key, value in row.items()}


def _draw(rows: Sequence[Row], path: Path) -> None:
    if path.exists() and path not in rendered_beside(path):
        raise InputError(f"{path} was not drawn by a batch, so it is not replaced. Move it.")
    save_figures({path: partial(batch_figure, rows)})
