"""Time and memory: fits, batches, joint fits, long campaigns, maps, surveys and reports.

Given an earlier pixonbayes, it runs that on the same files, and compares processor time.
Run it on an otherwise idle Linux or macOS machine.
"""

import json
import shutil
import subprocess
import sys
import time
from argparse import Namespace
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from harness import FIRST_SEASON, SPARSE, WINDOW, data_folder, parser, print_table, real_pair
from programs import Cost, converged, fit_command, ours, program, time_page

import pixonbayes as pb

FILES = ("continuum.txt", "line.txt")
FIRST_SEED = 300
# The second kind's line echoes more that the continuum's own epochs never saw.
SURVEYS: dict[str, dict[str, Any]] = {
    "varying by 15%, imaged weekly": {"amplitude": 0.15},
    "varying by 25%, imaged every 18 d": {
        "amplitude": 0.25, "cadence": (18, 36), "timescale": 200, "responsivity": 1,
    },
}  # fmt: skip

# Prints the mean time of a fit with each shape, after one that pays for the imports.
RUNNING = """
import sys, time
import pixonbayes as pb

continuum, line, repeats, *shapes = sys.argv[1:]
pb.fit(continuum, line, max_steps=10, quiet=True)
for shape in shapes:
    start, options = time.process_time(), {"shape": shape} if shape != "free" else {}
    for seed in range(int(repeats)):
        pb.fit(continuum, line, seed=seed, quiet=True, **options)
    print(f"{(time.process_time() - start) / int(repeats):.1f}")
"""


class Runs(NamedTuple):
    """One version's mean cost, and whether each fit converged."""

    cost: Cost
    converged: list[bool]

    @property
    def tally(self) -> str:
        return f"{sum(self.converged)} of {len(self.converged)}"


def write_curves(folder: Path, *curves: pb.LightCurve) -> list[Path]:
    folder.mkdir(parents=True, exist_ok=True)
    for name, curve in zip(FILES, curves, strict=True):
        np.savetxt(folder / name, np.column_stack([curve.time, curve.flux, curve.error]))
    return [folder / name for name in FILES]


def seyferts(root: Path) -> dict[str, list[Path]]:
    season = [
        pb.read_light_curve(path).between(*FIRST_SEASON["time_range"])
        for path in real_pair("ngc5548")
    ]
    return {
        "Arp 151": list(real_pair("arp151")),
        "NGC 5548, first season": write_curves(root / "season", *season),
    }


def take_turns(root: Path, words: list[Any], given: Namespace, seeds: int) -> list[Runs]:
    """Run a command with so many seeds, for this version and any earlier one.

    The versions alternate, so that a drift in the machine's speed falls on both alike.
    """
    pythons = [None, given.earlier] if given.earlier else [None]
    runs = [
        [
            (fit_command(root, *words, "--seed", seed, python=one), converged(root))
            for one in pythons
        ]
        for seed in range(seeds)
    ]
    return [
        Runs(Cost(*np.mean([cost for cost, _ in own], axis=0)), [x for _, one in own for x in one])
        for own in zip(*runs, strict=True)
    ]


def print_costs(first: str, runs: Mapping[str, list[Runs]]) -> None:
    """Give each case's mean costs; and any earlier version's processor time, with the ratio."""
    header, rows = [first, "converged", "peak MB", "seconds", "processor seconds"], []
    for name, (now, *earlier) in runs.items():
        cost = now.cost
        row = [
            name,
            now.tally,
            f"{cost.megabytes:.0f}",
            f"{cost.seconds:.1f}",
            f"{cost.processor:.1f}",
        ]
        for one in earlier:
            row += [
                one.tally,
                f"{one.cost.processor:.1f}",
                f"{cost.processor / one.cost.processor:.2f}",
            ]
        rows.append(row)
    more = ["earlier: converged", "earlier: processor seconds", "ratio"] if earlier else []
    print_table(header + more, rows)


def fits(root: Path, given: Namespace) -> None:
    runs = {
        name: take_turns(root, ["fit", *pair, "--no-plots"], given, given.repeats)
        for name, pair in seyferts(root).items()
    }
    print_costs("`fit`", runs)


def running(root: Path, given: Namespace) -> None:
    """Give the processor time of `pb.fit` in a Python that is already running."""
    pairs = {**seyferts(root), "PG 0804": list(real_pair("pg0804"))}
    survey = pb.simulate_survey(1, "tail", line_error=0.07, drift=0.2, seed=FIRST_SEED)
    pairs["A sparse quasar"] = write_curves(root / "quasar", *next(iter(survey.curves.values())))

    def seconds(python: Any, pair: list[Path], *shapes: str) -> list[str]:
        words = [python, "-I", "-c", RUNNING, *pair, given.repeats, *shapes]
        return subprocess.check_output(list(map(str, words)), text=True, cwd=root).split()

    rows, shapes = [], ["free", "delay", "gaussian", "top-hat", "gamma"]
    for name, pair in pairs.items():
        earlier = seconds(given.earlier, pair, "free") if given.earlier else []
        rows.append([name, *seconds(sys.executable, pair, *shapes), *earlier])
    print_table(["`pb.fit` (s)", *shapes, *["earlier"] * bool(given.earlier)], rows)


def figures(root: Path, given: Namespace) -> None:
    pair = real_pair("arp151")
    commands = {
        "`fit`": ["fit"],
        "`compare --no-plots`": ["compare", "--no-plots"],
        "`compare`": ["compare"],
    }
    runs = {name: take_turns(root, [*one, *pair], given, 1) for name, one in commands.items()}
    print_costs("Arp 151", runs)


def batches(root: Path, given: Namespace) -> None:
    """Fit quasars that have 30 spectra in six seasons, with errors of 7%."""
    runs = {}
    for seed, (name, options) in enumerate(SURVEYS.items(), start=FIRST_SEED):
        survey = pb.simulate_survey(
            given.objects, ["tail", "gaussian"], line_error=0.07, drift=0.2, seed=seed, **options
        )
        table = survey.save(root / f"survey-{seed}", overwrite=True).with_name("batch.csv")
        rows = [f"{one},{one}-continuum.txt,{one}-line.txt" for one in survey.curves]
        table.write_text("\n".join(["name,continuum,line", *rows]))
        runs[name] = take_turns(root, ["batch", table, "--no-plots"], given, 1)
    print_costs(f"`batch` of {given.objects} quasars", runs)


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


def lengths(root: Path, given: Namespace) -> None:
    """Time a campaign, one ten times as long, a long real one, and a continuum from space."""
    options = {
        "one simulated season of 250 d": {"span": 250},
        "the same over 2,500 d": {"span": 2500},
        "a continuum of 20,000 points": {"span": 250, "cadence": (0.0125, 2)},
    }
    pairs = {}
    for number, (name, own) in enumerate(options.items()):
        made = pb.simulate("gaussian", seed=1, **own)
        pairs[name] = write_curves(root / str(number), made.continuum, made.line)
    pairs["NGC 5548, 13 years"] = list(real_pair("ngc5548"))
    runs = {
        name: take_turns(root, ["fit", *pair, "--lags", *WINDOW, "--no-plots"], given, 1)
        for name, pair in pairs.items()
    }
    print_costs("`fit`", runs)


def joint(root: Path, given: Namespace) -> None:
    data, swift = data_folder(), ("UVW2", "UVM2", "UVW1", "U", "B", "V")
    campaigns = {
        "MCG+08-11-011, five bands": [f"{data}/mcg08/ugriz.txt@{band}" for band in "guriz"],
        "NGC 4151, six bands": [f"{data}/ngc4151/swift.csv@{band}" for band in swift],
        "RM160, three lines": [
            f"{data}/rm160/{one}.dat" for one in ("continuum", "ha", "hb", "mg2")
        ],
    }
    runs = {
        name: take_turns(root, ["fit", *files, "--joint", "--no-plots"], given, given.joint_repeats)
        for name, files in campaigns.items()
    }
    print_costs("`fit --joint`", runs)


def discs(root: Path, given: Namespace) -> None:
    """Time a disc with a slow echo in bands of 200 epochs, from 1928 to 5468 Å."""
    runs = {}
    for count in (6, 12):
        waves = {f"band-{k}": one for k, one in enumerate(np.geomspace(1928, 5468, count))}
        for name, band in pb.simulate_disc(waves, share=0.25, epochs=200, seed=1).items():
            np.savetxt(root / f"{name}.txt", np.column_stack([band.time, band.flux, band.error]))
        words = ["disc", *(f"{name}.txt" for name in waves), "--wavelengths", *waves.values()]
        # The earlier versions have no such command.
        alone = Namespace(earlier=None)
        runs[f"{count} bands"] = take_turns(
            root, [*words, "--no-plots"], alone, given.joint_repeats
        )
    print_costs("`disc`", runs)


def large_maps(root: Path, given: Namespace) -> None:
    """Time two maps of flawed spectra."""
    flaws, runs = {"nightly_error": 0.02, "drift": 0.2, "bin_correlation": 0.5}, {}
    for epochs, bins, lags in ((43, 73, 31), (100, 70, 50)):
        campaign = {"span": 2 * epochs - 2, "cadence": (1, 2), "regular": True, "snr": 50}
        made = pb.simulate("disc", lag=0.3 * lags, bins=bins, **campaign, **flaws)
        made.save(root, overwrite=True)
        words = ["fit2d", "continuum.txt", "spectra.txt", "--lags", 0, lags - 1, "--step", 1]
        runs[f"{epochs} × {bins} × {lags}"] = take_turns(root, [*words, "--no-plots"], given, 1)
    print_costs("`fit2d`: epochs × bins × lags", runs)


def surveys(root: Path, _: Namespace) -> None:
    """Time the relation of 1,000 faint quasars on two cores, with its figures; and a rerun."""
    shutil.rmtree(root / "run", ignore_errors=True)
    survey = pb.simulate_survey(1000, "tail", responsivity=0.3, line_error=0.07, drift=0.3, seed=1)
    table = survey.save(root / "quasars", overwrite=True)
    words = "relation", table, "--against", "log_luminosity", "--out", "run", "--overwrite"
    rows = [[name, *map(round, ours(root, *words, "--jobs", 2)[:2])] for name in ("first", "again")]
    print_table(["1,000 quasars", "seconds", "peak MB"], rows)


def extractions(root: Path, _: Namespace) -> None:
    """Time the curves, widths and figure from 100 text files of 4,000 pixels."""
    listed = pb.simulate_spectra(nights=100, pixels=4000, pixel_snr=15).save(root, overwrite=True)
    words = "extract", listed, "--redshift", 0.03, "--scale-to", "oiii", "--out", "run"
    cost = ours(root, *words, "--overwrite")
    row = ["100 × 4,000", f"{cost.megabytes:.0f}", f"{cost.seconds:.1f}", f"{cost.processor:.1f}"]
    print_table(["`extract`: spectra × pixels", "peak MB", "seconds", "processor seconds"], [row])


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
    "running": running,
    "batch": batches,
    "joint": joint,
    "disc": discs,
    "length": lengths,
    "map": large_maps,
    "figures": figures,
    "check": checks,
    "survey": surveys,
    "extract": extractions,
    "report": reports,
}


def main() -> None:
    options = parser(__doc__)
    options.add_argument("--parts", nargs="+", choices=PARTS, default=list(PARTS))
    options.add_argument(
        "--repeats", type=int, default=5, help="seeds for a short run (default: 5)"
    )
    options.add_argument(
        "--joint-repeats", type=int, default=2, help="and a joint fit (default: 2)"
    )
    options.add_argument("--objects", type=int, default=25, help="in each batch (default: 25)")
    options.add_argument("--earlier", type=program, help="a Python with an earlier pixonbayes")
    given = options.parse_args()
    # A first run fills the caches of bytecode and compiled code.
    (root := given.out.resolve() / "benchmark").mkdir(parents=True, exist_ok=True)
    for pair in seyferts(root).values():
        take_turns(root, ["fit", *pair, "--no-plots"], given, 1)
    for part in given.parts:
        (root := given.out.resolve() / "benchmark" / part).mkdir(parents=True, exist_ok=True)
        PARTS[part](root, given)
        sys.stdout.flush()


if __name__ == "__main__":
    main()
