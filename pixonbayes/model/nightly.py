"""The error in each spectrum's flux calibration, which all of its bins share.

It adds size · z · (the bin's mean flux) to every bin, where z is standard normal and new at each
epoch. Taken for noise that averages down over the bins, it would pass for an echo so sharp that
the continuum could be bent to follow it.
"""

import numpy as np

from pixonbayes._runtime.arrays import Array
from pixonbayes.model.echo import Echo
from pixonbayes.model.noise import NoiseParameters, NoisePrior

# The prior on the size, a share of the flux, is even in the logarithm. Campaigns reach 1 to 3%.
SIZE = (0.001, 0.2)
_TYPICAL_SIZE = 0.02


class NightlyError:
    """White in time, with a knot for each epoch. Its values are shares of the mean flux."""

    priors: tuple[NoisePrior, ...] = (
        NoisePrior(
            "nightly",
            low=np.log(SIZE[0]),
            high=np.log(SIZE[1]),
            guess=np.log(_TYPICAL_SIZE),
            leeway=np.inf,
            resolution=0.2,
        ),
    )

    def __init__(self, echo: Echo) -> None:
        line = echo.line
        self.time, self.knot = line.time, np.arange(len(line.time))
        self.profile = np.broadcast_to(line.offset[:, None] / line.spread, line.flux.shape)

    def precision(self, parameters: NoiseParameters) -> tuple[Array, Array, Array]:
        log_precision, count = -2 * parameters.get("nightly"), len(self.time)
        diagonal = np.repeat(np.exp(log_precision)[:, None], count, axis=1)
        return diagonal, np.zeros((len(diagonal), count - 1)), count * log_precision

    def between_epochs(self, values: Array, time: Array) -> Array:
        """Return nothing: the error belongs to the spectra, and not to the line."""
        return np.zeros((*values.shape[:-1], len(self.profile), len(time)))

    def described(self, parameters: NoiseParameters, spread: float) -> dict[str, Array]:
        return {"nightly_error": np.exp(parameters.get("nightly"))}
