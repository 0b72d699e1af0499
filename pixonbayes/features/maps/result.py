"""The result of fitting spectra: a velocity-delay map."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Unpack

import numpy as np

from pixonbayes._runtime.arrays import Array, cell_edges
from pixonbayes._runtime.messages import InputError, Notice, ranked
from pixonbayes._runtime.options import Option
from pixonbayes._runtime.records import added, record
from pixonbayes.data.light_curve import LightCurve
from pixonbayes.data.spectra import Spectra
from pixonbayes.features.fit import methods, text
from pixonbayes.features.fit.figures import transfer_of
from pixonbayes.features.fit.problem import Problem
from pixonbayes.features.fit.result import Result
from pixonbayes.features.fit.values import Reconstruction, Width
from pixonbayes.features.maps import figures as map_plots
from pixonbayes.features.widths.profiles import Profiles, intervals_of, width_quantities
from pixonbayes.inference.settings import Settings
from pixonbayes.model.grid import lag_statistics
from pixonbayes.output import tables
from pixonbayes.output.figures import Figure
from pixonbayes.output.figures.sheet import Look
from pixonbayes.output.page import Content
from pixonbayes.output.quantities import Band, Interval, Reported, band, facing_errors, quantiles
from pixonbayes.output.tables import TableRow, doubts_of

# This share of the rms flux is left out at each end. Beyond it a map holds little but its prior.
_WING = 0.01
# Papers show about this many bins of equal rms flux.
_BINS = 5
# Two fits of the same data disagree if their centroids lie this many of the larger error apart.
_FAR_APART = 2.0


class VelocityBin(NamedTuple):
    """From `low` to `high` km/s, with half its rms flux below `velocity`; `centroid` is in days."""

    low: float
    velocity: float
    high: float
    centroid: Interval

    def _quantities(self) -> list[Reported]:
        return [
            Reported("velocity", "Velocity", self.velocity, "km / s", decimals=0),
            Reported("velocity_low", "From", self.low, "km / s", decimals=0),
            Reported("velocity_high", "To", self.high, "km / s", decimals=0),
            Reported.lag("centroid", "Centroid", self.centroid),
        ]


def equal_flux(profiles: Profiles, count: int) -> list[tuple[float, float, float]]:
    """Return the (low, middle, high) velocities of each bin; none if the line does not vary."""
    edges = cell_edges(profiles.velocity)
    running = np.append(0, np.cumsum(profiles.rms * np.diff(edges)))
    if not running[-1] > 0:
        return []
    # Noise can make the running sum fall. Mending it from each end in turn favours neither.
    rising = np.maximum.accumulate(running) + np.minimum.accumulate(running[::-1])[::-1]
    shares = np.linspace(_WING, 1 - _WING, 2 * count + 1)
    marks = np.interp(shares * running[-1], rising / 2, edges).tolist()
    return list(zip(marks[:-1:2], marks[1::2], marks[2::2], strict=True))


def shares_within(velocity: Array, low: float, high: float) -> Array:
    """Return how much of each of a map's own bins lies from `low` to `high`."""
    edges = cell_edges(velocity)
    return np.diff(np.clip(edges, low, high)) / np.diff(edges)


def map_disagrees(of_map: Interval, of_line: Interval) -> Iterator[Notice]:
    """Compare a map's centroid with that of its summed line, by the errors that face each other."""
    error = max(facing_errors(of_map, of_line))
    if error and abs(of_map.value - of_line.value) > _FAR_APART * error:
        yield Notice(
            "map-disagrees",
            f"The map's centroid is {of_map.value:.3g} d, but the same spectra, summed, give "
            f"{of_line.value:.3g} d. The map may follow errors that its bins share. Look for "
            "stripes in the spectra's residuals, and try --rebin. If this stays, report both lags.",
        )


class Slice(NamedTuple):
    """Ψ summed over a range of velocity; without sampling, `median` and `band` are None."""

    best_fit: Array
    median: Array | None
    band: Band | None
    centroid: Interval


@record("map")
@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class MapResult(Result):
    """Ψ(v, τ), in each bin's flux per continuum flux per day.

    All that a `Result` offers describes the sum over the bins. `best` and `draws` also hold
    `psi_map`, of shape (..., n_bins, n_lags), and `background_map`.

    Attributes:
        spectra: The spectra with their model and residuals, of shape (n_epochs, n_bins).
        summed_line_centroid: The centroid that `fit` gives for the sum over the bins, as a check
            on the map's own. That fit also gives `ln_bayes_factor_echo`. None without sampling.
    """

    spectra: Reconstruction
    summed_line_centroid: Interval | None = added(2, None)
    _measured: Profiles | None = added(3, None, name="profiles")

    @property
    def velocity(self) -> Array:
        """The bins' centres in km/s, positive to the red."""
        return self._coordinates["velocity"]

    @property
    def mean_spectrum(self) -> Array:
        """The model's mean over the epochs, which unlike the data's has no holes."""
        return self.spectra.predicted.mean(axis=0)

    @property
    def map(self) -> Array:
        """The posterior mean of Ψ(v, τ), or the best fit if there are no draws."""
        return self.draws["psi_map"].mean(axis=(0, 1)) if self.draws else self.best["psi_map"]

    @property
    def map_error(self) -> Array:
        """The posterior standard deviation of each pixel of the map."""
        return self._sampled("psi_map").std(axis=(0, 1))

    @cached_property
    def lag_by_velocity(self) -> dict[str, Array]:
        """Columns of `velocity`, total `response`, and the centroid's quantiles or `best_fit`."""
        if not self.draws:
            best = lag_statistics(self.lags, self.best["psi_map"])
            columns = {"response": best["response"], "best_fit": best["centroid"]}
        else:
            drawn = lag_statistics(self.lags, self.draws["psi_map"])
            columns = {"response": np.median(drawn["response"], axis=(0, 1))}
            columns |= quantiles(drawn["centroid"])
        return {"velocity": self.velocity, **columns}

    @cached_property
    def blue_minus_red(self) -> Interval | None:
        """The centroid of v < 0 less that of v > 0, in days: positive for inflow."""
        blue, red = self.velocity < 0, self.velocity > 0
        if not (blue.any() and red.any()):
            return None

        def difference(maps: Array) -> Array:
            return self._centroid(maps, blue) - self._centroid(maps, red)

        draws = difference(self.draws["psi_map"]) if self.draws else None
        return Interval.of(difference(self.best["psi_map"]), draws)

    @property
    def nightly_error(self) -> Interval | None:
        """The share of the flux by which an epoch's calibration errs, if that was fitted."""
        return self._interval("nightly_error") if "nightly_error" in self.best else None

    @cached_property
    def line_widths(self) -> dict[str, Interval]:
        """As `pixonbayes.line_widths` gives them, for the spectra before any rebinning."""
        return intervals_of(self._profiles)

    def velocity_bins(self, count: int | None = None) -> list[VelocityBin]:
        """Return the centroid in `count` bins of equal rms flux; by default five, or fewer if the
        map is coarse. Each has its `low`, `velocity` and `high` in km/s, and its `centroid`."""
        most = len(self.velocity)
        count = min(_BINS, max(most // 2, 2)) if count is None else count
        count = Option("", int, within=(1, most)).checked("count", count)
        return [
            VelocityBin(low, middle, high, self._lag_of(shares_within(self.velocity, low, high)))
            for low, middle, high in equal_flux(self._profiles, count)
        ]

    def between(self, low: float, high: float, *, level: float = 0.68) -> Slice:
        """Return Ψ(τ) summed over the bins centred from `low` to `high` km/s, with its band."""
        bins = (self.velocity >= low) & (self.velocity <= high)
        if not bins.any():
            raise InputError(
                f"No bin lies from {low:g} to {high:g} km/s. The bins run from "
                f"{self.velocity[0]:.0f} to {self.velocity[-1]:.0f}; give the lower bound first."
            )
        best = bins @ self.best["psi_map"]
        if not self.draws:
            return Slice(best, None, None, self._lag_of(bins))
        draws = bins @ self.draws["psi_map"]
        return Slice(best, np.median(draws, axis=(0, 1)), band(draws, level), self._lag_of(bins))

    def summary(self) -> dict[str, Any]:
        return super().summary() | {
            "nightly_error": self.nightly_error and self.nightly_error.as_dict(),
            "redundancy": self._redundancy,
            "resolution": self._profiles.resolution,
        }

    def plot_profiles(self, **look: Unpack[Look]) -> Figure:
        """Draw the rms profile, before and after its errors are taken off, and the mean profile."""
        sheet, one = self._sheet(look), self._profiles
        return map_plots.profiles(sheet, self._rms, one.raw_rms, one.mean, self._known_widths)

    def plot_velocity_bins(self, count: int | None = None, **look: Unpack[Look]) -> Figure:
        """Draw `velocity_bins` above the rms profile."""
        sheet = self._sheet(look)
        bins = [
            (low, middle, high, lag.scaled(1 / sheet.stretch))
            for low, middle, high, lag in self.velocity_bins(count)
        ]
        total = self.lag["centroid"].scaled(1 / sheet.stretch)
        return map_plots.velocity_bins(sheet, bins, total, self._rms)

    def plot_map(self, **look: Unpack[Look]) -> Figure:
        """Draw the map with its projections on lag and on velocity."""
        sheet = self._sheet(look)
        psi, total = self.map * sheet.stretch, transfer_of(self, sheet.stretch)
        response = self.lag_by_velocity["response"]
        return map_plots.velocity_delay_map(sheet, self.velocity, psi, response, total)

    def plot_signal_to_noise(self, **look: Unpack[Look]) -> Figure:
        """Draw the map divided by its uncertainty."""
        sheet = self._sheet(look)
        ratio = self.map / np.where(self.map_error > 0, self.map_error, np.nan)
        return map_plots.signal_to_noise(sheet, self.velocity, self.lags / sheet.stretch, ratio)

    def plot_lag_by_velocity(self, **look: Unpack[Look]) -> Figure:
        """Draw each bin's centroid over the line profile."""
        sheet = self._sheet(look)
        table = {
            name: column if name in ("velocity", "response") else column / sheet.stretch
            for name, column in self.lag_by_velocity.items()
        }
        difference = self.blue_minus_red and self.blue_minus_red.scaled(1 / sheet.stretch)
        return map_plots.lag_by_velocity(sheet, table, self.mean_spectrum, difference)

    def plot_spectra(self, **look: Unpack[Look]) -> Figure:
        """Draw data, model and residuals as time against velocity."""
        return map_plots.spectra(self._sheet(look), self.spectra, self.velocity, self.mean_spectrum)

    @property
    def _redundancy(self) -> float:
        return float(self.best.get("redundancy", 1.0))

    def _doubts(self) -> Iterator[Notice]:
        yield from super()._doubts()
        if self.summed_line_centroid:
            yield from map_disagrees(self.lag["centroid"], self.summed_line_centroid)

    def _problem(self, settings: Settings) -> Problem:
        return super()._problem(settings).with_redundancy(self._redundancy)

    def _centroid(self, maps: Array, shares: Array) -> Array:
        return lag_statistics(self.lags, shares @ maps)["centroid"]

    def _lag_of(self, shares: Array) -> Interval:
        """The centroid of these shares of the bins."""
        draws = self._centroid(self.draws["psi_map"], shares) if self.draws else None
        return Interval.of(self._centroid(self.best["psi_map"], shares), draws)

    @cached_property
    def _profiles(self) -> Profiles:
        """Results from before format 3 saved none, but have the spectra that were fitted."""
        return self._measured or Profiles.of(self._inputs()[1], None, self.settings.seed)

    @property
    def _rms(self) -> map_plots.Rms:
        return self._profiles.velocity, self._profiles.rms, self._profiles.rms_error

    @property
    def _known_widths(self) -> dict[str, Interval]:
        return {k: one for k, one in self.line_widths.items() if k in self._profiles.widths}

    @property
    def _line_width(self) -> Width | None:
        return self.settings.line_width or self._profiles.widths.get("rms_dispersion")

    def _quantities(self) -> list[Reported]:
        summed, nightly = self.summed_line_centroid, self.nightly_error
        return [
            *super()._quantities(),
            Reported.lag("blue_minus_red", "Blue − red centroid", self.blue_minus_red),
            Reported.lag("summed_line_centroid", "Centroid of the summed line", summed),
            # summary.json gives it as a share.
            Reported("nightly_error", "Nightly error", nightly, "%", key=None).scaled(100),
            *width_quantities(self._known_widths),
        ]

    def _methods(self, fits: Sequence[Result]) -> list[str]:
        own = methods.of_spectra(self, self._profiles, self._redundancy)
        return [*super()._methods(fits), *own]

    def _content(self) -> Content:
        content, doubts = super()._content(), doubts_of(self.warnings)
        rows = [TableRow(one._quantities(), None, doubts) for one in self.velocity_bins()]
        bins = {"velocity_bins": text.lag_table("Lags in bins of equal rms flux", rows)}
        return replace(
            content,
            tables={**content.tables, **(bins if rows else {})},
            warnings=ranked([*content.warnings, *self._profiles.notices()]),
        )

    @property
    def _fitted(self) -> Reconstruction:
        return self.spectra

    def _inputs(self) -> tuple[LightCurve, Spectra]:
        seen = self.spectra
        spectra = Spectra(seen.time, self.velocity, seen.flux, seen.error, name=seen.name)
        return super()._inputs()[0], spectra

    def _tables(self) -> dict[str, Mapping[str, Any]]:
        velocity, lag = np.meshgrid(self.velocity, self.lags, indexing="ij")
        columns = {"velocity": velocity, "lag": lag, "best_fit": self.best["psi_map"]}
        columns["pixon_size"] = self.best["pixon_size_map"]
        columns["pixon_velocity_size"] = self.best["pixon_velocity_size_map"]
        if self.draws:
            columns |= {
                "mean": self.map,
                "error": self.map_error,
                **quantiles(self.draws["psi_map"]),
            }
        profiles = ("velocity", "mean", "rms", "rms_error", "raw_rms")
        bins = [{**one._asdict(), **one.centroid.as_dict()} for one in self.velocity_bins()]
        return super()._tables() | {
            "profiles.csv": {name: getattr(self._profiles, name) for name in profiles},
            "velocity_bins.csv": {k: v for k, v in tables.columns(bins).items() if k != "centroid"},
            "map.csv": {name: values.ravel() for name, values in columns.items()},
            "lag_by_velocity.csv": self.lag_by_velocity,
        }

    def _figures(self) -> dict[str, str]:
        own = {
            k: one for k, one in map_plots.CAPTIONS.items() if self.draws or k != "signal_to_noise"
        }
        return super()._figures() | own
