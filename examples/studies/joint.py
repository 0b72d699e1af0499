"""Do the intervals of lag differences and of a disc's size hold, in a joint fit?

Each campaign has three bands that are seen daily and drift a little, and a reference that is seen
less often. With `--convergence`, two bands and a noisy reference run with default options.
"""

import time
from itertools import combinations
from typing import Any

import numpy as np
from harness import parser, print_table, resumable

import pixonbayes as pb

WAVELENGTHS = (3500, 4800, 6200, 7600)
CAMPAIGN = {"span": 100, "snr": 100, "drift": 0.05}
OPTIONS = {"lags": (-3, 12)}
# By the days between the reference's epochs. To save time, chains stop before they converge.
STEPS = {2: 150, 6: 300}
FIRST_SEED = 8000


def measure(seed: int, cadence: int, **changes: Any) -> dict[str, Any]:
    size = np.random.default_rng(seed).uniform(1.5, 3)
    made = pb.simulate(
        lag=size, wavelengths=WAVELENGTHS, seed=seed, cadence=(cadence, 1), **CAMPAIGN
    )
    results = pb.fit_many(
        made.continuum, made.lines, joint=True, wavelengths=WAVELENGTHS, jobs=1, quiet=True,
        **OPTIONS | {"max_steps": STEPS[cadence]} | changes,
    )  # fmt: skip
    shape = (np.array(WAVELENGTHS[1:]) / WAVELENGTHS[0]) ** (4 / 3) - 1
    true = dict(zip(results, size * shape, strict=True))
    draws = {label: fit.draws["centroid"] for label, fit in results.items()}
    pairs, diagnostics = list(combinations(results, 2)), results[next(iter(results))].diagnostics
    return {
        "Centroid": [_judged(fit.lag["centroid"], true[label]) for label, fit in results.items()],
        "Difference": [_judged(results.lag_differences[a, b], true[b] - true[a]) for a, b in pairs],
        "τ₀": [_judged(results.disc.lag, size)],
        "Exponent": [_judged(results.disc.exponent, 4 / 3)],
        "ratio": [
            (draws[b] - draws[a]).std() / np.hypot(draws[a].std(), draws[b].std()) for a, b in pairs
        ],
        "misfit": bool(results.disc.warnings),
        **vars(diagnostics),
    }


def converge(seed: int) -> dict[str, Any]:
    """The reference is seen every 4 d at S/N 33, and the bands daily at 100."""
    made = pb.simulate(lag=2.0, wavelengths=WAVELENGTHS[:3], seed=seed, cadence=(4, 1), **CAMPAIGN)
    precise, rng = made.continuum, np.random.default_rng(seed)
    error = np.full(len(precise), precise.flux.mean() / 33)
    flux = rng.normal(precise.flux, np.sqrt(error**2 - precise.error**2))
    began = time.process_time()
    results = pb.fit_many(
        pb.LightCurve(precise.time, flux, error), made.lines, joint=True, jobs=1, quiet=True
    )
    return {
        "seconds": time.process_time() - began,
        **vars(results[next(iter(results))].diagnostics),
    }


def _judged(found: Any, true: float) -> tuple[bool, bool, float]:
    held68, held95 = found.lower68 < true < found.upper68, found.lower95 < true < found.upper95
    return held68, held95, found.median - true


def main() -> None:
    options = parser(__doc__)
    options.add_argument("--count", type=int, default=60, help="simulations (default: 60)")
    options.add_argument("--cadence", type=int, choices=STEPS, default=6, help="the reference's")
    options.add_argument("--max-steps", type=int, help="let the chains run longer")
    options.add_argument("--prior", help="in place of the default")
    options.add_argument("--convergence", action="store_true", help="of eight harder fits")
    arguments = options.parse_args()
    if arguments.convergence:
        cases = [{"seed": seed} for seed in range(FIRST_SEED + 1000, FIRST_SEED + 1008)]
        rows = resumable(converge, cases, arguments.out / "joint.jsonl", arguments.jobs)
        names = ("seed", "converged", "steps", "seconds")
        print_table(names, ([round(row[name]) for name in names] for row in rows))
        return
    chosen = {"cadence": arguments.cadence, "prior": arguments.prior}
    chosen |= {"max_steps": arguments.max_steps} if arguments.max_steps else {}
    cases = [{"seed": seed, **chosen} for seed in range(FIRST_SEED, FIRST_SEED + arguments.count)]
    rows = resumable(measure, cases, arguments.out / "joint.jsonl", arguments.jobs)

    def cells(name: str) -> list[Any]:
        held68, held95, error = np.transpose([one for row in rows for one in row[name]])
        rms = np.sqrt(np.mean(error**2))
        return [name, len(error), f"{held68.mean():.0%}", f"{held95.mean():.0%}", f"{rms:.2f}"]

    names = ("Centroid", "Difference", "τ₀", "Exponent")
    held = ["68% interval held the truth", "95% interval did"]
    print_table(["", "Number fitted", *held, "rms error"], map(cells, names))
    low, median, high = np.quantile([row["ratio"] for row in rows], [0.16, 0.5, 0.84])
    print(f"Error of a difference over that if independent: {median:.2f} ({low:.2f} to {high:.2f})")
    print(f"Thin disc doubted: {sum(row['misfit'] for row in rows)} of {len(rows)}")
    print(f"Smallest effective sample, median: {np.median([row['min_ess'] for row in rows]):.0f}")


if __name__ == "__main__":
    main()
