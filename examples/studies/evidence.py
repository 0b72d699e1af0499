"""Whether the evidence can be trusted: its error, the bases and the priors."""

from typing import Any

import numpy as np
from harness import SPARSE, WINDOW, mean, parser, print_table, real_pair, resumable, where

import pixonbayes as pb

FIRST_SEED = 70_000
TRIED = ("gaussian", "tophats", "narrow")
PRIORS: dict[str, dict[str, Any]] = {
    "none": {},
    "--refine 1": {"refine": 1},
    "--prior flat": {"prior": "flat"},
    "window twice as wide": {"widen": 2},
    "--prior pixon": {"prior": "pixon"},
    "--drift none": {"drift": "none"},
}


def named_case(name: str) -> tuple[Any, Any, tuple[float, float]]:
    if name == "Arp 151":
        return *real_pair("arp151"), (0, 15)
    simulation = pb.simulate("gaussian", seed=FIRST_SEED, **SPARSE)
    return simulation.continuum, simulation.line, WINDOW


def compare(continuum: Any, line: Any, **options: Any) -> dict[str, Any]:
    found = pb.compare_bases(continuum, line, jobs=1, quiet=True, sample=False, **options)
    return {
        "ln_z": [one.ln_z for one in found.evidence.values()],
        "error": [one.ln_z_error for one in found.evidence.values()],
        "bases": list(found.evidence),
        "ln_b": found.ln_bayes_factor_echo,
    }


def measure_named(name: str, seed: int, variant: str, prior: str | None) -> dict[str, Any]:
    continuum, line, (low, high) = named_case(name)
    options = {"prior": prior} | PRIORS[variant]
    lags = low, high * options.pop("widen", 1)
    return compare(continuum, line, bases=["gaussian"], lags=lags, seed=seed, **options)


def measure_bases(shape: str, seed: int, prior: str | None) -> dict[str, Any]:
    simulation = pb.simulate(shape, seed=seed, **SPARSE)
    return compare(simulation.continuum, simulation.line, lags=WINDOW, prior=prior)


def main() -> None:
    options = parser(__doc__)
    options.add_argument("--prior", help="in place of the default")
    arguments = options.parse_args()
    chosen = {"prior": arguments.prior}
    log, jobs, names = (
        arguments.out / "evidence.jsonl",
        arguments.jobs,
        ("a sparse simulation", "Arp 151"),
    )

    cases = [
        {"name": n, "seed": seed, "variant": "none", **chosen} for n in names for seed in range(48)
    ]
    rows, table = resumable(measure_named, cases, log, jobs), []
    for name in names:
        these = where(rows, name=name)
        scatter = np.std([row["ln_z"][0] for row in these], ddof=1)
        table.append([name, f"{mean(these, 'error'):.3f}", f"{scatter:.3f}"])
    print_table(["data", "stated error of ln Z", "scatter of ln Z over 48 seeds"], table)

    cases = [
        {"name": n, "seed": 0, "variant": variant, **chosen} for n in names for variant in PRIORS
    ]
    rows = resumable(measure_named, cases, log, jobs)
    print_table(
        ["change of options", *(f"ln B, {name}" for name in names)],
        ([one, *(f"{row['ln_b']:.1f}" for row in where(rows, variant=one))] for one in PRIORS),
    )

    cases = [{"shape": shape, "seed": FIRST_SEED + n, **chosen} for n, shape in enumerate(TRIED)]
    print_table(
        ["true shape", "best basis", "worst basis", "their difference in ln Z"],
        (
            [row["shape"], row["bases"][0], row["bases"][-1], f"{np.ptp(row['ln_z']):.1f}"]
            for row in resumable(measure_bases, cases, log, jobs)
        ),
    )


if __name__ == "__main__":
    main()
