"""What real data do, and a pure echo with honest errors does not."""

from dataclasses import dataclass
from string import ascii_uppercase
from typing import NamedTuple

import numpy as np

from pixonbayes._runtime.arrays import Array
from pixonbayes._runtime.messages import InputError
from pixonbayes._runtime.options import POSITIVE, OptionTable, option
from pixonbayes.simulation.gas import Signal
from pixonbayes.simulation.variability import correlated

# The drift's timescale unless one is given, as a share of the line's span.
_DRIFT_MEMORY = 0.2
# How many parts of a spectrum drift apart.
_PARTS = 6
# The unseen variation is waves that fit this many half periods into the campaign.
_HALF_PERIODS = np.array([1, 2, 3])
# How long a sag lasts, as a share of the line's span.
_SAG_LENGTH = 0.25
# A telescope's extra scatter, over the median of the errors that it states.
_EXTRA_SCATTERS = (0.0, 1.0)


class Telescope(NamedTuple):
    """It reports scale × flux + offset, with `scatter`, in its own units, beyond its errors."""

    scale: float
    offset: float
    scatter: float


@dataclass(frozen=True, kw_only=True)
class Flaws(OptionTable):
    """The flaws to simulate. All are off by default.

    Fluxes and errors have shape (n_epochs,), or (n_epochs, n_bins) for spectra.
    """

    drift: float = option(
        0.0, "the line's own random walk, over its echo's spread", float, ("SHARE",), within=(0, 10)
    )
    drift_timescale: float | None = option(
        None, "damping time of the drift (default: a fifth of the span)", float, ("DAYS",),
        within=POSITIVE,
    )  # fmt: skip
    uneven_drift: float = option(
        0.0, "further walks in parts of a spectrum, over each bin's spread", float, ("SHARE",),
        within=(0, 10),
    )  # fmt: skip
    sag: float = option(
        0.0, "the line dips by this for a quarter of its span", float, ("SHARE",), within=(0, 1)
    )
    unseen: float = option(
        0.0, "slow variation that the line never sees, over the driver's spread", float,
        ("SHARE",), within=(0, 10),
    )  # fmt: skip
    rise: float = option(
        0.0, "linear rise of every curve, over its mean", float, ("SHARE",), within=(-2, 2)
    )
    outliers: float = option(0.0, "chance that a flux is wild", float, ("SHARE",), within=(0, 0.5))
    outlier_size: tuple[float, float] = option(
        (4.0, 10.0), "how many errors a wild flux is off", float, ("LOW", "HIGH"), within=(0, 1e6)
    )
    shared_error: float = option(
        0.0, "unstated error in each night's scale, in every curve alike", float, ("SHARE",),
        within=(0, 0.3),
    )  # fmt: skip
    nightly_error: float = option(
        0.0, "unstated error in each line epoch's scale", float, ("SHARE",), within=(0, 0.3)
    )
    bin_correlation: float = option(
        0.0, "correlation of the noise in neighbouring bins", float, ("R",), within=(0, 0.99)
    )
    telescopes: int = option(
        1, "telescopes that share each curve's epochs", int, ("N",), within=(1, 26)
    )
    miscalibration: float = option(
        0.08, "spread of the telescopes' scales and offsets", float, ("SHARE",), within=(0, 1)
    )

    def drift_of(self, time: Array, echo: Array, rng: np.random.Generator) -> Array:
        """Return what the line's own variation adds to its echo.

        The summed line drifts by a damped random walk with σ = drift × std(summed echo), which
        the bins share in proportion to their mean flux. A few overlapping parts of the profile
        have a further walk each, of σ = uneven_drift × std(the bin's echo).
        """
        summed = echo.reshape(len(time), -1).sum(axis=1)
        kept = np.exp(-np.diff(time) / (self.drift_timescale or _DRIFT_MEMORY * np.ptp(time)))
        walk = self.drift * summed.std() * correlated(rng.standard_normal(len(time)), kept)
        drift = np.multiply.outer(walk, echo.mean(axis=0) / summed.mean())
        if not self.uneven_drift:
            return drift
        apart = np.linspace(0, _PARTS - 1, echo.shape[1]) - np.arange(_PARTS)[:, None]
        parts = np.exp(-(apart**2)) / np.linalg.norm(np.exp(-(apart**2)), axis=0)
        walks = correlated(rng.standard_normal((len(time), _PARTS)), kept)
        return drift + self.uneven_drift * echo.std(axis=0) * (walks @ parts)

    def sag_of(self, time: Array, echo: Array, rng: np.random.Generator) -> Array:
        """Return half a sine wave, at a random place, that takes up to sag × mean(echo) away."""
        along = (time - time[0]) / np.ptp(time) - rng.uniform(0, 1 - _SAG_LENGTH)
        dip = np.sin(np.pi * along / _SAG_LENGTH) * ((along > 0) & (along < _SAG_LENGTH))
        return -self.sag * np.multiply.outer(dip, echo.mean(axis=0))

    def unseen_of(
        self, driver: Signal, start: float, stop: float, rng: np.random.Generator
    ) -> Array | float:
        """Return slow waves, whose σ from `start` to `stop` is unseen × the driver's."""
        if not self.unseen:
            return 0.0
        during = (driver.time >= start) & (driver.time <= stop)
        phases = np.pi * np.outer(driver.time - start, _HALF_PERIODS) / (stop - start)
        sizes = rng.standard_normal((len(_HALF_PERIODS), 2)) @ [1, 1j] / _HALF_PERIODS
        waves = (np.exp(1j * phases) @ sizes).real
        waves -= waves[during].mean()
        return self.unseen * driver.flux[during].std() * waves / waves[during].std()

    def shared_scales(self, epochs: list[Array], rng: np.random.Generator) -> list[Array]:
        """Return each curve's factors. Epochs with the same whole part of their time share one."""
        nights = np.unique(np.floor(np.concatenate(epochs)))
        scales = 1 + self.shared_error * rng.standard_normal(len(nights))
        return [scales[np.searchsorted(nights, np.floor(time))] for time in epochs]

    def nightly_scales(self, n_epochs: int, rng: np.random.Generator) -> Array:
        """Return the factor by which each epoch's flux calibration is wrong."""
        return 1 + self.nightly_error * rng.standard_normal(n_epochs)

    def noise(self, error: Array, rng: np.random.Generator) -> Array:
        """Return noise of σ = `error`, with the correlation bin_correlation^k over k bins."""
        noise = rng.standard_normal(error.shape)
        if error.ndim == 2:
            noise = correlated(noise.T, np.full(error.shape[1] - 1, self.bin_correlation)).T
        return error * noise

    def outliers_of(self, error: Array, rng: np.random.Generator) -> Array:
        """Return what outliers add to fluxes with these errors: zero, for most."""
        struck = rng.random(error.shape) < self.outliers
        low, high = sorted(self.outlier_size)
        sizes = rng.choice([-1, 1], error.shape) * rng.uniform(low, high, error.shape)
        return struck * sizes * error

    def shared_out(
        self, flux: Array, error: Array, rng: np.random.Generator
    ) -> tuple[Array, Array, Array | None, dict[str, Telescope]]:
        """Return a curve's flux, error and labels as the telescopes report them, and the truth.

        Telescope A is right, and takes the most epochs. The others have a logarithm of the scale,
        and an offset over the mean flux, of σ = miscalibration.
        """
        count = self.telescopes
        if count == 1:
            return flux, error, None, {}
        if count > len(flux):
            raise InputError(f"{len(flux)} epochs are too few for {count} telescopes. Use fewer.")
        shares = np.arange(1, count + 1) ** -0.5
        epochs = 1 + ((len(flux) - count) * shares / shares.sum()).astype(int)
        epochs[0] += len(flux) - epochs.sum()
        owner = rng.permutation(np.repeat(np.arange(count), epochs))

        ln_scale, offset = np.pad(
            rng.normal(0, self.miscalibration, (count - 1, 2)), [(1, 0), (0, 0)]
        ).T
        scale, offset = np.exp(ln_scale), offset * flux.mean()
        scatter = scale * np.median(error) * rng.uniform(*_EXTRA_SCATTERS, count)
        names = list(ascii_uppercase[:count])
        truth = np.column_stack([scale, offset, scatter]).tolist()
        return (
            scale[owner] * flux + offset[owner] + rng.normal(0, scatter[owner]),
            scale[owner] * error,
            np.array(names)[owner],
            {name: Telescope(*values) for name, values in zip(names, truth, strict=True)},
        )
