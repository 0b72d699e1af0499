"""Bringing the walkers from the best fit to the posterior, and fitting the proposal to it."""

from collections.abc import Callable

import numpy as np

from pixonbayes._plumbing.arrays import Array
from pixonbayes.inference.hamiltonian import Hamiltonian, Stride, corrected_step
from pixonbayes.inference.noise_fit import best_noise
from pixonbayes.inference.surrogate import Surrogate
from pixonbayes.model.posterior import Posterior

# Steps in each round, after which the surrogate is rebuilt about the walkers' mean. The first
# rounds trust it: far from its centre, the exact correction could hold a walker where it starts.
_TRUSTING_ROUNDS = (10, 20)
_LAST_ROUND = 10
# The likelihood's skewness grows with the channels that share the continuum, and with it the
# number of images over which the surrogate's slope is matched: none for a light curve.
_MOST_PAIRS = 16
# A line with no echo has a best fit of zero, which the prior all but excludes. Walkers start
# from at least this total response, in the model's units.
_LEAST_START = 0.02


def warm_up(
    posterior: Posterior,
    psi: Array,
    n_walkers: int,
    power: float,
    rng: np.random.Generator,
    on_step: Callable[[], object],
) -> tuple[Array, Array, Hamiltonian, Stride]:
    """Return each walker's (ln x, η), and the tuned proposal; `power` is as in `corrected_step`."""

    def fitted(log_images: Array, inflations: Array) -> Hamiltonian:
        images = np.exp(log_images)
        others = rng.permutation(images)[: min(posterior.echo.grid.n_channels // 2, _MOST_PAIRS)]
        surrogate = Surrogate.about(
            posterior, images.mean(axis=0), float(inflations.mean()), others
        )
        return Hamiltonian.fitted_to(posterior.prior, surrogate, log_images)

    psi = psi * max(1, _LEAST_START / psi.sum())
    nodes = posterior.echo.grid.nearest_node
    image = np.bincount(nodes, psi) / np.bincount(nodes)
    log_image = np.tile(np.log(image + 1e-3 * image.mean()), (n_walkers, 1))
    inflation = np.full(
        n_walkers, best_noise(posterior.echo, psi, posterior.echo.noise.guess).inflation
    )
    hamiltonian, stride = fitted(log_image, inflation), Stride()

    for steps in _TRUSTING_ROUNDS:
        visited = []
        for step in range(steps):
            log_image, inflation, chance = hamiltonian.step(log_image, inflation, stride, rng)
            # The gain falls, so that the stride settles and does not end on one step's luck.
            stride = stride.resized(chance, gain=1 / (1 + step / 5))
            visited.append((log_image, inflation))
            on_step()
        hamiltonian = fitted(*map(np.concatenate, zip(*visited[steps // 3 :], strict=True)))

    current = (
        log_image,
        inflation,
        posterior.complete(log_image, posterior.echo.noise.parameters(inflation[:, None]), rng)[1],
    )
    moves = np.zeros(n_walkers)
    for _ in range(_LAST_ROUND):
        current, _, accepted, chance = corrected_step(
            posterior, hamiltonian, stride, current, rng, power
        )
        stride = stride.resized(chance, gain=0.2).shortened(float(accepted.mean()))
        moves += accepted
        on_step()
    # A walker that never moved has not been brought to the exact posterior; it joins another.
    source = np.where(moves > 0, np.arange(n_walkers), moves.argmax())
    return current[0][source], current[1][source], hamiltonian, stride
