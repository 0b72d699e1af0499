"""A disc's law, lag = τ₀ ((λ / λ₀)^exponent − 1), fitted to each draw of a joint fit.

The fit is by least squares, weighted by the centroids' full covariance. The spread of the fitted
values is their uncertainty, provided that the law holds.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
from scipy.linalg import block_diag
from scipy.special import chdtrc

from pixonbayes._runtime.arrays import Array
from pixonbayes._runtime.messages import InputError, Notice
from pixonbayes._runtime.options import Option
from pixonbayes.output.quantities import Interval

# A thin disc's lags grow as wavelength to this power.
DISC_POWER = 4 / 3
# The values that a free exponent may take. Towards zero, τ₀ would grow without bound.
_EXPONENTS = np.linspace(0.1, 5, 981)
# The law is doubted if lags that obey it would fit as badly less often than this.
_UNLIKELY = 0.01
_JITTER = 1e-10
_WAVELENGTH = Option("wavelength", float, within=(1e-30, 1e30), unit="Angstrom")
# Neighbouring bands lie further apart than this factor only if their units differ, as nm and Å do.
_WIDEST_GAP = 7.0


def checked_wavelengths(wavelengths: Sequence[float] | None, labels: list[str]) -> dict[str, float]:
    """Return the wavelength of the "continuum", and then of each of the `labels`."""
    if wavelengths is None:
        return {}
    if len(wavelengths) != len(labels) + 1:
        raise InputError(
            f"wavelengths has {len(wavelengths)} values for {len(labels)} lines. Give "
            f"{len(labels) + 1}: the continuum's first, then each line's."
        )
    values = [_WAVELENGTH.checked("wavelengths", value) for value in wavelengths]
    return dict(zip(["continuum", *labels], values, strict=True))


def wavelength_doubts(wavelengths: Mapping[str, float]) -> Iterator[Notice]:
    """Doubt wavelengths that do not seem to be in one unit."""
    for short, long in pairwise(sorted(wavelengths, key=wavelengths.__getitem__)):
        if wavelengths[long] > _WIDEST_GAP * wavelengths[short]:
            yield Notice(
                "units-unclear",
                f"The wavelengths jump from {wavelengths[short]:g} ({short}) to "
                f"{wavelengths[long]:g} ({long}), and the disc's size depends on their ratio. "
                "Check that all are in one unit.",
            )


def disc_shape(ratio: Array, exponent: float | Array = DISC_POWER) -> Array:
    """Return the lag in units of τ₀, at `ratio` times the continuum's wavelength."""
    return ratio**exponent - 1


@dataclass(frozen=True)
class DiscLaw:
    """The law lag = τ₀ ((λ / λ_continuum)^exponent − 1), in days in the observed frame.

    Attributes:
        lag: τ₀ for a thin disc, whose exponent is 4/3.
        chi2, degrees_of_freedom: How well that law fits the mean centroids.
        free_lag, exponent: τ₀ and the exponent when that is left free from 0.1 to 5; None with
            fewer than two wavelengths besides the continuum's.
        rest_frame_lag: `lag` over 1 + z, which is τ₀ at the rest wavelength λ_continuum / (1 + z);
            None without a redshift.
    """

    lag: Interval
    chi2: float
    degrees_of_freedom: int
    free_lag: Interval | None
    exponent: Interval | None
    rest_frame_lag: Interval | None

    @classmethod
    def of(
        cls, ratio: Array, best: Array, groups: Sequence[Array], redshift: float | None = None
    ) -> "DiscLaw":
        """Fit the `best` centroids, and independent `groups` of draws of shape (line, draw)."""
        count = min(group.shape[1] for group in groups)
        covariance = block_diag(*map(np.cov, groups))
        # A chain that has hardly moved leaves it singular.
        root = np.linalg.cholesky(covariance + _JITTER * np.eye(len(covariance)))
        draws = np.vstack(
            [group[:, np.arange(count) * group.shape[1] // count] for group in groups]
        )
        lags = np.linalg.solve(root, np.column_stack([best, draws]))
        shapes = np.linalg.solve(
            root, disc_shape(ratio[:, None], np.append(DISC_POWER, _EXPONENTS))
        )
        norms = np.linalg.norm(shapes, axis=0)
        along = lags.T @ (shapes / norms)
        fixed = along[:, 0] / norms[0]
        misfit = lags[:, 1:].mean(axis=1) - fixed[1:].mean() * shapes[:, 0]
        free: Sequence[Interval | None] = None, None
        if len(set(ratio) - {1}) > 1:
            chosen = 1 + np.abs(along[:, 1:]).argmax(axis=1)
            scale = along[np.arange(len(along)), chosen] / norms[chosen]
            free = _interval(scale), _interval(_EXPONENTS[chosen - 1])
        rest = None if redshift is None else _interval(fixed / (1 + redshift))
        return cls(_interval(fixed), float(misfit @ misfit), len(ratio) - 1, free[0], free[1], rest)

    @property
    def _unbounded(self) -> bool:
        """Whether the exponent's 95% interval reaches an end of its range."""
        found = self.exponent
        return bool(found and {found.lower95, found.upper95} & {_EXPONENTS[0], _EXPONENTS[-1]})

    @property
    def warnings(self) -> list[Notice]:
        if not self.degrees_of_freedom or chdtrc(self.degrees_of_freedom, self.chi2) > _UNLIKELY:
            return []
        message = (
            f"The lags do not follow a thin disc's law: chi2 is {self.chi2:.1f} for "
            f"{self.degrees_of_freedom} degrees of freedom. The interval of its lag is too narrow. "
            "To leave a band out of the law, give --disc-without to report or plot."
        )
        return [Notice("disc-misfit", message)]

    def summary(self) -> dict[str, Any]:
        return {k: v.as_dict() if isinstance(v, Interval) else v for k, v in vars(self).items()}


def _interval(values: Array) -> Interval:
    """Return the interval of `values`, which hold the best fit and then the draws."""
    return Interval.of(values[0], values[None, 1:])
