"""JAVELIN, PIXON and MICA2 beside pixonbayes, on the same data. It builds none of them.

The part `time` runs each program that is given on two real campaigns, and wants an idle machine.
The part `two-gaussians` fits one model with MICA2 and with pixonbayes. The part `accuracy` holds
JAVELIN and pixonbayes against simulations. Stop and rerun to resume.
Each part keeps a log for each program, so the programs can be given one at a time; delete a log
to measure that program again.
"""

import os
import shutil
from argparse import Namespace
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from harness import (
    FIRST_SEASON,
    WINDOW,
    data_folder,
    parser,
    print_table,
    real_pair,
    resumable,
    where,
)
from intervals import seeds
from programs import Cost, fit_command, program, run
from regimes import REGIMES

import pixonbayes as pb

Lags = tuple[float, float]
Row = dict[str, Any]
# A driver runs a program on a folder's FILES. It returns the cost, and draws of the centroid lag.
Driver = Callable[[Path, Lags], tuple[Cost, np.ndarray]]

FILES = ("continuum.txt", "line.txt")
CAMPAIGNS = {
    "Arp 151": ("arp151", (0, 15), (-np.inf, np.inf)),
    "NGC 5548, first season": ("ngc5548", WINDOW, FIRST_SEASON["time_range"]),
}
# PIXON needs a step between lags. These are the defaults of pixonbayes in each campaign's window.
PIXON_STEPS = {(0, 15): 0.5, WINDOW: 1.0}
COMPARED = ("pure echo", "drift", "narrow", "long tail")
PERCENTILES = (2.5, 16, 50, 84, 97.5)

# JAVELIN's two usual stages, with its default chains: the continuum, then a top hat.
JAVELIN = """
import sys
from javelin.lcmodel import Cont_Model, Rmap_Model
from javelin.zylc import get_data
low, high = map(float, sys.argv[1:])
continuum = Cont_Model(get_data(["continuum.txt"]))
continuum.do_mcmc()
echo = Rmap_Model(get_data(["continuum.txt", "line.txt"]))
echo.do_mcmc(conthpd=continuum.hpd, laglimit=[[low, high]], fchain="first.txt")
"""
# That leaves walkers stranded at false lags, so its manual advises a second run about the peak.
# This one also frees the top hat's width, which is otherwise held under two cadences. Walkers
# start with widths under a day and take some 200 steps to spread, so they are fewer and go further.
SECOND_RUN = """
peak, reach = echo.flatchain[echo.logp.argmax(), 2], (high - low) / 8
echo.do_mcmc(
    conthpd=continuum.hpd, laglimit=[[max(low, peak - reach), min(high, peak + reach)]],
    widlimit=[[0, high - low]], nwalkers=32, nburn=300, nchain=200, fchain="second.txt",
)
"""


def prepare(folder: Path, curves: Sequence[pb.LightCurve]) -> Path:
    """Write plain files that all programs read, in an emptied folder.

    PIXON and MICA2 can fail with a status of 0, and an older result must not pass for theirs.
    """
    shutil.rmtree(folder, ignore_errors=True)
    for subfolder in ("data", "param"):
        (folder / subfolder).mkdir(parents=True)
    for name, curve in zip(FILES, curves, strict=True):
        np.savetxt(folder / name, np.column_stack([curve.time, curve.flux, curve.error]))
    return folder


def time_pixonbayes(
    folder: Path, lags: Lags, seed: int, shape: str = "free"
) -> tuple[Cost, np.ndarray]:
    cost = fit_command(
        folder, "fit", *FILES, "--lags", *lags, "--no-plots", "--seed", seed, "--shape", shape
    )
    return cost, pb.load(folder / "run").draws["centroid"]


def javelin_lags(chain: Path) -> np.ndarray:
    """Return the top hat's centre, which is its centroid."""
    return np.loadtxt(chain, usecols=2)


def time_javelin(
    python: Path, folder: Path, lags: Lags, twice: bool = False
) -> tuple[Cost, np.ndarray]:
    script, chain = (JAVELIN + SECOND_RUN, "second.txt") if twice else (JAVELIN, "first.txt")
    return run([python, "-I", "-c", script, *lags], folder), javelin_lags(folder / chain)


def time_pixon(pixon: Path, folder: Path, lags: Lags) -> tuple[Cost, np.ndarray]:
    """Gaussian pixons of many sizes and a random walk, with the other settings as it ships them.

    It gives one Ψ, and so one centroid.
    """
    settings = {
        "pixon_basis_type": 1, "pixon_uniform": "false", "drv_lc_model": 1,
        "fcont": "continuum.txt", "fline": "line.txt",
        "tau_range_low": lags[0], "tau_range_up": lags[1], "tau_interval": PIXON_STEPS[lags],
        "fix_bg": "false", "bg": 0, "tol": 1e-6, "nfeval_max": 10000,
        "pixon_sub_factor": 1, "pixon_size_factor": 1, "max_pixon_size": 10, "sensitivity": 3,
    }  # fmt: skip
    (folder / "pixon.txt").write_text("".join(f"{k} = {v}\n" for k, v in settings.items()))
    cost = run([pixon, "pixon.txt"], folder)
    lag, psi = np.loadtxt(folder / "data" / "resp_drw.txt_1", usecols=(0, 1), unpack=True)
    return cost, np.array([np.average(lag, weights=psi)])


def time_mica2(mica2: Path, folder: Path, lags: Lags) -> tuple[Cost, np.ndarray]:
    """Two Gaussians with the default 2,000 saves, and extra scatter on both curves."""
    blocks = [(folder / name).read_text() for name in FILES]
    counts = ":".join(str(block.count("\n")) for block in blocks)
    (folder / "data" / "curves.txt").write_text(f"# 1\n# {counts}\n" + "\n".join(blocks))
    settings = {
        "FileDir": "./", "DataFile": "data/curves.txt", "TypeTF": 0, "MaxNumberSaves": 2000,
        "FlagUniformVarParams": 0, "FlagUniformTranFuns": 0, "FlagLongtermTrend": 0,
        "LagLimitLow": lags[0], "LagLimitUpp": lags[1], "NumCompLow": 2, "NumCompUpp": 2,
        "FlagConSysErr": 1, "FlagLineSysErr": 1, "TypeLagPrior": 0,
    }  # fmt: skip
    (folder / "param" / "param").write_text("".join(f"{k} {v}\n" for k, v in settings.items()))
    cost = run([mica2, "param/param"], folder)
    # After four columns for the walk and the scatter, each Gaussian has ln area, centre, ln width.
    draws = np.loadtxt(folder / "data" / "posterior_sample1d.txt_2", ndmin=2)
    return cost, np.average(draws[:, 5::3], weights=np.exp(draws[:, 4::3]), axis=1)


def measure_time(drive: Driver, root: Path, campaign: str) -> Row:
    name, lags, season = CAMPAIGNS[campaign]
    curves = [pb.read_light_curve(path).between(*season) for path in real_pair(name)]
    cost, centroids = drive(prepare(root / name, curves), lags)
    return cost._asdict() | {"draws": centroids.size, "lag": np.percentile(centroids, PERCENTILES)}


def measure_own_time(root: Path, campaign: str, seed: int) -> Row:
    return measure_time(partial(time_pixonbayes, seed=seed), root, campaign)


def times(root: Path, given: Namespace) -> None:
    """Run each other program once. Ours is the run of median cost, among several seeds."""
    cases = [
        {"campaign": name, "seed": seed} for name in CAMPAIGNS for seed in range(given.repeats)
    ]
    measure = partial(measure_own_time, root / "pixonbayes")
    measure(**cases[0])  # A first run fills the cache of compiled code.
    own = resumable(measure, cases, root / "pixonbayes.jsonl", jobs=1)
    own.sort(key=lambda row: row["processor"])
    found = {"pixonbayes": [where(own, campaign=name)[given.repeats // 2] for name in CAMPAIGNS]}
    for name, driver, path in (
        ("JAVELIN", time_javelin, given.javelin),
        ("JAVELIN, run twice", partial(time_javelin, twice=True), given.javelin),
        ("PIXON", time_pixon, given.pixon),
        ("MICA2", time_mica2, given.mica2),
    ):
        if path:
            folder = root / name.lower().replace(",", "").replace(" ", "-")
            measure = partial(measure_time, partial(driver, path), folder)
            cases = [{"campaign": campaign} for campaign in CAMPAIGNS]
            found[name] = resumable(measure, cases, folder.with_suffix(".jsonl"), jobs=1)
    table = []
    for number, campaign in enumerate(CAMPAIGNS):
        for name, rows in found.items():
            row, ours = rows[number], found["pixonbayes"][number]
            _, lower, median, upper, _ = row["lag"]
            interval = f" ({lower:.1f}–{upper:.1f})" if row["draws"] > 1 else ""
            costs = row["processor"], row["processor"] / ours["processor"]
            table.append([campaign, name, *(f"{x:.1f}" for x in costs), f"{median:.1f}{interval}"])
    header = ["campaign", "program", "processor time (s)", "over ours", "centroid, 68% (d)"]
    print_table(header, table)


def two_gaussians(root: Path, given: Namespace) -> None:
    """Fit the same model with both programs, on Arp 151 and on MICA2's own simulation."""
    mock = data_folder() / "mica2-mock" / "curves.txt"
    pairs = {
        "Arp 151": (real_pair("arp151"), (0, 15)),
        "MICA2's mock": ([f"{mock}@1", f"{mock}@2"], (0, 80)),
    }
    drivers = {"pixonbayes": partial(time_pixonbayes, seed=0, shape="two-gaussians")}
    drivers |= {"MICA2": partial(time_mica2, given.mica2)} if given.mica2 else {}

    def measure(campaign: str, name: str) -> Row:
        sources, lags = pairs[campaign]
        folder = prepare(root / name, list(map(pb.read_light_curve, sources)))
        cost, centroids = drivers[name](folder, lags)
        return {"processor": cost.processor, "lag": np.percentile(centroids, PERCENTILES)}

    cases = [{"campaign": campaign, "name": name} for campaign in pairs for name in drivers]
    print_table(
        ["campaign", "program", "processor time (s)", "centroid, 68% (d)"],
        (
            [
                row["campaign"],
                row["name"],
                f"{row['processor']:.0f}",
                "{2:.1f} ({1:.1f}–{3:.1f})".format(*row["lag"]),
            ]
            for row in resumable(measure, cases, root / "two-gaussians.jsonl", jobs=1)
        ),
    )


def measure_own(regime: str, seed: int) -> Row:
    made, options = REGIMES[regime](seed)
    result = pb.fit(made.continuum, made.line, **options, seed=seed, quiet=True)
    found = np.percentile(result.draws["centroid"], PERCENTILES)
    return {"truth": made.centroid, "lag": found, "converged": result.diagnostics.converged}


def measure_javelin(python: Path, root: Path, regime: str, seed: int) -> Row:
    made, options = REGIMES[regime](seed)
    folder = prepare(root / f"{regime}-{seed}".replace(" ", "-"), (made.continuum, made.line))
    _, second = time_javelin(python, folder, options["lags"], twice=True)
    return {
        "truth": made.centroid,
        "first": np.percentile(javelin_lags(folder / "first.txt"), PERCENTILES),
        "second": np.percentile(second, PERCENTILES),
    }


def scores(rows: Sequence[Row], name: str) -> list[Any]:
    """Hold the PERCENTILES in each `row[name]` against the truth, as shares of it."""
    errors = np.array([np.divide(row[name], row["truth"]) - 1 for row in rows])
    lowest, lower, median, upper, highest = errors.T
    held = [np.sum((a <= 0) & (b >= 0)) for a, b in ((lowest, highest), (lower, upper))]
    sizes = np.sqrt(np.mean(median**2)), np.median(abs(median)), np.median(upper - lower) / 2
    shares = [f"{count} ({count / len(rows):.0%})" for count in held]
    return [len(rows), *shares, *(f"{size:.1%}" for size in sizes)]


def accuracy(root: Path, given: Namespace) -> None:
    cases = [{"regime": one, "seed": n} for one in COMPARED for n in seeds(one, 0, given.seeds)]
    cases.sort(key=lambda case: case["seed"] % 1000)
    found = {}
    if given.javelin:
        measure = partial(measure_javelin, given.javelin, root)
        theirs = resumable(measure, cases, root / "javelin.jsonl", given.jobs)
        found = {"JAVELIN": (theirs, "first"), "JAVELIN, run twice": (theirs, "second")}
    own = resumable(measure_own, cases, root / "pixonbayes.jsonl", given.jobs)
    found = {"pixonbayes": (own, "lag")} | found
    groups = {regime: {"regime": regime} for regime in COMPARED} | {"all": {}}
    header = ["regime", "program", "fits", "truth in 95%", "truth in 68%"]
    print_table(
        [*header, "rms error", "median error", "median error bar"],
        (
            [group, name, *scores(where(rows, **wanted), column)]
            for group, wanted in groups.items()
            for name, (rows, column) in found.items()
        ),
    )
    print(f"pixonbayes converged in {sum(row['converged'] for row in own)} of {len(own)} fits.")


PARTS = {"time": times, "two-gaussians": two_gaussians, "accuracy": accuracy}


def main() -> None:
    options = parser(__doc__)
    options.add_argument("--parts", nargs="+", choices=PARTS, default=list(PARTS))
    options.add_argument("--repeats", type=int, default=5, help="seeds for our time (default: 5)")
    options.add_argument("--seeds", type=int, default=8, help="fits in each regime (default: 8)")
    options.add_argument("--javelin", type=program, help="a Python with JAVELIN")
    options.add_argument("--pixon", type=program, help="the PIXON program")
    options.add_argument("--mica2", type=program, help="the MICA2 program")
    given = options.parse_args()
    # Threads that spin over small matrices would count against the other programs.
    os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")
    for part in given.parts:
        PARTS[part](given.out.resolve() / "peers" / part, given)


if __name__ == "__main__":
    main()
