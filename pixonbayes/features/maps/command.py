"""`pixonbayes fit2d`."""

from argparse import ArgumentParser, Namespace

from pixonbayes.features.maps.call import fit2d
from pixonbayes.features.maps.result import MapResult
from pixonbayes.features.widths.profiles import RESOLUTION
from pixonbayes.inference.settings import Settings
from pixonbayes.output import command as flags
from pixonbayes.output.command import deliver, output_folder


def add_fit2d(parser: ArgumentParser) -> None:
    flags.add_continuum(parser)
    parser.add_argument(
        "spectra",
        metavar="SPECTRA",
        help="a table of time, velocity (or wavelength), flux and error; a list of one file a "
        "night, with dates; or BRAINS's format",
    )
    parser.add_argument(
        "--line-centre", type=float, metavar="WAVELENGTH", help="the line's rest wavelength"
    )
    parser.add_argument("--rebin", type=int, default=1, metavar="N", help="average each N bins")
    parser.add_argument("--resolution", type=float, metavar="FWHM", help=RESOLUTION.help)
    flags.add_options(parser, Settings, "the fit", spectra=True)
    flags.add_reading_options(parser)
    flags.add_output_options(parser)


def run_fit2d(arguments: Namespace) -> None:
    folder = output_folder(arguments, "fit2d", MapResult)
    with flags.spare_core(arguments):
        result = fit2d(
            flags.read(arguments, arguments.continuum)[0],
            arguments.spectra,
            line_centre=arguments.line_centre,
            rebin=arguments.rebin,
            resolution=arguments.resolution,
            quiet=arguments.quiet,
            **flags.given(arguments, Settings),
        )
        deliver(result, folder, arguments)
