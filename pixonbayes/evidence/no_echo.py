"""The evidence without an echo: the same model with Ψ = 0. Drift and prompt light stay."""

from dataclasses import replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from pixonbayes.evidence.estimate import Evidence
from pixonbayes.model.conditional import batches, given
from pixonbayes.model.drift import Drift
from pixonbayes.model.echo import Echo
from pixonbayes.pixon_loop.noise_fit import best_noise
from pixonbayes.sampling.surrogate.likelihood import level_table

_DRAWS = 120
# The proposal is the tabulated posterior to this power, which widens it beyond the table's errors.
_WIDENING = 0.85


def no_echo_evidence(echo: Echo, rng: np.random.Generator) -> Evidence:
    """Integrate over the noise's parameters by importance sampling from a table of them.

    The line may drift even if `echo` does not allow it. Otherwise any variable line would count
    as an echo.
    """
    # With no response at all the lags do not matter, and two make the matrices narrow.
    narrow = replace(echo.grid, low=echo.grid.high - echo.grid.step, n_lags=2)
    grid = echo.grid if echo.prompt else narrow
    processes = list(dict.fromkeys([*echo.processes, Drift]))
    null, psi = replace(echo, grid=grid, processes=processes), np.zeros((_DRAWS, grid.size))
    centre = best_noise(null, psi[0], null.noise.guess)
    table = level_table(null, psi[0], centre, range(len(centre.names)))

    edges = [knots[:count] for knots, count in zip(table.knots, table.counts, strict=True)]
    low, width = (
        np.stack(np.meshgrid(*sides, indexing="ij"), axis=-1).reshape(-1, len(edges))
        for sides in ([edge[:-1] for edge in edges], [np.diff(edge) for edge in edges])
    )
    middle = null.noise.parameters(low + width / 2)
    values = table.values[:, 0].reshape(table.counts)
    # A cell's middle has the mean of its corners.
    at_middle = sliding_window_view(values, [2] * len(edges)).reshape(len(low), -1).mean(axis=1)
    log_density = _WIDENING * at_middle + null.noise.log_prior(middle)
    log_density -= log_density.max()
    mass = np.exp(log_density) * width.prod(axis=1)
    cell = rng.choice(len(mass), _DRAWS, p=mass / mass.sum())
    noise = null.noise.parameters(low[cell] + width[cell] * rng.random((_DRAWS, len(edges))))

    exact = [given(null, psi[rows], noise[rows]).log_likelihood for rows in batches(null, _DRAWS)]
    log_proposal = log_density[cell] - np.log(mass.sum())
    log_weights = np.concatenate(exact) + null.noise.log_prior(noise) - log_proposal
    return Evidence.from_estimates(log_weights, echo.line)
