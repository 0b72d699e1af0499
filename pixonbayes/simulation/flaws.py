"""What real data do, and a pure echo with honest errors does not."""

from dataclasses import dataclass

import numpy as np

from pixonbayes._plumbing.arrays import Array
from pixonbayes._plumbing.options import POSITIVE, check_fields, option
from pixonbayes.simulation.variability import walk_at

# The drift's timescale unless one is given, as a share of the line's span.
_DRIFT_MEMORY = 0.2
# How far an outlier lies, in its own errors.
_OUTLIER_SIZES = (4.0, 10.0)


@dataclass(frozen=True, kw_only=True)
class Flaws:
    """The flaws to simulate. All are off by default."""

    drift: float = option(
        0.0, "the line's own random walk, over its echo's spread", float, ("SHARE",), within=(0, 10)
    )
    drift_timescale: float | None = option(
        None, "damping time of the drift (default: a fifth of the span)", float, ("DAYS",),
        within=POSITIVE,
    )  # fmt: skip
    outliers: float = option(
        0.0, "chance that a flux is off by 4 to 10 errors", float, ("SHARE",), within=(0, 0.5)
    )

    def __post_init__(self) -> None:
        check_fields(self)

    def drift_of(self, time: Array, echo: Array, rng: np.random.Generator) -> Array:
        """Return the drift of `echo`, which has shape (n_epochs,) or (n_epochs, n_bins).

        The summed line drifts by a damped random walk with σ = drift × std(summed echo), which
        the bins share in proportion to their mean flux.
        """
        summed = echo.reshape(len(time), -1).sum(axis=1)
        timescale = self.drift_timescale or _DRIFT_MEMORY * np.ptp(time)
        walk = self.drift * summed.std() * walk_at(time, timescale, rng)
        return np.multiply.outer(walk, echo.mean(axis=0) / summed.mean())

    def outliers_of(self, error: Array, rng: np.random.Generator) -> Array:
        """Return what outliers add to fluxes with these errors: zero, for most."""
        struck = rng.random(error.shape) < self.outliers
        sizes = rng.choice([-1, 1], error.shape) * rng.uniform(*_OUTLIER_SIZES, error.shape)
        return struck * sizes * error
