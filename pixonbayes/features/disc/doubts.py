"""Reasons to doubt a disc's size, each in plain words with a remedy."""

from collections.abc import Iterator, Mapping

import numpy as np
from scipy.integrate import trapezoid

from pixonbayes._runtime.arrays import Array
from pixonbayes._runtime.messages import Notice, listing
from pixonbayes.features.disc.result import DiscFit
from pixonbayes.inference.diagnostics import MAIN_RHAT
from pixonbayes.model.responses.disc import SLOW_LAGS, THIN_SLOPE
from pixonbayes.output.quantities import Interval, rounded
from pixonbayes.output.verdict import DECISIVE, not_converged

# The free form describes a band far better if it gains this much in ln L.
_MISFIT = 8.0
# A band's response is established if it is this many standard deviations above zero.
_CLEAR_RESPONSE = 3.0
# The window is too short if it loses this share of a band's response to the disc.
_MOST_LOST = 0.1
# The slow lag is piled at an end of its range if its median is within this factor of it.
_PILED = 1.25
# A slow echo could be the disc's own tail, if it is under this many times the disc's longest lag.
_APART = 1.25
# The data ask for another slope if under this share of the draws lie beyond 3/4.
_UNLIKELY = 0.05
# An edge beyond this share of its range is as good as none. The data prefer a nearer one if they
# lower the chance of such an edge.
_FAR_EDGE = 0.6


def of(fit: DiscFit, trials: Mapping[str, Mapping[str, Array]]) -> Iterator[Notice]:
    """`trials` holds the draws of any short chains in which the "slope" or "edge" was free."""
    wanted = fit.settings.effective_draws
    yield from not_converged(fit.diagnostics, f"{MAIN_RHAT} for τ₀", "Raise --max-steps.", wanted)
    for check in (_no_echo, _misfit, _window, _models):
        yield from check(fit)
    if trials:
        yield from _slope(trials["slope"])
        yield from _edge(trials["edge"], fit.lag)


def _no_echo(fit: DiscFit) -> Iterator[Notice]:
    # The whole response may be sure where the disc's part of it is not, or the other way round.
    both = np.array([whole := fit.draws["response"], whole * (1 - fit.draws["share"])])
    clear = (both.mean(axis=(1, 2)) > _CLEAR_RESPONSE * both.std(axis=(1, 2))).any(axis=0)
    if names := [name for name, one in zip(fit._echoing, clear, strict=True) if not one]:
        yield Notice(
            "no-echo",
            f"No response is established in {listing(names, 6)}. A band that does not "
            "echo the reference can distort τ₀: leave it out, or test it with pixonbayes fit.",
        )


def _misfit(fit: DiscFit) -> Iterator[Notice]:
    gains = {name: band.free_form_gain or 0 for name, band in fit.bands.items()}
    if worse := [f"{name} ({gain:.0f})" for name, gain in gains.items() if gain > _MISFIT]:
        yield Notice(
            "disc-misfit",
            f"A free Ψ beats the disc's model by this much in ln L: {listing(worse, 6)}."
            " The interval of τ₀ assumes that model, and may be too narrow. Look at the figure of "
            "the responses, and try --free-slope, or a fit without those bands.",
        )


def _window(fit: DiscFit) -> Iterator[Notice]:
    whole = fit.draws["response"] * (1 - fit.draws["share"])
    lost = np.median(1 - trapezoid(fit.draws["disc_psi"], fit.lags) / whole, axis=(0, 1)).max()
    shortest, longest = (share * fit.lags[-1] for share in SLOW_LAGS)
    slow_lag, found = fit.slow_lag.value, fit.ln_bayes_factor_slow > 0
    if lost > _MOST_LOST:
        why, way = f"It leaves out {lost:.0%} of the disc's response in one band", "longer"
    elif found and not shortest * _PILED < slow_lag < longest / _PILED:
        why = f"The slow echo's lag lies at an end of its range, {shortest:.3g} to {longest:.3g} d"
        way = "longer" if slow_lag > longest / _PILED else "shorter"
    else:
        return
    yield Notice("window-edge", f"τ₀ may hang on the window. {why}. Compare with {way} --lags.")


def _models(fit: DiscFit) -> Iterator[Notice]:
    alone, ln_b = fit.disc_alone_lag, fit.ln_bayes_factor_slow
    wavelengths = fit._shown.wavelengths
    longest = alone.value * (wavelengths.max() / wavelengths[0]) ** (1 / THIN_SLOPE)
    if ln_b > 0 and fit.slow_lag.value < _APART * longest:
        why = "That echo is no slower than the disc's own tail, and may be a disc of another form."
    elif abs(ln_b) < DECISIVE and fit.with_slow_lag.value < (alone.lower95 or 0):
        why = "The evidence does not choose between them."
    else:
        return
    yield Notice(
        "model-dependent",
        f"τ₀ hangs on the slow echo: it is {rounded(alone)} d without one, and "
        f"{rounded(fit.with_slow_lag)} d with one. {why} Quote both.",
    )


def _slope(free: Mapping[str, Array]) -> Iterator[Notice]:
    if not _UNLIKELY < (free["slope"] > THIN_SLOPE).mean() < 1 - _UNLIKELY:
        yield Notice(
            "model-dependent",
            "τ₀ hangs on the slope of the disc's temperature. Freed in a short chain, that goes "
            f"from 0.75 to about {np.median(free['slope']):.2f}, and τ₀ to about "
            f"{np.median(free['lag']):.2g} d. Fit again with --free-slope.",
        )


def _edge(free: Mapping[str, Array], held: Interval) -> Iterator[Notice]:
    preferred = (free["form"] > _FAR_EDGE).mean() < 1 - _FAR_EDGE
    if preferred and np.median(free["lag"]) > (held.upper68 or 0):
        yield Notice(
            "model-dependent",
            "τ₀ hangs on the disc's having no outer edge. The data prefer one, and in a short "
            f"chain it takes τ₀ to about {np.median(free['lag']):.2g} d. An edge shortens the lags "
            "of the reddest bands most: compare with a fit that leaves those out.",
        )
