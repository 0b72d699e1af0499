"""Simulated data with their truth, and the files that hold them."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from pixonbayes._runtime import folders, ownership
from pixonbayes._runtime.arrays import Array
from pixonbayes._runtime.calls import public_call
from pixonbayes._runtime.ownership import Owner, Replace
from pixonbayes.data.light_curve import LightCurve
from pixonbayes.data.spectra import Spectra
from pixonbayes.simulation.flaws import Telescope
from pixonbayes.simulation.responses import centroid, trapezium

_TRUTH = "truth.json"
# The true Ψ is written at about this many lags.
_LAGS_WRITTEN = 600

FileColumns = dict[str, Array]


@dataclass(frozen=True, eq=False)
class Simulation:
    """A continuum and its echo, with the truth.

    Attributes:
        line: A light curve, or spectra for a map.
        lags, psi: The true Ψ on a fine grid; for a map, of shape (n_bins, n_lags). It is the
            campaign's average if lags change, and the echo's alone in a broad band.
        drift: The line's own variation, with any sag, in the shape of `line.flux`. For the shape
            "none" it is the whole line, with its noise, less its mean.
        nightly_scales: The factor by which each line epoch's calibration is wrong.
        telescopes: For "continuum" and "line", the telescopes by label; none if there is one.
    """

    continuum: LightCurve
    line: LightCurve | Spectra
    lags: Array
    psi: Array
    drift: Array
    nightly_scales: Array
    telescopes: Mapping[str, Mapping[str, Telescope]]

    @property
    def truth(self) -> tuple[Array, Array]:
        """(lags, Ψ summed over any velocity bins), as `plot_bands` takes it."""
        return self.lags, np.atleast_2d(self.psi).sum(axis=0)

    @property
    def centroid(self) -> float:
        return centroid(self.lags, self.psi)

    @public_call
    def save(self, folder: str | PathLike[str], *, overwrite: bool = False) -> Path:
        """Write continuum.txt, line.txt or spectra.txt, truth.csv and truth.json."""
        name = "spectra" if isinstance(self.line, Spectra) else "line"
        return save_tables(
            folders.user_path(folder), self._tables(name, "truth"), self._numbers(), overwrite
        )

    def _tables(self, line_name: str, truth_name: str) -> dict[str, FileColumns]:
        every = max(1, len(self.lags) // _LAGS_WRITTEN)
        truth = {"lag": self.lags[::every], "psi": self.psi[..., ::every]}
        if isinstance(self.line, Spectra):
            truth = {"velocity": self.line.velocity[:, None]} | truth
        return {
            "continuum.txt": table_of(self.continuum),
            f"{line_name}.txt": table_of(self.line),
            f"{truth_name}.csv": truth,
        }

    def _numbers(self) -> dict[str, Any]:
        response = trapezium(self.truth[1]).sum() * (self.lags[1] - self.lags[0])
        numbers: dict[str, Any] = {
            "centroid": self.centroid if response else None,
            "response": float(response),
        }
        if self.telescopes["line"]:
            numbers["telescopes"] = {
                curve: {label: one._asdict() for label, one in telescopes.items()}
                for curve, telescopes in self.telescopes.items()
            }
        return numbers


@dataclass(frozen=True, eq=False)
class SimulationSet:
    """Several lines or bands over one continuum. `echoes` has each one's `Simulation`, by name."""

    echoes: Mapping[str, Simulation]

    @property
    def continuum(self) -> LightCurve:
        return next(iter(self.echoes.values())).continuum

    @property
    def lines(self) -> dict[str, LightCurve | Spectra]:
        """The lines by name, as `fit_many` takes them."""
        return {name: echo.line for name, echo in self.echoes.items()}

    @property
    def centroids(self) -> dict[str, float]:
        return {name: echo.centroid for name, echo in self.echoes.items()}

    @public_call
    def save(self, folder: str | PathLike[str], *, overwrite: bool = False) -> Path:
        """Write continuum.txt, NAME.txt and NAME-truth.csv for each line, and truth.json."""
        tables: dict[str, FileColumns] = {}
        for name, echo in self.echoes.items():
            tables |= echo._tables(name, f"{name}-truth")
        numbers = {name: echo._numbers() for name, echo in self.echoes.items()}
        return save_tables(folders.user_path(folder), tables, numbers, overwrite)


def table_of(series: LightCurve | Spectra) -> FileColumns:
    measured = {"flux": series.flux, "error": series.error}
    if isinstance(series, Spectra):
        return {"time": series.time[:, None], "velocity": series.velocity} | measured
    labels = {} if series.labels is None else {"telescope": series.labels}
    return {"time": series.time} | measured | labels


def save_tables(
    folder: Path, tables: dict[str, FileColumns], numbers: Any, overwrite: bool
) -> Path:
    allowed = Replace.OWN if overwrite else Replace.NOTHING
    with ownership.writing(folder, {folder: Owner("simulation")}, allowed, keep=True) as scratch:
        for name, table in tables.items():
            columns = [one.ravel() for one in np.broadcast_arrays(*table.values())]
            formats = ["%.13g" if one.dtype.kind == "f" else "%s" for one in columns]
            gap, mark = (",", "") if name.endswith(".csv") else (" ", "# ")
            rows = np.rec.fromarrays(columns)
            np.savetxt(scratch / name, rows, formats, gap, header=gap.join(table), comments=mark)
        (scratch / _TRUTH).write_text(json.dumps(numbers, indent=2) + "\n")
    return folder
