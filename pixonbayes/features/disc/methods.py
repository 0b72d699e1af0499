"""What a disc's fit assumes, as notes to its tables and as the sentences of a paper's methods."""

from collections.abc import Iterator

from pixonbayes._runtime.arrays import Array
from pixonbayes.features.disc import theory
from pixonbayes.features.disc.settings import DiscSettings
from pixonbayes.features.fit.methods import of_chains, of_epochs
from pixonbayes.inference.diagnostics import Diagnostics

FLUX_FLUX = (
    "The fluxes and their index in wavelength need one unit, and a correction for extinction, "
    "which was not made here. A thin disc's index is −2.33 if they are per unit of wavelength, and "
    "−0.33 if per unit of frequency."
)
NO_FLUX_FLUX = "There is no flux-flux analysis, since the fluxes are normalised or in mixed units."


def window(lags: Array) -> str:
    step = lags[1] - lags[0]
    return f"Lags ran from {lags[0]:.4g} to {lags[-1]:.4g} d in steps of {step:.3g} d."


def assumed(settings: DiscSettings, source: str = "of Fausnaugh et al. (2016)") -> Iterator[str]:
    slope = "a free slope" if settings.free_slope else "a slope of 3/4"
    yield f"τ₀ is the mean delay of a disc with no edge, whose temperature has {slope}."
    if settings.mass:
        yield (
            f"Theory is the thin disc {source}, for {settings.mass:.3g} M☉ at "
            f"{settings.eddington_ratio:g} of the Eddington luminosity and z = "
            f"{settings.redshift or 0:g}, with an efficiency of {theory.EFFICIENCY:g} and kappa = "
            f"{theory.KAPPA:g}. It takes X = {theory.RESPONSE_WEIGHTED:.2f}, for the mean radius "
            "of the response. The ratio leaves out the errors of those values."
        )


def of_disc(settings: DiscSettings, lags: Array, found: Diagnostics, version: str) -> Iterator[str]:
    yield (
        f"We fitted all bands at once with pixonbayes {version}, as echoes of the reference band, "
        "which was modelled as a damped random walk [@kelly2009]."
    )
    yield (
        "Each band's response was that of an inclined disc of blackbody rings, relative to the "
        "reference's, with or without a share of one log-normal slow echo."
    )
    yield from assumed(settings, "[@fausnaugh2016]")
    yield window(lags)
    background = f"a polynomial of order {settings.trend}" if settings.trend else "a constant"
    drift = ", a slow drift of its own," * (settings.drift == "auto")
    yield f"Each band also had {background} as its background{drift} and scatter beyond its errors."
    if settings.shared_errors == "auto":
        yield "Where a band had the reference's epochs, their errors' correlation was sampled."
    yield from of_epochs(settings.time_range, settings.bin)
    if settings.calibrate:
        yield "Each telescope's scale, offset and extra scatter were fitted too [@li2014]."
    if settings.robust:
        yield "Outliers were set aside, by a test on each point's leave-one-out residual."
    yield (
        "We sampled each model with emcee [@foremanmackey2013], by the package's own move of Gibbs "
        "and Metropolis steps, found its evidence by bridge sampling, and averaged τ₀ by that."
    )
    yield from of_chains([found])
