"""The sentences of a paper's methods, each written only if it is true of the fits.

A new option that changes the model or the data needs its words here; a test sees to that.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from pixonbayes.features.correlate.iccf import THRESHOLD
from pixonbayes.features.fit.text import window
from pixonbayes.features.fit.values import FitValues
from pixonbayes.features.widths.profiles import RESAMPLINGS, Profiles
from pixonbayes.inference.diagnostics import Diagnostics
from pixonbayes.model.responses.gathered import Gathered
from pixonbayes.model.responses.shapes import FREE
from pixonbayes.output.quantities import rounded

_CONTINUA = {
    "drw": "as a damped random walk [@kelly2009], whose amplitude and timescale were held at their "
    "most probable values",
    "pixon": "as a damped random walk [@kelly2009] smoothed by Gaussian pixons",
    "fixed": "by the mean of a damped random walk [@kelly2009] through its data, with no "
    "uncertainty between its epochs",
}
_MAPS = {
    "pooled": "adapted to the data, by the shrink rule averaged over each pixon",
    "paper": "adapted to the data, by the shrink rule pixel by pixel",
    "uniform": "all alike and chosen from the data",
}
_SHAPES = {
    "delay": "a pure delay",
    "gaussian": "a Gaussian",
    "top-hat": "a top hat",
    "gamma": "a shifted gamma distribution",
    "two-gaussians": "the sum of two Gaussians",
    "trough": "a Gaussian less another",
}
_PRIORS = {
    "gathered": f"a hierarchical prior in which Ψ is a mixture of {Gathered().count} pixons, "
    "whose lags scatter about a common centre",
    "compact": "a Dirichlet prior that favours a compact response",
    "pixon": "a Dirichlet prior weighted by the density of pixons",
    "flat": "a flat Dirichlet prior",
}


def of_fits(fits: Sequence[FitValues], version: str, calibrated: Sequence[str]) -> list[str]:
    """Describe fits that share their options. `calibrated` names the curves that were."""
    stages = _model(fits, version), _data(fits, calibrated), _sampling(fits), _lags(fits)
    return [sentence for stage in stages for sentence in stage]


def cross_correlation(resampled: bool) -> str:
    errors = ", with errors from flux randomisation and random subset selection [@peterson1998]"
    return (
        "The cross-correlation was interpolated [@gaskell1987], and its lag is the "
        f"centroid above {THRESHOLD:g} of its peak [@peterson2004]{errors * resampled}."
    )


def of_chains(chains: Sequence[Diagnostics]) -> Iterator[str]:
    rhat, ess = np.max([one.max_rhat for one in chains]), np.min([one._least_ess for one in chains])
    state = "converged" if all(one.converged for one in chains) else "did not all converge"
    yield (
        f"The chains {state}: the largest rank-normalised R-hat is {rhat:.3f}, and the smallest "
        f"effective sample is {ess:.0f} [@vehtari2021]."
    )
    yield "We quote posterior medians, with central 68% intervals."


def of_epochs(span: Sequence[float] | None, binning: float | None) -> Iterator[str]:
    if span:
        yield "Only epochs from {:.10g} to {:.10g} were used.".format(*span)
    if binning:
        yield f"Each curve's epochs were averaged in bins of {binning:g} d."


def of_spectra(fit: FitValues, profiles: Profiles, redundancy: float) -> Iterator[str]:
    bins, given = fit._fitted.flux.shape[1], len(profiles.velocity)
    yield f"The map has {bins} bins of velocity{f', averaged from {given}' * (given != bins)}."
    if "nightly_error" in fit.best:
        yield "Each spectrum was allowed an error in its flux scale, which all its bins share."
    if redundancy > 1:
        yield f"The noise of neighbouring bins is correlated, so {redundancy:.2g} counted as one."
    less = "noise and nightly errors" if profiles.persistent else "noise"
    yield (
        f"We measured the dispersion and FWHM of the mean profile, and of the rms profile less its "
        f"{less}, with errors from {RESAMPLINGS} bootstrap resamplings of the spectra "
        "[@peterson2004]."
    )
    if profiles.resolution:
        yield f"An instrumental FWHM of {profiles.resolution:g} km s⁻¹ was taken off in quadrature."
    else:
        yield "They were not corrected for the instrument's resolution."


def of_mass(fit: FitValues) -> Iterator[str]:
    settings = fit.settings
    if not fit.virial_product:
        return
    width = "the dispersion of the rms profile"
    if settings.line_width:
        width = f"{rounded(*settings.line_width)} km s⁻¹"
    frame = "for z = 0" if settings.redshift is None else f"at z = {settings.redshift:g}"
    lag = f"the rest-frame centroid {frame}"
    yield f"The virial product is c τ ΔV² / G, where τ is {lag} and ΔV is {width}."
    if settings.virial_factor:
        value, error = settings.virial_factor
        held = ", drawn from a log-normal distribution with that median" * bool(fit.draws and error)
        yield f"The mass takes a virial factor of {rounded(value, error)}{held}."


def _pixons(fit: FitValues, version: str) -> Iterator[str]:
    settings, spectra = fit.settings, fit._fitted is not fit.line
    found = "velocity-delay map Ψ(v, τ)" if spectra else "transfer function Ψ(τ)"
    yield f"We recovered the {found} with pixonbayes {version}, by the pixon method [@li2021]."
    basis = f"the {settings.basis} basis"
    if len(fit.averaged_bases) > 1:
        basis = f"each of the bases {', '.join(fit.averaged_bases)} in turn"
    threshold = f", at a threshold of {settings.sensitivity:g}σ"
    yield f"Pixons had {basis}, and their sizes were {_MAPS[settings.map]}{threshold}."


def _shape(fit: FitValues, version: str) -> Iterator[str]:
    shape = fit.settings.shape
    words = _SHAPES.get(shape, f"our own function, {shape}")
    yield f"We fitted the transfer function Ψ(τ) with pixonbayes {version}, as {words}."
    if shape in _SHAPES:
        widths = ", and each width one that was uniform in its logarithm" * (shape != "delay")
        yield f"Each lag had a uniform prior over the window{widths}."


def _model(fits: Sequence[FitValues], version: str) -> Iterator[str]:
    first, settings = fits[0], fits[0].settings
    yield from _pixons(first, version) if settings.shape == FREE else _shape(first, version)
    yield window(fits)
    yield f"The continuum was modelled {_CONTINUA[settings.continuum_model]}."
    background = "a constant background"
    if settings.trend:
        background = f"a polynomial background of order {settings.trend}"
    drift = ", a slow drift of its own (a second damped random walk)," if first.drift else ""
    yield f"Besides the echo, the line had {background}{drift} and scatter beyond its errors."
    if any(one.error_correlation for one in fits):
        yield "At epochs that the two curves share, the correlation of their errors was fitted too."
    if settings.prompt:
        yield (
            "The line also held a fitted share of the continuum, with at most a short delay. That "
            "prompt light is no part of Ψ or of its lags, and the model with no echo has it too."
        )


def _data(fits: Sequence[FitValues], calibrated: Sequence[str]) -> Iterator[str]:
    settings = fits[0].settings
    shared = len({one.settings.time_range for one in fits}) == 1
    yield from of_epochs(settings.time_range if shared else None, settings.bin)
    if calibrated:
        yield (
            f"Each telescope's scale, offset and extra scatter in the "
            f"{' and the '.join(calibrated)} were fitted along with the echo [@li2014]."
        )
    if settings.robust:
        yield "Outliers were set aside, by a test on each point's leave-one-out residual."
        if len(fits) == 1:
            counts = [int(one.outlier.sum()) for one in (fits[0].continuum, fits[0]._fitted)]
            yield "They were {} of the continuum's points and {} of the line's.".format(*counts)


def _sampling(fits: Sequence[FitValues]) -> Iterator[str]:
    first, settings = fits[0], fits[0].settings
    if not first.draws:
        yield "We give the best fit alone, and did not sample the posterior."
        return
    sizes = "several fractions of those sizes"
    if settings.refine:
        sizes = f"{settings.refine:g} times those sizes"
    yield (
        "With the pixon map fixed, we sampled the posterior with emcee [@foremanmackey2013], using "
        f"pixons of {sizes} and {_PRIORS[str(settings.prior)]}."
        if settings.shape == FREE
        else "We found the posterior's modes by tempering, and sampled it with emcee "
        "[@foremanmackey2013]."
    )
    yield (
        "Its walkers were independent chains, and took the package's own move, of Gibbs and "
        "Metropolis steps, in place of emcee's stretch move."
    )
    if any(one.joint for one in fits):
        yield "The lines were sampled jointly, over one continuum."
    if settings.likelihood == "linearised":
        yield "The likelihood was linearised about the posterior mean."
    if len(first.averaged_bases) > 1:
        yield "The draws of the bases were mixed in proportion to their evidence."
    yield from of_chains([one.diagnostics for one in fits if one.diagnostics])


def _lags(fits: Sequence[FitValues]) -> Iterator[str]:
    first = fits[0]
    signed = "Ψ is signed, so we give the mean lag and the area of its two parts."
    yield signed if first._signed else "The lag is the centroid of Ψ."
    if cuts := first.settings.split:
        yield f"Each draw of Ψ was divided into parts at {', '.join(f'{k:g}' for k in cuts)} d."
    if first.ln_bayes_factor_echo is not None:
        summed = ", for the sum over velocity" * (first._fitted is not first.line)
        yield f"B is the Bayes factor for an echo against the line's own variation alone{summed}."
    if correlated := [one.cross_correlation for one in fits if one._iccf_centroid]:
        yield cross_correlation(len(correlated[0]["draws"]) > 1)
