"""What is chosen differently for a light curve and for a series of spectra."""

from dataclasses import dataclass

from pixonbayes.data.light_curve import LightCurve
from pixonbayes.data.spectra import Spectra


@dataclass(frozen=True)
class Kind:
    """The default `likelihood`, and what a pixon costs, in χ², when pixon maps compete."""

    likelihood: str
    pixon_cost: float


KINDS: dict[type, Kind] = {
    # Akaike's cost of 2 would often pick a noisy answer.
    LightCurve: Kind(likelihood="exact", pixon_cost=7.0),
    # Most of a map's pixons are empty. The exact likelihood rejects too many of its proposals.
    Spectra: Kind(likelihood="linearised", pixon_cost=2.0),
}
