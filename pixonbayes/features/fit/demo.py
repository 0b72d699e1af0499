"""`pixonbayes demo`."""

from argparse import ArgumentParser, Namespace
from functools import partial
from typing import Any

from pixonbayes.features.fit.call import fit
from pixonbayes.inference.settings import Settings
from pixonbayes.output import command as flags
from pixonbayes.output.command import deliver, output_folder
from pixonbayes.output.figures.files import save_figures
from pixonbayes.simulation.campaign import simulate


def add_arguments(parser: ArgumentParser) -> None:
    flags.add_options(parser, Settings, "the fit")
    flags.add_output_options(parser)


def run(arguments: Namespace) -> None:
    folder = output_folder(arguments, "demo")
    options: dict[str, Any] = {"lags": (0, 60)} | flags.given(arguments, Settings)
    simulation = simulate("gaussian", seed=Settings.of(options).seed)
    with flags.spare_core(arguments):
        result = fit(simulation.continuum, simulation.line, quiet=arguments.quiet, **options)
        folder = deliver(result, folder, arguments)
    simulation.save(folder / "simulation", overwrite=arguments.overwrite)
    if not arguments.no_plots:
        with_truth = partial(result.plot_bands, truth=simulation.truth)
        save_figures({folder / f"bands.{arguments.plot_format}": with_truth})
    print(
        f"The true centroid is {simulation.centroid:.2f} d. The data are in {folder / 'simulation'}"
    )
