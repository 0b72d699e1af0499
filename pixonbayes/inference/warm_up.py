"""Bringing the walkers from the best fit to the posterior, and fitting the proposal to it."""

from collections.abc import Callable

import numpy as np

from pixonbayes.arrays import Array
from pixonbayes.inference.hamiltonian import Hamiltonian, Stride, corrected_step
from pixonbayes.inference.pixon_loop import best_inflation
from pixonbayes.inference.surrogate import Surrogate
from pixonbayes.model.posterior import Posterior

# Steps in each round, after which the surrogate is rebuilt about the walkers' mean. The first
# rounds trust it: far from its centre, the exact correction could hold a walker where it starts.
_TRUSTING_ROUNDS = (10, 20)
_EXACT_ROUND = 10


def warm_up(
    posterior: Posterior,
    psi: Array,
    n_walkers: int,
    rng: np.random.Generator,
    on_step: Callable[[], object],
) -> tuple[Array, Array, Hamiltonian, Stride]:
    """Return each walker's (ln x, η), and the tuned proposal."""

    def fitted(log_images: Array, inflations: Array) -> Hamiltonian:
        centre = np.exp(log_images).mean(axis=0)
        surrogate = Surrogate.about(posterior, centre, float(inflations.mean()), rng)
        return Hamiltonian.fitted_to(posterior.prior, surrogate, log_images)

    nodes = posterior.echo.grid.nearest_node
    image = np.bincount(nodes, psi) / np.bincount(nodes)
    log_image = np.tile(np.log(image + 1e-3 * image.mean()), (n_walkers, 1))
    inflation = np.full(n_walkers, best_inflation(posterior.echo, psi))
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

    current = log_image, inflation, posterior.complete(log_image, inflation, rng)[1]
    moves = np.zeros(n_walkers)
    for _ in range(_EXACT_ROUND):
        current, _, accepted, chance = corrected_step(posterior, hamiltonian, stride, current, rng)
        stride = stride.resized(chance, gain=0.2).shortened(float(accepted.mean()))
        moves += accepted
        on_step()
    # A walker that never moved has not been brought to the exact posterior; it joins another.
    source = np.where(moves > 0, np.arange(n_walkers), moves.argmax())
    return current[0][source], current[1][source], hamiltonian, stride
