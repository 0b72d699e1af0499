"""Simulated discs in several bands, made ring by ring. No code is shared with the fit's model."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.signal import fftconvolve, lfilter
from scipy.stats import gamma

from pixonbayes._runtime.arrays import Array
from pixonbayes._runtime.calls import public_call
from pixonbayes._runtime.messages import InputError
from pixonbayes._runtime.options import Option, OptionTable, option
from pixonbayes.data.light_curve import LightCurve

_WAVELENGTH = Option("", float, within=(900, 30_000), unit="Angstrom")
# The slow share over that of U, by wavelength: a Balmer continuum, and then a Paschen one.
_SHARES = (1928, 2246, 2600, 3465, 3700, 4392, 5468, 9000), (0, 0.25, 0.5, 1, 1, 0.4, 0.6, 1)
# Days: the step of the true curves, and the longest delay.
_STEP, _LONGEST = 0.01, 200


@dataclass(frozen=True, kw_only=True)
class TrueDisc(OptionTable):
    """A simulated disc, and how it is observed."""

    lag: float = option(0.4, "mean delay in the first band", float, ("DAYS",), within=(0.02, 5))
    inclination: float = option(30.0, "from face on", float, within=(0, 90), unit="deg")
    slope: float = option(0.75, "of the temperature against radius", float, within=(0.4, 2))
    edge: float | None = option(
        None, "outer radius, over the reddest band's mean one with no edge", float, within=(0.1, 99)
    )
    share: float = option(0.0, "the slow echo's share in U", float, within=(0, 1))
    slow_lag: float = option(7.0, "its mean lag", float, ("DAYS",), within=(0.1, 50))
    span: float = option(120.0, "length of the campaign", float, ("DAYS",), within=(10, 5000))
    epochs: int = option(150, "visits in each band", int, within=(10, 10_000))
    same_epochs: bool = option(True, "observe all bands at each visit", bool)
    noise: float = option(
        0.04, "errors over the spread, which double by the last band", float, within=(1e-3, 10)
    )
    drift: float = option(0.1, "each later band's own variation, likewise", float, within=(0, 10))
    seed: int = option(0, "random seed", int, within=(0, math.inf))


@public_call
def simulate_disc(wavelengths: Mapping[str, float], **options: Any) -> dict[str, LightCurve]:
    """Simulate a disc's bands, under a lamp that is not seen, for `fit_disc`.

    The first band has neither a slow echo nor a drift. The slow echo is a gamma distribution, whose
    share peaks in U and rises again to the red.

    Args:
        wavelengths: Each band's in Å, by its name.
        **options: The disc's `lag` (τ₀), `inclination`, `slope` and `edge`; the slow echo's `share`
            in U and `slow_lag`; `span`, `epochs`, `same_epochs`, `noise`, `drift` and `seed`.

    Example:
        >>> import pixonbayes as pb
        >>> len(pb.simulate_disc({"UV": 2000, "V": 5500}, lag=0.5, epochs=60)["V"])
        60
    """
    if not isinstance(wavelengths, Mapping) or len(wavelengths) < 2:
        raise InputError("Give two or more wavelengths by name, as in {'UV': 2000, 'V': 5500}.")
    true = TrueDisc.of(options)
    values = np.array([_WAVELENGTH.checked("wavelengths", one) for one in wavelengths.values()])
    ratios, count, rng = values / values[0], true.epochs, np.random.default_rng([true.seed, 35])
    outer = true.edge * np.dot(*_rings(ratios.max(), true.slope, np.inf)) if true.edge else np.inf
    days = true.lag / np.dot(*_rings(1, true.slope, outer))
    delays, time = np.arange(0, _LONGEST, _STEP), np.arange(-_LONGEST, true.span + 1, _STEP)
    lamp = _walk(len(time), rng.uniform(20, 60), rng)
    slow = gamma.pdf(delays, 3, scale=true.slow_lag / 3) * _STEP
    around = 1 + np.sin(np.radians(true.inclination)) * np.cos(np.linspace(0, 2 * np.pi, 90, False))
    bands = {}
    for number, (name, ratio) in enumerate(zip(wavelengths, ratios, strict=True)):
        radius, weight = _rings(ratio, true.slope, outer)
        cells = np.rint(days * np.outer(radius, around) / _STEP).astype(int).ravel()
        disc = np.bincount(cells, np.repeat(weight, len(around)), len(delays))[: len(delays)]
        share = true.share * np.interp(values[number], *_SHARES) * bool(number)
        flux = fftconvolve(lamp, (1 - share) * disc / len(around) + share * slow)[: len(time)]
        spread = flux[time > 0].std()
        flux += true.drift * spread * _walk(len(time), 60, rng) * bool(number)
        if not (number and true.same_epochs):
            visits = np.sort((np.arange(count) + rng.uniform(-0.4, 1.4, count)) * true.span / count)
        error = np.full(count, true.noise * spread * (1 + number / (len(values) - 1)))
        seen = np.interp(visits, time, flux) + error * rng.standard_normal(count)
        # In f_λ, the disc's light falls as λ^(−7/3). The host's is the same in all later bands.
        scale, host = ratio ** (-7 / 3), 0.5 * bool(number)
        bands[name] = LightCurve(visits, (8 + seen) * scale + host, error * scale, name=name)
    return bands


def _walk(size: int, timescale: float, rng: np.random.Generator) -> Array:
    """Return a damped random walk of unit variance."""
    kept, kicks = np.exp(-_STEP / timescale), rng.standard_normal(size)
    kicks[1:] *= np.sqrt(1 - kept**2)
    return lfilter([1], [1, -kept], kicks)


def _rings(wavelength: float, slope: float, edge: float) -> tuple[Array, Array]:
    """Return radii, and their shares of the response. At radius 1, kT is hc over a wavelength 1."""
    radius = np.geomspace(1e-3, min(edge, (40 * wavelength) ** (1 / slope)), 3000)

    def planck(temperature: Array) -> Array:
        return 1 / np.expm1(1 / (wavelength * temperature))

    brighter = (planck(1.001 * radius**-slope) - planck(radius**-slope)) * np.gradient(radius**2)
    return radius, brighter / brighter.sum()
