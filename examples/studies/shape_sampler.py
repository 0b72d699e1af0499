"""Each set shape's sampler on a small case: against dynesty, and by the ranks of known truths."""

from dataclasses import replace
from typing import Any

import numpy as np
from harness import parser, print_table, resumable, where
from scipy.special import ndtri
from scipy.stats import kstest

import pixonbayes as pb
from pixonbayes._runtime.messages import Reporter
from pixonbayes.features.fit import set_shape, stages
from pixonbayes.features.fit.problem import Problem
from pixonbayes.inference.settings import Settings
from pixonbayes.model.responses.shapes import FORMS

LIVE_POINTS, STEPS = 200, 40


def posed(shape: str, seed: int = 0) -> Problem:
    made = pb.simulate(lag=8, span=90, cadence=(2, 4.5), snr=40, seed=1)
    settings = Settings(lags=(0, 24), step=2, shape=shape, seed=seed)
    return Problem.build(made.continuum, made.line, settings)


def draws_of(problem: Problem) -> tuple[np.ndarray, float]:
    """Return the chain's draws of the shape's coordinates, and ln Z in the model's units."""
    start = stages.warm_up([problem], [{}])
    (chain,) = stages.draw_chains(problem, start, Reporter(quiet=True))
    return np.vstack(chain.draws.u), start.kernel.main.explored.evidence.ln_z


def against_dynesty(shape: str) -> dict[str, Any]:
    import dynesty

    problem, rng = posed(shape), np.random.default_rng(0)
    marginal, (ours, ln_z) = (
        set_shape.ShapeLikelihood(set_shape.line(problem, {})),
        draws_of(problem),
    )
    nested = dynesty.NestedSampler(
        lambda point: marginal(point[None])[0], ndtri, marginal.ndim, LIVE_POINTS, sample="rwalk",
        walks=20, rstate=rng,
    )  # fmt: skip
    nested.run_nested(dlogz=0.3, print_progress=False)
    theirs = nested.results.samples_equal(rng)[:, : ours.shape[1]]
    return {
        "difference": ln_z - nested.results.logz[-1],
        "error": nested.results.logzerr[-1],
        "shift": np.abs((ours.mean(axis=0) - theirs.mean(axis=0)) / theirs.std(axis=0)).max(),
    }


def ranks(shape: str, seed: int) -> dict[str, Any]:
    """Draw a truth from the prior and a line from the model, and rank each true coordinate."""
    problem, rng = posed(shape, seed).with_settings(max_steps=STEPS), np.random.default_rng(seed)
    marginal = set_shape.ShapeLikelihood(set_shape.line(problem, {}))
    (echo, response), (u, noise) = (
        marginal.line,
        marginal.split(rng.normal(size=(1, marginal.ndim))),
    )
    (mean,), (echoed,), _ = marginal.dense.echoes(response.psi(u))
    drift = echo.noise.processes[0]
    amplitude, timescale = (one[0] for one in drift.described(noise, 1).values())
    apart = np.abs(np.subtract.outer(*[drift.time[drift.knot]] * 2))
    covariance = np.triu(echoed) + np.triu(echoed, 1).T + marginal.dense.steady
    covariance += amplitude**2 * np.exp(-apart / timescale) + np.diag(
        echo.noise.variance(noise)[0, 0]
    )
    line = replace(echo.line, flux=rng.multivariate_normal(mean, covariance)[None])
    return {"ranks": (draws_of(problem.with_echo(line=line))[0] < u).mean(axis=0)}


def main() -> None:
    options = parser(__doc__)
    options.add_argument("--seeds", type=int, default=40, help="truths for each shape")
    options.add_argument("--shapes", nargs="+", choices=FORMS, default=list(FORMS), metavar="NAME")
    given = options.parse_args()
    log, cases = given.out / "shape_sampler.jsonl", [{"shape": name} for name in given.shapes]
    nested = resumable(against_dynesty, cases, log, given.jobs)
    cases = [case | {"seed": seed} for seed in range(given.seeds) for case in cases]
    ranked, table = resumable(ranks, cases, log, given.jobs), []
    for row in nested:
        own = np.array([one["ranks"] for one in where(ranked, shape=row["shape"])])
        least = min(kstest(column, "uniform").pvalue for column in own.T)
        evidence = f"{row['difference']:+.2f} ± {row['error']:.2f}"
        held = f"{(np.abs(own - 0.5) < 0.475).mean():.0%}"
        table.append([row["shape"], evidence, f"{row['shift']:.2f}", held, f"{least:.2f}"])
    header = ["shape", "ln Z − dynesty's", "largest shift of a mean (σ)", "truths in 95%"]
    print_table([*header, "least p of uniform ranks"], table)


if __name__ == "__main__":
    main()
