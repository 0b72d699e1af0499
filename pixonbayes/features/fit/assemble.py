"""Turning a best fit and a chain, in the model's units, into a result in the user's."""

from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from pixonbayes._runtime.arrays import Array, frozen
from pixonbayes.data.reading import Reading
from pixonbayes.data.spectra import Spectra
from pixonbayes.features.calibrate.result import Calibration
from pixonbayes.features.fit.problem import Problem
from pixonbayes.features.fit.result import Result
from pixonbayes.features.fit.values import BestFit, Reconstruction
from pixonbayes.features.maps.result import MapResult
from pixonbayes.inference.evidence import Evidence
from pixonbayes.inference.pixon_loop.loop import Optimum
from pixonbayes.inference.sampling.sampler import Chain
from pixonbayes.model.conditional import batches
from pixonbayes.model.curves import LEVEL_PRIOR
from pixonbayes.model.echo import Hidden
from pixonbayes.model.grid import lag_statistics
from pixonbayes.model.nightly import NightlyError
from pixonbayes.model.noise import NoiseParameters
from pixonbayes.output.intervals import quantiles

Fitted = TypeVar("Fitted", bound=Result)


def best_fit_result(problem: Problem, optimum: Optimum, iccf: dict[str, Array]) -> Result:
    echo, best, walk = problem.echo, optimum.expansion, problem.walk
    spread = problem.scaled_continuum.spread
    values = _physical(problem, best.psi, best.noise, best.hidden.linear)
    in_bins, sizes = echo.images(optimum.pixons.size)
    values |= {
        "pixon_size": np.median(sizes, axis=0),
        "n_pixon": optimum.pixons.n_pixon,
        "sigma_d": walk.sigma * spread,
        "tau_d": walk.timescale,
        "continuum_scatter": walk.scatter * spread,
        "pixon_width": optimum.pixons.width,
        "pixon_tilt": optimum.pixons.tilt,
        "pseudo_image": optimum.image * problem.psi_unit,
    }
    curve = echo.curve(best.hidden)
    channels, drift = _channels(problem, optimum), _drift(problem, best.hidden)
    prompt = None
    if echo.prompt:
        level = values["prompt"] * problem.scaled_continuum.offset
        prompt = frozen(echo.prompt_light(best.hidden)[0] * echo.line.spread + level)
    fields: dict[str, Any] = {
        "settings": replace(problem.settings, sample=False),
        "lags": frozen(echo.grid.lags),
        "draws": {},
        "continuum": replace(_continuum(problem, curve), labels=problem.continuum.labels),
        "line": replace(_summed(channels), labels=problem.total.labels, drift=drift, prompt=prompt),
        "overlap": frozen(problem.overlap),
        "cross_correlation": iccf,
        "diagnostics": None,
        "calibration": {role: Calibration.of(one) for role, one in problem.calibration.items()},
        "_coordinates": {"order": frozen(np.arange(echo.trend + 1))},
        "_notices": (*problem.continuum.notices, *problem.line.notices),
    }
    if isinstance(problem.line, Spectra):
        fields["_coordinates"]["velocity"] = problem.line.velocity
        spacing = np.gradient(problem.line.velocity)[:, None]
        values |= {"pixon_size_map": sizes, "pixon_velocity_size_map": in_bins * spacing}
        if "nightly_error" in values:
            errors = echo.noise.split(best.hidden.shared)[echo.processes.index(NightlyError)]
            values |= {"nightly_scales": 1 + errors, "redundancy": echo.redundancy}
            fields["line"] = _with_shared_errors(fields["line"], problem, BestFit.of(values))
        return MapResult(best=BestFit.of(values), spectra=channels, **fields)
    return Result(best=BestFit.of(values), **fields)


def with_chain(result: Fitted, problem: Problem, chain: Chain) -> Fitted:
    echo, point, driver = problem.echo, chain.draws, problem.scaled_continuum
    draws = _physical(problem, point.psi, point.noise, point.linear)
    draws |= lag_statistics(result.lags, draws["psi"])
    draws |= {
        "pseudo_image": _rounded(point.image * problem.psi_unit, bits=24),
        "xi_q": point.linear[..., 0],
        "xi_s": _rounded(point.xi_s, bits=12).astype(np.float32),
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
    line = replace(result.line, bands=_frozen(line_bands))
    if (drifts := _drift(problem, hidden)) is not None:
        line = replace(line, drift_bands=_frozen(quantiles(drifts[None])))
    coordinates = {"node": np.arange(draws["pseudo_image"].shape[-1]), "xi_index": chain.xi_index}
    return replace(
        result,
        settings=replace(problem.settings, sample=True),
        draws=_frozen(draws),
        continuum=replace(result.continuum, bands=_frozen(continuum_bands)),
        line=line,
        diagnostics=chain.diagnostics,
        _coordinates=_frozen({**result._coordinates, **coordinates}),
    )


def with_verdict(result: Result, echo: Evidence, no_echo: Evidence) -> Result:
    return replace(
        result,
        ln_bayes_factor_echo=echo.ln_z - no_echo.ln_z,
        ln_bayes_factor_echo_error=float(np.hypot(echo.ln_z_error, no_echo.ln_z_error)),
    )


def with_summed_line(result: MapResult, summed: Result) -> MapResult:
    """Take the verdict on the echo, and a centroid to compare with, from the summed line's fit."""
    return replace(
        result,
        summed_line_centroid=summed.lag["centroid"],
        ln_bayes_factor_echo=summed.ln_bayes_factor_echo,
        ln_bayes_factor_echo_error=summed.ln_bayes_factor_echo_error,
        ln_bayes_factor_with_trend=summed.ln_bayes_factor_with_trend,
    )


def _rounded(values: Array, bits: int) -> Array:
    """Keep so many significant bits. The rest are noise that would not compress when saved."""
    mantissa, exponent = np.frexp(values)
    return np.ldexp(np.round(mantissa * 2.0**bits), exponent - bits)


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


def _channels(problem: Problem, optimum: Optimum) -> Reconstruction:
    """Return the line's model with a last axis of channels, even if there is only one."""
    data, echo, line, best = problem.line, problem.echo, problem.echo.line, optimum.expansion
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


def _with_shared_errors(summed: Reconstruction, problem: Problem, best: BestFit) -> Reconstruction:
    """In the summed line, what the bins share is noise: move it from the model to the errors."""
    mean = problem.echo.line.offset.sum()
    variance = best["redundancy"] * summed.total_error**2 + (best["nightly_error"] * mean) ** 2
    predicted = summed.predicted - (best["nightly_scales"] - 1) * mean
    return replace(summed, predicted=frozen(predicted), total_error=frozen(np.sqrt(variance)))
