import csv
from dataclasses import replace

import pytest
from reference import SAVED

import pixonbayes as pb

OLD = SAVED / "format_2"
NAMES = ["a_b&c", "<i>", "50%", "[$x^2$ \\ #{~]", "Hβ Müller"]


@pytest.fixture(scope="session")
def names():
    """They mean something in HTML, in LaTeX or in Matplotlib's mathematics."""
    return NAMES


@pytest.fixture(scope="session")
def bands():
    """A joint fit whose bands have those names."""
    old = pb.load(OLD / "set")
    fits = {
        name: replace(fit, joint=tuple(NAMES), line=replace(fit.line, name=name, reading=None))
        for name, fit in zip(NAMES, [*old.values()] * 3, strict=False)
    }
    wavelengths = {"continuum": 4000} | {name: 5000 + 900 * n for n, name in enumerate(NAMES)}
    renamed = replace(old, fits=fits, lines={name: name for name in NAMES}, wavelengths=wavelengths)
    return renamed.disc_without(NAMES[0])


@pytest.fixture(scope="session")
def batch(tmp_path_factory):
    """The report of a batch of objects with those names, with falling lags, and of one failure."""
    root = tmp_path_factory.mktemp("batch")
    rows = [["name", "continuum", "line", "lags"], ["lost", "none.txt", "none.txt", ""]]
    for number, (name, lag) in enumerate(zip(NAMES, (24, 18, 12, 8, 4), strict=True)):
        pb.simulate(lag=lag, span=150, cadence=(1, 2), seed=number).save(root / str(number))
        window = "0 45" if number else "0 25"
        rows.append([name, f"{number}/continuum.txt", f"{number}/line.txt", window])
    with (root / "objects.csv").open("w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows(rows)
    options = {"step": 1.5, "sample": False, "jobs": 1, "quiet": True}
    pb.batch(root / "objects.csv", out=root / "run", **options)
    return pb.report(root / "run", out=root / "sent", jobs=1, quiet=True)
