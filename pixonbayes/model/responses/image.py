"""The free-form response: a pseudo-image x, smoothed by pixons."""

from abc import abstractmethod
from typing import Any, Protocol

import numpy as np

from pixonbayes._runtime.arrays import Array, rounded
from pixonbayes._runtime.compiled import inner
from pixonbayes.model.responses.pixons import Layers, PixonMap, entropy
from pixonbayes.model.responses.response import TOTAL_SPREAD, Response


@inner
def log_total_factor(total: Any, concentration: float, log_typical: float) -> Any:
    """Return what makes Π part^weight a Dirichlet shape times a log-normal `total`.

    That is a density over the parts' logarithms. `concentration` is the sum of the weights.
    """
    standard = (np.log(total) - log_typical) / TOTAL_SPREAD
    return -concentration * np.log(total) - standard * standard / 2


class PixonImage(Response):
    """The coordinates u give x, and with it ψ = K x. Each prior on x is a subclass."""

    pixons: Layers

    @abstractmethod
    def image(self, u: Array) -> Array:
        """Return x, with the layers' nodes end to end."""

    @abstractmethod
    def near(self, psi: Array) -> Array:
        """Return one u whose ψ resembles `psi`."""

    @abstractmethod
    def log_total(self, u: Array) -> Array:
        """Return ln of x's total over its typical one. Its prior is normal, of `TOTAL_SPREAD`."""

    @abstractmethod
    def rescaled(self, u: Array, step: Array) -> tuple[Array, Array]:
        """Multiply x by e^step. Also returns ln of the prior's part in a Metropolis ratio."""

    @abstractmethod
    def shifted(self, u: Array, steps: Array) -> tuple[Array, Array]:
        """Move x later by so many lag steps. Also returns the same part of the ratio."""

    def psi(self, u: Array) -> Array:
        return self.image(u) @ self.pixons.matrix.T

    def described(self, u: Array, psi_unit: float) -> dict[str, Array]:
        return {"pseudo_image": rounded(self.pixons.flattened(self.image(u)) * psi_unit, bits=24)}

    def entropy(self, psi: Array) -> Array:
        return entropy(psi, self.pixons.entropy_weight)


class Hyperparameters(Protocol):
    """The constants of a named prior."""

    def on(
        self, optimal: PixonMap, refine: float | None, best_fit: Array, cadence: float
    ) -> PixonImage:
        """Return the prior on layers of the `optimal` map, or on one at `refine` times its sizes.

        `best_fit` is ψ, and `cadence` the time between the line's visits.
        """
