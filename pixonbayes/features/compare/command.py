"""`pixonbayes compare`."""

from argparse import ArgumentParser, Namespace
from collections.abc import Callable
from functools import partial

from pixonbayes.features.compare.call import compare_bases, compare_shapes
from pixonbayes.features.compare.result import Comparison, Ranking, ShapeComparison
from pixonbayes.inference.settings import OPTIONS, ComparisonOptions, Settings, names_of
from pixonbayes.model.responses.shapes import FORMS
from pixonbayes.output import command as flags
from pixonbayes.output.command import deliver, output_folder


def add_compare(parser: ArgumentParser) -> None:
    flags.add_continuum(parser)
    parser.add_argument("line", metavar="LINE", help="likewise")
    choices = ", ".join(OPTIONS["basis"].choices)
    models = parser.add_mutually_exclusive_group()
    models.add_argument(
        "--bases", "--basis", nargs="+", metavar="NAME", help=f"any of {choices} (default: all)"
    )
    words = f"compare set shapes with the free form instead: {', '.join(FORMS)} (default: all)"
    models.add_argument("--shapes", "--shape", nargs="*", metavar="NAME", help=words)
    flags.add_jobs_option(parser)
    flags.add_options(
        parser, Settings, "the fits", without=OPTIONS.keys() - names_of(ComparisonOptions)
    )
    flags.add_reading_options(parser)
    flags.add_output_options(parser)


def run_compare(arguments: Namespace) -> None:
    kind: type[Ranking] = Comparison
    compare: Callable[..., Ranking] = partial(compare_bases, bases=arguments.bases)
    if arguments.shapes is not None:
        kind, compare = ShapeComparison, partial(compare_shapes, shapes=arguments.shapes or None)
    folder = output_folder(arguments, "compare", kind)
    comparison = compare(
        *flags.read(arguments, arguments.continuum, arguments.line),
        jobs=arguments.jobs,
        quiet=arguments.quiet,
        **flags.given(arguments, Settings),
    )
    deliver(comparison, folder, arguments)
