"""Turning a best fit and a chain, in the model's units, into a result in the user's."""

from collections.abc import Mapping
from dataclasses import MISSING, fields, replace
from typing import Any, NamedTuple, TypeVar

import numpy as np

from pixonbayes._runtime.arrays import Array, frozen, rounded
from pixonbayes.data.reading import Reading
from pixonbayes.data.spectra import Spectra
from pixonbayes.features.calibrate.result import Calibration
from pixonbayes.features.fit.problem import Best, Problem
from pixonbayes.features.fit.result import Result
from pixonbayes.features.fit.values import BestFit, Reconstruction, statistics_of
from pixonbayes.inference.noise_fit import best_noise
from pixonbayes.inference.sampling.sampler import Chain
from pixonbayes.model.conditional import batches, given
from pixonbayes.model.curves import LEVEL_PRIOR
from pixonbayes.model.echo import Echo, Hidden
from pixonbayes.model.expansion import Expansion, expand
from pixonbayes.model.noise import NoiseParameters
from pixonbayes.output.quantities import quantiles

Fitted = TypeVar("Fitted", bound=Result)


def best_fit(found: Best, iccf: Mapping[str, Array]) -> Result:
    values, others = described(found, iccf)
    if not found.problem.settings.sample:
        others["_trough"] = _trough(found.problem, found.expansion.psi, found.expansion.noise)
    return Result(best=BestFit.of(values), **others)


def described(found: Best, iccf: Mapping[str, Array]) -> tuple[dict[str, Any], dict[str, Any]]:
    """Return the values of a best fit, and all the other fields of its result."""
    problem, best = found.problem, found.expansion
    echo, walk, spread = problem.echo, problem.walk, problem.scaled_continuum.spread
    shape = {name: float(one) for name, one in found.values.items() if name.startswith("shape_")}
    values = _physical(problem, best.psi, best.noise, best.hidden.linear) | {
        **{name: one for name, one in found.values.items() if name not in shape},
        "sigma_d": walk.sigma * spread,
        "tau_d": walk.timescale,
        "continuum_scatter": walk.scatter * spread,
    }
    curve = echo.curve(best.hidden)
    channels, drift = channels_of(problem, best), _drift(problem, best.hidden)
    prompt = None
    if echo.prompt:
        level = values["prompt"] * problem.scaled_continuum.offset
        prompt = frozen(echo.prompt_light(best.hidden)[0] * echo.line.spread + level)
    return values, {
        "settings": replace(problem.settings, sample=False),
        "lags": frozen(echo.grid.lags),
        "draws": {},
        "_best_shape": shape,
        "continuum": replace(_continuum(problem, curve), labels=problem.continuum.labels),
        "line": replace(_summed(channels), labels=problem.total.labels, drift=drift, prompt=prompt),
        "overlap": frozen(problem.overlap),
        "cross_correlation": iccf,
        "diagnostics": None,
        "calibration": {role: Calibration.of(one) for role, one in problem.calibration.items()},
        "_coordinates": {"order": frozen(np.arange(echo.trend + 1))},
        "_notices": (*problem.continuum.notices, *problem.line.notices),
    }


def sampled(
    best: Fitted, problem: Problem, chain: Chain, iccf: Mapping[str, Array], **later: Any
) -> Fitted:
    """Build a result anew from a best fit, a chain, and what the `later` stages found.

    Of `best` it keeps only the fields that have no default, which are those of the first stage. So
    nothing stays of any earlier chain or verdict.
    """
    echo, point, driver = problem.echo, chain.draws, problem.scaled_continuum
    draws = _physical(problem, point.psi, point.noise, point.linear)
    draws |= statistics_of(best.lags, draws["psi"])
    draws |= {
        **chain.response.described(point.u, problem.psi_unit),
        "xi_q": point.linear[..., 0],
        "xi_s": rounded(point.xi_s, bits=12).astype(np.float32),
        "lp": point.log_prob,
        "noise": point.noise.values,
    }
    psis, hidden = chain.whole
    curves = echo.curve(hidden)
    # A few draws at a time, since a map's draws of every channel would fill the memory.
    lines = np.concatenate(
        [
            echo.on_grid(psis[rows], Hidden(*(part[rows] for part in hidden))).sum(axis=1)
            for rows in batches(echo, len(psis))
        ]
    )
    continuum_bands = quantiles(curves[None] * driver.spread + driver.offset)
    line_bands = quantiles(lines[None] * echo.line.spread + echo.line.offset.sum())
    line = replace(best.line, bands=_frozen(line_bands))
    if (drifts := _drift(problem, hidden)) is not None:
        line = replace(line, drift_bands=_frozen(quantiles(drifts[None])))
    coordinates = {"xi_index": chain.xi_index}
    if "pseudo_image" in draws:
        coordinates["node"] = np.arange(draws["pseudo_image"].shape[-1])
    typical = replace(point.noise, values=np.median(point.noise.values, axis=(0, 1)))
    first = {one.name: getattr(best, one.name) for one in fields(best) if one.default is MISSING}
    second: dict[str, Any] = {
        "settings": replace(problem.settings, sample=True),
        "draws": _frozen(draws),
        "continuum": replace(best.continuum, bands=_frozen(continuum_bands)),
        "line": line,
        "cross_correlation": iccf,
        "diagnostics": chain.diagnostics,
        "_trough": _trough(problem, np.median(point.psi, axis=(0, 1)), typical),
        "_coordinates": _frozen({**best._coordinates, **coordinates}),
    }
    return type(best)(**first | second | later)


def _trough(problem: Problem, psi: Array, noise: NoiseParameters) -> Mapping[str, float] | None:
    """Test a light curve for negative response."""
    if isinstance(problem.line, Spectra) or not (found := deepest_trough(problem.echo, psi, noise)):
        return None
    return found._asdict()


def _frozen(arrays: dict[str, Any]) -> dict[str, Array]:
    return {name: frozen(values) for name, values in arrays.items()}


def _physical(
    problem: Problem, psi: Array, noise: NoiseParameters, linear: Array
) -> dict[str, Any]:
    """Return Ψ, the background and the extra scatter in the input's units, over leading axes."""
    echo, line = problem.echo, problem.echo.line
    maps = echo.images(psi) * problem.psi_unit
    background = echo.polynomial(linear) * LEVEL_PRIOR * line.spread
    # The model echoes the continuum less its mean, so the echo of that mean is taken out here.
    response = maps @ echo.grid.quadrature * echo.grid.step
    values = {}
    if echo.prompt:
        light = echo.prompt.response(echo.zeta(linear)[..., 0, :]) * echo.grid.quadrature
        share = light.sum(axis=-1) * problem.psi_unit * echo.grid.step
        values = {"prompt": share, "prompt_delay": light @ echo.grid.lags / light.sum(axis=-1)}
        response = response + share[..., None]
    background[..., 0] += line.offset - response * problem.scaled_continuum.offset
    values |= {
        "psi": maps.sum(axis=-2),
        "background": background.sum(axis=-2),
        **echo.noise.described(noise),
    }
    if isinstance(problem.line, Spectra):
        values |= {"psi_map": maps, "background_map": background}
    return values


def _reconstruction(name: str, reading: Reading | None, **arrays: Array) -> Reconstruction:
    return Reconstruction(name=name, reading=reading, bands={}, drift_bands={}, **_frozen(arrays))


def _drift(problem: Problem, hidden: Hidden) -> Array | None:
    """Return the summed line's own drift on the model's times, if it may have one."""
    if problem.settings.drift == "none":
        return None
    echo = problem.echo
    drift = echo.noise.between_epochs(hidden.shared, echo.echo_time).sum(axis=-2)
    return frozen(drift * echo.line.spread)


def _continuum(problem: Problem, curve: Array) -> Reconstruction:
    data, scaled, times = problem.continuum, problem.scaled_continuum, problem.echo.continuum.times
    model = curve * scaled.spread + scaled.offset
    # Within a step the walk strays from the straight line between nodes, and that is no misfit.
    to_epochs = times.interpolation(scaled.time)
    extra = problem.walk.scatter**2 + problem.walk.wander(times.step, to_epochs.fraction)
    terms = scaled.best_terms(to_epochs(curve), scaled.variance[0] + extra) - scaled.shift
    return _reconstruction(
        data.name,
        data.reading,
        time=data.time,
        flux=data.flux,
        error=data.error,
        total_error=np.hypot(data.error, np.sqrt(extra) * scaled.spread),
        predicted=to_epochs(model) + terms * scaled.spread,
        outlier=problem.continuum_outliers[0],
        model_time=times.time + scaled.origin,
        model=model,
    )


def channels_of(problem: Problem, best: Expansion) -> Reconstruction:
    """Return the line's model with a last axis of channels, even if there is only one."""
    data, echo, line = problem.line, problem.echo, problem.echo.line
    model = echo.on_grid(best.psi, best.hidden)
    error = data.error.reshape(len(data), -1)
    scatter = line.spread * np.sqrt(echo.noise.extra_variance(best.noise).T)
    return _reconstruction(
        data.name,
        data.reading,
        time=data.time,
        flux=data.flux.reshape(error.shape),
        error=error,
        total_error=np.hypot(error, scatter),
        predicted=(echo.predict(best.psi, best.hidden) - line.shift).T * line.spread + line.offset,
        outlier=problem.line_outliers.T,
        model_time=echo.echo_time + line.origin,
        model=model.T * line.spread + line.offset,
    )


def _summed(channels: Reconstruction) -> Reconstruction:
    """Sum over channels; a masked bin counts with the model's flux and no error."""
    seen = np.isfinite(channels.error)
    return _reconstruction(
        channels.name,
        channels.reading,
        time=channels.time,
        flux=np.where(seen, channels.flux, channels.predicted).sum(axis=1),
        error=np.hypot.reduce(channels.error, axis=1, where=seen, initial=0),
        total_error=np.hypot.reduce(channels.total_error, axis=1, where=seen, initial=0),
        predicted=channels.predicted.sum(axis=1),
        outlier=channels.outlier.any(axis=1),
        model_time=channels.model_time,
        model=channels.model.sum(axis=1),
    )


# How many troughs are tried, evenly over the window, and their σ as a share of it.
_PLACES, _WIDTH = 6, 0.1
# Ψ is faint under this share of its peak.
_FAINT = 0.1
# A drift can stand in for a trough, so the search also starts from one that is this much smaller
# in ln roughness.
_CALMER = 2.0
# The response and the noise are fitted by turns, this many times.
_TURNS = 2


class Trough(NamedTuple):
    """The rise in ln L, and the best trough's `lag` and its `depth` as a share of Ψ's area."""

    gain: float
    lag: float
    depth: float


def deepest_trough(echo: Echo, psi: Array, noise: NoiseParameters) -> Trough | None:
    """Test for negative response, which a free form cannot show.

    Ψ is held, and a broad Gaussian is cut from it wherever it is faint, at each of a few lags. The
    trough's depth, the total and the noise are fitted again. The statistic is the rise in ln L over
    the same refit with no trough. Returns None if Ψ is signed already, or is nowhere faint.
    """
    grid, window = echo.grid, echo.grid.high - echo.grid.low
    centres = grid.low + window * (np.arange(_PLACES) + 0.5) / _PLACES
    cuts = np.exp(-(((grid.lags - centres[:, None]) / (_WIDTH * window)) ** 2) / 2)
    cuts *= psi < _FAINT * psi.max()
    if psi.min() < 0 or not (cuts := cuts[cuts.max(axis=1) > 0.5]).size:
        return None
    cuts *= psi @ grid.quadrature / (cuts @ grid.quadrature)[:, None]
    calm = noise.values - _CALMER * np.equal(noise.names, "roughness")
    calm = echo.noise.parameters(np.maximum(calm, echo.noise.ranges[0]))
    plain = _refitted_with(echo, psi, np.zeros((1, len(psi))), [noise])[0]
    found, cut, depth = _refitted_with(echo, psi, cuts, [noise, calm])
    return Trough(max(found - plain, 0.0), float(np.average(grid.lags, weights=cut)), depth)


def _refitted_with(
    echo: Echo, psi: Array, cuts: Array, starts: list[NoiseParameters]
) -> tuple[float, Array, float]:
    """Return the highest ln L of total · ψ − size · cut, with that cut and size / total."""
    basis, model, best = np.vstack([psi, -cuts]).T, psi, -np.inf
    for _ in range(_TURNS):
        for noise in starts:
            chi2, sizes = expand(echo, model, noise).through(basis), np.zeros((len(cuts), 2))
            for k in range(len(cuts)):
                pair = [0, k + 1]
                sizes[k] = np.linalg.lstsq(chi2.gram[np.ix_(pair, pair)], chi2.pull[pair], None)[0]
                if sizes[k].min() <= 0:
                    sizes[k] = max(chi2.pull[0] / chi2.gram[0, 0], 1e-3), 0
            models = sizes[:, :1] * psi - sizes[:, 1:] * cuts
            values = given(echo, models, noise[None][[0] * len(cuts)]).log_likelihood
            if values[k := int(values.argmax())] > best:
                best, chosen = values[k], (models[k], noise, cuts[k], sizes[k, 1] / sizes[k, 0])
        model, noise, cut, depth = chosen
        starts = [best_noise(echo, model, noise)]
        best = max(best, given(echo, model[None], starts[0][None]).log_likelihood[0])
    return float(best), cut, float(depth)
