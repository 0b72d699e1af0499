"""Simulated campaigns with the flaws of real ones, for the studies of coverage and false lags.

Each entry of REGIMES turns a seed into `(simulation, options)`, to be fitted as
`pb.fit(simulation.continuum, simulation.line, **options)`. Each entry of UNRELATED turns one into
`(continuum, line, options)`, with no echo. Seed by seed, the Seyfert regimes share their driver,
epochs and response, so that their differences show the flaw alone.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

import pixonbayes as pb
from pixonbayes.simulation.simulated import Simulation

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
WIDTHS = (0.15, 0.55)
# A response ends where this share of it is left, and within this share of the window.
NEGLIGIBLE, LATEST_END = 1e-3, 0.98
# The drift's timescale, as a share of the span.
DRIFT_MEMORIES = (0.05, 0.5)


def log_uniform(rng: np.random.Generator, low: float, high: float) -> float:
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def response(rng: np.random.Generator, centroid: float, window: float) -> tuple[np.ndarray, ...]:
    """Return (lags, Ψ) of unit area and this centroid, narrowed until it is inside the window."""
    family, width = FAMILIES[rng.choice(list(FAMILIES))], rng.uniform(*WIDTHS)
    x, lags = np.linspace(1e-6, 8, 8001), np.linspace(0, window, 2001)
    while True:
        psi = family(x, width)
        end = np.searchsorted(psi.cumsum(), (1 - NEGLIGIBLE) * psi.sum()) + 1
        stretch = centroid / np.average(x[:end], weights=psi[:end])
        if stretch * x[end] <= LATEST_END * window:
            psi = np.interp(lags, stretch * x[:end], psi[:end], right=0)
            return lags, psi / ((psi[1:] + psi[:-1]).sum() * lags[1] / 2)
        width *= 0.9


def one_season(rng: np.random.Generator) -> tuple[float, tuple[float, float], Options]:
    """Watch a Seyfert for 150 to 200 d: 90 to 120 continuum epochs, and 60 to 90 of the line."""
    span = rng.uniform(150, 200)
    cadence = span / rng.uniform(90, 120), span / rng.uniform(60, 90)
    window = 5 * round(span / 15)
    return window, (0.1 * window, 0.6 * window), {"span": span, "cadence": cadence, "snr": 60}


def two_bands(rng: np.random.Generator) -> tuple[float, tuple[float, float], Options]:
    """Watch two continuum bands about daily, with a driver that is smooth within a day or so."""
    span, smoothing = rng.uniform(100, 150), rng.uniform(0.5, 1.5)
    return 8, (1, 3), {"span": span, "cadence": (0.8, 1.1), "snr": 100, "smoothing": smoothing}


def six_years(rng: np.random.Generator) -> tuple[float, tuple[float, float], Options]:
    """Watch a quasar for half of each year: about 180 continuum epochs, and 90 of the line."""
    observed = {"span": 2190, "gap": 182, "cadence": (6, 12), "snr": 20}
    return 500, (60, 260), {**observed, "timescale": log_uniform(rng, 100, 300)}


def echo(design: Design, seed: int, **changes: Any) -> tuple[Simulation, Options]:
    """Return a campaign of this design, and the options that a user would fit it with."""
    rng = np.random.default_rng([seed, 12])
    window, centroids, options = design(rng)
    shape = response(rng, log_uniform(rng, *centroids), window)
    options["drift_timescale"] = options["span"] * log_uniform(rng, *DRIFT_MEMORIES)
    return pb.simulate(shape, seed=seed, **options | changes), {"lags": (0, window)}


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
    "outliers": partial(echo, one_season, outliers=0.03),
}
UNRELATED: dict[str, Callable[[int], tuple[pb.LightCurve, pb.LightCurve, Options]]] = {
    "one season": partial(unrelated, one_season),
    "six years": partial(unrelated, six_years),
}
