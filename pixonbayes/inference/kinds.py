"""What is chosen differently for a light curve and for a series of spectra."""

from dataclasses import dataclass

from pixonbayes.data.light_curve import LightCurve
from pixonbayes.data.spectra import Spectra


@dataclass(frozen=True)
class Kind:
    """Defaults for `likelihood` and `refine`, and a pixon's cost in χ² when maps compete."""

    likelihood: str
    refine: float | None
    pixon_cost: float


KINDS: dict[type, Kind] = {
    # Akaike's cost of 2 would often pick a noisy answer.
    LightCurve: Kind(likelihood="exact", refine=None, pixon_cost=7.0),
    # Most of a map's pixons are empty. The exact likelihood rejects too many of its proposals.
    Spectra: Kind(likelihood="linearised", refine=0.45, pixon_cost=2.0),
}
