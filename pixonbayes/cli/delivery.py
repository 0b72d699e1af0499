"""Where a command's result goes: its folder, the terminal and its figures."""

from argparse import Namespace
from itertools import count
from pathlib import Path

from pixonbayes._plumbing.folders import taken, user_path
from pixonbayes._plumbing.reporting import Reporter
from pixonbayes.results.format.folder import check_vacant
from pixonbayes.results.loading import FIGURE_NAMES
from pixonbayes.results.saved import Saved


def output_folder(arguments: Namespace, name: str) -> Path:
    """Return where results will go, having made sure before the work that they can."""
    if arguments.out is None:
        folder = _unused(Path(f"pixonbayes-{name}"))
    else:
        folder = user_path(arguments.out)
    check_vacant(folder, arguments.overwrite)
    suffix = getattr(arguments, "plot_format", "png")
    for figure in (folder / f"{figure}.{suffix}" for figure in FIGURE_NAMES):
        if figure.exists() and not arguments.overwrite:
            raise taken(figure)
    return folder


def _unused(folder: Path) -> Path:
    numbered = (folder.with_name(folder.name + f"-{n}" * (n > 1)) for n in count(1))
    return next(path for path in numbered if not path.exists())


def deliver(result: Saved, folder: Path, arguments: Namespace) -> Path:
    """Save the result before anything else can go wrong, print it, draw it, and say where it is."""
    if arguments.out is None:
        # Another run may have taken the name in the meantime.
        folder = _unused(folder)
    result.save(folder, overwrite=arguments.overwrite)
    if arguments.quiet:
        # Here --quiet hides progress only: a doubtful fit still says so.
        Reporter(quiet=False).warn(result._warnings_to_print())
    print(result, f"Saved in {folder}", sep="\n", flush=True)
    if not arguments.no_plots:
        jobs = getattr(arguments, "jobs", None)
        result.save_plots(folder, jobs=jobs, plot_format=arguments.plot_format)
    return folder
