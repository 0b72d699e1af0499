"""`pixonbayes fit`, `demo` and `from-pixon`."""

import shlex
import sys
from argparse import ArgumentParser, Namespace
from functools import partial
from typing import Any

from pixonbayes._runtime.messages import InputError, listing
from pixonbayes.data.light_curve import LightCurve
from pixonbayes.features.fit.call import fit
from pixonbayes.features.fit.result import Result
from pixonbayes.features.several.call import fit_many
from pixonbayes.features.several.result import ResultSet
from pixonbayes.inference.settings import Settings
from pixonbayes.io.pixon_parameters import read_pixon_parameters
from pixonbayes.output import command as flags
from pixonbayes.output.command import deliver, output_folder
from pixonbayes.output.figures.files import save_figures
from pixonbayes.simulation.campaign import simulate


def add_fit(parser: ArgumentParser) -> None:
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
        help="of the continuum and then of each line, for lag against wavelength; see also disc",
    )
    parser.add_argument(
        "--labels", nargs="+", metavar="NAME", help="of each line, in place of its file's name"
    )
    flags.add_jobs_option(parser)
    flags.add_options(parser, Settings, "the fit")
    flags.add_reading_options(parser)
    flags.add_output_options(parser)


def run_fit(arguments: Namespace) -> None:
    folder = output_folder(arguments, "fit", Result, ResultSet)
    continuum, *lines = flags.read(arguments, arguments.continuum, *arguments.lines)
    options = flags.given(arguments, Settings) | {"quiet": arguments.quiet}
    if len(lines) > 1 or arguments.seasons or arguments.wavelengths or arguments.labels:
        names = ("seasons", "joint", "wavelengths", "jobs")
        several = {name: getattr(arguments, name) for name in names}
        labelled = _labelled(lines, arguments.labels) if arguments.labels else lines
        deliver(fit_many(continuum, labelled, **several, **options), folder, arguments)
        return
    with flags.spare_core(arguments):
        deliver(fit(continuum, lines[0], **options), folder, arguments)


def _labelled(lines: list[LightCurve], labels: list[str]) -> dict[str, LightCurve]:
    if not len(lines) == len(labels) == len(set(labels)):
        raise InputError(
            f"--labels needs a different name for each of the {len(lines)} lines, and none for "
            f"the continuum. It has {listing(labels)}."
        )
    return dict(zip(labels, lines, strict=True))


def add_demo(parser: ArgumentParser) -> None:
    flags.add_options(parser, Settings, "the fit")
    flags.add_output_options(parser)


def run_demo(arguments: Namespace) -> None:
    folder = output_folder(arguments, "demo", Result)
    options: dict[str, Any] = {"lags": (0, 60)} | flags.given(arguments, Settings)
    simulation = simulate("gaussian", seed=Settings.of(options).seed)
    with flags.spare_core(arguments):
        result = fit(simulation.continuum, simulation.line, quiet=arguments.quiet, **options)
        folder = deliver(result, folder, arguments)
    simulation.save(folder / "simulation", overwrite=arguments.overwrite)
    if not arguments.no_plots:
        with_truth = partial(result.plot_bands, truth=simulation.truth)
        save_figures(
            {folder / f"bands.{arguments.plot_format}": with_truth}, result._owners(folder)
        )
    print(
        f"The true centroid is {simulation.centroid:.2f} d. The data are in {folder / 'simulation'}"
    )


def add_from_pixon(parser: ArgumentParser) -> None:
    parser.add_argument("file", metavar="PARAMETER_FILE", help="lines of key = value")
    flags.add_options(parser, Settings, "the fit (these override the file)")
    flags.add_reading_options(parser)
    flags.add_output_options(parser)


def run_from_pixon(arguments: Namespace) -> None:
    root = output_folder(arguments, "fit", Result)
    parameters = read_pixon_parameters(arguments.file)
    for key, reason in parameters.ignored.items():
        print(f"{arguments.file}: {key} has no effect here: {reason}.", file=sys.stderr)
    if parameters.defaults:
        defaults = ", ".join(f"{key} = {value}" for key, value in parameters.defaults.items())
        print(f"{arguments.file}: omitted keys take PIXON's defaults: {defaults}.", file=sys.stderr)
    reading = {name: value for name, value in flags.reading(arguments).items() if value}
    options = parameters.options | flags.given(arguments, Settings)
    chosen = options.pop("continuum_model", None)
    models = [chosen] if chosen else parameters.continuum_models
    folders = {model: root / model if len(models) > 1 else root for model in models}
    for folder in folders.values():
        flags.check_room(arguments, folder, Result)
    for model, folder in folders.items():
        these: dict[str, Any] = options | {"continuum_model": model}
        words = [parameters.continuum, parameters.line, *_flags(these | reading), "--out", folder]
        print(
            "Equivalent command:", shlex.join(["pixonbayes", "fit", *map(str, words)]), flush=True
        )
        continuum, line = flags.read(arguments, parameters.continuum, parameters.line)
        with flags.spare_core(arguments):
            result = fit(continuum, line, quiet=arguments.quiet, **these)
            deliver(result, folder, arguments)


def _flags(options: dict[str, Any]) -> list[Any]:
    words: list[Any] = []
    for name, value in options.items():
        if isinstance(value, bool):
            words.append(flags.flag(name if value else f"no_{name}"))
        else:
            words += [flags.flag(name), *(value if isinstance(value, list | tuple) else [value])]
    return words
