"""From a survey's scans to its relation, the tests of it, and what it says of each object."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp, ndtr, softmax

from pixonbayes._runtime.arrays import Array
from pixonbayes.features.survey.likelihood import LAG_STEP, RESPONSIVITY_STEP, Likelihood
from pixonbayes.features.survey.population import Parameters, Population, cell_weights, echo_weights
from pixonbayes.inference import parametric
from pixonbayes.inference.diagnostics import Diagnostics
from pixonbayes.inference.evidence import Evidence
from pixonbayes.output.intervals import QUANTILES, Interval

# What is said of each object rests on about this many draws.
_DRAWS_USED = 300
# The evidence is found again without this many of the objects that give most, or a quarter of all.
_FEW = 3
# A lag shows itself if it is this many dex inside the ends of its scan.
MARGIN = 0.3


@dataclass(frozen=True, eq=False)
class Inference:
    """The relation's posterior and evidence.

    Attributes:
        draws: By name, of shape (chain, draw); `mode` has the most probable values.
        evidence: ln B, against the null hypothesis.
        gains: Each object's mean ln L against no echo.
        pulls: How far the intercept at the mean x, or the slope, moves without each object, in σ.
        leaders: The few objects of highest gain, and `without_leaders` the ln B of the rest.
            That is only a lower bound unless it decides whether ln B stays `decisive`.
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
    population: Population,
    null: Evidence,
    max_steps: int,
    decisive: float,
    rng: np.random.Generator,
) -> Inference:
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
    # They cannot have raised ln B by more than their peaks.
    without_leaders = evidence.ln_z - np.maximum(population.peaks[leaders], 0).sum()
    if without_leaders < decisive < evidence.ln_z:
        without_leaders = evidence_of(population.without(leaders), rng).ln_z - null.ln_z
    shortest, longest = population.ends
    return Inference(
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


def evidence_of(population: Population, rng: np.random.Generator) -> Evidence:
    """Return ln Z with no chain, less that of lines with only the drift of a fit."""
    return parametric.explore(population.log_likelihood, population.ndim, rng).evidence


def no_echoes(unrelated: Population, rng: np.random.Generator) -> Evidence:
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


# Alone, an object's responsivity is log-normal about this, with this many dex.
_TYPICAL_RESPONSIVITY, _LEEWAY = 0.6, 0.4
# The relation may put a lag beyond a scan, which is therefore continued for this many cells.
_BEYOND = 30


class Marginal(NamedTuple):
    """The probability of each cell of an axis whose `logs` are even."""

    logs: Array
    probability: Array

    @property
    def mode(self) -> float:
        return float(10 ** self.logs[self.probability.argmax()])

    def quantiles(self, levels: list[float]) -> Array:
        half = (self.logs[1] - self.logs[0]) / 2
        edges = np.append(self.logs[0] - half, self.logs + half)
        below = np.cumsum(np.append(0, self.probability))
        return 10 ** np.interp(levels, below / below[-1], edges)


class Alone(NamedTuple):
    """`by_lag` is ln L averaged over responsivity, and `ln_bayes_factor` that over lag too."""

    lag: Marginal
    responsivity: Marginal
    by_lag: Array
    ln_bayes_factor: float


def alone(likelihood: Likelihood) -> Alone:
    """Return the posterior under a prior that is even in the logarithm of the lag."""
    lags, responsivities = likelihood.log_lags, likelihood.log_responsivities
    prior = -(((responsivities - np.log10(_TYPICAL_RESPONSIVITY)) / _LEEWAY) ** 2) / 2
    weighted = likelihood.over_widths() + prior - logsumexp(prior)
    by_lag = logsumexp(weighted, axis=1)
    posterior = np.exp(weighted - (total := logsumexp(by_lag)))
    return Alone(
        Marginal(lags, posterior.sum(axis=1)),
        Marginal(responsivities, posterior.sum(axis=0)),
        by_lag,
        float(total - np.log(len(lags))),
    )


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


def interval_of(marginal: Marginal) -> Interval:
    return Interval(marginal.mode, *marginal.quantiles(list(QUANTILES.values())).tolist())


def object_rows(
    likelihoods: Sequence[Likelihood], redshift: Array, population: Population, fitted: Inference
) -> Iterator[dict[str, float]]:
    """Yield the columns of objects.csv that come from the fit. Lags are in the rest frame."""
    draws = thinned(fitted.draws)
    means, sigmas = population.predicted(draws)
    for k, (likelihood, stretch) in enumerate(zip(likelihoods, 1 + redshift, strict=True)):
        own = alone(likelihood)
        lag, echoes = given_relation(
            likelihood, draws, means[:, k] + np.log10(stretch), sigmas[:, k]
        )
        row = {"ln_bayes_factor_echo": own.ln_bayes_factor}
        for name, marginal in (("lag_alone", own.lag), ("lag_given_relation", lag)):
            interval = interval_of(marginal).scaled(1 / float(stretch))
            row |= {f"{name}_{key}": getattr(interval, key) for key in QUANTILES}
        yield row | {
            "responsivity_alone_median": interval_of(own.responsivity).value,
            "echo_probability": echoes,
            "ln_likelihood_gain": float(fitted.gains[k]),
        }
