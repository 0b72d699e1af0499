"""Nightly spectra of Hβ and [O III] as a telescope gives them: with cloud, seeing and shifts."""

from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from pixonbayes._runtime import folders
from pixonbayes._runtime.arrays import Array
from pixonbayes._runtime.calls import public_call
from pixonbayes._runtime.messages import InputError
from pixonbayes._runtime.options import POSITIVE, OptionTable, option, options_of
from pixonbayes.simulation.campaign import Simulation, save_tables, simulate
from pixonbayes.simulation.responses import normal

_LIGHT = 299_792.458  # km/s
_REST_RANGE = (4500.0, 5400.0)
# Each narrow line's rest wavelength, and its flux over that of [O III] λ5007.
_NARROW_LINES = {4861.0: 0.1, 4959.0: 1 / 3, 5007.0: 1.0}
# In km/s: the σ of the narrow lines, and that of the instrument in ordinary seeing.
_NARROW_WIDTH, _INSTRUMENT = 150.0, 200.0
# Broad Hβ's mean equivalent width in Å, and the host's light over the nucleus's mean.
_BROAD, _HOST = 80.0, 0.3
# Days between the exposures of one night.
_EXPOSURE = 0.02


@dataclass(frozen=True, kw_only=True)
class Spectrograph(OptionTable):
    """What is observed, and what goes wrong in each exposure."""

    nights: int = option(60, "clear nights, among the span's days", int, within=(2, 5000))
    repeats: int = option(1, "exposures a night", int, within=(1, 20))
    pixels: int = option(600, "pixels in a spectrum", int, within=(100, 20_000))
    redshift: float = option(0.03, "the object's", float, within=(0, 10))
    dispersion: float = option(1300.0, "the broad line's σ", float, within=POSITIVE, unit="km/s")
    oiii: float = option(60.0, "equivalent width of [O III] λ5007 in Å", float, within=(0, 1e4))
    pixel_snr: float = option(40.0, "of the continuum, on a clear night", float, within=POSITIVE)
    cloud: float = option(0.3, "mean optical depth of the cloud", float, within=(0, 3))
    seeing: float = option(0.25, "scatter in ln of the instrument's width", float, within=(0, 1))
    shifts: float = option(80.0, "scatter of the wavelengths", float, within=(0, 1e3), unit="km/s")
    slit_loss: float = option(0.0, "scatter of the nucleus against [O III]", float, within=(0, 1))


@dataclass(frozen=True, eq=False)
class SimulatedSpectra:
    """Raw spectra, with the truth.

    Attributes:
        spectra: Time, observed wavelength in Å, flux and error, as `extract` takes them.
        continuum, line: At each spectrum, the true flux density at 5115 Å in the rest frame, and
            the true flux of Hβ. They hold the host and the narrow line.
        transmission: The share of each spectrum's light that came through the cloud.
        echo: The campaign behind them, with the true Ψ and `centroid`.
    """

    spectra: tuple[Array, Array, Array, Array]
    continuum: Array
    line: Array
    transmission: Array
    echo: Simulation

    def save(self, folder: str | PathLike[str], *, overwrite: bool = False) -> Path:
        """Write a file for each spectrum, and return spectra.txt, which lists them with dates."""
        time, wavelength, flux, error = self.spectra
        tables = {
            f"spectrum-{number:03}.txt": {"wavelength": wavelength, "flux": one, "error": sigma}
            for number, (one, sigma) in enumerate(zip(flux, error, strict=True), start=1)
        }
        tables["spectra.txt"] = {"file": np.array(list(tables)), "time": time}
        truth = {"centroid": self.echo.centroid}
        return save_tables(folders.user_path(folder), tables, truth, overwrite) / "spectra.txt"


@public_call
def simulate_spectra(
    shape: Any = "gaussian", *, lag: float = 12, **options: Any
) -> SimulatedSpectra:
    """Simulate a campaign's raw spectra around Hβ, for `extract`.

    Args:
        shape, lag: The response and its centroid in days, as for `simulate`.
        **options: `nights`, `repeats`, `pixels`, `redshift`, `dispersion`, `oiii`, `pixel_snr`,
            `cloud`, `seeing`, `shifts` and `slit_loss`, which docs/spectra.md explains; and those
            of `simulate`, such as `span`, `drift` and `seed`.

    Example:
        >>> import pixonbayes as pb
        >>> pb.simulate_spectra(nights=20, repeats=2).spectra[2].shape
        (40, 600)
    """
    setup = Spectrograph.among(options)
    others = {name: one for name, one in options.items() if name not in options_of(Spectrograph)}
    fixed = {"cadence": (1, 1), "regular": True, "snr": 1e9}
    if clash := fixed.keys() & others.keys():
        raise InputError(f"{min(clash)} is not an option here. Give nights and pixel_snr.")
    echo = simulate(shape, lag=lag, **{"span": 160, **others}, **fixed)
    if (
        not isinstance(echo, Simulation)
        or echo.line.flux.shape < (setup.nights,)
        or echo.line.flux.ndim > 1
    ):
        raise InputError("Give one lag, a shape that is no map, and no more nights than days.")
    rng = np.random.default_rng([int(others.get("seed", 0)), 5007])
    days = np.sort(rng.choice(len(echo.line), setup.nights, replace=False)).repeat(setup.repeats)
    time = echo.line.time[days] + _EXPOSURE * (np.arange(len(days)) % setup.repeats)
    nucleus, broad = echo.continuum.flux[days, None], _BROAD * echo.line.flux[days, None]

    each = (len(days), 1)
    transmission = np.exp(-setup.cloud * rng.gamma(2, 0.5, each))
    instrument = _INSTRUMENT * rng.lognormal(0, setup.seeing, each)
    in_slit = rng.lognormal(0, setup.slit_loss, each)
    rest = np.linspace(*_REST_RANGE, setup.pixels)
    seen = rest * (1 - rng.normal(0, setup.shifts, each) / _LIGHT)

    def profile(centre: float, width: float) -> Array:
        sigma = centre * np.hypot(width, instrument) / _LIGHT
        return normal((seen - centre) / sigma, 0, 1) / sigma

    narrow = sum(share * profile(one, _NARROW_WIDTH) for one, share in _NARROW_LINES.items())
    point = nucleus * (seen / 5115) ** -1.5 + broad * profile(4861, setup.dispersion)
    flux = transmission * (in_slit * point + _HOST + setup.oiii * narrow)
    # Half of a clear night's variance is the sky's, which cloud does not lessen.
    error = (1 + _HOST) / setup.pixel_snr * np.sqrt((1 + np.abs(flux) / (1 + _HOST)) / 2)
    stretch = 1 + setup.redshift
    line = stretch * (broad[:, 0] + setup.oiii * _NARROW_LINES[4861])
    spectra = time, stretch * rest, rng.normal(flux, error), error
    return SimulatedSpectra(spectra, nucleus[:, 0] + _HOST, line, transmission[:, 0], echo)
