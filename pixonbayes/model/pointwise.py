"""Each line epoch's distribution given all the others, with all that is hidden integrated out.

Given ψ and the noise's parameters the line is Gaussian, so nothing need be refitted (Sundararajan
& Keerthi 2001). Let `fitted` and `uncertainty` be the model's posterior mean and variance at an
epoch, given all the epochs, and let `white` be its white variance. Without that epoch,

    mean = flux − (flux − fitted) / kept,    variance = white / kept,

where kept = 1 − uncertainty / white. In the notation of `conditional`, with t the epoch's row
of T, uncertainty = tᵀ A⁻¹ t, plus what the `linear` values add.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dtrtri

from pixonbayes._plumbing.arrays import Array
from pixonbayes.model import banded
from pixonbayes.model.conditional import Conditional, batches, given
from pixonbayes.model.echo import Echo
from pixonbayes.model.noise import NoiseParameters

# In smaller blocks than this, the calls would cost more than the arithmetic.
_SMALLEST_BLOCK = 32


class LeftOut(NamedTuple):
    """A normal distribution for each row and epoch, in the model's units."""

    mean: Array
    variance: Array

    def log_density(self, flux: Array) -> Array:
        return -((flux - self.mean) ** 2 / self.variance + np.log(2 * np.pi * self.variance)) / 2


def leave_one_out(echo: Echo, psi: Array, noise: NoiseParameters) -> LeftOut:
    """Predict each epoch of a single line from the others, at each row of `psi` and `noise`."""
    (flux,), pieces = echo.line.flux, []
    for rows in batches(echo, len(psi)):
        solved = given(echo, psi[rows], noise[rows])
        fitted, uncertainty = _from_linear(solved, psi[rows])
        places, values = _rows_of_t(echo, solved.equations.taps[:, 0])
        for row, factor in enumerate(solved.factors):
            uncertainty[row] += _inverse_forms(factor, places, values[row])
        white = 1 / solved.equations.weights[:, 0]
        kept = 1 - uncertainty / white
        pieces.append((flux - (flux - fitted) / kept, white / kept))
    return LeftOut(*map(np.concatenate, zip(*pieces, strict=True)))


def _from_linear(solved: Conditional, psi: Array) -> tuple[Array, Array]:
    """Return the model's mean, and its variance from `linear`, with `woven` following along."""
    count = solved.echo.n_linear
    steps = np.eye(count + 1, solved.size, solved.size - count - 1)
    steps[0] = 0
    hidden = solved.colour(np.broadcast_to(steps, (len(psi), *steps.shape)))
    lines = solved.echo.predict(psi[:, None], hidden)[:, :, 0]
    return lines[:, 0], ((lines[:, 1:] - lines[:, :1]) ** 2).sum(axis=1)


def _rows_of_t(echo: Echo, taps: Array) -> tuple[Array, Array]:
    """Return the places in `woven` that each epoch sees, and T there for each row of `taps`."""
    of_latent, of_knot = echo.weave.split(np.arange(echo.weave.size))
    cell, fraction = echo.to_epochs.cell[:, None], echo.to_epochs.fraction[:, None]
    filters = banded.pad(taps, 1, 1)[:, None]
    places = [of_latent[cell + np.arange(taps.shape[1] + 1)]]
    values = [(1 - fraction) * filters[..., 1:] + fraction * filters[..., :-1]]
    for process, knot in zip(echo.noise.processes, echo.noise.knots, strict=True):
        places.append(of_knot[knot, None])
        values.append(np.broadcast_to(process.profile.T, (len(taps), len(knot), 1)))
    return np.concatenate(places, axis=-1), np.concatenate(values, axis=-1)


def _inverse_forms(factor: Array, places: Array, values: Array) -> Array:
    """Return tᵀ A⁻¹ t for rows t that hold `values` at `places`, each within a band's width.

    In blocks as wide as the band, A's factor has D on its diagonal and S below, and t has only
    two parts, u and v. With root = D⁻¹, onward = S root, and `later` the next diagonal block of
    A⁻¹, one sweep from the end gives them all in linear time:

        tᵀ A⁻¹ t = |root u|² + (v − onward u)ᵀ later (v − onward u),
        this block of A⁻¹ = rootᵀ root + onwardᵀ later onward.
    """
    size = max(factor.shape[1], _SMALLEST_BLOCK)
    block = places.min(axis=1) // size
    rows = np.zeros((len(places), 2 * size))
    np.put_along_axis(rows, places - size * block[:, None], values, axis=1)
    forms, later = np.empty(len(rows)), np.zeros((size, size))
    for index in reversed(range(block.min(), -(-len(factor) // size))):
        diagonal, below = _blocks(factor[index * size : (index + 1) * size], size)
        root = dtrtri(diagonal, lower=1)[0]
        onward, own = below @ root, block == index
        u, v = rows[own, :size], rows[own, size:]
        rest = v - u @ onward.T
        forms[own] = ((u @ root.T) ** 2 + (rest @ later) * rest).sum(axis=1)
        later = root.T @ root + onward.T @ later @ onward
    return forms


def _blocks(band: Array, size: int) -> tuple[Array, Array]:
    """Return D and S for these columns of a factor, completed by the identity if they are few."""
    skewed = np.zeros((size, 2 * size + 1))
    skewed[:, 0] = 1
    skewed[: len(band), : band.shape[1]] = band
    # Read in rows that are one entry shorter, row i moves i places to the right.
    columns = skewed.ravel()[: 2 * size**2].reshape(size, -1).T
    return columns[:size], columns[size:]
