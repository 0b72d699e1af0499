"""`pixonbayes disc`."""

from argparse import SUPPRESS, ArgumentParser, Namespace

from pixonbayes.features.disc.call import fit_disc
from pixonbayes.features.disc.result import DiscFit
from pixonbayes.features.disc.settings import DiscSettings
from pixonbayes.output import command as flags
from pixonbayes.output.command import deliver, output_folder


def add_disc(parser: ArgumentParser) -> None:
    words = "tables of time, flux and error, the reference first; PATH@NAME picks one from a file"
    parser.add_argument("bands", nargs="+", metavar="BAND", help=words)
    words = "each band's, as observed, in Å"
    parser.add_argument(
        "--wavelengths", nargs="+", type=float, required=True, metavar="W", help=words
    )
    # It is accepted as by the other commands, but the work takes one core.
    parser.add_argument("--jobs", type=int, help=SUPPRESS)
    flags.add_options(parser, DiscSettings, "the fit")
    flags.add_reading_options(parser)
    flags.add_output_options(parser)


def run_disc(arguments: Namespace) -> None:
    folder = output_folder(arguments, "disc", DiscFit, tables=["bands.csv"])
    bands, options = flags.read(arguments, *arguments.bands), flags.given(arguments, DiscSettings)
    found = fit_disc(bands, wavelengths=arguments.wavelengths, quiet=arguments.quiet, **options)
    deliver(found, folder, arguments)
