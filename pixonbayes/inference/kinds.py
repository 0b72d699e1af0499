"""What is chosen differently for a light curve and for a series of spectra."""

from collections.abc import Callable
from dataclasses import dataclass

from pixonbayes.data.light_curve import LightCurve
from pixonbayes.data.spectra import Spectra
from pixonbayes.model.echo import Echo
from pixonbayes.model.nightly import NightlyError
from pixonbayes.model.noise import Process


@dataclass(frozen=True)
class Kind:
    """Defaults for `likelihood` and `refine`, and a pixon's cost in χ² when maps compete.

    `shared_errors` are the processes that the option of that name adds to the noise.
    """

    likelihood: str
    refine: float | None
    pixon_cost: float
    shared_errors: tuple[Callable[[Echo], Process], ...] = ()


KINDS: dict[type, Kind] = {
    # Akaike's cost of 2 would often pick a noisy answer.
    LightCurve: Kind(likelihood="exact", refine=None, pixon_cost=7.0),
    # Most of a map's pixons are empty. The exact likelihood rejects too many of its proposals.
    Spectra: Kind(likelihood="linearised", refine=0.45, pixon_cost=2.0, shared_errors=(NightlyError,)),
}
