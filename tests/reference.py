"""A small problem, and a plain dense version of the model that shares no code with the fast one."""

import numpy as np

import pixonbayes as pb
from pixonbayes.inference.problem import Problem
from pixonbayes.inference.settings import Settings
from pixonbayes.model.pixons import PixonMap
from pixonbayes.model.posterior import Posterior
from pixonbayes.model.prior import ImagePrior

LEVEL_VARIANCE = 25.0
QUICK = {"lags": (0, 45), "step": 3, "quiet": True}


def quick_pair(seed=0, shape="gaussian"):
    simulation = pb.simulate(shape, span=180, cadence=(1.5, 2.5), snr=60, seed=seed)
    return simulation.continuum, simulation.line


def tiny_posterior(**options):
    """Four lags and a dozen epochs, with a continuum too poorly known for linearising."""
    rng = np.random.default_rng(5)
    time = np.sort(rng.uniform(0, 30, 8))
    continuum = pb.LightCurve(time, np.sin(time / 2.5) + rng.normal(0, 0.5, 8), np.full(8, 0.5))
    time = np.sort(rng.uniform(3, 32, 12))
    line = pb.LightCurve(time, np.sin((time - 3) / 2.5) + rng.normal(0, 0.3, 12), np.full(12, 0.3))
    echo = Problem.build(continuum, line, Settings(lags=(0, 6), step=2, **options)).echo
    pixons = PixonMap(echo.grid, "triangle", np.array([[1.0, 1.5, 1.2, 1.0]] * 2))
    return Posterior(echo, pixons, ImagePrior(np.array([0.15, 0.6, 1.5, 0.3]), 1.0))


def unband(band):
    size = len(band)
    lower = sum(np.diag(band[: size - d, d], -d) for d in range(min(band.shape[1], size)))
    return lower + np.tril(lower, -1).T


class Dense:
    """line = A(ψ) c + background + noise, with c = mean + root · ξ, all as full matrices."""

    def __init__(self, echo):
        self.echo, continuum, line = echo, echo.continuum, echo.line
        time, taps = continuum.times.time, continuum.smoothing
        smoothing = sum(
            tap * np.eye(len(time), continuum.n_latent, k) for k, tap in enumerate(taps)
        )
        lower = np.linalg.cholesky(unband(continuum.precision))
        self.root = np.column_stack([continuum.levels.T, smoothing @ np.linalg.inv(lower).T])
        ends = np.r_[0.5, np.ones(echo.grid.n_lags - 2), 0.5]
        self.shifts = np.array(
            [
                [end * np.interp(line.time - lag, time, node) for node in np.eye(len(time))]
                for lag, end in zip(echo.grid.lags, ends, strict=True)
            ]
        ).swapaxes(1, 2)
        scaled = np.interp(line.time, line.time[[0, -1]], [-1, 1])
        terms = np.polynomial.legendre.legvander(scaled, echo.trend)
        self.seen = np.isfinite(line.variance).ravel()
        background = np.kron(
            np.eye(len(line.flux)), LEVEL_VARIANCE * terms @ terms.T + line.terms.T @ line.terms
        )
        self.background = background[np.ix_(self.seen, self.seen)]
        typical = [np.median(row[np.isfinite(row)]) for row in line.variance]
        self.typical = np.repeat(typical, len(line.time))[self.seen]

    def solve(self, psi, inflation):
        """For rows of ψ and η: ln L, and the mean and variance of (ξ_q, ξ_s)."""
        line = self.echo.line
        echo = np.einsum("nvj,jkt->nvkt", psi.reshape(len(psi), len(line.flux), -1), self.shifts)
        echo = echo.reshape(len(psi), -1, echo.shape[-1])[:, self.seen]
        residual = line.flux.ravel()[self.seen] - echo @ self.echo.continuum.mean
        noise = line.variance.ravel()[self.seen] + np.expm1(2 * inflation)[:, None] * self.typical
        loading = echo @ self.root
        covariance = loading @ loading.swapaxes(1, 2) + self.background
        covariance += noise[:, None] * np.eye(noise.shape[1])
        inverse = np.linalg.inv(covariance)
        weighted = (inverse @ residual[..., None])[..., 0]
        deviance = (residual * weighted).sum(axis=1) + np.linalg.slogdet(2 * np.pi * covariance)[1]
        variance = 1 - (loading * (inverse @ loading)).sum(axis=1)
        return -deviance / 2, np.einsum("nk,nki->ni", weighted, loading), variance


def plain_entropy(psi, pixons):
    share = psi / psi.sum(axis=1, keepdims=True)
    return (
        -np.log(pixons.n_pixon)
        / np.log(psi.shape[1])
        * (share * np.log(share + 1e-300)).sum(axis=1)
    )


def brute_force(posterior, count=60_000):
    """Weight draws from the prior. Returns ψ, η, ξ, normalised weights, ln Z and its error."""
    rng = np.random.default_rng(1)
    image = rng.dirichlet(posterior.prior.weights, count) * rng.lognormal(0, 1.5, (count, 1))
    inflation = rng.exponential(size=3 * count)
    inflation = inflation[inflation < posterior.echo.noise.priors[0].high][:count]
    psi = image @ posterior.pixons.matrix.T
    log_likelihood, mean, variance = Dense(posterior.echo).solve(psi, inflation)
    tilt = np.exp(plain_entropy(psi, posterior.pixons))
    weights = np.exp(log_likelihood) * tilt
    ln_z = np.log(weights.mean() / tilt.mean()) - posterior.echo.noise.n_points * np.log(
        posterior.echo.line.spread
    )
    error = weights.std() / weights.mean() / np.sqrt(count)
    return psi, inflation, rng.normal(mean, np.sqrt(variance)), weights / weights.sum(), ln_z, error


def finite_difference(function, point, step=1e-6):
    return np.array(
        [
            (function(point + shift) - function(point - shift)) / (2 * step)
            for shift in step * np.eye(len(point))
        ]
    )


def dense_left_out(echo, psi, inflation, shared=0.0):
    """Each epoch's mean and variance, by striking it out of the line's full covariance."""
    dense, line = Dense(echo), echo.line
    design = np.einsum("j,jkt->kt", psi, dense.shifts)
    loading, mean = design @ dense.root, design @ echo.continuum.mean
    white = line.variance[0] + np.expm1(2 * inflation) * dense.typical
    covariance = loading @ loading.T + dense.background + shared + np.diag(white)
    found = []
    for epoch, others in enumerate(~np.eye(len(mean), dtype=bool)):
        across = covariance[epoch, others]
        gain = np.linalg.solve(covariance[np.ix_(others, others)], across)
        shift = gain @ (line.flux[0] - mean)[others]
        found.append((mean[epoch] + shift, covariance[epoch, epoch] - gain @ across))
    return np.transpose(found)
