"""The lag grid: defaults taken from the data, limits, and how well each lag is covered."""

import numpy as np

from pixonbayes._runtime.arrays import Array
from pixonbayes._runtime.messages import InputError
from pixonbayes.data.epochs import cadence
from pixonbayes.data.light_curve import LightCurve
from pixonbayes.model.grid import Grid

MIN_LAGS, MAX_LAGS = 4, 601
# Time steps × lags. The banded matrices of a fit this large take about 1 GB.
MAX_CELLS = 10_000_000

# Response reaches the window's end if over this last part it has this share of its peak height.
# A best fit often has a false bump there, so this share of it must also lie in the later half.
_END, _BRIGHT_END, _LATE_SHARE = 0.1, 0.3, 0.45
# The window then grows by at most and at least these factors, up to this share of the campaign.
_WIDENING, _LEAST_WIDENING, _LONGEST_SHARE = 1.5, 1.1, 1 / 2
_STEPS = (30, 60)


def widened(grid: Grid, psi: Array, line: LightCurve) -> tuple[float, float] | None:
    """Return a longer window if the best fit `psi` reaches this one's end and the data allow."""
    high = min(_WIDENING * grid.high, _LONGEST_SHARE * float(np.ptp(line.time)))
    end = psi[grid.lags >= grid.high - _END * (grid.high - grid.low)]
    late = psi[grid.lags >= (grid.low + grid.high) / 2].sum() > _LATE_SHARE * psi.sum()
    if not late or end.mean() < _BRIGHT_END * psi.max() or high < _LEAST_WIDENING * grid.high:
        return None
    return on_round_steps(grid.low, high, line)


def on_round_steps(low: float, high: float, line: LightCurve) -> tuple[float, float]:
    """Return the window with both ends moved down to a multiple of its default step."""
    step = default_step((low, high), line)
    return float(step * np.floor(low / step + 1e-6)), float(step * np.floor(high / step + 1e-6))


def default_step(window: tuple[float, float], line: LightCurve) -> float:
    """Return a round step near half the line's cadence that gives about 30 to 60 lags."""
    width = window[1] - window[0]
    wanted = width / np.clip(2 * width / cadence(line.time), *_STEPS)
    round_steps = np.array([1, 1.5, 2, 2.5, 4, 5, 8, 10]) * 10 ** np.floor(np.log10(wanted))
    return float(round_steps[np.abs(np.log(round_steps / wanted)).argmin()])


def count_lags(window: tuple[float, float], step: float, span: float) -> int:
    """Return the fewest even lags that span `window` in steps of at most `step`."""
    width = window[1] - window[0]
    count = np.ceil(width / step - 1e-6) + 1
    if not MIN_LAGS <= count <= MAX_LAGS:
        raise InputError(
            f"Lags {window[0]:g} to {window[1]:g} in steps of {step:g} make {count:,.0f} pixels; "
            f"the limits are {MIN_LAGS} and {MAX_LAGS}. Give a step from "
            f"{width / (MAX_LAGS - 1):.3g} to {width / (MIN_LAGS - 1):.3g}."
        )
    if (cells := count * (span + width) / step) > MAX_CELLS:
        raise InputError(
            f"A step of {step:g} d over {span:g} d of data makes a grid of {cells:,.0f} cells; the "
            f"limit is {MAX_CELLS:,}. Give a longer step, narrower lags or a time range."
        )
    return int(count)


def shares_seen(continuum: LightCurve, line: LightCurve, lags: Array) -> Array:
    """Return, for each lag, the share of line epochs with a continuum epoch near that far back."""
    near = max(2.5 * cadence(continuum.time), lags[1] - lags[0])

    def share(lag: float) -> float:
        first, last = np.searchsorted(
            continuum.time, [line.time - lag - near, line.time - lag + near]
        )
        return float((last > first).mean())

    return np.array([share(lag) for lag in lags])


def overlap(continuum: LightCurve, line: LightCurve, lags: Array) -> Array:
    """Return `shares_seen`, or refuse curves for which it is zero at every lag."""
    shares = shares_seen(continuum, line, lags)
    if not shares.any():
        raise InputError(
            f"At lags {lags[0]:g} to {lags[-1]:g} d, no epoch of {line.name} echoes a time at "
            f"which {continuum.name} was observed. Give shorter lags."
        )
    return shares
