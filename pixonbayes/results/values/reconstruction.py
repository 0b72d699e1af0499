"""A light curve, or a series of spectra, beside its model."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from pixonbayes._plumbing.arrays import Array
from pixonbayes.data.reading import Reading


@dataclass(frozen=True, eq=False, repr=False)
class Reconstruction:
    """Data and model in the input's units. For spectra, fluxes have a last axis of bins.

    Attributes:
        name: The source of the data.
        time, flux, error: The data as fitted, of shape (n_epochs,). Masked errors are infinite.
        total_error: The errors with the best-fitting extra scatter added.
        predicted: The best fit at the epochs.
        outlier: True where a point lies too far from the rest to be noise.
        model_time, model: The best fit on an even grid.
        bands: On `model_time`: median, lower68, upper68, lower95 and upper95; empty unless sampled.
        drift, drift_bands: On `model_time`, the part of `model` that is the line's own drift, and
            its bands; None and empty if the model has none.
        prompt: On `model_time`, the part of `model` that is prompt light; None if it has none.
        labels: Each epoch's telescope; None if unknown.
        reading: Which columns and rows of the source were read; None for data given as a curve.
    """

    name: str
    time: Array
    flux: Array
    error: Array
    total_error: Array
    predicted: Array
    outlier: Array
    model_time: Array
    model: Array
    bands: Mapping[str, Array]
    drift_bands: Mapping[str, Array]
    drift: Array | None = None
    labels: Array | None = None
    reading: Reading | None = None
    prompt: Array | None = None

    @property
    def residuals(self) -> Array:
        """Data less best fit, in units of `total_error`; zero where masked."""
        return (self.flux - self.predicted) / self.total_error

    @property
    def _prompt_at_epochs(self) -> Array:
        """Zero if the model has no prompt light."""
        if self.prompt is None:
            return np.zeros(len(self.time))
        return np.interp(self.time, self.model_time, self.prompt)

    def __repr__(self) -> str:
        bins = f" of {self.flux.shape[1]} bins" if self.flux.ndim > 1 else ""
        bands = "with" if self.bands else "without"
        return f"<Reconstruction {self.name}: {len(self.time)} epochs{bins}, {bands} bands>"
