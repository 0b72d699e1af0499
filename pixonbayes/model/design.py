"""A line's part in one system for the continuum's latent values s and the noise's shared values d.

T takes the latent *field* (s, d) to the line. Its row for one channel and epoch holds the channel's
`taps` on s[cell:] and on s[cell + 1:], weighted by the epoch's `fraction` of the cell, and each
process's profile at that epoch's knot. With shared errors, the epoch's slope times the taps of an
instant response is taken from the channel's taps.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pixonbayes._runtime.arrays import Array
from pixonbayes._runtime.compiled import compiled, inner
from pixonbayes.model.curves import Interpolation
from pixonbayes.model.noise import Noise, NoiseParameters
from pixonbayes.model.solvers.frontal import Factors, Fronts, add_products, add_scaled


class Filters(NamedTuple):
    """`taps` of shape (n_rows, n_channels, n_taps), and each row's `Noise.slopes`."""

    taps: Array
    slopes: Array


class SparseDesign:
    """The precision of (s, d), as `bands` in the layout of its `fronts`.

    `precision` is the band of the prior on s. `to_epochs` interpolates the echo, whose value m is
    a filter over s[m:]; `instant` is the filter with no delay. `knots` is as for `Fronts`. Where
    several lines share one system it holds the processes of them all, and those of `noise` begin
    with number `first`.
    """

    def __init__(
        self,
        precision: Array,
        instant: Array,
        to_epochs: Interpolation,
        noise: Noise,
        knots: Sequence[Array],
        first: int = 0,
    ) -> None:
        self._noise, n_latent, cell = noise, len(precision), to_epochs.cell
        self._instant, n_taps = np.ascontiguousarray(instant), len(instant)
        self.fronts = fronts = Fronts.of(n_latent, max(n_taps + 1, precision.shape[1]), knots)
        self.size, self.width = fronts.shape
        begin = n_latent + sum(one.shape[1] for one in knots[:first])
        self._own = slice(begin, begin + noise.n_shared)
        self._knots = fronts.row[self._own]
        self._links = 1 + fronts.process[self._knots]

        inside = np.add.outer(*map(np.arange, precision.shape)) < n_latent
        self._base = np.zeros(fronts.shape)
        columns = slice(fronts.lead, fronts.lead + precision.shape[1])
        self._base[fronts.row[:n_latent], columns] = precision * inside
        profiles = [one.profile for one in noise.processes]
        self._rows = (
            cell,
            to_epochs.fraction,
            begin + np.reshape(noise.knots, (-1, len(cell))).astype(int),
            np.array(profiles, float).reshape(-1, *noise.seen.shape),
        )

    def split(self, field: Array) -> tuple[Array, Array]:
        """Return s, and this line's d."""
        return field[..., : self.fronts.n_latent], field[..., self._own]

    def priors(self, count: int) -> Array:
        """Return so many bands that hold only the prior of s."""
        return np.repeat(self._base[None], count, axis=0)

    def band(self, filters: Filters, weights: Array, onto: Array | None = None) -> Array:
        """Add Tᵀ W T to the prior of s, or `onto` bands, for each row of the arguments."""
        taps, slopes = map(np.ascontiguousarray, filters)
        bands, fronts = self.priors(len(taps)) if onto is None else onto, self.fronts
        _add_rows(
            bands, taps, slopes, self._instant, np.sqrt(weights, order="C"), *self._rows,
            fronts.lead, fronts.row, fronts.process,
        )  # fmt: skip
        return bands

    def forces(self, filters: Filters, values: Array) -> Array:
        """Apply Tᵀ by channel to `values`, of shape (n_rows, n_channels, n_columns, n_epochs)."""
        forces = np.zeros((*values.shape[:-1], self.size))
        taps, slopes, values = map(np.ascontiguousarray, (*filters, values))
        _add_forces(forces.reshape(-1), self.size, taps, slopes, self._instant, values, *self._rows)
        return forces

    def factorise(self, bands: Array, parameters: NoiseParameters) -> tuple[Factors, Array]:
        """Add the prior of d to each band, and factorise them in place.

        Also returns the log-determinant of that prior's precision.
        """
        log_determinant = self.add_shared_prior(bands, parameters)
        return self.fronts.factorise(bands), log_determinant

    def add_shared_prior(self, bands: Array, parameters: NoiseParameters) -> Array:
        """Add the prior of d in place, and return the log-determinant of its precision."""
        diagonal, beside, log_determinant = self._noise.precision(parameters)
        bands[:, self._knots, 0] += diagonal
        bands[:, self._knots, self._links] += beside
        return log_determinant

    def scatter(
        self, factors: Factors, filters: Filters, over: Array | None = None
    ) -> tuple[Array, Array]:
        """Return the variance of T field, and its covariance with the value under each tap.

        The field has the precision that `factors` hold. Both results lead with the axes
        (row, channel, epoch). Any channels that `over` marks at each epoch are summed into one.
        """
        (cell, fraction, of_knot, profiles), fronts = self._rows, self.fronts
        (*leading, n_taps), later, lead = filters.taps.shape, fraction[:, None], fronts.lead - 1
        rows = np.zeros((*leading, len(cell), lead + fronts.bandwidth))
        rows[..., fronts.process[fronts.row[of_knot[:, 0]]]] = np.moveaxis(profiles, 0, -1)
        first, second = (slice(lead + side, lead + side + n_taps) for side in (0, 1))
        taps = filters.taps[..., None, :]
        if filters.slopes.size:
            taps = taps - filters.slopes[:, None, :, None] * self._instant
        rows[..., first] = (1 - later) * taps
        rows[..., second] += later * taps
        if over is not None:
            rows = rows.sum(axis=-3, where=over[..., None], keepdims=True)
        found = factors.solve_in_fronts(fronts.row[np.vstack([cell, of_knot])].min(axis=0), rows)
        covariance = (1 - later) * found[..., first] + later * found[..., second]
        return np.einsum("...k,...k->...", rows, found), covariance


@inner
def _put_row(
    target: Array, at: int, taps: Array, slopes: Array, instant: Array, epoch: int,
    fraction: float, times: float,
) -> None:  # fmt: skip
    """Write an epoch's row of T on s, multiplied by `times`, from target[at] on."""
    begin, later = np.uint64(at), times * fraction
    for k in range(np.uint64(len(taps))):
        target[begin + k] = (times - later) * taps[k]
    target[at + len(taps)] = 0.0
    add_scaled(target, at + 1, taps, 0, len(taps), later)
    if len(slopes):
        add_scaled(target, at, instant, 0, len(taps), slopes[epoch] * (later - times))
        add_scaled(target, at + 1, instant, 0, len(taps), slopes[epoch] * -later)


@compiled
def _add_rows(
    bands: Array, taps: Array, slopes: Array, instant: Array, roots: Array,
    cell: Array, fraction: Array, of_knot: Array, profiles: Array,
    lead: int, row_of: Array, process: Array,
) -> None:  # fmt: skip
    """`rows` holds √W T on s, for one channel."""
    (count, n_channels, n_taps), (_, size, width) = taps.shape, bands.shape
    bandwidth, n_epochs = n_taps + 1, len(cell)
    stride = 2 * bandwidth + 4
    rows, offset = np.zeros(n_epochs * stride), np.empty(n_epochs, np.int64)
    for epoch in range(n_epochs):
        offset[epoch] = epoch * stride - cell[epoch]
    for walker in range(count):
        band = bands[walker].reshape(size * width)
        for channel in range(n_channels):
            own, slope, root = taps[walker, channel], slopes[walker], roots[walker, channel]
            for epoch in range(n_epochs):
                _put_row(
                    rows, epoch * stride, own, slope, instant, epoch, fraction[epoch], root[epoch]
                )
                for one in range(len(profiles)):
                    pivot = row_of[of_knot[one, epoch]]
                    push, head = root[epoch] * profiles[one, channel, epoch], pivot * width
                    add_scaled(band, head + lead, rows, epoch * stride, bandwidth, push)
                    for other in range(len(profiles)):
                        second = row_of[of_knot[other, epoch]]
                        if second >= pivot:
                            entry = head if other == one else head + 1 + process[second]
                            band[entry] += push * root[epoch] * profiles[other, channel, epoch]
            first, last = 0, 0
            for node in range(cell[0], cell[-1] + bandwidth):
                while last < n_epochs - 1 and cell[last + 1] <= node:
                    last += 1
                while cell[first] + bandwidth <= node:
                    first += 1
                at = row_of[node] * width + lead
                add_products(band, at, rows, offset, cell, first, last, node, bandwidth, 1.0)


@compiled
def _add_forces(
    forces: Array, size: int, taps: Array, slopes: Array, instant: Array, values: Array,
    cell: Array, fraction: Array, of_knot: Array, profiles: Array,
) -> None:  # fmt: skip
    count, n_channels, n_columns, n_epochs = values.shape
    n_taps = taps.shape[2]
    row = np.empty(n_taps + 1)
    for walker in range(count):
        for channel in range(n_channels):
            own, slope = taps[walker, channel], slopes[walker]
            for epoch in range(n_epochs):
                _put_row(row, 0, own, slope, instant, epoch, fraction[epoch], 1.0)
                for column in range(n_columns):
                    base = ((walker * n_channels + channel) * n_columns + column) * size
                    value = values[walker, channel, column, epoch]
                    add_scaled(forces, base + cell[epoch], row, 0, n_taps + 1, value)
                    for one in range(len(profiles)):
                        forces[base + of_knot[one, epoch]] += value * profiles[one, channel, epoch]
