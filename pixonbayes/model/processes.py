"""The processes in a line's noise: its own drift, and each spectrum's error of calibration.

The drift is a damped random walk that owes nothing to the continuum, with the covariance
amplitude² exp(−|Δt| / timescale). Data fix how fast a walk wanders far better than how far, so its
parameters are ln timescale and ln roughness, where

    roughness = amplitude √(span / timescale).

The amplitude is in units of the line's spread, and the timescale in units of its span.
"""

from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np

from pixonbayes._runtime.arrays import Array
from pixonbayes._runtime.compiled import inner
from pixonbayes.model.continuum import walk_precision
from pixonbayes.model.echo import Echo
from pixonbayes.model.noise import NoiseParameters, NoisePrior

# The priors are even in the logarithm. They run from a drift that no data could see to one that
# explains the whole line, as it must where there is no echo.
ROUGHNESS = (0.02, 20.0)
TIMESCALE = (0.02, 1.0)
# A best fit would trade the drift for a false tail of Ψ. It is therefore drawn to the amplitude
# that real campaigns typically show, within a factor of two, and its timescale is held.
_TYPICAL_AMPLITUDE, _TYPICAL_TIMESCALE, _LEEWAY = 0.25, 0.3, 0.7
_TYPICAL_ROUGHNESS = _TYPICAL_AMPLITUDE / np.sqrt(_TYPICAL_TIMESCALE)
# The range of an uneven drift's amplitude, and where a best fit draws it to. Its prior is even in
# the amplitude itself. One that was even in the logarithm would deny a drift that is not yet plain.
UNEVENNESS, _TYPICAL_UNEVENNESS = (0.005, 2.0), 0.03
# A coarse grid's cells are divided, so that the campaign has at least this many parts.
_FEWEST_PARTS = 100


@inner
def walk_of(log_roughness: Any, log_timescale: Any) -> tuple[Any, Any]:
    """Return the amplitude, and the timescale in spans."""
    return np.exp(log_roughness + log_timescale / 2), np.exp(log_timescale)


class Drift:
    """The walk, with one knot for the epochs of each cell of the echo's grid.

    All channels drift together, each in proportion to its own spread.
    """

    priors: tuple[NoisePrior, ...] = (
        NoisePrior.of_logarithm(
            "roughness", ROUGHNESS, _TYPICAL_ROUGHNESS, leeway=_LEEWAY, resolution=0.4
        ),
        NoisePrior.of_logarithm(
            "timescale", TIMESCALE, _TYPICAL_TIMESCALE, leeway=0, resolution=2.0
        ),
    )

    def __init__(self, echo: Echo) -> None:
        line, step = echo.line, echo.grid.step
        self._span = float(np.ptp(line.time))
        cells, parts = echo.to_epochs.cell, np.ceil(_FEWEST_PARTS * step / self._span)
        part = cells * parts + np.minimum(echo.to_epochs.fraction * parts // 1, parts - 1)
        _, part_of, counts = np.unique(part, return_inverse=True, return_counts=True)
        occupied = np.bincount(part_of, line.time) / counts
        # Knots that only bridge a gap change no probability, and let the model wander there.
        longest = max(echo.grid.n_lags // 2, 2)
        bridges = [
            echo.echo_time[cell] + step / 2
            for before, after in pairwise(cells)
            for cell in range(before + longest, after, longest)
        ]
        self.time = np.sort(np.concatenate([occupied, bridges]))
        self.knot = np.searchsorted(self.time, occupied)[part_of]
        self.profile: Array = np.broadcast_to(line.shares, line.flux.shape)

    def _walk(self, parameters: NoiseParameters) -> tuple[Array, Array]:
        """Return the amplitude, and the timescale in days."""
        amplitude, timescale = walk_of(*(parameters.get(prior.name) for prior in self.priors))
        return amplitude, timescale * self._span

    def precision(self, parameters: NoiseParameters) -> tuple[Array, Array, Array]:
        amplitude, timescale = (one[:, None] for one in self._walk(parameters))
        return walk_precision(amplitude, timescale, self.time)

    def between_epochs(self, values: Array, time: Array) -> Array:
        position = np.interp(time, self.time, np.arange(len(self.time)))
        before = values[..., position.astype(int)]
        after = values[..., np.ceil(position).astype(int)]
        return self.profile[:, :1] * (before + position % 1 * (after - before))[..., None, :]

    def described(self, parameters: NoiseParameters, spread: float) -> dict[str, Array]:
        amplitude, timescale = self._walk(parameters)
        return {"drift_amplitude": amplitude, "drift_timescale": timescale}


class UnevenDrift(Drift):
    """A walk that moves flux between parts of a line's profile, and leaves the sum alone.

    Its profile is shares · √2 cos(π · half_waves · u), where u is the running sum of the shares.
    Without it, the bins' differences would be taken as free of drift, and a slow change of the
    profile would pass for an echo at the longest lags. All such walks have one amplitude.
    """

    priors: tuple[NoisePrior, ...] = (
        NoisePrior.of_logarithm(
            "unevenness", UNEVENNESS, _TYPICAL_UNEVENNESS, leeway=_LEEWAY, resolution=0.3, slope=-1
        ),
    )

    def __init__(self, echo: Echo, half_waves: int) -> None:
        super().__init__(echo)
        shares = echo.line.shares[:, 0]
        wave = np.sqrt(2) * np.cos(np.pi * half_waves * (np.cumsum(shares) - shares / 2))
        self.profile = self.profile * (wave - shares @ wave)[:, None]

    def _walk(self, parameters: NoiseParameters) -> tuple[Array, Array]:
        amplitude = np.exp(parameters.get("unevenness"))
        return amplitude, np.full_like(amplitude, _TYPICAL_TIMESCALE * self._span)

    def described(self, parameters: NoiseParameters, spread: float) -> dict[str, Array]:
        return {"uneven_drift": self._walk(parameters)[0]}


# What each choice of the option `drift` adds to the noise: to any line's, and to that of spectra.
DRIFTS = {"auto": (Drift,), "none": ()}
UNEVEN_DRIFTS = {"auto": tuple(partial(UnevenDrift, half_waves=k) for k in (1, 2, 3)), "none": ()}


# The nightly error's prior, a share of the flux, is even in the logarithm. Campaigns reach 1 to 3%.
SIZE = (0.001, 0.2)
_TYPICAL_SIZE = 0.02


class NightlyError:
    """The error in each spectrum's flux calibration, which all of its bins share.

    It adds size · z · (the bin's mean flux) to every bin, where z is standard normal and new at
    each epoch. Taken for noise that averages down over the bins, it would pass for an echo so sharp
    that the continuum could be bent to follow it.
    """

    priors: tuple[NoisePrior, ...] = (
        NoisePrior.of_logarithm("nightly", SIZE, _TYPICAL_SIZE, leeway=np.inf, resolution=0.2),
    )

    def __init__(self, echo: Echo) -> None:
        line = echo.line
        self.time, self.knot = line.time, np.arange(len(line.time))
        self.profile = np.broadcast_to(line.offset[:, None] / line.spread, line.flux.shape)

    def precision(self, parameters: NoiseParameters) -> tuple[Array, Array, Array]:
        log_precision, count = -2 * parameters.get("nightly"), len(self.time)
        diagonal = np.repeat(np.exp(log_precision)[:, None], count, axis=1)
        return diagonal, np.zeros((len(diagonal), count - 1)), count * log_precision

    def between_epochs(self, values: Array, time: Array) -> Array:
        """Return nothing: the error belongs to the spectra, and not to the line."""
        return np.zeros((*values.shape[:-1], len(self.profile), len(time)))

    def described(self, parameters: NoiseParameters, spread: float) -> dict[str, Array]:
        return {"nightly_error": np.exp(parameters.get("nightly"))}
