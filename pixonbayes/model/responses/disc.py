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
which keeps the total and the mean even of a disc far smaller than a step. It also blurs, which
would make such a disc up to a fifth too small. So delays within the first step are shared among
four lags, as in cubic interpolation, and the grid must start one step before zero.
"""

from dataclasses import dataclass
from math import erfc, exp, log, sqrt
from typing import Any, NamedTuple

import numpy as np

from pixonbayes._runtime.arrays import Array
from pixonbayes._runtime.compiled import compiled, inner
from pixonbayes.model.grid import Grid
from pixonbayes.model.responses import TOTAL_SPREAD, Response

THIN_SLOPE = 0.75
# A free slope is even in its logarithm, within this factor of a thin disc's.
SLOPE_FACTOR = 5 / 3
# A free outer edge is even in its logarithm, between these multiples of the longest mean delay.
EDGES = (0.75, 8.0)
# The prior is even in cos i, down to this: the dusty torus hides a disc that is over 60° inclined.
LEAST_COSINE = 0.5
# The slow echo's mean lag is even in its logarithm, between these shares of the longest lag.
SLOW_LAGS = (1 / 20, 1 / 2)
# Its standard deviation of ln(lag) is even between these.
_SLOW_WIDTHS = (0.2, 0.9)
# A typical band's ln odds is normal with this centre and spread. Each band scatters about it.
_TYPICAL_ODDS, _TYPICAL_SPREAD, _BAND_SPREAD = -2.0, 1.5, 0.7
# The kernels are tabulated at so many inclinations, values of a free slope or edge, and delays.
_INCLINATIONS, _FORMS, _DELAYS = 5, 9, 4096
# The delays reach this many times the mean of the band or of the reference, whichever is longer.
_REACH = 30.0
# The first step is split into this many parts, to find its delays for cubic interpolation.
_SPLIT = 4

# The first of the values that u stands for. Each band's amplitude follows, then each one's odds.
# The form goes from 0 to 1 across the range of a free slope or edge.
_LAG, _COSINE, _FORM, _SLOPE, _SLOW_LAG, _SLOW_WIDTH, N_SHAPES = range(7)


class Family(NamedTuple):
    """All bands' responses, as functions of standard normal coordinates u.

    Attributes:
        excess: H of each kernel, of shape (band, form, inclination, delay). Both H and the delay
            are in units of τ₀, times (λ / λ₀)^(1 / slope) if the band is the redder.
        ratios: Each band's λ / λ₀.
        slope_factor: How far the slope may lie from a thin disc's.
        step, n_lags: Those of the grid.
        largest: The largest τ₀. Below it the prior is even in √τ₀, so no least value is needed.
        slow: Whether there is a slow echo.
        cubic: Turn it off to show ψ as a distribution, with nothing before zero.
    """

    excess: Array
    ratios: Array
    slope_factor: float
    step: float
    n_lags: int
    largest: float
    slow: bool = False
    cubic: bool = True

    @classmethod
    def of(cls, ratios: Array, grid: Grid, free: str = "") -> "Family":
        """Return the disc alone, with its "slope" or its outer "edge" `free`, or neither."""
        factor, forms = SLOPE_FACTOR if free == "slope" else 1.0, _FORMS if free else 1
        slopes = THIN_SLOPE * factor ** np.linspace(-1, 1, forms)
        longest = max(1.0, float(ratios.max())) ** (1 / THIN_SLOPE)
        edges = longest * np.geomspace(*EDGES, forms) if free == "edge" else [np.inf] * forms
        excess = np.empty((len(ratios), forms, _INCLINATIONS, _DELAYS))
        for j, k in np.ndindex(forms, _INCLINATIONS):
            cosine = np.linspace(LEAST_COSINE, 1, _INCLINATIONS)[k]
            excess[:, j, k] = _excess(ratios, float(slopes[j]), float(edges[j]), float(cosine))
        return cls(excess, ratios, factor, grid.step, grid.n_lags, grid.high / longest)

    @property
    def shapes(self) -> list[str]:
        """The first coordinates, which set the forms of the kernels and of the slow echo."""
        free = ["form"] * (self.excess.shape[1] > 1)
        return ["lag", "inclination", *free, *["slow_lag", "slow_width"] * self.slow]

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
        parts = np.empty((*leading, count + 1, self.n_lags))
        rows = np.array(u, float, order="C").reshape(-1, u.shape[-1])
        _evaluate(self, rows, values.reshape(len(rows), -1), parts.reshape(-1, *parts.shape[-2:]))
        return values, parts

    def components(self, u: Array) -> tuple[Array, Array]:
        """Return the disc's and the slow echo's parts of ψ, each of shape (..., band, lag)."""
        values, parts = self.evaluated(u)
        amplitude, odds = np.split(values[..., N_SHAPES:, None], 2, axis=-2)
        return amplitude * parts[..., :-1, :], amplitude * odds * parts[..., -1:, :]

    def described(self, u: Array) -> dict[str, Array]:
        """Return the values by name, in days and degrees. The last four have an axis of bands.

        The bands' lags are those of a disc with no edge.
        """
        values = self.evaluated(u)[0]
        lag, cosine, form, slope, slow_lag, slow_width = np.moveaxis(values, -1, 0)[:N_SHAPES]
        amplitude, odds = np.split(values[..., N_SHAPES:], 2, axis=-1)
        share = odds / (1 + odds)
        disc_lag = lag[..., None] * (self.ratios ** (1 / slope[..., None]) - 1)
        return {
            "lag": lag,
            "inclination": np.degrees(np.arccos(cosine)),
            "form": form,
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

    def draw(self, count: int, rng: np.random.Generator) -> tuple[Array, Array]:
        return rng.standard_normal((count, len(self.names))), np.zeros(count)

    def described(self, u: Array, psi_unit: float) -> dict[str, Array]:
        values = self.family.described(u)
        return {name: values[name] for name in self.family.shapes}


def _excess(ratios: Array, slope: float, edge: float, cosine: float) -> Array:
    """Return H of each band's kernel, as `Family.excess` holds it.

    Radii, and the outer `edge`, are in units of the mean that the reference has with no edge.
    """
    x = np.geomspace(1e-5, 60, 3000)
    radius = x ** (1 / slope)
    # The rings are evenly spaced in ln r, which gives the second factor of r.
    weight = radius**2 * x / (2 * np.sinh(x / 2)) ** 2
    radius *= weight.sum() / (weight @ radius)
    within = np.cumsum(weight) - weight / 2
    around = 1 + sqrt(1 - cosine**2) * np.cos(np.pi * (np.arange(16) + 0.5) / 16)
    lag = np.average(radius, weights=weight * (radius < edge))

    def transform(stretch: float, unit: float) -> Array:
        # Each cell stands for its start. That shifts both bands alike, and leaves no zeros.
        ends = np.arange(1, _DELAYS + 1) * _REACH / _DELAYS * unit * lag
        rings = np.minimum(ends / around[:, None], edge) / stretch
        earlier = np.interp(rings, radius, within).mean(axis=0)
        return np.fft.rfft(np.diff(earlier / earlier[-1], prepend=0))

    stretches = ratios ** (1 / slope)
    quotients = [transform(one, max(one, 1)) / transform(1, max(one, 1)) for one in stretches]
    kernel = np.fft.irfft(quotients)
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
    """Turn one u into the values that it stands for."""
    count, at = len(family.ratios), 2
    values[_LAG] = family.largest * _below(u[0]) ** 2
    values[_COSINE] = LEAST_COSINE + (1 - LEAST_COSINE) * _below(u[1])
    values[_FORM], values[_SLOW_LAG], values[_SLOW_WIDTH] = 0.0, 0.0, 0.0
    if family.excess.shape[1] > 1:
        values[_FORM] = _below(u[at])
        at += 1
    values[_SLOPE] = THIN_SLOPE * family.slope_factor ** (2 * values[_FORM] - 1)
    if family.slow:
        (shortest, longest), (narrowest, widest) = SLOW_LAGS, _SLOW_WIDTHS
        high = family.step * (family.n_lags - 2)
        values[_SLOW_LAG] = high * shortest * (longest / shortest) ** _below(u[at])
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
def _kernel_excess(table: Array, form: float, inclination: float, delay: float) -> float:
    """Interpolate one band's H, at these positions in its table."""
    low, high, higher = _between(form, table.shape[0])
    edge_on, face_on, turned = _between(inclination, table.shape[1])
    position = min(delay * _DELAYS / _REACH, _DELAYS - 1.0)
    early, late, later = _between(position, _DELAYS)
    found = 0.0
    for j, of_form in ((low, 1 - higher), (high, higher)):
        if of_form > 0:
            for k, of_turn in ((edge_on, 1 - turned), (face_on, turned)):
                along = (1 - later) * table[j, k, early] + later * table[j, k, late]
                found += of_form * of_turn * along
    return found


@inner
def _slow_excess(mean: float, width: float, lag: float) -> float:
    """Return H of a log-normal distribution, whose ln(lag) has the standard deviation `width`."""
    if lag <= 0 or mean == 0:
        return mean
    z = log(mean / lag) / width
    return mean * _below(z + width / 2) - lag * _below(z - width / 2)


@inner
def _part_excess(family: Family, values: Array, part: int, place: Any, lag: float) -> float:
    """Return H of a band's kernel, at its `place` in the table; or last, of the slow echo."""
    if part == len(family.ratios):
        return _slow_excess(values[_SLOW_LAG], values[_SLOW_WIDTH], lag)
    form, inclination, unit = place
    return unit * _kernel_excess(family.excess[part], form, inclination, lag / unit)


@inner
def fill_parts(family: Family, values: Array, parts: Array) -> None:
    """Write each band's kernel, and last the slow echo, as ψ for a total of 1 over all delays."""
    count, step = len(family.ratios), family.step
    form = values[_FORM] * (family.excess.shape[1] - 1)
    inclination = (values[_COSINE] - LEAST_COSINE) / (1 - LEAST_COSINE) * (_INCLINATIONS - 1)
    for part in range(count + 1):
        stretch = max(1.0, family.ratios[min(part, count - 1)]) ** (1 / values[_SLOPE])
        place, psi = (form, inclination, stretch * values[_LAG] + 1e-12 * step), parts[part]
        at_zero = _part_excess(family, values, part, place, 0.0)
        before, last, psi[0] = at_zero + step, at_zero, 0.0
        for k in range(1, len(psi)):
            now = _part_excess(family, values, part, place, k * step)
            psi[k], before, last = (before - 2 * last + now) / step, last, now
        before, last = at_zero, _part_excess(family, values, part, place, step / _SPLIT)
        for k in range(1, _SPLIT * family.cubic):
            now, f = _part_excess(family, values, part, place, (k + 1) * step / _SPLIT), k / _SPLIT
            blur = (before - 2 * last + now) * _SPLIT / step * f * (1 - f) / 6
            for j, weight in enumerate((f - 2, 3 - 3 * f, 3 * f, -1 - f)):
                psi[j] += blur * weight
            before, last = last, now
        # The grid's first lag stands for half a step.
        psi[0] *= 2


@compiled
def _evaluate(family: Family, u: Array, values: Array, parts: Array) -> None:
    for row in range(len(u)):
        fill_values(family, u[row], values[row])
        fill_parts(family, values[row], parts[row])
