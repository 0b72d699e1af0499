"""Random continuum variations on an even grid, with the parameters of Li, Xiao & Wang (2021)."""

from collections.abc import Callable

import numpy as np

from pixonbayes._plumbing.arrays import Array

# The walk's standard deviation, and its damping time in days.
_SIGMA, _TIMESCALE = 0.15, 50.0


def _walk(frequency: Array) -> Array:
    return 4 * _SIGMA**2 * _TIMESCALE / (1 + (2 * np.pi * _TIMESCALE * frequency) ** 2)


def _power_law(frequency: Array) -> Array:
    return 0.3 * (np.maximum(frequency, 0.005) / 0.01) ** -3.0


# One-sided power spectra, for frequencies in cycles a day.
SPECTRA: dict[str, Callable[[Array], Array]] = {"drw": _walk, "power-law": _power_law}


def vary(spectrum: str, size: int, step: float, rng: np.random.Generator) -> Array:
    """Return `size` values about zero. Equal seeds give the spectra equal phases."""
    # The extra length keeps the two ends of the periodic series unrelated.
    length = 2 ** int(np.ceil(np.log2(size + 10 * _TIMESCALE / step)))
    gain = np.sqrt(SPECTRA[spectrum](np.fft.rfftfreq(length, step)) / (2 * step))
    return np.fft.irfft(gain * np.fft.rfft(rng.standard_normal(length)))[:size]
