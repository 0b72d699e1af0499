"""Fitting every object in a table, the figure of all their lags, and `pixonbayes batch`."""

import json
import sys
from argparse import ArgumentParser, Namespace
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any, Unpack

import numpy as np

from pixonbayes._runtime import calls, folders, ownership
from pixonbayes._runtime.calls import public_call
from pixonbayes._runtime.folders import safe_name, user_path
from pixonbayes._runtime.messages import Reporter, excerpt, listing
from pixonbayes._runtime.ownership import Replace
from pixonbayes._runtime.workers import Failure, Task, attempt
from pixonbayes.data.light_curve import LightCurve
from pixonbayes.data.reading import Reading
from pixonbayes.features.batch import resuming
from pixonbayes.features.batch.resuming import Drawing, Rendered, Slot
from pixonbayes.features.fit.call import fit
from pixonbayes.features.fit.text import csv_row
from pixonbayes.inference.settings import OPTIONS, FitOptions, Settings, takes_settings
from pixonbayes.io.archives import archives_named
from pixonbayes.io.object_table import ObjectRow, read_object_table
from pixonbayes.io.reader import READING
from pixonbayes.output import command as flags
from pixonbayes.output import tables
from pixonbayes.output.figures import Figure, text
from pixonbayes.output.figures import files as figure_files
from pixonbayes.output.figures.files import FORMAT
from pixonbayes.output.figures.pieces import Entries, draw_estimates, estimates_title
from pixonbayes.output.figures.sheet import About, Sheet
from pixonbayes.output.figures.style import BLUE, GREY, PAGE
from pixonbayes.output.quantities import QUANTILES, Interval, rounded
from pixonbayes.output.tables import aligned, in_ascii
from pixonbayes.output.verdict import DECISIVE, cautions, ln_b, no_echo_among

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
    ownership.make_room(out, resuming.BATCH, [resuming.RESULTS], Replace.OWN)
    places = resuming.prepare(out, [entry.name for entry in entries], "fit")
    if carried := list(entries[0].others):
        reporter.say(f"These columns set no option, and are copied: {listing(carried)}.")
    plans = {
        entry.name: partial(_plan, entry, places[entry.name], defaults, drawing, overwrite)
        for entry in entries
    }
    outcomes = resuming.work_through(plans, _row, reporter, "fitting", jobs, scheduler)
    results = tables.columns(
        [
            {"name": name}
            | ({"status": "failed", "error": one.reason} if isinstance(one, Failure) else one)
            for name, one in outcomes.items()
        ]
    )
    results = tables.with_catalogue(results, [entry.catalogue for entry in entries])
    fitted = [places[name].name for name, one in outcomes.items() if not isinstance(one, Failure)]
    with ownership.writing(out, {out: resuming.BATCH}, Replace.OWN, members=fitted) as scratch:
        (scratch / resuming.RESULTS).write_text(tables.to_csv(results), encoding="utf-8")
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
    slot = Slot(entry.name, folder, resuming.fingerprint(curves, settings))
    if not overwrite and (result := slot.finished()):
        figures = (folder / f"{name}.{drawing.format}" for name in result._figures())
        missing = drawing.wanted and not all(path.is_file() for path in figures)
        return slot, partial(resuming.render, result, drawing) if missing else None
    slot.check_free()
    return slot, partial(_fit, curves, settings, drawing)


def _fit(curves: list[LightCurve], settings: Settings, drawing: Drawing) -> Rendered:
    return resuming.render(fit(*curves, quiet=True, **asdict(settings)), drawing)


def _row(folder: Path, error: str) -> Row:
    summary = json.loads((folder / resuming.SUMMARY).read_bytes())
    row = {"status": "ok", "error": error} | csv_row(summary)
    row |= {f"{role}_read": str(Reading(**one)) for role, one in summary["reading"].items()}
    # Otherwise each of a survey's rows would hold its own copy of the headings.
    return {sys.intern(key): value for key, value in row.items()}


def _draw(rows: Sequence[Row], out: Path, format: str) -> None:
    image = figure_files.render(lag_figure(rows), format)
    ownership.add(out, resuming.BATCH.kind, {f"{resuming.FIGURE}.{format}": image}, Replace.OWN)


_MOST_NAMED = 40
_BOUNDS = ("lower68", "upper68", "lower95", "upper95")


def centroid_in(row: Mapping[str, Any]) -> Interval | None:
    """Return the centroid in a row of results.csv, if it has one."""
    if (best := row.get("centroid_best_fit")) is None:
        return None
    return Interval(best, *(row.get(f"centroid_{bound}") for bound in QUANTILES))


def lag_figure(rows: Sequence[Mapping[str, Any]]) -> Figure:
    """Draw every object's lag, from the shortest, and below it the evidence for its echo."""
    failures = [row["name"] for row in rows if row["status"] == "failed"]
    sheet = Sheet({}, About(list(cautions(failures=failures))))
    found = sorted(((one.value, n) for n, row in enumerate(rows) if (one := centroid_in(row))))
    lag, objects = np.array([value for value, _ in found]), [rows[n] for _, n in found]
    places, named = np.arange(1, len(objects) + 1), len(objects) <= _MOST_NAMED
    bounds = {k: np.array([row.get(f"centroid_{k}") for row in objects], float) for k in _BOUNDS}
    ln_b = np.array([row["ln_bayes_factor_echo"] for row in objects], float)
    sampled = bool(np.isfinite(ln_b).any())
    panels = sheet.panels(PAGE, 4.2 + named, (2, 1) if sampled else (1,))
    entries: Entries = {}
    for doubt, label, colour in ((True, "With a doubt", GREY), (False, "No doubt", BLUE)):
        if (own := np.array([row["doubt"] == doubt for row in objects])).any():
            style = {"color": colour, "marker": "o", "ms": 4 if named else 2}
            style |= {"mfc": "white"} if doubt else {}
            ends = {name: values[own] for name, values in bounds.items()}
            entries[label] = draw_estimates(panels[0], places[own], lag[own], ends, **style)
            for axes in panels[1:]:
                draw_estimates(axes, places[own], ln_b[own], {}, **style)
    if lag[0] > 0 and lag[-1] > 30 * lag[0]:
        panels[0].set(yscale="log", ylim=(lag[0] / 3, 3 * lag[-1]))
    sheet.label(panels[0].yaxis, "lag", "Centroid", 30)
    sheet.heading(panels[0], estimates_title(sampled))
    for axes in panels[1:]:
        entries[f"ln B = {DECISIVE:g}"] = axes.axhline(DECISIVE, color=GREY, ls=":")
        axes.set_yscale("symlog", linthresh=10)
        axes.margins(y=0.1)
        axes.yaxis.set_major_formatter(lambda value, _: f"{value:g}".replace("-", "−"))
        axes.set_ylabel("ln B for an echo")
    if named:
        names = [text.short_name(row["name"], 16) for row in objects]
        panels[-1].set_xticks(places, names, rotation=90, size="small", parse_math=False)
    panels[-1].set_xlabel("Objects, in order of lag")
    sheet.legend(entries, 3)
    return sheet.finish()


_ROWS_SHOWN = 20


def add_batch(parser: ArgumentParser) -> None:
    parser.epilog = (
        "Without --out, results go to pixonbayes-batch-TABLE. A rerun into the same folder skips "
        "what is finished and unchanged; --overwrite fits everything again."
    )
    parser.add_argument(
        "table",
        metavar="TABLE",
        help="a CSV file with columns name, continuum, line and any option",
    )
    flags.add_jobs_option(parser)
    parser.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask scheduler")
    flags.add_options(parser, Settings, "the fits, where a row does not say otherwise")
    flags.add_reading_options(parser)
    flags.add_output_options(parser)


def run_batch(arguments: Namespace) -> None:
    default = f"pixonbayes-batch-{safe_name(Path(arguments.table).stem)}"
    out = user_path(default if arguments.out is None else arguments.out)
    passed = ("jobs", "scheduler", "overwrite", "quiet", "plot_format")
    options = {name: getattr(arguments, name) for name in passed}
    options |= flags.reading(arguments) | flags.given(arguments, Settings)
    rows = batch(arguments.table, out=out, plots=not arguments.no_plots, **options)
    print(_describe(rows), f"Saved in {out / resuming.RESULTS}", sep="\n", flush=True)
    # Here --quiet hides progress only: a failure still says so.
    report_errors(rows, Reporter(quiet=False))


def _describe(rows: list[Row]) -> str:
    table = [["name", "status", "centroid (d)", "ln B", "doubt", "warnings"]]
    for row in rows[:_ROWS_SHOWN]:
        lag = centroid_in(row)
        table.append(
            [
                excerpt(row["name"]),
                row["status"],
                in_ascii(str(rounded(lag))) if lag else "",
                str(ln_b(row.get("ln_bayes_factor_echo"))),
                {True: "yes", False: "no", None: ""}[row.get("doubt")],
                row.get("warnings") or "",
            ]
        )
    more = [f"... and {len(rows) - _ROWS_SHOWN} more"] if len(rows) > _ROWS_SHOWN else []
    failed = sum(row["status"] == "failed" for row in rows)
    doubted = sum(bool(row.get("doubt")) for row in rows)
    tally = f"{len(rows) - failed} fitted, {doubted} of them with a doubt; {failed} failed."
    head = no_echo_among({excerpt(row["name"]): row.get("ln_bayes_factor_echo") for row in rows})
    read = [
        f"Read the {role} of {excerpt(row['name'])}: {row[f'{role}_read']}."
        for row in rows[:_ROWS_SHOWN]
        for role in ("continuum", "line")
        if row.get(f"{role}_read")
    ]
    return "\n".join([*head, aligned(table), *more, "", *read, tally])
