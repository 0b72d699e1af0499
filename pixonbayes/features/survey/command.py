"""`pixonbayes relation`."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from pixonbayes._runtime.folders import safe_name
from pixonbayes.features.survey.call import RelationSettings, relation
from pixonbayes.features.survey.result import Relation
from pixonbayes.features.survey.settings import ScanSettings
from pixonbayes.output import command as flags
from pixonbayes.output.command import deliver, output_folder


def add_relation(parser: ArgumentParser) -> None:
    parser.epilog = (
        "Without --out, results go to pixonbayes-relation-TABLE. A rerun keeps the scans that are "
        "finished and unchanged, even with --overwrite."
    )
    parser.add_argument(
        "table", metavar="TABLE", help="a batch's table, with a column redshift and the one below"
    )
    parser.add_argument(
        "--against",
        required=True,
        metavar="COLUMN",
        help="fit log10 of the rest-frame lag against this, such as a log luminosity",
    )
    flags.add_jobs_option(parser)
    parser.add_argument("--scheduler", metavar="ADDRESS", help="scan on this Dask scheduler")
    parser.add_argument(
        "--scans", metavar="DIR", help="where the scans are kept (default: scans, in the output)"
    )
    flags.add_options(parser, RelationSettings, "the relation")
    flags.add_options(parser, ScanSettings, "the scans, where a row does not say otherwise")
    flags.add_reading_options(parser)
    flags.add_output_options(parser)


def run_relation(arguments: Namespace) -> None:
    if arguments.out is None:
        arguments.out = f"pixonbayes-relation-{safe_name(Path(arguments.table).stem)}"
    folder = output_folder(arguments, "relation", Relation, tables=["objects.csv"])
    options = {name: getattr(arguments, name) for name in ("against", "jobs", "scheduler", "quiet")}
    options |= flags.given(arguments, RelationSettings, ScanSettings)
    scans = arguments.scans or folder / "scans"
    result = relation(arguments.table, scans=scans, **options, **flags.reading(arguments))
    deliver(result, folder, arguments)
