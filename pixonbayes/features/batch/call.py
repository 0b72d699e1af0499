"""Fitting every object in a table."""

import json
import sys
from collections.abc import Sequence
from dataclasses import asdict
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any, Unpack

from pixonbayes._runtime import calls, folders, ownership
from pixonbayes._runtime.calls import public_call
from pixonbayes._runtime.messages import Reporter, excerpt, listing
from pixonbayes._runtime.ownership import Replace
from pixonbayes._runtime.workers import Failure, Task, attempt
from pixonbayes.data.light_curve import LightCurve
from pixonbayes.data.reading import Reading
from pixonbayes.features.batch.figures import batch_figure
from pixonbayes.features.batch.resuming import (
    BATCH,
    FIGURE,
    RESULTS,
    SUMMARY,
    Drawing,
    Rendered,
    Slot,
    fingerprint,
    prepare,
    render,
    work_through,
)
from pixonbayes.features.fit.call import fit
from pixonbayes.features.fit.text import csv_row
from pixonbayes.inference.settings import OPTIONS, FitOptions, Settings, takes_settings
from pixonbayes.io.archives import archives_named
from pixonbayes.io.object_table import ObjectRow, read_object_table
from pixonbayes.io.reader import READING
from pixonbayes.output import tables
from pixonbayes.output.figures import files as figure_files
from pixonbayes.output.figures.files import FORMAT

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
    ownership.make_room(out, BATCH, [RESULTS], Replace.OWN)
    places = prepare(out, [entry.name for entry in entries], "fit")
    if carried := list(entries[0].others):
        reporter.say(f"These columns set no option, and are copied: {listing(carried)}.")
    plans = {
        entry.name: partial(_plan, entry, places[entry.name], defaults, drawing, overwrite)
        for entry in entries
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
    fitted = [places[name].name for name, one in outcomes.items() if not isinstance(one, Failure)]
    with ownership.writing(out, {out: BATCH}, Replace.OWN, members=fitted) as scratch:
        (scratch / RESULTS).write_text(tables.to_csv(results), encoding="utf-8")
    rows = tables.rows(results)
    # The command prints its table first.
    if not calls.current().is_command:
        report_errors(rows, reporter)
    if plots and fitted:
        drawn = attempt(partial(_draw, rows, out, drawing.format))
        if isinstance(drawn, Failure):
            Reporter(quiet=False).say(drawn.reason)
    return rows


def report_errors(rows: Sequence[Row], reporter: Reporter) -> None:
    """Say on one line each what went wrong."""
    for row in rows:
        if row["error"]:
            reporter.say(f"error [{excerpt(row['name'], 80)}]: {excerpt(row['error'], 1000)}")


def _plan(
    entry: ObjectRow, folder: Path, defaults: dict[str, Any], drawing: Drawing, overwrite: bool
) -> tuple[Slot, Task | None]:
    """Read an object's input, and return its place with the work that it still needs."""
    options = defaults | entry.options(OPTIONS)
    curves, settings = entry.curves(options), Settings.among(options)
    slot = Slot(entry.name, folder, fingerprint(curves, settings))
    if not overwrite and (result := slot.finished()):
        figures = (folder / f"{name}.{drawing.format}" for name in result._figures())
        missing = drawing.wanted and not all(path.is_file() for path in figures)
        return slot, partial(render, result, drawing) if missing else None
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


def _draw(rows: Sequence[Row], out: Path, format: str) -> None:
    image = figure_files.render(batch_figure(rows), format)
    ownership.add(out, BATCH.kind, {f"{FIGURE}.{format}": image}, Replace.OWN)
