"""Simulated campaigns with their truth and their files. No code is shared with the fit's model."""

import json
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple, overload

import numpy as np

from pixonbayes._runtime import folders, ownership
from pixonbayes._runtime.arrays import Array, frozen
from pixonbayes._runtime.calls import public_call
from pixonbayes._runtime.messages import InputError
from pixonbayes._runtime.options import POSITIVE, OptionTable, check_names, option, options_of
from pixonbayes._runtime.ownership import Owner, Replace
from pixonbayes.data.clocks import YEAR
from pixonbayes.data.epochs import paired
from pixonbayes.data.light_curve import LightCurve
from pixonbayes.data.reading import MAX_EPOCHS, MAX_ROWS, MIN_EPOCHS
from pixonbayes.data.spectra import Spectra
from pixonbayes.io.reader import read_light_curve
from pixonbayes.simulation.flaws import Flaws, Gas, Signal, Telescope
from pixonbayes.simulation.mock_lines import Variability, true_spread
from pixonbayes.simulation.responses import (
    TrueResponse,
    centroid,
    fine_lags,
    trapezium,
    wanted_lags,
)
from pixonbayes.simulation.variability import SIGMA, SPECTRA, TIMESCALE, vary

_TRUTH = "truth.json"
# The true Ψ is written at about this many lags.
_LAGS_WRITTEN = 600

FileColumns = dict[str, Array]


@dataclass(frozen=True, eq=False)
class Simulation:
    """A continuum and its echo, with the truth.

    Attributes:
        line: A light curve, or spectra for a map.
        lags, psi: The true Ψ on a fine grid; for a map, of shape (n_bins, n_lags). It is the
            campaign's average if lags change, and the echo's alone in a broad band.
        drift: The line's own variation, with any sag, in the shape of `line.flux`. For the shape
            "none" it is the whole line, with its noise, less its mean.
        nightly_scales: The factor by which each line epoch's calibration is wrong.
        telescopes: For "continuum" and "line", the telescopes by label; none if there is one.
    """

    continuum: LightCurve
    line: LightCurve | Spectra
    lags: Array
    psi: Array
    drift: Array
    nightly_scales: Array
    telescopes: Mapping[str, Mapping[str, Telescope]]

    @property
    def truth(self) -> tuple[Array, Array]:
        """(lags, Ψ summed over any velocity bins), as `plot_bands` takes it."""
        return self.lags, np.atleast_2d(self.psi).sum(axis=0)

    @property
    def centroid(self) -> float:
        return centroid(self.lags, self.psi)

    @public_call
    def save(self, folder: str | PathLike[str], *, overwrite: bool = False) -> Path:
        """Write continuum.txt, line.txt or spectra.txt, truth.csv and truth.json."""
        name = "spectra" if isinstance(self.line, Spectra) else "line"
        return save_tables(
            folders.user_path(folder), self._tables(name, "truth"), self._numbers(), overwrite
        )

    def _tables(self, line_name: str, truth_name: str) -> dict[str, FileColumns]:
        every = max(1, len(self.lags) // _LAGS_WRITTEN)
        truth = {"lag": self.lags[::every], "psi": self.psi[..., ::every]}
        if isinstance(self.line, Spectra):
            truth = {"velocity": self.line.velocity[:, None]} | truth
        return {
            "continuum.txt": table_of(self.continuum),
            f"{line_name}.txt": table_of(self.line),
            f"{truth_name}.csv": truth,
        }

    def _numbers(self) -> dict[str, Any]:
        response = trapezium(self.truth[1]).sum() * (self.lags[1] - self.lags[0])
        numbers: dict[str, Any] = {
            "centroid": self.centroid if response else None,
            "response": float(response),
        }
        if self.telescopes["line"]:
            numbers["telescopes"] = {
                curve: {label: one._asdict() for label, one in telescopes.items()}
                for curve, telescopes in self.telescopes.items()
            }
        return numbers


@dataclass(frozen=True, eq=False)
class SimulationSet:
    """Several lines or bands over one continuum. `echoes` has each one's `Simulation`, by name."""

    echoes: Mapping[str, Simulation]

    @property
    def continuum(self) -> LightCurve:
        return next(iter(self.echoes.values())).continuum

    @property
    def lines(self) -> dict[str, LightCurve | Spectra]:
        """The lines by name, as `fit_many` takes them."""
        return {name: echo.line for name, echo in self.echoes.items()}

    @property
    def centroids(self) -> dict[str, float]:
        return {name: echo.centroid for name, echo in self.echoes.items()}

    @public_call
    def save(self, folder: str | PathLike[str], *, overwrite: bool = False) -> Path:
        """Write continuum.txt, NAME.txt and NAME-truth.csv for each line, and truth.json."""
        tables: dict[str, FileColumns] = {}
        for name, echo in self.echoes.items():
            tables |= echo._tables(name, f"{name}-truth")
        numbers = {name: echo._numbers() for name, echo in self.echoes.items()}
        return save_tables(folders.user_path(folder), tables, numbers, overwrite)


def table_of(series: LightCurve | Spectra) -> FileColumns:
    measured = {"flux": series.flux, "error": series.error}
    if isinstance(series, Spectra):
        return {"time": series.time[:, None], "velocity": series.velocity} | measured
    labels = {} if series.labels is None else {"telescope": series.labels}
    return {"time": series.time} | measured | labels


def save_tables(
    folder: Path, tables: dict[str, FileColumns], numbers: Any, overwrite: bool
) -> Path:
    allowed = Replace.OWN if overwrite else Replace.NOTHING
    with ownership.writing(folder, {folder: Owner("simulation")}, allowed, keep=True) as scratch:
        for name, table in tables.items():
            columns = [one.ravel() for one in np.broadcast_arrays(*table.values())]
            formats = ["%.13g" if one.dtype.kind == "f" else "%s" for one in columns]
            gap, mark = (",", "") if name.endswith(".csv") else (" ", "# ")
            rows = np.rec.fromarrays(columns)
            np.savetxt(scratch / name, rows, formats, gap, header=gap.join(table), comments=mark)
        (scratch / _TRUTH).write_text(json.dumps(numbers, indent=2) + "\n")
    return folder


# The paper observes every 0.5 and 1 d, and thins these at random for sparser campaigns.
_DENSEST = (0.5, 1.0)
NO_ECHO = "none"


@dataclass(frozen=True, kw_only=True)
class Campaign(OptionTable):
    """How a simulated object is observed."""

    spectrum: str = option("drw", "power spectrum of the continuum", str, choices=SPECTRA)
    amplitude: float = option(
        SIGMA, "standard deviation of the continuum's walk", float, ("SHARE",), within=(1e-3, 0.5)
    )
    timescale: float = option(
        TIMESCALE, "damping time of the continuum", float, ("DAYS",), within=(0.1, 5000)
    )
    smoothing: float = option(
        0.0, "damp the continuum's variations faster than this", float, ("DAYS",), within=(0, 100)
    )
    span: float = option(250.0, "length of the campaign", float, ("DAYS",), within=(1e-3, 1e5))
    cadence: tuple[float, float] = option(
        _DENSEST,
        "mean days between epochs",
        float,
        ("CONTINUUM", "LINE"),
        within=POSITIVE,
        unit="d",
    )
    regular: bool = option(False, "space sparse epochs evenly, not at random", bool)
    same_epochs: bool = option(
        False, "take every curve from the line's spectra, at its epochs", bool
    )
    gap: float = option(0.0, "seasonal gap in each year", float, ("DAYS",), within=(0, 350))
    snr: float = option(
        100.0, "mean flux over error, of each whole curve", float, ("X",), within=POSITIVE
    )
    bins: int = option(30, "velocity bins, for a map", int, ("N",), within=(2, 500))
    seed: int = option(0, "random seed", int, ("N",), within=(0, math.inf))

    def epochs(self, curve: int, rng: np.random.Generator) -> Array:
        """Return the times of the continuum (curve 0) or of a line (1 onwards)."""
        cadence, densest = self.cadence[min(curve, 1)], _DENSEST[min(curve, 1)]
        spacing = cadence if self.regular else min(cadence, densest)
        if self.span / spacing >= 2 * MAX_EPOCHS:
            raise InputError(
                f"A span of {self.span:g} d holds too many epochs. Lengthen the cadence."
            )
        # Further lines start a little later, so that even dense ones have epochs of their own.
        start = rng.uniform(0, spacing) if curve > 1 else 0.0
        time = start + spacing * np.arange(int((self.span - start) / spacing + 1e-9) + 1)
        time = np.sort(rng.choice(time, round(len(time) * spacing / cadence), replace=False))
        return time[time % YEAR < YEAR - self.gap]


class Streams(NamedTuple):
    """Random numbers for each purpose, so that turning a flaw on changes nothing else.

    A new stream goes last: their order decides what a seed gives.
    """

    flux: np.random.Generator
    epochs: np.random.Generator
    noise: np.random.Generator
    drift: np.random.Generator
    outliers: np.random.Generator
    nights: np.random.Generator
    telescopes: np.random.Generator
    unseen: np.random.Generator
    sag: np.random.Generator
    shared: np.random.Generator


@overload
def simulate(
    shape: Any = ..., *, wavelengths: Sequence[float], **options: Any
) -> SimulationSet: ...
@overload
def simulate(shape: Any = ..., *, lag: Sequence[float], **options: Any) -> SimulationSet: ...
@overload
def simulate(shape: Any = ..., **options: Any) -> Simulation: ...
@public_call
def simulate(
    shape: Any = "gaussian",
    *,
    lag: float | Sequence[float] | None = None,
    wavelengths: Sequence[float] | None = None,
    like: Any = None,
    **options: Any,
) -> Simulation | SimulationSet:
    """Simulate a continuum of mean 1 and its echo, or several echoes of it.

    Args:
        shape: A named shape; "disc", "inflow" or "outflow" for spectra; or your own Ψ, as
            (lags, psi) or a file with those two columns. With `like`, "none" keeps the real
            continuum, and makes lines that vary as the real ones do but echo nothing.
        lag: Stretch the shape to this centroid, in days. A list gives a line for each.
        wavelengths: The continuum's wavelength λ₀ and then each band's. The bands get a thin
            disc's centroids, lag ((λ / λ₀)^(4/3) − 1).
        like: A real continuum and lines, whose epochs and errors to use. The simulated fluxes
            are scaled to their mean and spread.
        **options: The fields of `Campaign`, `Gas` and `Flaws`.

    Returns:
        A `Simulation`; or, given a list of lags or wavelengths, a `SimulationSet`.

    Example:
        >>> import pixonbayes as pb
        >>> made = pb.simulate("tail", lag=8, drift=0.3, seed=1)
        >>> round(made.centroid, 1)
        8.0
    """
    known = [name for table in (Campaign, Gas, Flaws) for name in options_of(table)]
    check_names(options, [*known, "lag", "wavelengths", "like"])
    gas, flaws, campaign = Gas.among(options), Flaws.among(options), Campaign.among(options)
    streams = Streams(*np.random.default_rng(campaign.seed).spawn(len(Streams._fields)))
    real = [read_light_curve(curve) for curve in like or ()]
    real[1:] = [paired(real[0], line)[1] for line in real[1:]]
    if isinstance(shape, str) and shape == NO_ECHO:
        plain = (gas, flaws, campaign) == (Gas(), Flaws(), Campaign(seed=campaign.seed))
        if len(real) < 2 or not plain or lag is not None or wavelengths is not None:
            raise InputError(
                f"The shape {NO_ECHO} imitates real lines. Give like, with a continuum and its "
                "lines, and no other option but a seed."
            )
        return _without_echo(real, streams.flux)
    response, centroids = TrueResponse.of(shape, campaign.bins), wanted_lags(lag, wavelengths)
    if gas.width is not None:
        response = response.narrowed(gas.width)
    several = wavelengths is not None or np.iterable(lag)
    for name in ("bin_correlation", "uneven_drift"):
        if response.velocity is None and getattr(flaws, name):
            raise InputError(f"{name} is for spectra. Choose disc, inflow or outflow as shape.")
    if response.velocity is not None and (
        real or several or flaws.telescopes > 1 or min(centroids, default=1) < 0
    ):
        raise InputError("A map takes one positive lag at most, one telescope, and no like.")
    if response.velocity is not None and gas.band is not None:
        raise InputError("band is for light curves. Choose a shape that is not a map.")
    responses = response.centred_on(centroids) if centroids else [response]
    if real and campaign.same_epochs:
        raise InputError("like gives each curve its epochs. Leave out same_epochs.")
    if real and len(real) != 1 + len(responses):
        raise InputError(
            f"like takes a continuum and a line for each lag: {1 + len(responses)} curves here, "
            f"not {len(real)}."
        )
    epochs = [one.time for one in real] or [
        campaign.epochs(curve, streams.epochs) for curve in range(1 + len(responses))
    ]
    if campaign.same_epochs:
        epochs = epochs[1:2] * len(epochs)
    too_many = response.velocity is not None and len(epochs[1]) * campaign.bins > MAX_ROWS
    if min(map(len, epochs)) < MIN_EPOCHS or too_many:
        raise InputError("The campaign has too few or too many epochs. Change the span or cadence.")
    names = [f"line-{n}" for n in range(1, len(epochs))] if several else ["line"]
    lines = dict(zip(names, responses, strict=True))
    echoes = _observe(campaign, gas, flaws, lines, epochs, real or [None] * len(epochs), streams)
    return SimulationSet(echoes) if several else echoes["line"]


def _without_echo(real: list[LightCurve], rng: np.random.Generator) -> Simulation | SimulationSet:
    made = {}
    for number, like in enumerate(real[1:], 1):
        line = Variability.of(like).unrelated(like, rng)
        made[f"line-{number}"] = Simulation(
            continuum=real[0],
            line=line,
            lags=frozen(np.arange(2.0)),
            psi=frozen(np.zeros(2)),
            drift=frozen(line.flux - line.flux.mean()),
            nightly_scales=frozen(np.ones(len(line))),
            telescopes={"continuum": {}, "line": {}},
        )
    return SimulationSet(made) if len(made) > 1 else made["line-1"]


def _observe(
    campaign: Campaign,
    gas: Gas,
    flaws: Flaws,
    lines: dict[str, TrueResponse],
    epochs: list[Array],
    real: Sequence[LightCurve | None],
    streams: Streams,
) -> dict[str, Simulation]:
    """Make the driver, and observe it and each line. The lists start with the continuum's."""
    start, stop = min(one[0] for one in epochs), max(one[-1] for one in epochs)
    grid, step = fine_lags(list(lines.values()), stop - start)
    before, after = max(grid[-1], 0), max(-grid[0], 0)
    fine = start - before + step * np.arange(int((stop - start + before + after) / step) + 2)
    walk = vary(
        campaign.spectrum,
        len(fine),
        step,
        streams.flux,
        timescale=campaign.timescale,
        smoothing=campaign.smoothing,
    )

    driver = Signal(fine, 1 + campaign.amplitude / SIGMA * walk)
    seen = Signal(fine, driver.flux + flaws.unseen_of(driver, start, stop, streams.unseen))
    shared = flaws.shared_scales(epochs, streams.shared)

    def risen(time: Array, flux: Array) -> Array:
        along = (time - (start + stop) / 2) / (stop - start)
        return flux + flaws.rise * np.multiply.outer(along, flux.mean(axis=0))

    def measure(
        name: str, time: Array, flux: Array, error: Array, velocity: Array | None = None
    ) -> tuple[Any, dict[str, Telescope]]:
        flux = flux + flaws.noise(error, streams.noise) + flaws.outliers_of(error, streams.outliers)
        if velocity is not None:
            return Spectra(time, velocity, flux, error, name="simulated spectra"), {}
        flux, error, labels, telescopes = flaws.shared_out(flux, error, streams.telescopes)
        return LightCurve(time, flux, error, labels=labels, name=f"simulated {name}"), telescopes

    flux = risen(epochs[0], np.interp(epochs[0], *seen))
    flux, error, unit = _scaled(flux, 1 / campaign.snr, real[0])
    continuum, its_telescopes = measure("continuum", epochs[0], flux * shared[0], error)
    echoes = {}
    for index, (name, response) in enumerate(lines.items(), 1):
        time, (lags, psi) = epochs[index], response.on(grid)
        area = trapezium(psi).sum() * step
        echo, lags, psi = gas.echo(driver, time, lags, psi, step)
        drift = flaws.drift_of(time, echo, streams.drift) + flaws.sag_of(time, echo, streams.sag)
        echo, drift, psi = (gas.echo_share * one for one in (echo, drift, psi))
        if gas.band is not None:
            echo = echo + (1 - gas.band) * area * gas.prompt(seen, time)
        # The bins' errors are such that their sum in quadrature gives the stated S/N.
        of_line = area / np.sqrt(echo[0].size)
        flux, error, gain = _scaled(risen(time, echo + drift), of_line / campaign.snr, real[index])
        scales = flaws.nightly_scales(len(time), streams.nights) * shared[index]
        line, telescopes = measure(name, time, (flux.T * scales).T, error, response.velocity)
        echoes[name] = Simulation(
            continuum=continuum,
            line=line,
            lags=frozen(lags),
            psi=frozen(psi * gain / unit),
            drift=frozen(drift * gain),
            nightly_scales=frozen(scales),
            telescopes={"continuum": its_telescopes, "line": telescopes},
        )
    return echoes


def _scaled(flux: Array, error: float, like: LightCurve | None) -> tuple[Array, Array, float]:
    """Return flux and errors, made like a real curve's if there is one, and the flux's gain."""
    if like is None:
        return flux, np.full(flux.shape, error), 1.0
    gain = true_spread(like.flux, like.error) / flux.std()
    return like.flux.mean() + gain * (flux - flux.mean()), like.error, gain
