"""The posterior as users get it: its density, its prior's draws, and its predictions for ArviZ."""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import softmax
from threadpoolctl import threadpool_limits

from pixonbayes._runtime.arrays import Array, frozen
from pixonbayes._runtime.messages import InputError
from pixonbayes._runtime.options import Option
from pixonbayes.features.fit.forms import method_of
from pixonbayes.features.fit.problem import Problem
from pixonbayes.features.fit.values import FitValues
from pixonbayes.inference.sampling import sampler
from pixonbayes.inference.sampling.warm_up import Start
from pixonbayes.inference.settings import Settings
from pixonbayes.model.conditional import leave_one_out
from pixonbayes.model.noise import Noise, NoiseParameters
from pixonbayes.model.posterior import Density
from pixonbayes.model.responses import Response
from pixonbayes.output.arviz import Groups, Variable

_COUNT = Option("a count", int, within=(1, 1e7))
_SEED = Option("a seed", int, within=(0, np.inf))
# Starting points lie this many steps of a chain apart. A chain gets this many tries for each.
_THINNING, _TRIES = 6, 50
# How many draws of the prior are wanted.
_PRIOR_DRAWS = 2000
# How many weighted draws they are picked from, and how many of those are in memory at once.
_POOL, _AT_ONCE = 10_000, 500


class Posterior:
    """The density that a fit samples, on its fixed pixon map and with the exact likelihood.

    Attributes:
        names, ndim: The coordinates. First come those of Ψ and of the noise, for each line. Unless
            they are integrated out, the Gaussian ones follow, with the continuum's ξ once.
    """

    def __init__(
        self,
        problems: Sequence[Problem],
        bests: Sequence[Mapping[str, Array]],
        labels: tuple[str, ...],
        marginal: bool,
    ) -> None:
        self._problems = [problem.with_settings(likelihood="exact") for problem in problems]
        self._bests, self._marginal = bests, marginal
        method, pairs = method_of(problems[0].settings), zip(problems, bests, strict=True)
        self._model = Density([method.line(*pair, len(problems) > 1) for pair in pairs])
        leads = [f"{label}:" for label in labels] or [""]
        state, background, shared = [], [], []
        for lead, (echo, response) in zip(leads, self._model.lines, strict=True):
            state += [lead + name for name in (*response.names, *echo.noise.guess.names)]
            background += _indexed(f"{lead}background", echo.n_linear - echo.n_levels)
            shared += _indexed(f"{lead}drift", echo.noise.n_shared)
        xi_q, xi_s = _indexed("xi_q", echo.n_levels), _indexed("xi_s", echo.continuum.n_latent)
        self.names = state if marginal else [*state, *xi_q, *background, *shared, *xi_s]
        self.ndim = len(self.names)

    def log_prob(self, x: ArrayLike) -> Any:
        """Return ln p, up to a constant, of one vector or of rows. It is −∞ outside the prior."""
        rows = self._checked(x)
        flat, model = rows.reshape(-1, self.ndim), self._model
        found = np.full(len(flat), -np.inf)
        with np.errstate(all="ignore"):
            (inside,) = np.nonzero(np.isfinite(flat).all(axis=1))
            inside = inside[np.isfinite(model.log_prior(flat[inside]))]
            if len(inside):
                density = model.log_marginal if self._marginal else model.log_prob
                found[inside] = _computable(density, flat[inside])
        return found.reshape(rows.shape[:-1]) if rows.ndim > 1 else float(found[0])

    def start(self, n: int, seed: int = 0) -> Array:
        """Return `n` distinct draws of the posterior, as rows, from a new chain."""
        n, rng = _COUNT.checked("n", n), np.random.default_rng([_SEED.checked("seed", seed), 1])
        draws: dict[bytes, Array] = {}
        with threadpool_limits(1):
            steps = sampler.run(self._warm, _THINNING * _TRIES * n, rng)
            for count, (state, _) in enumerate(steps, start=1):
                if count % _THINNING == 0:
                    draws |= {row.tobytes(): row.copy() for row in state.coords[:, : self.ndim]}
                if len(draws) >= n:
                    return np.array(list(draws.values())[:n])
        raise InputError("The chain hardly moves on this posterior. Mend the fit's warnings first.")

    def psi(self, x: ArrayLike) -> Array:
        """Return Ψ on the result's lags and in its units, as in its `draws["psi"]`.

        For a joint fit there is an axis of lines before that of the lags.
        """
        return self.psi_map(x).sum(axis=-2)

    def psi_map(self, x: ArrayLike) -> Array:
        """Return Ψ with an axis of velocity bins before that of the lags."""
        pairs = zip(self._problems, self._model.psis(self._checked(x)), strict=True)
        found = [problem.echo.images(psi) * problem.psi_unit for problem, psi in pairs]
        return np.stack(found, axis=-3) if len(found) > 1 else found[0]

    def move(self) -> Any:
        """Return the fit's own move, for an `emcee.EnsembleSampler` on the full posterior.

        It samples that sampler's own density, which may have a further prior, and keeps its blobs.
        """
        from pixonbayes.inference.sampling.move import KernelMove

        if self._marginal:
            raise InputError("The move draws ξ too. Take it from posterior(marginal=False).")
        with threadpool_limits(1):
            return KernelMove(self._warm.kernel, foreign=True)

    def __repr__(self) -> str:
        return f"<Posterior of {self.ndim} coordinates{', marginal' * self._marginal}>"

    @cached_property
    def _warm(self) -> Start:
        settings = self._problems[0].settings
        rng = np.random.default_rng(settings.seed)
        return method_of(settings).warm_up(self._problems, self._bests, rng)

    def _checked(self, x: ArrayLike) -> Array:
        rows = np.asarray(x, float)
        if rows.shape[-1:] != (self.ndim,):
            raise InputError(
                f"x has the shape {rows.shape}. Give {self.ndim} values, or rows of them."
            )
        return rows


def _indexed(name: str, count: int) -> list[str]:
    return [f"{name}[{k}]" for k in range(count)]


def _computable(density: Callable[[Array], Array], rows: Array) -> Array:
    """Give −∞ for a response so absurd that double precision cannot hold its likelihood."""
    try:
        found = density(rows)
    except np.linalg.LinAlgError:
        if len(rows) == 1:
            return np.full(1, -np.inf)
        return np.hstack([_computable(density, half) for half in np.array_split(rows, 2)])
    return np.where(np.isfinite(found), found, -np.inf)


def prior_psi(response: Response, rng: np.random.Generator) -> Array:
    """Return rows of ψ from the prior p(u) e^S, by importance resampling."""
    pool, log_weights = [], []
    for _ in range(_POOL // _AT_ONCE):
        u, log_weight = response.draw(_AT_ONCE, rng)
        pool.append(u)
        log_weights.append(log_weight + response.entropy(response.psi(u)))
    chosen = rng.choice(_POOL, _PRIOR_DRAWS, p=softmax(np.hstack(log_weights)))
    return response.psi(np.vstack(pool)[chosen])


def predictive_groups(result: FitValues, build: Callable[[Settings], Problem]) -> Groups:
    """Return the variable `line`, over the epochs that were not set aside, for three groups.

    The density and the prediction are each epoch's given the others, in the line's own units. For
    a map they are of the sum of the bins that count at that epoch. They can outweigh the draws, so
    they are not saved, but found on the model that `build` makes again from the result's settings.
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
