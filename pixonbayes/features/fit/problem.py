"""From checked data and options to the model that is fitted."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple, cast

import numpy as np

from pixonbayes._runtime.arrays import Array
from pixonbayes._runtime.messages import InputError, Notice
from pixonbayes.data.clocks import Series
from pixonbayes.data.epochs import binned, paired
from pixonbayes.data.light_curve import LightCurve
from pixonbayes.data.spectra import Spectra
from pixonbayes.features.calibrate.intercalibration import (
    Intercalibration,
    corrected,
    intercalibrate,
    telescopes_of,
)
from pixonbayes.features.correlate.iccf import default_window
from pixonbayes.features.fit.parts import check_inside
from pixonbayes.inference import outliers, window
from pixonbayes.inference.noise_fit import fit_walk, walk_distances, with_prompt
from pixonbayes.inference.sampling.warm_up import Start
from pixonbayes.inference.settings import KINDS, Settings
from pixonbayes.model.conditional import left_out
from pixonbayes.model.continuum import MODELS, RandomWalk, TimeGrid
from pixonbayes.model.curves import ScaledCurves, Terms
from pixonbayes.model.echo import Echo
from pixonbayes.model.expansion import Expansion
from pixonbayes.model.grid import Grid
from pixonbayes.model.noise import SharedErrors, partners
from pixonbayes.model.responses.pixons import Hyperparameters


def prepare_pair(
    continuum: LightCurve, line: Series, settings: Settings
) -> tuple[LightCurve, Series, dict[str, Intercalibration]]:
    """Return both curves on one clock, cut and binned as asked, and any intercalibration."""
    continuum, line = paired(continuum, line, settings.time_range)
    continuum, of_continuum = prepare_curve(continuum, settings)
    line, of_line = prepare_curve(line, settings)
    found = {"continuum": of_continuum, "line": of_line}
    calibration = {role: one for role, one in found.items() if one}
    if settings.calibrate and not calibration:
        message = (
            f"Neither {continuum.name} nor {line.name} names several telescopes in the epochs "
            "that were fitted, so nothing was intercalibrated."
        )
        notices = [*continuum.notices, Notice("not-calibrated", message)]
        continuum = continuum._replace(notices=notices)
    if len(line) < settings.trend + 5:
        raise InputError(
            f"{line.name}: {len(line)} epochs are too few for a trend of order "
            f"{settings.trend}. Lower the order."
        )
    return continuum, line, calibration


def prepare_curve(curve: Series, settings: Settings) -> tuple[Series, Intercalibration | None]:
    """Bin one curve, and bring its telescopes to one scale, as far as `settings` ask."""
    curve = binned(curve, settings.bin)
    names = telescopes_of(curve)
    if not (settings.calibrate and isinstance(curve, LightCurve) and len(names) > 1):
        return curve, None
    found = intercalibrate(curve, settings.reference if settings.reference in names else None)
    return cast(Series, corrected(curve, found.corrections)), found


def fit_alone(
    data: LightCurve,
    robust: bool,
    terms: Terms | None,
    flagged: Array | None = None,
    best_walk: Callable[[ScaledCurves], RandomWalk] = fit_walk,
) -> tuple[ScaledCurves, RandomWalk, Array]:
    """Return the scaled curve, its walk, and its outliers, which are found unless `flagged`."""
    fits: dict[bytes, tuple[ScaledCurves, RandomWalk]] = {}

    def fit(aside: Array) -> tuple[ScaledCurves, RandomWalk]:
        if aside.tobytes() not in fits:
            curve = ScaledCurves.of(data.time, data.flux, data.error, data.time[0], aside, terms)
            fits[aside.tobytes()] = curve, best_walk(curve)
        return fits[aside.tobytes()]

    def judge(aside: Array) -> outliers.Judge:
        return partial(walk_distances, *fit(aside))

    seen = np.ones((1, len(data)), bool)
    if flagged is None:
        flagged = (
            outliers.flag_refitting(judge, seen) if robust else outliers.flag(judge(~seen), seen)
        )
    return *fit(flagged & robust), flagged


# A map's draws, kept in memory and saved, grow with its pixels.
MAX_PIXELS = 12_000
_NO_ZERO_LAG = (
    "The two curves have the same epochs, but the lags leave out zero, so their errors were taken "
    "to be independent. If both come from the same spectra, give lags from 0."
)


@dataclass(frozen=True, eq=False)
class Problem:
    """The data within the time range, and the model built on them.

    `total` is the line as one curve. The outlier masks have the shape of the scaled fluxes;
    with `settings.robust` the points that they mark have been set aside. A curve that has
    an entry in `calibration`, as "continuum" or "line", has been corrected by it. A study may give
    `hyperparameters`, to stand in for those of the prior that the settings name.
    """

    settings: Settings
    continuum: LightCurve
    line: LightCurve | Spectra
    total: LightCurve
    scaled_continuum: ScaledCurves
    continuum_outliers: Array
    line_outliers: Array
    walk: RandomWalk
    echo: Echo
    overlap: Array
    calibration: Mapping[str, Intercalibration]
    hyperparameters: Hyperparameters | None = None

    @classmethod
    def build(
        cls,
        continuum: LightCurve,
        line: LightCurve | Spectra,
        settings: Settings,
        continuum_outliers: Array | None = None,
    ) -> "Problem":
        """Pose the problem. The continuum's outliers are found, unless a saved fit gives them."""
        kind = KINDS[type(line)]
        settings = settings._completed(kind)
        continuum, line, calibration = prepare_pair(continuum, line, settings)
        terms = {role: one.terms for role, one in calibration.items()}
        total = line.total() if isinstance(line, Spectra) else line
        lags = settings.lags or default_window(continuum, total, settings.prompt)
        step = settings.step or window.default_step(lags, total)
        span = max(continuum.time[-1], line.time[-1]) - min(continuum.time[0], line.time[0])
        grid = Grid(*lags, window.count_lags(lags, step, span), line.flux.size // len(line))
        if grid.size > MAX_PIXELS:
            raise InputError(
                f"{line.name}: {grid.n_channels} bins by {grid.n_lags} lags make {grid.size:,} "
                f"pixels; the limit is {MAX_PIXELS:,}. Rebin in velocity, or give a longer step."
            )
        check_inside(settings.split or (), grid.low, grid.high)
        overlap = window.overlap(continuum, total, grid.lags)

        driver, walk, flagged = fit_alone(
            continuum, settings.robust, terms.get("continuum"), continuum_outliers
        )
        scaled = ScaledCurves.of(
            line.time, line.flux, line.error, driver.origin, terms=terms.get("line")
        )
        times = TimeGrid.covering(driver.time, scaled.time, grid)
        model = MODELS[settings.continuum_model](driver, walk, times)
        shared = kind.shared_errors if settings.shared_errors == "auto" else ()
        echo = Echo(scaled, model, grid, settings.trend, (*kind.drifts[settings.drift], *shared))
        pairs = partners(driver.time, scaled.time) if isinstance(line, LightCurve) else None
        if pairs is not None and settings.shared_errors == "auto" and not settings._is_plain_recipe:
            if grid.low <= 0 <= grid.high:
                echo = replace(echo, shared_errors=SharedErrors(driver, walk, pairs))
            else:
                line = line._replace(notices=[*line.notices, Notice("shared-errors", _NO_ZERO_LAG)])
        return cls(
            settings=replace(settings, lags=lags, step=grid.step),
            continuum=continuum,
            line=line,
            total=total,
            scaled_continuum=driver,
            continuum_outliers=flagged,
            line_outliers=np.zeros(scaled.flux.shape, bool),
            walk=walk,
            echo=with_prompt(echo) if settings.prompt else echo,
            overlap=overlap,
            calibration=calibration,
        )

    @property
    def psi_unit(self) -> float:
        """Turns the model's ψ into Ψ in the input's units."""
        return self.echo.line.spread / self.scaled_continuum.spread / self.echo.grid.step

    def with_line_outliers(self, flagged: Array) -> "Problem":
        echo = self.echo
        if self.settings.robust:
            line, found = self.line, self.calibration.get("line")
            terms = found.terms if found else None
            scaled = ScaledCurves.of(
                line.time, line.flux, line.error, echo.line.origin, flagged, terms
            )
            return replace(self.with_echo(line=scaled), line_outliers=flagged)
        return replace(self, line_outliers=flagged)

    def with_echo(self, **changes: Any) -> "Problem":
        """Change the model's data or its grid, to which any prompt light is fitted again."""
        echo = replace(self.echo, **changes)
        return replace(self, echo=with_prompt(echo) if echo.prompt else echo)

    def with_settings(self, **changes: Any) -> "Problem":
        """Change options that leave the model as it is."""
        return replace(self, settings=replace(self.settings, **changes))

    def with_redundancy(self, redundancy: float) -> "Problem":
        if redundancy == self.echo.redundancy:
            return self
        return replace(self, echo=replace(self.echo, redundancy=redundancy))

    def line_distances(self, fit: Expansion, aside: Array) -> outliers.Distances:
        """Judge each of the line's points by a best `fit`, and the others that are not `aside`."""
        echo = replace(self.echo, line=self.echo.line.without(aside))
        (residual,), (uncertainty,) = left_out(echo, fit.psi[None], fit.noise[None])
        further = uncertainty + echo.noise.extra_variance(fit.noise)
        return outliers.Distances.of(residual, echo.line.stated, further)


def on_shared_grid(problems: Sequence[Problem], asked: Settings) -> list[Problem]:
    """Move problems with the same continuum onto a grid that holds each one's window of lags."""
    grids, first = [problem.echo.grid for problem in problems], problems[0]
    lags = low, high = min(grid.low for grid in grids), max(grid.high for grid in grids)
    step = asked.step or min(window.default_step(lags, problem.total) for problem in problems)
    if not asked.lags:
        lags = float(step * np.floor(low / step + 1e-6)), float(step * np.ceil(high / step - 1e-6))
    driver = first.scaled_continuum
    epochs = np.sort(np.concatenate([problem.echo.line.time for problem in problems]))
    grid = Grid(*lags, window.count_lags(lags, step, float(np.ptp([*driver.time, *epochs]))))
    times = TimeGrid.covering(driver.time, epochs, grid)
    continuum = MODELS[asked.continuum_model](driver, first.walk, times)
    moved = [
        replace(
            problem.with_echo(continuum=continuum, grid=grid),
            settings=replace(problem.settings, lags=lags, step=grid.step),
            overlap=window.overlap(problem.continuum, problem.total, grid.lags),
        )
        for problem in problems
    ]
    # Every line's knots lengthen the system.
    size = continuum.n_latent + sum(problem.echo.noise.n_shared for problem in moved)
    if (cells := size * grid.n_lags) > window.MAX_CELLS:
        raise InputError(
            f"These {len(moved)} lines together make a grid of {cells:,} cells; the limit is "
            f"{window.MAX_CELLS:,}. Give fewer lines, a longer step, narrower lags, or --seasons."
        )
    return moved


class Best(NamedTuple):
    """The best fit to a `problem`, whose settings now hold what was chosen on the way.

    `expansion` is the echo about it, and `values` are the response's own, in the user's units. If
    the search has brought walkers to the posterior, they are in `start`.
    """

    problem: Problem
    expansion: Expansion
    values: Mapping[str, Any]
    start: Start | None = None
