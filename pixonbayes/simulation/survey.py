"""A simulated survey, whose quasars follow a known relation between lag and luminosity."""

from dataclasses import asdict, dataclass
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from pixonbayes._runtime import folders
from pixonbayes._runtime.calls import public_call
from pixonbayes._runtime.messages import InputError
from pixonbayes._runtime.options import OptionTable, check_names, option, options_of
from pixonbayes.data.clocks import YEAR
from pixonbayes.data.light_curve import LightCurve
from pixonbayes.data.reading import MIN_EPOCHS
from pixonbayes.simulation.campaign import Campaign, FileColumns, Streams, save_tables, table_of
from pixonbayes.simulation.flaws import Flaws, Gas, Signal
from pixonbayes.simulation.responses import TrueResponse, centroid, fine_lags, trapezium
from pixonbayes.simulation.variability import SIGMA, vary

TABLE = "objects.csv"
# What a survey has in place of one Seyfert's season: six half-year seasons, of 30 spectra in all.
CAMPAIGN: dict[str, Any] = {
    "span": 6 * YEAR, "gap": YEAR / 2, "cadence": (7.0, 36.0), "snr": 50.0, "timescale": 400.0,
}  # fmt: skip
# In dex: how the objects differ in responsivity, in the walk's amplitude and timescale, and in
# their errors; and how one object's errors differ from night to night.
_RESPONSIVITIES, _AMPLITUDES, _TIMESCALES, _ERRORS, _NIGHTS = 0.15, 0.12, 0.2, 0.1, 0.1
# The correlation of redshift with luminosity that a limit in flux brings.
_FLUX_LIMIT = 0.7
# The fine grid has this many steps in a lag, unless they would be longer than a day, or be more
# than the second in the span.
_STEPS_IN_LAG, _MOST_STEPS = 40, 30_000
_LONGEST_LAG = 1e4


@dataclass(frozen=True, kw_only=True)
class Population(OptionTable):
    """The quasars of a survey, and the relation that they follow."""

    intercept: float = option(
        1.6, "log10 of the rest-frame lag in days, at the pivot", float, ("X",), within=(-1, 4)
    )
    slope: float = option(0.5, "of log lag against log luminosity", float, ("X",), within=(-3, 3))
    scatter: float = option(0.2, "intrinsic scatter of the lags", float, ("DEX",), within=(0, 1))
    pivot: float = option(44.0, "log luminosity at which the intercept holds", float, ("X",))
    luminosities: tuple[float, float] = option(
        (43.0, 45.5), "range of log luminosity", float, ("LOW", "HIGH")
    )
    luminosity_error: float = option(
        0.0, "error of the catalogue's log luminosities", float, ("DEX",), within=(0, 2)
    )
    redshifts: tuple[float, float] = option(
        (0.1, 1.2), "range of redshift", float, ("LOW", "HIGH"), within=(0, 10)
    )
    responsivity: float = option(
        0.8, "the line's typical fractional change over the continuum's", float, ("X",),
        within=(0.01, 3),
    )  # fmt: skip
    echoing: float = option(
        0.9, "share of lines that echo; the rest vary as much, but on their own", float,
        ("SHARE",), within=(0, 1),
    )  # fmt: skip
    line_error: float = option(
        0.04, "typical error of a line's flux, over its mean", float, ("SHARE",), within=(1e-4, 1)
    )
    misjudged: float = option(
        1.0, "the lines' true errors over their stated ones", float, ("FACTOR",), within=(0.1, 10)
    )


@dataclass(frozen=True, eq=False)
class SimulatedSurvey:
    """Light curves with their catalogue and the truth.

    Attributes:
        curves: Each object's continuum and line, by name.
        catalogue: The columns of objects.csv.
        truth: The columns of truth.csv: each object's true luminosity, lag and responsivity.
    """

    population: Population
    curves: dict[str, tuple[LightCurve, LightCurve]]
    catalogue: FileColumns
    truth: FileColumns

    @public_call
    def save(self, folder: str | PathLike[str], *, overwrite: bool = False) -> Path:
        """Write the light curves, truth.csv, truth.json and objects.csv; return the last's path."""
        tables = {TABLE: self.catalogue, "truth.csv": self.truth}
        for name, pair in self.curves.items():
            for role, curve in zip(("continuum", "line"), pair, strict=True):
                tables[f"{name}-{role}.txt"] = table_of(curve)
        numbers = asdict(self.population)
        return save_tables(folders.user_path(folder), tables, numbers, overwrite) / TABLE


@public_call
def simulate_survey(objects: int = 100, shape: Any = "gaussian", **options: Any) -> SimulatedSurvey:
    """Simulate quasars with log₁₀(rest-frame lag) = intercept + slope × (log luminosity − pivot).

    Args:
        objects: How many quasars.
        shape: Their response, as for `simulate`, which is stretched to each one's lag. Several
            names in a list are used in turn.
        **options: The fields of `Population`, and of `Campaign`, `Gas` and `Flaws`.

    Example:
        >>> import pixonbayes as pb
        >>> survey = pb.simulate_survey(5, slope=0.5, responsivity=0.3, seed=1)
        >>> survey.save("quasars").name
        'objects.csv'
    """
    kinds: tuple[Any, ...] = Population, Campaign, Gas, Flaws
    check_names(options, [name for kind in kinds for name in options_of(kind)])
    if not (isinstance(objects, int | np.integer) and 1 <= objects <= 100_000):
        raise InputError(f"A survey cannot have {objects!r} objects. Give from 1 to 100,000.")
    options = CAMPAIGN | options
    population, campaign, gas, flaws = (kind.among(options) for kind in kinds)
    named = isinstance(shape, list) and all(isinstance(one, str) for one in shape)
    shapes = [_unit_response(one, gas) for one in (shape if named else [shape])]
    rng, *own = np.random.default_rng(campaign.seed).spawn(1 + objects)

    rank = rng.random(objects)
    luminosity = np.interp(rank, (0, 1), population.luminosities)
    rank = _FLUX_LIMIT * rank + (1 - _FLUX_LIMIT) * rng.random(objects)
    redshift = np.interp(rank, (0, 1), population.redshifts)
    log_lag = population.intercept + population.slope * (luminosity - population.pivot)
    lag = 10 ** rng.normal(log_lag, population.scatter) * (1 + redshift)
    if lag.max() > _LONGEST_LAG:
        raise InputError(
            f"This relation gives a lag of {lag.max():.3g} d. Check the pivot and the luminosities."
        )
    responsivity = population.responsivity * 10 ** rng.normal(0, _RESPONSIVITIES, objects)
    echoes = rng.random(objects) < population.echoing

    names = [f"q{n:0{len(str(objects))}d}" for n in range(1, objects + 1)]
    survey = _Observing(population, campaign, gas, flaws)
    curves = {
        name: survey.observe(shapes[n % len(shapes)], lag[n], responsivity[n], echoes[n], own[n])
        for n, name in enumerate(names)
    }
    catalogue = {
        "name": np.array(names),
        **{role: np.char.add(names, f"-{role}.txt") for role in ("continuum", "line")},
        "redshift": redshift.round(6),
        "log_luminosity": rng.normal(luminosity, population.luminosity_error).round(6),
    }
    if population.luminosity_error:
        catalogue["log_luminosity_error"] = np.full(objects, population.luminosity_error)
    truth = {
        "name": np.array(names),
        "log_luminosity": luminosity,
        "rest_frame_lag": lag / (1 + redshift),
        "responsivity": responsivity,
        "echoes": echoes,
    }
    return SimulatedSurvey(population, curves, catalogue, truth)


def _unit_response(shape: Any, gas: Gas) -> Signal:
    """Return the running integral of a response that has been stretched to a centroid of 1."""
    response = TrueResponse.of(shape, 2)
    if response.velocity is not None or response.reach[0] < 0:
        raise InputError("A survey takes a shape that is not a map, and has no negative lags.")
    if gas.width is not None:
        response = response.narrowed(gas.width)
    lags, psi = response.on(fine_lags([response], 0)[0])
    return Signal(lags / centroid(lags, psi), (np.cumsum(psi) - psi / 2) / psi.sum())


@dataclass(frozen=True)
class _Observing:
    population: Population
    campaign: Campaign
    gas: Gas
    flaws: Flaws

    def observe(
        self, shape: Signal, lag: float, responsivity: float, echoes: bool, rng: np.random.Generator
    ) -> tuple[LightCurve, LightCurve]:
        """Return one quasar's continuum and line, each with a mean near 1."""
        campaign, gas, flaws = self.campaign, self.gas, self.flaws
        streams = Streams(*rng.spawn(len(Streams._fields)))
        epochs = [campaign.epochs(curve, streams.epochs) for curve in (0, 1)]
        if min(map(len, epochs)) < MIN_EPOCHS:
            raise InputError("The survey has too few epochs. Change the span, cadence or gap.")
        step = max(min(lag / _STEPS_IN_LAG, 1.0), campaign.span / _MOST_STEPS)
        lags = step * np.arange(int(lag * shape.time[-1] / step) + 3)
        psi = np.diff(np.interp(np.append(lags, np.inf) - step / 2, lag * shape.time, shape.flux))
        psi /= trapezium(psi).sum() * step
        fine = np.arange(-lags[-1], campaign.span + 2 * step, step)
        amplitude = campaign.amplitude * 10 ** rng.normal(0, _AMPLITUDES)
        timescale = campaign.timescale * 10 ** rng.normal(0, _TIMESCALES)

        def walk() -> Signal:
            """A quasar's flux is nearer to log-normal than to normal, and is never negative."""
            memory = {"timescale": timescale, "smoothing": campaign.smoothing}
            values = vary(campaign.spectrum, len(fine), step, streams.flux, **memory)
            return Signal(fine, np.exp(amplitude / SIGMA * values))

        driver, time = walk(), epochs[1]
        seen = Signal(fine, driver.flux + flaws.unseen_of(driver, 0, campaign.span, streams.unseen))
        echo = gas.echo(driver if echoes else walk(), time, lags, psi, step)[0]
        echo = 1 + responsivity * (echo - 1)
        line = echo + flaws.drift_of(time, echo, streams.drift)
        line = gas.echo_share * (line + flaws.sag_of(time, echo, streams.sag))
        if gas.band is not None:
            line += (1 - gas.band) * gas.prompt(seen, time)
        line *= flaws.nightly_scales(len(time), streams.nights)

        def measure(time: Any, flux: Any, typical: float, misjudged: float) -> LightCurve:
            error = typical * 10 ** (rng.normal(0, _ERRORS) + rng.normal(0, _NIGHTS, len(time)))
            flux = flux + flaws.rise * (time / campaign.span - 0.5) * flux.mean()
            flux += flaws.noise(error, streams.noise) + flaws.outliers_of(error, streams.outliers)
            flux, error, labels, _ = flaws.shared_out(flux, error / misjudged, streams.telescopes)
            return LightCurve(time, flux, error, labels=labels)

        shared, population = flaws.shared_scales(epochs, streams.shared), self.population
        return (
            measure(epochs[0], np.interp(epochs[0], *seen) * shared[0], 1 / campaign.snr, 1.0),
            measure(time, line * shared[1], population.line_error, population.misjudged),
        )
