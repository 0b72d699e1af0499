"""`pixonbayes calibrate`."""

from argparse import ArgumentParser, Namespace

from pixonbayes.features.calibrate.call import calibrate
from pixonbayes.features.calibrate.result import Calibration
from pixonbayes.inference.settings import OPTIONS
from pixonbayes.output import command as flags
from pixonbayes.output.command import deliver, output_folder


def add_calibrate(parser: ArgumentParser) -> None:
    parser.add_argument(
        "files",
        nargs="+",
        metavar="FILE",
        help="one light curve whose rows name their telescope, or a file for each telescope",
    )
    parser.add_argument("--reference", metavar="NAME", help=OPTIONS["reference"].help)
    flags.add_reading_options(parser)
    flags.add_output_options(parser)


def run_calibrate(arguments: Namespace) -> None:
    folder = output_folder(arguments, "calibration", Calibration, tables=["curve.csv"])
    reading = flags.reading(arguments)
    result = calibrate(
        *arguments.files, reference=arguments.reference, quiet=arguments.quiet, **reading
    )
    deliver(result, folder, arguments)
