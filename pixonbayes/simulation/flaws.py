"""How real gas and real data depart from one fixed, linear echo with honest errors."""

from dataclasses import dataclass
from string import ascii_uppercase
from typing import NamedTuple

import numpy as np

from pixonbayes._runtime.arrays import Array
from pixonbayes._runtime.messages import InputError
from pixonbayes._runtime.options import POSITIVE, OptionTable, option
from pixonbayes.simulation.responses import trapezium
from pixonbayes.simulation.variability import correlated

# A power is taken of at least this level, as a walk about 1 can stray below zero.
_FAINTEST = 0.05


class Signal(NamedTuple):
    """Values at even times. Beyond its ends it stays level."""

    time: Array
    flux: Array

    def convolved(self, time: Array, lags: Array, taps: Array) -> Array:
        """Return Σₖ taps[:, k] flux(time − lags[k]), for lags with this signal's step."""
        length = 2 ** int(np.ceil(np.log2(len(self.flux))))
        spectrum = np.fft.rfft(self.flux, length)
        rows = (np.fft.irfft(spectrum * np.fft.rfft(row, length))[: len(self.flux)] for row in taps)
        return np.transpose([np.interp(time, self.time + lags[0], row) for row in rows])

    def stretched(self, time: Array, lags: Array, taps: Array, stretch: Array) -> Array:
        """Return Σₖ taps[:, k] flux(time − stretch × lags[k]), with a stretch for each time."""
        pairs = zip(time, stretch, strict=True)
        return np.array([taps @ np.interp(t - s * lags, self.time, self.flux) for t, s in pairs])


@dataclass(frozen=True, kw_only=True)
class Gas(OptionTable):
    """How the line responds. By default it is the driver convolved with one Ψ. In full,

        line(t) = (1 − band) × continuum(t) ∫Ψ + band × ∫ Ψ(τ) driver(t − s(t) τ)^power dτ,

    where s ∝ level^breathing, times lag_jump in the second half, and has a mean of 1.
    """

    width: float | None = option(
        None, "narrow the shape to this standard deviation over its lag", float, ("SHARE",),
        within=(0.005, 1),
    )  # fmt: skip
    power: float = option(
        1.0, "the line follows the continuum to this power", float, ("P",), within=(0.05, 5)
    )
    breathing: float = option(
        0.0, "lags grow as the continuum's level to this power", float, ("P",), within=(-1, 1)
    )
    lag_jump: float = option(
        1.0, "lags grow by this factor halfway through", float, ("FACTOR",), within=(0.1, 10)
    )
    band: float | None = option(
        None, "make a broad band, of which this share is echo and the rest prompt", float,
        ("SHARE",), within=(0, 1),
    )  # fmt: skip
    band_lag: float = option(
        0.0, "mean delay of a band's own continuum", float, ("DAYS",), within=(0, 100)
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.band_lag and self.band is None:
            raise InputError("band_lag is for a broad band. Give band too, such as 0.2.")

    @property
    def echo_share(self) -> float:
        return 1.0 if self.band is None else self.band

    def echo(
        self, driver: Signal, time: Array, lags: Array, psi: Array, step: float
    ) -> tuple[Array, Array, Array]:
        """Return a whole line's echo at `time`, and the lags and Ψ of the campaign's average.

        That Ψ is the response to a small change of the driver about 1, so `power` scales it.
        """
        taps = trapezium(np.atleast_2d(psi)) * step
        stretch = np.where(time > (time[0] + time[-1]) / 2, self.lag_jump, 1.0)
        if self.breathing:
            level = driver.convolved(time, lags, taps).sum(axis=1) / taps.sum()
            stretch *= np.maximum(level, _FAINTEST) ** self.breathing
        if self.power != 1:
            driver = Signal(driver.time, np.maximum(driver.flux, _FAINTEST) ** self.power)
        if np.ptp(stretch):
            stretch /= stretch.mean()
            echo = driver.stretched(time, lags, taps, stretch)
            lags, psi = _averaged(lags, psi, step, stretch)
        else:
            echo = driver.convolved(time, lags, taps)
        return echo.reshape(len(time), *psi.shape[:-1]), lags, self.power * psi

    def prompt(self, continuum: Signal, time: Array) -> Array:
        """Return a band's own continuum, delayed by a gamma law: mean band_lag, σ half that."""
        delays = np.linspace(0, 4, 401)
        weights = delays**3 * np.exp(-4 * delays)
        stretch = np.full(len(time), self.band_lag)
        return continuum.stretched(time, delays, weights / weights.sum(), stretch)


def _averaged(lags: Array, psi: Array, step: float, stretch: Array) -> tuple[Array, Array]:
    """Return lags of the same step, and at them the mean of Ψ(τ / s) / s over each stretch s."""
    ends = np.outer([stretch.min(), stretch.max()], lags[[0, -1]])
    wider = step * np.arange(np.floor(ends.min() / step), np.ceil(ends.max() / step) + 1)
    mean = [
        sum(np.interp(wider / s, lags, row, left=0, right=0) / s for s in stretch) / len(stretch)
        for row in np.atleast_2d(psi)
    ]
    return wider, np.reshape(mean, (*psi.shape[:-1], -1))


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
    """A telescope reports scale × flux + offset, with extra `scatter` in its own units."""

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
