"""How often `check` calls a lag fragile, where it is sound and where it changes.

Where it changes, only the halves are fitted; other variants could only add to the count. Each row
keeps every variant's lags, so that other thresholds need no new fits.
"""

from functools import partial
from typing import Any
from unittest.mock import patch

import regimes
from harness import parser, print_table, resumable, where

import pixonbayes as pb
from pixonbayes.features.check import call as checking
from pixonbayes.features.check.refits import Choice, choices

KINDS = {
    "sound, one season": (partial(regimes.echo, regimes.one_season, drift=regimes.DRIFT), 56),
    "sound, five years": (partial(regimes.echo, regimes.five_years, drift=regimes.DRIFT), 4),
    "the lag doubles halfway": (
        partial(regimes.echo, regimes.one_season, drift=regimes.DRIFT, lag_jump=2),
        20,
    ),
    "five years, the lag follows the level": (regimes.REGIMES["breathing"], 10),
}


def halves(*inputs: Any) -> list[Choice]:
    return [choice for choice in choices(*inputs) if choice.counterpart]


def measure(kind: str, seed: int) -> dict[str, Any]:
    made, options = KINDS[kind][0](seed)
    result = pb.fit(made.continuum, made.line, quiet=True, **options)
    with patch.object(checking, "choices", choices if kind.startswith("sound") else halves):
        found, lag = pb.check(result, trials=0, jobs=1, quiet=True), result.lag["centroid"]
    return {
        "truth": made.centroid,
        "missed": not lag.lower95 <= made.centroid <= lag.upper95,
        "fragile": any(notice.code == "fragile" for notice in found.warnings),
        "doubted": any(one.severity == "doubt" for one in (*result.warnings, *found.warnings)),
        "check": found.summary(),
    }


def main() -> None:
    options = parser(__doc__)
    options.add_argument("--first", type=int, default=1000, help="the first seed")
    first = (chosen := options.parse_args()).first
    cases = [
        {"kind": kind, "seed": first + number}
        for number in range(max(count for _, count in KINDS.values()))
        for kind, (_, count) in KINDS.items()
        if number < count
    ]
    rows = resumable(measure, cases, chosen.out / "fragility.jsonl", chosen.jobs)
    counts = [{}, {"fragile": True}, {"doubted": True}, {"missed": True}]
    counts += [{"missed": True, "fragile": True}]
    missed = ["whose 95% interval missed the truth", "that missed it and were called `fragile`"]
    print_table(
        ["Simulation", "fits", "called `fragile`", "given any doubt", *missed],
        ([kind, *(len(where(rows, kind=kind, **one)) for one in counts)] for kind in KINDS),
    )


if __name__ == "__main__":
    main()
