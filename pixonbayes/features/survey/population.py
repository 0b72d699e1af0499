"""A relation between lag and another quantity x, fitted to every object's scan.

An object echoes with the probability `share`. Its lag and responsivity r are then drawn from

    log₁₀ lag ~ N(intercept + slope (x − pivot), scatter²),
    log₁₀ r ~ N(log₁₀ responsivity, spread²).

Its response has one of three widths, in shares that the population sets by one more parameter.
Against lines that only drift, the likelihood is Π (1 − share + share ⟨L / L(no echo)⟩), where each
object's mean is over all these. Brewer & Elliott (2014) pool lags in a similar way.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import ndtr, ndtri, softmax

from pixonbayes._runtime.arrays import Array
from pixonbayes.features.survey.likelihood import (
    LAG_STEP,
    LOG_RESPONSIVITIES,
    RESPONSIVITY_STEP,
    WIDTHS,
    Likelihood,
    Marginal,
    alone,
    interval_of,
)
from pixonbayes.inference import parametric
from pixonbayes.inference.diagnostics import Diagnostics
from pixonbayes.inference.evidence import Evidence
from pixonbayes.output.quantities import QUANTILES

# The priors, in dex. The lag changes by a normal amount across one standard deviation of x, and the
# scatter is half-normal. The responsivity's logarithm and its spread are uniform.
SLOPE_PRIOR, SCATTER_PRIOR = 0.7, 0.4
RESPONSIVITY_PRIOR, SPREAD_PRIOR = (0.05, 3.0), 0.5
# The typical width's logarithm is uniform too. At either end, nearly all objects have the nearest.
WIDTH_PRIOR = (0.2, 1.25)
# However large its errors, x is taken to have at least this share of its observed variance.
_LEAST_TRUE_VARIANCE = 0.05
# Parameters are taken in groups whose arrays fit in the processor's cache, unless so few rows
# would not repay reading the tables.
_AT_ONCE, _FEWEST_ROWS = 100_000, 16

Parameters = dict[str, Array]


def cell_weights(centres: Array, mean: Array, sigma: Array, step: float) -> Array:
    """Return a normal's weight in cells along the last axis. The end cells take its tails.

    It is widened by half a `step`, so that it cannot fall between two cells.
    """
    sigma = np.hypot(sigma, step / 2)
    weights = (centres - mean) / sigma
    tails = ndtr(weights[..., :1] - step / 2 / sigma), ndtr(-weights[..., -1:] - step / 2 / sigma)
    weights *= weights
    weights *= -0.5
    np.exp(np.maximum(weights, -300, out=weights), out=weights)
    weights[..., :1] += tails[0] * np.sqrt(2 * np.pi) * sigma / step
    weights[..., -1:] += tails[1] * np.sqrt(2 * np.pi) * sigma / step
    return weights / weights.sum(axis=-1, keepdims=True)


@dataclass(frozen=True, eq=False)
class PopulationModel:
    """The objects' likelihoods, on their rest-frame `log_lags` of shape (object, lag).

    `ratios`, of shape (object, lag, width × responsivity), times e^`peaks` is L / L(no echo). A
    table that is shorter than the rest repeats its last row; `ends` are each one's own two ends.
    `x` is each object's most probable true value, and `x_variance` what stays uncertain in it.
    """

    log_lags: Array
    ends: Array
    ratios: Array
    peaks: Array
    x: Array
    x_variance: Array
    pivot: float
    held_slope: float | None

    @classmethod
    def of(
        cls,
        likelihoods: Sequence[Likelihood],
        redshift: Array,
        x: Array,
        x_error: Array,
        pivot: float,
        held_slope: float | None,
    ) -> "PopulationModel":
        """Stack the objects' tables on one grid.

        The true x are taken to be normally distributed, which undoes the flattening of the slope
        by their errors (Kelly 2007).
        """
        lengths = np.array([len(one.cells) for one in likelihoods])
        rows = np.arange(lengths.max())
        tables = np.array([one.cells[np.minimum(rows, len(one.cells) - 1)] for one in likelihoods])
        tables = tables.reshape(len(tables), len(rows), -1).astype(float)
        peaks = tables.max(axis=(1, 2))
        firsts = LAG_STEP * np.array([one.first for one in likelihoods]) - np.log10(1 + redshift)
        true = max(x.var() - np.mean(x_error**2), _LEAST_TRUE_VARIANCE * x.var(), 1e-300)
        kept = true / (true + x_error**2)
        return cls(
            log_lags=firsts[:, None] + LAG_STEP * rows,
            ends=np.array([firsts, firsts + LAG_STEP * (lengths - 1)]),
            ratios=np.exp(np.maximum(tables - peaks[:, None, None], -300)),
            peaks=peaks,
            x=x.mean() + kept * (x - x.mean()),
            x_variance=kept * x_error**2,
            pivot=pivot,
            held_slope=held_slope,
        )

    def without(self, objects: Array) -> "PopulationModel":
        """Return the same model and priors, in which these objects say nothing."""
        ratios, peaks = self.ratios.copy(), self.peaks.copy()
        ratios[objects], peaks[objects] = 1, 0
        return replace(self, ratios=ratios, peaks=peaks)

    @property
    def ndim(self) -> int:
        return 7 if self.held_slope is None else 6

    @cached_property
    def _frame(self) -> tuple[float, float, Array]:
        """The mean and spread of x, and the range of log lags that a typical scan covers."""
        spread = np.sqrt(self.x.var() + self.x_variance.mean())
        return float(self.x.mean()), float(spread), np.median(self.ends, axis=1)

    def parameters(self, standard: Array) -> Parameters:
        """Map rows whose prior is standard normal to the parameters.

        The lag at the mean x is uniform in its logarithm, so the pivot changes no probability.
        """
        (middle, spread, lags), unit = self._frame, ndtr(np.moveaxis(standard, -1, 0))
        if self.held_slope is None:
            slope = SLOPE_PRIOR / spread * standard[..., 6]
        else:
            slope = np.full(standard.shape[:-1], self.held_slope)
        return {
            "intercept": np.interp(unit[0], (0, 1), lags) + slope * (self.pivot - middle),
            "slope": slope,
            "scatter": -SCATTER_PRIOR * ndtri(np.maximum(ndtr(-standard[..., 1]), 1e-300) / 2),
            "responsivity": 10 ** np.interp(unit[2], (0, 1), np.log10(RESPONSIVITY_PRIOR)),
            "responsivity_spread": SPREAD_PRIOR * unit[3],
            "echoing_share": np.sqrt(unit[4]),
            "response_width": np.exp(np.interp(unit[5], (0, 1), np.log(WIDTH_PRIOR))),
        }

    def log_likelihood(self, standard: Array) -> Array:
        return self.pointwise(self.parameters(standard)).sum(axis=1)

    def predicted(self, parameters: Parameters) -> tuple[Array, Array]:
        """Return the mean and σ of each object's log lag, of shape (row, object)."""
        intercept, slope, scatter = (
            parameters[name][:, None] for name in ("intercept", "slope", "scatter")
        )
        mean = intercept + slope * (self.x - self.pivot)
        return mean, np.sqrt(scatter**2 + slope**2 * self.x_variance)

    def by_lag(self, parameters: Parameters) -> Array:
        """Return `ratios` averaged over width and responsivity, of shape (row, object, lag)."""
        weights = echo_weights(parameters, LOG_RESPONSIVITIES, RESPONSIVITY_STEP)
        flat = weights @ self.ratios.reshape(-1, self.ratios.shape[-1]).T
        return flat.reshape(-1, *self.log_lags.shape)

    def profiles(self, parameters: Parameters) -> Array:
        """Return each object's ln L against no echo at each lag, for these rows' responsivities."""
        weights = echo_weights(parameters, LOG_RESPONSIVITIES, RESPONSIVITY_STEP)
        share = parameters["echoing_share"].mean()
        echo = np.log(share * self.ratios @ weights.mean(axis=0)) + self.peaks[:, None]
        return np.logaddexp(np.log1p(-share), echo)

    def pointwise(self, parameters: Parameters) -> Array:
        """Return each object's ln L against no echo, of shape (row, object)."""
        share = parameters["echoing_share"][:, None]
        mean, sigma = self.predicted(parameters)
        echo, size = np.empty(mean.shape), max(_FEWEST_ROWS, _AT_ONCE // self.log_lags.size)
        for start in range(0, len(mean), size):
            rows = slice(start, start + size)
            weights = cell_weights(
                self.log_lags, mean[rows, :, None], sigma[rows, :, None], LAG_STEP
            )
            by_lag = self.by_lag({name: values[rows] for name, values in parameters.items()})
            echo[rows] = np.einsum("pol,pol->po", weights, by_lag)
        with np.errstate(divide="ignore"):
            return np.logaddexp(np.log1p(-share), np.log(share * echo) + self.peaks)


def echo_weights(parameters: Parameters, log_responsivities: Array, step: float) -> Array:
    """Return the population's share in each width and responsivity, of shape (row, both)."""
    mean, sigma = np.log10(parameters["responsivity"]), parameters["responsivity_spread"]
    of_responsivity = cell_weights(log_responsivities, mean[:, None], sigma[:, None], step)
    widths, typical = np.log(WIDTHS), np.log(parameters["response_width"])[:, None]
    of_width = cell_weights(widths, typical, np.zeros_like(typical), widths[1] - widths[0])
    return (of_width[:, :, None] * of_responsivity[:, None]).reshape(len(mean), -1)


# Each object's own lag and gain are averaged over about this many of the relation's draws.
_DRAWS_USED = 300
# The evidence is found again without this many of the strongest objects, but a quarter at most.
_FEW = 3
# A lag can be measured if it is this many dex inside the ends of its scan.
MARGIN = 0.3


@dataclass(frozen=True, eq=False)
class RelationFit:
    """The relation's posterior and evidence.

    Attributes:
        draws: By name, of shape (chain, draw); `mode` has the most probable values.
        evidence: ln B, against the null hypothesis.
        gains: Each object's mean ln L against no echo.
        pulls: How far the intercept at the mean x, or the slope, moves without each object, in σ.
        leaders: The few objects of highest gain.
        without_leaders: ln B of the other objects; a lower bound, if even that is decisive.
        unseen: The shares of the predicted lags that are too short to be seen, and too long.
    """

    draws: Parameters
    mode: dict[str, float]
    diagnostics: Diagnostics
    evidence: Evidence
    gains: Array
    pulls: Array
    leaders: Array
    without_leaders: float
    unseen: tuple[float, float]


def infer(
    population: PopulationModel,
    null: Evidence,
    max_steps: int,
    decisive: float,
    rng: np.random.Generator,
) -> RelationFit:
    explored = parametric.explore(population.log_likelihood, population.ndim, rng)
    chain, mode, diagnostics = parametric.sample(
        population.log_likelihood, explored, max_steps, rng
    )
    own = explored.evidence
    evidence = Evidence(own.ln_z - null.ln_z, float(np.hypot(own.ln_z_error, null.ln_z_error)))
    draws = population.parameters(chain)
    some = thinned(draws)
    pointwise, (mean, sigma) = population.pointwise(some), population.predicted(some)
    gains = pointwise.mean(axis=0)
    leaders = np.argsort(-gains)[: min(_FEW, max(len(gains) // 4, 1))]
    watched = np.array([mean.mean(axis=1), some["slope"]][: 1 + (population.held_slope is None)])
    watched = (watched.T - watched.mean(axis=1)) / watched.std(axis=1)
    # The leaders cannot have raised ln B by more than the peaks of their tables.
    without_leaders = evidence.ln_z - np.maximum(population.peaks[leaders], 0).sum()
    if without_leaders < decisive < evidence.ln_z:
        without_leaders = evidence_of(population.without(leaders), rng).ln_z - null.ln_z
    shortest, longest = population.ends
    return RelationFit(
        draws=draws,
        mode={name: float(value) for name, value in population.parameters(mode).items()},
        diagnostics=diagnostics,
        evidence=evidence,
        gains=gains,
        pulls=np.abs(softmax(-pointwise, axis=0).T @ watched).max(axis=1),
        leaders=leaders,
        without_leaders=float(without_leaders),
        unseen=(
            float(np.median(ndtr((shortest + MARGIN - mean) / sigma).mean(axis=1))),
            float(np.median(ndtr((mean - longest + MARGIN) / sigma).mean(axis=1))),
        ),
    )


def evidence_of(population: PopulationModel, rng: np.random.Generator) -> Evidence:
    """Return ln Z with no chain, less that of lines with only the drift of a fit."""
    return parametric.explore(population.log_likelihood, population.ndim, rng).evidence


def no_echoes(unrelated: PopulationModel, rng: np.random.Generator) -> Evidence:
    """Return ln Z of a survey with no echoes, on the same scale.

    With even odds, its lines have only the drift of a fit, or they also vary just as echoes would,
    but of continua that are `unrelated` to the observed ones. Without that second kind, any lines
    that vary smoothly would pass for echoes of what came before the campaign.
    """
    smooth = evidence_of(unrelated, rng)
    both = float(np.logaddexp(0, smooth.ln_z))
    return Evidence(both - float(np.log(2)), smooth.ln_z_error * float(np.exp(smooth.ln_z - both)))


def thinned(draws: Parameters) -> Parameters:
    """Return a few hundred of the draws, in one row."""
    every = max(1, draws["scatter"].size // _DRAWS_USED)
    return {name: values.ravel()[::every] for name, values in draws.items()}


# The relation may put a lag beyond a scan, which is therefore continued for this many cells.
_BEYOND = 30


def given_relation(
    likelihood: Likelihood, draws: Parameters, mean: Array, sigma: Array
) -> tuple[Marginal, float]:
    """Return the observed lag's posterior if the object echoes, and the probability that it does.

    `mean` and `sigma` are those of its observed log lag, in each of the relation's `draws`.
    """
    parts, peak = likelihood.parts, float(likelihood.values.max())
    beyond, step = _BEYOND * parts, LAG_STEP / parts
    rows = np.arange(-beyond, len(likelihood.values) + beyond)
    lags = likelihood.log_lags[0] + step * rows
    ratios = np.exp(np.maximum(likelihood.values.astype(float) - peak, -300))
    weights = echo_weights(draws, likelihood.log_responsivities, RESPONSIVITY_STEP / parts)
    joint = cell_weights(lags, mean[:, None], sigma[:, None], step) * (
        weights @ ratios.reshape(len(ratios), -1).T
    ).take(rows, axis=1, mode="clip")
    share, total = draws["echoing_share"], joint.sum(axis=1)
    with np.errstate(divide="ignore"):
        echo = np.log(share * total) + peak
        echoes = echo - np.logaddexp(echo, np.log1p(-share))
    probability = np.exp(echoes - echoes.max()) / total @ joint
    return Marginal(lags, probability), float(np.exp(echoes).mean())


def object_rows(
    likelihoods: Sequence[Likelihood],
    redshift: Array,
    population: PopulationModel,
    fitted: RelationFit,
) -> Iterator[dict[str, float]]:
    """Yield the columns of objects.csv that come from the fit. Lags are in the rest frame."""
    draws = thinned(fitted.draws)
    means, sigmas = population.predicted(draws)
    for k, (likelihood, stretch) in enumerate(zip(likelihoods, 1 + redshift, strict=True)):
        own = alone(likelihood)
        lag, echoes = given_relation(
            likelihood, draws, means[:, k] + np.log10(stretch), sigmas[:, k]
        )
        row: dict[str, float] = {}
        for name, marginal in (("lag_alone", own.lag), ("lag_given_relation", lag)):
            interval = interval_of(marginal).scaled(1 / float(stretch))
            row |= {f"{name}_{key}": getattr(interval, key) for key in QUANTILES}
        yield row | {
            "responsivity_alone_median": interval_of(own.responsivity).value,
            "echo_probability": echoes,
            "ln_likelihood_gain": float(fitted.gains[k]),
        }
