"""The `pixonbayes` command. A subcommand's module loads only when it is run."""

import argparse
import gc
import io
import os
import signal
import sys
from collections.abc import Sequence
from importlib import import_module
from typing import NoReturn

from pixonbayes._runtime import __version__, calls, workers
from pixonbayes._runtime.folders import NO_ROOM
from pixonbayes._runtime.messages import InputError
from pixonbayes._runtime.workers import tune_process
from pixonbayes.features import FEATURES


class Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. See `{self.prog} --help`.")


def run(arguments: Sequence[str]) -> None:
    parser = Parser(
        prog="pixonbayes",
        description="Reverberation mapping by the pixon method, with credible intervals.",
        epilog="Start with `pixonbayes demo`, then `pixonbayes fit continuum.txt line.txt`.",
    )
    parser.add_argument("--version", action="version", version=f"pixonbayes {__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    for home, feature in FEATURES.items():
        for name, purpose in feature.commands.items():
            # Without abbreviations, a new option can never make an old command line ambiguous.
            command = commands.add_parser(
                name, help=purpose, description=purpose, allow_abbrev=False
            )
            if name in arguments[:1]:
                module = import_module(f"pixonbayes.features.{home}.{feature.commands_in}")
                word = name.replace("-", "_")
                getattr(module, f"add_{word}")(command)
                command.set_defaults(run=getattr(module, f"run_{word}"))
    parsed = parser.parse_args(arguments)
    with calls.running(getattr(parsed, "quiet", False), is_command=True):
        parsed.run(parsed)


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    try:
        run(sys.argv[1:] if arguments is None else arguments)
        sys.stdout.flush()
    except InputError as error:
        print(f"pixonbayes: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print("pixonbayes: interrupted; whatever had been saved is whole.", file=sys.stderr)
        return 130
    except BrokenPipeError:
        _drop_output()
        return 141
    except OSError as error:
        if error.errno not in NO_ROOM:
            raise
        _drop_output()
        place = error.filename or "the output"
        print(f"pixonbayes: {place}: {error.strerror}. Free some space.", file=sys.stderr)
        return 2
    return 0


def _drop_output() -> None:
    """Python would otherwise try again on leaving to print what it could not."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def script() -> NoReturn:
    """Run as a program of its own, in which the process's settings are ours to change."""
    # A polite kill should clean up as Ctrl-C does.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    tune_process()
    status = main()
    if workers.second_core_is_busy():
        sys.stdout.flush()
        os._exit(status)
    # Python would otherwise search everything once more on leaving.
    gc.freeze()
    sys.exit(status)
