"""The best fit's error ∫|Ψ − truth| dτ on the seven shapes, by map, optimiser and against MEM."""

from typing import Any

import max_entropy
import numpy as np
from harness import WINDOW, area, mean, parser, print_table, resumable, where
from threadpoolctl import threadpool_limits

import pixonbayes as pb
from pixonbayes.simulation.responses import SHAPES

METHODS: dict[str, dict[str, Any] | None] = {
    "default": {},
    "--optimiser newton": {"optimiser": "newton"},
    "--map uniform": {"map": "uniform"},
    "--map paper": {"map": "paper"},
    "maximum entropy": None,
}
FIRST_SEED = 60_000


def measure(shape: str, seed: int, method: str) -> dict[str, Any]:
    simulation, options = pb.simulate(shape, seed=seed), METHODS[method]
    curves = simulation.continuum, simulation.line
    if options is None:
        with threadpool_limits(1):
            psi = max_entropy.fit(*curves, lags=WINDOW)
    else:
        psi = pb.fit(*curves, lags=WINDOW, sample=False, quiet=True, **options).best_fit
    lags = np.linspace(*WINDOW, len(psi))
    return {"error": area(lags, np.abs(psi - np.interp(lags, *simulation.truth)))}


def main() -> None:
    arguments = parser(__doc__).parse_args()
    cases = [
        {"shape": shape, "seed": FIRST_SEED + 8 * index + repeat, "method": method}
        for method in METHODS
        for index, shape in enumerate(SHAPES)
        for repeat in range(4)
    ]
    rows = resumable(measure, cases, arguments.out / "accuracy.jsonl", arguments.jobs)
    print_table(
        ["method", *SHAPES, "mean"],
        (
            [
                method,
                *(f"{mean(where(rows, method=method, shape=one), 'error'):.2f}" for one in SHAPES),
                f"{mean(where(rows, method=method), 'error'):.3f}",
            ]
            for method in METHODS
        ),
    )


if __name__ == "__main__":
    main()
