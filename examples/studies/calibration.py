"""How often the bands and the centroid's intervals hold the truth. Stop and rerun to resume."""

from typing import Any

import numpy as np
from harness import (
    FAMILIES,
    SPARSE,
    WINDOW,
    area,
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
    "--refine 1": {"refine": 1},
    "--prior flat": {"prior": "flat"},
    "--map paper": {"map": "paper"},
    "--step 0.5": {"step": 0.5},
}
# The defaults were settled on other seeds, and on other members of the random families.
FIRST_SEED = 50_000


def measure(regime: str, family: str, seed: int, variant: str) -> dict[str, Any]:
    simulation = pb.simulate(shape_of(family, seed), seed=seed, **REGIMES[regime])
    claimed = 0.5 if "understated" in regime else 1.0
    curves = [
        pb.LightCurve(one.time, one.flux, claimed * one.error)
        for one in (simulation.continuum, simulation.line)
    ]
    # The cap spares time on variants that mix badly; the table counts the fits that reach it.
    cap = {} if variant == "default" else {"max_steps": 400}
    result = pb.fit(
        *curves, lags=WINDOW, seed=seed, quiet=True, **{"step": 1, **cap, **VARIANTS[variant]}
    )
    truth, centroids = np.interp(result.lags, *simulation.truth), result.draws["centroid"]
    bright, rank = truth > truth.max() / 10, (centroids < simulation.centroid).mean()
    found = {
        "area": area(result.lags, np.diff(result.band(0.95), axis=0)[0]),
        "centroid": np.median(centroids),
        "sigma": centroids.std(),
        "bias": (np.median(centroids) - simulation.centroid) / centroids.std(),
        "converged": result.diagnostics.converged,
        "warnings": [notice.code for notice in result.warnings],
    }
    for level in (68, 95):
        lower, upper = result.band(level / 100)
        found[f"band{level}"] = ((lower <= truth) & (truth <= upper))[bright].mean()
        found[f"centroid{level}"] = abs(rank - 0.5) <= level / 200
    return found


def cells(label: str, rows: list[dict[str, Any]]) -> list[str]:
    shares = [
        f"{mean(rows, name):.0%}" for name in ("band68", "band95", "centroid68", "centroid95")
    ]
    rest = (
        f"{mean(rows, 'area'):.2f}",
        f"{mean(rows, 'bias'):+.2f}",
        f"{mean(rows, 'converged'):.0%}",
    )
    return [label, str(len(rows)), *shares, *rest]


def main() -> None:
    options = parser(__doc__)
    options.add_argument("--repeats", type=int, default=7, help="seeds for each shape and regime")
    arguments = options.parse_args()
    grid = [(r, f, n) for n in range(arguments.repeats) for r in REGIMES for f in FAMILIES]
    cases = [
        {"regime": regime, "family": family, "seed": FIRST_SEED + index, "variant": variant}
        for variant in VARIANTS
        for index, (regime, family, _) in enumerate(grid)
        if variant == "default" or index < 2 * len(FAMILIES)
    ]
    rows = resumable(measure, cases, arguments.out / "calibration.jsonl", arguments.jobs)
    default = where(rows, variant="default")
    header = [
        "fits",
        "68% band",
        "95% band",
        "68% centroid",
        "95% centroid",
        "band area",
        "bias (σ)",
        "converged",
    ]
    print_table(
        ["regime", *header],
        [*(cells(name, where(default, regime=name)) for name in REGIMES), cells("all", default)],
    )
    print_table(["shape", *header], (cells(name, where(default, family=name)) for name in FAMILIES))
    halved = where(rows, variant="--step 0.5")
    paired = default[: len(halved)]
    print_table(
        ["option", *header],
        (cells(name, where(rows, variant=name)[: len(halved)]) for name in VARIANTS),
    )
    shifts = [
        (a["centroid"] - b["centroid"]) / b["sigma"] for a, b in zip(halved, paired, strict=True)
    ]
    print(
        f"Halving the step moves the centroid by {np.mean(np.abs(shifts)):.2f}σ on average, "
        f"and by {np.max(np.abs(shifts)):.2f}σ at most."
    )
    codes = [code for row in default for code in set(row["warnings"])]
    print("Warnings:", ", ".join(f"{code} {codes.count(code)}" for code in sorted(set(codes))))


if __name__ == "__main__":
    main()
