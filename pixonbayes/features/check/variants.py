"""Other choices of data and options that could as well have been made for one fit."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np

from pixonbayes._runtime.arrays import Array
from pixonbayes._runtime.labels import excerpt
from pixonbayes.data.epochs import find_seasons
from pixonbayes.data.light_curve import LightCurve
from pixonbayes.data.spectra import MIN_BINS, Spectra
from pixonbayes.features.calibrate.intercalibration import telescopes_of
from pixonbayes.inference.settings import KINDS, Settings

# The window grows by these shares of its width, at its lower and its upper end.
_EARLIER, _LATER = 0.25, 0.5
# A step is cut to this share. A half would make the algebra eight times dearer.
_FINER = 2 / 3
# The other prior is the first of these that applies and was not used.
_PRIORS = ("gathered", "compact", "pixon")
_REBINNINGS = (2, 5)


@dataclass(frozen=True, eq=False)
class Choice:
    """One way to fit. `epochs` marks those of the line to keep, and `without` is a telescope.

    A part of the campaign names the other part as its `counterpart`.
    """

    name: str
    settings: Settings
    epochs: Array | None = None
    counterpart: str | None = None
    without: str | None = None
    rebin: int = 1

    def inputs(
        self, continuum: LightCurve, line: LightCurve | Spectra
    ) -> tuple[LightCurve, LightCurve | Spectra]:
        """Return the data that it keeps. It raises InputError if they are too few."""
        if self.epochs is not None:
            line = line._subset(self.epochs)
        if isinstance(line, Spectra):
            return self._less_telescope(continuum), line.rebin(self.rebin)
        return self._less_telescope(continuum), self._less_telescope(line)

    def _less_telescope(self, curve: LightCurve) -> LightCurve:
        if self.without not in _several(curve):
            return curve
        return curve._subset(np.asarray(curve.labels) != self.without)


def choices(
    continuum: LightCurve, line: LightCurve | Spectra, settings: Settings, level: Array
) -> Iterator[Choice]:
    """Change one thing at a time. `level` is the continuum that each epoch of the line echoes."""

    def but(**changes: Any) -> Settings:
        return replace(settings, **changes)

    (low, high), step = cast(tuple[float, float], settings.lags), cast(float, settings.step)
    # Whole steps, so that the lags stay where they were.
    before, after = (
        step * np.ceil(share * (high - low) / step - 1e-6) for share in (_EARLIER, _LATER)
    )
    yield Choice(f"lags from {low - before:.4g} d", but(lags=(low - before, high)))
    yield Choice(f"lags to {high + after:.4g} d", but(lags=(low, high + after)))
    step = (high - low) / np.ceil((high - low) / (_FINER * step) - 1e-6)
    yield Choice(f"step of {step:.3g} d", but(step=step))
    known = KINDS[type(line)].priors
    prior = next(name for name in _PRIORS if name in known and name != settings.prior)
    yield Choice(f"{prior} prior", but(prior=prior))
    order = settings.trend + 1 if settings.trend < 2 else settings.trend - 1
    yield Choice(f"trend of order {order}", but(trend=order))
    yield Choice("not robust" if settings.robust else "robust", but(robust=not settings.robust))

    if isinstance(line, Spectra):
        for factor in _REBINNINGS:
            if factor * MIN_BINS <= len(line.velocity):
                yield Choice(f"bins {factor} times as wide", settings, rebin=factor)
    for name in dict.fromkeys([*_several(continuum), *_several(line)]):
        reference = None if name == settings.reference else settings.reference
        yield Choice(f"without telescope {excerpt(name)}", but(reference=reference), without=name)

    splits = {("first half", "second half"): in_second_half(line.time)}
    if len(find_seasons(continuum, line)) > 1:
        splits["faint half", "bright half"] = level > np.median(level)
    for (first, second), in_second in splits.items():
        yield Choice(first, settings, ~in_second, second)
        yield Choice(second, settings, in_second, first)


def in_second_half(time: Array) -> Array:
    return time > np.median(time)


def _several(curve: LightCurve | Spectra) -> list[str]:
    """Return a curve's telescopes, if it has more than one."""
    return names if len(names := telescopes_of(curve)) > 1 else []
