"""`pixonbayes batch`."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from pixonbayes._runtime.folders import safe_name, user_path
from pixonbayes._runtime.messages import Reporter, excerpt
from pixonbayes.features.batch.call import Row, batch, report_errors
from pixonbayes.features.batch.figures import centroid_in
from pixonbayes.features.batch.resuming import RESULTS
from pixonbayes.inference.settings import Settings
from pixonbayes.output import command as flags
from pixonbayes.output.quantities import rounded
from pixonbayes.output.tables import aligned, in_ascii
from pixonbayes.output.verdict import ln_b, no_echo_among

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
    print(_describe(rows), f"Saved in {out / RESULTS}", sep="\n", flush=True)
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
