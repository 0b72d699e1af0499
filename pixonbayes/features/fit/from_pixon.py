"""`pixonbayes from-pixon`."""

import shlex
import sys
from argparse import ArgumentParser, Namespace
from typing import Any

from pixonbayes.features.fit.call import fit
from pixonbayes.inference.settings import Settings
from pixonbayes.io.pixon_parameters import read_pixon_parameters
from pixonbayes.output import command as flags
from pixonbayes.output.command import deliver, output_folder
from pixonbayes.output.storage.folder import check_vacant


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("file", metavar="PARAMETER_FILE", help="lines of key = value")
    flags.add_options(parser, Settings, "the fit (these override the file)")
    flags.add_reading_options(parser)
    flags.add_output_options(parser)


def run(arguments: Namespace) -> None:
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
    root = output_folder(arguments, "fit")
    folders = {model: root / model if len(models) > 1 else root for model in models}
    for folder in folders.values():
        check_vacant(folder, arguments.overwrite)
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
