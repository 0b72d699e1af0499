"""Several fits that belong together: lines against one continuum, or seasons of one line."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from pixonbayes._plumbing.arrays import Array
from pixonbayes._plumbing.labels import listing
from pixonbayes._plumbing.messages import Notice, ranked
from pixonbayes.results import tables
from pixonbayes.results.result import Result
from pixonbayes.results.saved import Saved, draw

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# A thin disc's lags grow as wavelength to this power.
DISC_POWER = 4 / 3


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ResultSet(Saved, Mapping[str, Result]):
    """Maps each label to its `Result`.

    Attributes:
        fits: The results by label.
        lines: The line that each label belongs to.
        failures: The reason for each label that could not be fitted.
        wavelengths: The wavelength of the "continuum" and of each line, or nothing.
        by_season: Whether each line was fitted season by season.
    """

    fits: Mapping[str, Result]
    lines: Mapping[str, str]
    failures: Mapping[str, str]
    wavelengths: Mapping[str, float]
    by_season: bool

    def __getitem__(self, label: str) -> Result:
        return self.fits[label]

    def __iter__(self) -> Iterator[str]:
        return iter(self.fits)

    def __len__(self) -> int:
        return len(self.fits)

    @property
    def disc_lag(self) -> float | None:
        """τ₀ in days, from a weighted fit of centroid = τ₀ ((λ / λ_continuum)^(4/3) − 1)."""
        if not self.wavelengths:
            return None
        shape = self._disc_shape(np.array([self.wavelengths[self.lines[label]] for label in self]))
        lags = np.array([fit.lag["centroid"].value for fit in self.values()])
        spread = [fit.draws["centroid"].std() if fit.draws else 1.0 for fit in self.values()]
        return float(np.linalg.lstsq((shape / spread)[:, None], lags / spread, rcond=None)[0][0])

    @property
    def warnings(self) -> tuple[Notice, ...]:
        """Every member's warnings, each led by its label."""
        return ranked(_led_by([label], notice) for label, notice in self._labelled_warnings())

    def table(self) -> list[dict[str, Any]]:
        """Return one row for each fit, as lags.csv holds them."""
        return [{"name": label, **tables.row(fit.summary())} for label, fit in self.items()]

    def summary(self) -> dict[str, Any]:
        """Return what summary.json holds."""
        return {
            "fits": {label: fit.summary() for label, fit in self.items()},
            "failures": dict(self.failures),
            "wavelengths": dict(self.wavelengths),
            "disc_lag": self.disc_lag,
            "warnings": [notice.as_dict() for notice in self.warnings],
        }

    def plot_lag_by_time(self) -> "Figure":
        """Draw each fit's centroid against the time that it covers."""
        return draw("lag_by_time", self)

    def plot_lag_by_wavelength(self) -> "Figure":
        """Draw each centroid against wavelength, with the thin disc's law."""
        return draw("lag_by_wavelength", self)

    def __str__(self) -> str:
        return tables.describe_set(self)

    def __repr__(self) -> str:
        failed = f"; {len(self.failures)} failed" if self.failures else ""
        lags = [f"{label} {fit.lag['centroid'].value:.4g} d" for label, fit in self.items()]
        return f"<ResultSet of {len(self)} centroids: {listing(lags, 6)}{failed}>"

    def _labelled_warnings(self) -> list[tuple[str, Notice]]:
        failed = [(label, Notice("fit-failed", why)) for label, why in self.failures.items()]
        return failed + [(label, notice) for label, fit in self.items() for notice in fit.warnings]

    def _warnings_to_print(self) -> tuple[Notice, ...]:
        """Say once what several fits share, such as a fault of the continuum."""
        labels: dict[Notice, list[str]] = {}
        for label, notice in self._labelled_warnings():
            labels.setdefault(notice, []).append(label)
        return ranked(_led_by(shared, notice) for notice, shared in labels.items())

    def _disc_shape(self, wavelength: Array) -> Array:
        return (wavelength / self.wavelengths["continuum"]) ** DISC_POWER - 1

    def _parts(self) -> Mapping[str, Saved]:
        return self.fits

    def _tables(self) -> dict[str, Mapping[str, Any]]:
        return {"lags.csv": tables.columns(self.table())}

    def _figures(self) -> tuple[str, ...]:
        wanted = {"lag_by_time": self.by_season, "lag_by_wavelength": bool(self.wavelengths)}
        return tuple(name for name, drawn in wanted.items() if drawn)


def _led_by(labels: list[str], notice: Notice) -> Notice:
    return Notice(notice.code, f"{', '.join(labels)}: {notice.message}")
