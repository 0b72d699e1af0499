"""Random variations. The continuum's parameters are those of Li, Xiao & Wang (2021)."""

from collections.abc import Callable

import numpy as np

from pixonbayes._runtime.arrays import Array
from pixonbayes._runtime.messages import InputError

# The walk's standard deviation, and its damping time in days.
SIGMA, TIMESCALE = 0.15, 50.0
# A longer series would take several gigabytes.
_LONGEST = 2**26


def _walk(frequency: Array) -> Array:
    return 4 * SIGMA**2 * TIMESCALE / (1 + (2 * np.pi * TIMESCALE * frequency) ** 2)


def _power_law(frequency: Array) -> Array:
    return 0.3 * (np.maximum(frequency, 0.005) / 0.01) ** -3.0


# One-sided power spectra, for frequencies in cycles a day.
SPECTRA: dict[str, Callable[[Array], Array]] = {"drw": _walk, "power-law": _power_law}


def vary(
    spectrum: str,
    size: int,
    step: float,
    rng: np.random.Generator,
    *,
    timescale: float = TIMESCALE,
    smoothing: float = 0.0,
) -> Array:
    """Return `size` values about zero, `step` days apart. Equal seeds give equal phases.

    With stretch = timescale / 50 d, the power at frequency ν is

        stretch × SPECTRA[spectrum](stretch × ν) / (1 + (2π smoothing ν)²).
    """
    # The extra length keeps the two ends of the periodic series unrelated.
    length = 2 ** int(np.ceil(np.log2(size + 10 * timescale / step)))
    if length > _LONGEST:
        raise InputError(
            f"The response is too narrow to simulate with a timescale of {timescale:g} d. "
            "Lengthen the lag, or shorten the timescale."
        )
    frequency, stretch = np.fft.rfftfreq(length, step), timescale / TIMESCALE
    power = stretch * SPECTRA[spectrum](stretch * frequency)
    gain = np.sqrt(power / (1 + (2 * np.pi * smoothing * frequency) ** 2) / (2 * step))
    return np.fft.irfft(gain * np.fft.rfft(rng.standard_normal(length)))[:size]


def correlated(white: Array, kept: Array) -> Array:
    """Turn independent values of unit variance into a Markov series of it, along the first axis.

    Neighbours have the correlation `kept`; exp(−Δt / timescale) gives a damped random walk.
    """
    series = white.copy()
    for index, share in enumerate(kept, 1):
        series[index] = share * series[index - 1] + np.sqrt(1 - share**2) * white[index]
    return series
