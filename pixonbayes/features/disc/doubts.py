"""Reasons to doubt a disc's size, each in plain words with a remedy."""

from collections.abc import Iterator, Mapping

import numpy as np
from scipy.integrate import trapezoid

from pixonbayes._runtime.arrays import Array
from pixonbayes._runtime.messages import Notice, listing
from pixonbayes.features.disc.result import DiscFit
from pixonbayes.inference.diagnostics import MAIN_RHAT
from pixonbayes.model.responses.disc import SLOW_LAGS, THIN_SLOPE
from pixonbayes.output.quantities import rounded
from pixonbayes.output.verdict import DECISIVE, not_converged

# The free form describes a band far better if it gains this much in ln L.
_MISFIT = 5.0
# A band's response is established if it is this many standard deviations above zero.
_CLEAR_RESPONSE = 3.0
# The window is too short if it loses this share of a band's response to the disc.
_MOST_LOST = 0.1
# The slow lag is piled at an end of its range if its median is within this factor of it.
_PILED = 1.25
# A slow echo could be the disc's own tail, if it is under this many times the disc's longest lag.
_APART = 1.5
# The data ask for another slope if under this share of the draws lie beyond 3/4.
_UNLIKELY = 0.025


def of(fit: DiscFit, free_slope: Mapping[str, Array] | None) -> Iterator[Notice]:
    """`free_slope` holds the draws of a short chain in which the slope was free."""
    yield from not_converged(fit.diagnostics, f"{MAIN_RHAT} for τ₀", "Raise --max-steps.")
    for check in (_no_echo, _misfit, _window, _models):
        yield from check(fit)
    if free_slope:
        yield from _slope(fit, free_slope)


def _no_echo(fit: DiscFit) -> Iterator[Notice]:
    response = fit.draws["response"] * (1 - fit.draws["share"])
    clear = response.mean(axis=(0, 1)) > _CLEAR_RESPONSE * response.std(axis=(0, 1))
    if names := [name for name, one in zip(fit._echoing, clear, strict=True) if not one]:
        yield Notice(
            "no-echo",
            f"The disc's response is not established in {listing(names, 6)}. A band that does not "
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
    alone, slow = (fit.draws[f"{model}_lag"] for model in ("disc_alone", "with_slow"))
    if fit.ln_bayes_factor_slow < -DECISIVE or (slow > np.median(alone)).mean() > _UNLIKELY:
        return
    values = f"{rounded(fit.disc_alone_lag)} d alone, and {rounded(fit.with_slow_lag)} d with one"
    stretch = np.median(fit.draws["disc_lag"].max(axis=-1) / fit.draws["lag"]) + 1
    if fit.ln_bayes_factor_slow < DECISIVE:
        why = "The evidence does not choose between them, so quote both."
    elif fit.slow_lag.value < _APART * stretch * np.median(alone):
        why = (
            "That echo is no slower than the disc's own tail, so it may only make up for a disc of "
            "another form. Quote both."
        )
    else:
        return
    yield Notice("model-dependent", f"τ₀ hangs on the slow echo: it is {values}. {why}")


def _slope(fit: DiscFit, free: Mapping[str, Array]) -> Iterator[Notice]:
    steeper, lag = (free["slope"] > THIN_SLOPE).mean(), np.median(free["lag"])
    beyond = (fit.draws["lag"] > lag).mean()
    if min(steeper, 1 - steeper, beyond, 1 - beyond) < _UNLIKELY:
        yield Notice(
            "model-dependent",
            f"τ₀ hangs on the slope of the disc's temperature. Freed in a short chain, that goes "
            f"from 0.75 to about {np.median(free['slope']):.2f}, and τ₀ to about {lag:.2g} d. An "
            "outer edge does that too. Fit again with --free-slope.",
        )
