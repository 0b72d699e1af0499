"""Do the lag's interval and the corrections' errors hold, when four telescopes disagree?

Each campaign is one season of a Seyfert whose line drifts, with scales and offsets of about 8%.
"""

from typing import Any

import numpy as np
from harness import parser, print_table, resumable, where
from regimes import echo, one_season

import pixonbayes as pb

VARIANTS = ("--calibrate", "merged first", "as observed")
CORRECTIONS = ("scale", "offset", "scatter")
FIRST_SEED = 5000
# Chains stop here, converged or not, which is enough to place the truth in the posterior.
MOST_STEPS = 160


def measure(seed: int, variant: str, prior: str | None) -> dict[str, Any]:
    made, options = echo(one_season, seed, telescopes=4, drift=1 / 5)
    options |= {"max_steps": MOST_STEPS, "prior": prior}
    curves = [made.continuum, made.line]
    if variant == "merged first":
        curves = [pb.calibrate(curve, quiet=True).curve for curve in curves]
    result = pb.fit(*curves, calibrate=variant == "--calibrate", quiet=True, **options)
    lag = result.lag["centroid"]
    found = {
        "held68": lag.lower68 < made.centroid < lag.upper68,
        "held95": lag.lower95 < made.centroid < lag.upper95,
        "error": lag.median / made.centroid - 1,
    }
    pairs = [
        (vars(one), made.telescopes[role][name]._asdict())
        for role, calibration in result.calibration.items()
        for name, one in calibration.corrections.items()
    ]
    for name in CORRECTIONS:
        # The reference's scale and offset are exact, and have no error.
        found[name] = [
            (fitted[name] - true[name]) / error
            for fitted, true in pairs
            if (error := fitted[f"{name}_error"])
        ]
    return found


def main() -> None:
    options = parser(__doc__)
    options.add_argument("--count", type=int, default=60, help="simulations (default: 60)")
    options.add_argument("--variants", nargs="+", type=int, default=[0], help=_variants_help())
    options.add_argument("--prior", help="in place of the default")
    arguments = options.parse_args()
    variants = [VARIANTS[index] for index in arguments.variants]
    seeds = range(FIRST_SEED, FIRST_SEED + arguments.count)
    cases = [
        {"seed": seed, "variant": variant, "prior": arguments.prior}
        for variant in variants
        for seed in seeds
    ]
    rows = resumable(measure, cases, arguments.out / "telescopes.jsonl", arguments.jobs)

    def of_lags(variant: str) -> list[str]:
        own = where(rows, variant=variant)
        shares = [np.mean([row[key] for row in own]) for key in ("held68", "held95")]
        rms = np.sqrt(np.mean([row["error"] ** 2 for row in own]))
        return [variant, *(f"{share:.0%}" for share in shares), f"{rms:.1%}"]

    def of_corrections(name: str) -> list[Any]:
        sigmas = np.abs([one for row in rows for one in row[name]])
        return [name, len(sigmas), *(f"{np.mean(sigmas < limit):.0%}" for limit in (1, 1.96))]

    held = ["Centroid's 68% interval held the truth", "Its 95% interval did"]
    print_table(["Fitted with", *held, "Its rms error"], map(of_lags, variants))
    if VARIANTS[0] in variants:
        held = ["68% interval held the truth", "95% interval did"]
        print_table(["Correction", "Number fitted", *held], map(of_corrections, CORRECTIONS))


def _variants_help() -> str:
    return ", ".join(f"{index}: {name}" for index, name in enumerate(VARIANTS)) + " (default: 0)"


if __name__ == "__main__":
    main()
