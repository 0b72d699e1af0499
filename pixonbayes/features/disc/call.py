"""Fitting a disc to several bands: alone, with a slow echo, and against each band's free form."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, Unpack

import numpy as np
from scipy.special import expit

from pixonbayes._runtime.arrays import Array, frozen
from pixonbayes._runtime.calls import public_call
from pixonbayes._runtime.messages import InputError, Notice, Reporter, ranked, short_label
from pixonbayes.data.epochs import cadence, paired
from pixonbayes.data.light_curve import LightCurve
from pixonbayes.features.calibrate.intercalibration import check_reference
from pixonbayes.features.correlate.iccf import cross_correlate
from pixonbayes.features.disc import doubts, methods, sampling
from pixonbayes.features.disc.result import DiscBand, DiscFit
from pixonbayes.features.disc.sampling import Sampled
from pixonbayes.features.disc.settings import DiscOptions, DiscSettings
from pixonbayes.features.fit import stages
from pixonbayes.features.fit.doubts import low_overlap
from pixonbayes.features.fit.problem import Best, Problem, on_shared_grid
from pixonbayes.features.fit.text import readings, unit_of
from pixonbayes.features.several.call import read_lines
from pixonbayes.features.several.disc_law import checked_wavelengths, wavelength_doubts
from pixonbayes.inference.diagnostics import Diagnostics
from pixonbayes.model.conditional import given
from pixonbayes.model.curves import ScaledCurves
from pixonbayes.model.responses.disc import Family
from pixonbayes.output.quantities import Interval, quantiles
from pixonbayes.output.verdict import DECISIVE

# The window reaches the longest of these days, visits, and multiples of a band's cross-correlation
# lag. The first two may take this share of the campaign, and the last one that share.
_DAYS, _VISITS, _LAG_MULTIPLE, _USUAL_SHARE, _LONGEST_SHARE = 25.0, 40, 8, 1 / 4, 2 / 5
# A correlation under this does not count.
_CLEAR_CORRELATION = 0.5
# The window has this many steps, or more if the median band's lag is under a step. It has fewer
# if they would be under half the time between visits.
_STEPS, _MOST_STEPS, _FEWEST_STEPS = 40, 80, 10
# Bridge sampling takes this many draws; or that many, if ln B is then near its threshold.
_BRIDGE_DRAWS, _MORE_BRIDGE_DRAWS = 200, 1200
# The steps of the short chains that test the slope and the edge.
_TRIAL_STEPS = 50
# How many of the disc's draws are held against a band's free form.
_COMPARED = 24
# Of a band's own warnings, those that are about its data and not about its free form.
_ABOUT_DATA = {"outliers", "errors-inflated", "errors-too-large"}
# Å. The reference lies outside these only if the wavelengths are in another unit.
_ANGSTROMS = (900, 30_000)


@public_call
def fit_disc(
    bands: Sequence[Any] | Mapping[str, Any],
    *,
    wavelengths: Sequence[float],
    format: str | None = None,
    keep_flagged: bool = False,
    quiet: bool = False,
    **options: Unpack[DiscOptions],
) -> DiscFit:
    """Find a thin disc's size from the lags of its bands, and weigh a slow echo beside it.

    Args:
        bands: A list of anything that `read_light_curve` reads, or a mapping from names to such.
            The first is the reference. It should be the best observed, and is usually the bluest.
        wavelengths: Each band's, as observed. With `mass` they must be in Å.
        format, keep_flagged: As for `read_light_curve`.
        quiet: Print no progress or warnings; the result still lists its warnings.
        **options: `mass` in suns and `eddington_ratio`, for the size that theory predicts;
            `free_slope`, to sample the slope of the temperature; and as for `fit`, `redshift`,
            `lags`, `step`, `time_range`, `bin`, `trend`, `drift`, `shared_errors`, `robust`,
            `calibrate`, `reference`, `max_steps`, `effective_draws` and `seed`.

    Example:
        >>> import pixonbayes as pb
        >>> made = pb.simulate(lag=1, wavelengths=[2000, 5000], span=60, cadence=(1, 2))
        >>> bands = [made.continuum, *made.lines.values()]
        >>> disc = pb.fit_disc(bands, wavelengths=[2000, 5000], max_steps=20, quiet=True)
        >>> 0.5 < disc.lag.median < 2
        True
    """
    settings, reporter = DiscSettings.of(options), Reporter(quiet)
    reading = {"format": format, "keep_flagged": keep_flagged, "calibrate": settings.calibrate}
    curves = _read(bands, reading)
    by_name = _wavelengths(wavelengths, list(curves), settings)
    reference, *others = curves.values()
    with stages.linear_algebra(reference, others[0]):
        bests = _pose(reference, others, settings, reporter)
        return _fit(bests, by_name, settings, reporter)


def _read(bands: Any, reading: Mapping[str, Any]) -> dict[str, LightCurve]:
    if not isinstance(bands, Mapping | list | tuple) or len(bands) < 2:
        raise InputError("A disc needs two bands or more. Give the reference, and then the others.")
    if isinstance(bands, Mapping):
        (name, first), *rest = bands.items()
        reference, others = read_lines(first, dict(rest), **reading)
    else:
        reference, others = read_lines(bands[0], bands[1:], **reading)
        name = short_label(reference.name)
    return {f"{name}{'-0' * (str(name) in others)}": reference, **others}


def _wavelengths(given: Any, names: list[str], settings: DiscSettings) -> dict[str, float]:
    if isinstance(given, str) or not np.iterable(given) or len(list(given)) != len(names):
        raise InputError(f"There are {len(names)} bands. Give as many wavelengths, in their order.")
    values = list(checked_wavelengths(list(given), names[1:]).values())
    if len(set(values)) == 1:
        raise InputError("The wavelengths are all alike, so a disc would give no lags. Check them.")
    if settings.mass and not _ANGSTROMS[0] <= values[0] <= _ANGSTROMS[1]:
        raise InputError(
            f"The reference's wavelength is {values[0]:g}, but the size that theory predicts needs "
            "it in Å. Give all the wavelengths in Å."
        )
    return dict(zip(names, values, strict=True))


def _pose(
    reference: LightCurve, bands: Sequence[LightCurve], settings: DiscSettings, reporter: Reporter
) -> list[Best]:
    """Put the bands on one grid. Each one's best free form finds its outliers."""
    pairs = [paired(reference, band, settings.time_range) for band in bands]
    high, step = _window(pairs, settings)
    asked = replace(settings.of_a_fit(), lags=(-step, high), step=step)
    check_reference(settings.reference, reference, *bands)
    problems = on_shared_grid([Problem.build(reference, band, asked) for band in bands], asked)
    reporter.say(f"{len(bands) + 1} bands. {methods.window(problems[0].echo.grid.lags)}")
    return [stages.find_best(stages.without_outliers(stages.Posed(one))) for one in problems]


def _window(
    pairs: Sequence[tuple[LightCurve, LightCurve]], settings: DiscSettings
) -> tuple[float, float]:
    """Return the longest lag, which must hold a slow echo and the disc's tail, and the step."""
    span = max(float(np.ptp(band.time)) for _, band in pairs)
    spacing = float(np.median([cadence(band.time) for _, band in pairs]))
    searched, rng = (-span / 8, span / 4), np.random.default_rng(0)
    found = (cross_correlate(*pair, searched, rng, draws=0) for pair in pairs)
    lags = [abs(one.centroid) for one in found if one.r_max > _CLEAR_CORRELATION]
    clear = [lag for lag in lags if np.isfinite(lag)] or [0.0]
    usual = min(max(_DAYS, _VISITS * spacing), _USUAL_SHARE * span)
    high = max(usual, min(_LAG_MULTIPLE * max(clear), _LONGEST_SHARE * span))
    high = settings.lags[1] if settings.lags else float(f"{high:.2g}")
    step = float(np.clip(np.median(clear), high / _MOST_STEPS, high / _STEPS))
    step = settings.step or min(max(step, spacing / 2), high / _FEWEST_STEPS)
    return high, high / max(int(np.ceil(high / step - 1e-6)), 2)


def _fit(
    bests: Sequence[Best], wavelengths: Mapping[str, float], asked: DiscSettings, reporter: Reporter
) -> DiscFit:
    problems, rng = [best.problem for best in bests], np.random.default_rng(asked.seed)
    echoes, grid = [problem.echo for problem in problems], problems[0].echo.grid
    ratios = np.array(list(wavelengths.values())[1:]) / next(iter(wavelengths.values()))

    def sample(label: str, family: Family, steps: int) -> Sampled:
        with reporter.progress(label, "steps") as advance:
            most = min(steps, asked.max_steps)
            return sampling.sample(echoes, family, most, rng, advance, asked.effective_draws)

    family = Family.of(ratios, grid, "slope" * asked.free_slope)
    alone = sample("the disc alone", family, asked.max_steps)
    slow = sample("with a slow echo", family._replace(slow=True), asked.max_steps)
    ln_b, error = _weigh(alone, slow, rng)
    favoured, trials, freed_lags = slow if ln_b > 0 else alone, {}, {}
    for free in () if asked.free_slope else ("slope", "edge"):
        freed = Family.of(ratios, grid, free)._replace(slow=favoured.family.slow)
        trial = sample(f"with a free {free}", freed, _TRIAL_STEPS)
        trials[free] = freed.described(trial.u)
        lags = trials[free]["lag"]
        freed_lags[free] = Interval.of(lags.flat[trial.log_posterior.argmax()], lags)
    draws, best = _averaged(alone, slow, float(expit(ln_b)), problems, rng)
    (name, wavelength), *others = wavelengths.items()
    bands = {name: _band(wavelength, problems[0].continuum, problems[0].scaled_continuum)}
    for k, (name, wavelength) in enumerate(others):
        band = _band(wavelength, problems[k].total, echoes[k].line)
        psi, gain = _free_form(bests[k], favoured, k, rng)
        bands[name] = replace(band, free_form=psi, free_form_gain=gain)
    chains = alone.diagnostics, slow.diagnostics
    result = DiscFit(
        settings=replace(asked, lags=(grid.low, grid.high), step=grid.step),
        bands=bands,
        lags=frozen(grid.lags),
        draws=draws,
        best=best,
        freed_lags=freed_lags,
        ln_bayes_factor_slow=ln_b,
        ln_bayes_factor_slow_error=error,
        diagnostics=replace(Diagnostics.worst_of(chains), steps=max(one.steps for one in chains)),
        _span=max(float(np.ptp(echo.line.time)) for echo in echoes),
        _read=tuple(readings([problems[0].continuum, *(problem.total for problem in problems)])),
        _notices=(),
    )
    notices = [*wavelength_doubts(wavelengths), *doubts.of(result, trials)]
    notices += _about_data(bests, draws["psi"])
    return replace(result, _notices=ranked(notices))


def _weigh(alone: Sampled, slow: Sampled, rng: np.random.Generator) -> tuple[float, float]:
    """Return ln B for the slow echo, and its error."""
    for count in (_BRIDGE_DRAWS, _MORE_BRIDGE_DRAWS):
        without, with_slow = (sampling.evidence(one, count, rng) for one in (alone, slow))
        ln_b = with_slow.ln_z - without.ln_z
        error = float(np.hypot(with_slow.ln_z_error, without.ln_z_error))
        if abs(ln_b - DECISIVE) > 3 * error:
            break
    return ln_b, error


def _averaged(
    alone: Sampled,
    slow: Sampled,
    chance: float,
    problems: Sequence[Problem],
    rng: np.random.Generator,
) -> tuple[dict[str, Array], dict[str, Array]]:
    """Return the result's draws, a share `chance` of them with a slow echo, and the best ones."""
    length = min(one.states.shape[1] for one in (alone, slow))
    units = np.array([[problem.psi_unit] for problem in problems])

    def described(found: Sampled, u: Array) -> dict[str, Array]:
        values = found.family.described(u)
        del values["form"]
        values["response"] *= units[:, 0] * problems[0].echo.grid.step
        of_disc, of_slow = found.family._replace(cubic=False).components(u)
        return values | {"psi": (of_disc + of_slow) * units, "disc_psi": of_disc * units}

    def named(without: Mapping[str, Array], with_slow: Mapping[str, Array], taken: Array) -> Any:
        values = {name: np.where(taken.T, with_slow[name].T, without[name].T).T for name in without}
        values |= {name: with_slow[name] for name in ("slow_lag", "slow_width")}
        values |= {f"with_slow_{name}": with_slow[name] for name in ("lag", "share")}
        return {k: frozen(one) for k, one in (values | {"disc_alone_lag": without["lag"]}).items()}

    kept, bests = [], []
    for one in (alone, slow):
        kept.append(described(one, one.u[:, np.arange(length) * one.u.shape[1] // length]))
        bests.append(described(one, one.u.reshape(-1, one.u.shape[-1])[one.log_posterior.argmax()]))
    count = len(alone.states) * length
    taken = rng.permutation(np.arange(count) + 0.5 < chance * count).reshape(-1, length)
    return named(kept[0], kept[1], taken), named(bests[0], bests[1], np.array(chance > 0.5))


def _free_form(
    best: Best, disc: Sampled, band: int, rng: np.random.Generator
) -> tuple[dict[str, Array], float]:
    """Return the bounds of a band's free Ψ, from a short chain, and its gain in the band's ln L."""
    start, problem = stages.start_of(best), best.problem
    walkers = [*start.recent, *start.kernel.run(start.walkers, len(start.recent), rng)]
    coords, free = np.vstack([one.coords for one in walkers]), start.kernel.posterior
    (psi,), (noise,) = free.psis(coords), free.split(rng.choice(coords, _COMPARED))[1]
    states = rng.choice(disc.states.reshape(-1, disc.states.shape[-1]), _COMPARED)
    model = disc.density.psis(states)[band]
    # The noise that suits all bands together may not suit this one alone, so both are tried.
    noises = noise, disc.density.split(states)[1][band]
    of_disc = max(np.median(given(problem.echo, model, one).log_likelihood) for one in noises)
    gain = np.median([one.log_likelihood for one in walkers]) - of_disc
    return quantiles(psi[None] * problem.psi_unit), float(gain)


def _band(wavelength: float, curve: LightCurve, scaled: ScaledCurves) -> DiscBand:
    mean = float(scaled.offset[0])
    return DiscBand(wavelength, curve.name, unit_of(curve), mean, scaled.spread, {}, None)


def _about_data(bests: Sequence[Best], psi: Array) -> Iterator[Notice]:
    """Yield the warnings that a fit of each band would give about its curves."""
    for best, own in zip(bests, np.abs(psi).mean(axis=(0, 1)), strict=True):
        fit = stages.best_result(best)
        yield from fit._notices
        yield from (one for one in fit.warnings if one.code in _ABOUT_DATA)
        for one in low_overlap(fit.overlap, own / own.sum()):
            yield Notice(one.code, f"{fit.line.name}: {one.message}")
