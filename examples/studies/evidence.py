"""Whether the evidence can be trusted: its error, the echo test, the bases and the priors."""

from dataclasses import replace
from typing import Any

import numpy as np
from harness import SPARSE, WINDOW, mean, parser, print_table, real_pair, resumable, where

import pixonbayes as pb
from pixonbayes.simulation.shapes import SHAPES

FIRST_SEED = 70_000
PRIORS: dict[str, dict[str, Any]] = {
    "default": {},
    "--refine 1": {"refine": 1},
    "--prior flat": {"prior": "flat"},
    "window twice as wide": {"widen": 2},
    "--prior pixon": {"prior": "pixon"},
    "--drift none": {"drift": "none"},
}


def named_case(name: str) -> tuple[Any, Any, tuple[float, float]]:
    if name == "Arp 151":
        return *real_pair("arp151"), (0, 15)
    simulation = pb.simulate("gaussian", seed=FIRST_SEED)
    return simulation.continuum, simulation.line, WINDOW


def compare(continuum: Any, line: Any, **options: Any) -> dict[str, Any]:
    found = pb.compare_bases(continuum, line, jobs=1, quiet=True, sample=False, **options)
    return {
        "ln_z": [one.ln_z for one in found.evidence.values()],
        "error": [one.ln_z_error for one in found.evidence.values()],
        "bases": list(found.evidence),
        "ln_b": found.ln_bayes_factor_echo,
    }


def measure_named(name: str, seed: int, variant: str) -> dict[str, Any]:
    continuum, line, (low, high) = named_case(name)
    options = dict(PRIORS[variant])
    lags = low, high * options.pop("widen", 1)
    return compare(continuum, line, bases=["gaussian"], lags=lags, seed=seed, **options)


def measure_echo(seed: int, echo: bool) -> dict[str, Any]:
    shape = list(SHAPES)[seed % len(SHAPES)]
    ours, other = (pb.simulate(shape, seed=seed + offset, **SPARSE) for offset in (0, 5000))
    if not echo:
        # Half of the unrelated lines echo another continuum, and half are raw random walks.
        walk = pb.simulate(shape, seed=seed + 5000, snr=40, cadence=(2.3, 2.3)).continuum
        ours = replace(ours, line=other.line if seed % 2 else walk)
    return compare(ours.continuum, ours.line, bases=["gaussian"], lags=WINDOW, step=2, seed=seed)


def measure_bases(shape: str, seed: int) -> dict[str, Any]:
    simulation = pb.simulate(shape, seed=seed)
    return compare(simulation.continuum, simulation.line, lags=WINDOW)


def main() -> None:
    arguments = parser(__doc__).parse_args()
    log, jobs, names = (
        arguments.out / "evidence.jsonl",
        arguments.jobs,
        ("the paper's case", "Arp 151"),
    )

    cases = [{"name": n, "seed": seed, "variant": "default"} for n in names for seed in range(20)]
    rows, table = resumable(measure_named, cases, log, jobs), []
    for name in names:
        these = where(rows, name=name)
        scatter = np.std([row["ln_z"][0] for row in these], ddof=1)
        table.append([name, f"{mean(these, 'error'):.3f}", f"{scatter:.3f}"])
    print_table(["case", "stated error", "scatter over 20 seeds"], table)

    cases = [{"name": n, "seed": 0, "variant": variant} for n in names for variant in PRIORS]
    rows = resumable(measure_named, cases, log, jobs)
    print_table(
        ["ln B for an echo", *names],
        ([one, *(f"{row['ln_b']:.1f}" for row in where(rows, variant=one))] for one in PRIORS),
    )

    cases = [{"shape": shape, "seed": FIRST_SEED + n} for n, shape in enumerate(SHAPES)]
    print_table(
        ["shape", "best basis", "worst basis", "gap in ln Z"],
        (
            [row["shape"], row["bases"][0], row["bases"][-1], f"{np.ptp(row['ln_z']):.1f}"]
            for row in resumable(measure_bases, cases, log, jobs)
        ),
    )

    cases = [{"seed": FIRST_SEED + n, "echo": echo} for n in range(100) for echo in (False, True)]
    rows, table = resumable(measure_echo, cases, log, jobs), []
    for echo, label in ((False, "unrelated curves"), (True, "true echoes")):
        ln_b = np.array([row["ln_b"] for row in where(rows, echo=echo)])
        table.append(
            [label, (ln_b > 3).sum(), *(f"{v:.1f}" for v in np.percentile(ln_b, [0, 50, 100]))]
        )
    print_table(["100 pairs of", "ln B above 3", "least ln B", "median", "greatest"], table)


if __name__ == "__main__":
    main()
