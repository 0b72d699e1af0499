"""The options of a disc's fit."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypedDict

from pixonbayes._runtime.messages import InputError
from pixonbayes._runtime.options import OptionTable, option
from pixonbayes._runtime.records import record
from pixonbayes.inference.settings import Settings, as_in_a_fit


@record("disc settings")
@dataclass(frozen=True, kw_only=True)
class DiscSettings(OptionTable):
    """The checked options of one fit of a disc. In a result, the window and step are filled in."""

    redshift: float | None = as_in_a_fit("redshift")
    mass: float | None = option(
        None, "the black hole's mass in suns, for the size that theory predicts", float, ("M",),
        within=(1e3, 1e12), unit="solMass",
    )  # fmt: skip
    eddington_ratio: float | None = option(
        None, "its L / L_Edd, for the same", float, ("R",), within=(1e-6, 1e3)
    )
    free_slope: bool = option(False, "sample the slope of T(r), in place of holding 3/4", bool)
    lags: tuple[float, float] | None = as_in_a_fit("lags")
    step: float | None = as_in_a_fit("step")
    time_range: tuple[float, float] | None = as_in_a_fit("time_range")
    bin: float | None = as_in_a_fit("bin")
    trend: int = as_in_a_fit("trend")
    drift: str = as_in_a_fit("drift")
    shared_errors: str = as_in_a_fit("shared_errors")
    robust: bool = as_in_a_fit("robust")
    calibrate: bool = as_in_a_fit("calibrate")
    reference: str | None = as_in_a_fit("reference")
    max_steps: int = as_in_a_fit("max_steps")
    effective_draws: int = as_in_a_fit("effective_draws")
    seed: int = as_in_a_fit("seed")

    def __post_init__(self) -> None:
        super().__post_init__()
        self.of_a_fit()
        if (self.mass is None) != (self.eddington_ratio is None):
            raise InputError(
                "The size that theory predicts needs both --mass and --eddington-ratio."
            )
        if self.lags and not self.lags[0] <= 0 < self.lags[1]:
            raise InputError(
                "A disc's response starts at zero. Give lags that hold it, as in 0 30."
            )

    def of_a_fit(self) -> Settings:
        return Settings.among(vars(self))


class DiscOptions(TypedDict, total=False):
    """Every field of `DiscSettings`, as type checkers see it."""

    redshift: float | None
    mass: float | None
    eddington_ratio: float | None
    free_slope: bool
    lags: Sequence[float] | None
    step: float | None
    time_range: Sequence[float] | None
    bin: float | None
    trend: int
    drift: str
    shared_errors: str
    robust: bool
    calibrate: bool
    reference: str | None
    max_steps: int
    effective_draws: int
    seed: int
