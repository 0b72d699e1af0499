"""A thin disc's response in several bands, against a reference band, with or without a slow echo.

Blackbody rings with T ∝ r^(−slope) are lit from the centre, and all change by the same small share
of their temperature. With x = hc / λkT, a ring's response and the delays around it are

    r dr · x eˣ / (eˣ − 1)²    and    r (1 + sin i cos φ) / c.

So every band's delays have one distribution, stretched to the mean τ₀ (λ / λ₀)^(1 / slope). The
reference band is an echo too. A band's *kernel* against it is the ratio of their Fourier
transforms, which has a spike at zero lag and depends on lag / τ₀ alone. Then

    ψ = amplitude · (kernel + odds · slow echo),    the slow share = odds / (1 + odds),

where the slow echo is one log-normal for all bands. Each part is held as its *excess*,
H(t) = E max(delay − t, 0). Second differences of H share each delay between the two nearest lags,
which keeps the total and the mean even of a disc far smaller than a step.
"""

from dataclasses import dataclass
from math import erfc, exp, log, sqrt
from typing import NamedTuple

import numpy as np

from pixonbayes._runtime.arrays import Array
from pixonbayes._runtime.compiled import compiled, inner
from pixonbayes.model.grid import Grid
from pixonbayes.model.responses import TOTAL_SPREAD, Response

THIN_SLOPE = 0.75
# A free slope is even in its logarithm, within this factor of a thin disc's.
SLOPE_FACTOR = 5 / 3
# The prior is even in cos i, down to this: the dusty torus hides a disc that is more inclined.
LEAST_COSINE = 0.5
# The slow echo's mean lag is even in its logarithm, between these shares of the longest lag.
SLOW_LAGS = (1 / 20, 1 / 2)
# Its standard deviation of ln(lag) is even between these.
_SLOW_WIDTHS = (0.2, 0.9)
# A typical band's ln odds is normal with this centre and spread. Each band scatters about it.
_TYPICAL_ODDS, _TYPICAL_SPREAD, _BAND_SPREAD = -2.0, 1.5, 0.7
# The kernels are tabulated at so many inclinations, free slopes and delays.
_INCLINATIONS, _SLOPES, _DELAYS = 5, 9, 4096
# The delays reach this many times the mean of the band or of the reference, whichever is longer.
_REACH = 30.0

# The columns of `Family.values`. Each band's amplitude follows them, and then each band's odds.
_LAG, _COSINE, _SLOPE, _SLOW_LAG, _SLOW_WIDTH, N_SHAPES = range(6)


class Family(NamedTuple):
    """All bands' responses, as functions of standard normal coordinates u.

    Attributes:
        excess: H of each kernel, of shape (band, slope, inclination, delay). Both H and the delay
            are in units of the longer of the band's mean delay and the reference's.
        ratios: Each band's λ / λ₀.
        lags: The grid's lags, with one more at either end.
        largest: The largest τ₀. Below it the prior is even in √τ₀, so no least value is needed.
        slow: Whether there is a slow echo.
    """

    excess: Array
    ratios: Array
    lags: Array
    largest: float
    slow: bool

    @classmethod
    def of(cls, ratios: Array, grid: Grid, *, free_slope: bool = False) -> "Family":
        """Return the disc alone. For the other model, replace `slow`."""
        powers = np.linspace(-1, 1, _SLOPES) if free_slope else np.zeros(1)
        excess = [
            [_excess(ratios, slope, one) for one in np.linspace(LEAST_COSINE, 1, _INCLINATIONS)]
            for slope in THIN_SLOPE * SLOPE_FACTOR**powers
        ]
        lags = grid.low + grid.step * np.arange(-1, grid.n_lags + 1)
        largest = grid.high / max(1.0, float(ratios.max())) ** (1 / THIN_SLOPE)
        return cls(np.moveaxis(np.array(excess), 2, 0).copy(), ratios, lags, largest, False)

    @property
    def free_slope(self) -> bool:
        return self.excess.shape[1] > 1

    @property
    def shapes(self) -> list[str]:
        """The first coordinates, which set the forms of the kernels and of the slow echo."""
        slow = ["slow_lag", "slow_width"] * self.slow
        return ["lag", "inclination", *["slope"] * self.free_slope, *slow]

    @property
    def names(self) -> list[str]:
        bands = range(len(self.ratios))
        odds = ["typical_odds", *(f"odds[{band}]" for band in bands)] * self.slow
        return [*self.shapes, *(f"amplitude[{band}]" for band in bands), *odds]

    @property
    def along_typical_odds(self) -> Array:
        """The direction in u that changes the typical odds, and leaves every band's own alone."""
        count = len(self.ratios)
        odds = np.append(_BAND_SPREAD, np.full(count, -_TYPICAL_SPREAD)) / _TYPICAL_SPREAD
        return np.append(np.zeros(len(self.shapes) + count), odds / sqrt(count))

    def evaluated(self, u: Array) -> tuple[Array, Array]:
        """Return the values and the parts, as `fill_values` and `fill_parts` do, for rows of u."""
        count, leading = len(self.ratios), u.shape[:-1]
        values = np.empty((*leading, N_SHAPES + 2 * count))
        parts = np.empty((*leading, count + 1, len(self.lags) - 2))
        rows = np.array(u, float, order="C").reshape(-1, u.shape[-1])
        _evaluate(self, rows, values.reshape(len(rows), -1), parts.reshape(-1, *parts.shape[-2:]))
        return values, parts

    def components(self, u: Array) -> tuple[Array, Array]:
        """Return the disc's and the slow echo's parts of ψ, each of shape (..., band, lag)."""
        values, parts = self.evaluated(u)
        amplitude, odds = np.split(values[..., N_SHAPES:, None], 2, axis=-2)
        return amplitude * parts[..., :-1, :], amplitude * odds * parts[..., -1:, :]

    def described(self, u: Array) -> dict[str, Array]:
        """Return the values by name, in days and degrees. The last four have an axis of bands."""
        values = self.evaluated(u)[0]
        lag, cosine, slope, slow_lag, slow_width = np.moveaxis(values[..., :N_SHAPES], -1, 0)
        amplitude, odds = np.split(values[..., N_SHAPES:], 2, axis=-1)
        share = odds / (1 + odds)
        disc_lag = lag[..., None] * (self.ratios ** (1 / slope[..., None]) - 1)
        return {
            "lag": lag,
            "inclination": np.degrees(np.arccos(cosine)),
            "slope": slope,
            "slow_lag": slow_lag,
            "slow_width": slow_width,
            "share": share,
            "response": amplitude * (1 + odds),
            "disc_lag": disc_lag,
            "total_lag": (1 - share) * disc_lag + share * slow_lag[..., None],
        }


@dataclass(frozen=True, eq=False)
class DiscResponse(Response):
    """One `band` of a family. All its bands have the same coordinates, so they are tied."""

    family: Family
    band: int

    @property
    def names(self) -> list[str]:
        return self.family.names

    def psi(self, u: Array) -> Array:
        band, count = self.band, len(self.family.ratios)
        own = slice(band, band + 1)
        alone = self.family._replace(excess=self.family.excess[own], ratios=self.family.ratios[own])
        first = len(alone.shapes)
        odds = [first + count, first + count + 1 + band] * alone.slow
        return np.add(*alone.components(u[..., [*range(first), first + band, *odds]]))[..., 0, :]

    def log_density(self, u: Array) -> Array:
        return -((u**2).sum(axis=-1) + u.shape[-1] * np.log(2 * np.pi)) / 2

    def draw(self, count: int, rng: np.random.Generator) -> tuple[Array, Array]:
        return rng.standard_normal((count, len(self.names))), np.zeros(count)

    def described(self, u: Array, psi_unit: float) -> dict[str, Array]:
        values = self.family.described(u)
        return {name: values[name] for name in self.family.shapes}


def _excess(ratios: Array, slope: float, cosine: float) -> Array:
    """Return H of each band's kernel, as `Family.excess` holds it."""
    x = np.geomspace(1e-5, 60, 3000)
    radius = x ** (1 / slope)
    # The rings are evenly spaced in ln r, which gives the second factor of r.
    weight = radius**2 * x / (2 * np.sinh(x / 2)) ** 2
    weight /= weight.sum()
    radius /= weight @ radius
    within = np.cumsum(weight) - weight / 2
    around = 1 + sqrt(1 - cosine**2) * np.cos(np.pi * (np.arange(24) + 0.5) / 24)
    delays = np.geomspace(1e-4, _REACH, 3000)
    earlier = np.interp(delays / around[:, None], radius, within).mean(axis=0)

    def transform(mean: Array) -> Array:
        # Each cell stands for its start. That shifts both bands alike, and leaves no zeros.
        edges = np.arange(1, _DELAYS + 1) * _REACH / _DELAYS
        return np.fft.rfft(np.diff(np.interp(edges / mean[:, None], delays, earlier), prepend=0))

    stretch = ratios ** (1 / slope)
    longer = np.maximum(stretch, 1)
    kernel = np.fft.irfft(transform(stretch / longer) / transform(1 / longer))
    # The transform is periodic, so ringing from just before zero would pass for a long delay.
    kernel[:, -_DELAYS // 8 :] = 0
    from_each_on = np.cumsum(kernel[:, ::-1], axis=1)
    return (np.cumsum(from_each_on, axis=1) - from_each_on)[:, ::-1] * _REACH / _DELAYS


@inner
def _below(z: float) -> float:
    """Return the share of a standard normal distribution that lies below z."""
    return erfc(-z / sqrt(2)) / 2


@inner
def fill_values(family: Family, u: Array, values: Array) -> None:
    """Turn one u into τ₀, cos i, the slope, the slow lag and width, the amplitudes and the odds."""
    count, at = len(family.ratios), 2
    values[_LAG] = family.largest * _below(u[0]) ** 2
    values[_COSINE] = LEAST_COSINE + (1 - LEAST_COSINE) * _below(u[1])
    values[_SLOPE], values[_SLOW_LAG], values[_SLOW_WIDTH] = THIN_SLOPE, 0.0, 0.0
    if family.excess.shape[1] > 1:
        values[_SLOPE] *= SLOPE_FACTOR ** (2 * _below(u[at]) - 1)
        at += 1
    if family.slow:
        (shortest, longest), (narrowest, widest) = SLOW_LAGS, _SLOW_WIDTHS
        values[_SLOW_LAG] = family.lags[-2] * shortest * (longest / shortest) ** _below(u[at])
        values[_SLOW_WIDTH] = narrowest + (widest - narrowest) * _below(u[at + 1])
        at += 2
    for band in range(count):
        values[N_SHAPES + band], odds = exp(TOTAL_SPREAD * u[at + band]), 0.0
        if family.slow:
            typical = _TYPICAL_ODDS + _TYPICAL_SPREAD * u[at + count]
            odds = exp(typical + _BAND_SPREAD * u[at + count + 1 + band])
        values[N_SHAPES + count + band] = odds


@inner
def _between(position: float, size: int) -> tuple[int, int, float]:
    """Return the two entries of a table about a `position` along it, and the second's weight."""
    first = max(0, min(int(position), size - 2))
    return first, min(first + 1, size - 1), position - first


@inner
def _kernel_excess(table: Array, slope: float, inclination: float, delay: float) -> float:
    """Interpolate one band's H, at these positions in its table. Before zero, H falls as −delay."""
    low, high, steeper = _between(slope, table.shape[0])
    edge_on, face_on, turned = _between(inclination, table.shape[1])
    position = min(max(delay, 0.0) * _DELAYS / _REACH, _DELAYS - 1.0)
    early, late, later = _between(position, _DELAYS)
    found = max(-delay, 0.0)
    for j, of_slope in ((low, 1 - steeper), (high, steeper)):
        if of_slope > 0:
            for k, of_turn in ((edge_on, 1 - turned), (face_on, turned)):
                along = (1 - later) * table[j, k, early] + later * table[j, k, late]
                found += of_slope * of_turn * along
    return found


@inner
def _slow_excess(mean: float, width: float, lag: float) -> float:
    """Return H of a log-normal distribution, whose ln(lag) has the standard deviation `width`."""
    if lag <= 0 or mean == 0:
        return max(mean - lag, 0.0)
    z = log(mean / lag) / width
    return mean * _below(z + width / 2) - lag * _below(z - width / 2)


@inner
def fill_parts(family: Family, values: Array, parts: Array) -> None:
    """Write each band's kernel, and last the slow echo, as ψ for a total of 1 over all delays."""
    count, lags, step = len(family.ratios), family.lags, family.lags[1] - family.lags[0]
    slope = (1 + log(values[_SLOPE] / THIN_SLOPE) / log(SLOPE_FACTOR)) / 2
    slope *= family.excess.shape[1] - 1
    inclination = (values[_COSINE] - LEAST_COSINE) / (1 - LEAST_COSINE) * (_INCLINATIONS - 1)
    for part in range(count + 1):
        before, last, unit = 0.0, 0.0, values[_LAG] + 1e-12 * step
        if part < count:
            unit *= max(1.0, family.ratios[part]) ** (1 / values[_SLOPE])
        for k in range(len(lags)):
            if part < count:
                now = unit * _kernel_excess(family.excess[part], slope, inclination, lags[k] / unit)
            else:
                now = _slow_excess(values[_SLOW_LAG], values[_SLOW_WIDTH], lags[k])
            if k > 1:
                parts[part, k - 2] = (before - 2 * last + now) / step
            before, last = last, now
        # The grid's first and last lags stand for half a step each.
        parts[part, 0] *= 2
        parts[part, -1] *= 2


@compiled
def _evaluate(family: Family, u: Array, values: Array, parts: Array) -> None:
    for row in range(len(u)):
        fill_values(family, u[row], values[row])
        fill_parts(family, values[row], parts[row])
