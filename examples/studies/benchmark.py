"""Time and memory: stages, whole commands, long campaigns, maps and batches.

Given the path of a built PIXON or MICA2 program, it runs that on the same files. Run it on an
otherwise idle Linux or macOS machine.
"""

import json
import shutil
import subprocess
import sys
import time
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
from harness import FIRST_SEASON, SPARSE, WINDOW, parser, print_table, real_pair

import pixonbayes as pb
from pixonbayes.simulation.shapes import SHAPES

SEEDS = range(5)
PARTS = ("fit", "compare", "length", "map", "batch")
# A program's peak memory starts at its parent's, so a small process starts each one.
LAUNCHER = """
import resource, subprocess, sys, time
start = time.perf_counter()
subprocess.run(sys.argv[1:], stdout=sys.stderr, check=True)
print(time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""


def run(command: Sequence[Any], folder: Path) -> tuple[float, float]:
    """Return a program's wall time in seconds, and its peak memory in MB."""
    with (folder / "log.txt").open("w") as log:
        words = [sys.executable, "-c", LAUNCHER, *map(str, command)]
        done = subprocess.run(words, cwd=folder, stdout=subprocess.PIPE, stderr=log, check=False)
    if done.returncode:
        raise SystemExit(f"{command[0]} failed; see {folder / 'log.txt'}")
    seconds, memory = map(float, done.stdout.split())
    return seconds, memory / (1e6 if sys.platform == "darwin" else 1e3)


def ours(folder: Path, *words: Any) -> tuple[float, float]:
    return run([sys.executable, "-m", "pixonbayes", *words], folder)


def fit_command(folder: Path, *words: Any) -> tuple[float, float]:
    """Time a command that writes a fit, which counts only if it converged."""
    measured = ours(folder, *words, "--out", "run", "--overwrite", "--quiet")
    for summary in (folder / "run").rglob("summary.json"):
        if not json.loads(summary.read_text())["diagnostics"]["converged"]:
            print(f"NOT CONVERGED: {summary} from {words}")
    return measured


def table_of(curve: pb.LightCurve) -> np.ndarray:
    return np.column_stack([curve.time, curve.flux, curve.error])


def write_cases(root: Path) -> dict[str, tuple[Path, tuple[float, float], float]]:
    """Write each case as plain files that all programs read; return its folder, window and step."""
    paper = pb.simulate("gaussian", seed=1)
    season = [
        pb.read_light_curve(path).between(*FIRST_SEASON["time_range"])
        for path in real_pair("ngc5548")
    ]
    sources = {
        "Arp 151": (map(pb.read_light_curve, real_pair("arp151")), (0, 15), 0.5),
        "NGC 5548, first season": (season, WINDOW, 1.0),
        "the paper's case": ((paper.continuum, paper.line), WINDOW, 1.0),
    }
    cases = {}
    for number, (name, (curves, lags, step)) in enumerate(sources.items()):
        folder = root / f"case-{number}"
        for subfolder in ("data", "param"):
            (folder / subfolder).mkdir(parents=True, exist_ok=True)
        for file, curve in zip(("continuum.txt", "line.txt"), curves, strict=True):
            np.savetxt(folder / file, table_of(curve))
        cases[name] = folder, lags, step
    return cases


def time_pixon(program: Path, folder: Path, lags: tuple[float, float], step: float) -> float:
    """The same model as our default, with the rest of PIXON's settings as it ships them."""
    settings = {
        "pixon_basis_type": 1, "pixon_uniform": "false", "drv_lc_model": 1,
        "fcont": "continuum.txt", "fline": "line.txt",
        "tau_range_low": lags[0], "tau_range_up": lags[1], "tau_interval": step,
        "fix_bg": "false", "bg": 0, "tol": 1e-6, "nfeval_max": 10000,
        "pixon_sub_factor": 1, "pixon_size_factor": 1, "max_pixon_size": 10, "sensitivity": 3,
    }  # fmt: skip
    (folder / "pixon.txt").write_text("".join(f"{k} = {v}\n" for k, v in settings.items()))
    return run([program, "pixon.txt"], folder)[0]


def time_mica2(program: Path, folder: Path, lags: tuple[float, float]) -> float:
    """Two Gaussians with the default 2,000 saves, and extra scatter on both curves."""
    blocks = [(folder / name).read_text() for name in ("continuum.txt", "line.txt")]
    counts = ":".join(str(block.count("\n")) for block in blocks)
    (folder / "data" / "curves.txt").write_text(f"# 1\n# {counts}\n" + "\n".join(blocks))
    settings = {
        "FileDir": "./", "DataFile": "data/curves.txt", "TypeTF": 0, "MaxNumberSaves": 2000,
        "FlagUniformVarParams": 0, "FlagUniformTranFuns": 0, "FlagLongtermTrend": 0,
        "LagLimitLow": lags[0], "LagLimitUpp": lags[1], "NumCompLow": 2, "NumCompUpp": 2,
        "FlagConSysErr": 1, "FlagLineSysErr": 1, "TypeLagPrior": 0,
    }  # fmt: skip
    (folder / "param" / "param").write_text("".join(f"{k} {v}\n" for k, v in settings.items()))
    return run([program, "param/param"], folder)[0]


def time_stages(folder: Path, **options: Any) -> dict[str, float]:
    """Time each stage from Python, with the imports already done."""
    seconds: dict[str, list[float]] = {}

    def timed(stage: str, call: Any, *given: Any, **named: Any) -> Any:
        start = time.perf_counter()
        result = call(*given, **named)
        seconds.setdefault(stage, []).append(time.perf_counter() - start)
        return result

    curves = [pb.read_light_curve(folder / name) for name in ("continuum.txt", "line.txt")]
    for seed in range(3):
        newton = options | {"optimiser": "newton"}
        timed("best fit, `--optimiser newton`", pb.fit, *curves, sample=False, quiet=True, **newton)
        best = timed("best fit", pb.fit, *curves, sample=False, quiet=True, **options)
        result = timed("sampling", pb.sample, best, seed=seed, quiet=True)
        timed("saving", result.save, folder / "stages", overwrite=True)
    timed("figures", result.save_plots, folder / "stages")
    return {stage: float(np.median(values)) for stage, values in seconds.items()}


def fits(root: Path, pixon: Path | None, mica2: Path | None) -> None:
    print(f"--help: {np.median([ours(root, '--help')[0] for _ in SEEDS]):.2f} s\n")
    cases, columns = write_cases(root), []
    for name, (folder, lags, step) in cases.items():
        words = "fit", "continuum.txt", "line.txt", "--lags", *lags
        seconds, memory = np.transpose(
            [fit_command(folder, *words, "--no-plots", "--seed", s) for s in SEEDS]
        )
        whole, stages = np.median(seconds), time_stages(folder, lags=lags)
        column = {f"{stage} (s)": f"{value:.2f}" for stage, value in stages.items()}
        column["whole command, no plots (s)"] = (
            f"{whole:.1f} ({min(seconds):.1f}–{max(seconds):.1f})"
        )
        column["peak memory (MB)"] = f"{max(memory):.0f}"
        column["whole command with plots (s)"] = f"{fit_command(folder, *words)[0]:.1f}"
        if pixon:
            theirs = time_pixon(pixon.resolve(), folder, lags, step)
            column["PIXON (s)"] = f"{theirs:.0f}"
            column["PIXON / whole command"] = f"{theirs / whole:.1f}"
            column["PIXON / best fit"] = f"{theirs / stages['best fit']:.0f}"
        if mica2 and name != "the paper's case":
            theirs = time_mica2(mica2.resolve(), folder, lags)
            column["MICA2 (s)"], column["MICA2 / whole command"] = (
                f"{theirs:.0f}",
                f"{theirs / whole:.0f}",
            )
        columns.append(column)
    print_table(["", *cases], ([row, *(one.get(row, "") for one in columns)] for row in columns[0]))


def comparisons(root: Path) -> None:
    for name, (folder, lags, _) in list(write_cases(root).items())[:2]:
        seconds, _ = fit_command(folder, "compare", "continuum.txt", "line.txt", "--lags", *lags)
        print(f"compare, with plots, on {name}: {seconds:.0f} s")


def lengths(root: Path) -> None:
    rows = []
    for span in (250, 2500):
        pb.simulate("gaussian", span=span, seed=1).save(root, overwrite=True)
        files = {f"the paper's case over {span} d": ("continuum.txt", "line.txt")}
        if span == 2500:
            files["NGC 5548, 13 years"] = real_pair("ngc5548")
        for name, pair in files.items():
            seconds, memory = fit_command(root, "fit", *pair, "--lags", *WINDOW, "--no-plots")
            size = sum(path.stat().st_size for path in (root / "run").iterdir()) / 1e6
            rows.append([name, f"{seconds:.1f}", f"{memory:.0f}", f"{size:.1f}"])
    print_table(["campaign", "seconds", "peak MB", "saved MB"], rows)


def large_map(root: Path) -> None:
    pb.simulate("disc", span=198, cadence=(1, 2), regular=True, bins=70, snr=50).save(
        root, overwrite=True
    )
    words = "fit2d", "continuum.txt", "spectra.txt", "--lags", 0, 49, "--step", 1
    best = "--no-sample", "--no-plots", "--optimiser"
    measured = {
        "converged, with figures": fit_command(root, *words),
        "best fit": ours(root, *words, *best, "tnc", "--out", "best", "--overwrite"),
        "best fit, `--optimiser newton`": ours(
            root, *words, *best, "newton", "--out", "best", "--overwrite"
        ),
    }
    print_table(
        ["100 epochs × 70 velocities × 50 lags", "seconds", "peak MB"],
        ([name, f"{seconds:.0f}", f"{memory:.0f}"] for name, (seconds, memory) in measured.items()),
    )


def batches(root: Path) -> None:
    header, rows = "name,continuum,line", []
    for seed in range(200):
        shape = list(SHAPES)[seed % len(SHAPES)]
        folder = root / "data" / str(seed)
        pb.simulate(shape, span=180, seed=seed, **SPARSE).save(folder, overwrite=True)
        rows.append(f"object-{seed},{folder}/continuum.txt,{folder}/line.txt")

    def timed(name: str, these: list[str], *words: Any) -> float:
        shutil.rmtree(folder := root / name, ignore_errors=True)
        folder.mkdir()
        (folder / "objects.csv").write_text("\n".join([header, *these]))
        return ours(folder, "batch", "objects.csv", "--lags", *WINDOW, "--no-plots", *words)[0]

    table = []
    for words in (["--no-sample"], ["--step", "3"]):
        one, two = (timed("whole", rows, *words, "--jobs", jobs) for jobs in (1, 2))
        # Two commands that share nothing show how much the machine's second core can give.
        with ThreadPoolExecutor(2) as pool:
            halves = [
                pool.submit(timed, f"half-{n}", rows[n::2], *words, "--jobs", 1) for n in (0, 1)
            ]
        apart = np.mean([half.result() for half in halves])
        table.append(
            [" ".join(words), f"{one:.0f}", f"{two:.0f}", f"{one / two:.2f}", f"{one / apart:.2f}"]
        )
    print_table(
        ["200 objects", "one worker (s)", "two (s)", "speed-up", "as two separate halves"], table
    )


def main() -> None:
    options = parser(__doc__)
    options.add_argument("--parts", nargs="+", choices=PARTS, default=PARTS)
    options.add_argument("--pixon", type=Path, help="the PIXON program")
    options.add_argument("--mica2", type=Path, help="the MICA2 program")
    arguments = options.parse_args()
    calls = (
        lambda root: fits(root, arguments.pixon, arguments.mica2),
        comparisons,
        lengths,
        large_map,
        batches,
    )
    for part, call in zip(PARTS, calls, strict=True):
        if part in arguments.parts:
            (root := arguments.out.resolve() / "benchmark" / part).mkdir(
                parents=True, exist_ok=True
            )
            call(root)
            sys.stdout.flush()


if __name__ == "__main__":
    main()
