"""`pixonbayes simulate`."""

from argparse import ArgumentParser, Namespace

from pixonbayes.cli import common
from pixonbayes.simulation.campaign import Campaign, simulate
from pixonbayes.simulation.flaws import Flaws
from pixonbayes.simulation.geometries import GEOMETRIES
from pixonbayes.simulation.shapes import SHAPES


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--shape",
        default="gaussian",
        metavar="NAME",
        help=f"{', '.join(SHAPES)}; for spectra, {', '.join(GEOMETRIES)}; or a file of lag and "
        "response (default: gaussian)",
    )
    parser.add_argument(
        "--like", nargs=2, metavar=("CONTINUUM", "LINE"), help="use these files' epochs and errors"
    )
    parser.add_argument("--out", metavar="DIR", help="where the files go (default: a new folder)")
    parser.add_argument("--overwrite", action="store_true", help="replace earlier files")
    common.add_options(parser, Campaign, "the campaign")
    common.add_options(parser, Flaws, "flaws of real data")


def run(arguments: Namespace) -> None:
    folder = common.output_folder(arguments, "simulation")
    options = common.given(arguments, Campaign) | common.given(arguments, Flaws)
    simulation = simulate(arguments.shape, like=arguments.like, **options)
    simulation.save(folder, overwrite=arguments.overwrite)
    print(
        f"{len(simulation.continuum)} continuum and {len(simulation.line)} line epochs; the true "
        f"centroid is {simulation.centroid:.2f} d.\nSaved in {folder}"
    )
