"""What a thin disc should show: its size, and the spectrum of its variable light."""

from collections.abc import Iterator, Mapping
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.special import gamma, zeta

from pixonbayes._runtime.arrays import Array
from pixonbayes._runtime.messages import Notice

# The radiative efficiency, and the lamp's heating of a ring over the ring's own.
EFFICIENCY, KAPPA = 0.1, 1.0
# hc / λkT at the mean radius of the response, which is what τ₀ measures. It is 3.36.
RESPONSE_WEIGHTED = float(gamma(5) * zeta(4) / (gamma(11 / 3) * zeta(8 / 3))) ** (3 / 4)
# The same at the mean radius of the steady light, as most papers take it. It is 2.49.
FLUX_WEIGHTED = float(gamma(4) * zeta(4) / (gamma(8 / 3) * zeta(8 / 3))) ** (3 / 4)
# A disc with f_ν ∝ ν^(1/3) has fluxes that go as these powers of the wavelength.
FLUX_INDICES = {"λ": -7 / 3, "ν": -1 / 3}
# Neighbouring bands' mean fluxes differ by this much more than a disc's only if their units do.
_WIDEST_JUMP = 30.0
# Curves whose means all agree to this share have been normalised.
_SAME_MEAN = 0.01


def predicted_lag(
    wavelength: float, mass: float, eddington_ratio: float, redshift: float, x: float
) -> float:
    """Return τ₀ in observed days, at an observed wavelength in Å (Fausnaugh et al. 2016).

    It is the radius at which hc / λkT = x, where T⁴ = (3 + κ) G M Ṁ / (8π σ r³).
    """
    from astropy import units
    from astropy.constants import G, c, h, k_B, m_p, sigma_sb, sigma_T

    gravity = G * mass * units.solMass
    rate = eddington_ratio * 4 * np.pi * gravity * m_p * c / sigma_T / (EFFICIENCY * c**2)
    temperature = h * c * (1 + redshift) / (x * k_B * wavelength * units.Angstrom)
    volume = (3 + KAPPA) * gravity * rate / (8 * np.pi * sigma_sb * temperature**4)
    return float((1 + redshift) * (volume.si ** (1 / 3) / c).to_value("d"))


class FluxFlux(NamedTuple):
    """Each band's mean flux in parts, of shape (..., band), and the disc's `power` of λ.

    Every band is extrapolated along its line against the reference, until the first has no flux.
    What the others then have left is `constant`, and is the least that the host can give.
    """

    variable: Array
    of_disc: Array
    constant: Array
    power: Array

    @classmethod
    def of(cls, wavelengths: Array, means: Array, response: Array, share: Array) -> "FluxFlux":
        """`response` and `share` have a last axis of bands, the reference among them."""
        variable = response * (means / response).min(axis=-1, keepdims=True)
        along = np.log(wavelengths) - np.log(wavelengths).mean()
        power = np.log(response * (1 - share)) @ along / (along @ along)
        return cls(variable, variable * (1 - share), means - variable, power)


def are_normalised(means: Array, spreads: Array) -> bool:
    """Whether the curves have lost their zero or their scale, and so hold no spectrum."""
    return bool((means < spreads / 2).any() or np.ptp(means) < _SAME_MEAN * means.max())


def mixed_units(
    wavelengths: Mapping[str, float], means: Mapping[str, float], units: Mapping[str, str]
) -> Iterator[Notice]:
    """Doubt the first pair of neighbouring bands whose fluxes are plainly not in one unit."""
    for blue, red in pairwise(sorted(wavelengths, key=wavelengths.__getitem__)):
        usual = (wavelengths[red] / wavelengths[blue]) ** -FLUX_INDICES["λ"]
        if len({units[blue], units[red]} - {""}) > 1:
            why = f"{blue} is in {units[blue]} and {red} in {units[red]}"
        elif abs(np.log(means[red] / means[blue])) > np.log(_WIDEST_JUMP * usual):
            why = f"the mean flux jumps from {means[blue]:.3g} ({blue}) to {means[red]:.3g} ({red})"
        else:
            continue
        yield Notice(
            "units-unclear",
            f"The bands are not in one unit: {why}. So there is no flux-flux analysis. The lags "
            "and the shares do not depend on the units.",
        )
        return
