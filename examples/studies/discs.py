"""How well `disc` sizes simulated discs, weighs a slow echo, and does on three real campaigns."""

import sys
from argparse import Namespace
from functools import partial
from typing import Any

import numpy as np
from harness import data_folder, doubts, mean, parser, print_table, resumable, rms, where
from scipy.linalg import block_diag
from scipy.special import expit, ndtr

import pixonbayes as pb
from pixonbayes.features.fit.problem import Problem, on_shared_grid
from pixonbayes.inference.parametric import explore
from pixonbayes.model.responses.disc import Family
from pixonbayes.model.solvers import banded

FIRST_SEED = 1000
SWIFT = {"UVW2": 1928, "UVM2": 2246, "UVW1": 2600, "U": 3465, "B": 4392, "V": 5468}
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
    bands = pb.simulate_disc(SWIFT, **truth)
    fit = pb.fit_disc(bands, wavelengths=[*SWIFT.values()], max_steps=max_steps, quiet=True)
    sizes = fit.lag, *fit.freed_lags.values()
    rank, share = (fit.draws["lag"] < truth["lag"]).mean(), fit.shares["U"]
    return {
        "truth": truth,
        "held68": abs(rank - 0.5) <= 0.34,
        "held95": abs(rank - 0.5) <= 0.475,
        "held_freed": any(one.lower95 <= truth["lag"] <= one.upper95 for one in sizes),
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
                sum(row["held_freed"] for row in own),
            ]
        )
    errors = ["Mean error", "rms error", "rms, disc alone"]
    counts = ["ln B ≥ 3", "Doubted", "Held or doubted", "Held with slope or edge freed"]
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


def tempered(share: float) -> dict[str, Any]:
    """Find ln B again by tempering from the prior, and by a dense covariance matrix."""
    waves = {name: SWIFT[name] for name in ("UVW2", "U", "V")}
    small = {"span": 40, "epochs": 30, "noise": 0.03, "drift": 0, "same_epochs": False}
    reference, *bands = pb.simulate_disc(waves, share=share, slow_lag=4, **small).values()
    options = {"lags": (-1, 12), "step": 1, "drift": "none"}
    fit = pb.fit_disc([reference, *bands], wavelengths=[*waves.values()], quiet=True, **options)
    settings = fit.settings.of_a_fit()
    problems = on_shared_grid([Problem.build(reference, one, settings) for one in bands], settings)
    echoes = [problem.echo for problem in problems]
    ratios = np.array([*waves.values()][1:]) / waves["UVW2"]
    continuum, flux = echoes[0].continuum, np.hstack([echo.line.flux[0] for echo in echoes])
    of_walk = banded.solve_upper(continuum.factor, np.eye(continuum.n_latent))
    curves = np.vstack([continuum.mean, of_walk, continuum.levels])
    lagged = [echo.lagged(curves).swapaxes(0, 1).copy() for echo in echoes]
    levels = block_diag(*(echo.background.T @ echo.background for echo in echoes))

    def log_likelihood(points: np.ndarray, family: Family) -> np.ndarray:
        """Each row holds both bands' extra scatter and then u, all standard normal."""
        psis, echoed, white = np.add(*family.components(points[:, 2:])), [], []
        for k, echo in enumerate(echoes):
            inflation = echo.noise.priors[0].quantile(ndtr(points[:, k, None]))
            echoed.append(np.tensordot(psis[:, k], lagged[k], 1))
            white.append(echo.noise.variance(echo.noise.parameters(inflation))[:, 0])
        rows = np.concatenate(echoed, axis=-1)
        covariance = rows[:, 1:].swapaxes(1, 2) @ rows[:, 1:] + levels
        covariance += np.hstack(white)[:, None] * np.eye(len(flux))
        residual = flux - rows[:, 0]
        chi2 = (residual * np.linalg.solve(covariance, residual[..., None])[..., 0]).sum(axis=1)
        return -(chi2 + np.linalg.slogdet(covariance)[1]) / 2

    alone, rng = Family.of(ratios, echoes[0].grid), np.random.default_rng(0)
    without, with_slow = (
        explore(partial(log_likelihood, family=one), 2 + len(one.names), rng, count=1500)
        for one in (alone, alone._replace(slow=True))
    )
    lags = alone._replace(slow=True).described(with_slow.particles[:, 2:])["lag"]
    error = np.hypot(without.evidence.ln_z_error, with_slow.evidence.ln_z_error)
    return {
        "cells": [
            f"{fit.ln_bayes_factor_slow:.2f} ± {fit.ln_bayes_factor_slow_error:.2f}",
            f"{with_slow.evidence.ln_z - without.evidence.ln_z:.2f} ± {error:.2f}",
            *(f"{one.mean():.3f} ± {one.std():.3f}" for one in (fit.draws["with_slow_lag"], lags)),
        ]
    }


def evidence(given: Namespace) -> None:
    cases = [{"share": share} for share in (0.0, 0.3)]
    rows = resumable(tempered, cases, given.out / "disc-evidence.jsonl", given.jobs)
    header = ["Share in U", "ln B", "by tempering", "τ₀ with an echo", "by tempering"]
    print_table(header, ([row["share"], *row["cells"]] for row in rows))


PARTS = {"simulations": simulations, "campaigns": campaigns, "evidence": evidence}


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
