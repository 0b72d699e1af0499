"""The true responses of a campaign: shapes in lag, maps of simple geometries, and their grid."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy.ndimage import gaussian_filter

from pixonbayes._runtime.arrays import Array
from pixonbayes._runtime.folders import user_path
from pixonbayes._runtime.messages import InputError
from pixonbayes._runtime.options import POSITIVE, Option
from pixonbayes.data.reading import MAX_LIGHT_CURVE_LINES
from pixonbayes.io.files import read_lines
from pixonbayes.io.reader import is_path
from pixonbayes.io.table import parse_cell

LagFunction = Callable[[Array], Array]


def normal(lag: Array, centre: float | Array, width: float) -> Array:
    return np.exp(-0.5 * ((lag - centre) / width) ** 2) / (width * np.sqrt(2 * np.pi))


def _tail(lag: Array) -> Array:
    delay = np.maximum(lag - 5, 0)
    return delay * np.exp(-delay / 6) / 36


def _top_hat(lag: Array, start: float, stop: float) -> Array:
    return (np.heaviside(lag - start, 0.5) - np.heaviside(lag - stop, 0.5)) / (stop - start)


def clouds(
    lag: Array,
    radius: float = 8.0,
    spread: float = 0.7,
    inclination: float = 30.0,
    opening: float = 30.0,
) -> Array:
    """Return the echo of a thick disc of clouds, with unit area from the first lag to the last.

    Their distances are log-normal, of median `radius` light-days and σ = `spread` in ln. They fill
    `opening` degrees either side of the disc's plane, whose axis is `inclination` degrees from us.
    """
    even, tilt = (np.arange(24) + 0.5) / 24, np.radians(inclination)
    height = np.sin(np.radians(opening)) * (2 * even[:, None] - 1)
    towards = height * np.cos(tilt) + np.sqrt(1 - height**2) * np.cos(np.pi * even) * np.sin(tilt)
    delay = np.maximum(lag, 1e-9)
    medians = np.log(radius * (1 - towards.ravel()))
    psi = np.sum([normal(np.log(delay), one, spread) for one in medians], axis=0) / delay
    return psi / ((psi[1:] + psi[:-1]) @ np.diff(lag) / 2)


# The studies of accuracy go through these.
SHAPES: dict[str, LagFunction] = {
    "gaussian": lambda lag: normal(lag, 20, 5),
    "blended": lambda lag: 0.55 * normal(lag, 15, 4) + 0.45 * normal(lag, 27, 4.5),
    "tail": _tail,
    "tail_gaussian": lambda lag: 0.7 * _tail(lag) + 0.3 * normal(lag, 35, 3),
    "tophats": lambda lag: 0.5 * _top_hat(lag, 8, 18) + 0.5 * _top_hat(lag, 28, 38),
    "displaced": lambda lag: 0.5 * normal(lag, 12, 3) + 0.5 * normal(lag, 34, 3),
    "narrow": lambda lag: 0.7 * normal(lag, 28, 6) + 0.3 * normal(lag, 10, 0.7),
}
NAMED_SHAPES = SHAPES | {"clouds": clouds}


def tabulated_shape(source: Any, names: list[str]) -> tuple[LagFunction, tuple[float, float]]:
    """Interpolate (lags, psi), or a file of those two columns; also return the lags' range."""
    name = "shape"
    if is_path(source):
        name = str(source)
        if not user_path(source).is_file():
            raise InputError(f"shape {name!r} is not a file, nor one of {', '.join(names)}.")
        source = _two_columns(Path(source), name)
    try:
        lags, psi = np.array(source, float)
        usable = (np.diff(lags) > 0).all() and np.isfinite([lags, psi]).all() and len(lags) > 1
    except (TypeError, ValueError):
        usable = False
    if not (usable and psi.min() >= 0 and psi.max() > 0):
        raise InputError(
            f"{name}: give two columns of finite numbers: lags in rising order, and a response "
            "that is nowhere negative and somewhere positive."
        )
    return lambda lag: np.interp(lag, lags, psi), (lags[0], lags[-1])


def _two_columns(path: Path, name: str) -> Array:
    rows: list[list[float | None]] = []
    for number, line in enumerate(read_lines(path, name, MAX_LIGHT_CURVE_LINES), 1):
        cells = [parse_cell(cell) for cell in re.findall(r"[^\s,;]+", line.partition("#")[0])]
        is_header = not rows and None in cells
        if not cells or is_header:
            continue
        if len(cells) != 2 or None in cells:
            raise InputError(f"{name}, line {number}: give just two numbers, a lag and a response.")
        rows.append(cells)
    return np.transpose(np.array(rows, float))


# The gas lies log-normally about this radius in light-days, where its speed is this in km/s.
_RADIUS, _RADIUS_SPREAD, _SPEED = 14.0, 0.3, 3500.0
_SINE_OF_INCLINATION = 0.75
_TURBULENCE = 300.0
VELOCITY_REACH = 5000.0

# Given phases spread evenly over 0 to 1, each returns the share of the radius that points at
# the observer, and the share of the speed that points away.
GEOMETRIES: dict[str, Callable[[Array], tuple[Array, Array]]] = {
    "disc": lambda phase: (
        _SINE_OF_INCLINATION * np.cos(2 * np.pi * phase),
        _SINE_OF_INCLINATION * np.sin(2 * np.pi * phase),
    ),
    "inflow": lambda phase: (2 * phase - 1, 2 * phase - 1),
    "outflow": lambda phase: (2 * phase - 1, 1 - 2 * phase),
}


def centres(n_bins: int) -> Array:
    """Return the velocities of the bins, in km/s."""
    edges = np.linspace(-VELOCITY_REACH, VELOCITY_REACH, n_bins + 1)
    return (edges[:-1] + edges[1:]) / 2


def velocity_delay_map(geometry: str, n_bins: int, lags: Array) -> Array:
    """Return Ψ of shape (n_bins, n_lags), whose bins sum to unit area."""
    standard = np.linspace(-3, 3, 600)[:, None]
    radius = _RADIUS * np.exp(_RADIUS_SPREAD * standard)
    towards, away = GEOMETRIES[geometry]((np.arange(1000) + 0.5) / 1000)
    lag, velocity = radius * (1 - towards), _SPEED * np.sqrt(_RADIUS / radius) * away

    fine, step = 8, lags[1] - lags[0]
    edges = np.linspace(-VELOCITY_REACH, VELOCITY_REACH, fine * n_bins + 1)
    weights = np.broadcast_to(normal(standard, 0, 1), lag.shape).ravel()
    lag_edges = np.append(lags, lags[-1] + step) - step / 2
    counts = np.histogram2d(velocity.ravel(), lag.ravel(), (edges, lag_edges), weights=weights)[0]
    counts = gaussian_filter(counts, (_TURBULENCE / (edges[1] - edges[0]), 0.5 / step))
    psi = counts.reshape(n_bins, fine, -1).sum(axis=1)
    return psi / (psi.sum() * step)


_NAMED_WINDOW = (0.0, 60.0)
# The fine grid's step in days, and the fewest steps across a response, unless that would make
# more points in time than the third.
_FINE_STEP, _FEWEST_STEPS, _MOST_FINE = 0.02, 600, 1_000_000
# A thin disc's temperature falls as radius^(−3/4).
_DISC_EXPONENT = 4 / 3
_MOST_LINES = 50
_LAG = Option("lag", float, within=(-1e4, 1e4), unit="d")
_WAVELENGTH = Option("wavelength", float, within=POSITIVE, unit="Angstrom")


@dataclass(frozen=True)
class TrueResponse:
    """Ψ(τ) = shape(τ / stretch) / |stretch| while τ / stretch is in `window`, and zero beyond.

    For a map, `velocity` holds the bins' centres, and Ψ has shape (n_bins, n_lags).
    """

    shape: LagFunction
    window: tuple[float, float]
    velocity: Array | None = None
    stretch: float = 1.0

    @classmethod
    def of(cls, shape: Any, bins: int) -> "TrueResponse":
        """Return the response that a name, a file or (lags, psi) stands for."""
        if isinstance(shape, str) and shape in NAMED_SHAPES:
            return cls(NAMED_SHAPES[shape], _NAMED_WINDOW)
        if isinstance(shape, str) and shape in GEOMETRIES:
            return cls(
                lambda lags: velocity_delay_map(shape, bins, lags), _NAMED_WINDOW, centres(bins)
            )
        return cls(*tabulated_shape(shape, [*NAMED_SHAPES, *GEOMETRIES]))

    @property
    def reach(self) -> Array:
        """The first lag and the last."""
        return np.sort(np.multiply(self.window, self.stretch))

    def on(self, grid: Array) -> tuple[Array, Array]:
        """Return the lags of `grid` that are within reach, and Ψ at them."""
        lags = grid[(grid >= self.reach[0]) & (grid <= self.reach[1])]
        return lags, self.shape(lags / self.stretch) / abs(self.stretch)

    def narrowed(self, width: float) -> "TrueResponse":
        """Squeeze Ψ about its centroid, until its standard deviation is `width` times that."""
        lags, psi = self.on(fine_lags([self], 0)[0])
        middle = centroid(lags, psi)
        own = np.sqrt(np.average((lags - middle) ** 2, weights=np.atleast_2d(psi).sum(axis=0)))
        squeeze = width * abs(middle) / own
        if not 1e-6 < squeeze < 1.001:
            raise InputError(
                f"width narrows a shape that has a lag. This one has a lag of {middle:.3g} d and "
                f"is {own:.3g} d wide. Give a smaller width, or another shape."
            )
        first, last = middle + squeeze * (self.reach - middle)
        return TrueResponse(
            lambda lags: self.shape(middle + (lags - middle) / squeeze) / squeeze,
            (first, last),
            self.velocity,
        )

    def centred_on(self, centroids: Sequence[float]) -> list["TrueResponse"]:
        """Stretch the lags about zero to give each centroid. One of the other sign mirrors Ψ."""
        grid, step = fine_lags([self], 0)
        own = centroid(*self.on(grid))
        if abs(own) < step:
            raise InputError("This shape is centred on zero, so it cannot be stretched to a lag.")
        return [replace(self, stretch=one / own) for one in centroids]


def wanted_lags(lag: Any, wavelengths: Any) -> list[float]:
    """Return each line's centroid: `lag` itself, or with wavelengths lag ((λ / λ₀)^(4/3) − 1)."""
    if wavelengths is None:
        lags = [] if lag is None else [_LAG.checked("lag", one) for one in _listed(lag)]
    else:
        if lag is None or len(_listed(lag)) != 1 or len(_listed(wavelengths)) < 2:
            raise InputError(
                "For a disc, give one lag, τ₀, and the continuum's wavelength and then each band's."
            )
        first, *rest = (_WAVELENGTH.checked("wavelengths", one) for one in wavelengths)
        size = _LAG.checked("lag", _listed(lag)[0])
        lags = [_LAG.checked("lag", size * ((one / first) ** _DISC_EXPONENT - 1)) for one in rest]
    if 0 in lags:
        raise InputError(
            "A shape cannot be stretched to a lag of zero. Give a small lag, or a band at "
            "another wavelength than the continuum's."
        )
    if lag is not None and not 1 <= len(lags) <= _MOST_LINES:
        raise InputError(f"{len(lags)} lines cannot be simulated. Give 1 to {_MOST_LINES} lags.")
    return lags


def _listed(values: Any) -> list[Any]:
    return list(values) if np.iterable(values) and not isinstance(values, str) else [values]


def fine_lags(responses: Sequence[TrueResponse], span: float) -> tuple[Array, float]:
    """Return even lags that resolve every response, for a campaign of this span, and their step."""
    reaches = np.array([one.reach for one in responses])
    low, high, narrowest = reaches.min(), reaches.max(), np.diff(reaches).min()
    step = max(min(_FINE_STEP, narrowest / _FEWEST_STEPS), (span + high - low) / _MOST_FINE)
    lags, exact = np.linspace(low, high, round((high - low) / step) + 1, retstep=True)
    if min(((lags >= first) & (lags <= last)).sum() for first, last in reaches) < 2:
        raise InputError(
            f"A response {narrowest:.3g} d wide is too narrow for a span of {span:g} d. "
            "Widen it, or shorten the span."
        )
    return lags, float(exact)


def trapezium(psi: Array) -> Array:
    """Return Ψ with its ends halved, so that its sum times the step is its integral."""
    weighted = psi.copy()
    weighted[..., [0, -1]] /= 2
    return weighted


def centroid(lags: Array, psi: Array) -> float:
    """Return Ψ's mean lag, or NaN if there is no echo."""
    weights = trapezium(np.atleast_2d(psi).sum(axis=0))
    return float(np.average(lags, weights=weights)) if weights.any() else np.nan
