"""Fits of two curves from the same spectra, with a nightly error that neither of them states."""

from typing import Any

import numpy as np
from harness import judge, mean, parser, print_table, resumable, rms, where
from regimes import DRIFT, echo, one_season

import pixonbayes as pb

FIRST_SEED, SHARED = 90_000, 0.06
# Each case's shared error, whether the line echoes, and the option `shared_errors`.
CASES = {
    "6% shared": (SHARED, True, "auto"),
    "nothing shared": (0.0, True, "auto"),
    "nothing shared, `--shared-errors none`": (0.0, True, "none"),
    "6% shared, unrelated curves": (SHARED, False, "auto"),
}
# A lag under this share of the truth has been drawn to zero.
ZERO = 0.2


def measure(case: str, seed: int) -> dict[str, Any]:
    shared, echoes, option = CASES[case]
    flaws = {"same_epochs": True, "drift": DRIFT, "shared_error": shared * echoes}
    made, options = echo(one_season, seed, **flaws)
    curves = [made.continuum, made.line]
    if not echoes:
        other = pb.simulate(like=curves, seed=seed + 1).line
        scales = 1 + shared * np.random.default_rng(seed).standard_normal(len(other))
        curves = [
            pb.LightCurve(one.time, one.flux * scales, one.error) for one in (curves[0], other)
        ]
    result = pb.fit(*curves, shared_errors=option, seed=seed, quiet=True, **options)
    correlation = result.draws.get("error_correlation", 0)
    return judge(result, made) | {"correlation": np.median(correlation)}


def main() -> None:
    options = parser(__doc__)
    options.add_argument("--seeds", type=int, default=40, help="fits of each kind")
    given = options.parse_args()
    cases = [{"case": case, "seed": FIRST_SEED + k} for k in range(given.seeds) for case in CASES]
    rows = resumable(measure, cases, given.out / "shared_errors.jsonl", given.jobs)
    table = []
    for case, (_, echoes, _) in CASES.items():
        these = where(rows, case=case)
        at_zero = sum(row["error"] < ZERO - 1 for row in these)
        lag = [f"{mean(these, 'centroid95'):.0%}", f"{rms(these, 'error'):.1%}", at_zero]
        passed = sum(row["ln_b"] >= 3 for row in these)
        noted = sum("shared-errors" in row["warnings"] for row in these)
        table.append([case, len(these), *(lag if echoes else [""] * 3), passed, noted])
    header = ["curves", "fits", "centroid in 95%", "rms error", "drawn to zero"]
    print_table([*header, "passed the test for an echo", "got the note"], table)


if __name__ == "__main__":
    main()
