"""The result of scanning one object."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from typing import Any, Unpack

import numpy as np
from scipy.special import logsumexp

from pixonbayes._runtime.arrays import Array
from pixonbayes._runtime.messages import Notice, ranked
from pixonbayes._runtime.records import added, record
from pixonbayes.features.fit.doubts import bearing_on_lag, low_overlap
from pixonbayes.features.fit.text import lag_table
from pixonbayes.features.survey import figures as plots
from pixonbayes.features.survey import methods as survey
from pixonbayes.features.survey.doubts import MOST_UNSEEN
from pixonbayes.features.survey.likelihood import Alone, Likelihood, alone, interval_of
from pixonbayes.features.survey.population import MARGIN
from pixonbayes.features.survey.settings import ScanSettings
from pixonbayes.output.figures import Figure
from pixonbayes.output.figures.sheet import About, Look
from pixonbayes.output.page import Content
from pixonbayes.output.quantities import Interval, Reported
from pixonbayes.output.result import Saved
from pixonbayes.output.verdict import cautions, echo_in_doubt, echo_verdict, ln_b, no_echo

# A lag counts as wholly unseen below the first overlap, and as wholly seen above the second.
_OVERLAPS = (0.5, 0.8)


def unseen(overlap: Array) -> Array:
    """Return how far each lag rests on a continuum that was not observed, from 0 to 1."""
    return np.interp(overlap, _OVERLAPS, (1, 0))


@record("scan")
@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Scan(Saved):
    """One object's likelihood over lag and responsivity. Lags are in days, in the observed frame.

    Attributes:
        name: The line's name.
        overlap: At each lag, the share of the line's epochs that echo an observed continuum.
        mismatched: Within a survey, coarse tables of other objects' lines against this continuum.
        unrelated: A coarse table of this line against a like continuum that nobody saw, if needed.
        smoothness: What the line gains in ln Z by varying as smoothly as such an unseen echo.
        error_correlation: Where the curves have the same epochs, that of their errors.
        settings: The options used.
    """

    name: str
    likelihood: Likelihood
    overlap: Array
    mismatched: Array
    unrelated: Array | None
    settings: ScanSettings
    notices: tuple[Notice, ...]
    smoothness: float = added(4, 0.0)
    error_correlation: Interval | None = added(4, None)

    @property
    def lags(self) -> Array:
        return 10**self.likelihood.log_lags

    @property
    def responsivities(self) -> Array:
        return 10**self.likelihood.log_responsivities

    @property
    def ln_likelihood(self) -> Array:
        """ln L less that of no echo, of shape (n_lags, n_responsivities).

        L is the mean over three widths of the response.
        """
        return self.likelihood.over_widths()

    @property
    def lag(self) -> Interval:
        """The response's mean lag if there is an echo, under a prior even in its logarithm."""
        return interval_of(self._alone.lag)

    @property
    def responsivity(self) -> Interval:
        return interval_of(self._alone.responsivity)

    @property
    def ln_bayes_factor_echo(self) -> float:
        """ln B for an echo against none.

        Any smooth line passes for the echo of a continuum that was not observed. So at lags where
        much of it was not, the line's `smoothness` counts as no evidence.
        """
        by_lag = self._alone.by_lag - self.smoothness * unseen(self.overlap)
        return float(logsumexp(by_lag) - np.log(len(by_lag)))

    @property
    def warnings(self) -> tuple[Notice, ...]:
        lag, lower, upper = self._alone.lag.quantiles([0.5, 0.16, 0.84])
        notices = bearing_on_lag(lag, (upper - lower) / 2, self.notices)
        notices += no_echo(self.ln_bayes_factor_echo)
        logs, probability = self._alone.lag
        outside = probability[(logs < logs[0] + MARGIN) | (logs > logs[-1] - MARGIN)].sum()
        if echo_in_doubt(self.ln_bayes_factor_echo):
            return ranked(notices)
        notices += low_overlap(self.overlap, probability)
        if outside > MOST_UNSEEN:
            message = "The lag may be too short for the cadence, or too long for the campaign."
            notices.append(Notice("window-edge", f"{message} Quote it as a limit."))
        return ranked(notices)

    def summary(self) -> dict[str, Any]:
        """Return what summary.json holds."""
        return {"line": self.name, "settings": asdict(self.settings)} | super().summary()

    def plot_scan(self, **look: Unpack[Look]) -> Figure:
        """Draw the likelihood, and the lags at which gaps hide the continuum and aliases arise."""
        sheet = self._sheet(look)
        axes = self.lags / sheet.stretch, self.responsivities
        return plots.scan(sheet, *axes, self.ln_likelihood, self._alone.by_lag, self.overlap)

    def __repr__(self) -> str:
        return f"<Scan {self.name}: ln B {ln_b(self.ln_bayes_factor_echo)}>"

    @cached_property
    def _alone(self) -> Alone:
        return alone(self.likelihood)

    def _control(self, mismatch: int | None) -> Likelihood:
        """Return that mismatched table, or else the unrelated one. A missing table is flat."""
        values = (
            self.unrelated if mismatch is None else dict(enumerate(self.mismatched)).get(mismatch)
        )
        flat = np.zeros_like(self.likelihood.cells)
        return Likelihood(self.likelihood.first, 1, flat if values is None else values)

    def _tables(self) -> dict[str, Mapping[str, Any]]:
        columns = {"lag": self.lags, "ln_likelihood": self._alone.by_lag, "overlap": self.overlap}
        return {"scan.csv": columns}

    def _quantities(self) -> list[Reported]:
        return [
            Reported.lag("lag", "Lag, if it echoes", self.lag),
            Reported("responsivity", "Responsivity", self.responsivity),
            Reported("error_correlation", "Error correlation", self.error_correlation),
            ln_b(self.ln_bayes_factor_echo),
        ]

    def _content(self) -> Content:
        return replace(
            super()._content(),
            title=f"A scan of {self.name}",
            verdict=[echo_verdict(self.ln_bayes_factor_echo)],
            tables={"lags": lag_table(self.name, [self._row()])},
            methods=[*survey.of_scans(asdict(self.settings), self._origin.version)],
        )

    def _sources(self) -> list[str]:
        return [self.name]

    def _figures(self) -> dict[str, str]:
        return {"scan": "The likelihood over lag and responsivity, against that of no echo."}

    def _about(self) -> About:
        return About(list(cautions(self.ln_bayes_factor_echo)), {}, self.settings.redshift)
