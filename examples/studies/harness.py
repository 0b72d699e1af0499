"""What the studies share: resumable parallel runs, test shapes and Markdown tables."""

import argparse
import json
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy.signal import find_peaks
from tqdm import tqdm

import pixonbayes as pb
from pixonbayes._runtime.messages import SEVERITIES, Reporter
from pixonbayes._runtime.workers import Failure, run_all
from pixonbayes.features.fit import stages
from pixonbayes.features.maps.call import sample_map
from pixonbayes.model.grid import lag_statistics
from pixonbayes.simulation.campaign import Simulation
from pixonbayes.simulation.responses import SHAPES, normal

WINDOW = (0, 60)
SPARSE = {"snr": 40, "cadence": (1.3, 2.3)}
RANDOM_FAMILIES = ("prompt", "late", "skewed", "peaks")
FAMILIES = (*SHAPES, *RANDOM_FAMILIES)
FIRST_SEASON = {"lags": WINDOW, "time_range": (47509, 47809)}


def parser(description: str | None) -> argparse.ArgumentParser:
    options = argparse.ArgumentParser(description=description)
    options.add_argument("--out", type=Path, default=Path("study-output"), help="output folder")
    options.add_argument("--jobs", type=int, help="processes (default: one a core)")
    return options


def add_vary(options: argparse.ArgumentParser, prior: Any) -> argparse.ArgumentParser:
    """Add `--vary`, which gives pairs of a name among the `prior`'s constants and its value."""
    names = [name for name, value in vars(prior).items() if isinstance(value, float)]

    def constant(text: str) -> tuple[str, float]:
        name, value = text.split("=")
        if name not in names:
            raise argparse.ArgumentTypeError(f"choose from {', '.join(names)}")
        return name, float(value)

    options.add_argument(
        "--vary", nargs="+", type=constant, default=[], metavar="NAME=VALUE", help=", ".join(names)
    )
    return options


def sample_varied(best: Any, prior: Any, vary: Mapping[str, float]) -> Any:
    """Sample on the map of `best`, under a copy of `prior` with other constants."""
    with stages.linear_algebra(*best._inputs()):
        problem = best._problem(replace(best.settings, sample=True))
        problem = replace(problem, hyperparameters=replace(prior, **vary))
        second_stage = sample_map if isinstance(best, pb.MapResult) else stages.sample_posterior
        return second_stage(problem, best, stages.warm_up([problem], [best.best]), Reporter(True))


def data_folder() -> Path:
    if "PIXONBAYES_DATA" not in os.environ:
        raise SystemExit(
            "Set PIXONBAYES_DATA to the published light curves; see docs/validation.md."
        )
    return Path(os.environ["PIXONBAYES_DATA"]).resolve()


def real_pair(name: str) -> tuple[Path, Path]:
    """Return an object's continuum and Hβ files."""
    folder = data_folder() / name
    return folder / "continuum.txt", folder / "hbeta.txt"


def shape_of(family: str, seed: int) -> Any:
    """Return a named shape as it is, or a random member of a family as (lags, Ψ) of unit area."""
    if family in SHAPES:
        return family
    rng, lag = np.random.default_rng([seed, 99]), np.linspace(*WINDOW, 3001)
    if family == "prompt":
        psi = np.exp(-((lag / rng.uniform(4, 11)) ** rng.uniform(1, 2)))
    elif family == "late":
        psi = normal(lag, rng.uniform(38, 50), rng.uniform(2.5, 5))
    elif family == "skewed":
        log_lag = np.log(lag + 1e-9)
        psi = normal(log_lag, np.log(rng.uniform(8, 22)), rng.uniform(0.3, 0.6)) / np.exp(log_lag)
    else:
        psi = sum(
            rng.uniform(0.4, 1) * normal(lag, rng.uniform(6, 50), rng.uniform(2, 5))
            for _ in range(3)
        )
    return lag, psi / area(lag, psi)


def area(lags: np.ndarray, values: np.ndarray) -> Any:
    return ((values[..., 1:] + values[..., :-1]) * np.diff(lags) / 2).sum(axis=-1)


def count_peaks(psi: np.ndarray) -> int:
    """Count the peaks whose prominence is over a tenth of the greatest height."""
    return len(find_peaks(np.pad(psi, 1), prominence=psi.max() / 10)[0])


def judge(result: pb.Result, simulation: Simulation) -> dict[str, Any]:
    """Hold a fit against the truth. Bands count where that is over a tenth of its peak."""
    truth, centroids = np.interp(result.lags, *simulation.truth), result.draws["centroid"]
    true_width = lag_statistics(*simulation.truth)["width"]
    ranks = {
        "centroid": (centroids < simulation.centroid).mean(),
        "width": (result.draws["width"] < true_width).mean(),
    }
    peaks, true_peaks = count_peaks(np.median(result.draws["psi"], axis=(0, 1))), count_peaks(truth)
    found = {
        "area": area(result.lags, np.diff(result.band(0.95), axis=0)[0]),
        "centroid": np.median(centroids),
        "sigma": centroids.std(),
        "bias": (np.median(centroids) - simulation.centroid) / centroids.std(),
        "error": np.median(centroids) / simulation.centroid - 1,
        "iccf_error": result.cross_correlation["centroid"] / simulation.centroid - 1,
        "true_peaks": true_peaks,
        "false_peak": peaks > true_peaks,
        "lost_peak": peaks < true_peaks,
        "ln_b": result.ln_bayes_factor_echo,
        "ln_b_error": result.ln_bayes_factor_echo_error,
        "steps": result.diagnostics.steps,
        "converged": result.diagnostics.converged,
        "warnings": sorted({notice.code for notice in result.warnings}),
    }
    for level in (68, 95):
        lower, upper = result.band(level / 100)
        found[f"band{level}"] = ((lower <= truth) & (truth <= upper))[
            truth > truth.max() / 10
        ].mean()
        found |= {f"{name}{level}": abs(rank - 0.5) <= level / 200 for name, rank in ranks.items()}
    return found


def doubts(row: Mapping[str, Any]) -> list[str]:
    return [code for code in row["warnings"] if SEVERITIES[code] == "doubt"]


def resumable(
    measure: Callable[..., dict[str, Any]],
    cases: Iterable[Mapping[str, Any]],
    log: Path,
    jobs: int | None,
) -> list[dict[str, Any]]:
    """Return each case with what `measure(**case)` found; cases already in `log` are not rerun."""
    wanted = {json.dumps(case, sort_keys=True): case for case in cases}
    log.parent.mkdir(parents=True, exist_ok=True)
    done = {}
    for line in log.read_text().splitlines() if log.exists() else ():
        try:
            key, found = json.loads(line)
        except ValueError:  # a blank line, or one cut short by a kill
            continue
        done[key] = found
    tasks = {key: partial(measure, **case) for key, case in wanted.items() if key not in done}
    with log.open("a", buffering=1) as file:
        file.write("\n")
        for key, found in tqdm(
            run_all(tasks.items(), len(tasks), jobs), total=len(tasks), disable=None
        ):
            if isinstance(found, Failure):
                raise SystemExit(f"{key} failed: {found.reason}")
            done[key] = json.loads(json.dumps(found, default=lambda value: value.tolist()))
            print(json.dumps([key, done[key]]), file=file)
    return [{**case, **done[key]} for key, case in wanted.items()]


def mean(rows: Sequence[Mapping[str, Any]], name: str) -> float:
    return float(np.mean([row[name] for row in rows]))


def rms(rows: Sequence[Mapping[str, Any]], name: str) -> float:
    """Leave out the rows that have no value."""
    return float(np.sqrt(np.nanmean([row[name] ** 2 for row in rows])))


def where(rows: Sequence[dict[str, Any]], **wanted: Any) -> list[dict[str, Any]]:
    return [row for row in rows if all(row[name] == value for name, value in wanted.items())]


def print_table(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    for cells in (header, ["---"] * len(header), *rows):
        print("|", " | ".join(map(str, cells)), "|")
    print()
