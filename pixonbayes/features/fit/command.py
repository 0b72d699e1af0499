"""`pixonbayes fit`."""

from argparse import ArgumentParser, Namespace

from pixonbayes.features.fit.call import fit
from pixonbayes.features.several.call import fit_many
from pixonbayes.inference.settings import Settings
from pixonbayes.output import command as flags
from pixonbayes.output.command import deliver, output_folder


def add_arguments(parser: ArgumentParser) -> None:
    flags.add_continuum(parser)
    parser.add_argument(
        "lines", nargs="+", metavar="LINE", help="likewise; PATH@NAME picks one curve from a file"
    )
    parser.add_argument("--seasons", action="store_true", help="fit each observing season apart")
    parser.add_argument(
        "--joint", action="store_true", help="sample all the lines over one continuum"
    )
    parser.add_argument(
        "--wavelengths",
        nargs="+",
        type=float,
        metavar="W",
        help="of the continuum and then of each line, to plot lag against wavelength",
    )
    flags.add_jobs_option(parser)
    flags.add_options(parser, Settings, "the fit")
    flags.add_reading_options(parser)
    flags.add_output_options(parser)


def run(arguments: Namespace) -> None:
    folder = output_folder(arguments, "fit")
    continuum, *lines = flags.read(arguments, arguments.continuum, *arguments.lines)
    options = flags.given(arguments, Settings) | {"quiet": arguments.quiet}
    if len(lines) > 1 or arguments.seasons or arguments.wavelengths:
        names = ("seasons", "joint", "wavelengths", "jobs")
        several = {name: getattr(arguments, name) for name in names}
        deliver(fit_many(continuum, lines, **several, **options), folder, arguments)
        return
    with flags.spare_core(arguments):
        deliver(fit(continuum, lines[0], **options), folder, arguments)
