"""The options of a scan."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypedDict

import numpy as np

from pixonbayes._runtime.options import OptionTable, option, options_of
from pixonbayes._runtime.records import record
from pixonbayes.inference.settings import Settings, as_in_a_fit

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
