"""A light curve, checked at the door."""

from dataclasses import KW_ONLY, dataclass

import numpy as np

from pixonbayes.arrays import Array, frozen
from pixonbayes.messages import Notice


@dataclass(frozen=True, eq=False)
class LightCurve:
    """Fluxes with 1σ errors at times in days, sorted by time."""

    time: Array
    flux: Array
    error: Array
    _: KW_ONLY
    name: str = "light curve"
    notices: tuple[Notice, ...] = ()

    def __post_init__(self) -> None:
        order = np.argsort(self.time, kind="stable")
        for field in ("time", "flux", "error"):
            object.__setattr__(self, field, frozen(np.asarray(getattr(self, field), float)[order]))

    def __len__(self) -> int:
        return len(self.time)

    def between(self, start: float, stop: float) -> "LightCurve":
        """Return the epochs from `start` to `stop`, both included."""
        keep = (self.time >= start) & (self.time <= stop)
        columns = self.time[keep], self.flux[keep], self.error[keep]
        return LightCurve(*columns, name=self.name, notices=self.notices)
