"""Lines on a real line's epochs and with its errors: an echo of a given continuum, or none."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import cho_factor, cho_solve
from scipy.optimize import minimize

from pixonbayes._runtime.arrays import Array
from pixonbayes.data.epochs import cadence
from pixonbayes.data.light_curve import LightCurve
from pixonbayes.simulation.flaws import Signal
from pixonbayes.simulation.responses import trapezium
from pixonbayes.simulation.variability import correlated, vary

# A line's variability is fitted to this many of its epochs at most, since the algebra is dense.
_MOST_EPOCHS = 300
# The smoothing is at most this share of the timescale. The covariance is symmetric in the two.
_SMOOTHEST = 0.95
# A mock line is made at this many times in each visit's interval, up to so many in all.
_PER_VISIT, _MOST_TIMES = 8, 20_000


@dataclass(frozen=True)
class Variability:
    """A damped random walk of timescale a, smoothed over b, with white `scatter` beyond the errors.

        covariance(Δt) = σ² (a exp(−|Δt| / a) − b exp(−|Δt| / b)) / (a − b)

    An echo is smoother than a plain walk, and a smooth line more easily passes for one.
    """

    timescale: float
    smoothing: float
    scatter: float

    @classmethod
    def of(cls, line: LightCurve) -> "Variability":
        """Return the most likely, with the mean integrated out and a no longer than the span."""
        some = np.sort(np.random.default_rng(0).permutation(len(line))[:_MOST_EPOCHS])
        unit, span, spacing = line.flux.std(), np.ptp(line.time), cadence(line.time)
        flux, noise = (line.flux[some] - line.flux.mean()) / unit, (line.error[some] / unit) ** 2
        apart = np.abs(line.time[some, None] - line.time[some])

        def deviance(logs: Array) -> float:
            sigma, a, share, scatter = np.exp(logs)
            shape = (np.exp(-apart / a) - share * np.exp(-apart / (share * a))) / (1 - share)
            factor = cho_factor(sigma**2 * shape + 100 + np.diag(noise + scatter**2))
            return flux @ cho_solve(factor, flux) + 2 * np.log(np.diag(factor[0])).sum()

        shortest = min(spacing, span / 10)
        bounds = np.log([(0.03, 10), (shortest, span), (1e-3, _SMOOTHEST), (1e-3, 2)])
        starts = ([1, span / 5, share, 0.1] for share in (0.01, 0.3))
        fits = (minimize(deviance, np.log(one), bounds=bounds, tol=1e-5) for one in starts)
        _, timescale, share, scatter = np.exp(min(fits, key=lambda one: one.fun).x)
        return cls(float(timescale), float(share * timescale), float(scatter * unit))

    def unrelated(
        self, line: LightCurve, rng: np.random.Generator, own: Array | float = 1.0
    ) -> LightCurve:
        """Return a line that varies so, and as far as `line` does, but echoes nothing.

        Only the share `own` of its noise's σ is drawn, if the caller has the rest to add.
        """
        span = np.ptp(line.time)
        step = max(cadence(line.time) / _PER_VISIT, span / _MOST_TIMES)
        fine = line.time[0] + step * np.arange(int(span / step) + 2)
        walk = vary("drw", len(fine), step, rng, timescale=self.timescale, smoothing=self.smoothing)
        error = np.hypot(line.error, self.scatter)
        signal = np.interp(line.time, fine, walk)
        signal *= true_spread(line.flux, error) / signal.std()
        return _observed(line, signal, own * error, rng)


def true_spread(flux: Array, error: Array) -> float:
    """Return the spread that noise does not account for, or a tenth of all of it at least."""
    return float(np.sqrt(max(flux.var() - np.mean(error**2), flux.var() / 100)))


@dataclass(frozen=True, eq=False, kw_only=True)
class MockEcho:
    """∫ Ψ(τ) continuum(t − τ) dτ, and a `drift` of (amplitude in flux, timescale in days)."""

    continuum: Signal
    lags: Array
    psi: Array
    drift: tuple[float, float]

    def observed(self, line: LightCurve, error: Array, rng: np.random.Generator) -> LightCurve:
        """Return it on the epochs of `line`, with noise of σ = `error`."""
        taps = trapezium(self.psi) * (self.lags[1] - self.lags[0])
        echo = self.continuum.stretched(line.time, self.lags, taps, np.ones(len(line)))
        amplitude, timescale = self.drift
        drift = correlated(rng.standard_normal(len(line)), np.exp(-np.diff(line.time) / timescale))
        return _observed(line, echo + amplitude * drift, error, rng)


def _observed(
    line: LightCurve, signal: Array, error: Array, rng: np.random.Generator
) -> LightCurve:
    flux = line.flux.mean() + rng.normal(signal - signal.mean(), error)
    return line._replace(flux=flux, name="simulated line", notices=(), reading=None)
