"""emcee's stock moves against ours, on the public posterior of Arp 151.

Every walker starts at a draw of the posterior. The centroid's correlation ρ with its value
`steps` earlier gives the autocorrelation time, −2 steps / ln ρ, if it falls exponentially.
"""

import time

import emcee
import numpy as np
from harness import parser, print_table, real_pair

import pixonbayes as pb
from pixonbayes.model.grid import lag_statistics


def measure(result: pb.Result, marginal: bool, name: str, steps: int) -> list[object]:
    posterior = result.posterior(marginal)
    ours = name == "ours"
    move = posterior.move() if ours else getattr(emcee.moves, name)()
    start = posterior.start(8 if ours else 2 * posterior.ndim + 10)
    sampler = emcee.EnsembleSampler(*start.shape, posterior.log_prob, moves=move, vectorize=True)
    state = emcee.State(start, random_state=np.random.RandomState(0).get_state())
    began = time.process_time()
    drawn = sampler.sample(state, iterations=steps, store=False, skip_initial_state_check=True)
    centroids = np.array(
        [lag_statistics(result.lags, posterior.psi(one.coords))["centroid"] for one in drawn]
    )
    each = (time.process_time() - began) / centroids.size
    for apart in np.unique(np.geomspace(1, 0.8 * steps, 30).astype(int)):
        rho = np.corrcoef(centroids[apart:].ravel(), centroids[:-apart].ravel())[0, 1]
        if rho < 0.4:
            break
    tau = -2 * apart / np.log(rho)
    return [name, posterior.ndim, len(start), f"{tau:.0f}", f"{1000 * tau * each:.0f}"]


def main() -> None:
    parser(__doc__).parse_args()
    result = pb.fit(*real_pair("arp151"), quiet=True)
    cases = [(False, "ours", 300)] + [
        (marginal, name, 400) for marginal in (True, False) for name in ("StretchMove", "DEMove")
    ]
    print_table(
        [
            "move",
            "coordinates",
            "walkers",
            "autocorrelation time (steps)",
            "seconds for 1,000 draws",
        ],
        (measure(result, *case) for case in cases),
    )


if __name__ == "__main__":
    main()
