"""One banded system for the continuum's latent values s and the noise's shared values d.

A knot of d meets only the stretch of s that its epochs echo. Placed in the middle of that
stretch, it keeps the joint precision banded, and the cost linear in the campaign's length.
"""

import numpy as np

from pixonbayes._plumbing.arrays import Array
from pixonbayes.model import banded
from pixonbayes.model.curves import Interpolation
from pixonbayes.model.noise import Noise, NoiseParameters


class Weave:
    """The order of (s, d), and where each term of their precision goes in its band.

    `to_epochs` interpolates the echo, whose value m is a filter of `n_taps` over s[m:].
    `knot_cells` gives the cell of that interpolation in which each knot lies.
    """

    def __init__(
        self, n_latent: int, n_taps: int, to_epochs: Interpolation, noise: Noise, knot_cells: Array
    ) -> None:
        self._to_epochs, self._noise, self._n_latent = to_epochs, noise, n_latent
        keys = np.concatenate([np.arange(n_latent), knot_cells + n_taps // 2 + 0.5])
        self._order = np.argsort(keys, kind="stable")
        self._place = np.argsort(self._order)
        self.size = len(keys)

        of_latent, of_knot = np.split(self._place, [n_latent])
        reach = np.arange(n_taps + 1)
        # Terms that would fall outside the matrix are zero, and are sent to the diagonal.
        partner = np.arange(n_latent)[:, None] + reach
        partner = np.where(partner < n_latent, partner, partner[:, :1])
        pairs = [(of_latent[:, None], of_latent[partner])]
        for index, knot in enumerate(noise.knots):
            pairs.append((of_knot[knot, None], of_latent[to_epochs.cell[:, None] + reach]))
            pairs += [(of_knot[knot], of_knot[other]) for other in noise.knots[: index + 1]]
        following = [np.append(own[1:], own[-1]) for own in noise.split(of_knot)]
        links = [(of_knot, of_knot), (of_knot, np.concatenate([of_knot[:0], *following]))]
        self.width = 1 + max(int(np.abs(a - b).max(initial=0)) for a, b in pairs + links)
        self._data_entries, self._prior_entries = (
            np.concatenate([(np.minimum(a, b) * self.width + np.abs(a - b)).ravel() for a, b in of])
            for of in (pairs, links)
        )

    def merge(self, latent: Array, shared: Array) -> Array:
        return np.concatenate([latent, shared], axis=-1)[..., self._order]

    def split(self, merged: Array) -> tuple[Array, Array]:
        unwoven = merged[..., self._place]
        return unwoven[..., : self._n_latent], unwoven[..., self._n_latent :]

    def band(self, of_latent: Array, taps: Array, weights: Array) -> Array:
        """Return each row's band, without the prior of d, given the band `of_latent` of s alone.

        With profile p, weights w and the echo's row T at an epoch, that epoch adds Σ w p T
        between its knot and s, and Σ w p p′ between two of its knots. The sums are over channels.
        """
        terms = [of_latent]
        fraction, processes = self._to_epochs.fraction[:, None], self._noise.processes
        for index, process in enumerate(processes):
            weighted = weights * process.profile
            filters = banded.pad(weighted.swapaxes(1, 2) @ taps, 1, 1)
            terms.append((1 - fraction) * filters[..., 1:] + fraction * filters[..., :-1])
            terms += [(weighted * other.profile).sum(axis=1) for other in processes[: index + 1]]
        values = np.concatenate([term.reshape(len(taps), -1) for term in terms], axis=1)
        bands = [np.bincount(self._data_entries, row, self.size * self.width) for row in values]
        return np.reshape(bands, (len(taps), self.size, self.width))

    def factorise(self, bands: Array, parameters: NoiseParameters) -> tuple[list[Array], Array]:
        """Add the prior of d to each band, or to copies of a single one, and factorise.

        Also returns the log-determinant of that prior's precision.
        """
        diagonal, beside, log_determinant = self._noise.precision(parameters)
        factors = []
        for band, prior in zip(
            np.broadcast_to(bands, (len(diagonal), *bands.shape[1:])),
            np.hstack([diagonal, beside]),
            strict=True,
        ):
            whole = band.copy()
            np.add.at(whole.ravel(), self._prior_entries, prior)
            factors.append(banded.cholesky(whole, overwrite=True))
        return factors, log_determinant
