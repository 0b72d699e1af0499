"""The groups that ArviZ needs to cross-validate a fit.

They need a factorisation for every draw, and can outweigh the draws, so they are not saved. They
are found when asked for, on the model built again from the result's own data and settings.
"""

from collections.abc import Callable

import numpy as np
from threadpoolctl import threadpool_limits

from pixonbayes._runtime.arrays import Array, frozen
from pixonbayes._runtime.messages import InputError
from pixonbayes.features.fit.problem import Problem
from pixonbayes.features.fit.values import FitValues
from pixonbayes.inference.settings import Settings
from pixonbayes.model.noise import Noise, NoiseParameters
from pixonbayes.model.pointwise import leave_one_out
from pixonbayes.output.arviz import Groups, Variable


def groups(result: FitValues, build: Callable[[Settings], Problem]) -> Groups:
    """Return the variable `line`, over the epochs that were not set aside, for three groups.

    The density and the prediction are each epoch's given the others, in the line's own units. For
    a map they are of the sum of the bins that count at that epoch.
    """
    chains, length = result.draws["lp"].shape
    counted = result._counted.reshape(len(result.line.time), -1).T
    (epochs,) = np.nonzero(counted.any(axis=0))
    # The other epochs are dropped below, but must have something to sum until then.
    over = counted | ~counted.any(axis=0)
    with threadpool_limits(1):
        problem = build(result.settings)
        echo, line = problem.echo, problem.echo.line
        psi = result.draws.get("psi_map", result.draws["psi"]).reshape(chains * length, -1)
        left_out = leave_one_out(echo, psi / problem.psi_unit, _noise(result, echo.noise), over)
    rng = np.random.default_rng(result.settings.seed)
    predicted = rng.normal(left_out.mean - line.shift, np.sqrt(left_out.variance))
    predicted = predicted * line.spread + line.offset @ over
    flux = result._fitted.flux.reshape(over.T.shape).sum(axis=1, where=over.T)
    log_density = left_out.log_density(line.flux.sum(axis=0, where=over)) - np.log(line.spread)
    axes = {"chain": np.arange(chains), "draw": np.arange(length), "epoch": epochs}
    coordinates = {name: Variable((name,), values) for name, values in axes.items()}

    def by_draw(values: Array) -> dict[str, Variable]:
        shaped = frozen(values[:, epochs].reshape(chains, length, -1))
        return {"line": Variable(tuple(axes), shaped), **coordinates}

    observed = Variable(("epoch",), flux[epochs])
    return {
        "log_likelihood": by_draw(log_density),
        "posterior_predictive": by_draw(predicted),
        "observed_data": {"line": observed, "epoch": coordinates["epoch"]},
    }


def _noise(result: FitValues, noise: Noise) -> NoiseParameters:
    """Return the drawn parameters, having made sure that they mean what they meant then."""
    values = result.draws["noise"].reshape(result.draws["lp"].size, -1)
    if values.shape[1] == len(noise.priors):
        parameters = noise.parameters(values)
        if all(
            name in result.draws and np.allclose(now, result.draws[name].ravel(), atol=0)
            for name, now in noise.described(parameters).items()
        ):
            return parameters
    raise InputError(
        f"{result.line.name}: these draws belong to another model than this release builds. "
        "Pass the result to pixonbayes.sample, or call to_arviz(pointwise=False)."
    )
