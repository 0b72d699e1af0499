"""Running and timing the programs that the studies compare. It builds none of them."""

import json
import os
import shutil
import subprocess
import sys
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

# A program's peak memory starts at its parent's, so a small process starts each one.
LAUNCHER = """
import resource, subprocess, sys, time
start = time.perf_counter()
subprocess.run(sys.argv[1:], stdout=sys.stderr, check=True)
seconds, used = time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN)
print(seconds, used.ru_maxrss, used.ru_utime + used.ru_stime)
"""


class Cost(NamedTuple):
    """Wall time, the peak memory of the largest process, and the user plus system time of all."""

    seconds: float
    megabytes: float
    processor: float


def program(path: str) -> Path:
    """Return a program's whole path. Following links would lead out of a virtual environment."""
    if not (found := shutil.which(path)):
        raise SystemExit(f"{path} is not a program.")
    return Path(found).absolute()


def run(command: Sequence[Any], folder: Path) -> Cost:
    # An installed program has its bytecode cached, so a checkout must be allowed to as well.
    environment = {k: v for k, v in os.environ.items() if k != "PYTHONDONTWRITEBYTECODE"}
    with (folder / "log.txt").open("w") as log:
        words = [sys.executable, "-c", LAUNCHER, *map(str, command)]
        done = subprocess.run(
            words, cwd=folder, env=environment, stdout=subprocess.PIPE, stderr=log
        )
    if done.returncode:
        raise SystemExit(f"{command[0]} failed; see {folder / 'log.txt'}")
    seconds, memory, processor = map(float, done.stdout.split())
    return Cost(seconds, memory / (1e6 if sys.platform == "darwin" else 1e3), processor)


def ours(folder: Path, *words: Any, python: Path | None = None) -> Cost:
    """Run this version of pixonbayes, or the one that is installed for another `python`."""
    # With -I, no PYTHONPATH can lead the other interpreter to this version.
    interpreter = [python, "-I"] if python else [sys.executable]
    return run([*interpreter, "-m", "pixonbayes", *words], folder)


def fit_command(folder: Path, *words: Any, python: Path | None = None) -> Cost:
    """Time a command that writes a fit, and say if that did not converge."""
    shutil.rmtree(folder / "run", ignore_errors=True)
    cost = ours(folder, *words, "--out", "run", "--quiet", python=python)
    if not all(converged(folder)):
        print(f"NOT CONVERGED: {python or 'this version'} {' '.join(map(str, words))}")
    return cost


def converged(folder: Path) -> list[bool]:
    """Say that of each chain that the last `fit_command` wrote. Joint lines share one."""
    summaries = [json.loads(one.read_text()) for one in (folder / "run").rglob("summary.json")]
    chains = {json.dumps(one["diagnostics"]) for one in summaries if one.get("diagnostics")}
    return [json.loads(one)["converged"] for one in chains]


def time_page(chromium: Path, page: Path) -> dict[str, tuple[float, float]]:
    """Open, sort and filter a batch's page; return each step's seconds and processor time."""
    from playwright.sync_api import sync_playwright

    # The second frame starts only once the first has been laid out and painted.
    painted = "new Promise((done) => requestAnimationFrame(() => requestAnimationFrame(done)))"
    with sync_playwright() as playwright:
        context = playwright.chromium.launch(executable_path=chromium).new_context(offline=True)
        tab = context.new_page()
        session = context.new_cdp_session(tab)
        session.send("Performance.enable")
        steps = {
            "opening the page": lambda: tab.goto(page.as_uri()),
            "sorting it": lambda: tab.evaluate("document.querySelectorAll('th button')[1].click()"),
            "filtering it": lambda: tab.locator("#search").fill("q12"),
        }
        costs, used = {}, 0.0
        for step, action in steps.items():
            start = time.perf_counter()
            action()
            tab.evaluate(painted)
            seconds, metrics = time.perf_counter() - start, session.send("Performance.getMetrics")
            total = next(one["value"] for one in metrics["metrics"] if one["name"] == "ProcessTime")
            costs[step], used = (seconds, total - used), total
        return costs
