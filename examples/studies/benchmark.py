"""Time and memory: whole commands, stages, long campaigns, maps and batches.

Given an earlier pixonbayes, it runs that on the same files.
Run it on an otherwise idle Linux or macOS machine.
"""

import json
import shutil
import sys
import time
from argparse import Namespace
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
from harness import FIRST_SEASON, SPARSE, WINDOW, data_folder, parser, print_table, real_pair
from programs import fit_command, ours, program, time_page

import pixonbayes as pb
from pixonbayes.simulation.shapes import SHAPES

FILES = ("continuum.txt", "line.txt")
SIMULATED = "the paper's case"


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
        SIMULATED: ((paper.continuum, paper.line), WINDOW, 1.0),
    }
    cases = {}
    for number, (name, (curves, lags, step)) in enumerate(sources.items()):
        folder = root / f"case-{number}"
        for subfolder in ("data", "param"):
            (folder / subfolder).mkdir(parents=True, exist_ok=True)
        for file, curve in zip(FILES, curves, strict=True):
            np.savetxt(folder / file, table_of(curve))
        cases[name] = folder, lags, step
    return cases


def time_stages(folder: Path, **options: Any) -> dict[str, float]:
    """Time each stage from Python, with the imports already done."""
    seconds: dict[str, list[float]] = {}

    def timed(stage: str, call: Any, *given: Any, **named: Any) -> Any:
        start = time.perf_counter()
        result = call(*given, **named)
        seconds.setdefault(stage, []).append(time.perf_counter() - start)
        return result

    curves = [pb.read_light_curve(folder / name) for name in FILES]
    for seed in range(3):
        newton = options | {"optimiser": "newton"}
        timed("best fit, `--optimiser newton`", pb.fit, *curves, sample=False, quiet=True, **newton)
        best = timed("best fit", pb.fit, *curves, sample=False, quiet=True, **options)
        result = timed("sampling", pb.sample, best, seed=seed, quiet=True)
        timed("saving", result.save, folder / "stages", overwrite=True)
    timed("figures", result.save_plots, folder / "stages")
    return {stage: float(np.median(values)) for stage, values in seconds.items()}


def take_turns(folder: Path, words: list[Any], given: Namespace) -> np.ndarray:
    """Return costs of shape (version, seed, 3), for this version and any earlier one.

    The versions alternate, so that a drift in the machine's speed falls on both alike.
    """
    pythons = [None, given.earlier] if given.earlier else [None]
    costs = [
        [fit_command(folder, *words, "--seed", seed, python=python) for python in pythons]
        for seed in range(given.repeats)
    ]
    return np.swapaxes(costs, 0, 1)


def side_by_side(root: Path, command: str, given: Namespace) -> None:
    """Time a command with its default options, without and with figures."""
    cases = {name: folder for name, (folder, *_) in write_cases(root).items() if name != SIMULATED}
    # A first run fills the caches of fonts, bytecode and compiled code.
    for python in {None, given.earlier}:
        fit_command(cases["Arp 151"], "fit", *FILES, python=python)
    rows = []
    for name, folder in cases.items():
        for figures, flags in (("no", ["--no-plots"]), ("yes", [])):
            costs = take_turns(folder, [command, *FILES, *flags], given)
            times = costs[..., 0]
            row = [name, figures, f"{costs[0, :, 1].max():.0f}"]
            row += [f"{np.median(one):.1f} ({one.min():.1f}–{one.max():.1f})" for one in times]
            rows.append(row + [f"{np.median(times[0]) / np.median(one):.2f}" for one in times[1:]])
    earlier = ["earlier version (s)", "ratio"] if given.earlier else []
    print_table([f"`{command}`", "figures", "peak MB", "seconds", *earlier], rows)


def fits(root: Path, given: Namespace) -> None:
    side_by_side(root, "fit", given)


def comparisons(root: Path, given: Namespace) -> None:
    side_by_side(root, "compare", given)


def checks(root: Path, given: Namespace) -> None:
    """Hold a check of Arp 151 against its fit, in processor time on one core, with no start-up."""
    curves, seconds = [pb.read_light_curve(path) for path in real_pair("arp151")], []
    for seed in range(given.repeats + 1):
        start = time.process_time()
        result = pb.fit(*curves, seed=seed, quiet=True)
        seconds.append(time.process_time() - start)
    start, one = time.process_time(), np.median(seconds[1:])
    found = pb.check(result, jobs=1, quiet=True)
    whole = time.process_time() - start
    found.save(root, overwrite=True)
    print_table(
        ["", "fit (s)", "check (s)", "ratio"],
        [["Arp 151", f"{one:.1f}", f"{whole:.0f}", f"{whole / one:.0f}"]],
    )


def stages(root: Path, given: Namespace) -> None:
    print(f"--help: {np.median([ours(root, '--help')[0] for _ in range(given.repeats)]):.2f} s\n")
    cases = write_cases(root)
    columns = [time_stages(folder, lags=lags) for folder, lags, _ in cases.values()]
    print_table(
        ["seconds", *cases], ([row, *(f"{one[row]:.2f}" for one in columns)] for row in columns[0])
    )


def lengths(root: Path, given: Namespace) -> None:
    """Time a campaign, one ten times as long, and a long real one, all without figures."""
    pairs = {}
    for span in (250, 2500):
        pb.simulate("gaussian", span=span, seed=1).save(root / str(span), overwrite=True)
        pairs[f"{SIMULATED} over {span} d"] = [root / str(span) / name for name in FILES]
    pairs["NGC 5548, 13 years"] = real_pair("ngc5548")
    costs = {
        name: np.median(take_turns(root, ["fit", *pair, "--lags", *WINDOW, "--no-plots"], given), 1)
        for name, pair in pairs.items()
    }
    short, long, _ = costs.values()
    costs["ten times the campaign, as a ratio"] = long / short
    earlier = ["earlier version (s)", "its peak MB"] if given.earlier else []
    print_table(
        ["campaign", "seconds", "peak MB", *earlier],
        (
            [name, *(f"{value:.1f}" for value in cost[:, :2].ravel())]
            for name, cost in costs.items()
        ),
    )


def joint(root: Path, _: Namespace) -> None:
    """Time three real campaigns, apart and jointly, on every core and without figures."""
    data = data_folder()
    campaigns = {
        "MCG+08-11-011, five bands": [f"{data}/mcg08/ugriz.txt@{band}" for band in "guriz"],
        "NGC 4151, six bands": [
            f"{data}/ngc4151/swift.csv@{band}" for band in ("UVW2", "UVM2", "UVW1", "U", "B", "V")
        ],
        "RM160, three lines": [
            f"{data}/rm160/{name}.dat" for name in ("continuum", "ha", "hb", "mg2")
        ],
    }
    rows = []
    for name, files in campaigns.items():
        apart, jointly = (
            fit_command(root, "fit", *files, "--no-plots", *flags)[0] for flags in ([], ["--joint"])
        )
        rows.append([name, f"{apart:.0f}", f"{jointly:.0f}", f"{jointly / apart:.1f}"])
    print_table(["campaign", "apart (s)", "jointly (s)", "ratio"], rows)


def large_maps(root: Path, _: Namespace) -> None:
    """Time two maps of flawed spectra to convergence, with their figures."""
    flaws = {"nightly_error": 0.02, "drift": 0.2, "bin_correlation": 0.5}
    rows = []
    for epochs, bins, lags in ((43, 73, 31), (100, 70, 50)):
        campaign = {"span": 2 * epochs - 2, "cadence": (1, 2), "regular": True, "snr": 50}
        pb.simulate("disc", lag=0.3 * lags, bins=bins, **campaign, **flaws).save(
            root, overwrite=True
        )
        words = "fit2d", "continuum.txt", "spectra.txt", "--lags", 0, lags - 1, "--step", 1
        rows.append([f"{epochs} × {bins} × {lags}", *map(round, fit_command(root, *words)[:2])])
    print_table(["epochs × bins × lags", "seconds", "peak MB"], rows)


def batches(root: Path, _: Namespace) -> None:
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


def surveys(root: Path, _: Namespace) -> None:
    """Time the relation of 1,000 faint quasars on two cores, with its figures; and a rerun."""
    shutil.rmtree(root / "run", ignore_errors=True)
    survey = pb.simulate_survey(1000, "tail", responsivity=0.3, line_error=0.07, drift=0.3, seed=1)
    table = survey.save(root / "quasars", overwrite=True)
    words = "relation", table, "--against", "log_luminosity", "--out", "run", "--overwrite"
    rows = [[name, *map(round, ours(root, *words, "--jobs", 2)[:2])] for name in ("first", "again")]
    print_table(["1,000 quasars", "seconds", "peak MB"], rows)


def reports(root: Path, given: Namespace) -> None:
    """Report a batch of 1,000 objects, and time its page in Chromium. They are ten fits, copied."""
    shutil.rmtree(root)
    rows = ["name,continuum,line"]
    for seed in range(10):
        pb.simulate(lag=5 + 2 * seed, span=180, seed=seed, **SPARSE).save(root / str(seed))
        rows.append(f"{seed},{seed}/continuum.txt,{seed}/line.txt")
    (root / "objects.csv").write_text("\n".join(rows))
    pb.batch(root / "objects.csv", out=root / "ten", redshift=0.1, jobs=given.jobs, quiet=True)
    rows = ["name,status,error"]
    for number in range(1000):
        folder = shutil.copytree(root / "ten" / str(number % 10), root / "all" / f"q{number}")
        record = json.loads((folder / "batch.json").read_text()) | {"name": folder.name}
        (folder / "batch.json").write_text(json.dumps(record))
        rows.append(f"{folder.name},ok,")
    (root / "all" / "results.csv").write_text("\n".join(rows))
    table = []
    for folder, plots in (("ten", True), ("all", False)):
        wall, processor = time.perf_counter(), time.process_time()
        page = pb.report(root / folder, plots=plots, jobs=1, quiet=True)
        step = f"writing {folder}, {'with' if plots else 'without'} figures"
        table.append([step, time.perf_counter() - wall, time.process_time() - processor])
    costs = [time_page(program("chromium"), page) for _ in range(given.repeats)]
    table += [[step, *np.median([one[step] for one in costs], axis=0)] for step in costs[0]]
    print_table(
        [
            f"1,000 objects, a page of {page.stat().st_size / 1e6:.1f} MB",
            "seconds",
            "processor time",
        ],
        ([step, f"{wall:.2f}", f"{processor:.2f}"] for step, wall, processor in table),
    )


PARTS = {
    "fit": fits,
    "compare": comparisons,
    "check": checks,
    "length": lengths,
    "stages": stages,
    "joint": joint,
    "map": large_maps,
    "batch": batches,
    "survey": surveys,
    "report": reports,
}


def main() -> None:
    options = parser(__doc__)
    options.add_argument("--parts", nargs="+", choices=PARTS, default=list(PARTS))
    options.add_argument("--repeats", type=int, default=5, help="seeds for each time (default: 5)")
    options.add_argument("--earlier", type=program, help="a Python with an earlier pixonbayes")
    given = options.parse_args()
    for part in given.parts:
        (root := given.out.resolve() / "benchmark" / part).mkdir(parents=True, exist_ok=True)
        PARTS[part](root, given)
        sys.stdout.flush()


if __name__ == "__main__":
    main()
