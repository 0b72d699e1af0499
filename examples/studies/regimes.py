"""Simulated campaigns with the flaws of real ones, for the studies of coverage and false lags.

Each entry of REGIMES turns a seed into `(simulation, options)`, to be fitted as
`pb.fit(simulation.continuum, simulation.line, **options)`. So does each of BANDS, where a band
with no line has a centroid of NaN. Each entry of UNRELATED turns one into
`(continuum, line, options)`, with no echo. Seed by seed, regimes of one design and one kind of
response share their driver, epochs and response, so that their differences show the flaw alone.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

import pixonbayes as pb
from pixonbayes.simulation.campaign import Simulation
from pixonbayes.simulation.responses import clouds

Options = dict[str, Any]
# Given random numbers, a design returns the window's end, the range of the true centroid, and
# the options of `simulate`.
Design = Callable[[np.random.Generator], tuple[float, tuple[float, float], Options]]


def _bell(x: np.ndarray) -> np.ndarray:
    return np.exp(-(x**2) / 2)


# One-peaked responses, against the lag over a typical lag. `width` is about their standard
# deviation over their mean.
FAMILIES: dict[str, Callable[[np.ndarray, float], np.ndarray]] = {
    "gaussian": lambda x, width: _bell((x - 1) / width),
    "log-normal": lambda x, width: _bell(np.log(x) / width) / x,
    "gamma": lambda x, width: (x * np.exp(1 - x)) ** (width**-2 - 1),
    "top hat": lambda x, width: 1.0 * (np.abs(x - 1) < np.sqrt(3) * width),
    "sharp rise": lambda x, width: (x > 1 - width) * np.exp(-x / width),
}
WIDTHS, NARROW = (0.15, 0.55), (0.03, 0.12)
# A response ends where this share of it is left, and within this share of the window.
NEGLIGIBLE, LATEST_END = 1e-3, 0.98
# The drift's timescale, as a share of the span.
DRIFT_MEMORIES = (0.05, 0.5)
# The drift that goes with another flaw, over the echo's spread.
DRIFT = 0.15


def log_uniform(rng: np.random.Generator, low: float, high: float) -> float:
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def response(
    rng: np.random.Generator, centroid: float, window: float, widths: tuple[float, float] = WIDTHS
) -> tuple[np.ndarray, ...]:
    """Return (lags, Ψ) of unit area and this centroid, narrowed until it is inside the window."""
    family, width = FAMILIES[rng.choice(list(FAMILIES))], rng.uniform(*widths)
    x, lags = np.linspace(1e-6, 8, 8001), np.linspace(0, window, 2001)
    while True:
        psi = family(x, width)
        end = np.searchsorted(psi.cumsum(), (1 - NEGLIGIBLE) * psi.sum()) + 1
        stretch = centroid / np.average(x[:end], weights=psi[:end])
        if stretch * x[end] <= LATEST_END * window:
            psi = np.interp(lags, stretch * x[:end], psi[:end], right=0)
            return lags, psi / ((psi[1:] + psi[:-1]).sum() * lags[1] / 2)
        width *= 0.9


def thick_disc(rng: np.random.Generator, centroid: float, window: float) -> tuple[np.ndarray, ...]:
    """Return (lags, Ψ) of clouds, whose faint tail runs almost to the window's end.

    A tail needs room, so a centroid of 0.1 to 0.6 windows becomes one of about 0.12 to 0.3.
    """
    lags = np.linspace(0, LATEST_END * window, 1001)
    spread, inclination, opening = rng.uniform((0.5, 10, 20), (0.9, 45, 50))
    mean = 0.4 * np.sqrt(centroid * window)
    return lags, clouds(lags, mean * np.exp(-(spread**2) / 2), spread, inclination, opening)


def one_season(rng: np.random.Generator) -> tuple[float, tuple[float, float], Options]:
    """Watch a Seyfert for 150 to 200 d: 90 to 120 continuum epochs, and 60 to 90 of the line."""
    span = rng.uniform(150, 200)
    cadence = span / rng.uniform(90, 120), span / rng.uniform(60, 90)
    window = 5 * round(span / 15)
    return window, (0.1 * window, 0.6 * window), {"span": span, "cadence": cadence, "snr": 60}


def same_nights(rng: np.random.Generator) -> tuple[float, tuple[float, float], Options]:
    """Watch a Seyfert for a season, and take both curves from the same 60 to 90 spectra."""
    window, centroids, options = one_season(rng)
    return window, centroids, options | {"cadence": 2 * options["cadence"][1:], "regular": True}


def five_years(rng: np.random.Generator) -> tuple[float, tuple[float, float], Options]:
    """Watch a Seyfert that varies by 25% for 8 months a year: 300 continuum epochs, 200 of line."""
    observed = {"span": 1826, "gap": 120, "cadence": (4, 6), "snr": 60}
    return 80, (15, 35), {**observed, "amplitude": 0.25, "timescale": log_uniform(rng, 50, 150)}


def photometry(rng: np.random.Generator) -> tuple[float, tuple[float, float], Options]:
    """Image a Seyfert on two nights in three for a season, in a band with 10 to 30% of echo."""
    observed = {"span": rng.uniform(180, 240), "cadence": (1.5, 1.5), "snr": 200}
    return 60, (10, 30), {**observed, "band": rng.uniform(0.1, 0.3)}


def two_bands(rng: np.random.Generator) -> tuple[float, tuple[float, float], Options]:
    """Watch two continuum bands about daily, with a driver that is smooth within a day or so."""
    span, smoothing = rng.uniform(100, 150), rng.uniform(0.5, 1.5)
    return 8, (1, 3), {"span": span, "cadence": (0.8, 1.1), "snr": 100, "smoothing": smoothing}


def six_years(rng: np.random.Generator) -> tuple[float, tuple[float, float], Options]:
    """Watch a quasar for half of each year: about 180 continuum epochs, and 90 of the line."""
    observed = {"span": 2190, "gap": 182, "cadence": (6, 12), "snr": 20}
    return 500, (60, 260), {**observed, "timescale": log_uniform(rng, 100, 300)}


def echo(
    design: Design, seed: int, shapes: Callable[..., Any] = response, **changes: Any
) -> tuple[Simulation, Options]:
    """Return a campaign of this design, and the options that a user would fit it with."""
    rng = np.random.default_rng([seed, 12])
    window, centroids, options = design(rng)
    shape = shapes(rng, log_uniform(rng, *centroids), window)
    options["drift_timescale"] = options["span"] * log_uniform(rng, *DRIFT_MEMORIES)
    made = pb.simulate(shape, seed=seed, **options | changes)
    # Lags that grow can outrun the design's window.
    end = made.lags[made.psi > 0].max(initial=0)
    return made, {"lags": (0, 5 * math.ceil(end / 5) if end > window else window)}


def broad_band(seed: int, **changes: Any) -> tuple[Simulation, Options]:
    made, options = echo(photometry, seed, drift=DRIFT, **changes)
    return made, options | {"prompt": True}


def unrelated(design: Design, seed: int) -> tuple[pb.LightCurve, pb.LightCurve, Options]:
    """Return two independent random walks, observed as a continuum and a line would be."""
    window, _, options = design(np.random.default_rng([seed, 12]))
    seeds = np.random.default_rng([seed, 14]).integers(2**62, size=2)
    first, second = (
        pb.simulate(seed=one, **options | {"cadence": (cadence, cadence)}).continuum
        for one, cadence in zip(seeds, options["cadence"], strict=True)
    )
    return first, second, {"lags": (0, window)}


REGIMES: dict[str, Callable[[int], tuple[Simulation, Options]]] = {
    "pure echo": partial(echo, one_season),
    "drift": partial(echo, one_season, drift=1 / 3),
    "continuum bands": partial(echo, two_bands, drift=1 / 5),
    "six years": partial(echo, six_years, drift=1 / 5),
    "low S/N": partial(echo, one_season, snr=17),
    "dense": partial(echo, one_season, cadence=(0.5, 1), snr=100),
    "narrow": partial(echo, one_season, shapes=partial(response, widths=NARROW), drift=DRIFT),
    "long tail": partial(echo, one_season, shapes=thick_disc, drift=DRIFT),
    "unseen variation": partial(echo, one_season, drift=DRIFT, unseen=0.5),
    "sag": partial(echo, one_season, drift=DRIFT, sag=0.1),
    "shared errors": partial(echo, same_nights, drift=DRIFT, shared_error=0.03),
    # These sizes have an rms of ten errors.
    "wild points": partial(echo, one_season, drift=DRIFT, outliers=0.04, outlier_size=(0, 17.3)),
    "non-linear": partial(echo, five_years, drift=DRIFT, power=0.5),
    "breathing": partial(echo, five_years, drift=DRIFT, breathing=0.6),
}
BANDS: dict[str, Callable[[int], tuple[Simulation, Options]]] = {
    "band": broad_band,
    "lagging band": partial(broad_band, band_lag=1),
    "band with no line": partial(broad_band, band=0),
    "lagging band with no line": partial(broad_band, band=0, band_lag=1),
}
UNRELATED: dict[str, Callable[[int], tuple[pb.LightCurve, pb.LightCurve, Options]]] = {
    "one season": partial(unrelated, one_season),
    "six years": partial(unrelated, six_years),
}
