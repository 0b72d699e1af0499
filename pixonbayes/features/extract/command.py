"""`pixonbayes extract`."""

import shlex
from argparse import ArgumentParser, Namespace

from pixonbayes.features.extract.call import extract
from pixonbayes.features.extract.result import Extraction
from pixonbayes.features.extract.settings import ExtractionSettings
from pixonbayes.io.table import parse_cell
from pixonbayes.output import command as flags
from pixonbayes.output.command import deliver, output_folder


def add_extract(parser: ArgumentParser) -> None:
    parser.add_argument(
        "spectra",
        metavar="SPECTRA",
        help="a list of files with their dates, a table of time, wavelength, flux and error, or a "
        "folder of SDSS spectra",
    )
    parser.add_argument(
        "--scale-to",
        nargs="+",
        metavar="LINE",
        help="match each spectrum's shift, blur and scale over a narrow line: oiii, or the two "
        "ends of a window in rest-frame Å",
    )
    flags.add_options(parser, ExtractionSettings, "the line")
    flags.add_output_options(parser)


def run_extract(arguments: Namespace) -> None:
    tables = [f"{name}.csv" for name in ("continuum", "line", "spectra", "exposures")]
    folder = output_folder(arguments, "extraction", Extraction, tables=tables)
    options, words = flags.given(arguments, ExtractionSettings), arguments.scale_to
    if words:
        options["scale_to"] = words[0] if len(words) == 1 else list(map(parse_cell, words))
    result = extract(arguments.spectra, quiet=arguments.quiet, **options)
    folder = deliver(result, folder, arguments)
    if result.profiles:
        files = shlex.join(str(folder / f"{role}.csv") for role in result.curves)
        command, goal = f"pixonbayes fit {files} --redshift {result.settings.redshift}", "lag"
        if (width := result.profiles.widths.get("rms_dispersion")) is not None:
            command += f" --line-width {width[0]:.0f} {width.std():.0f} --virial-factor 4.82 1.67"
            goal = "lag, and the mass with the virial factor of Batiste et al. (2017) for H-beta"
        print(f"For the {goal}, run\n  {command}")
