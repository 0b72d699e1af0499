"""`pixonbayes compare`."""

from argparse import ArgumentParser, Namespace

from pixonbayes.features.compare.call import compare_bases
from pixonbayes.features.compare.result import Comparison
from pixonbayes.inference.options import ComparisonOptions, names_of
from pixonbayes.inference.settings import OPTIONS, Settings
from pixonbayes.output import command as flags
from pixonbayes.output.command import deliver, output_folder


def add_compare(parser: ArgumentParser) -> None:
    flags.add_continuum(parser)
    parser.add_argument("line", metavar="LINE", help="likewise")
    choices = ", ".join(OPTIONS["basis"].choices)
    parser.add_argument(
        "--bases", "--basis", nargs="+", metavar="NAME", help=f"any of {choices} (default: all)"
    )
    flags.add_jobs_option(parser)
    flags.add_options(
        parser, Settings, "the fits", without=OPTIONS.keys() - names_of(ComparisonOptions)
    )
    flags.add_reading_options(parser)
    flags.add_output_options(parser)


def run_compare(arguments: Namespace) -> None:
    folder = output_folder(arguments, "compare", Comparison)
    comparison = compare_bases(
        *flags.read(arguments, arguments.continuum, arguments.line),
        bases=arguments.bases,
        jobs=arguments.jobs,
        quiet=arguments.quiet,
        **flags.given(arguments, Settings),
    )
    deliver(comparison, folder, arguments)
