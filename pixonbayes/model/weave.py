"""One banded system for the continuum's latent values s and the noise's shared values d.

A knot of d meets only the stretch of s that its epochs echo. Placed in the middle of that
stretch, it keeps the joint precision banded, and the cost linear in the campaign's length.

T takes this woven vector to the line. Its row for one channel and epoch holds the channel's
`taps` on s[cell:] and on s[cell + 1:], weighted by the epoch's `fraction` of the cell, and each
process's profile at that epoch's knot.
"""

from copy import copy

import numpy as np

from pixonbayes._plumbing.arrays import Array
from pixonbayes._plumbing.compiled import compiled
from pixonbayes.model import banded
from pixonbayes.model.curves import Interpolation
from pixonbayes.model.noise import Noise, NoiseParameters


class Weave:
    """The order of (s, d), and their precision as a band in that order.

    `precision` is the band of the prior on s. `to_epochs` interpolates the echo, whose value m is
    a filter of `n_taps` over s[m:]. `knot_cells` gives the cell in which each knot lies.
    Where several lines share one system it holds the knots of them all, `own` picks those of
    `noise`, and the band is at least as wide as `width`.
    """

    def __init__(
        self,
        precision: Array,
        n_taps: int,
        to_epochs: Interpolation,
        noise: Noise,
        knot_cells: Array,
        own: slice = slice(None),
        width: int = 1,
    ) -> None:
        self._noise, self._n_latent, cell = noise, len(precision), to_epochs.cell
        keys = np.concatenate([np.arange(self._n_latent), knot_cells + n_taps // 2 + 0.5])
        self.size = len(keys)
        of_latent, of_knot = np.split(np.argsort(np.argsort(keys, kind="stable")), [len(precision)])
        of_knot = of_knot[own]
        self._place = np.concatenate([of_latent, of_knot])

        node, offset = np.nonzero(precision)
        inside = node + offset < self._n_latent
        node, offset = node[inside], offset[inside]
        apart = of_latent[node + offset] - of_latent[node]
        # Knots that are independent need no room in the band, however far apart they lie.
        joined = noise.precision(noise.guess[None])[1][0] != 0
        links = np.where(joined, np.roll(of_knot, -1) - of_knot, 0)
        spans = of_latent[cell + n_taps] - of_latent[cell]
        self.width = max(width, 1 + int(max(spans.max(), apart.max(), links.max(initial=0))))
        self._base = np.zeros((self.size, self.width))
        self._base[of_latent[node], apart] = precision[node, offset]
        self._knots, self._links = of_knot, links
        profiles = [one.profile for one in noise.processes]
        self._rows = (
            cell,
            to_epochs.fraction,
            of_latent,
            of_knot[np.reshape(noise.knots, (-1, len(cell))).astype(int)],
            np.array(profiles, float).reshape(-1, *noise.seen.shape),
        )

    def merge(self, latent: Array, shared: Array) -> Array:
        merged = np.zeros((*latent.shape[:-1], self.size))
        merged[..., self._place] = np.concatenate([latent, shared], axis=-1)
        return merged

    def split(self, merged: Array) -> tuple[Array, Array]:
        unwoven = merged.take(self._place, axis=-1)
        return unwoven[..., : self._n_latent], unwoven[..., self._n_latent :]

    def upon(self, base: Array) -> "Weave":
        """Return the same weave with the band `base` in place of the prior of s."""
        other = copy(self)
        other._base = base
        return other

    def priors(self, count: int) -> Array:
        """Return so many bands that hold only the prior of s."""
        return np.repeat(self._base[None], count, axis=0)

    def band(self, taps: Array, weights: Array, onto: Array | None = None) -> Array:
        """Add Tᵀ W T to the prior of s, or `onto` bands, for each row of `taps` and `weights`."""
        bands = self.priors(len(taps)) if onto is None else onto
        _add_rows(bands, np.ascontiguousarray(taps), np.ascontiguousarray(weights), *self._rows)
        return bands

    def forces(self, taps: Array, values: Array) -> Array:
        """Apply Tᵀ by channel to `values`, of shape (..., n_channels, n_columns, n_epochs)."""
        forces = np.zeros((*values.shape[:-1], self.size))
        taps, values, flat = (
            np.ascontiguousarray(one).reshape(-1, *one.shape[-keep:])
            for one, keep in ((taps, 2), (values, 3), (forces, 3))
        )
        _add_forces(flat, taps, values, *self._rows)
        return forces

    def factorise(self, bands: Array, parameters: NoiseParameters) -> tuple[list[Array], Array]:
        """Add the prior of d to each band, or to copies of a single one, and factorise.

        Also returns the log-determinant of that prior's precision.
        """
        whole = np.empty((len(parameters.values), *bands.shape[1:]))
        whole[:] = bands
        log_determinant = self.add_shared_prior(whole, parameters)
        return [banded.cholesky(band, overwrite=True) for band in whole], log_determinant

    def add_shared_prior(self, bands: Array, parameters: NoiseParameters) -> Array:
        """Add the prior of d in place, and return the log-determinant of its precision."""
        diagonal, beside, log_determinant = self._noise.precision(parameters)
        bands[:, self._knots, 0] += diagonal
        bands[:, self._knots, self._links] += beside
        return log_determinant


@compiled
def _add_rows(
    bands: Array, taps: Array, weights: Array,
    cell: Array, fraction: Array, of_latent: Array, of_knot: Array, profiles: Array,
) -> None:  # fmt: skip
    n_rows, n_channels, n_taps = taps.shape
    row = np.empty(bands.shape[2])
    for walker in range(n_rows):
        for epoch in range(len(cell)):
            first = of_latent[cell[epoch]]
            length = of_latent[cell[epoch] + n_taps] + 1 - first
            for channel in range(n_channels):
                weight = weights[walker, channel, epoch]
                if weight == 0:
                    continue
                for a in range(length):
                    row[a] = 0
                for k in range(n_taps):
                    tap = taps[walker, channel, k]
                    row[of_latent[cell[epoch] + k] - first] += (1 - fraction[epoch]) * tap
                    row[of_latent[cell[epoch] + k + 1] - first] += fraction[epoch] * tap
                for process in range(len(profiles)):
                    row[of_knot[process, epoch] - first] = profiles[process, channel, epoch]
                for a in range(length):
                    if row[a] != 0:
                        scale, target, rest = weight * row[a], bands[walker, first + a], row[a:]
                        for b in range(length - a):
                            target[b] += scale * rest[b]


@compiled
def _add_forces(
    forces: Array, taps: Array, values: Array,
    cell: Array, fraction: Array, of_latent: Array, of_knot: Array, profiles: Array,
) -> None:  # fmt: skip
    n_rows, n_channels, n_columns, n_epochs = values.shape
    on_latent = np.empty(len(of_latent))
    for walker in range(n_rows):
        for channel in range(n_channels):
            own = taps[walker, channel]
            for column in range(n_columns):
                for node in range(len(of_latent)):
                    on_latent[node] = 0
                for epoch in range(n_epochs):
                    value = values[walker, channel, column, epoch]
                    for side in range(2):
                        share = value * (fraction[epoch] if side else 1 - fraction[epoch])
                        target = on_latent[cell[epoch] + side :]
                        for k in range(len(own)):
                            target[k] += share * own[k]
                    for process in range(len(profiles)):
                        push = value * profiles[process, channel, epoch]
                        forces[walker, channel, column, of_knot[process, epoch]] += push
                for node in range(len(of_latent)):
                    forces[walker, channel, column, of_latent[node]] = on_latent[node]
