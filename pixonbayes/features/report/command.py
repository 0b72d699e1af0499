"""`pixonbayes report` and `plot`."""

from argparse import ArgumentParser, Namespace
from functools import partial

from pixonbayes._runtime.folders import user_path
from pixonbayes._runtime.messages import InputError
from pixonbayes.features.disc.result import DiscFit
from pixonbayes.features.fit.result import Result
from pixonbayes.features.loading import load
from pixonbayes.features.report.call import Revisions, given, report
from pixonbayes.features.survey.result import Relation
from pixonbayes.inference.settings import OPTIONS, Settings
from pixonbayes.output import command as flags
from pixonbayes.output.figures.files import save_figures


def add_report(parser: ArgumentParser) -> None:
    parser.add_argument("folder", metavar="DIR", help="the folder of a saved result, or of a batch")
    parser.add_argument("--out", metavar="DIR", help="where the files go (default: that folder)")
    parser.add_argument("--overwrite", action="store_true", help="replace even edited files")
    parser.add_argument("--no-plots", action="store_true", help="draw no figures")
    parser.add_argument("--quiet", action="store_true", help="show no progress")
    flags.add_jobs_option(parser)
    flags.add_disc_option(parser)
    others = OPTIONS.keys() - Revisions.__annotations__
    flags.add_options(parser, Settings, "in place of the fit's own, with no refit", others)


def run_report(arguments: Namespace) -> None:
    passed = ("out", "overwrite", "quiet", "jobs", "disc_without")
    options = {name: getattr(arguments, name) for name in passed}
    options |= flags.given(arguments, Settings)
    print(report(arguments.folder, plots=not arguments.no_plots, **options))


def add_plot(parser: ArgumentParser) -> None:
    parser.add_argument("folder", metavar="DIR", help="the folder of a saved result")
    parser.add_argument("--out", metavar="DIR", help="where the figures go (default: that folder)")
    parser.add_argument(
        "--corner",
        nargs="+",
        metavar="NAME",
        help="draw only a corner plot, of such as centroid, 'psi[12]', xi_q or 'xi_s[3]'",
    )
    flags.add_plot_format(parser)
    parser.add_argument("--title", metavar="TEXT", help="head every figure with this")
    parser.add_argument("--rest-frame", action="store_true", help="divide lags by 1 + z")
    flags.add_disc_option(parser)


def run_plot(arguments: Namespace) -> None:
    result, folder = load(arguments.folder), user_path(arguments.out or arguments.folder)
    result = result._revised(given({"disc_without": arguments.disc_without}))
    look = {"title": arguments.title, "rest_frame": arguments.rest_frame}
    if not arguments.corner:
        print(*result.save_plots(folder, plot_format=arguments.plot_format, **look), sep="\n")
        return
    if not isinstance(result, Result | Relation | DiscFit):
        raise InputError(f"{arguments.folder} holds several fits. Give one of its subfolders.")
    corner = partial(result.plot_corner, arguments.corner, **look)
    print(
        *save_figures({folder / f"corner.{arguments.plot_format}": corner}, result._owners(folder))
    )
