"""How a line answers its driver, where that is more than one fixed, linear Ψ."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pixonbayes._runtime.arrays import Array
from pixonbayes._runtime.messages import InputError
from pixonbayes._runtime.options import OptionTable, option
from pixonbayes.simulation.responses import trapezium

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
