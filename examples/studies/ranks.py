"""Simulation-based calibration (Talts et al. 2018), on one campaign's epochs and pixon map.

Each truth is drawn from the prior, and a line from the model. If the sampler is right, the truth's
rank among the posterior's draws is uniform. Draws that are squeezed show what a fault would give.
"""

from dataclasses import replace
from typing import Any

import numpy as np
from harness import parser, print_table, resumable
from scipy.stats import chisquare

import pixonbayes as pb
from pixonbayes.features.fit import free_form
from pixonbayes.features.fit.posterior import prior_psi
from pixonbayes.inference.sampling import sampler
from pixonbayes.inference.sampling.warm_up import first_states, warm_up
from pixonbayes.model.grid import lag_statistics
from pixonbayes.model.posterior import Density, Line

STEPS, BINS, SQUEEZE = 60, 8, 0.6
NAMES = ("centroid", "width", "response", "inflation", "roughness")


def model() -> Line:
    made = pb.simulate(lag=12, span=120, cadence=(1.5, 2), snr=60, seed=1)
    best = pb.fit(made.continuum, made.line, lags=(0, 40), step=2, sample=False, quiet=True)
    return free_form.line(best._problem(best.settings), best.best)


def simulated(rng: np.random.Generator) -> tuple[Line, np.ndarray, np.ndarray]:
    """Return a line that is drawn from the model, with its ψ and the noise's parameters."""
    echo, prior = line = model()
    psi, noise, posterior = prior_psi(prior, rng)[:1], echo.noise.draw(1, rng), Density([line])
    count = posterior.state_size + posterior.echo.size
    (hidden,) = posterior.hidden(rng.standard_normal((1, count)))
    (diagonal,), (beside,), _ = echo.noise.precision(noise)
    precision = np.diag(diagonal) + np.diag(beside[:-1], 1) + np.diag(beside[:-1], -1)
    drift = np.linalg.solve(np.linalg.cholesky(precision).T, hidden.shared.T).T
    flux = rng.normal(
        echo.predict(psi, hidden._replace(shared=drift)), echo.noise.variance(noise) ** 0.5
    )
    return Line(replace(echo, line=replace(echo.line, flux=flux[0])), prior), psi, noise.values


def measure(seed: int) -> dict[str, Any]:
    rng = np.random.default_rng(seed)
    line, psi, noise = simulated(rng)
    flat = np.full(psi.size, 1 / psi.size)
    start = warm_up(Density([line]), first_states(*line, flat), 1.0, rng)
    (chain,) = sampler.sample(start, STEPS, rng)
    truth, draws = (
        lag_statistics(line.echo.grid.lags, one)
        | {"inflation": at[..., 0], "roughness": at[..., 1]}
        for one, at in ((psi, noise), (chain.draws.psi, chain.draws.noise.values))
    )
    found = {}
    for name in NAMES:
        squeezed = SQUEEZE * draws[name] + (1 - SQUEEZE) * np.median(draws[name])
        found[name] = [(one < truth[name]).mean() for one in (draws[name], squeezed)]
    return found


def main() -> None:
    options = parser(__doc__)
    options.add_argument("--seeds", type=int, default=200, help="how many truths")
    given = options.parse_args()
    cases = [{"seed": seed} for seed in range(given.seeds)]
    rows, table = resumable(measure, cases, given.out / "ranks.jsonl", given.jobs), []
    for name in NAMES:
        ranks = np.transpose([row[name] for row in rows])
        chances = [chisquare(np.histogram(one, BINS, (0, 1))[0]).pvalue for one in ranks]
        inside = np.mean(np.abs(ranks[0] - 0.5) <= 0.475)
        table.append([name, f"{inside:.0%}", *(f"{one:.2g}" for one in chances)])
    p_values = ["p-value of uniform ranks", "p-value with squeezed draws"]
    print_table(["quantity", "truth in its 95% interval", *p_values], table)


if __name__ == "__main__":
    main()
