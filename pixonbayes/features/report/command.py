"""`pixonbayes report`."""

from argparse import ArgumentParser, Namespace

from pixonbayes.features.report.call import report
from pixonbayes.inference.settings import OPTIONS, Settings
from pixonbayes.output import command as flags
from pixonbayes.output.report.writing import Revisions


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("folder", metavar="DIR", help="the folder of a saved result, or of a batch")
    parser.add_argument("--out", metavar="DIR", help="where the files go (default: that folder)")
    parser.add_argument("--overwrite", action="store_true", help="replace even edited files")
    parser.add_argument("--no-plots", action="store_true", help="draw no figures")
    parser.add_argument("--quiet", action="store_true", help="show no progress")
    flags.add_jobs_option(parser)
    flags.add_disc_option(parser)
    others = OPTIONS.keys() - Revisions.__annotations__
    flags.add_options(parser, Settings, "in place of the fit's own, with no refit", others)


def run(arguments: Namespace) -> None:
    passed = ("out", "overwrite", "quiet", "jobs", "disc_without")
    options = {name: getattr(arguments, name) for name in passed}
    options |= flags.given(arguments, Settings)
    print(report(arguments.folder, plots=not arguments.no_plots, **options))
