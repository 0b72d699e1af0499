"""`pixonbayes check`."""

from argparse import ArgumentParser, Namespace

from pixonbayes._runtime.folders import user_path
from pixonbayes._runtime.messages import Reporter
from pixonbayes.features.check.call import CheckSettings, check, sampled_fits
from pixonbayes.features.check.files import refuse_taken
from pixonbayes.features.loading import load
from pixonbayes.features.several.result import ResultSet
from pixonbayes.output import command as flags


def add_check(parser: ArgumentParser) -> None:
    parser.add_argument("folder", metavar="DIR", help="the folder of a saved result")
    flags.add_jobs_option(parser)
    flags.add_options(parser, CheckSettings, "the check")
    flags.add_output_options(parser, default="the result's own folder")


def run_check(arguments: Namespace) -> None:
    result, folder = load(arguments.folder), user_path(arguments.out or arguments.folder)
    sampled_fits(result)
    parts = ["", *(result._subfolders() if isinstance(result, ResultSet) else ())]
    refuse_taken([folder / name for name in parts], arguments.overwrite)
    options = flags.given(arguments, CheckSettings)
    found = check(result, jobs=arguments.jobs, quiet=arguments.quiet, **options)
    found.save(folder, overwrite=arguments.overwrite)
    if arguments.quiet:
        Reporter(quiet=False).warn(found.warnings)
    print(found, f"Saved in {folder}", sep="\n", flush=True)
    if not arguments.no_plots:
        found.save_plots(folder, plot_format=arguments.plot_format)
