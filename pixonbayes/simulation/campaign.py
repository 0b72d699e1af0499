"""Simulated campaigns with a known answer. No code is shared with the fit's forward model."""

import json
import math
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from pixonbayes._plumbing import folders
from pixonbayes._plumbing.arrays import Array, frozen
from pixonbayes._plumbing.messages import InputError
from pixonbayes._plumbing.options import POSITIVE, check_fields, check_names, option, options_of
from pixonbayes.data.light_curve import LightCurve
from pixonbayes.data.limits import MAX_EPOCHS, MAX_ROWS
from pixonbayes.data.spectra import Spectra
from pixonbayes.io.reader import read_light_curve
from pixonbayes.simulation.flaws import Flaws
from pixonbayes.simulation.geometries import GEOMETRIES, velocity_delay_map
from pixonbayes.simulation.shapes import SHAPES, tabulated_shape
from pixonbayes.simulation.variability import SPECTRA, TIMESCALE, vary

# The paper observes every 0.5 and 1 d, and thins these at random for sparser campaigns.
_DENSEST = (0.5, 1.0)
_YEAR = 365.25
_NAMED_WINDOW = (0.0, 60.0)
# The fine grid's step in days, unless that would make more points than the second.
_FINE_STEP, _MOST_FINE = 0.02, 1_000_000


@dataclass(frozen=True, kw_only=True)
class Campaign:
    """How a simulated object is observed."""

    spectrum: str = option("drw", "power spectrum of the continuum", str, choices=SPECTRA)
    timescale: float = option(
        TIMESCALE, "damping time of the continuum", float, ("DAYS",), within=(0.1, 5000)
    )
    smoothing: float = option(
        0.0, "damp the continuum's variations faster than this", float, ("DAYS",), within=(0, 100)
    )
    span: float = option(250.0, "length of the campaign", float, ("DAYS",), within=(1e-3, 1e5))
    cadence: tuple[float, float] = option(
        _DENSEST, "mean days between epochs", float, ("CONTINUUM", "LINE"), within=POSITIVE
    )
    regular: bool = option(False, "space sparse epochs evenly, not at random", bool)
    gap: float = option(0.0, "seasonal gap in each year", float, ("DAYS",), within=(0, 350))
    snr: float = option(
        100.0, "mean flux over error, of each whole curve", float, ("X",), within=POSITIVE
    )
    bins: int = option(30, "velocity bins, for a map", int, ("N",), within=(2, 500))
    seed: int = option(0, "random seed", int, ("N",), within=(0, math.inf))

    def __post_init__(self) -> None:
        check_fields(self)

    def epochs(self, which: int, rng: np.random.Generator) -> Array:
        cadence = self.cadence[which]
        spacing = cadence if self.regular else min(cadence, _DENSEST[which])
        if self.span / spacing >= 2 * MAX_EPOCHS:
            raise InputError(
                f"A span of {self.span:g} d holds too many epochs. Lengthen the cadence."
            )
        time = spacing * np.arange(int(self.span / spacing + 1e-9) + 1)
        time = np.sort(rng.choice(time, round(len(time) * spacing / cadence), replace=False))
        return time[time % _YEAR < _YEAR - self.gap]


@dataclass(frozen=True, eq=False)
class Simulation:
    """Simulated data, and the true `psi` on the fine grid `lags`.

    For a map, `line` holds spectra and `psi` has shape (n_bins, n_lags). `drift` is the part
    of `line.flux` that is the line's own variation.
    """

    continuum: LightCurve
    line: LightCurve | Spectra
    lags: Array
    psi: Array
    drift: Array

    @property
    def truth(self) -> tuple[Array, Array]:
        """(lags, Ψ summed over any velocity bins), as `plot_bands` takes it."""
        return self.lags, np.atleast_2d(self.psi).sum(axis=0)

    @property
    def centroid(self) -> float:
        return float(np.average(self.lags, weights=_trapezium(self.truth[1])))

    def save(self, folder: str | PathLike[str], *, overwrite: bool = False) -> Path:
        """Write continuum.txt, line.txt or spectra.txt, truth.csv and truth.json."""
        folder, line = Path(folder), self.line
        every = max(1, len(self.lags) // 600)
        lags, psi = self.lags[::every], self.psi[..., ::every]
        tables = {
            "continuum.txt": {k: getattr(self.continuum, k) for k in ("time", "flux", "error")}
        }
        if isinstance(line, Spectra):
            tables["spectra.txt"] = {
                "time": line.time[:, None], "velocity": line.velocity,
                "flux": line.flux, "error": line.error,
            }  # fmt: skip
            tables["truth.csv"] = {"velocity": line.velocity[:, None], "lag": lags, "psi": psi}
        else:
            tables["line.txt"] = {"time": line.time, "flux": line.flux, "error": line.error}
            tables["truth.csv"] = {"lag": lags, "psi": psi}
        response = _trapezium(self.truth[1]).sum() * (self.lags[1] - self.lags[0])
        with folders.scratch_folder(folder) as scratch:
            for name, table in tables.items():
                rows = np.column_stack(
                    [one.ravel() for one in np.broadcast_arrays(*table.values())]
                )
                gap, mark = (",", "") if name.endswith(".csv") else (" ", "# ")
                np.savetxt(
                    scratch / name, rows, "%.13g", gap, header=gap.join(table), comments=mark
                )
            truth = {"centroid": self.centroid, "response": float(response)}
            (scratch / "truth.json").write_text(json.dumps(truth, indent=2) + "\n")
            clash = next((folder / name for name in tables if (folder / name).exists()), None)
            if clash and not (folder / "truth.json").exists():
                raise InputError(
                    f"{clash} is not a simulation, so it is kept. Choose another folder."
                )
            folders.check_no_clash(scratch, folder, overwrite)
            folders.move_into(scratch, folder, last=("truth.json",))
        return folder


def simulate(shape: Any = "gaussian", *, like: Any = None, **options: Any) -> Simulation:
    """Simulate a continuum of mean 1 and its echo.

    Args:
        shape: A named shape; "disc", "inflow" or "outflow" for spectra; or your own Ψ, as
            (lags, psi) or a file with those two columns.
        like: Real (continuum, line) curves whose epochs and errors to use. The simulated fluxes
            are scaled to their mean and spread.
        **options: The fields of `Campaign` and of `Flaws`.
    """
    check_names(options, [*options_of(Campaign), *options_of(Flaws)])
    flaws = Flaws(**{name: options.pop(name) for name in options_of(Flaws) if name in options})
    campaign = Campaign(**options)
    # With a stream for each purpose, turning one flaw on changes nothing else.
    streams = np.random.default_rng(campaign.seed).spawn(5)
    for_flux, for_epochs, for_noise, for_drift, for_outliers = streams
    real = [read_light_curve(curve) for curve in like or ()]
    mapped = isinstance(shape, str) and shape in GEOMETRIES
    if real and (mapped or len(real) != 2):
        raise InputError("like takes a continuum and a line, and cannot be used for a map.")
    epochs = [one.time for one in real] or [campaign.epochs(which, for_epochs) for which in (0, 1)]
    if min(map(len, epochs)) < 5 or (mapped and len(epochs[1]) * campaign.bins > MAX_ROWS):
        raise InputError("The campaign has too few or too many epochs. Change the span or cadence.")
    start, stop = min(one[0] for one in epochs), max(one[-1] for one in epochs)

    named = isinstance(shape, str) and (mapped or shape in SHAPES)
    response, (low, high) = (
        (SHAPES.get(shape), _NAMED_WINDOW)
        if named
        else tabulated_shape(shape, [*SHAPES, *GEOMETRIES])
    )
    step = max(min(_FINE_STEP, (high - low) / 600), (stop - start + high - low) / _MOST_FINE)
    lags, step = np.linspace(low, high, round((high - low) / step) + 1, retstep=True)
    velocity, psi = (
        velocity_delay_map(shape, campaign.bins, lags)
        if response is None
        else (None, response(lags))
    )

    before, after = max(high, 0), max(-low, 0)
    time = start - before + step * np.arange(int((stop - start + before + after) / step) + 2)
    driver = 1 + vary(
        campaign.spectrum,
        len(time),
        step,
        for_flux,
        timescale=campaign.timescale,
        smoothing=campaign.smoothing,
    )
    length = 2 ** int(np.ceil(np.log2(len(time))))
    driven = np.fft.rfft(driver, length)
    echoes = [
        np.interp(
            epochs[1], time + low, np.fft.irfft(driven * np.fft.rfft(taps, length))[: len(time)]
        )
        for taps in _trapezium(np.atleast_2d(psi)) * step
    ]
    fluxes = [np.interp(epochs[0], time, driver), np.transpose(echoes) if mapped else echoes[0]]
    drift = flaws.drift_of(epochs[1], fluxes[1], for_drift)
    fluxes[1] = fluxes[1] + drift
    # The bins' errors are such that their sum has the stated signal-to-noise ratio.
    of_line = _trapezium(psi).sum() * step / np.sqrt(len(echoes))
    errors = [
        np.full(one.shape, mean / campaign.snr)
        for one, mean in zip(fluxes, (1, of_line), strict=True)
    ]
    if real:
        errors = [curve.error for curve in real]
        gains = [_true_spread(curve) / one.std() for curve, one in zip(real, fluxes, strict=True)]
        fluxes = [
            curve.flux.mean() + gain * (one - one.mean())
            for curve, gain, one in zip(real, gains, fluxes, strict=True)
        ]
        psi, drift = psi * gains[1] / gains[0], drift * gains[1]
    fluxes = [
        for_noise.normal(flux, error) + flaws.outliers_of(error, for_outliers)
        for flux, error in zip(fluxes, errors, strict=True)
    ]
    continuum = LightCurve(epochs[0], fluxes[0], errors[0], name="simulated continuum")
    line: LightCurve | Spectra
    if velocity is None:
        line = LightCurve(epochs[1], fluxes[1], errors[1], name="simulated line")
    else:
        line = Spectra(epochs[1], velocity, fluxes[1], errors[1], name="simulated spectra")
    return Simulation(continuum, line, frozen(lags), frozen(psi), frozen(drift))


def _trapezium(psi: Array) -> Array:
    weighted = psi.copy()
    weighted[..., [0, -1]] /= 2
    return weighted


def _true_spread(curve: LightCurve) -> float:
    """Return the spread that noise does not account for, or a tenth of all of it at least."""
    return float(np.sqrt(max(curve.flux.var() - np.mean(curve.error**2), curve.flux.var() / 100)))
