import inspect
import os
import shutil
import subprocess
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import get_type_hints

import pytest

import pixonbayes as pb
from pixonbayes.inference.settings import OPTIONS, FitOptions, Settings

PROGRAM = """\
import pixonbayes as pb
best: pb.Result = pb.fit("c", "l", lags=(0, 60), basis="triangle", sample=False)
cube: pb.MapResult = pb.sample(pb.fit2d("c", "s", lags=[0.0, 60.0]), seed=2)
lag: pb.Interval = pb.fit_many("c", ["l"], trend=1)["l"].lag["centroid"]
pb.fit("c", "l", lagz=(0, 60))  # wrong
pb.fit2d("c", "s", trend="one")  # wrong
pb.fit_many("c", ["l"], lagz=(0, 60))  # wrong
pb.batch("t", out="o", lagz=(0, 60))  # wrong
pb.compare_bases("c", "l", basis="triangle")  # wrong
pb.sample(best, lags=(0, 60))  # wrong
pb.fitt  # wrong
"""


def test_the_typed_options_are_the_settings():
    # A pair may be given as a list.
    given = {tuple[float, float] | None: Sequence[float] | None}
    given[tuple[float, ...] | None] = Sequence[float] | float | None
    wanted = {name: given.get(kind, kind) for name, kind in get_type_hints(Settings).items()}
    assert get_type_hints(FitOptions) == wanted


@pytest.mark.parametrize(
    ("call", "has", "lacks"),
    [
        (pb.fit, OPTIONS, []),
        (pb.compare_bases, ["lags"], ["basis"]),
        (pb.sample, ["seed"], ["lags"]),
    ],
)
def test_each_call_shows_its_own_options(call, has, lacks):
    shown = set(inspect.signature(call).parameters)
    assert shown >= set(has)
    assert shown.isdisjoint(lacks)


def test_mypy_accepts_right_calls_and_rejects_wrong_ones(tmp_path):
    pytest.importorskip("mypy")
    (tmp_path / "program.py").write_text(PROGRAM)
    # Without the other libraries' types this takes seconds, and none of them is in question.
    flags = ["--no-site-packages", "--ignore-missing-imports", "--follow-imports=silent"]
    package = tmp_path / "path" / "pixonbayes"
    shutil.copytree(Path(pb.__file__).parent, package)
    run = subprocess.run(
        [sys.executable, "-m", "mypy", *flags, "program.py"],
        cwd=tmp_path,
        env=os.environ | {"MYPYPATH": str(package.parent)},
        capture_output=True,
        text=True,
    )
    found = {int(line.split(":")[1]) for line in run.stdout.splitlines() if ": error:" in line}
    lines = enumerate(PROGRAM.splitlines(), start=1)
    assert found == {number for number, line in lines if "# wrong" in line}, run.stdout + run.stderr
