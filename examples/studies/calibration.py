"""How often intervals hold for pure echoes of eleven shapes. Stop and rerun to resume."""

from typing import Any

import numpy as np
from harness import (
    FAMILIES,
    SPARSE,
    WINDOW,
    judge,
    mean,
    parser,
    print_table,
    resumable,
    shape_of,
    where,
)  # fmt: skip

import pixonbayes as pb

REGIMES: dict[str, dict[str, Any]] = {
    "dense, S/N 100": {},
    "sparse, S/N 40": SPARSE,
    "sparse, errors understated by half": SPARSE,
    "sparse, power-law continuum": {**SPARSE, "spectrum": "power-law"},
}
VARIANTS: dict[str, dict[str, Any]] = {
    "default": {},
    "--drift none --refine 0.45 --prior pixon": {"drift": "none", "refine": 0.45, "prior": "pixon"},
    "the plain recipe": {"drift": "none", "map": "paper", "refine": 1, "prior": "flat"},
    "--step 0.5": {"step": 0.5},
}
# The defaults were settled on other seeds, and on other members of the random families.
FIRST_SEED = 50_000
# Chains stop here, converged or not, which is enough to place the truth in the posterior.
MOST_STEPS = 120


def measure(
    regime: str, family: str, seed: int, variant: str, prior: str | None = None
) -> dict[str, Any]:
    simulation = pb.simulate(shape_of(family, seed), seed=seed, **REGIMES[regime])
    claimed = 0.5 if "understated" in regime else 1.0
    curves = [
        pb.LightCurve(one.time, one.flux, claimed * one.error)
        for one in (simulation.continuum, simulation.line)
    ]
    result = pb.fit(
        *curves,
        lags=WINDOW,
        seed=seed,
        quiet=True,
        **{"step": 1, "max_steps": MOST_STEPS, "prior": prior, **VARIANTS[variant]},
    )
    return judge(result, simulation)


def cells(label: str, rows: list[dict[str, Any]]) -> list[str]:
    shares = [
        f"{mean(rows, name):.0%}" for name in ("band68", "band95", "centroid68", "centroid95")
    ]
    rest = (
        f"{mean(rows, 'area'):.2f}",
        f"{mean(rows, 'bias'):+.2f}",
    )
    return [label, str(len(rows)), *shares, *rest]


def main() -> None:
    options = parser(__doc__)
    options.add_argument("--repeats", type=int, default=1, help="seeds for each shape and regime")
    options.add_argument("--prior", help="in place of the default")
    arguments = options.parse_args()
    grid = [(r, f, n) for n in range(arguments.repeats) for r in REGIMES for f in FAMILIES]
    paired = range(len(FAMILIES), 2 * len(FAMILIES))
    cases = [
        {"regime": regime, "family": family, "seed": FIRST_SEED + index, "variant": variant}
        | {"prior": arguments.prior}
        for variant in VARIANTS
        for index, (regime, family, _) in enumerate(grid)
        if variant == "default" or index in paired
    ]
    rows = resumable(measure, cases, arguments.out / "calibration.jsonl", arguments.jobs)
    default = where(rows, variant="default")
    header = [
        "fits",
        "Ψ in 68%",
        "Ψ in 95%",
        "centroid in 68%",
        "centroid in 95%",
        "band area",
        "bias (σ)",
    ]
    print_table(
        ["regime", *header],
        [*(cells(name, where(default, regime=name)) for name in REGIMES), cells("all", default)],
    )
    print_table(["shape", *header], (cells(name, where(default, family=name)) for name in FAMILIES))
    halved = where(rows, variant="--step 0.5")
    plain = [default[index] for index in paired]
    print_table(
        ["option", *header],
        (
            cells(name, plain if name == "default" else where(rows, variant=name))
            for name in VARIANTS
        ),
    )
    shifts = [
        (a["centroid"] - b["centroid"]) / b["sigma"] for a, b in zip(halved, plain, strict=True)
    ]
    print(
        f"Halving the step moves the centroid by {np.mean(np.abs(shifts)):.2f}σ on average, "
        f"and by {np.max(np.abs(shifts)):.2f}σ at most."
    )
    single = where(default, true_peaks=1)
    several = [row for row in default if row["true_peaks"] > 1]
    print(
        f"{mean(single, 'false_peak'):.0%} of {len(single)} one-peaked truths gain a peak, and "
        f"{mean(several, 'lost_peak'):.0%} of {len(several)} with several lose one. The width's "
        f"95% interval holds in {mean(default, 'width95'):.0%}."
    )


if __name__ == "__main__":
    main()
