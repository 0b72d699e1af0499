"""The true responses of a campaign, on one fine grid of lags."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pixonbayes._runtime.arrays import Array
from pixonbayes._runtime.messages import InputError
from pixonbayes._runtime.options import POSITIVE, Option
from pixonbayes.simulation.geometries import GEOMETRIES, centres, velocity_delay_map
from pixonbayes.simulation.shapes import NAMED_SHAPES, Shape, tabulated_shape

_NAMED_WINDOW = (0.0, 60.0)
# The fine grid's step in days, and the fewest steps across a response, unless that would make
# more points in time than the third.
_FINE_STEP, _FEWEST_STEPS, _MOST_FINE = 0.02, 600, 1_000_000
# A thin disc's temperature falls as radius^(−3/4).
_DISC_EXPONENT = 4 / 3
_MOST_LINES = 50
_LAG = Option("lag", float, within=(-1e4, 1e4))
_WAVELENGTH = Option("wavelength", float, within=POSITIVE)


@dataclass(frozen=True)
class Response:
    """Ψ(τ) = shape(τ / stretch) / |stretch| while τ / stretch is in `window`, and zero beyond.

    For a map, `velocity` holds the bins' centres, and Ψ has shape (n_bins, n_lags).
    """

    shape: Shape
    window: tuple[float, float]
    velocity: Array | None = None
    stretch: float = 1.0

    @classmethod
    def of(cls, shape: Any, bins: int) -> "Response":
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

    def narrowed(self, width: float) -> "Response":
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
        return Response(
            lambda lags: self.shape(middle + (lags - middle) / squeeze) / squeeze,
            (first, last),
            self.velocity,
        )

    def centred_on(self, centroids: Sequence[float]) -> list["Response"]:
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


def fine_lags(responses: Sequence[Response], span: float) -> tuple[Array, float]:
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
