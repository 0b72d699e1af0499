"""The help and the reference list only the options that a command takes."""

import re
from pathlib import Path

import pytest

from pixonbayes.cli import main

REFERENCE = (Path(__file__).parents[2] / "docs" / "reference.md").read_text("utf-8")
FITTING = ("fit", "fit2d", "compare", "batch", "demo", "from-pixon")


def rows(heading):
    section = REFERENCE.split(f"## {heading}\n")[1].split("\n## ")[0]
    return [row.split("|")[1:] for row in section.splitlines() if row.startswith("| `")]


def flags(words):
    return set(re.findall(r"--[a-z][a-z-]*", words))


@pytest.fixture
def offered(capsys):
    def offered(command):
        with pytest.raises(SystemExit):
            main([command, "--help"])
        lines = capsys.readouterr().out.splitlines()
        return flags(" ".join(one.split("  ")[1] for one in lines if one.startswith("  --")))

    return offered


def test_each_command_takes_what_the_reference_lists_for_it(offered):
    for options, commands, *_ in rows("Options of some commands"):
        for command in re.findall(r"`(.+?)`", commands):
            assert flags(options) <= offered(command), command
    shared = flags(" ".join(row[0] for row in rows("Options of a fit")))
    lacking = {command: lacks for command in FITTING if (lacks := shared - offered(command))}
    assert lacking == {"compare": {"--likelihood"}}


def test_an_option_for_light_curves_is_offered_only_with_them(offered):
    assert [one for one in FITTING if "--prompt" not in offered(one)] == ["fit2d"]
