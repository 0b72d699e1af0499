"""Simulated discs in several bands, made ring by ring. No code is shared with the fit's model."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.signal import fftconvolve, lfilter
from scipy.stats import gamma

import pixonbayes as pb

SWIFT = {"UVW2": 1928, "UVM2": 2246, "UVW1": 2600, "U": 3465, "B": 4392, "V": 5468}
# The slow share over that of U, by wavelength: a Balmer continuum, and then a Paschen one.
_SHARES = (1928, 2246, 2600, 3465, 3700, 4392, 5468, 9000), (0, 0.25, 0.5, 1, 1, 0.4, 0.6, 1)
# Days: the step of the true curves, and the longest delay.
_STEP, _LONGEST = 0.01, 200


class MockDisc(NamedTuple):
    bands: dict[str, pb.LightCurve]
    wavelengths: list[float]


def walk(size: int, timescale: float, rng: np.random.Generator) -> np.ndarray:
    """Return a damped random walk of unit variance."""
    kept, kicks = np.exp(-_STEP / timescale), rng.standard_normal(size)
    kicks[1:] *= np.sqrt(1 - kept**2)
    return lfilter([1], [1, -kept], kicks)


def rings(wavelength: float, slope: float, edge: float) -> tuple[np.ndarray, np.ndarray]:
    """Return radii, and their shares of the response. At radius 1, kT is hc over a wavelength 1."""
    radius = np.geomspace(1e-3, min(edge, (40 * wavelength) ** (1 / slope)), 3000)

    def planck(temperature: np.ndarray) -> np.ndarray:
        return 1 / np.expm1(1 / (wavelength * temperature))

    brighter = (planck(1.001 * radius**-slope) - planck(radius**-slope)) * np.gradient(radius**2)
    return radius, brighter / brighter.sum()


def mock_disc(
    lag: float,
    seed: int,
    *,
    share: float = 0.0,
    slow_lag: float = 7.0,
    inclination: float = 30.0,
    slope: float = 0.75,
    edge: float | None = None,
    wavelengths: Sequence[float] | None = None,
    epochs: int = 150,
    span: float = 120.0,
    noise: float = 0.04,
    drift: float = 0.1,
    same_epochs: bool = True,
) -> MockDisc:
    """Observe a disc whose mean delay in the first band is `lag`, under a lamp that is not seen.

    Args:
        share, slow_lag: The slow echo's share in U, and its mean. It is a gamma distribution.
        edge: The outer radius, in units of the reddest band's mean delay without one.
        noise: The errors over the spread of the first band. Those of the last are twice as large.
        drift: Each later band's own slow variation, over its spread.
    """
    rng = np.random.default_rng([seed, 35])
    named = {f"{one:.0f}": one for one in wavelengths} if wavelengths else SWIFT
    ratios = np.array(list(named.values())) / next(iter(named.values()))
    outer = edge * np.dot(*rings(ratios.max(), slope, np.inf)) if edge else np.inf
    days = lag / np.dot(*rings(1, slope, outer))
    delays = np.arange(0, _LONGEST, _STEP)
    time = np.arange(-_LONGEST, span + 1, _STEP)
    lamp = walk(len(time), rng.uniform(20, 60), rng)
    slow = gamma.pdf(delays, 3, scale=slow_lag / 3) * _STEP
    around = 1 + np.sin(np.radians(inclination)) * np.cos(np.linspace(0, 2 * np.pi, 90, False))
    bands, visits = {}, None
    for number, (name, ratio) in enumerate(zip(named, ratios, strict=True)):
        radius, weight = rings(ratio, slope, outer)
        cells = np.rint(days * np.outer(radius, around) / _STEP).astype(int).ravel()
        disc = np.bincount(cells, np.repeat(weight, len(around)), len(delays))[: len(delays)]
        own = share * np.interp(named[name], *_SHARES) * bool(number)
        flux = fftconvolve(lamp, (1 - own) * disc / len(around) + own * slow)[: len(time)]
        spread = flux[time > 0].std()
        flux += drift * spread * walk(len(time), 60, rng) * bool(number)
        if visits is None or not same_epochs:
            visits = np.sort((np.arange(epochs) + rng.uniform(-0.4, 1.4, epochs)) * span / epochs)
        error = np.full(epochs, noise * spread * (1 + number / (len(named) - 1)))
        seen = np.interp(visits, time, flux) + error * rng.standard_normal(epochs)
        # In f_λ, the disc's light falls as λ^(−7/3). The host's is the same in all later bands.
        scale, host = ratio ** (-7 / 3), 0.5 * bool(number)
        bands[name] = pb.LightCurve(visits, (8 + seen) * scale + host, error * scale, name=name)
    return MockDisc(bands, list(named.values()))
