"""Where a command's result goes: its folder, the terminal and its figures."""

from argparse import SUPPRESS, ArgumentParser, BooleanOptionalAction, Namespace
from collections.abc import Collection
from contextlib import AbstractContextManager
from dataclasses import fields
from itertools import count
from pathlib import Path
from typing import Any

from pixonbayes._runtime import workers
from pixonbayes._runtime.calls import note_input
from pixonbayes._runtime.folders import user_path
from pixonbayes._runtime.messages import Reporter
from pixonbayes._runtime.options import options_of
from pixonbayes.data.light_curve import LightCurve
from pixonbayes.io.archives import FORMATS
from pixonbayes.io.reader import READING, read_light_curves
from pixonbayes.output.figures.files import FORMAT
from pixonbayes.output.result import Saved

# Every command that fits accepts these, but they do not serve spectra.
_FOR_LIGHT_CURVES = ("prompt", "shape")


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def add_options(
    parser: ArgumentParser,
    table: type,
    title: str,
    without: Collection[str] = (),
    *,
    spectra: bool = False,
) -> None:
    """Add a flag for each field of `table`. One that is not given stays out of the namespace."""
    group, options = parser.add_argument_group(title), options_of(table)
    for field in fields(table):
        name, option, default = field.name, options[field.name], field.default
        if name in without:
            continue
        spec: dict[str, Any] = {"dest": name, "default": SUPPRESS, "help": option.help}
        if option.kind is bool and default:
            spec |= {"action": "store_false", "help": f"do not {option.help}"}
            name = f"no_{name}"
        elif option.kind is bool:
            spec["action"] = "store_true"
        else:
            spec["type"] = option.kind
            if option.choices:
                spec |= {"metavar": "NAME", "help": f"{option.help}: {', '.join(option.choices)}"}
            elif option.values[-1] == "...":
                spec |= {"nargs": "+", "metavar": option.values[0]}
            elif len(option.values) > 1:
                spec |= {"nargs": len(option.values), "metavar": option.values}
            else:
                spec["metavar"] = option.values[0]
            if default is not None:
                shown = " ".join(map(str, default)) if isinstance(default, tuple) else default
                spec["help"] += f" (default: {shown})"
        if spectra and name in _FOR_LIGHT_CURVES:
            spec["help"] = SUPPRESS
        group.add_argument(flag(name), **spec)


def given(arguments: Namespace, *tables: type) -> dict[str, Any]:
    """Return those options of these tables that were given."""
    known = {name for table in tables for name in options_of(table)}
    return {name: value for name, value in vars(arguments).items() if name in known}


def add_continuum(parser: ArgumentParser) -> None:
    parser.add_argument("continuum", metavar="CONTINUUM", help="a table of time, flux and error")


def add_output_options(parser: ArgumentParser, default: str = "a new folder") -> None:
    group = parser.add_argument_group("output")
    group.add_argument("--out", metavar="DIR", help=f"where results go (default: {default})")
    group.add_argument("--overwrite", action="store_true", help="replace an earlier result")
    group.add_argument("--no-plots", action="store_true", help="draw no figures")
    add_plot_format(group)
    group.add_argument("--quiet", action="store_true", help="show no progress")


def add_plot_format(group: Any) -> None:
    words = f"{FORMAT.help} (default: png)"
    group.add_argument("--plot-format", default="png", choices=FORMAT.choices, help=words)


def add_reading_options(parser: ArgumentParser) -> None:
    group = parser.add_argument_group("reading light curves (these apply to every file)")
    group.add_argument(
        "--columns",
        nargs=3,
        metavar=("TIME", "FLUX", "ERROR"),
        help="names, or positions from 1 (default: by their usual names, or else the first three)",
    )
    group.add_argument(
        "--magnitudes", action=BooleanOptionalAction, help="the values are magnitudes, or fluxes"
    )
    group.add_argument(
        "--format",
        metavar="NAME",
        help=f"the archive of the files that have its columns: {', '.join(FORMATS)} "
        "(default: recognised from the header)",
    )
    group.add_argument(
        "--keep-flagged", action="store_true", help="keep rows that the archive marks as bad"
    )


def add_jobs_option(parser: ArgumentParser) -> None:
    parser.add_argument("--jobs", type=int, metavar="N", help="processes (default: one a core)")


def add_disc_option(parser: ArgumentParser) -> None:
    words = "leave these bands out of the disc's law, and still show them"
    parser.add_argument("--disc-without", nargs="+", metavar="BAND", help=words)


def reading(arguments: Namespace) -> dict[str, Any]:
    """Return the options of reading."""
    return {name: getattr(arguments, name) for name in READING}


def read(arguments: Namespace, *paths: str | Path) -> list[LightCurve]:
    calibrate = getattr(arguments, "calibrate", False)
    return read_light_curves(paths, **reading(arguments), calibrate=calibrate)


def spare_core(arguments: Namespace) -> AbstractContextManager[None]:
    """Surround a single fit, so that a second core weighs its echo meanwhile."""
    return workers.second_core_lent(getattr(arguments, "jobs", None))


def output_folder(
    arguments: Namespace, name: str, *kinds: type[Saved], tables: Collection[str] = ()
) -> Path:
    """Return where a result of one of these kinds will go, once it is sure that it can go there.

    Saving refuses all that this does, but only after the work. `tables` names any of the
    result's files that an input is likely to be called.
    """
    out = arguments.out
    folder = _unused(Path(f"pixonbayes-{name}")) if out is None else user_path(out)
    for kind in kinds:
        check_room(arguments, folder, kind, tables)
    return folder


def check_room(
    arguments: Namespace, folder: Path, kind: type[Saved], tables: Collection[str] = ()
) -> None:
    """Refuse a folder that cannot take a result of this kind, with its figures."""
    # The inputs have not been read yet, so any word of the command may name one.
    for value in vars(arguments).values():
        for word in value if isinstance(value, list) else [value]:
            if isinstance(word, str):
                note_input(user_path(word.partition("@")[0]))
    plots = (one.removeprefix("plot_") for one in dir(kind) if one.startswith("plot_"))
    figures = [f"{name}.{arguments.plot_format}" for name in plots]
    kind._check_room(folder, arguments.overwrite, *tables, *figures)


def _unused(folder: Path) -> Path:
    numbered = (folder.with_name(folder.name + f"-{n}" * (n > 1)) for n in count(1))
    return next(path for path in numbered if not path.exists())


def deliver(result: Saved, folder: Path, arguments: Namespace) -> Path:
    """Save the result before anything else can go wrong, print it, draw it, and say where it is."""
    if arguments.out is None:
        # Another run may have taken the name in the meantime.
        folder = _unused(folder)
    result.save(folder, overwrite=arguments.overwrite)
    print(result, f"Saved in {folder}", sep="\n", flush=True)
    # Here --quiet hides progress only: a doubtful fit still says so.
    Reporter(quiet=False).warn(result._warnings_to_print())
    if not arguments.no_plots:
        jobs = getattr(arguments, "jobs", None)
        result.save_plots(folder, jobs=jobs, plot_format=arguments.plot_format)
    return folder
