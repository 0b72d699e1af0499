"""How well `disc` sizes simulated discs, weighs a slow echo, and does on three real campaigns."""

import sys
from argparse import Namespace
from typing import Any

import numpy as np
from harness import data_folder, doubts, mean, parser, print_table, resumable, rms, where
from mock_discs import SWIFT, mock_disc
from scipy.special import expit

import pixonbayes as pb

FIRST_SEED = 1000
KINDS = {
    "slow": "A slow echo of 15 to 35% in U",
    "none": "No slow echo",
    "edge": "An outer edge",
    "slope": "Another slope",
    "long": "Lags as long as the slow echo's",
}
STRESSES = ("edge", "slope", "long")
# The longest lag of each campaign's second fit.
CAMPAIGNS = {"NGC 5548": 40, "Mrk 509": 25, "NGC 4151": 27}


def truth_of(kind: str, seed: int) -> dict[str, Any]:
    rng = np.random.default_rng([seed, list(KINDS).index(kind)])

    def between(low: float, high: float) -> float:
        return float(np.exp(rng.uniform(np.log(low), np.log(high))))

    common = {
        "seed": int(rng.integers(2**31)),
        "inclination": np.degrees(np.arccos(rng.uniform(0.5, 1))),
        "same_epochs": bool(rng.integers(2)),
        "lag": between(0.2, 2),
    }
    slow = {"share": rng.uniform(0.15, 0.35), "slow_lag": between(4, 10)}
    own = {
        "slow": slow | {"lag": between(0.2, 0.6)},
        "none": {"lag": between(0.1, 2.5)},
        "edge": {"edge": between(1, 3)},
        "slope": {"slope": float(rng.choice([0.55, 0.6, 0.9, 1.0]))},
        "long": slow | {"lag": between(1.5, 4), "share": slow["share"] * rng.integers(2)},
    }
    return common | own[kind]


def simulated(kind: str, seed: int, max_steps: int) -> dict[str, Any]:
    truth = truth_of(kind, seed)
    made = mock_disc(**truth)
    fit = pb.fit_disc(made.bands, wavelengths=made.wavelengths, max_steps=max_steps, quiet=True)
    rank, share = (fit.draws["lag"] < truth["lag"]).mean(), fit.shares["U"]
    return {
        "truth": truth,
        "held68": abs(rank - 0.5) <= 0.34,
        "held95": abs(rank - 0.5) <= 0.475,
        "error": fit.lag.value / truth["lag"] - 1,
        "alone_error": fit.disc_alone_lag.value / truth["lag"] - 1,
        "share_held": share.lower95 <= truth.get("share", 0) <= share.upper95,
        "ln_b": fit.ln_bayes_factor_slow,
        "ln_b_error": fit.ln_bayes_factor_slow_error,
        "ess": fit.diagnostics.min_ess,
        # The chains are stopped early on purpose, so that doubt must not count as a warning given.
        "warnings": [one.code for one in fit.warnings if one.code != "not-converged"],
        "messages": [one.message for one in fit.warnings if one.code == "model-dependent"],
    }


def simulations(given: Namespace) -> None:
    cases = [
        {"kind": kind, "seed": FIRST_SEED + k, "max_steps": given.max_steps}
        for k in range(given.count)
        for kind in ("slow", "none", STRESSES[k % len(STRESSES)])
    ]
    rows, table = resumable(simulated, cases, given.out / "discs.jsonl", given.jobs), []
    for kind, words in KINDS.items():
        if not (own := where(rows, kind=kind)):
            continue
        table.append(
            [
                words,
                len(own),
                sum(row["held95"] for row in own),
                f"{mean(own, 'error'):+.0%}",
                f"{rms(own, 'error'):.0%}",
                f"{rms(own, 'alone_error'):.0%}",
                sum(row["ln_b"] >= 3 for row in own),
                sum(bool(doubts(row)) for row in own),
                sum(row["held95"] or bool(doubts(row)) for row in own),
            ]
        )
    errors = ["Mean error", "rms error", "rms, disc alone"]
    counts = ["ln B ≥ 3", "Doubted", "Held or doubted"]
    print_table(["Truth", "Fits", "95% interval held τ₀", *errors, *counts], table)


def bands_of(name: str) -> dict[str, str]:
    if name == "NGC 4151":
        return {band: f"{data_folder()}/ngc4151/swift.csv@{band}" for band in SWIFT}
    folder = data_folder() / f"{name.lower().replace(' ', '')}-disc"
    return {band: f"{folder}/{band}.txt" for band in SWIFT}


def under_prior(fit: pb.DiscFit, power: float) -> float:
    """Return the median of τ₀ if its prior is multiplied by τ₀^power, from 0.01 d up."""
    lags = np.array([fit.draws[f"{model}_lag"].ravel() for model in ("disc_alone", "with_slow")])
    chances = expit(np.array([[-1], [1]]) * fit.ln_bayes_factor_slow)
    weights, order = (chances * lags**power * (lags > 0.01)).ravel(), lags.ravel().argsort()
    return float(np.interp(0.5, weights[order].cumsum() / weights.sum(), lags.ravel()[order]))


def real(name: str, high: float | None) -> dict[str, Any]:
    lags = (0, high) if high else None
    fit = pb.fit_disc(bands_of(name), wavelengths=list(SWIFT.values()), lags=lags, quiet=True)
    intervals = fit.lag, fit.disc_alone_lag, fit.with_slow_lag, fit.slow_lag, fit.shares["U"]
    return {
        "cells": [
            f"{fit.lags[-1]:g}",
            f"{fit.ln_bayes_factor_slow:.1f} ± {fit.ln_bayes_factor_slow_error:.1f}",
            *(f"{one.median:.2f} ({one.lower95:.2f}–{one.upper95:.2f})" for one in intervals),
            f"{under_prior(fit, -0.5):.2f}, {under_prior(fit, 0.5):.2f}",
            "yes" if fit.diagnostics.converged else "NO",
        ],
        "warnings": sorted({one.code for one in fit.warnings}),
        "messages": [one.message for one in fit.warnings if one.severity == "doubt"],
    }


def campaigns(given: Namespace) -> None:
    cases = [
        {"name": name, "high": one} for name, high in CAMPAIGNS.items() for one in (None, high)
    ]
    rows = resumable(real, cases, given.out / "real-discs.jsonl", given.jobs)
    sizes = ["τ₀", "Disc alone", "With an echo", "Echo's lag", "Share in U"]
    print_table(
        ["", "Window", "ln B", *sizes, "τ₀, priors even in ln τ₀ and τ₀", "Converged", "Doubts"],
        ([row["name"], *row["cells"], ", ".join(doubts(row))] for row in rows),
    )


PARTS = {"simulations": simulations, "campaigns": campaigns}


def main() -> None:
    options = parser(__doc__)
    options.add_argument("--parts", nargs="+", choices=PARTS, default=list(PARTS))
    options.add_argument("--count", type=int, default=40, help="of each main kind (default: 40)")
    options.add_argument("--max-steps", type=int, default=120, help="of each simulation's chains")
    given = options.parse_args()
    for part in given.parts:
        PARTS[part](given)
        sys.stdout.flush()


if __name__ == "__main__":
    main()
