"""The options and the result of scanning one object."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from typing import Any, TypedDict, Unpack

import numpy as np
from scipy.special import logsumexp

from pixonbayes._runtime.arrays import Array
from pixonbayes._runtime.messages import Notice, ranked
from pixonbayes._runtime.options import OptionTable, option, options_of
from pixonbayes._runtime.records import added, record
from pixonbayes.features.fit.doubts import bearing_on_lag, low_overlap
from pixonbayes.features.fit.methods import of_epochs
from pixonbayes.features.fit.text import lag_table
from pixonbayes.features.survey import figures as plots
from pixonbayes.features.survey.doubts import MOST_UNSEEN
from pixonbayes.features.survey.likelihood import WIDTHS, Alone, Likelihood, alone, interval_of
from pixonbayes.features.survey.population import MARGIN
from pixonbayes.inference.settings import Settings, as_in_a_fit
from pixonbayes.output.figures import Figure
from pixonbayes.output.figures.sheet import About, Look
from pixonbayes.output.page import Content
from pixonbayes.output.quantities import Interval, Reported
from pixonbayes.output.result import Saved
from pixonbayes.output.verdict import cautions, echo_in_doubt, echo_verdict, ln_b, no_echo

_MEAN = (1e-300, np.inf)


@record("scan settings")
@dataclass(frozen=True, kw_only=True)
class ScanSettings(OptionTable):
    """The checked options of one scan."""

    time_range: tuple[float, float] | None = as_in_a_fit("time_range")
    bin: float | None = as_in_a_fit("bin")
    trend: int = as_in_a_fit("trend")
    drift: str = as_in_a_fit("drift")
    shared_errors: str = option(
        "auto", "errors that both curves share", str, choices=("auto", "none"),
        since=4, before="none",
    )  # fmt: skip
    robust: bool = option(True, "set outliers aside", bool)
    calibrate: bool = as_in_a_fit("calibrate")
    reference: str | None = as_in_a_fit("reference")
    redshift: float | None = as_in_a_fit("redshift")
    continuum_mean: float | None = option(
        None, "the quasar's own mean continuum flux (default: the curve's mean)", float, ("FLUX",),
        within=_MEAN,
    )  # fmt: skip
    line_mean: float | None = option(
        None, "the broad line's mean flux (default: the curve's mean)", float, ("FLUX",),
        within=_MEAN,
    )  # fmt: skip

    def __post_init__(self) -> None:
        super().__post_init__()
        self.of_a_fit()

    def of_a_fit(self) -> Settings:
        return Settings.among(vars(self))


class ScanOptions(TypedDict, total=False):
    """Every field of `ScanSettings`, as type checkers see it."""

    time_range: Sequence[float] | None
    bin: float | None
    trend: int
    drift: str
    shared_errors: str
    robust: bool
    calibrate: bool
    reference: str | None
    redshift: float | None
    continuum_mean: float | None
    line_mean: float | None


SCAN_OPTIONS = options_of(ScanSettings)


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
        """Return the mismatched table of this number, or for None the unrelated one, or zeros."""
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
            methods=[*scan_methods(asdict(self.settings), self._origin.version)],
        )

    def _sources(self) -> list[str]:
        return [self.name]

    def _figures(self) -> dict[str, str]:
        return {"scan": "The likelihood over lag and responsivity, against that of no echo."}

    def _about(self) -> About:
        return About(list(cautions(self.ln_bayes_factor_echo)), {}, self.settings.redshift)


def scan_methods(settings: Mapping[str, Any], version: str) -> Iterator[str]:
    """Yield the sentences of a paper's methods, given the fields of `ScanSettings`."""
    widths = ", ".join(f"{width:.2g}" for width in WIDTHS)
    yield (
        f"With pixonbayes {version} we computed the likelihood of the light curves over lag and "
        "responsivity, for log-normal responses of three widths. Their standard deviations over "
        f"their mean lags were {widths}."
    )
    yield "The continuum was modelled as a damped random walk [@kelly2009], and integrated out."
    trend = f"a polynomial background of order {settings['trend']}"
    drift = ", a slow drift of its own," * (settings["drift"] != "none")
    yield (
        f"Besides the echo, the line had {trend if settings['trend'] else 'a constant background'}"
        f"{drift} and scatter beyond its errors."
    )
    if settings.get("shared_errors") == "auto":
        yield "Where the curves had the same epochs, their errors were allowed to be correlated."
    yield from of_epochs(settings["time_range"], settings["bin"])
    if settings["calibrate"]:
        yield "Curves from several telescopes were intercalibrated [@li2014]."
    if settings["robust"]:
        yield "Outliers were set aside."
