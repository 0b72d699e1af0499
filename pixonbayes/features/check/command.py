"""`pixonbayes check`."""

from argparse import ArgumentParser, Namespace

from pixonbayes._runtime.folders import user_path
from pixonbayes.features.check.call import CheckSettings, check, sampled_fits
from pixonbayes.features.check.result import Check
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
    for place in result._owners(folder) if isinstance(result, ResultSet) else [folder]:
        flags.check_room(arguments, place, Check)
    options = flags.given(arguments, CheckSettings)
    arguments.out = folder
    found = check(result, jobs=arguments.jobs, quiet=arguments.quiet, **options)
    flags.deliver(found, folder, arguments)
