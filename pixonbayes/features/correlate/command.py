"""`pixonbayes correlate`."""

from argparse import SUPPRESS, ArgumentParser, Namespace

from pixonbayes.features.correlate.call import CorrelationSettings, cross_correlate
from pixonbayes.features.correlate.result import CorrelationResult
from pixonbayes.output import command as flags
from pixonbayes.output.command import deliver, output_folder


def add_correlate(parser: ArgumentParser) -> None:
    flags.add_continuum(parser)
    parser.add_argument("line", metavar="LINE", help="likewise; PATH@NAME picks one curve")
    # It is accepted as by the other commands, but the work takes one core.
    parser.add_argument("--jobs", type=int, help=SUPPRESS)
    flags.add_options(parser, CorrelationSettings, "the correlation")
    flags.add_reading_options(parser)
    flags.add_output_options(parser)


def run_correlate(arguments: Namespace) -> None:
    folder = output_folder(arguments, "correlation", CorrelationResult)
    curves = flags.read(arguments, arguments.continuum, arguments.line)
    options = flags.given(arguments, CorrelationSettings)
    deliver(cross_correlate(*curves, quiet=arguments.quiet, **options), folder, arguments)
