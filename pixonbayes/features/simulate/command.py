"""`pixonbayes simulate`."""

import shlex
from argparse import ArgumentParser, Namespace

from pixonbayes._runtime.messages import InputError
from pixonbayes.output import command as flags
from pixonbayes.output.command import output_folder
from pixonbayes.simulation.campaign import Campaign, SimulationSet, simulate
from pixonbayes.simulation.flaws import Flaws, Gas
from pixonbayes.simulation.responses import GEOMETRIES, NAMED_SHAPES
from pixonbayes.simulation.survey import CAMPAIGN, Population, simulate_survey


def add_simulate(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--shape",
        default="gaussian",
        metavar="NAME",
        help=f"{', '.join(NAMED_SHAPES)}; for spectra, {', '.join(GEOMETRIES)}; or a file of "
        "lag and response; with --like, none makes lines with no echo (default: gaussian)",
    )
    parser.add_argument(
        "--lag",
        nargs="+",
        type=float,
        metavar="DAYS",
        help="stretch the shape to this centroid; several give a line each",
    )
    parser.add_argument(
        "--wavelengths",
        nargs="+",
        type=float,
        metavar="X",
        help="the continuum's and then each band's, for a thin disc with --lag as its size",
    )
    parser.add_argument(
        "--like",
        nargs="+",
        metavar="FILE",
        help="use the epochs and errors of this continuum and then each line",
    )
    parser.add_argument(
        "--survey",
        type=int,
        metavar="N",
        help="simulate this many quasars that follow a relation, and their table. The campaign is "
        "then six half-year seasons: "
        + ", ".join(f"{name} {value}" for name, value in CAMPAIGN.items()),
    )
    parser.add_argument("--out", metavar="DIR", help="where the files go (default: a new folder)")
    parser.add_argument("--overwrite", action="store_true", help="replace earlier files")
    flags.add_options(parser, Campaign, "the campaign")
    flags.add_options(parser, Gas, "how the line responds")
    flags.add_options(parser, Flaws, "flaws of real data")
    flags.add_options(parser, Population, "the quasars of a survey")


def run_simulate(arguments: Namespace) -> None:
    folder = output_folder(arguments, "simulation")
    options = flags.given(arguments, Campaign, Gas, Flaws)
    population = flags.given(arguments, Population)
    if arguments.survey is not None:
        if arguments.lag or arguments.wavelengths or arguments.like:
            raise InputError(
                "A survey's lags follow its relation. Give no --lag, --wavelengths or --like."
            )
        survey = simulate_survey(arguments.survey, arguments.shape, **options, **population)
        table = survey.save(folder, overwrite=arguments.overwrite)
        print(f"Saved {arguments.survey} quasars in {folder}. To find their relation, run")
        fitted = f"--against log_luminosity --pivot {survey.population.pivot:g}"
        print(f"  pixonbayes relation {shlex.quote(str(table))} {fitted}")
        return
    if population:
        raise InputError(f"{flags.flag(next(iter(population)))} is for a survey. Add --survey N.")
    lag = arguments.lag[0] if arguments.lag and len(arguments.lag) == 1 else arguments.lag
    options |= {"lag": lag, "wavelengths": arguments.wavelengths, "like": arguments.like}
    made = simulate(arguments.shape, **options)
    made.save(folder, overwrite=arguments.overwrite)
    for name, echo in (made.echoes if isinstance(made, SimulationSet) else {"line": made}).items():
        truth = f"the true centroid is {echo.centroid:.2f} d" if echo.psi.any() else "no echo"
        print(f"{len(echo.continuum)} continuum and {len(echo.line)} {name} epochs; {truth}.")
    print(f"Saved in {folder}")
