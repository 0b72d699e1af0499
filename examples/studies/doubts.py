"""Whether wrong lags come with a doubt, and right ones without.

Chains are short, since the verdict needs none and the other doubts little, and `not-converged`
is not counted. Each row keeps what the doubts are judged by,
so that other thresholds need no new fits.
"""

from functools import partial
from typing import Any

import numpy as np
import regimes
from campaigns import published
from harness import data_folder, doubts, parser, print_table, resumable, where

import pixonbayes as pb


def rising(seed: int) -> tuple[Any, ...]:
    """Return two unrelated curves that both rise by 60% in a season, and wander by 5%."""

    def design(rng: np.random.Generator) -> Any:
        window, centroids, options = regimes.one_season(rng)
        return window, centroids, options | {"rise": 0.6, "amplitude": 0.05}

    *curves, options = regimes.unrelated(design, seed)
    return *curves, options | {"max_steps": 10}


def echo(regime: Any, seed: int) -> tuple[Any, ...]:
    made, options = regime(seed)
    return made.continuum, made.line, options


def too_broad(seed: int) -> tuple[Any, ...]:
    """Return an echo whose Ψ is twice as broad as the window, which starts or lies within it."""
    rng = np.random.default_rng([seed, 15])
    width, lags = rng.uniform(20, 30), np.linspace(0, 1, 401)
    psi = np.ones_like(lags) if seed % 2 else np.sin(np.pi * lags)
    start = width / 2 * (seed // 2 % 2)
    options = regimes.one_season(rng)[2] | {"drift": regimes.DRIFT}
    made = pb.simulate((2 * width * lags, psi / psi.mean() / (2 * width)), seed=seed, **options)
    return made.continuum, made.line, {"lags": (start, start + width)}


def campaign(number: int) -> tuple[Any, ...]:
    row = list(published().values())[number]
    span = (float(row["from"]), float(row["to"])) if row["from"] else None
    return *(data_folder() / row[role] for role in ("continuum", "line")), {"time_range": span}


KINDS = {
    "unrelated, both rising by 60%": (rising, 40),
    "Ψ twice as broad as the window": (too_broad, 20),
    "true echoes": (partial(echo, partial(regimes.echo, regimes.one_season, drift=0.15)), 40),
    "real campaigns": (campaign, 29),
}
STEPS = 80
CODES = ("no-echo", "trend-only", "window-edge", "lags-differ")


def measure(kind: str, seed: int) -> dict[str, Any]:
    *curves, options = KINDS[kind][0](seed)
    result = pb.fit(*curves, quiet=True, **{"max_steps": STEPS} | options)
    return {
        "warnings": sorted({notice.code for notice in result.warnings} - {"not-converged"}),
        "ln_b": [result.ln_bayes_factor_echo, result.ln_bayes_factor_with_trend],
        "lags": result.lags,
        "psi": result.draws["psi"].mean(axis=(0, 1)),
        "best": result.best_fit,
        "lag": {name: one.as_dict() for name, one in result.lag.items()},
        "iccf": result.summary()["cross_correlation"],
    }


def main() -> None:
    options = parser(__doc__)
    options.add_argument("--first", type=int, default=1000, help="the first seed")
    options.add_argument("--most", type=int, default=40, help="fits of each kind, at most")
    options.add_argument("--kinds", nargs="+", choices=KINDS, default=list(KINDS))
    chosen = options.parse_args()
    cases = [
        {"kind": kind, "seed": number + chosen.first * (KINDS[kind][0] is not campaign)}
        for kind in chosen.kinds
        for number in range(min(KINDS[kind][1], chosen.most))
    ]
    rows = resumable(measure, cases, chosen.out / "doubts.jsonl", chosen.jobs)
    groups = {kind: where(rows, kind=kind) for kind in chosen.kinds}
    print_table(
        ["Curves", "fits", "given any doubt", *(f"given `{code}`" for code in CODES)],
        (
            [
                kind,
                len(these),
                sum(bool(doubts(row)) for row in these),
                *(sum(code in row["warnings"] for row in these) for code in CODES),
            ]
            for kind, these in groups.items()
        ),
    )


if __name__ == "__main__":
    main()
