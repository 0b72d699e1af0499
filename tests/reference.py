"""A small problem, and a plain dense version of the model that shares no code with the fast one."""

from pathlib import Path

import numpy as np
from scipy.special import gammaincinv, ndtri, stdtr, stdtrit

import pixonbayes as pb
from pixonbayes.features.fit.problem import Problem
from pixonbayes.inference.sampling import warm_up
from pixonbayes.inference.settings import Settings
from pixonbayes.model.grid import lag_statistics
from pixonbayes.model.posterior import Density, Line
from pixonbayes.model.responses.dirichlet import DirichletPrior
from pixonbayes.model.responses.gathered import Gathered
from pixonbayes.model.responses.pixons import Layers, PixonMap

LEVEL_VARIANCE = 25.0
FINEST = 1.5
# Results that each released format wrote.
SAVED = Path(__file__).parent / "saved"
QUICK = {"lags": (0, 45), "step": 3, "quiet": True}


def quick_pair(seed=0, shape="gaussian"):
    simulation = pb.simulate(shape, span=180, cadence=(1.5, 2.5), snr=60, seed=seed)
    return simulation.continuum, simulation.line


def tiny_line(**options):
    """Four lags and a dozen epochs, with a continuum too poorly known for linearising."""
    rng = np.random.default_rng(5)
    time = np.sort(rng.uniform(0, 30, 8))
    continuum = pb.LightCurve(time, np.sin(time / 2.5) + rng.normal(0, 0.5, 8), np.full(8, 0.5))
    time = np.sort(rng.uniform(3, 32, 12))
    line = pb.LightCurve(time, np.sin((time - 3) / 2.5) + rng.normal(0, 0.3, 12), np.full(12, 0.3))
    echo = Problem.build(continuum, line, Settings(lags=(0, 6), step=2, **options)).echo
    pixons = PixonMap(echo.grid, "triangle", np.array([[1.4, 2.1, 1.7, 1.4]] * 2))
    weights = np.array([0.15, 0.6, 1.0, 0.3, 0.02, 0.1, 0.05, 0.2])
    return Line(echo, DirichletPrior(Layers.of(pixons, (1, 0.5)), weights, 2.5, FINEST))


def gathered_line(count=4):
    line = tiny_line()
    prior = Gathered(count=count, n_layers=3, finest=0.4, widest=0.5)
    return line._replace(response=prior.on(line.response.pixons.maps[0], None, None, 1.0))


def gathered_psi(prior, cube, degrees=2):
    """Turn uniform numbers into ψ by the gathered prior's recipe, with SciPy's distributions.

    Also returns each one's weight, the factor against wide groups.
    """
    law, grid, n_layers = prior.law, prior.pixons.grid, len(prior.pixons.maps)
    total, centre, early, skew, size = cube[:, :5].T[..., None]
    areas, lags, depths = np.split(cube[:, 5:], 3, axis=1)
    areas = gammaincinv(law.concentration, areas)
    areas *= np.exp(1.5 * ndtri(total)) / areas.sum(axis=1, keepdims=True)
    centre = grid.high * centre
    early = law.early_share * (centre + law.floor) * np.exp(law.early_spread * ndtri(early))
    late = early * law.skew * np.exp(law.skew_spread * ndtri(skew))
    size = law.size_share * np.sqrt(early * late) * np.exp(law.size_spread * ndtri(size))
    typical = np.log(size * prior.pixons.maps[0].n_pixon / grid.high) / np.log(law.finest)

    def cut(share, middle, before, after, high):
        first = before * (stdtr(degrees, -middle / before) - 0.5)
        mass = first + share * (after * (stdtr(degrees, (high - middle) / after) - 0.5) - first)
        scale = np.where(mass < 0, before, after)
        return middle + scale * stdtrit(degrees, 0.5 + mass / scale)

    places = (
        cut(depths, typical, law.depth_scale, law.depth_scale, 1) * (n_layers - 1),
        cut(lags, centre, early, late, grid.high) / grid.step,
    )
    by_layer, by_node = (
        np.maximum(1 - np.abs(place[..., None] - np.arange(size)), 0)
        for place, size in zip(places, (n_layers, grid.n_lags), strict=True)
    )
    kernels = np.array([one.matrix / (grid.quadrature @ one.matrix) for one in prior.pixons.maps])
    image = (areas[..., None] * by_layer).swapaxes(1, 2) @ by_node
    psi = image.reshape(len(cube), -1) @ np.hstack(kernels).T
    return psi, np.exp(-((late[:, 0] / law.widest) ** 2))


def warmed_up(lines, rng, walkers=8, exactness=1.0, height=0.3):
    first = np.hstack([warm_up.first_states(*line, np.full(4, height))[0] for line in lines])
    return warm_up.warm_up(Density(lines), np.tile(first, (walkers, 1)), exactness, rng)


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

    def drift(self, log_roughness, log_timescale, log_uneven=None):
        """The covariance of walks that are read at the mean time of each cell's epochs."""
        line, step = self.echo.line, self.echo.grid.step
        part = step / np.ceil(100 * step / np.ptp(line.time))
        cell = (line.time - self.echo.echo_time[0] + 1e-9) // part
        time = np.array([line.time[cell == one].mean() for one in cell])
        apart = np.abs(time[:, None] - time) / np.ptp(line.time)
        spreads = np.array(
            [row[np.isfinite(v)].std() for row, v in zip(line.flux, line.variance, strict=True)]
        )
        spreads /= spreads.sum()
        timescale = np.exp(log_timescale)[:, None, None]
        walk = np.exp(2 * log_roughness)[:, None, None] * timescale * np.exp(-apart / timescale)
        covariance = np.kron(np.outer(spreads, spreads), walk)
        if log_uneven is not None:
            waves = np.cos(np.pi * np.outer([1, 2, 3], np.cumsum(spreads) - spreads / 2))
            profiles = (waves - np.average(waves, 1, spreads)[:, None]) * spreads
            walk = np.exp(2 * log_uneven)[:, None, None] * np.exp(-apart / 0.3)
            covariance += np.kron(2 * profiles.T @ profiles, walk)
        return covariance[:, self.seen][:, :, self.seen]

    def solve(self, psi, noise):
        """For rows of ψ and of η, with the drift's parameters if it has any: ln L, and the mean
        and variance of (ξ_q, ξ_s)."""
        line, (inflation, *drift) = self.echo.line, np.reshape(noise, (len(psi), -1)).T
        # The last parameter of spectra is ln of the nightly error.
        nightly = np.exp(2 * drift.pop()) if len(line.flux) > 1 else np.zeros(1)
        nights = np.kron(np.outer(line.offset, line.offset), np.eye(len(line.time)))
        echo = np.einsum("nvj,jkt->nvkt", psi.reshape(len(psi), len(line.flux), -1), self.shifts)
        echo = echo.reshape(len(psi), -1, echo.shape[-1])[:, self.seen]
        residual = line.flux.ravel()[self.seen] - echo @ self.echo.continuum.mean
        white = line.variance.ravel()[self.seen] + np.expm1(2 * inflation)[:, None] * self.typical
        loading = echo @ self.root
        covariance = loading @ loading.swapaxes(1, 2) + self.background
        covariance += white[:, None] * np.eye(white.shape[1]) + (self.drift(*drift) if drift else 0)
        covariance += nightly[:, None, None] * nights[self.seen][:, self.seen] / line.spread**2
        inverse = np.linalg.inv(covariance)
        weighted = (inverse @ residual[..., None])[..., 0]
        deviance = (residual * weighted).sum(axis=1) + np.linalg.slogdet(2 * np.pi * covariance)[1]
        variance = 1 - (loading * (inverse @ loading)).sum(axis=1)
        return -deviance / 2, np.einsum("nk,nki->ni", weighted, loading), variance


def entropy_tilt(psi, line):
    share = psi / psi.sum(axis=1, keepdims=True)
    weight = np.log(line.response.pixons.maps[0].n_pixon) / np.log(psi.shape[1])
    return np.exp(-weight * (share * np.log(share + 1e-300)).sum(axis=1))


def prior_tilt(psi, line):
    """What multiplies the Dirichlet density: e^S, and the factor for compactness."""
    width = lag_statistics(line.echo.grid.lags, psi)["width"]
    return entropy_tilt(psi, line) * (width**2 + FINEST**2) ** -line.response.compactness


def noise_from_cube(cube, echo):
    inflation = -np.log1p(cube[..., :1] * np.expm1(-echo.noise.priors[0].high))
    low, high = np.log([[0.02, 0.02], [20, 1]])
    return np.concatenate([inflation, low + cube[..., 1:] * (high - low)], axis=-1)


def brute_force(line, count=100_000):
    """Weight draws from the prior. Returns ψ, the noise, ξ, normalised weights, ln Z, its error."""
    rng, echo = np.random.default_rng(1), line.echo
    image = rng.dirichlet(line.response.weights, count) * rng.lognormal(0, 1.5, (count, 1))
    psi, noise = (
        image @ line.response.pixons.matrix.T,
        noise_from_cube(rng.random((count, 3)), echo),
    )
    log_likelihood, mean, variance = Dense(echo).solve(psi, noise)
    tilt = prior_tilt(psi, line)
    weights = np.exp(log_likelihood) * tilt
    ln_z = np.log(weights.mean() / tilt.mean()) - len(echo.line.time) * np.log(echo.line.spread)
    error = weights.std() / weights.mean() / np.sqrt(count)
    return psi, noise, rng.normal(mean, np.sqrt(variance)), weights / weights.sum(), ln_z, error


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
