"""Set shapes: responses that a few parameters describe, built in or the user's own.

A *form* turns numbers that are uniform from 0 to 1 into its parameters, and into the `weights` that
Ψ gives to each lag of the grid:

    weight_j = ∫ Ψ(τ) max(1 − |τ − τ_j| / step, 0) dτ,    over the window.

That is the exact echo of a continuum that is linear between its nodes. It keeps the centroid, so a
shape far narrower than a step still moves smoothly from lag to lag.
"""

import hashlib
import inspect
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy.special import gammainc, ndtr

from pixonbayes._runtime.arrays import Array
from pixonbayes._runtime.folders import safe_name
from pixonbayes._runtime.messages import InputError
from pixonbayes.model.grid import Grid
from pixonbayes.model.responses import TOTAL_SPREAD, Response

FREE = "free"
# A form takes the grid, and a column of uniform numbers for each parameter.
Form = Callable[..., tuple[dict[str, Array], Array]]

# A width, which is a standard deviation, is log-uniform between these shares of the window.
_WIDTHS = (1 / 200, 1 / 4)
# The gamma distribution's skewness is uniform in this range. An exponential has 2.
_SKEWNESS = (0.2, 3.0)
# The later of two Gaussians has a share of the response that is uniform in this range.
_SHARES = (0.05, 0.95)
# Weights under this share of the whole are rounding errors, and are taken as zero.
_ROUNDING = 1e-8
# A user's function is averaged over so many points in each step.
_POINTS_PER_STEP = 8


def _weights_of(grid: Grid, shortfall: Callable[[Array], Array]) -> Array:
    """Return weights that sum to 1, given shortfall(x) = E[max(x − τ, 0)] for a distribution.

    Its second differences are the weights. A node just beyond each end cuts Ψ to the window.
    """
    nodes = np.r_[grid.low - 1e-3 * grid.step, grid.lags, grid.high + 1e-3 * grid.step]
    weights = np.diff(np.diff(shortfall(nodes)) / np.diff(nodes))
    weights[weights < _ROUNDING] = 0
    return weights / weights.sum(axis=-1, keepdims=True)


def _normal(grid: Grid, lag: Array, width: Array) -> Array:
    def shortfall(x: Array) -> Array:
        z = (x - lag) / width
        return width * (z * ndtr(z) + np.exp(-z * z / 2) / np.sqrt(2 * np.pi))

    return _weights_of(grid, shortfall)


def _within(bounds: tuple[float, float], uniform: Array) -> Array:
    return bounds[0] + (bounds[1] - bounds[0]) * uniform


def _lag(grid: Grid, uniform: Array) -> Array:
    return _within((grid.low, grid.high), uniform)


def _width(grid: Grid, uniform: Array) -> Array:
    return (grid.high - grid.low) * _WIDTHS[0] * (_WIDTHS[1] / _WIDTHS[0]) ** uniform


def _delay(grid: Grid, lag: Array) -> tuple[dict[str, Array], Array]:
    lag = _lag(grid, lag)
    return {"lag": lag}, _weights_of(grid, lambda x: np.maximum(x - lag, 0))


def _gaussian(grid: Grid, lag: Array, width: Array) -> tuple[dict[str, Array], Array]:
    lag, width = _lag(grid, lag), _width(grid, width)
    return {"lag": lag, "width": width}, _normal(grid, lag, width)


def _top_hat(grid: Grid, lag: Array, width: Array) -> tuple[dict[str, Array], Array]:
    lag, width = _lag(grid, lag), _width(grid, width)
    half = np.sqrt(3) * width

    def shortfall(x: Array) -> Array:
        return np.clip(x - lag + half, 0, 2 * half) ** 2 / (4 * half) + np.maximum(
            x - lag - half, 0
        )

    return {"lag": lag, "width": width}, _weights_of(grid, shortfall)


def _gamma(grid: Grid, lag: Array, width: Array, skewness: Array) -> tuple[dict[str, Array], Array]:
    """A gamma distribution, shifted to have the mean `lag`."""
    lag, width, skewness = _lag(grid, lag), _width(grid, width), _within(_SKEWNESS, skewness)
    order, scale = 4 / skewness**2, width * skewness / 2

    def shortfall(x: Array) -> Array:
        z = np.maximum((x - lag) / scale + order, 0)
        return scale * (z * gammainc(order, z) - order * gammainc(order + 1, z))

    return {"lag": lag, "width": width, "skewness": skewness}, _weights_of(grid, shortfall)


def _two_gaussians(
    grid: Grid, first_lag: Array, first_width: Array, second_lag: Array, second_width: Array,
    second_share: Array,
) -> tuple[dict[str, Array], Array]:  # fmt: skip
    """The lags are the earlier and the later of two that are uniform over the window."""
    later = np.sqrt(second_lag)
    first = _lag(grid, later * first_lag), _width(grid, first_width)
    second, share = (_lag(grid, later), _width(grid, second_width)), _within(_SHARES, second_share)
    names = "first_lag", "first_width", "second_lag", "second_width", "second_share"
    weights = (1 - share) * _normal(grid, *first) + share * _normal(grid, *second)
    return dict(zip(names, (*first, *second, share), strict=True)), weights


def _trough(
    grid: Grid, lag: Array, width: Array, trough_lag: Array, trough_width: Array, depth: Array
) -> tuple[dict[str, Array], Array]:
    """A Gaussian, less another that has the share `depth` of its area."""
    peak = _lag(grid, lag), _width(grid, width)
    trough = _lag(grid, trough_lag), _width(grid, trough_width)
    names = "lag", "width", "trough_lag", "trough_width", "depth"
    weights = _normal(grid, *peak) - depth * _normal(grid, *trough)
    return dict(zip(names, (*peak, *trough, depth), strict=True)), weights


FORMS: dict[str, Form] = {
    "delay": _delay,
    "gaussian": _gaussian,
    "top-hat": _top_hat,
    "gamma": _gamma,
    "two-gaussians": _two_gaussians,
    "trough": _trough,
}


class Shape(str):
    """A transfer function of your own, to give to `fit` as `shape`. As text, it is its name.

    The function gives the form of Ψ, which may be negative in places. Its total is fitted.

    Args:
        name: What results call it.
        function: It takes an array of lags in days, and each parameter by name as a number. It
            returns Ψ at those lags, on any scale.
        **priors: For each parameter, a SciPy distribution with its own parameters set.

    Example:
        >>> import pixonbayes as pb
        >>> from scipy import stats
        >>> shell = pb.Shape("shell", lambda lags, r: lags < 2 * r, r=stats.uniform(1, 14))
        >>> made = pb.simulate(lag=10, span=120, cadence=(2, 4))
        >>> result = pb.fit(made.continuum, made.line, shape=shell, lags=(0, 30), quiet=True)
        >>> 7 < result.shape["r"].median < 13
        True
    """

    _function: Callable[..., Any]
    _priors: dict[str, Any]

    def __new__(cls, name: str, function: Callable[..., Any], /, **priors: Any) -> Self:
        if not isinstance(name, str) or name != safe_name(name) or name in (FREE, *FORMS):
            raise InputError(
                f"A shape cannot be named {name!r}. Use letters, digits and hyphens, and none of "
                f"{', '.join((FREE, *FORMS))}."
            )
        if not callable(function):
            raise InputError(f"The shape {name} needs a function of the lags, not {function!r}.")
        for parameter, prior in priors.items():
            try:
                usable = np.isfinite(float(prior.ppf(0.5)))
            except (AttributeError, TypeError):
                usable = False
            if not usable:
                raise InputError(
                    f"The shape {name} has no usable prior for {parameter}. Give a SciPy "
                    "distribution with its parameters set, such as scipy.stats.uniform(0, 10)."
                )
        shape = super().__new__(cls, name)
        shape._function, shape._priors = function, priors
        return shape

    def __getnewargs_ex__(self) -> tuple[tuple[Any, ...], dict[str, Any]]:
        return (str(self), self._function), self._priors

    def __deepcopy__(self, memo: Any) -> Self:
        return self

    def _form(self, grid: Grid, *uniform: Array) -> tuple[dict[str, Array], Array]:
        """The weights are scaled so that their sizes sum to 1, unless all are zero."""
        pairs = zip(self._priors.items(), uniform, strict=False)
        values = {name: prior.ppf(column) for (name, prior), column in pairs}
        later = (np.arange(_POINTS_PER_STEP) + 0.5) / _POINTS_PER_STEP
        lags = (grid.lags[:-1, None] + grid.step * later).ravel()
        rows = range(len(uniform[0]) if uniform else 1)
        psi = [self._at(lags, {k: float(one[row, 0]) for k, one in values.items()}) for row in rows]
        by_step = np.reshape(psi, (len(psi), -1, _POINTS_PER_STEP))
        weights = np.pad(by_step @ (1 - later), [(0, 0), (0, 1)])
        weights[:, 1:] += by_step @ later
        return values, weights / np.maximum(np.abs(weights).sum(axis=1, keepdims=True), 1e-300)

    def _at(self, lags: Array, values: dict[str, float]) -> Array:
        try:
            psi = np.asarray(self._function(lags.copy(), **values), float)
        except Exception as error:
            fault = f"raised {type(error).__name__}: {error}"
        else:
            if psi.shape == lags.shape and np.isfinite(psi).all():
                return psi
            fault = f"returned an array of shape {psi.shape} for lags of shape {lags.shape}"
            if psi.shape == lags.shape:
                fault = f"returned NaN or infinity at the lag {lags[~np.isfinite(psi)][0]:.4g}"
        where = ", ".join(f"{name} = {value:.4g}" for name, value in values.items())
        raise InputError(
            f"The function of the shape {self} {fault}{where and ', for '}{where}. It must give a "
            "finite number at every lag, for all that its priors allow."
        )

    def _digest(self) -> str:
        """Return what changes if the function or a prior does, so that a batch fits anew."""
        uniform = np.random.default_rng(0).random((len(self._priors), 16, 1))
        values = [prior.ppf(one) for prior, one in zip(self._priors.values(), uniform, strict=True)]
        with np.errstate(all="ignore"):
            lags = np.geomspace(1e-2, 1e4, 200)
            rows = [
                dict(zip(self._priors, row, strict=True)) for row in np.hstack(values or [[[]]])
            ]
            psi = np.array([self._function(lags.copy(), **row) for row in rows], float)
        return hashlib.sha256(psi.tobytes() + np.array(values).tobytes()).hexdigest()


@dataclass(frozen=True, eq=False)
class SetShape(Response):
    """Its coordinates are standard normal: one for ln of the total, and one for each parameter."""

    form: Form
    parameters: tuple[str, ...]
    grid: Grid

    @classmethod
    def named(cls, shape: str, grid: Grid) -> "SetShape":
        if isinstance(shape, Shape):
            return cls(shape._form, tuple(shape._priors), grid)
        check_known(shape)
        return cls(FORMS[shape], tuple(inspect.signature(FORMS[shape]).parameters)[1:], grid)

    @property
    def names(self) -> list[str]:
        return ["ln_total", *self.parameters]

    def psi(self, u: Array) -> Array:
        rows = u.reshape(-1, u.shape[-1])
        psi = np.exp(TOTAL_SPREAD * rows[:, :1]) * self._formed(rows)[1] / self.grid.quadrature
        return psi.reshape(*u.shape[:-1], -1)

    def draw(self, count: int, rng: np.random.Generator) -> tuple[Array, Array]:
        u = rng.standard_normal((count, len(self.names)))
        return u, np.where(self.psi(u).any(axis=1), 0.0, -np.inf)

    def described(self, u: Array, psi_unit: float) -> dict[str, Array]:
        """A signed Ψ also has the area and the mean lag of its positive and its negative part."""
        values = self._formed(u.reshape(-1, u.shape[-1]))[0]
        values = {name: one.reshape(u.shape[:-1]) for name, one in values.items()}
        light = self.psi(u) * self.grid.quadrature * self.grid.step * psi_unit
        parts = {"positive": np.maximum(light, 0), "negative": np.minimum(light, 0)}
        for name, part in parts.items() if light.min() < 0 else ():
            with np.errstate(invalid="ignore"):
                values[f"{name}_lag"] = part @ self.grid.lags / part.sum(axis=-1)
            values[f"{name}_area"] = part.sum(axis=-1)
        return {f"shape_{name}": one for name, one in values.items()}

    def _formed(self, rows: Array) -> tuple[dict[str, Array], Array]:
        uniform = np.clip(ndtr(rows[:, 1:]), 1e-12, 1 - 1e-12)
        return self.form(self.grid, *uniform.T[..., None])


def check_known(shape: str) -> None:
    if not is_known(shape):
        raise InputError(
            f"The shape {shape!r} is not built in. Choose {', '.join((FREE, *FORMS))}. A shape "
            "of your own needs its function, which no file holds: fit again with that pb.Shape."
        )


def is_known(shape: str) -> bool:
    """Whether Ψ can be made from its parameters. A loaded result has only a shape's name."""
    return isinstance(shape, Shape) or shape in (FREE, *FORMS)
